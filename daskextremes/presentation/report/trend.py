"""How the levels have changed since the record began, if the model lets them."""

import json
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.presentation.plots import held_at
from daskextremes.presentation.report.wording import in_percent, rounded
from daskextremes.risk.attribution import regional_attribution

if TYPE_CHECKING:
    from daskextremes.api.fit import Fit


@dataclass(frozen=True)
class Trend:
    period: float
    change: Floats  # at each site
    units: str | None
    span: str  # such as "year 1940 to year 2024"
    sentence: str


def trend_of(fit: "Fit", headline: xr.Dataset) -> Trend | None:
    """`headline` has the levels of one period, in the year or climate that the atlas describes."""
    record, level = fit._record, headline["level"].values
    now = json.loads(headline.attrs.get("at", "{}"))
    now = {name: value for name, value in now.items() if value != "as last seen"}
    start = dict(now)
    for name, value in now.items():
        if name != "month" and isinstance(value, Real) and record.sample[name].dims == ("time",):
            series = record.sample[name].values[record.sample["has_data"].values]
            start[name] = series[np.isfinite(series)][0].item()
    if start == now or not np.isfinite(level).any():
        return None
    period, sites = headline["period"].item(), headline["site"].values
    before = fit.return_levels(period, sites, start).isel(period=0)
    change, units = level - before["level"].values, record.units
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
    return Trend(period, change, units, f"{held_at(before)} to {held_at(headline)}", sentence)
