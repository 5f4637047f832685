"""CF's layouts of station series: orthogonal, incomplete and ragged."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.arrays.placing import placing_of
from daskextremes.io.arrays.times import is_dated
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import pivot
from daskextremes.io.tables.columns import covariate_name, simplified
from daskextremes.io.tables.sites import names_an_id
from daskextremes.observations.labels import as_text


def as_stations(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    placing = placing_of(dataset, name, options)
    dim = next((dim for dim in dataset["value"].dims if dim not in ("time", "member")), None)
    on_sites = {
        str(key): variable
        for key, variable in dataset.variables.items()
        if variable.dims == ((dim,) if dim else ()) and key not in placing.values()
    }
    ids = _id_variable(on_sites, dim, name, options)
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
    coords |= {key: variables.pop(key) for key in ("time", "member") if key in variables}
    if ids:
        coords["site"] = xr.Variable("site", _texts(np.atleast_1d(on_sites[ids].values)))
    renamed = {
        key if key == "value" else covariate_name(str(key)): v for key, v in variables.items()
    }
    renamed["value"].attrs.pop("grid_mapping", None)
    stations = xr.Dataset(renamed, coords, dataset.attrs)
    return stations.set_coords([key for key in dataset.coords if key in stations.data_vars])


def _id_variable(
    on_sites: dict[str, xr.Variable], dim: Hashable, name: str, options: ReadOptions
) -> str | None:
    """The variable with the stations' ids. Their names serve only if there is nothing better."""
    marked = [key for key, v in on_sites.items() if v.attrs.get("cf_role") == "timeseries_id"]
    declared = {"site": marked[0]} if marked and "site" not in on_sites else {}
    usual = options.roles(on_sites, name, **declared).get("site")
    if usual and (declared or "site" in options.columns or not simplified(usual).endswith("name")):
        return usual
    for key in [*filter(str(dim).__eq__, on_sites), *filter(names_an_id, on_sites)]:
        labels = pd.Index(np.atleast_1d(on_sites[key].values))
        counts = any(labels.equals(pd.RangeIndex(n, n + len(labels))) for n in (0, 1))
        if labels.is_unique and labels.dtype.kind != "f" and not (counts and usual) and dim:
            return key
    return usual or (str(dim) if dim in on_sites else None)


def _texts(labels: Iterable[object]) -> np.ndarray:
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "U":
        return np.strings.strip(labels)
    return np.array([as_text(label).strip() for label in labels], dtype=str)


def ragged_owners(dataset: xr.Dataset) -> tuple[Hashable, np.ndarray] | None:
    """In CF's ragged layouts, the stations' dimension and the station of each value."""
    for variable in dataset.variables.values():
        if "instance_dimension" in variable.attrs:
            return variable.attrs["instance_dimension"], variable.values.astype(np.int64)
        if "sample_dimension" in variable.attrs:
            return variable.dims[0], np.arange(variable.size).repeat(variable.values.astype(int))
    return None


def from_ragged(
    dataset: xr.Dataset,
    value: xr.Variable,
    times: np.ndarray,
    dim: Hashable,
    owners: np.ndarray,
    name: str,
    options: ReadOptions,
) -> xr.Dataset:
    if len(owners) != value.size:
        raise InputError(f"The stations of {name} do not account for all of its values.")
    table = pivot(value.values, times, owners, name, lambda row: f"{name}, value {row + 1}")
    stations = dataset.drop_dims(value.dims).isel({dim: table["site"].values.astype(int)})
    counts = [key for key, v in stations.variables.items() if "sample_dimension" in v.attrs]
    stations = stations.drop_vars(counts).assign_coords(time=table["time"].values)
    stations["value"] = (("time", dim), table["value"].values, value.attrs)
    return as_stations(stations, name, options)


def incomplete_as_ragged(dataset: xr.Dataset) -> xr.Dataset:
    """Where each station has times of its own, ``time(station, obs)``, lay them end to end."""
    dated = {key: v for key, v in dataset.variables.items() if v.dtype.kind != "O" and is_dated(v)}
    if len(dated) != 1 or (times := next(iter(dated.values()))).ndim != 2:
        return dataset
    described = [dim for v in dataset.variables.values() if v.ndim == 1 for dim in v.dims]
    station = max(times.dims, key=described.count)
    dims = (station, *(dim for dim in times.dims if dim != station))
    values = times.transpose(*dims).values
    written = ~pd.isna(values) if values.dtype.kind == "M" else np.abs(values) < 1e30
    ragged = dataset.drop_dims([dims[1]])
    for key, variable in dataset.variables.items():
        if set(variable.dims) == set(dims):
            data = variable.transpose(*dims).values[written]
            ragged[key] = xr.Variable("obs", data, variable.attrs, variable.encoding)
    return ragged.assign(row_size=(station, written.sum(axis=1), {"sample_dimension": "obs"}))
