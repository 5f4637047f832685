"""The command `levels`."""

import argparse
import logging
import sys
from typing import TYPE_CHECKING, Any

from daskextremes.cli import flags
from daskextremes.errors import listed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

logger = logging.getLogger("daskextremes")

_COLUMNS = ["level", "std_error", "lower", "upper", "below_threshold", "outside_network"]
_CAUTIONS = {
    "below_threshold": "A level lies below the threshold, where the model was not fitted, at",
    "outside_network": "The levels are extrapolated beyond the fitted sites at",
}


def register(subparsers: Any) -> None:
    summary = "compute return levels, with 95 percent intervals, from a saved fit"
    parser = flags.add_fit_command(subparsers, "levels", summary, _run)
    flags.add_period_flag(parser)
    flag = parser.add_argument
    flag("--sites", metavar="NEW.csv", help="other locations (default: the fitted sites)")
    flag("--blend", action="store_true", help="blend neighbouring blocks' surfaces at their seams")
    flags.add_output_flags(
        parser,
        "FILE",
        "a .csv, .tsv, .xlsx, .parquet, .geojson or .nc file (default: CSV on standard output)",
    )


def _run(args: argparse.Namespace) -> None:
    import daskextremes as dx
    from daskextremes.cli.outputs import TABLES, check_file, write_netcdf
    from daskextremes.io.reading import read_sites
    from daskextremes.io.writers.geojson import write_geojson
    from daskextremes.io.writers.tables import write_table
    from daskextremes.observations.grids import is_gridded, to_grid

    flags.require_apart(args.out, args.fit, args.sites)
    formats = (*TABLES, ".geojson", ".nc")
    suffix = check_file(args.out, formats, args.overwrite) if args.out else ".csv"
    fit = dx.load(args.fit)
    levels = fit.return_levels(
        sorted(set(args.period)),
        sites=read_sites(args.sites) if args.sites else None,
        at=dict(args.at) if args.at else None,
        blend=args.blend,
    )
    warn_of_flags(levels)
    if suffix == ".geojson":
        write_geojson(levels, args.out, args.overwrite)
    elif suffix != ".nc":
        write_table(as_table(levels), args.out or sys.stdout, args.overwrite)
    elif is_gridded(fit.sites) and not args.sites:
        write_netcdf(to_grid(levels, fit.sites), args.out, args.overwrite)
    else:
        write_netcdf(levels, args.out, args.overwrite)


def warn_of_flags(levels: "xr.Dataset") -> None:
    for name, caution in _CAUTIONS.items():
        raised = levels[name].any([dim for dim in levels[name].dims if dim != "site"])
        if len(names := levels["site"].values[raised.values]):
            noun = "site" if len(names) == 1 else "sites"
            logger.warning("%s %s %s: %s.", caution, f"{len(names):,}", noun, listed(names))


def as_table(levels: "xr.Dataset") -> "pd.DataFrame":
    from daskextremes.geometry.points import coordinate_names

    coordinates = list(coordinate_names(levels))
    wanted = levels.reset_coords()[coordinates + _COLUMNS]
    table = wanted.to_dataframe(dim_order=["site", "period"]).reset_index()
    return table[["site", *coordinates, "period", *_COLUMNS]]
