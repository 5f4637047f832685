"""The atlas's sentences about a fit. None of them may reveal where the author keeps files."""

import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.observations.durations import duration_label
from daskextremes.observations.grids import is_gridded
from daskextremes.presentation import curves
from daskextremes.presentation.plots import held_at, style
from daskextremes.presentation.report.subject import Subject
from daskextremes.presentation.summary import description, extremes_of
from daskextremes.results.record import Record

_FOLDERS = re.compile(
    r"""(?<![^\s'"(])(?:[A-Za-z]:[/\\]|\w+://|[~.]*[/\\])(?:[^\s/\\]*[/\\])*(?=\S)"""
)
_PARAMETERS = {
    "phi": "is the distance over which extremes tend to coincide.",
    "alpha": "runs from 0, for a rough field, to 2, for a smooth one.",
    "weight": "is near 1 if rare events coincide as much as common ones, and near 0 if less.",
    "df": "is higher where extremes coincide less.",
    "nugget": "is the variation that even the closest sites do not share.",
    "sill": "is lower where even distant sites stay linked.",
    "ratio": "is how much further events reach in one direction than across it.",
    "angle": "is that direction, in degrees anticlockwise from east.",
    "separation": "terms count a difference in a covariate as extra distance.",
    "shape": "is positive for a heavy tail, and negative for one with a bound.",
    "scale": "coefficients are on the log scale.",
    "scaling": "terms are the relative growth of all levels for each unit of a covariate.",
}


def title(record: Record, what: str) -> str:
    count = record.sites.sizes["site"]
    noun = "grid cell" if is_gridded(record.sites) else "site"
    return f"{what} at {count:,} {noun}{'s' * (count != 1)}"


def subtitle(subject: Subject) -> str:
    record, kind = subject.record, extremes_of(subject.record).capitalize()
    if subject.curves:
        ends = (duration_label(each, " ") for each in subject.curves.durations[[0, -1]])
        kind += " over {} to {}".format(*ends)
    return ", ".join(filter(None, [kind, _span(subject), record.units and f"in {record.units}"]))


def answer(record: Record, headline: xr.Dataset, over: str) -> str:
    """The range of the levels, and how sure a typical one is."""
    level, lower, upper = (headline[name].values for name in ("level", "lower", "upper"))
    known = np.isfinite(level)
    if not known.any():
        return "No site has a level; the warnings say why."
    level, below, above = level[known], (level - lower)[known], (upper - level)[known]
    units = f" {record.units}" if record.units else ""
    when = f" for {held_at(headline)}" if held_at(headline) else ""
    digits = 4 if np.ptp(level) < 0.05 * np.abs(level).max() else 3  # as for kelvins
    low, high = rounded(level.min(), digits), rounded(level.max(), digits)
    span = f"is {low}" if low == high else f"runs from {low} to {high}"
    if in_percent(record, level):
        with np.errstate(divide="ignore", invalid="ignore"):
            reaches = [f"{np.nanmedian(side / np.abs(level)):.0%}" for side in (below, above)]
    else:
        reaches = [rounded(np.median(side), 2) + units for side in (below, above)]
    return (
        f"The {headline['period'].item():g}-year {'low' if record.model.sign < 0 else 'level'}"
        f"{over}{when} {span}{units}. At a typical site, its 95% interval reaches "
        f"{reaches[0]} below the estimate and {reaches[1]} above."
    )


def in_percent(record: Record, levels: Floats) -> bool:
    """Whether differences are best told as shares, as for flows but not for temperatures."""
    scaling = record.margins.relative and not (levels <= 0).any()
    return bool(scaling) or style.calls_for_log(levels)


def facts(subject: Subject) -> dict[str, str]:
    record, attrs = subject.record, subject.record.sites.attrs
    lines = curves.description(subject.curves) if subject.curves else description(record)
    lines |= {"Record": _span(subject)}
    lines |= {"Source": _source(str(attrs.get("source", ""))), "Credit": attrs.get("credit", "")}
    return {label: text for label, text in lines.items() if text}


def glossary(parameters: Iterable[str]) -> dict[str, str]:
    present = {name.partition(".")[0] for name in parameters}
    return {name: meaning for name, meaning in _PARAMETERS.items() if name in present}


def without_folders(text: str) -> str:
    return _FOLDERS.sub("", text)


def figures(number: float) -> str:
    """Four significant figures."""
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:#.4g}"


def _span(subject: Subject) -> str:
    used = np.any([record.sample["has_data"].values for record in subject.records], axis=0)
    years = subject.record.sample["year"].values[used]
    return f"{'replicates ' * int(years.min() == 1)}{years.min()} to {years.max()}"


def _source(source: str) -> str:
    """Only a file's own name. Folders may hold spaces and commas, so a list cannot be split."""
    before, _, name = source.replace("\\", "/").partition("?")[0].rstrip("/").rpartition("/")
    if not before and not source.startswith(("/", "\\")):
        return name
    name = re.sub(r" and [\d,]+ more$", "", name)
    if "." not in name or before.endswith(":/"):  # a folder or a server
        return ""
    return name + " and other files" * bool(re.search(r"\.\w+(,| and) ", source))


def rounded(number: float, digits: int) -> str:
    if not 1e-4 <= abs(number) < 1e12:
        return f"{number:.{digits}g}"
    places = digits - 1 - int(np.floor(np.log10(abs(number))))
    return f"{round(number, places):,.{max(places, 0)}f}"
