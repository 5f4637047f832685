"""Ensembles: ``value(member, time, site)``, whose members are replicates of the same years."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Ints
from daskextremes.observations.periods import Periods

_CHUNK_BYTES = 2**24


def has_members(observations: xr.Dataset) -> bool:
    return "member" in observations.variables["value"].dims


def each_member(step: Callable[[xr.Dataset], xr.Dataset], observations: xr.Dataset) -> xr.Dataset:
    """Apply a step that knows only time and site to each member, if there are members."""
    if not has_members(observations):
        return step(observations)
    count = observations.sizes["member"]
    results = [step(observations.isel(member=number, drop=True)) for number in range(count)]
    varying = [name for name, v in observations.variables.items() if "member" in v.dims]
    return stacked(results, observations["member"].values, varying)


def stacked(
    members: Sequence[xr.Dataset], labels: np.ndarray, varying: Sequence[object]
) -> xr.Dataset:
    """Members with the same times and sites. Only the `varying` variables are stacked."""
    whole = members[0].assign_coords(member=np.array(labels, dtype=str))
    for name, variable in members[0].variables.items():
        if name in varying and all(name in member.variables for member in members):
            data = np.stack([member.variables[name].data for member in members])
            whole[name] = (("member", *variable.dims), data, variable.attrs)
    return whole


def end_to_end(data: Any) -> Any:
    """A NumPy or Dask array on (member, time, ...) as one long record, member after member."""
    return np.concatenate(list(data)) if data.ndim == 3 else data


def pooled(observations: xr.Dataset, periods: Periods) -> tuple[xr.Dataset, Periods]:
    """An ensemble as one record, in which each year comes once for every member.

    Times repeat, each with its own covariates, and `member` says whose they are.
    """
    if not has_members(observations):
        return observations, periods
    count, length = observations.sizes["member"], observations.sizes["time"]
    member, time = np.divmod(np.arange(count * length), length)
    order = np.lexsort((time, member, periods.year[time]))
    member, time = member[order], time[order]
    record = observations.drop_dims(["member", "time"])
    for name, variable in observations.variables.items():
        if "site" in variable.dims and {"member", "time"} & set(variable.dims):
            sizes = {dim: observations.sizes[dim] for dim in ("member", "time", "site")}
            data = _rows_of(variable.set_dims(sizes).data, member, time)
            record[name] = (("time", "site"), data, variable.attrs)
        elif variable.dims and set(variable.dims) <= {"member", "time"}:
            positions = tuple(member if dim == "member" else time for dim in variable.dims)
            record[name] = ("time", variable.values[positions], variable.attrs)
    month = None if periods.month is None else periods.month[time]
    return record, Periods(periods.per_year, periods.year[time], month, member)


def _rows_of(data: Any, member: Ints, time: Ints) -> Any:
    """(member, time, site) to (rows, site). Lazy chunks get whole records, as a fit needs them."""
    if isinstance(data, np.ndarray):
        return data[member, time]
    width = min(data.chunksize[2], max(1, _CHUNK_BYTES // (len(time) * data.dtype.itemsize)))
    data = data.rechunk((-1, -1, width))
    chunks, meta = ((len(time),), data.chunks[2]), np.empty((0, 0), data.dtype)
    return data.map_blocks(_rows_of, member, time, drop_axis=0, chunks=chunks, meta=meta)
