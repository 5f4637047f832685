"""The time axis of a CF Dataset."""

import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.arrays.values import text_attribute
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import find_roles, named
from daskextremes.observations.dates import as_dates, parse_times
from daskextremes.observations.labels import as_text

_WRF_TIME = re.compile(r"\d{4}-\d\d-\d\d_\d\d:\d\d:\d\d")


def time_variable(dataset: xr.Dataset, name: str, options: ReadOptions) -> Hashable:
    """The name of the time variable, or of a time dimension that has none."""
    axes = {str(key): v for key, v in dataset.variables.items() if v.ndim <= 1}
    names = dict.fromkeys([*map(str, dataset.dims), *(key for key, v in axes.items() if v.ndim)])
    if "time" in options.columns and named(options.columns["time"], names):
        return options.roles(names, name)["time"]
    if "Times" in axes and axes["Times"].size and _is_wrf_time(axes["Times"]):
        return "Times"
    if "time" in dataset.dims and ("time" in axes or not any(map(is_dated, axes.values()))):
        return "time"
    dated = sorted((key for key, v in axes.items() if is_dated(v)), key=lambda key: -axes[key].size)
    roles = find_roles(names, {}, name)
    usual = [roles[role] for role in ("time", "year", "month", "day") if role in roles]
    scalar = ["time"] if "time" in axes else []
    for candidate in (*(key for key in dated if axes[key].ndim), *usual, *scalar, *dated):
        return candidate
    raise InputError(
        f"{name} has no time among its dimensions {listed(dataset.dims)}; "
        "name it with columns= (--column time=NAME)."
    )


def is_dated(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size and variable.chunks is None:
        return hasattr(variable.values.flat[0], "calendar")
    marked = text_attribute(variable, "axis") == "T" or " since " in text_attribute(
        variable, "units"
    )
    return variable.dtype.kind == "M" or marked


def _is_wrf_time(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "SUO" and bool(
        _WRF_TIME.fullmatch(as_text(variable.values.flat[0]))
    )


def without_empty_intervals(
    dataset: xr.Dataset, time: Hashable, name: str, options: ReadOptions
) -> xr.Dataset:
    """Some models start a file of means with the initial state, over an interval of no length."""
    bounds = _bounds(dataset, time)
    if bounds is None or not (empty := bounds[:, 0] == bounds[:, 1]).any() or empty.mean() >= 0.5:
        return dataset
    options.notes.add(name, "times whose bounds span nothing are left out ({count}).", empty.sum())
    return dataset.isel({dataset.variables[time].dims[0]: ~empty})


def _bounds(dataset: xr.Dataset, time: Hashable) -> np.ndarray | None:
    """Each time's interval, if the file gives one in the times' own units."""
    variable = dataset.variables.get(time)
    bounds = None if variable is None else dataset.variables.get(text_attribute(variable, "bounds"))
    if variable is None or bounds is None or bounds.shape != (*variable.shape, 2):
        return None
    kinds = {variable.dtype.kind, bounds.dtype.kind}
    units = variable.attrs.get("units")
    comparable = (len(kinds) == 1 or kinds <= set("iuf")) and bounds.attrs.get(
        "units", units
    ) == units
    return bounds.values.reshape(-1, 2) if comparable else None


def decoded_times(
    dataset: xr.Dataset, time: Hashable, name: str, options: ReadOptions
) -> np.ndarray:
    variable = dataset.variables[time]
    values = np.atleast_1d(variable.values)
    if (bounds := _bounds(dataset, time)) is not None:
        # A day's total that is stamped with the midnight at its end belongs to the day before.
        lower, upper = bounds.T
        if (abs(values - upper) <= abs(upper - lower) / 100).all():
            values = lower
    if len(values) and _is_wrf_time(variable):
        values = np.array([as_text(text).replace("_", " ") for text in values.tolist()])
    units = str(variable.attrs.get("units", ""))
    if values.dtype.kind in "iuf" and " since " in units:
        return _decode_times(values, units, variable.attrs.get("calendar", "standard"), name)
    if values.dtype.kind == "m" or re.fullmatch("days?|hours?|seconds?", units):
        raise InputError(f"The times of {name} are durations with no starting date.")
    if values.dtype.kind == "M" or not len(values):
        return values
    if units.startswith("day as %Y%m%d"):
        values = values.astype(np.int64)
    return parse_times(pd.Series(values, name=f"{time} in {name}"), options.date_format)


def _decode_times(values: np.ndarray, units: str, calendar: str, name: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(f"The times of {name} have a missing value.")
    # Months and years are not of one length, so the decoders refuse them.
    if counted := re.match(r"(month|year)s? since (\d+)-?(\d*)", units):
        steps = np.floor(values + 0.01).astype(np.int64)
        if counted[1] == "year" and len(np.unique(steps)) == len(steps):
            return int(counted[2]) + steps
        months = steps if counted[1] == "month" else np.floor(12 * values + 0.1).astype(np.int64)
        first = 12 * (int(counted[2]) - 1970) + int(counted[3] or 1) - 1
        return as_dates((first + months).astype("M8[M]"))
    coded = xr.Dataset({"coded": ("time", values, {"units": units, "calendar": calendar})})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it has fallen back on cftime
            return xr.decode_cf(coded)["coded"].values
    except (ValueError, OverflowError):
        raise InputError(
            f"Cannot read the times of {name}, in '{units}' on the calendar {calendar}."
        ) from None
