"""Which figures a report holds, and how to read each."""

import base64
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.model.options import PARTS
from daskextremes.presentation.plots import Plots, style
from daskextremes.results.record import Record

_DPI = 170
_HEAVY_BYTES = 500_000  # a map of very many sites is noise to PNG, and is kept as JPEG instead
_MARGINS = {
    "location": "The location is the size of a typical extreme.",
    "scale": "The scale says how much the extremes differ from one year to the next.",
    "shape": "The higher the shape, the heavier the tail; below zero, values have a bound.",
}
_EXTRAPOLATED = " Where it lies among the censored values, it serves only to place the tail."


@dataclass(frozen=True)
class Picture:
    title: str
    reading: str
    format: str
    data: str  # in base 64
    width: int
    height: int
    wide: bool


def maps(
    record: Record, plots: Plots, period: float, at: Mapping[str, Any] | None
) -> Iterator[Picture]:
    lost = " Grey sites are in blocks that were left out." * (not record.by_block.used.all())
    yield _picture(
        plots.return_levels(period, at=at),
        f"In any one year, each site has a 1 in {period:g} chance of passing its level.",
    )
    yield _picture(
        plots.return_level_errors(period, at=at),
        "Darker sites are less certain. The 95% interval reaches further toward the extreme.",
    )
    for part, name in enumerate(PARTS):
        varies = any(c.part == part and (c.factors or c.level) for c in record.model.columns)
        if varies or (part < 2 and record.facts.options.standardize):
            censored = part == 0 and record.facts.quantile is not None
            yield _picture(plots.margins(name, at=at), _MARGINS[name] + _EXTRAPOLATED * censored)
    yield _picture(plots.blocks(), f"Only pairs of sites within one block enter the fit.{lost}")


def checks(
    record: Record, plots: Plots, diagnostics: Diagnostics, at: Mapping[str, Any] | None
) -> Iterator[Picture]:
    censored = record.facts.quantile is not None
    if diagnostics.sites:
        yield _picture(
            plots.pit(),
            "If the margins are right, the bars are level at 1. A tall last bar means more rare "
            "extremes than the model expects."
            + " Censored values are spread evenly, so only the blue part tests the fit."
            * censored,
        )
        yield _picture(
            plots.extremal_coefficient(),
            "If the dependence is right, the points follow the curve; their bars are two standard "
            "errors. Points below it mean that extremes coincide more often than the model says."
            + " Pairs across blocks were not fitted, so they are the harder test."
            * (len(record.by_block.name) > 1),
        )
        yield _picture(
            plots.return_curve(at=at),
            "At this site with a long record, the points should follow the curve. The band is the "
            "curve's uncertainty, and the rarest few points scatter well beyond it by chance.",
        )
    if record.facts.searched:
        yield _picture(
            plots.penalties(),
            "Paler is better. If the chosen cell lies on an edge, a better penalty may lie beyond.",
        )
    if diagnostics.sites:
        yield _picture(
            plots.quantiles(),
            "Half of the values should pass the 50% line and one in twenty the 95% line, "
            + ("in every part of the year." if record.model.per_year > 1 else "early and late.")
            + " Among the censored values a line is an extrapolation." * censored,
        )
    if len(record.by_block.name) > 1:
        yield _picture(
            plots.block_estimates(),
            "If one value suits the whole domain, about 19 in 20 of the blocks' intervals cross "
            "the merged estimate.",
        )


def _picture(figure: Figure, reading: str) -> Picture:
    buffer = io.BytesIO()
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(buffer)  # savefig would draw everything twice
    kind = "png" if buffer.tell() <= _HEAVY_BYTES else "jpeg"
    if kind == "jpeg":
        drawn, buffer = Image.open(buffer).convert("RGB"), io.BytesIO()
        drawn.save(buffer, kind, quality=85, subsampling=0)
    width, height = figure.get_size_inches()
    data = base64.b64encode(buffer.getvalue()).decode()
    title = figure.get_suptitle().replace(r"\$", "$")
    return Picture(
        title, reading, kind, data, round(width * _DPI), round(height * _DPI), width > style.NARROW
    )
