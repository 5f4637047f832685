"""The maps that the atlas offers, each with its colour scale and a line on how to read it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker

from daskextremes.arrays import Floats
from daskextremes.presentation.plots.maps import colour_scale
from daskextremes.presentation.report.packing import coarsened
from daskextremes.presentation.report.sites import MOST_EXACT
from daskextremes.presentation.report.subject import Subject
from daskextremes.presentation.report.trend import Trend
from daskextremes.presentation.report.wording import in_percent
from daskextremes.results import parameters
from daskextremes.results.arguments import At
from daskextremes.results.levels import margins as margins_at

_SHADES = 48
_MARGINS = {
    "location": "The size of a typical year's extreme.",
    "scale": "How much the extremes differ from one year to the next.",
    "shape": "The higher the shape, the heavier the tail. Below zero, that tail has an end.",
}


@dataclass(frozen=True)
class Layer:
    """In `title` and `reading`, the page fills in the chosen {period}, and {over} what duration."""

    key: str
    name: str  # in the menu
    title: str
    reading: str
    values: Floats  # over sites; or (durations * periods, sites), which the page derives by `key`
    units: str | None = None
    palette: str = "viridis"
    centred: bool = False  # on zero

    def as_content(self) -> dict[str, Any]:
        shades = colormaps[self.palette]((np.arange(_SHADES) + 0.5) / _SHADES)
        own = self.values if self.values.ndim == 1 else None
        if own is not None and len(own) > MOST_EXACT:
            own = coarsened(own, np.minimum(np.abs(own), np.nanstd(own)) / 2048)
        return {
            "key": self.key,
            "name": self.name,
            "title": self.title,
            "reading": self.reading,
            "units": self.units or "",
            "values": own,
            "shades": [colors.to_hex(shade) for shade in shades],
            "scales": [_scale(row, self.centred) for row in np.atleast_2d(self.values)],
        }


def of(subject: Subject, levels: xr.Dataset, trend: Trend | None, at: At) -> Iterator[Layer]:
    """`levels` has every period that the atlas offers."""
    yield from _levels(subject, levels)
    if trend:
        title = f"Change in the {trend.period:g}-year level{subject.over}"
        reading = f"From {trend.span}. One site's change is less certain than the region's."
        yield Layer("trend", "Trend", title, reading, trend.change, trend.units, "RdBu_r", True)
    if not subject.curves:
        yield from _margins(subject, levels, at)
    record = subject.record
    numbers = record.sites.get_index("site").get_indexer(levels.get_index("site"))
    if record.model.dependence_choice.range_field:
        ranges = parameters.local_range(record, record.points[numbers])
        reading = "Where it is long, one event tends to reach many sites."
        units = "km" if record.model.geographic else record.sites["x"].attrs.get("units")
        yield Layer(
            "range", "Local range", "Range of dependence", reading, ranges, units, "cividis"
        )
    years = record.by_site.observed_count[numbers] / record.model.per_year
    if np.ptp(years) and record.model.per_year == 1:
        reading = "Sites with short records have the less certain levels."
        yield Layer(
            "record",
            "Length of record",
            f"Length of record{subject.over}",
            reading,
            years,
            "years",
            "YlGnBu",
        )


def _levels(subject: Subject, levels: xr.Dataset) -> Iterator[Layer]:
    units, minima = subject.record.units, subject.record.model.sign < 0
    level, lower, upper = (
        np.concatenate(levels[name].values) for name in ("level", "lower", "upper")
    )
    passing = "falling below" if minima else "passing"
    reading = f"In any one year, a site has a 1 in {{period}} chance of {passing} its level."
    yield Layer("level", "Return level", "{period}-year level{over}", reading, level, units)
    if "intensity" in levels:
        rate, title = levels["intensity"], "{period}-year intensity{over}"
        reading = "The depth, divided by the duration in hours."
        yield Layer(
            "intensity",
            "Intensity",
            title,
            reading,
            np.concatenate(rate.values),
            rate.attrs.get("units"),
        )
    for end, values in (("lower", lower), ("upper", upper)):
        cautious = " It is the cautious choice for design." * ((end == "lower") == minima)
        reading = f"The {end} end of each site's 95% interval.{cautious}"
        title = f"{{period}}-year level{{over}}, {end} limit"
        yield Layer(end, f"{end.capitalize()} limit", title, reading, values, units)
    error, key = np.concatenate(levels["std_error"].values), "error"
    if in_percent(subject.record, level[-1]):
        error = 100 * error / np.where(level == 0, np.nan, np.abs(level))
        key, units = "relativeError", "% of the level"
    title = "Standard error of the {period}-year level{over}"
    yield Layer(
        key, "Uncertainty", title, "Darker sites are less certain.", error, units, "magma_r"
    )


def _margins(subject: Subject, levels: xr.Dataset, at: At) -> Iterator[Layer]:
    """Those that vary from site to site. One that varies within the year gets a figure instead."""
    margins = margins_at(subject.record, levels["site"].values, at, False)
    for name, reading in _MARGINS.items():
        values = np.atleast_2d(margins[name].values)
        if _varies(values[0]) and not _varies(values):
            units = margins[name].attrs.get("units")
            label = subject.record.margins.distribution.label(name)
            yield Layer(name, label, label, reading, values[0], units)


def _varies(values: Floats) -> bool:
    """Along the first axis."""
    spread = np.fmax.reduce(values) - np.fmin.reduce(values)
    return bool((spread > 1e-9 * np.fmax.reduce(np.abs(values))).any())


def _scale(values: Floats, centred: bool) -> dict[str, Any]:
    """The values at which the shade changes, and the labels of the legend at their places."""
    norm = colour_scale(values[None])[0]
    low, high = norm.vmin or 0.0, norm.vmax or 0.0
    if centred:
        high = 1.3 * max(abs(low), abs(high))  # the darkest shades would hide any pattern
        low, norm = -high, colors.Normalize(-high, high)
    locator: ticker.Locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    if isinstance(norm, colors.LogNorm) and high > 8 * low:
        steps = (1, 2, 5) if high < 60 * low else (1, 3) if high < 600 * low else (1,)
        locator = ticker.LogLocator(subs=steps, numticks=12)
    elif isinstance(norm, colors.SymLogNorm):
        locator = ticker.SymmetricalLogLocator(linthresh=4 * norm.linthresh, base=10)
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
    labels = [f"{round(tick, 12) + 0:,.8g}" for tick in ticks]
    return {
        "breaks": np.asarray(norm.inverse(np.arange(1, _SHADES) / _SHADES)).tolist(),
        "ticks": list(zip(np.asarray(norm(ticks)).tolist(), labels, strict=True)),
    }
