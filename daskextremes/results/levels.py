"""Margins and return levels as labelled Datasets, in the data's units."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Flags, Floats
from daskextremes.errors import InputError, listed
from daskextremes.model.options import PARTS
from daskextremes.results import gev, intervals
from daskextremes.results.parameters import shape_skew
from daskextremes.results.prediction import AnyPrediction, over_places
from daskextremes.results.predictive import predictive_level
from daskextremes.results.record import Record
from daskextremes.results.shrunk_prediction import ShrunkPrediction
from daskextremes.results.targets import Places, Year, resolve

logger = logging.getLogger("daskextremes")
_SURFACE_ALONE = (
    "At new sites these intervals are for the formulas' surface. They do not include how a site "
    "departs from it, so they are too narrow for a real site; those of shrunken margins include it."
)
_GEV = {
    1.0: {
        "distribution": "P(maximum < y) = exp(-(1 + shape (y - location) / scale) ^ (-1 / shape))"
    },
    -1.0: {
        "distribution": "P(minimum > y) = exp(-(1 + shape (location - y) / scale) ^ (-1 / shape))",
        "extreme": "minima",
    },
}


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

    def compute(prediction: AnyPrediction) -> Floats:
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
    return xr.Dataset(content, coords, _attributes(record, year) | _GEV[record.model.sign])


def return_levels(
    record: Record,
    periods: Any,
    sites: Any,
    at: Mapping[str, Any] | None,
    blend: bool,
    predictive: bool = False,
) -> xr.Dataset:
    years, rate = yearly_rates(periods)
    if not isinstance(predictive, bool | np.bool_):
        raise InputError(f"predictive must be True or False, not {predictive!r}.")
    places, year = resolve(record, sites, at)
    rate = rate / year.repeats

    def compute(prediction: AnyPrediction) -> Floats:
        level, gradient = level_and_gradient(prediction, rate)
        lower, upper = level_limits(record, prediction, rate, year.repeats, level, gradient)
        error = prediction.uncertainty(gradient)[0]
        if predictive:
            level = predictive_level(prediction, gradient, rate, year.repeats)
        return np.array([level, error, lower, upper])

    level, error, lower, upper = over_places(record, places, year, compute, blend)
    censored = below_threshold(record, places, year, level, rate[:, None])
    if record.model.sign < 0:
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
    attributes = _attributes(record, year) | ({"levels": "predictive"} if predictive else {})
    if places.new and record.shrunk is None:
        attributes["intervals"] = _SURFACE_ALONE
        logger.warning(_SURFACE_ALONE)
    return xr.Dataset(content, {"period": period} | places.labels(record), attributes)


def level_and_gradient(prediction: AnyPrediction, rate: Floats) -> tuple[Floats, Floats]:
    """The (rates, places) levels, and their derivatives in the prediction's coefficients."""
    level = gev.annual_level(rate, prediction.gev)
    slopes = gev.level_gradient(level, prediction.gev)
    return level, np.einsum("qrsp,rspc->qsc", slopes, prediction.jacobian)


def level_limits(
    record: Record,
    prediction: AnyPrediction,
    rate: Floats,
    repeats: int,
    level: Floats,
    gradient: Floats,
) -> Floats:
    """(2, rates, places): the ends of the levels' 95% intervals."""
    if isinstance(prediction, ShrunkPrediction):
        return _shrunk_limits(prediction, gradient, rate)
    common = gev.annual_level(intervals.common_rate(rate, repeats), prediction.gev)
    return _joint_limits(record, level, level - common, prediction.uncertainty(gradient))


def below_threshold(
    record: Record, places: Places, year: Year, level: Floats, rate: Floats
) -> Flags:
    """Whether each level, with its `gev.annual_rate`, lies where the model was not fitted."""
    if not record.margins_are_censored:
        return np.zeros(level.shape, dtype=bool)
    if places.new:  # no threshold was set there, but the model says where it would lie
        chance = np.exp(-rate / year.rows)
        return np.broadcast_to(chance < (record.facts.quantile or 0.0), level.shape).copy()
    return level < record.model.sign * record.by_site.threshold[places.nearest]


def _shrunk_limits(prediction: ShrunkPrediction, gradient: Floats, rate: Floats) -> Floats:
    """The levels at the posterior's own limits, which are as lopsided as they should be."""
    steps = prediction.interval_steps(gradient)
    # With the mean held, a level falls again as the shape nears 1; so look along the way too.
    ends = prediction.moved(np.concatenate([steps, steps / 2, 0 * steps[:1]]))
    levels = [[gev.annual_level(rate[[k]], end[k])[0] for k in range(len(rate))] for end in ends]
    return np.array([np.min(levels, axis=0), np.max(levels, axis=0)])


def _joint_limits(record: Record, level: Floats, height: Floats, doubts: Floats) -> Floats:
    """A level's error grows with its `height` above the common values (those of a twelfth of its
    period, or of 4.5 years at most), so the interval is made for the log of that height.
    """
    below, above = record.offsets(*doubts / height)
    # Where all the margins are shared, a level's error is mostly the shape's, and as skewed.
    if not (record.model.has_locals or record.facts.options.standardize):
        above = above + shape_skew(record) * doubts[0] / height
    return level + height * np.expm1(np.minimum([below, above], 50))


def _units(record: Record) -> dict[str, str]:
    return {"units": record.units} if record.units else {}


def _attributes(record: Record, year: Year) -> dict[str, str]:
    held = {"at": json.dumps(year.fixed, default=str)} if year.fixed else {}
    return held | {"errors": record.facts.errors}
