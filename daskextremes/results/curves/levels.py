"""Depths by duration and return period, and the design storms that they give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.estimation.durations.ordering import nodes_between, ordered
from daskextremes.observations.durations import as_duration, duration_label, in_hours
from daskextremes.results import levels
from daskextremes.results.arguments import At
from daskextremes.results.curves.record import CurveRecord
from daskextremes.results.margins.protocol import Prediction
from daskextremes.results.margins.shrunk import AtPlaces, ShrunkPrediction
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.results.targets import resolve

_PLACES = 500  # at a time, since each has margins at every node
_MOST_STEPS = 100_000


@dataclass(frozen=True)
class CurvePrediction:
    """The curves at some places. Rates are (questions,) or (questions, places)."""

    record: Record
    nodes: Floats
    prediction: Prediction  # at all the places for the first node, then for the second, and so on

    def levels(self, rate: Floats, hours: Floats) -> Floats:
        """(durations, questions, places)."""
        return self._ordered(self.prediction.extreme.level(self._at_nodes(rate)), hours)

    def with_intervals(self, rate: Floats, hours: Floats, predictive: bool = False) -> Floats:
        """(4, durations, questions, places), as in `levels.with_intervals`."""
        found = levels.with_intervals(
            self.record, self.prediction, self._at_nodes(rate), predictive
        )
        level, lower, upper = (self._ordered(found[k], hours) for k in (0, 2, 3))
        place = np.interp(np.log(hours), np.log(self.nodes), np.arange(len(self.nodes)))
        weights = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.nodes))), 0)
        error = np.tensordot(weights, self._by_node(found[1]), 1)
        return np.array([level, error, lower, upper])

    @cached_property
    def places(self) -> int:
        return self.prediction.extreme.parameters.shape[1] // len(self.nodes)

    def _at_nodes(self, rate: Floats) -> Floats:
        return rate if rate.ndim == 1 else np.tile(rate, len(self.nodes))

    def _by_node(self, values: Floats) -> Floats:
        return values.reshape(len(values), len(self.nodes), -1).swapaxes(0, 1)

    def _ordered(self, depths: Floats, hours: Floats) -> Floats:
        return ordered(self.nodes, self._by_node(depths), hours)


def predictions(curves: CurveRecord, places: Places, year: Year) -> Iterator[CurvePrediction]:
    """For consecutive runs of the places."""
    record, tied, series = curves.anchor, curves.tied, curves.tied.coefficients.series
    nodes = nodes_between(*tied.basis.hours[[0, -1]])
    for chunk in record.in_chunks(places, len(tied.basis.degree)):
        here = AtPlaces(record, tied.coefficients, chunk)
        coefficients, columns = here.posterior(series), here.columns(year)
        for first in range(0, len(chunk.names), _PLACES):
            margins = tied.along(coefficients.take(slice(first, first + _PLACES)), nodes)
            yield CurvePrediction(record, nodes, ShrunkPrediction(here, series, margins, columns))


def return_levels(
    curves: CurveRecord, periods: Any, sites: Any, at: At, durations: Any, predictive: bool = False
) -> xr.Dataset:
    record, (years, rate) = curves.anchor, levels.yearly_rates(periods)
    levels.check_predictive(predictive)
    durations = curves.within_range(durations)
    (places, year), hours = resolve(record, sites, at), in_hours(durations)
    parts = [
        each.with_intervals(rate, hours, predictive) for each in predictions(curves, places, year)
    ]
    found = np.concatenate(parts, axis=-1)
    result = levels.labelled(
        record, places, year, years, found, predictive, {"duration": durations}
    )
    return result.assign(intensity=_intensity(result["level"], xr.Variable("duration", hours)))


def _intensity(depth: xr.DataArray, hours: Any) -> xr.DataArray:
    units = {"units": f"{depth.attrs['units']}/h"} if "units" in depth.attrs else {}
    intensity = depth / hours
    intensity.attrs = {"long_name": "mean intensity, per hour"} | units
    return intensity


def design_storm(
    curves: CurveRecord, period: Any, duration: Any, step: Any, sites: Any, at: At
) -> xr.Dataset:
    years, rate = levels.yearly_rates(period)
    if len(years) > 1:
        raise InputError("A design storm has one return period.")
    duration, step = as_duration(duration, "duration"), as_duration(step, "step")
    curves.within_range([step, duration])
    if duration % step or duration // step > _MOST_STEPS:
        raise InputError(
            f"A storm of {duration_label(duration)} must be a whole number of steps of "
            f"{duration_label(step)}, and at most {_MOST_STEPS:,}."
        )
    ends = pd.timedelta_range(step, duration, freq=step).as_unit("ns")
    record, (places, year) = curves.anchor, resolve(curves.anchor, sites, at)
    totals = [each.levels(rate, in_hours(ends))[:, 0] for each in predictions(curves, places, year)]
    blocks = -np.sort(-np.diff(np.hstack(totals), axis=0, prepend=0), axis=0)
    # The largest block is in the middle; the others go after it and before it in turn.
    offset = np.arange(len(ends)) - (len(ends) - 1) // 2
    units = {"units": record.units} if record.units else {}
    depth = xr.DataArray(
        blocks[2 * np.abs(offset) - (offset > 0)],
        {"time": ("time", ends, {"long_name": "end of the step"})} | places.labels(record),
        ("time", "site"),
        attrs={"long_name": "depth in the step"} | units,
    )
    content = {"depth": depth, "intensity": _intensity(depth, in_hours([step])[0])}
    attrs = levels.attributes(record, year) | {"period": years[0]}
    return xr.Dataset(content | {"outside_network": ("site", places.outside)}, attrs=attrs)
