"""Flags and value types that several commands share."""

import argparse
import math
import os
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from daskextremes.errors import InputError

if TYPE_CHECKING:
    from daskextremes.api.fit import Fit

_LISTS = {"--period": r"[\d.]+([eE]\+?\d+)?", "--durations": r"[\d.]+[- ]?[A-Za-z]{0,7}"}


def with_lists_spelt_out(words: Sequence[str]) -> list[str]:
    """``--period 10 100`` as the flag repeated. argparse's lists would swallow a file's name."""
    spelt: list[str] = []
    for word in words:
        flag = spelt[-2] if len(spelt) > 1 else ""
        more = flag in _LISTS and re.fullmatch(_LISTS[flag], word) and not os.path.exists(word)
        spelt += [flag, word] if more and words[0] not in ("storm", "attribute") else [word]
    return spelt


def add_command(
    subparsers: Any, name: str, summary: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    parser: argparse.ArgumentParser = subparsers.add_parser(
        name, help=summary, description=description
    )
    parser.set_defaults(run=run)
    return parser


def add_fit_command(
    subparsers: Any, name: str, summary: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """A command that reads a saved fit, and takes --at."""
    parser = add_command(subparsers, name, summary, run)
    parser.add_argument("fit", metavar="FIT.zarr", help="a fit saved by analyse or fit")
    add_at_flag(parser)
    if name not in ("levels", "report"):
        parser.add_argument("--duration", help="of saved curves, the one to use, as in 1h")
    return parser


def load_one_fit(args: argparse.Namespace) -> "Fit":
    """The saved fit, or that of one duration of saved curves."""
    import daskextremes as dx

    loaded = dx.load(args.fit)
    if isinstance(loaded, dx.Fit):
        if args.duration:
            raise InputError(f"{args.fit} has no durations, so leave out --duration.")
        return loaded
    if not args.duration:
        raise InputError(f"{args.fit} holds curves; choose one duration, as with --duration 24h.")
    return loaded.at_duration(args.duration)


def add_at_flag(
    parser: argparse.ArgumentParser,
    name: str = "--at",
    meaning: str = "fix a time covariate, as in year=2050",
) -> None:
    meaning += "; may be repeated"
    parser.add_argument(
        name, type=_setting, action="append", default=[], metavar="NAME=VALUE", help=meaning
    )


def add_period_flag(parser: argparse.ArgumentParser, usual: str | None = None) -> None:
    meaning = "one or more return periods" + (f" (default: {usual})" if usual else "")
    repeated: Any = {"action": "append", "required": not usual}
    parser.add_argument("--period", type=positive, metavar="YEARS", help=meaning, **repeated)


def add_output_flags(parser: argparse.ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("--out", metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def output_suffix(path: str, allowed: tuple[str, ...]) -> str:
    """The ending that picks an output's format."""
    suffix = os.path.splitext(path.rstrip("/"))[1].lower()
    if suffix not in allowed:
        raise InputError(f"Cannot write {path}: its name must end in {', '.join(allowed)}.")
    return suffix


def require_apart(output: str | None, *others: str | None) -> None:
    """Even --overwrite must not let an output replace an input, or another output."""

    def folder(path: str) -> str:
        return f"{path.rstrip('/') if '://' in path else os.path.realpath(path)}/"

    for other in filter(None, others):
        if output and folder(other).startswith(folder(output)):
            raise InputError(f"Cannot write {output}: this command also uses {other}.")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number, 1 or more, not {text!r}")
    return int(text)


def number(text: str) -> float:
    value = number_or_text(text)
    if isinstance(value, str):
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}")
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")
    return value


def number_or_text(text: str) -> float | str:
    try:
        value = float(text)
    except ValueError:
        return text
    return value if math.isfinite(value) else text


def _setting(text: str) -> tuple[str, float | str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, as in year=2050, not {text!r}")
    return name, number_or_text(value)
