"""The command `inspect`: what was understood of some files, and what was not used."""

import argparse
import textwrap
from typing import TYPE_CHECKING, Any

from daskextremes.cli.reading import add_reading_flags, reading_options
from daskextremes.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_EXTREMES = 3  # for each site
_CELLS = 20  # of a grid
_SHORT_FORM = ("Sheet", "Columns", "Units", "Missing", "Sampling", "Durations", "Not used")


def register(subparsers: Any) -> None:
    summary = "show how files are read, and each site's span and largest values"
    parser = subparsers.add_parser("inspect", help=summary, description=summary)
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="files, stores, patterns or catalog:NAME"
    )
    add_reading_flags(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    from daskextremes.io.notes import ATTRIBUTE, Notes
    from daskextremes.io.reading import read_in_stages

    notes = Notes()
    try:
        dated, kept = read_in_stages(args.sources, args.sites, notes, **reading_options(args))
    except InputError:
        print(laid_out(notes.record()), flush=True)  # how far it got
        raise
    print(laid_out(kept.attrs[ATTRIBUTE]), end="\n\n")
    print(_site_table(dated, kept))


def laid_out(record: str, short: bool = False) -> str:
    """The short form leaves out the notes, which were warnings already."""
    from daskextremes.io.notes import by_topic

    lines = []
    for topic, texts in by_topic(record).items():
        for number, text in enumerate(texts if topic in _SHORT_FORM or not short else ()):
            label = f"{'' if number else topic:10}"
            lines += textwrap.wrap(
                text, 100, initial_indent=label, subsequent_indent=" " * 10, break_on_hyphens=False
            )
    return "\n".join(lines)


def _site_table(dated: "xr.Dataset", kept: "xr.Dataset") -> str:
    """Of the values as the source has them, so that each extreme has its own date."""
    import numpy as np
    import pandas as pd

    from daskextremes.observations.grids import is_gridded
    from daskextremes.observations.labels import time_label

    minima = kept.attrs.get("extreme") == "minima"
    sign, heading = (-1, "smallest") if minima else (1, "largest")
    value, above = dated["value"], ""
    if "member" in value.dims:
        value = sign * (sign * value).max("member")
        which = (
            "that of the longest duration" if "duration" in kept.dims else "the members' extreme"
        )
        above = f"Each value is {which}.\n"
    if is_gridded(dated) and value.sizes["site"] > _CELLS:
        above += f"The {_CELLS} of {value.sizes['site']:,} cells with the {heading} values:\n"
        peaks = (sign * value).fillna(-np.inf).max("time").values
        value = value.isel(site=np.argsort(-peaks, kind="stable")[:_CELLS])
    times, rows = value["time"].values, []
    periods = kept["value"].sel(site=value["site"]).notnull()
    periods = periods.any("duration") if "duration" in periods.dims else periods
    counts = periods.sum([dim for dim in periods.dims if dim != "site"]).values
    axes = [axis for axis in ("lon", "lat", "x", "y") if axis in value.coords][:2]
    for number, record in enumerate(value.values.T):
        present = np.flatnonzero(~np.isnan(record))
        top = present[np.argsort(-sign * record[present], kind="stable")[:_EXTREMES]]
        ends = [time_label(times[end]) for end in present[[0, -1]]] if len(present) else ["", ""]
        rows.append(
            {"site": value["site"].values[number]}
            | {axis: f"{value[axis].values[number]:.7g}" for axis in axes}
            | {"first": ends[0], "last": ends[1], "values": f"{len(present):,}"}
            | ({} if kept.sizes["time"] == len(times) else {"kept": f"{counts[number]:,}"})
            | {heading: ", ".join(f"{record[k]:.7g} ({time_label(times[k])})" for k in top)}
        )
    table = pd.DataFrame(rows)
    widths = [max(len(name), table[name].str.len().max()) for name in table]
    lines = [table.columns, *table.to_numpy()]
    return above + "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
