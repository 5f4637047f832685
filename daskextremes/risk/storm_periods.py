"""The return period of a storm at each of its durations."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError, listed
from daskextremes.io.depths import require_depths
from daskextremes.observations.durations import as_duration, duration_label, in_hours
from daskextremes.results.arguments import At, Sites
from daskextremes.results.curves.levels import CurvePrediction, predictions
from daskextremes.results.curves.record import CurveRecord
from daskextremes.risk import event_values, periods

_HALVINGS = 24


def by_duration(curves: CurveRecord, values: Any) -> dict[pd.Timedelta, Any]:
    """For each duration, an event as `Fit.return_period` takes it."""
    if isinstance(values, pd.DataFrame | str | os.PathLike):
        from daskextremes.io.site_values import read_storm

        values = read_storm(values, curves.anchor.units)
    if isinstance(values, xr.Dataset) and "value" in values:
        values = values["value"]
    pairs: list[tuple[Any, Any]] = []
    if isinstance(values, xr.DataArray) and "duration" in values.coords:
        require_depths(str(values.name or "values"), values.attrs.get("units"), curves.anchor.units)
        values = values if "duration" in values.dims else values.expand_dims("duration")
        labels = values["duration"].values
        pairs = [(label, values.isel(duration=k, drop=True)) for k, label in enumerate(labels)]
    elif isinstance(values, Mapping | pd.Series):
        pairs = list(values.items())
    elif isinstance(values, list | tuple | np.ndarray) and np.ndim(values):
        pairs = list(zip(curves.durations, values, strict=False))
        pairs *= len(values) == len(curves.durations)
    if not pairs:
        raise InputError(
            "values must give a depth for each duration, as in {'1h': 32, '24h': 80}; or one for "
            f"each of {listed(map(duration_label, curves.durations), 20)}, in order."
        )
    found = {as_duration(label, "Each key of values"): each for label, each in pairs}
    if len(found) < len(pairs):
        raise InputError("values gives one duration twice.")
    return {duration: found[duration] for duration in curves.within_range(list(found))}


def return_period(
    curves: CurveRecord, depths: dict[pd.Timedelta, Any], sites: Sites, at: At
) -> xr.Dataset:
    record, results = curves.anchor, {}
    for duration, values in depths.items():
        if not isinstance(values, Mapping) and pd.isna(np.asarray(values)).all():
            continue  # the storm was not measured over this duration
        event = event_values.event_of(record, values, None, sites, at)
        signed, parts, start = event.signed(record), [], 0
        for prediction in predictions(curves, event.places, event.year):
            own = signed[:, start : (start := start + prediction.places)]
            parts.append(_rates(prediction, in_hours([duration]), own))
        results[duration] = periods.labelled(record, event, np.concatenate(parts, axis=-1))
    if not results:
        raise InputError("values must hold at least one number.")
    names = pd.Index(np.concatenate([each["site"].values for each in results.values()])).unique()
    places = xr.concat([each[["outside_network"]] for each in results.values()], "site")
    tables = [
        each.drop_vars(set(places.variables) - {"site"}).reindex(site=names, fill_value=_UNKNOWN)
        for each in results.values()
    ]
    durations = pd.TimedeltaIndex(list(results), name="duration").as_unit("ns")
    found = xr.concat(tables, durations, combine_attrs="drop_conflicts")
    return found.assign(outside_network=places.drop_duplicates("site")["outside_network"])


_UNKNOWN = {"beyond_tail": False, "below_threshold": False}


def _rates(prediction: CurvePrediction, hours: Floats, depths: Floats) -> Floats:
    """As `periods.with_limits` gives them."""

    def excess(log_rate: Floats) -> Floats:
        return prediction.levels(np.exp(log_rate), hours)[0] - depths

    rarest, commonest = np.log(periods.RAREST), np.log(periods.COMMONEST)
    log_rate = periods.crossing(excess, np.full(depths.shape, rarest), commonest, _HALVINGS)
    rate = np.where(np.isnan(depths), np.nan, np.where(log_rate > rarest, np.exp(log_rate), 0))
    limits = partial(prediction.with_intervals, hours=hours)
    return periods.with_limits(prediction.record, rate, lambda each: limits(each)[2:, 0], depths)
