"""Ensembles: ``value(member, time, site)``, whose members are replicates of the same years."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr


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
