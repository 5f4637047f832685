"""Datasets of one member as one: later times, further sites, or tiles of a grid."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.notes import Notes
from daskextremes.io.odd_rows import one_place
from daskextremes.observations.labels import time_label

Parts = Sequence[tuple[str, xr.Dataset]]  # each with its name


def frame_of(grid: xr.Dataset) -> xr.Dataset:
    fixed = grid.drop_dims("time")
    return fixed.drop_vars([key for key, v in fixed.variables.items() if not v.ndim]).compute()


def _along_time(parts: Parts) -> xr.Dataset:
    """Parts that cover the same places."""
    times = np.concatenate([dataset["time"].values for _, dataset in parts])
    if (repeats := pd.Index(times).duplicated()).any():
        time = times[repeats][0]
        names = [name for name, dataset in parts if (dataset["time"].values == time).any()]
        raise InputError(f"The time {time_label(time)} appears more than once, in {listed(names)}.")
    datasets = sorted((dataset for _, dataset in parts), key=lambda d: d["time"].values[0])
    shared = set.intersection(*(set(dataset.variables) for dataset in datasets))
    return xr.concat(
        [dataset.drop_vars(set(dataset.variables) - shared) for dataset in datasets],
        "time",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="exact",
    )


def join_grids(parts: Parts) -> xr.Dataset:
    tiles: list[tuple[xr.Dataset, list[tuple[str, xr.Dataset]]]] = []
    for name, dataset in parts:
        frame = frame_of(dataset)
        members = next((members for known, members in tiles if known.equals(frame)), None)
        if members is None:
            tiles.append((frame, members := []))
        members.append((name, dataset))
    joined = [_along_time(members) for _, members in tiles]
    if len(joined) == 1:
        return joined[0]
    try:
        whole = xr.combine_by_coords(
            joined,
            data_vars="minimal",
            coords="minimal",
            compat="no_conflicts",
            join="exact",
            combine_attrs="override",
        )
        if all(tile.sizes["time"] == whole.sizes["time"] for tile in joined):
            return xr.Dataset(whole.data_vars, whole.coords, whole.attrs)
    except ValueError:
        pass
    names = " and ".join(members[0][0] for _, members in tiles[:2])
    raise InputError(f"{names} are neither on one grid nor tiles of one, with the same times.")


def join_series(parts: Parts, notes: Notes) -> xr.Dataset:
    datasets = [dataset for _, dataset in parts]
    sites = pd.Index(np.concatenate([d.variables["site"].values for d in datasets])).unique()
    times = datasets[0].variables["time"].values
    for own in (dataset.variables["time"].values for dataset in datasets):
        if _rows_within(times, own) is None:
            times = np.union1d(times, own)
    if any(dataset.variables["value"].chunks is not None for dataset in datasets):
        values = _join_lazily(parts, sites, times)
    else:
        values = _join_in_memory(parts, sites, times, notes)
    stated = next((d["value"].attrs for d in datasets if "units" in d["value"].attrs), {})
    whole = xr.Dataset(
        {"value": (("time", "site"), values, stated)},
        {"time": times, "site": np.array(sites, dtype=str)},
        datasets[0].attrs,
    )
    for key in dict.fromkeys(key for dataset in datasets for key in dataset.variables):
        if key not in whole.variables:
            holders = [dataset[key] for dataset in datasets if key in dataset.variables]
            if (covariate := _covariate(holders, whole, notes)) is not None:
                whole[key] = covariate
    return whole.set_coords([key for key in datasets[0].coords if key in whole.data_vars])


def _rows_within(times: np.ndarray, own: np.ndarray) -> Any:
    """Where a file's times lie among all `times`, or None if some are not there."""
    first = int(np.searchsorted(times, own[0]))
    if np.array_equal(times[first : first + len(own)], own):
        return slice(first, first + len(own))
    rows = np.searchsorted(times, own).clip(max=len(times) - 1)
    return rows if np.array_equal(times[rows], own) else None


def _covariate(holders: list[xr.DataArray], whole: xr.Dataset, notes: Notes) -> xr.Variable | None:
    """One variable from every file that has it, or None if the files disagree about it."""
    first = holders[0]
    if any(holder.dims != first.dims for holder in holders):
        return None
    dims: list[Hashable] = [dim for dim in first.dims if dim in ("time", "site")]
    if not dims:
        return first.variable
    if len(dims) > 1:
        parts = [
            ("", holder.astype(float).reset_coords(drop=True).to_dataset(name="value"))
            for holder in holders
        ]
        return join_series(parts, Notes())["value"].reindex_like(whole["value"]).variable
    rows = pd.concat([pd.Series(holder.values, holder[dims[0]].values) for holder in holders])
    grouped = rows.groupby(level=0, sort=False)
    if grouped.nunique().max() > 1:
        if first.name not in ("lon", "lat", "x", "y") or rows.dtype.kind != "f":
            return None
        places = one_place(
            str(first.name), rows.to_numpy(), rows.index.to_numpy(), "the files", notes
        )
        return xr.Variable(dims, places.reindex(whole[dims[0]].values).to_numpy())
    merged = grouped.first().reindex(whole[dims[0]].values)
    data = (
        merged.to_numpy()
        if merged.dtype.kind in "iufbM"
        else np.array(merged.fillna("").tolist(), str)
    )
    return xr.Variable(dims, data, first.attrs)


def _join_in_memory(parts: Parts, sites: pd.Index, times: np.ndarray, notes: Notes) -> np.ndarray:
    limits.check_table_size("These files", len(times), len(sites))
    values = np.full((len(times), len(sites)), np.nan)
    columns_of = dict(zip(sites.tolist(), range(len(sites)), strict=True))
    for name, dataset in parts:
        own_times, own_sites = (dataset.variables[dim].values for dim in ("time", "site"))
        rows = _rows_within(times, own_times)
        columns = [columns_of[site] for site in own_sites.tolist()]
        cells = (rows, columns) if isinstance(rows, slice) else np.ix_(rows, columns)
        new, known = dataset.variables["value"].values, values[cells]
        twice = ~np.isnan(new) & ~np.isnan(known)
        if (clash := twice & (new != known)).any():
            time, site = np.argwhere(clash)[0]
            raise InputError(
                f"The time {time_label(own_times[time])} appears more than once for site "
                f"{own_sites[site]}, with different values: in {name} and in a file before it."
            )
        notes.add(name, "values that an earlier file also has count once ({count}).", twice.sum())
        values[cells] = np.where(np.isnan(new), known, new)
    return values


def _join_lazily(parts: Parts, sites: pd.Index, times: np.ndarray) -> Any:
    groups: dict[frozenset[str], list[tuple[str, xr.Dataset]]] = {}
    for name, dataset in parts:
        value = dataset["value"].reset_coords(drop=True).chunk().to_dataset()
        groups.setdefault(frozenset(dataset["site"].values.tolist()), []).append((name, value))
    if sum(map(len, groups)) > len(sites):  # stations come and go from one file to the next
        groups = {frozenset(): [member for members in groups.values() for member in members]}
    blocks = []
    for names, members in groups.items():
        wanted = sites[sites.isin(names)] if names else sites
        block = _along_time([(name, d.reindex(site=wanted.to_numpy(str))) for name, d in members])
        blocks.append(block["value"].reindex(time=times).data)
    return np.concatenate(blocks, axis=1)
