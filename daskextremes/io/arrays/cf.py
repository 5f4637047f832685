"""xarray objects that follow the CF conventions, or nearly: station series and grids."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.arrays import dimensions, stations
from daskextremes.io.arrays.placing import placing_of, with_plain_coordinates
from daskextremes.io.arrays.times import decoded_times, time_variable, without_empty_intervals
from daskextremes.io.arrays.values import decoded, text_attribute
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import covariate_name, named
from daskextremes.observations.contract import SAMPLING, sampling_as_attributes
from daskextremes.observations.grids import stack_grid


def standardized(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    """The chosen variable as ``value``, along a decoded ``time`` and one or two other dims."""
    if any(isinstance(index, pd.MultiIndex) for index in dataset.indexes.values()):
        stacked = [
            dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)
        ]
        dataset = dataset.reset_index(stacked)
    stated = dataset.attrs
    dataset = stations.incomplete_as_ragged(dataset).copy()
    dataset.attrs = {key: dataset.attrs[key] for key in SAMPLING if key in dataset.attrs}
    time = time_variable(dataset, name, options)
    dataset = without_empty_intervals(dataset, time, name, options)
    along = dataset.variables[time].dims if time in dataset.variables else (time,)
    time_dim = next(iter(along), None)
    if dataset.sizes.get(time_dim, 1):
        dataset = with_plain_coordinates(dataset, time_dim, name, options)
    variable = _chosen_variable(dataset, time, name, options)
    options.notes.value_names.add(variable)
    value = decoded(dataset.variables[variable], name, options)
    options.notes.decide(name, "Layout", f"the variable {variable}, over {listed(value.dims)}")
    alike = (k for k, v in dataset.data_vars.items() if v.dims == value.dims and k != variable)
    options.notes.leave(name, "variable", list(map(str, alike)))
    described = dataset[[variable]].rename_vars({variable: "value"})
    dataset.attrs = sampling_as_attributes(described).attrs
    times = decoded_times(dataset, time, name, options) if time in dataset.variables else None
    if not value.size:
        raise InputError(f"In {name}, {variable} is empty.")
    if (
        value.dims == (time_dim,)
        and times is not None
        and (owners := stations.ragged_owners(dataset))
    ):
        return stations.from_ragged(dataset, value, times, *owners, name, options)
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
    dataset = dimensions.with_members(dimensions.selected(dataset, name, options), stated, options)
    dataset = dimensions.without_other_dims(dataset, name, options)
    if len(set(dataset["value"].dims) - {"member"}) == 3:
        return dataset
    return stations.as_stations(dataset, name, options)


def _chosen_variable(dataset: xr.Dataset, time: Hashable, name: str, options: ReadOptions) -> str:
    helpers = {
        word
        for variable in dataset.variables.values()
        for key in ("bounds", "climatology", "ancillary_variables")
        for word in text_attribute(variable, key).split()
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
    placing = placing_of(dataset, name, options).values()
    likely = [key for key, v in candidates.items() if v.ndim == most and key not in placing]
    if len(likely) == 1:
        return likely[0]
    if not likely:
        raise InputError(f"{name} has no numeric variable along time.")
    raise InputError(f"{name} holds {listed(likely, 8)}; choose one with variable= (--variable).")


def grid_to_sites(grid: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    """A standardized grid, with a site for each cell that has coordinates."""
    placing = placing_of(grid, name, options)
    rows, columns = (str(dim) for dim in grid["value"].dims if dim not in ("time", "member"))
    limits.check_grid_size(name, grid.sizes[rows] * grid.sizes[columns])
    mapping = grid["value"].attrs.pop("grid_mapping", None)
    sites = stack_grid(grid, (rows, columns), placing, mapping if mapping in grid else None)
    placed = np.all([np.abs(sites[role].values) < 1e19 for role in list(placing)[:2]], axis=0)
    return sites if placed.all() else sites.isel(site=placed)
