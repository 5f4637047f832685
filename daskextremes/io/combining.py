"""Many files as one Dataset, if they belong together; and members as an ensemble."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.merging import Parts, frame_of, join_grids, join_series
from daskextremes.io.notes import Notes
from daskextremes.observations.contract import extreme_of, validate_series
from daskextremes.observations.members import has_members, stacked


def combine(parts: Iterable[tuple[str, xr.Dataset]], notes: Notes) -> xr.Dataset:
    """Join Datasets whose ``value`` lies on time and site, or on time and a grid."""
    parts = _without_disputed(parts)
    if len(parts) == 1:
        return parts[0][1]
    for what, describe in _DESCRIPTIONS.items():
        names = {describe(dataset): name for name, dataset in parts}
        names.pop(None, None)  # not every file states them
        if len(names) > 1:
            (one, first), (other, second) = list(names.items())[:2]
            difference = f"{what}: {one} and {other}{_advice(what, one)}"
            raise InputError(f"{first} and {second} differ in their {difference}.")
    if has_members(parts[0][1]):
        return _join_ensembles(parts, notes)
    if "site" not in parts[0][1]["value"].dims:
        return join_grids(parts)
    return join_series([(name, validate_series(dataset)) for name, dataset in parts], notes)


def stack_members(members: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Members on the times and sites that any of them has, each missing where it has none."""
    datasets = list(members.values())
    if "site" in datasets[0].dims:
        datasets = [validate_series(dataset) for dataset in datasets]
        frames = [(name, _without_values(d)) for name, d in zip(members, datasets, strict=True)]
        sites = join_series(frames, Notes()).drop_dims("time")
        datasets = [
            d.drop_vars([k for k in sites.variables if k != "site"], errors="ignore")
            .reindex(site=sites["site"].values)
            .merge(sites)
            for d in datasets
        ]
    elif not all(frame_of(dataset).equals(frame_of(datasets[0])) for dataset in datasets):
        raise InputError(f"The members {listed(members)} are not all on one grid.")
    times = np.unique(np.concatenate([dataset["time"].values for dataset in datasets]))
    datasets = [dataset.reindex(time=times) for dataset in datasets]
    varying = ["value"]
    for name in datasets[0].variables.keys() - {"time", "value"}:
        if "time" not in datasets[0].variables[name].dims:
            continue
        held = [dataset.variables.get(name) for dataset in datasets]
        if not all(v is not None and v.ndim == 1 and v.equals(held[0]) for v in held):
            varying.append(str(name))
    return stacked(datasets, np.array(list(members)), varying)


def _without_values(dataset: xr.Dataset) -> xr.Dataset:
    blank = np.full((1, dataset.sizes["site"]), np.nan)
    return dataset.drop_dims("time").assign(value=(("time", "site"), blank)).assign_coords(time=[0])


def _join_ensembles(parts: Parts, notes: Notes) -> xr.Dataset:
    by_member: dict[str, list[tuple[str, xr.Dataset]]] = {}
    for name, dataset in parts:
        for number, label in enumerate(dataset["member"].values.tolist()):
            by_member.setdefault(label, []).append((name, dataset.isel(member=number, drop=True)))
    return stack_members({label: combine(own, notes) for label, own in by_member.items()})


def _without_disputed(parts: Iterable[tuple[str, xr.Dataset]]) -> list[tuple[str, xr.Dataset]]:
    """The parts, without the covariates on time that they disagree about.

    In files of one gauge each, those are the gauge's other measurements, and a thousand files
    of them would fill the memory.
    """
    kept = []
    first_seen: dict[Hashable, pd.Series] = {}
    disputed = set()
    for name, dataset in parts:
        for key, variable in dataset.variables.items():
            if variable.dims == ("time",) and key != "time" and "site" in dataset.dims:
                series = pd.Series(variable.values, dataset.variables["time"].values).dropna()
                known = first_seen.setdefault(key, series)
                if key not in disputed and known.index.is_unique and series.index.is_unique:
                    one, other = known.align(series, join="inner")
                    disputed |= {key} if (one != other).any() else set()
        unwanted = disputed & dataset.variables.keys()
        kept.append((name, dataset.drop_vars(unwanted) if unwanted else dataset))
    return [(name, d.drop_vars(disputed, errors="ignore") if disputed else d) for name, d in kept]


def _advice(what: str, first: str) -> str:
    if what != "quantity":
        return ""
    column, _, label = first.rpartition(" ")
    return f"; choose one with select={{'{column}': '{label}'}} (--select {column}={label})"


def _time_kind(dataset: xr.Dataset) -> str:
    first = dataset.variables["time"].values[0] if "time" in dataset.variables else 0
    return getattr(first, "calendar", "dates" if isinstance(first, np.datetime64) else "numbers")


def _units(dataset: xr.Dataset) -> str | None:
    units = dataset.variables["value"].attrs.get("units")
    return units and str(units).replace("³", "3").replace("^", "")


_DESCRIPTIONS: dict[str, Callable[[xr.Dataset], Any]] = {
    "dimensions": lambda dataset: listed(sorted(map(str, dataset.variables["value"].dims))),
    "quantity": lambda dataset: dataset.variables["value"].attrs.get("quantity"),
    "units": _units,
    "kind of time": _time_kind,
    "kind of extreme": extreme_of,
    "first month of the year": lambda dataset: dataset.attrs.get("first_month"),
}
