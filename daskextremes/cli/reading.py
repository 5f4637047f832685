"""The flags that say how to read observations, shared by every command that takes them."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from daskextremes.errors import InputError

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
    "members",
    "covariates",
    "interval_correction",
)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("reading the observations").add_argument
    flag(
        "--sites",
        action="append",
        help="a table of site ids, coordinates and covariates; may be repeated",
    )
    flag(
        "--covariates",
        action="append",
        metavar="TABLE",
        help="a table by year or date, such as the global mean temperature; may be repeated",
    )
    flag(
        "--select",
        action="append",
        type=_name_and_labels,
        metavar="NAME=LABEL",
        help="keep these labels of a dimension or column: A, A,B or FIRST:LAST; may be repeated",
    )
    flag("--members", metavar="NAME", help="the dimension or column of an ensemble's runs")
    flag(
        "--flagged",
        action="append",
        metavar="[CODE=]keep|drop",
        help="what to do with values that an agency has flagged; may be repeated",
    )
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
    flag(
        "--durations",
        action="append",
        metavar="DURATION",
        help="one or more, as in 1h 6h 24h: take each year's largest totals of rain over these",
    )
    correcting = "the step at which tabled maxima were read, as in 1d, to correct for fixed hours"
    flag("--interval-correction", metavar="STEP", help=correcting)
    flag(
        "--no-interval-correction",
        action="store_false",
        dest="interval_correction",
        default=None,
        help="do not correct a series' totals for being read at fixed hours",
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
    if args.durations:
        options["durations"] = listed_durations(args.durations)
    if args.column:
        options["columns"] = dict(args.column)
    if args.select:
        options["select"] = dict(args.select)
    if args.flagged:
        verdicts = dict(text.rpartition("=")[::2] for text in args.flagged)
        if "" in verdicts and len(verdicts) > 1:
            raise InputError("Give --flagged once for all codes, or once for each as CODE=keep.")
        options["flagged"] = verdicts.get("", verdicts)
    if args.missing:
        options["missing"] = [code for code in args.missing if code.lower() != "none"]
    return options


def listed_durations(words: list[str]) -> str | list[str]:
    """They may also be joined by commas. One word alone may be a unit."""
    durations = [part for word in words for part in word.split(",")]
    return durations if durations[1:] else durations[0]


def read_observations(source: str | list[str], args: argparse.Namespace) -> "xr.Dataset":
    from daskextremes.io.reading import read

    return read(source, args.sites, **reading_options(args))


def _role_and_name(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write ROLE=NAME, as in site=GAUGE, not {text!r}")
    return role, name


def _name_and_labels(text: str) -> tuple[str, str | list[str] | slice]:
    name, equals, labels = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=LABEL, as in PARAM=1, not {text!r}")
    if re.fullmatch(r"[-+.\d]*:[-+.\d]*", labels):
        return name, slice(*(end or None for end in labels.split(":")))
    return name, labels.split(",") if "," in labels else labels


def files_read(args: argparse.Namespace) -> list[str]:
    """The tables that the flags name, which no output may replace."""
    return [*(args.sites or []), *(args.covariates or [])]
