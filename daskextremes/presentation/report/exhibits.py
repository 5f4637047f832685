"""The atlas's figures and tables, by section, and how to read each."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from daskextremes.model.options import PARTS
from daskextremes.presentation.joint_events import joint_misfit
from daskextremes.presentation.plots import style
from daskextremes.results.arguments import At

if TYPE_CHECKING:
    from daskextremes.api.fit import Fit

_DPI = 160
_HEAVY_BYTES = 300_000  # a map of very many sites is noise to PNG, and is kept as JPEG instead
_NO_MISFIT = "Here no gap is both beyond chance and as large as a fifth, so the fit is accepted."


@dataclass(frozen=True)
class Picture:
    title: str
    reading: str
    format: str
    data: str  # in base 64
    width: int
    height: int
    wide: bool


@dataclass(frozen=True)
class Table:
    title: str
    reading: str
    headings: list[str]
    rows: list[list[str]]
    marked: int  # the row to stress


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    pictures: list[Picture]
    tables: list[Table]


def still_map(fit: "Fit", headline: xr.Dataset) -> Picture:
    """For a reader without JavaScript, as in the preview of an email."""
    figure = fit.plot.map(headline["level"], f"{headline['period'].item():g}-year level")
    return _picture(figure, "Open this file in a browser, with JavaScript, to explore the map.")


def sections(fit: "Fit", at: At) -> list[Section]:
    every = [
        Section("margins", "Does the model suit each site?", list(_margins(fit, at)), []),
        Section(
            "dependence",
            "Does it suit the sites together?",
            list(_dependence(fit)),
            list(_choice(fit)),
        ),
        Section("blocks", "Is it the same across the region?", list(_blocks(fit)), []),
    ]
    return [section for section in every if section.pictures]


def _margins(fit: "Fit", at: At) -> Iterator[Picture]:
    record, plot = fit._record, fit.plot
    censored, seasonal = record.margins_are_censored, record.model.per_year > 1
    if fit.diagnostics.sites:
        yield _picture(
            plot.pit(),
            "If the fitted distributions are right, the bars are level at 1. A tall last bar means "
            "more rare extremes than the model expects."
            + " Censored values, which the fit only counts, are spread evenly; so only the blue "
            "part tests the fit." * censored,
        )
        passing = "fall below" if record.model.sign < 0 else "pass"
        yield _picture(
            plot.quantiles(),
            f"Half of the values should {passing} the 50% line and one in twenty the 95% line, "
            + ("in every part of the year." if seasonal else "early and late in the record.")
            + " Among the censored values a line is an extrapolation." * censored,
        )
    if seasonal:
        margins = fit.margins(fit.sites["site"].values[:200], at)
        for name in PARTS if "month" in margins.dims else ():
            if (margins[name].std("month") > 1e-9 * abs(margins[name]).max()).any():
                yield _picture(plot.margins(name, at=at), f"How the {name} moves through the year.")
    if record.facts.searched:
        yield _picture(
            plot.penalties(),
            "Paler is better. If the chosen cell lies on an edge, a better penalty may lie beyond.",
        )


def _dependence(fit: "Fit") -> Iterator[Picture]:
    plot = fit.plot
    if fit.params["estimate"].isna().any():  # there is no dependence
        return
    if fit.diagnostics.sites:
        if len(joint := fit.diagnostics.joint()):
            yield _picture(
                plot.joint(),
                "If the dependence is right, nearly all points lie in their bars. Points below "
                "mean that the model makes sites extreme together too often. "
                + (joint_misfit(fit._record, joint) or _NO_MISFIT),
            )
        yield _picture(
            plot.extremal_coefficient(),
            "If the dependence is right, the points follow the curve; their bars are two standard "
            "errors. Points below it mean that extremes coincide more often than the model says.",
        )


def _blocks(fit: "Fit") -> Iterator[Picture]:
    plot, blocks = fit.plot, fit.blocks
    if len(blocks) > 1 and fit.params["estimate"].notna().all():
        lost = " Grey sites are in blocks that were left out." * (not blocks["used"].all())
        yield _picture(plot.blocks(), f"The sites are fitted in blocks, and then merged.{lost}")
        yield _picture(
            plot.block_estimates(),
            "If one value suits the whole domain, about 19 in 20 of the blocks' intervals cross "
            "the merged estimate.",
        )


def _choice(fit: "Fit") -> Iterator[Table]:
    if (search := fit.dependence_search).empty:
        return
    chosen = int(np.flatnonzero(search["kept"])[-1])
    rows = [
        [str(name), f"{gain:.2f} ± {error:.2f}" if number else "", "kept" if kept else "not kept"]
        for number, (name, gain, error, kept) in enumerate(
            search[["gain", "std_error", "kept"]].itertuples()
        )
    ]
    rows[0][2], rows[chosen][2] = "first guess", "chosen"
    yield Table(
        "How the model of dependence was chosen",
        "Each model in turn predicted years that were left out. Its gain, with a standard error, "
        "is over the last model kept, in log likelihood per 1,000 pairs and times."
        + " The choice bears on joint events, and not on the levels."
        * bool(fit._record.shrunk),
        ["Model", "Gain", "Outcome"],
        rows,
        chosen,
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
