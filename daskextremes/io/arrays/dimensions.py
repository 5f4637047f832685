"""Dimensions beside time and space: selected, merged, or kept as an ensemble's members."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.arrays.placing import placing_of
from daskextremes.io.arrays.values import count_of, is_cheap
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.selection import is_several, matching
from daskextremes.io.tables.columns import named, role_of
from daskextremes.observations.labels import as_text


def selected(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    """Apply `select` to every dimension but time, by its labels or else by position."""
    dims = [dim for dim in dataset["value"].dims if dim != "time"]
    axes = {str(dim): (dim, np.arange(dataset.sizes[dim])) for dim in dims}
    for key, variable in dataset.variables.items():
        if len(variable.dims) == 1 and variable.dims[0] in dims:
            axes[str(key)] = variable.dims[0], variable.values
    chosen: dict[Hashable, Any] = {}
    for key, wanted in options.selections(axes).items():
        dim, labels = axes[key]
        chosen[dim] = chosen.get(dim, True) & matching(labels, wanted)
        if not chosen[dim].any():
            raise NoValuesError(
                f"{name} has no {key} {wanted}, as select= (--select) asks; "
                f"it has {listed(map(as_text, labels.tolist()), 12)}."
            )
        if is_several(wanted) and not isinstance(wanted, slice):
            for label in (each for each in wanted if not matching(labels, each).any()):
                options.notes.add(name, f"there is no {key} {label}, which select= asks for.")
    return dataset.isel(chosen)


def with_members(dataset: xr.Dataset, attrs: dict[Any, Any], options: ReadOptions) -> xr.Dataset:
    """Call the members' dimension `member`. A file of one run may give it in its `attrs`."""
    value = dataset["value"].variable
    names = dict.fromkeys(map(str, [*value.dims, *dataset.variables, *attrs]))
    if not options.members or not (key := named(options.members, names)):
        return dataset
    labels = dataset.variables.get(key)
    dim = key if key in value.dims else next(iter(labels.dims if labels is not None else ()), None)
    if dim == "time" or (labels is not None and labels.ndim > 1):
        raise InputError(f"members= (--members) cannot be {key}, which varies with time or place.")
    if dim is None:
        texts = [as_text(attrs[key] if labels is None else labels.values.item())]
        dataset = dataset.drop_vars(key, errors="ignore")
        dataset["value"] = (("member", *value.dims), value.data[None], value.attrs)
    else:
        numbers = np.arange(1, dataset.sizes[dim] + 1) if labels is None else labels.values
        texts = [as_text(label) for label in numbers.tolist()]
        dataset = dataset.drop_vars([key, dim], errors="ignore")
        dataset = dataset if dim == "member" else dataset.rename_dims({dim: "member"})
    return dataset.assign_coords(member=np.array(texts, dtype=str))


def without_other_dims(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    value = dataset["value"].variable
    own = [key for key, v in dataset.variables.items() if not set(v.dims) <= set(value.dims)]
    dataset = dataset.drop_vars([key for key in own if not str(key).startswith("frame_")])
    placing = placing_of(dataset, name, options)
    pair = [placing[role] for role in list(placing)[:2]]
    spatial = {dim for key in pair for dim in dataset.variables[key].dims}
    own_dims = ("time", "member") if options.members else ("time",)
    others = [dim for dim in value.dims if dim not in (*own_dims, *spatial)]
    if not placing and others:  # stations whose coordinates are in a site table
        stations = [dim for dim in others if role_of(dim) == "site"] or others
        others.remove(max(stations, key=value.sizes.__getitem__))
    for dim in (dim for dim in others if value.sizes[dim] > 1):
        # ERA5 keeps its latest months, which are provisional, under a second expver.
        if dim == "expver" or any(map(is_several, options.selections([str(dim)]).values())):
            dataset = _merged(dataset, dim, name, options)
        elif not placing and "site" not in map(role_of, value.dims):
            raise InputError(
                f"{name} has no coordinates for its dimensions {listed(value.dims)}; if some of "
                "its variables give them, name those with columns= (--column lon=NAME --column "
                "lat=NAME), and otherwise add them with xarray."
            )
        else:
            labels = [as_text(label) for label in dataset[dim].values.tolist()]
            raise InputError(
                f"{name} has the further dimension {dim} ({listed(labels)}); choose one with "
                f"select={{'{dim}': '{labels[0]}'}} (--select {dim}={labels[0]}), or if they are "
                f"the runs of an ensemble, give members='{dim}' (--members {dim})."
            )
    return dataset.squeeze([dim for dim in others if dim in dataset.dims], drop=True)


def _merged(dataset: xr.Dataset, dim: Hashable, name: str, options: ReadOptions) -> xr.Dataset:
    """Each cell from the first layer along `dim` that has a value there."""
    value = dataset["value"].variable
    first, *layers = (value.isel({dim: number}) for number in range(value.sizes[dim]))
    data = first.data
    for layer in layers:
        data = np.where(np.isnan(data), layer.data, data)
    labels = [as_text(label) for label in dataset[dim].values.tolist()]
    message = f"{dim} {labels[0]} is completed with values from {dim} {listed(labels[1:])}"
    advice = f"to take one alone, give select={{'{dim}': '{labels[0]}'}} (--select)."
    if is_cheap(data, name, options):
        count = count_of(np.isnan(first.data) & ~np.isnan(data))
        options.notes.add(name, f"{message} ({{count}}); {advice}", count, even_none=True)
    else:
        options.notes.add(name, f"{message}; {advice}")
    return dataset.drop_dims([dim]).assign(value=(first.dims, data, value.attrs))
