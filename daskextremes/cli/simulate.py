"""The command `simulate`."""

import argparse
from typing import TYPE_CHECKING, Any

from daskextremes.cli import flags
from daskextremes.dependence.families import FAMILIES
from daskextremes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MARGINS = {"location": 0, "scale": 1, "shape": 0}
_PARAMETERS = {
    "weight": "the max-stable share of a mixture, from 0 to 1",
    "df": "the degrees of freedom of extremal-t",
    "nugget": "the semivariogram of two sites at all but the same place",
    "ratio": "the longest range over the shortest",
    "angle": "the direction of the longest range, in degrees",
    "sill": "the most that the semivariogram rises with distance",
}


def register(subparsers: Any) -> None:
    parser = flags.add_command(subparsers, "simulate", "draw exact max-stable fields", _run)
    where = parser.add_mutually_exclusive_group(required=True).add_argument
    where("--sites", help="a table of site ids and coordinates")
    where("--grid", type=_grid, metavar="COLUMNSxROWS", help="a grid of unit spacing, as in 20x20")
    flag = parser.add_argument
    flag("-n", "--n", type=flags.count, required=True, help="the number of replicates")
    flag("--alpha", type=flags.number, help="the smoothness, in (0, 2]; not for smith")
    flag("--phi", type=flags.number, required=True, help="the range; in km for lon and lat")
    flag("--dependence", choices=FAMILIES, default="brown-resnick")
    for name, meaning in _PARAMETERS.items():
        flag(f"--{name}", type=flags.number, help=meaning)
    flag("--seed", type=int, help="makes the draws repeatable")
    flags.add_output_flags(
        parser, "FILE", "a .zarr store, a .nc file or a table (default: CSV on standard output)"
    )
    flag("--sites-out", metavar="SITES.csv", help="also write the table of sites")
    margins = parser.add_argument_group(
        "GEV margins",
        "Each is a number or a column of --sites. With none, margins are unit Frechet.",
    )
    for name, default in _MARGINS.items():
        margins.add_argument(f"--{name}", type=flags.number_or_text, help=f"default: {default}")


def _run(args: argparse.Namespace) -> None:
    import daskextremes as dx
    from daskextremes.api.simulation import grid_sites
    from daskextremes.cli.outputs import DRAWS, TABLES, check_file, write_draws
    from daskextremes.dependence.simulation.fields import check_request
    from daskextremes.io.reading import read_sites
    from daskextremes.io.writers.tables import write_table

    flags.require_apart(args.out, args.sites, args.sites_out)
    flags.require_apart(args.sites_out, args.sites)
    if args.out:
        check_file(args.out, DRAWS, args.overwrite)
    if args.sites_out:
        check_file(args.sites_out, TABLES, args.overwrite)
    if args.grid:  # before a table of any size is built
        check_request(args.grid[0] * args.grid[1], args.n)
    sites = grid_sites(*args.grid) if args.grid else read_sites(args.sites)
    observations = dx.simulate(
        sites,
        args.n,
        alpha=args.alpha,
        phi=args.phi,
        seed=args.seed,
        dependence=args.dependence,
        **{name: getattr(args, name) for name in _PARAMETERS},
        **{name: _margin(name, getattr(args, name), sites) for name in _MARGINS},
    )
    write_draws(observations, args.out, args.overwrite)
    if args.sites_out:
        write_table(sites, args.sites_out, args.overwrite)


def _margin(name: str, given: float | str | None, sites: "pd.DataFrame") -> Any:
    if not isinstance(given, str):
        return given
    if given not in sites:
        raise InputError(f"--{name} {given} is neither a number nor a column of the sites.")
    return sites[given].to_numpy()


def _grid(text: str) -> tuple[int, int]:
    columns, cross, rows = text.lower().partition("x")
    if not cross:
        raise argparse.ArgumentTypeError(f"expected COLUMNSxROWS, as in 20x20, not {text!r}")
    return flags.count(columns), flags.count(rows)
