"""The commands `events` and `joint-exceedance`."""

import argparse
import sys
from typing import Any

from daskextremes.cli import flags


def register(subparsers: Any) -> None:
    summary = "simulate years of extremes from a saved fit, in the data's units"
    parser = flags.add_fit_command(subparsers, "events", summary, _events)
    _add_site_flags(parser)
    parser.add_argument("-n", "--n", type=flags.count, required=True, help="the number of years")
    parser.add_argument("--seed", type=int, help="makes the draws repeatable")
    meaning = "draw only years in which this site has this value"
    parser.add_argument("--given", type=_given, metavar="SITE=VALUE", help=meaning)
    flags.add_output_flags(
        parser, "FILE", "a .zarr store, a .nc file or a table (default: CSV on standard output)"
    )

    summary = "compute the yearly chance that several sites pass their own return level"
    parser = flags.add_fit_command(subparsers, "joint-exceedance", summary, _joint_exceedance)
    _add_site_flags(parser)
    flags.add_period_flag(parser)
    parser.add_argument(
        "--at-least",
        type=flags.count,
        action="append",
        metavar="COUNT",
        help="how many of the sites must pass (default: all); may be repeated",
    )
    parser.add_argument("-n", "--n", type=flags.count, help="years to simulate, for over two sites")
    parser.add_argument("--seed", type=int, default=0, help="of that simulation (default: 0)")
    flags.add_output_flags(parser, "FILE", "a table (default: CSV on standard output)")


def _add_site_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_mutually_exclusive_group().add_argument
    flag("--site", action="append", metavar="ID", help="a fitted site; may be repeated")
    flag("--sites", metavar="SITES.csv", help="a table of places (default: all fitted sites)")


def _given(text: str) -> dict[str, float]:
    name, _, value = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"expected SITE=VALUE, as in G01=120, not {text!r}")
    return {name.strip(): flags.number(value)}


def _sites(args: argparse.Namespace) -> Any:
    from daskextremes.io.reading import read_sites

    return read_sites(args.sites) if args.sites else args.site


def _events(args: argparse.Namespace) -> None:
    from daskextremes.cli.outputs import DRAWS, check_file, write_draws
    from daskextremes.observations.grids import is_gridded

    flags.require_apart(args.out, args.fit, args.sites)
    suffix = check_file(args.out, DRAWS, args.overwrite) if args.out else ".csv"
    fit = flags.load_one_fit(args)
    events = fit.simulate(args.n, _sites(args), args.seed, at=dict(args.at), given=args.given)
    mapped = suffix == ".nc" and is_gridded(events) and not args.sites
    write_draws(fit.to_grid(events) if mapped else events, args.out, args.overwrite)


def _joint_exceedance(args: argparse.Namespace) -> None:
    from daskextremes.cli.outputs import TABLES, check_file
    from daskextremes.io.writers.tables import write_table

    flags.require_apart(args.out, args.fit, args.sites)
    if args.out:
        check_file(args.out, TABLES, args.overwrite)
    periods = [int(years) if years % 1 == 0 else years for years in sorted(set(args.period))]
    chances = flags.load_one_fit(args).joint_exceedance(
        _sites(args), periods, args.at_least, at=dict(args.at), n=args.n, seed=args.seed
    )
    table = chances.to_dataframe().reset_index()
    first = ["period", "at_least"]
    write_table(table[first + list(chances.data_vars)], args.out or sys.stdout, args.overwrite)
