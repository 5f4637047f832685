"""The commands `period`, `attribute` and `losses`."""

import argparse
import logging
import sys
from typing import TYPE_CHECKING, Any

from daskextremes.cli import cluster, flags
from daskextremes.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from daskextremes.api.fit import Fit

logger = logging.getLogger("daskextremes")

_FIGURES = (".png", ".pdf", ".svg")
_BY_SITE = "a table, a .geojson, .nc or .tif file, or a map as .png (default: CSV, printed)"
_LOSS_PERIODS = (2, 5, 10, 25, 50, 100, 250, 1000)


def register(subparsers: Any) -> None:
    summary = "compute the return period of an event at each site, from a saved fit"
    parser = flags.add_fit_command(subparsers, "period", summary, _period)
    _add_event_flags(parser)
    parser.add_argument(
        "--extent",
        type=flags.positive,
        action="append",
        metavar="YEARS",
        help="say how often so many sites pass their levels of this period in one year; may be "
        "repeated (default: 10 and 100)",
    )
    flags.add_output_flags(parser, "FILE", _BY_SITE)

    summary = "compute how much likelier and stronger an event is in one climate than in another"
    parser = flags.add_fit_command(subparsers, "attribute", summary, _attribute)
    _add_event_flags(parser).add_argument(
        "--period", type=flags.positive, metavar="YEARS", help="the level of this period under --at"
    )
    flags.add_at_flag(parser, "--versus", "the other climate, as in gmst=-0.3")
    flags.add_output_flags(parser, "FILE", _BY_SITE)

    summary = "simulate a region's annual loss curve, from a saved fit"
    parser = flags.add_fit_command(subparsers, "losses", summary, _losses)
    flag = parser.add_argument
    flag("--losses", required=True, metavar="LOSSES.csv", help="a table of site, value and loss")
    flag("--sites", metavar="SITES.csv", help="where those sites lie, if they are not fitted ones")
    flags.add_period_flag(parser, "eight from 2 to 1000")
    flag("-n", "--n", type=flags.count, default=100_000, help="years to simulate (default: 100000)")
    flag("--seed", type=int, default=0, help="of that simulation (default: 0)")
    flags.add_output_flags(parser, "FILE", "a table, or a figure as .png (default: CSV, printed)")
    cluster.add_cluster_flags(parser)


def _add_event_flags(parser: argparse.ArgumentParser) -> Any:
    parser.add_argument("--sites", metavar="NEW.csv", help="other places (default: fitted sites)")
    event = parser.add_mutually_exclusive_group(required=True)
    event.add_argument(
        "--values",
        type=flags.number_or_text,
        metavar="EVENT.csv|NUMBER",
        help="a table of site and value, or one value for all sites",
    )
    event.add_argument("--year", type=int, help="each site's extreme in this year of the fit")
    return event


def _opened(args: argparse.Namespace) -> tuple["Fit", dict[str, Any]]:
    """The fit and the arguments that describe the event, once the output is known to be sound."""
    from daskextremes.cli.outputs import TABLES, check_file
    from daskextremes.io.rasters import GEOTIFF
    from daskextremes.io.reading import read_sites
    from daskextremes.observations.grids import is_gridded

    table = args.values if isinstance(args.values, str) else None
    flags.require_apart(args.out, args.fit, args.sites, table)
    formats = (*TABLES, ".geojson", ".nc", *GEOTIFF, *_FIGURES)
    suffix = check_file(args.out, formats, args.overwrite) if args.out else ".csv"
    fit = flags.load_one_fit(args)
    if suffix in GEOTIFF and (args.sites or not is_gridded(fit.sites)):
        raise InputError("A GeoTIFF holds a grid; write these sites to .geojson.")
    sites = read_sites(args.sites) if args.sites else None
    return fit, {"values": args.values, "year": args.year, "sites": sites, "at": dict(args.at)}


def _period(args: argparse.Namespace) -> None:
    fit, event = _opened(args)
    periods = fit.return_period(**event)
    several = int(periods["period"].notnull().sum()) > 1 and fit.params["estimate"].notna().all()
    if several or args.extent:
        _tell_extent(fit.event_extent(periods=sorted(set(args.extent or (10, 100))), **event))
    _write(fit, periods, args, fit.plot.return_period if _draws(args) else None)


