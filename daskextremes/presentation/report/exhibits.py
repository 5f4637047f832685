"""The atlas's figures and tables, by section, and how to read each."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from daskextremes.model.options import PARTS
from daskextremes.presentation.joint_events import joint_misfit
from daskextremes.presentation.plots import style
from daskextremes.presentation.plots.joint import joint_events
from daskextremes.presentation.report.subject import Subject
from daskextremes.results import parameters
from daskextremes.results.arguments import At
from daskextremes.results.levels import margins as margins_at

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
    lead: Sequence[str] = ()  # paragraphs before them


def still_map(subject: Subject, headline: xr.Dataset) -> Picture:
    """For a reader without JavaScript, as in the preview of an email."""
    figure = subject.plot.map(
        headline["level"], f"{headline['period'].item():g}-year level{subject.over}"
    )
    return picture(figure, "Open this file in a browser, with JavaScript, to explore the map.")


def margin_sections(subject: Subject, at: At) -> list[Section]:
    title, pictures = f"Does the model suit each site{subject.over}?", list(_margins(subject, at))
    return [Section("margins", title, pictures, [])] if pictures else []


def blocks_map(subject: Subject) -> Picture | None:
    if len(used := subject.record.by_block.used) < 2:
        return None
    lost = " Grey sites are in blocks that were left out." * (not used.all())
    return picture(subject.plot.blocks(), f"The sites are fitted in blocks, and then merged.{lost}")


def dependence_sections(subject: Subject, mapped: Picture | None) -> list[Section]:
    """`mapped` is the `blocks_map`, which can be drawn before the dependence is known."""
    blocks = list(_blocks(subject, mapped))
    together = _dependence(subject), list(_choice(subject))
    every = [
        Section("dependence", f"Does it suit the sites together{subject.over}?", *together),
        Section("blocks", "Is it the same across the region?", blocks, []),
    ]
    return [section for section in every if section.pictures]


def _margins(subject: Subject, at: At) -> Iterator[Picture]:
    record, plot = subject.record, subject.plot
    censored, seasonal = record.margins.censored, record.model.per_year > 1
    if subject.diagnostics.sites:
        yield picture(
            plot.pit(),
            "If the fitted distributions are right, the bars are level at 1. A tall last bar means "
            "more rare extremes than the model expects."
            + " Censored values, which the fit only counts, are spread evenly; so only the blue "
            "part tests the fit." * censored,
        )
        passing = "fall below" if record.model.sign < 0 else "pass"
        yield picture(
            plot.quantiles(),
            f"Half of the values should {passing} the 50% line and one in twenty the 95% line, "
            + ("in every part of the year." if seasonal else "early and late in the record.")
            + " Among the censored values a line is an extrapolation." * censored,
        )
    if seasonal:
        margins = margins_at(subject.record, record.sites["site"].values[:200], at, False)
        for name in PARTS if "month" in margins.dims else ():
            if (margins[name].std("month") > 1e-9 * abs(margins[name]).max()).any():
                yield picture(plot.margins(name, at=at), f"How the {name} moves through the year.")
    if record.facts.searched:
        yield picture(
            plot.penalties(),
            "Paler is better. If the chosen cell lies on an edge, a better penalty may lie beyond.",
        )


def _dependence(subject: Subject) -> list[Picture]:
    if not subject.diagnostics._has_dependence:
        return []
    coefficient = picture(
        subject.plot.extremal_coefficient(),
        "If the dependence is right, the points follow the curve; their bars are two standard "
        "errors. Points below it mean that extremes coincide more often than the model says.",
    )
    if not len(joint := subject.joint_events()):
        return [coefficient]
    events = picture(
        joint_events(subject.record, joint),
        "If the dependence is right, nearly all points lie in their bars. Points below "
        "mean that the model makes sites extreme together too often. "
        + (joint_misfit(subject.record, joint) or _NO_MISFIT),
    )
    return [events, coefficient]


def _blocks(subject: Subject, mapped: Picture | None) -> Iterator[Picture]:
    if mapped and parameters.table(subject.record)["estimate"].notna().all():
        yield mapped
        yield picture(
            subject.plot.block_estimates(),
            "If one value suits the whole domain, about 19 in 20 of the blocks' intervals cross "
            "the merged estimate.",
        )


def _choice(subject: Subject) -> Iterator[Table]:
    if (search := parameters.dependence_search(subject.record)).empty:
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
        * (not subject.record.margins.follow_dependence),
        ["Model", "Gain", "Outcome"],
        rows,
        chosen,
    )


def picture(figure: Figure, reading: str) -> Picture:
    buffer = io.BytesIO()
    figure.set_dpi(_DPI)
    for axes in figure.axes:  # otherwise every pass measures all the ticks again, to place these
        axes.set_title(axes.get_title(), y=1, fontsize=axes.title.get_fontsize())
        for axis in (axis for axis in (axes.xaxis, axes.yaxis) if not axis.get_label_text()):
            axis.set_label_coords(0.5, 0.5)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # savefig would draw everything twice
    drawn = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    drawn.save(buffer, "png", compress_level=3)
    kind = "png" if buffer.tell() <= _HEAVY_BYTES else "jpeg"
    if kind == "jpeg":
        drawn.save(buffer := io.BytesIO(), kind, quality=85, subsampling=0)
    width, height = figure.get_size_inches()
    data = base64.b64encode(buffer.getvalue()).decode()
    title = figure.get_suptitle().replace(r"\$", "$")
    return Picture(
        title, reading, kind, data, round(width * _DPI), round(height * _DPI), width > style.NARROW
    )
