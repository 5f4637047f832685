"""The command `levels`."""

import argparse
import logging
import sys
from typing import TYPE_CHECKING, Any

from daskextremes.cli import flags
from daskextremes.cli.reading import listed_durations
from daskextremes.errors import InputError, listed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from daskextremes.api.fit import Fit

logger = logging.getLogger("daskextremes")

_COLUMNS = ["level", "std_error", "lower", "upper", "below_threshold", "outside_network"]
_CAUTIONS = {
    "below_threshold": "Some levels are so common that the model was not fitted there, at %s. The "
    "others can be used; the column below_threshold marks these. A lower threshold includes them.",
    "outside_network": "The levels are extrapolated beyond the fitted sites at %s. Take them as "
    "rough, or add gauges nearby; the column outside_network marks them.",
}


def register(subparsers: Any) -> None:
    summary = "compute return levels, with 95 percent intervals, from a saved fit"
    parser = flags.add_fit_command(subparsers, "levels", summary, _run)
    flags.add_period_flag(parser)
    flag = parser.add_argument
    where = parser.add_mutually_exclusive_group().add_argument
    where("--sites", metavar="NEW.csv", help="other locations (default: the fitted sites)")
    where(
        "--grid",
        metavar="SPACING|RASTER",
        help="a map: cells of this spacing in the coordinates' units, or those of a NetCDF or "
        "GeoTIFF file of covariates",
    )
    flag(
        "--durations",
        "--duration",
        action="append",
        metavar="DURATION",
        help="of saved curves: one or more, as in 15min 1h (default: those observed)",
    )
    flag("--no-mask", action="store_true", help="keep a map's cells that are far from any gauge")
    flag("--predictive", action="store_true", help="count the parameters' uncertainty in the level")
    flag("--blend", action="store_true", help="blend neighbouring blocks' surfaces at their seams")
    flags.add_output_flags(
        parser,
        "FILE",
        "a .csv, .tsv, .xlsx, .parquet, .geojson, .nc or .tif file (default: CSV, printed)",
    )


def _run(args: argparse.Namespace) -> None:
    import daskextremes as dx
    from daskextremes.cli.outputs import TABLES, check_file, write_netcdf
    from daskextremes.io.rasters import GEOTIFF
    from daskextremes.io.reading import read_sites
    from daskextremes.io.writers.geojson import write_geojson
    from daskextremes.io.writers.tables import write_table
    from daskextremes.observations.grids import is_gridded, to_grid

    flags.require_apart(args.out, args.fit, args.sites, args.grid)
    formats = (*TABLES, ".geojson", ".nc", *GEOTIFF)
    suffix = check_file(args.out, formats, args.overwrite) if args.out else ".csv"
    if args.grid and suffix not in (".nc", *GEOTIFF):
        raise InputError("--grid makes a map, so it needs --out with a .nc or .tif file.")
    fit = dx.load(args.fit)
    options: dict[str, Any] = {"blend": args.blend}
    if isinstance(fit, dx.Curves) and not args.blend:
        options = {"durations": args.durations and listed_durations(args.durations)}
    elif args.durations or isinstance(fit, dx.Curves):
        raise InputError("--durations is for curves, and --blend for a fit of one duration.")
    on_own_grid = is_gridded(fit.sites) and not args.sites
    if suffix in GEOTIFF and not (args.grid or on_own_grid):
        raise InputError("A GeoTIFF holds a grid; give --grid, or write the sites to .geojson.")
    grid = (
        _grid(fit._anchor if isinstance(fit, dx.Curves) else fit, args.grid) if args.grid else None
    )
    levels = fit.return_levels(
        sorted(set(args.period)),
        sites=read_sites(args.sites) if args.sites else grid,
        at=dict(args.at) if args.at else None,
        predictive=args.predictive,
        **options,
    )
    if grid is not None:
        _write_map(levels if args.no_mask else _masked(levels), args.out, args.overwrite)
        return
    warn_of_flags(levels)
    if suffix == ".geojson":
        write_geojson(levels, args.out, args.overwrite)
    elif suffix in TABLES:
        write_table(as_table(levels), args.out or sys.stdout, args.overwrite)
    elif on_own_grid:
        _write_map(to_grid(levels, fit.sites), args.out, args.overwrite)
    else:
        write_netcdf(levels, args.out, args.overwrite)


def _grid(fit: "Fit", given: str) -> "xr.Dataset":
    from daskextremes.geometry.points import coordinate_names
    from daskextremes.io.rasters import read_raster, regular_grid
    from daskextremes.results.gridded import grid_dimensions

    record, axes = fit._record, coordinate_names(fit.sites)
    needed = [name for name in record.model.variables if name in record.sites and name not in axes]
    spacing = flags.number_or_text(given)
    if isinstance(spacing, str):
        grid = read_raster(given, record.model.geographic, needed)
        if not grid_dimensions(record, grid):
            raise InputError(f"{given} is no grid with {' and '.join(axes)}, as the sites have.")
    elif spacing > 0:
        grid = regular_grid(record.coordinates, axes, spacing)
    else:
        raise InputError(f"--grid needs a spacing above 0 or a raster's name, not {given}.")
    if lacking := [name for name in needed if name not in grid.variables]:
        raise InputError(f"The fit uses {listed(lacking)}; give --grid a raster that holds that.")
    return grid


def _masked(levels: "xr.Dataset") -> "xr.Dataset":
    far = levels["outside_network"]
    if far.all():
        raise InputError(
            "Every cell is far from the gauges; check the grid's coordinates and their units."
        )
    return levels.assign(
        {k: v.where(~far) for k, v in levels.items() if v.dtype.kind == "f" and v.ndim}
    )


def _write_map(levels: "xr.Dataset", path: str, overwrite: bool) -> None:
    from daskextremes.cli.outputs import write_netcdf
    from daskextremes.io.rasters import GEOTIFF
    from daskextremes.io.writers.geotiff import write_geotiff

    (write_geotiff if path.lower().endswith(GEOTIFF) else write_netcdf)(levels, path, overwrite)


def warn_of_flags(levels: "xr.Dataset") -> None:
    for name in (name for name in _CAUTIONS if name in levels):
        raised = levels[name].any([dim for dim in levels[name].dims if dim != "site"])
        if len(names := levels["site"].values[raised.values]):
            noun = "site" if len(names) == 1 else "sites"
            logger.warning(_CAUTIONS[name], f"{len(names):,} {noun}: {listed(names)}")


def as_table(levels: "xr.Dataset") -> "pd.DataFrame":
    from daskextremes.geometry.points import coordinate_names
    from daskextremes.observations.durations import in_minutes

    coordinates = list(coordinate_names(levels))
    dims, columns = ["period"], _COLUMNS
    if "duration" in levels.dims:
        minutes = in_minutes(levels["duration"].values)
        levels = levels.assign_coords(duration=minutes).rename(duration="duration_minutes")
        dims, columns = ["duration_minutes", "period"], [*_COLUMNS[:4], "intensity", *_COLUMNS[4:]]
    table = levels.reset_coords()[coordinates + columns].to_dataframe(["site", *dims]).reset_index()
    return table[["site", *coordinates, *dims, *columns]]
