"""xarray objects that follow the CF conventions, or nearly: station series and grids."""

import re
import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.fills import without_codes
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import COORDINATES, covariate_name, find_roles, named
from daskextremes.io.tables.layouts import pivot
from daskextremes.observations.contract import SAMPLING, sampling_as_attributes
from daskextremes.observations.dates import as_dates, parse_times
from daskextremes.observations.grids import stack_grid
from daskextremes.observations.labels import as_text

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_NEVER_WRITTEN = 9.969209968386869e36  # what NetCDF puts in a float that has no fill value


def standardized(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    """The chosen variable as ``value``, along a decoded ``time`` and one or two other dims."""
    if any(isinstance(index, pd.MultiIndex) for index in dataset.indexes.values()):
        stacked = [
            dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)
        ]
        dataset = dataset.reset_index(stacked)
    dataset = dataset.copy()
    dataset.attrs = {key: dataset.attrs[key] for key in SAMPLING if key in dataset.attrs}
    time = _time_variable(dataset, name, options)
    variable = _chosen_variable(dataset, time, name, options)
    value = _decoded(dataset.variables[variable])
    described = dataset[[variable]].rename_vars({variable: "value"})
    dataset.attrs = sampling_as_attributes(described).attrs
    if time in dataset.variables:
        times = _times(dataset, time, name, options)
        time_dim = next(iter(dataset.variables[time].dims), None)
    else:
        times, time_dim = None, time
    if not value.size:
        raise InputError(f"In {name}, {variable} is empty.")
    if value.dims == (time_dim,) and times is not None and (owners := _ragged_owners(dataset)):
        return _from_ragged(dataset, value, times, *owners, name=name)
    if time_dim not in value.dims and (times is None or len(times) != 1):
        raise InputError(f"In {name}, {variable} does not vary along {time}.")
    if "value" in dataset and variable != "value":
        dataset = dataset.rename_vars(value=covariate_name("value"))
    dataset = dataset.drop_vars([variable, time], errors="ignore").assign(value=value)
    if time_dim not in value.dims:  # a file of one time
        dataset["value"] = value.set_dims(("time", *value.dims))
    elif time_dim != "time":
        dataset = dataset.drop_vars(["time", time_dim], errors="ignore")
        dataset = dataset.rename_dims({time_dim: "time"})
    if times is not None:
        dataset = dataset.assign_coords(time=times)
    dataset = _without_other_dims(dataset, name, options)
    if dataset["value"].ndim == 3:
        return dataset
    return _as_stations(dataset, name, options)


def _text_attribute(variable: xr.Variable, key: str) -> str:
    return str(variable.attrs.get(key, variable.encoding.get(key, "")))


def _time_variable(dataset: xr.Dataset, name: str, options: ReadOptions) -> Hashable:
    """The name of the time variable, or of a time dimension that has none."""
    axes = {str(key): v for key, v in dataset.variables.items() if v.ndim <= 1}
    names = dict.fromkeys([*map(str, dataset.dims), *(key for key, v in axes.items() if v.ndim)])
    if "time" in options.columns and named(options.columns["time"], names):
        return options.roles(names, name)["time"]
    if "time" in dataset.dims and ("time" in axes or not any(map(_is_date, axes.values()))):
        return "time"
    dated = sorted((key for key, v in axes.items() if _is_date(v)), key=lambda key: -axes[key].size)
    roles = find_roles(names, {}, name)
    usual = [roles[role] for role in ("time", "year", "month", "day") if role in roles]
    scalar = ["time"] if "time" in axes else []
    for candidate in (*(key for key in dated if axes[key].ndim), *usual, *scalar, *dated):
        return candidate
    raise InputError(
        f"{name} has no time among its dimensions {listed(dataset.dims)}; "
        "name it with columns= (--column time=NAME)."
    )


