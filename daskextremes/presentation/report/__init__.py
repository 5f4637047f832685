"""`fit.report`: an atlas in one HTML file that needs no network.

Python works out every number, and the scripts only draw them. To add a map, yield a `Layer` in
`layers`; to add a figure or a table, yield a `Picture` or a `Table` in `exhibits`.
"""

import re
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from daskextremes import __version__
from daskextremes.distributions import GEV
from daskextremes.estimation.shrinkage.sampling import sampling_table
from daskextremes.io.notes import ATTRIBUTE, by_topic
from daskextremes.presentation import curves as of_curves
from daskextremes.presentation import notes, outlines
from daskextremes.presentation.plots import held_at, style
from daskextremes.presentation.report import (
    exhibits,
    layers,
    wording,
)
from daskextremes.presentation.report.margins_part import MarginsPart
from daskextremes.presentation.report.packing import packed
from daskextremes.presentation.report.subject import Subject
from daskextremes.presentation.warnings import warnings_of
from daskextremes.results import parameters
from daskextremes.results.targets import far_outside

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


def page(subject: Subject, margins: MarginsPart, title: str | None) -> str:
    record, levels, trend, curves = subject.record, margins.levels, margins.trend, subject.curves
    estimated = parameters.table(record).dropna(subset="estimate")  # a lone gauge has no dependence
    maps = [layer.as_content() for layer in layers.of(subject, levels, trend, margins.at)]
    warned = of_curves.warnings_of(curves) if curves else warnings_of(record)
    warned += far_outside(record, margins.at)
    noted = of_curves.notes_of(curves) if curves else notes.notes_of(record)
    data = packed(margins.content | {"layers": maps})
    return _render(
        title=title or wording.title(record, "Rainfall" if curves else "Return levels"),
        subtitle=wording.subtitle(subject),
        answer=wording.answer(record, margins.headline, subject.over)
        + (f" {trend.sentence}" if trend else ""),
        facts=wording.facts(subject),
        reading=by_topic(wording.without_folders(record.sites.attrs.get(ATTRIBUTE, ""))),
        versions=record.facts.versions,
        warnings=[wording.without_folders(text) for text in warned],
        notes=[wording.without_folders(text) for text in noted],
        params=estimated.itertuples(),
        glossary=wording.glossary(estimated.index),
        held_at=held_at(levels),
        still=margins.still,
        sections=margins.sections + exhibits.dependence_sections(subject, margins.blocks),
        over=subject.over,
        count=record.sites.sizes["site"],
        shown=levels.sizes["site"],
        sampled=len(subject.diagnostics.sites),
        minima=margins.content["minima"],
        units=record.units,
        flagged=margins.flagged,
        outlines=outlines.CREDIT if record.model.geographic else None,
        content=data,
    )


def warm_up() -> None:
    """Do now what every page needs once in a process: imports, fonts, coasts and tables."""
    exhibits.picture(style.panels("0", (1, 1), layout="tight")[0], "")
    outlines.outlines_within(((0.0, 1.0), (0.0, 1.0)), 0.01)
    sampling_table(GEV, 0)
    _template()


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
