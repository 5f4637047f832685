"""Margins and return levels as labelled Datasets, in the data's units."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError, listed
from daskextremes.model.options import PARTS
from daskextremes.results import gev
from daskextremes.results.parameters import shape_skew
from daskextremes.results.prediction import Prediction, over_places
from daskextremes.results.record import Record
from daskextremes.results.targets import Year, resolve


def yearly_rates(periods: Any) -> tuple[Floats, Floats]:
    """The return periods, and for each -log of the chance that a year stays below its level."""
    try:
        years = np.atleast_1d(np.asarray(periods, dtype=float))
    except (TypeError, ValueError):
        years = np.array([np.nan])
    if years.ndim != 1 or not len(years) or not ((years > 1) & (years < np.inf)).all():
        given = listed(np.ravel(np.array(periods, dtype=object))) or "nothing"
        raise InputError(f"A return period must be a number of years above 1, not {given}.")
    return years, -np.log1p(-1 / years)


def margins(record: Record, sites: Any, at: Mapping[str, Any] | None, blend: bool) -> xr.Dataset:
    places, year = resolve(record, sites, at)

    def compute(prediction: Prediction) -> Floats:
        values = prediction.gev.transpose(2, 0, 1).copy()
        gradient = prediction.jacobian.transpose(2, 0, 1, 3)
        stacked = gradient.reshape(3 * year.rows, *gradient.shape[2:])
        errors = prediction.uncertainty(stacked)[0].reshape(values.shape)
        values[0] *= record.model.sign
        values[1] = np.exp(values[1])
        errors[1] *= values[1]
        return np.array([values, np.where(np.isnan(values), np.nan, errors)])

    values = over_places(record, places, year, compute, blend)
    dims, coords = ["month", "site"], places.labels(record)
    if year.rows == 1:
        values, dims = values[:, :, 0], ["site"]
    else:
        coords["month"] = year.months
    content: dict[str, Any] = {
        name + suffix: (dims, values[kind, part], _units(record) if name != "shape" else {})
        for kind, suffix in enumerate(["", "_std_error"])
        for part, name in enumerate(PARTS)
    }
    content["outside_network"] = ("site", places.outside)
    return xr.Dataset(content, coords, _attributes(record, year))


def return_levels(
    record: Record, periods: Any, sites: Any, at: Mapping[str, Any] | None, blend: bool
) -> xr.Dataset:
    years, rate = yearly_rates(periods)
    places, year = resolve(record, sites, at)
    rate = rate / year.repeats
    # Where all the margins are shared, a level's error is mostly the shape's, and as skewed.
    own_margins = record.model.has_locals or record.facts.options.standardize
    skew = 0.0 if own_margins else shape_skew(record)

    def compute(prediction: Prediction) -> Floats:
        level = gev.annual_level(rate, prediction.gev)
        slopes = gev.level_gradient(level, prediction.gev)
        doubts = prediction.uncertainty(np.einsum("qrsp,rspc->qsc", slopes, prediction.jacobian))
        # A level's error grows with its height above the common values (those of a twelfth of its
        # period, or of 4.5 years at most), so the interval is made for the log of that height.
        common = np.maximum(12 * rate, 0.25 / year.repeats)
        height = level - gev.annual_level(common, prediction.gev)
        below, above = record.offsets(*doubts / height)
        above = above + skew * doubts[0] / height
        lower, upper = (level + height * np.expm1(np.minimum(end, 50)) for end in (below, above))
        return np.array([level, doubts[0], lower, upper])

    level, error, lower, upper = over_places(record, places, year, compute, blend)
    sign, quantile = record.model.sign, record.facts.quantile
    censored = level < sign * record.by_site.threshold[places.nearest]
    if places.new:  # no threshold was set there, but the model says where it would lie
        chance = np.exp(-rate / year.rows)[:, None]
        censored = np.broadcast_to(chance < (quantile or 0.0), level.shape).copy()
    if sign < 0:
        level, lower, upper = -level, -upper, -lower
    dims, units = ("period", "site"), _units(record)
    content = {
        "level": (dims, level, {"long_name": "return level"} | units),
        "std_error": (dims, error, {"long_name": "standard error of the level"} | units),
        "lower": (dims, lower, {"long_name": "lower end of the 95% interval"} | units),
        "upper": (dims, upper, {"long_name": "upper end of the 95% interval"} | units),
        "below_threshold": (dims, censored),
        "outside_network": ("site", places.outside),
    }
    whole = (years % 1 == 0).all() and years.max() < 1e15
    period = (
        "period",
        years.astype(np.int64) if whole else years,
        {"long_name": "return period in years"},
    )
    return xr.Dataset(
        content, {"period": period} | places.labels(record), _attributes(record, year)
    )


def _units(record: Record) -> dict[str, str]:
    return {"units": record.units} if record.units else {}


def _attributes(record: Record, year: Year) -> dict[str, str]:
    held = {"at": json.dumps(year.fixed, default=str)} if year.fixed else {}
    return held | {"errors": record.facts.errors}
