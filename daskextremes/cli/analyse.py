"""The command `analyse`: from files to a saved fit, its levels and an atlas."""

import argparse
import logging
from typing import TYPE_CHECKING, Any

from daskextremes.cli import fit as fit_command
from daskextremes.cli import flags, levels, report
from daskextremes.cli.cluster import cluster_from
from daskextremes.cli.startup import get_ready
from daskextremes.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from daskextremes.api.curves import Curves
    from daskextremes.api.fit import Fit
    from daskextremes.cli.second_process import SecondProcess

logger = logging.getLogger("daskextremes")

_PERIODS = (10, 50, 100)
_FROM_THE_FIT = ("report.html", "levels.csv", "levels.geojson", "levels.nc")


def register(subparsers: Any) -> None:
    summary = "read observations, fit them, and write the fit, its levels and an atlas"
    parser = flags.add_command(subparsers, "analyse", summary, _run)
    fit_command.add_values_argument(parser)
    flags.add_output_flags(parser, "DIR", "the folder for the results (default: analysis)")
    flags.add_period_flag(parser, usual="10, 50 and 100")
    flags.add_at_flag(parser)
    report.add_title_flag(parser)
    fit_command.add_fitting_flags(parser, dependence="auto")
    parser.set_defaults(out="analysis")


def _run(args: argparse.Namespace) -> None:
    from daskextremes.cli.second_process import second_process

    periods = sorted(set(args.period or _PERIODS))
    with second_process(args.own_process, periods, dict(args.at), args.title) as second:
        get_ready(args)
        _analyse(args, periods, second)


def _analyse(args: argparse.Namespace, periods: list[float], second: "SecondProcess") -> None:
    from daskextremes.api.atlas import atlas_page, write_page
    from daskextremes.cli.outputs import output_folder, remove
    from daskextremes.fitting.stages import telling_of_margins
    from daskextremes.io.writers.outputs import check_output
    from daskextremes.results.levels import yearly_rates

    cluster = cluster_from(args)
    yearly_rates(periods)  # refused now, and not after the fit
    with output_folder(args.out) as folder:
        paths = {name: f"{folder}/{name}" for name in ("fit.zarr", *_FROM_THE_FIT)}
        for path in paths.values():
            flags.require_apart(path, *fit_command.inputs_of(args))
            check_output(path, args.overwrite)
        observations = fit_command.observations_from(args)
        _check_at(dict(args.at), observations)

        def before_saving(fit: "Fit | Curves") -> None:
            second.start_atlas(fit)
            if args.overwrite:  # what the replaced fit gave must never pass for this one's
                for name in _FROM_THE_FIT:
                    remove(paths[name])

        with telling_of_margins(second.start_margins):
            fit = fit_command.fit_and_save(
                observations, args, cluster, paths["fit.zarr"], before_saving
            )
        try:
            written, summary = _write_levels(fit, periods, paths, args), fit.summary()
            (diagnostics, records), asked = fit._for_atlas(), (periods, dict(args.at), args.title)
            page = second.atlas() or atlas_page(diagnostics, records, *asked)
            write_page(page, paths["report.html"], args.overwrite)
        except (KeyboardInterrupt, InputError) as stop:
            stop.add_note(
                f"The commands levels and report can finish the work from {paths['fit.zarr']}."
            )
            raise
    logger.info("Wrote %s.", " and ".join(written))
    print(f"{summary}\n\nOpen {paths['report.html']} in a browser.")


def _check_at(at: dict[str, Any], observations: "xr.Dataset") -> None:
    """Before the fit, which may be long and may replace another."""
    import numpy as np

    from daskextremes.observations.periods import periods_of
    from daskextremes.results.targets import checked_at

    if at:
        variables = observations.variables.items()  # an ensemble is laid out along time
        on_time = {name: v.dtype for name, v in variables if {"time", "member"} & {*v.dims}}
        calendar = ["year"] if periods_of(observations).month is None else ["year", "month"]
        checked_at(at, dict.fromkeys(calendar, np.dtype(int)) | on_time)


def _write_levels(
    fit: "Fit | Curves", periods: list[float], paths: dict[str, str], args: argparse.Namespace
) -> list[str]:
    """As a table, and for a GIS: NetCDF for a grid, and GeoJSON for stations on the globe."""
    from daskextremes.cli.outputs import write_netcdf
    from daskextremes.io.writers.geojson import write_geojson
    from daskextremes.io.writers.tables import write_table
    from daskextremes.observations.grids import is_gridded

    computed = fit.return_levels(periods, at=dict(args.at))
    levels.warn_of_flags(computed)
    write_table(levels.as_table(computed), paths["levels.csv"], args.overwrite)
    written = [paths["levels.csv"]]
    if is_gridded(fit.sites):
        write_netcdf(fit.to_grid(computed), paths["levels.nc"], args.overwrite)
        written.append(paths["levels.nc"])
    elif "lon" in computed.coords:
        write_geojson(computed, paths["levels.geojson"], args.overwrite)
        written.append(paths["levels.geojson"])
    return written
