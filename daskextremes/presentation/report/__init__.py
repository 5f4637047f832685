"""`fit.report`: an atlas in one HTML file that needs no network.

Python works out every number, and the scripts only draw them. To add a map, yield a `Layer` in
`layers`; to add a figure or a table, yield a `Picture` or a `Table` in `exhibits`.
"""

import re
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from daskextremes import __version__
from daskextremes.distributions import GEV
from daskextremes.errors import InputError
from daskextremes.estimation.shrinkage.sampling import sampling_table
from daskextremes.io.notes import ATTRIBUTE, by_topic
from daskextremes.presentation import curves as of_curves
from daskextremes.presentation import notes, outlines
from daskextremes.presentation.map_frame import map_frame_of
from daskextremes.presentation.plots import held_at, style
from daskextremes.presentation.report import (
    durations,
    exhibits,
    geography,
    history,
    layers,
    sites,
    wording,
)
from daskextremes.presentation.report.choice import choice_of
from daskextremes.presentation.report.packing import packed
from daskextremes.presentation.report.subject import Subject
from daskextremes.presentation.report.trend import trend_of
from daskextremes.presentation.summary import member_count
from daskextremes.presentation.warnings import warnings_of
from daskextremes.results import parameters
from daskextremes.results.arguments import At
from daskextremes.results.levels import yearly_rates

# Every atlas offers these. The first only anchors the left end of each site's curve.
_USUAL_PERIODS = (1.02, 2, 5, 10, 20, 50, 100, 200, 500)
_SCRIPTS = (
    "data",
    "text",
    "map",
    "charts",
    "choice",
    "site",
    "table",
    "durations",
    "page",
    "print",
)


def page(subject: Subject, periods: ArrayLike, at: At, title: str | None) -> str:
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
    record, asked = subject.record, np.unique(yearly_rates(periods)[0])
    ranked = history.ranked(record, at)
    every = np.union1d(asked, [*_USUAL_PERIODS, *history.periods_to_reach(ranked)])
    shown = sites.shown(record.sites, len(every) * len(subject.records))
    levels = subject.levels(every, shown["site"].values, at)
    headline = levels.isel(duration=subject.anchor, drop=True).sel(period=asked[-1])
    trend = trend_of(subject, headline)
    observed = sites.observations(subject, levels, at)
    choice = choice_of(subject, levels, at)
    estimated = parameters.table(subject.record).dropna(
        subset="estimate"
    )  # a lone gauge has no dependence
    content = {
        "periods": every.tolist(),
        "offered": np.flatnonzero((every >= 2) | np.isin(every, asked)).tolist(),
        "tabled": np.searchsorted(every, asked).tolist(),
        "durations": durations.described(subject),
        "minima": record.model.sign < 0,
        "members": member_count(record),
        "units": record.units or "",
        "sites": sites.described(shown),
        "levels": sites.levels_of(levels),
        "observations": observed,
        "history": history.described(ranked, shown),
        "choice": choice and choice.as_content(shown),
        "example": int(np.argmax(sites.is_example(subject, headline))),
        "map": geography.drawing(map_frame_of(shown, headline)),
        "layers": [layer.as_content() for layer in layers.of(subject, levels, trend, at)],
    }
    curves = subject.curves
    warned = of_curves.warnings_of(curves) if curves else warnings_of(record)
    noted = of_curves.notes_of(curves) if curves else notes.notes_of(record)
    still, data = exhibits.still_map(subject, headline), packed(content)
    of_choice = choice.sections() if choice else []
    checks = exhibits.sections(subject, at)
    checks[1:1] = of_choice  # beside the other checks of the margins
    return _render(
        title=title or wording.title(record, "Rainfall" if curves else "Return levels"),
        subtitle=wording.subtitle(subject),
        answer=wording.answer(record, headline, subject.over)
        + (f" {trend.sentence}" if trend else ""),
        facts=wording.facts(subject),
        reading=by_topic(wording.without_folders(record.sites.attrs.get(ATTRIBUTE, ""))),
        versions=record.facts.versions,
        warnings=[wording.without_folders(text) for text in warned],
        notes=[wording.without_folders(text) for text in noted],
        params=estimated.itertuples(),
        glossary=wording.glossary(estimated.index),
        held_at=held_at(levels),
        still=still,
        sections=durations.sections(subject) + checks,
        over=subject.over,
        count=record.sites.sizes["site"],
        shown=shown.sizes["site"],
        sampled=len(subject.diagnostics.sites),
        minima=content["minima"],
        units=record.units,
        flagged=_any_flagged(levels, asked),
        outlines=outlines.CREDIT if record.model.geographic else None,
        content=data,
    )


def warm_up() -> None:
    """Do now what every page needs once in a process: imports, fonts, coasts and tables."""
    exhibits.picture(style.panels("0", (1, 1), layout="tight")[0], "")
    outlines.outlines_within(((0.0, 1.0), (0.0, 1.0)), 0.01)
    xr.DataArray(0)  # imports Dask's arrays
    sampling_table(GEV, 0)
    _template()


def _any_flagged(levels: xr.Dataset, periods: ArrayLike) -> bool:
    return bool(levels["below_threshold"].sel(period=periods).any())


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["figures"] = wording.figures
    return environment.from_string(_asset("page.html"))


def _render(**parts: Any) -> str:
    leaflet = _asset("data/leaflet.js", "xstatic.pkg.leaflet")
    return _template().render(
        style=_asset("data/leaflet.css", "xstatic.pkg.leaflet") + _asset("page.css"),
        # A browser's inspector would look for the source map that the last line names.
        leaflet=re.sub(r"//# sourceMappingURL=.*", "", leaflet),
        leaflet_licence=_asset("leaflet-licence.txt"),
        script="\n".join(_asset(f"scripts/{name}.js") for name in _SCRIPTS),
        version=__version__,
        **parts,
    )


def _asset(name: str, package: str = __name__) -> str:
    return (resources.files(package) / name).read_text(encoding="utf-8")