def _tell_extent(extent: "xr.Dataset") -> None:
    for period, row in extent.to_dataframe().iterrows():
        if not row["count"]:
            logger.info("No site passed its %g-year level.", period)
            continue
        usual, shortest, longest = (
            _rounded(1 / row[name]) if row[name] else "countless"
            for name in ("probability", "upper", "lower")
        )
        how_often = f"once in {usual} years (95% interval: {shortest} to {longest})"
        logger.info(
            "%s of %s sites (%.0f%%) passed their %g-year level. At least so many do %s.",
            f"{row['count']:,.0f}",
            f"{extent.attrs['sites']:,}",
            100 * row["share"],
            period,
            how_often if row["probability"] else f"less often than once in {shortest} years",
        )


def _attribute(args: argparse.Namespace) -> None:
    if not (args.at and args.versus):
        raise InputError("Give both climates, as in --at gmst=0.9 --versus gmst=-0.3.")
    fit, event = _opened(args)
    result = fit.attribution(**event, period=args.period, versus=dict(args.versus))

    def regional(name: str, units: str = "") -> str:
        estimate, lower, upper = (
            _rounded(float(result[f"regional_{name}{end}"])) for end in ("", "_lower", "_upper")
        )
        return f"{estimate}{units.rstrip()} (95% interval: {lower} to {upper})"

    logger.info(
        "Over the region, the probability ratio is %s, and the intensity changes by %s.",
        regional("probability_ratio"),
        regional("percent_change", "%")
        if "percent_change" in result
        else regional("intensity_change", f" {result['value'].attrs.get('units', '')}"),
    )
    _write(fit, result, args, fit.plot.attribution if _draws(args) else None)


def _losses(args: argparse.Namespace) -> None:
    from daskextremes.cli.outputs import TABLES, check_file
    from daskextremes.io.reading import read_sites
    from daskextremes.io.writers.tables import write_table

    flags.require_apart(args.out, args.fit, args.losses, args.sites)
    if args.out:
        check_file(args.out, (*TABLES, *_FIGURES), args.overwrite)
    running, fit = cluster.cluster_from(args), flags.load_one_fit(args)
    sites = read_sites(args.sites) if args.sites else None
    usual = [period for period in _LOSS_PERIODS if 10 * period <= args.n] or _LOSS_PERIODS[:1]
    periods = sorted(set(args.period or usual))
    with running:
        curve = fit.loss_curve(args.losses, periods, sites, dict(args.at), n=args.n, seed=args.seed)
    logger.info(curve.attrs["explanation"])
    if _draws(args):
        _save(fit.plot.loss_curve(curve), args)
    else:
        write_table(curve.to_dataframe(), args.out or sys.stdout, args.overwrite)


def _write(fit: "Fit", result: "xr.Dataset", args: argparse.Namespace, draw: Any) -> None:
    from daskextremes.cli.levels import warn_of_flags
    from daskextremes.cli.outputs import write_netcdf
    from daskextremes.io.rasters import GEOTIFF
    from daskextremes.io.writers.geojson import write_points
    from daskextremes.io.writers.geotiff import write_bands
    from daskextremes.io.writers.tables import write_table
    from daskextremes.observations.grids import is_gridded

    warn_of_flags(result)
    name = (args.out or "").lower()
    by_site = result.drop_vars([key for key in result.data_vars if not result[key].ndim])
    if draw:
        _save(draw(result), args)
    elif name.endswith(".geojson"):
        fields = {str(key): values.values.tolist() for key, values in by_site.items()}
        write_points(by_site, fields, args.out, args.overwrite)
    elif name.endswith(GEOTIFF):
        write_bands(fit.to_grid(by_site), list(map(str, by_site)), args.out, args.overwrite)
    elif name.endswith(".nc"):
        mapped = is_gridded(fit.sites) and not args.sites
        write_netcdf(fit.to_grid(result) if mapped else result, args.out, args.overwrite)
    else:
        columns = [key for key in by_site.coords if key != "site"] + list(by_site)
        write_table(by_site.to_dataframe()[columns], args.out or sys.stdout, args.overwrite)


def _draws(args: argparse.Namespace) -> bool:
    return (args.out or "").lower().endswith(_FIGURES)


def _save(figure: "Figure", args: argparse.Namespace) -> None:
    from daskextremes.io.writers.outputs import atomic_output

    with atomic_output(args.out, args.overwrite) as draft:
        figure.savefig(draft, format=args.out.rpartition(".")[2].lower(), dpi=150)


def _rounded(number: float) -> str:
    """To three digits, without an exponent."""
    return "infinity" if number == float("inf") else f"{float(f'{number:.3g}'):,.12g}"
