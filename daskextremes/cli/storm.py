"""The command `storm`."""

import argparse
import sys
from typing import Any

from daskextremes.cli import flags
from daskextremes.errors import InputError


def register(subparsers: Any) -> None:
    summary = "write a design storm of alternating blocks, from saved curves"
    parser = flags.add_command(subparsers, "storm", summary, _run)
    flag = parser.add_argument
    flag("fit", metavar="CURVES.zarr", help="curves saved by analyse or fit")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--site", action="append", metavar="ID", help="a fitted site; may be repeated")
    where("--sites", metavar="NEW.csv", help="other places (default: all fitted sites)")
    flag("--period", type=flags.positive, required=True, metavar="YEARS", help="its return period")
    flag("--duration", required=True, help="the storm's length, as in 6h")
    flag("--step", required=True, help="the length of each block, as in 5min")
    flags.add_at_flag(parser)
    flags.add_output_flags(parser, "FILE", "a table, or a figure as .png (default: CSV, printed)")


def _run(args: argparse.Namespace) -> None:
    import pandas as pd

    import daskextremes as dx
    from daskextremes.cli.levels import warn_of_flags
    from daskextremes.cli.outputs import TABLES, check_file
    from daskextremes.io.reading import read_sites
    from daskextremes.io.writers.outputs import atomic_output
    from daskextremes.io.writers.tables import write_table
    from daskextremes.observations.durations import in_minutes

    flags.require_apart(args.out, args.fit, args.sites)
    suffix = check_file(args.out, (*TABLES, ".png"), args.overwrite) if args.out else ".csv"
    if not isinstance(curves := dx.load(args.fit), dx.Curves):
        raise InputError(f"{args.fit} is a fit of one duration; analyse with --durations.")
    sites = read_sites(args.sites) if args.sites else args.site
    asked = args.period, args.duration, args.step, sites, dict(args.at)
    storm = curves.design_storm(*asked)
    warn_of_flags(storm)
    if suffix == ".png":
        with atomic_output(args.out, args.overwrite) as draft:
            curves.plot.design_storm(*asked).savefig(draft, format="png", dpi=160)
        return
    table = storm[["depth", "intensity"]].to_dataframe(["site", "time"]).reset_index()
    step = pd.Timedelta(storm["time"].values[0])
    table["start_minutes"], table["end_minutes"] = map(
        in_minutes, (table["time"] - step, table["time"])
    )
    columns = ["site", "start_minutes", "end_minutes", "depth", "intensity"]
    write_table(table[columns], args.out or sys.stdout, args.overwrite)
