"""`fit.report`: one HTML file that needs no network."""

import os
from collections.abc import Mapping
from importlib import resources
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np

from daskextremes import __version__
from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.io.writers.outputs import atomic_output, check_output
from daskextremes.presentation import warnings
from daskextremes.presentation.plots import Plots, held_at
from daskextremes.presentation.report import figures, table
from daskextremes.presentation.summary import description
from daskextremes.results import levels, parameters
from daskextremes.results.record import Record


def write(
    record: Record,
    diagnostics: Diagnostics,
    path: str | os.PathLike[str],
    periods: Any,
    at: Mapping[str, Any] | None,
    overwrite: bool,
) -> None:
    check_output(path, overwrite)
    found = levels.return_levels(
        record, np.unique(levels.yearly_rates(periods)[0]), None, at, False
    )
    plots, attrs = Plots(record, diagnostics), record.sites.attrs
    name = PurePath(str(attrs.get("source", ""))).name.removeprefix("catalog:")
    facts = description(record) | {"Record": _span(record)}
    facts |= {
        label: attrs[label.lower()] for label in ("Source", "Credit") if label.lower() in attrs
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["figures"] = _figures
    page = environment.from_string(_asset("page.html")).render(
        style=_asset("page.css"),
        script=_asset("page.js"),
        name="" if " " in name else name,  # a description, or a list of files
        facts=facts,
        versions=record.facts.versions,
        version=__version__,
        warnings=warnings.warnings_of(record),
        notes=warnings.notes_of(record),
        params=parameters.table(record).itertuples(),
        held_at=held_at(found),
        maps=figures.maps(record, plots, found["period"].values[-1], at),
        checks=figures.checks(record, plots, diagnostics, at),
        sampled=len(diagnostics.sites),
        sites=record.sites.sizes["site"],
        minima=record.model.sign < 0,
        units=record.units,
        table=table.level_table(record, found),
    )
    with atomic_output(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _asset(name: str) -> str:
    return (resources.files(__name__) / name).read_text(encoding="utf-8")


def _figures(number: float) -> str:
    """Four significant figures."""
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:#.4g}"


def _span(record: Record) -> str:
    years = record.sample["year"].values[record.sample["has_data"].values]
    return f"{'replicates' if years[0] == 1 else 'years'} {years[0]} to {years[-1]}"
