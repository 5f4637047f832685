"""Values with their times and sites, as a Dataset."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.notes import Notes
from daskextremes.observations.labels import time_label

_MOST_REPEATS = 0.2


def series_dataset(
    values: Floats, times: np.ndarray, sites: np.ndarray, attrs: dict[str, str] | None = None
) -> xr.Dataset:
    coords = {"time": times, "site": np.array(sites, dtype=str)}
    return xr.Dataset({"value": (("time", "site"), values, attrs)}, coords)


@dataclass(frozen=True)
class Pivoted:
    """Values on (time, site), and where each row of the table went."""

    values: Floats
    times: np.ndarray
    sites: np.ndarray
    rows: Ints
    columns: Ints


def pivot_rows(
    values: Floats,
    times: np.ndarray,
    ids: np.ndarray,
    name: str,
    place: Callable[[int], str],
    notes: Notes | None = None,
) -> Pivoted:
    """`place` says where a row is, for messages. With `notes`, a row may repeat another's value."""
    once: Any = slice(None)
    if ids[0] == ids[-1] and (ids == ids[0]).all():
        columns, distinct_ids = np.zeros(len(ids), np.intp), ids[:1]
    else:
        columns, distinct_ids = pd.factorize(ids)
    if times.dtype.kind != "O" and (times[1:] > times[:-1]).all():
        rows, distinct_times = np.arange(len(times)), times
    else:
        rows, distinct_times = pd.factorize(times, sort=True)
        cells = rows * len(distinct_ids) + columns
        if pd.Index(cells).has_duplicates:
            once = without_repeats(cells, values[:, None], times, ids, place, name, notes)
    limits.check_table_size(name, len(distinct_times), len(distinct_ids))
    grid = np.full((len(distinct_times), len(distinct_ids)), np.nan)
    grid[rows[once], columns[once]] = values[once]
    return Pivoted(grid, distinct_times, np.array(distinct_ids, dtype=str), rows, columns)


def without_repeats(
    keys: np.ndarray,
    values: Floats,
    times: np.ndarray,
    ids: np.ndarray | None,
    place: Callable[[int], str],
    name: str,
    notes: Notes | None,
) -> Flags:
    """The rows to keep, where some have one key. Their (rows, columns) values must be the same."""
    again = pd.Index(keys).duplicated()
    differs = again & ~pd.DataFrame(values).assign(key=keys).duplicated().to_numpy()
    # Many repeats are no slip: the times are cut short, or two gauges have one name.
    if differs.any() or notes is None or again.mean() > _MOST_REPEATS:
        second = int(np.argmax(differs if differs.any() else again))
        raise InputError(
            f"{place(second)}: the time {time_label(times[second])} appears more than once"
            f"{'' if ids is None else f' for site {ids[second]}'}; remove the repeats, or if a "
            "column tells them apart, choose by it with select= (--select)."
        )
    notes.add(name, "rows that repeat an earlier one count once ({count}).", again.sum())
    return ~again


def pivot(
    values: Floats, times: np.ndarray, ids: np.ndarray, name: str, place: Callable[[int], str]
) -> xr.Dataset:
    """One value a row, as ``value(time, site)``."""
    pivoted = pivot_rows(values, times, ids, name, place)
    return series_dataset(pivoted.values, pivoted.times, pivoted.sites)


def water_years(dates: np.ndarray, first_month: int) -> Ints:
    """The year in which each date's water year ends."""
    months = dates.astype("M8[M]") + np.timedelta64((13 - first_month) % 12, "M")
    return months.astype("M8[Y]").astype(np.int64) + 1970


def annual_peaks(first_month: int) -> dict[str, object]:
    """The attributes of a Dataset of peaks, whose years start in this month."""
    return {"maxima": "year" if first_month == 1 else "water-year", "first_month": first_month}


def yearly_peaks(
    rows: pd.DataFrame, first_month: int, name: str, notes: Notes | None
) -> xr.Dataset:
    """The largest value of each site and year, from the columns site, time and value."""
    twice = rows[rows.duplicated(["site", "time"])]
    if notes is not None and len(twice):
        where = listed(f"{site} in {year}" for site, year in twice[["site", "time"]].values)
        notes.add(name, f"of two peaks in one year the larger is kept ({len(twice):,}: {where}).")
    largest = rows.groupby(["site", "time"], sort=False, as_index=False)["value"].max()
    value, time, site = (largest[column].to_numpy() for column in ("value", "time", "site"))
    return pivot(value, time, site, name, lambda _: name).assign_attrs(annual_peaks(first_month))
