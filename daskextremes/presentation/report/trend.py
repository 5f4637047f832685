"""How the levels have changed since the record began, if the model lets them."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.presentation.plots import held_at
from daskextremes.presentation.report.subject import Subject
from daskextremes.presentation.report.wording import in_percent, rounded
from daskextremes.results.levels import return_levels
from daskextremes.results.record import Record
from daskextremes.risk.attribution import regional_attribution


@dataclass(frozen=True)
class Trend:
    period: float
    change: Floats  # at each site
    units: str | None
    span: str  # such as "year 1940 to year 2024"
    sentence: str


def trend_of(subject: Subject, headline: xr.Dataset) -> Trend | None:
    """`headline` has the levels of one period, in the year or climate that the atlas describes."""
    record, level = subject.record, headline["level"].values
    start, now = _climates(record, json.loads(headline.attrs.get("at", "{}")))
    if start == now or not np.isfinite(level).any():
        return None
    period, sites = headline["period"].item(), headline["site"].values
    before, after = (
        return_levels(record, period, sites, at, False).isel(period=0) for at in (start, now)
    )
    change, units = (after["level"] - before["level"]).values, record.units
    region = regional_attribution(record, period, now, start, sites[np.isfinite(level)])
    name = "intensity"
    if "percent_change" in region and in_percent(record, level):
        change, units, name = 100 * change / np.abs(before["level"].values), "%", "percent"
    mean, lower, upper = (region[f"{name}_change{end}"].item() for end in ("", "_lower", "_upper"))
    unit = "%" if units == "%" else f" {units}" if units else ""
    sentence = (
        f"Since the record's start ({held_at(before)}), it has {'risen' if mean > 0 else 'fallen'} "
        f"by {rounded(abs(mean), 2)}{unit} on average (95% interval of the change: "
        f"{rounded(lower, 2)} to {rounded(upper, 2)}{unit})."
    )
    return Trend(period, change, units, f"{held_at(before)} to {held_at(after)}", sentence)


def _climates(record: Record, held: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The covariates at the record's start, and as held. A year's periods count by their mean."""
    start, now = ({k: v for k, v in held.items() if v != "as last seen"} for _ in range(2))
    sample = record.sample.isel(site=[], time=record.sample["has_data"].values)
    periods = len(np.unique(sample["month"])) if record.model.per_year > 1 else 1
    for name in held.keys() - {"month"}:
        if sample[name].dims == ("time",) and sample[name].dtype.kind in "biuf":
            series = sample[name].values[np.isfinite(sample[name].values)]
            first, last = series[:periods], series[-periods:]
            start[name] = first[0].item() if name == "year" or periods == 1 else float(first.mean())
            now.setdefault(name, float(last.mean()))
    return start, now
