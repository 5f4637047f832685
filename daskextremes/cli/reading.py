"""The flags that say how to read observations, shared by every command that takes them."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_PERIODS = ("month", "season", "year", "water-year")
_PASSED_ON = (
    "variable",
    "maxima",
    "minima",
    "first_month",
    "min_coverage",
    "units",
    "date_format",
    "decimal",
    "encoding",
    "sheet",
)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("reading the observations").add_argument
    flag("--sites", help="a table of site ids, coordinates and covariates")
    flag("--variable", metavar="NAME", help="the variable or column that holds the values")
    flag("--maxima", choices=_PERIODS, help="reduce daily data to each period's highest value")
    flag("--minima", choices=_PERIODS, help="or to its lowest, for cold and low-flow extremes")
    flag(
        "--first-month",
        type=int,
        metavar="1-12",
        help="the month that starts a year (default: 10 for water years, 12 for seasons, else 1)",
    )
    flag(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="a period with a smaller share of its days present is missing (default: 0.8)",
    )
    flag("--units", help="the values' units, where the file does not say")
    flag(
        "--column",
        action="append",
        type=_role_and_name,
        metavar="ROLE=NAME",
        help="name the column for site, time, lon, lat, x or y; may be repeated",
    )
    flag(
        "--missing",
        action="append",
        metavar="CODE",
        help="a code for missing values, as in --missing=-9999; may be repeated; "
        "'none' takes every number at face value",
    )
    flag("--date-format", metavar="FORMAT", help="how dates are written, as in %%d/%%m/%%Y")
    flag("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if ambiguous")
    flag("--encoding", help="the encoding of text that is not Unicode, as in cp1250")
    flag("--sheet", metavar="NAME", help="the worksheet that holds the values")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `dx.read` that the flags set."""
    options = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    if args.column:
        options["columns"] = dict(args.column)
    if args.missing:
        options["missing"] = [code for code in args.missing if code.lower() != "none"]
    return options


def read_observations(source: str | list[str], args: argparse.Namespace) -> "xr.Dataset":
    from daskextremes.io.reading import read

    return read(source, args.sites, **reading_options(args))


def _role_and_name(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write ROLE=NAME, as in site=GAUGE, not {text!r}")
    return role, name