def _is_date(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size and variable.chunks is None:
        return hasattr(variable.values.flat[0], "calendar")
    marked = _text_attribute(variable, "axis") == "T" or " since " in _text_attribute(
        variable, "units"
    )
    return variable.dtype.kind == "M" or marked


def _chosen_variable(dataset: xr.Dataset, time: Hashable, name: str, options: ReadOptions) -> str:
    helpers = {
        word
        for variable in dataset.variables.values()
        for key in ("bounds", "climatology", "ancillary_variables")
        for word in _text_attribute(variable, key).split()
    }
    along = dataset.variables[time].dims if time in dataset.variables else (time,)
    numeric = {
        str(key): variable
        for key, variable in dataset.data_vars.variables.items()
        if variable.dtype.kind in "iuf" and variable.ndim and key != time
        if not re.search("(bnds|bounds)$", str(key)) and "instance_dimension" not in variable.attrs
    }
    if options.variable:
        if chosen := named(options.variable, numeric):
            return chosen
        if "value" not in numeric or "site" not in dataset.dims:
            raise InputError(
                f"{name} has no variable {options.variable}, only {listed(numeric, 8)}."
            )
        raise InputError(f"{name} has no variable {options.variable}; leave out variable=.")
    if "value" in numeric:
        return "value"
    candidates = {key: v for key, v in numeric.items() if key not in helpers}
    candidates = {
        key: v for key, v in candidates.items() if set(along) <= set(v.dims)
    } or candidates
    most = max((variable.ndim for variable in candidates.values()), default=0)
    placing = _placing(dataset, name, options).values()
    found = [key for key, v in candidates.items() if v.ndim == most and key not in placing]
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{name} has no numeric variable along time.")
    raise InputError(f"{name} holds {listed(found, 8)}; choose one with variable= (--variable).")


def _decoded(variable: xr.Variable) -> xr.Variable:
    """Floats with NaN for everything that CF calls missing, some of which xarray leaves."""
    packing = ("scale_factor", "add_offset", "_FillValue", "missing_value")
    if any(key in variable.attrs for key in packing):
        variable = xr.decode_cf(xr.Dataset({"v": variable}), decode_times=False).variables["v"]
    attrs, encoding = variable.attrs, variable.encoding
    data = variable.data
    if data.dtype not in (np.float32, np.float64):
        data = data.astype(float)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    if "source" in encoding and np.isnan(encoding.get("_FillValue", np.nan)) and stored.kind == "f":
        data = without_codes(data, [_NEVER_WRITTEN])
    bounds = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for bound, side in zip(np.ravel(np.array(bounds, dtype=object)), (-1, 1), strict=False):
        if isinstance(bound, int | float | np.number):
            # Limits are in the stored units, unless their type shows that they cannot be.
            if stored.kind == "f" or isinstance(bound, int | np.integer):
                scale = encoding.get("scale_factor", 1)
                margin = 0.5 * side * (stored.kind != "f")
                bound = (float(bound) + margin) * scale + encoding.get("add_offset", 0)
                side = side if scale > 0 else -side
            data = np.where(
                side * data > side * data.dtype.type(bound), data.dtype.type("nan"), data
            )
    kept = {key: attrs[key] for key in ("units", "long_name", "standard_name") if key in attrs}
    if mapping := _text_attribute(variable, "grid_mapping"):
        kept["grid_mapping"] = mapping.split(":")[0]
    return xr.Variable(variable.dims, data, kept)


def _times(dataset: xr.Dataset, time: Hashable, name: str, options: ReadOptions) -> np.ndarray:
    variable = dataset.variables[time]
    values = np.atleast_1d(variable.values)
    bounds = dataset.variables.get(_text_attribute(variable, "bounds"))
    if (
        bounds is not None
        and bounds.shape == (len(values), 2)
        and bounds.dtype.kind == values.dtype.kind
    ):
        # A day's total that is stamped with the midnight at its end belongs to the day before.
        lower, upper = bounds.values.T
        if (values == upper).all():
            values = lower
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


def _placing(dataset: xr.Dataset, name: str, options: ReadOptions) -> dict[str, Hashable]:
    """Which variables give lon and lat, or x and y."""
    fixed = {
        str(key): variable
        for key, variable in dataset.variables.items()
        if variable.ndim <= 2 and "time" not in variable.dims and variable.dtype.kind in "iuf"
    }
    declared = {}
    for key, variable in fixed.items():
        direction = re.fullmatch(
            r"degrees?_?(e|n)(ast|orth)?", _text_attribute(variable, "units").lower()
        )
        role = _STANDARD_NAMES.get(_text_attribute(variable, "standard_name"))
        if direction and not re.search("bnds|bounds|^rl(on|at)$", key):
            role = role or {"e": "lon", "n": "lat"}[direction[1]]
        if role and key not in options.columns.values() and (role not in declared or key == role):
            declared[role] = key
    if "x" in options.columns:
        declared = {}
    roles = options.roles(fixed, name, **declared)
    return {role: roles[role] for role in COORDINATES if role in roles}


def _without_other_dims(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    value = dataset["value"].variable
    own = [key for key, v in dataset.variables.items() if not set(v.dims) <= set(value.dims)]
    dataset = dataset.drop_vars([key for key in own if not str(key).startswith("frame_")])
    placing = _placing(dataset, name, options)
    pair = [placing[role] for role in list(placing)[:2]]
    spatial = {dim for key in pair for dim in dataset.variables[key].dims}
    others = [dim for dim in value.dims if dim != "time" and dim not in spatial]
    if not placing and others:  # stations whose coordinates are in a site table
        others.remove(max(others, key=value.sizes.__getitem__))
    if long := [dim for dim in others if value.sizes[dim] > 1]:
        if not placing:
            raise InputError(
                f"{name} has no coordinates for its dimensions {listed(value.dims)}; "
                "name them with columns= (--column lon=NAME --column lat=NAME)."
            )
        raise InputError(
            f"{name} has the further dimension {long[0]}; select one {long[0]} with xarray "
            "and pass the result."
        )
    return dataset.squeeze(others, drop=True)


def _as_stations(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    placing = _placing(dataset, name, options)
    dim = next((dim for dim in dataset["value"].dims if dim != "time"), None)
    on_sites = {
        str(key): variable
        for key, variable in dataset.variables.items()
        if variable.dims == ((dim,) if dim else ()) and key not in placing.values()
    }
    marked = [key for key, v in on_sites.items() if v.attrs.get("cf_role") == "timeseries_id"]
    chosen = {"site": marked[0]} if marked and "site" not in on_sites else {}
    ids = options.roles(on_sites, name, **chosen).get("site")
    ids = ids or (str(dim) if dim in on_sites else None)
    variables: dict[Hashable, xr.Variable] = {}
    for key, variable in dataset.variables.items():
        if dim is None and (key in (*on_sites, "value")):
            variable = variable.set_dims((*variable.dims, "site"))
        if (key not in (ids, dim) and variable.ndim) or str(key).startswith("frame_"):
            dims = ["site" if each == dim else each for each in variable.dims]
            data = variable.values if "time" not in dims else variable.data
            if data.dtype.kind in "SO" and dims == ["site"]:
                data = _texts(data)
            variables[key] = xr.Variable(dims, data, variable.attrs)
    coords = {}
    for role, key in placing.items():  # along one row of a grid, the latitude is a scalar
        variable = dataset.variables[key]
        spread = np.broadcast_to(variable.values, dataset.sizes[dim] if dim else 1)
        coords[role] = xr.Variable("site", spread.copy(), variable.attrs)
        variables.pop(key, None)
    if "time" in variables:
        coords["time"] = variables.pop("time")
    if ids:
        coords["site"] = xr.Variable("site", _texts(np.atleast_1d(on_sites[ids].values)))
    renamed = {
        key if key == "value" else covariate_name(str(key)): v for key, v in variables.items()
    }
    renamed["value"].attrs.pop("grid_mapping", None)
    stations = xr.Dataset(renamed, coords, dataset.attrs)
    return stations.set_coords([key for key in dataset.coords if key in stations.data_vars])


def _texts(labels: Iterable[object]) -> np.ndarray:
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "U":
        return np.strings.strip(labels)
    return np.array([as_text(label).strip() for label in labels], dtype=str)


def _ragged_owners(dataset: xr.Dataset) -> tuple[Hashable, np.ndarray] | None:
    """In CF's ragged layouts, the stations' dimension and the station of each value."""
    for variable in dataset.variables.values():
        if "instance_dimension" in variable.attrs:
            return variable.attrs["instance_dimension"], variable.values.astype(np.int64)
        if "sample_dimension" in variable.attrs:
            return variable.dims[0], np.arange(variable.size).repeat(variable.values.astype(int))
    return None


def _from_ragged(
    dataset: xr.Dataset,
    value: xr.Variable,
    times: np.ndarray,
    dim: Hashable,
    owners: np.ndarray,
    name: str,
) -> xr.Dataset:
    if len(owners) != value.size:
        raise InputError(f"The stations of {name} do not account for all of its values.")
    table = pivot(value.values, times, owners, name, lambda row: f"{name}, value {row + 1}")[0]
    stations = dataset.drop_dims(value.dims).isel({dim: table["site"].values.astype(int)})
    counts = [key for key, v in stations.variables.items() if "sample_dimension" in v.attrs]
    stations = stations.drop_vars(counts).assign_coords(time=table["time"].values)
    stations["value"] = (("time", dim), table["value"].values, value.attrs)
    return _as_stations(stations, name, ReadOptions())


def grid_to_sites(grid: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    """A standardized grid, with a site for each cell that has coordinates."""
    placing = _placing(grid, name, options)
    rows, columns = (str(dim) for dim in grid["value"].dims if dim != "time")
    limits.check_grid_size(name, grid.sizes[rows] * grid.sizes[columns])
    mapping = grid["value"].attrs.pop("grid_mapping", None)
    sites = stack_grid(grid, (rows, columns), placing, mapping if mapping in grid else None)
    placed = np.all([np.abs(sites[role].values) < 1e19 for role in list(placing)[:2]], axis=0)
    return sites if placed.all() else sites.isel(site=placed)
