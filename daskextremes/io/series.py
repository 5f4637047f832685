"""Values with their times and sites, as a Dataset."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError
from daskextremes.io import limits
from daskextremes.observations.labels import time_label


def series_dataset(values: Floats, times: np.ndarray, sites: np.ndarray) -> xr.Dataset:
    coords = {"time": times, "site": np.array(sites, dtype=str)}
    return xr.Dataset({"value": (("time", "site"), values)}, coords)


@dataclass(frozen=True)
class Pivoted:
    """Values on (time, site), and where each row of the table went."""

    values: Floats
    times: np.ndarray
    sites: np.ndarray
    rows: Ints
    columns: Ints


def pivot_rows(
    values: Floats, times: np.ndarray, ids: np.ndarray, name: str, place: Callable[[int], str]
) -> Pivoted:
    """`place` says where a row is, for messages."""
    if ids[0] == ids[-1] and (ids == ids[0]).all():
        columns, distinct_ids = np.zeros(len(ids), np.intp), ids[:1]
    else:
        columns, distinct_ids = pd.factorize(ids)
    if times.dtype.kind != "O" and (times[1:] > times[:-1]).all():
        rows, distinct_times = np.arange(len(times)), times
    else:
        rows, distinct_times = pd.factorize(times, sort=True)
        repeats = pd.Index(rows * len(distinct_ids) + columns).duplicated()
        if repeats.any():
            second = int(np.argmax(repeats))
            raise InputError(
                f"{place(second)}: the time {time_label(times[second])} appears more than once "
                f"for site {ids[second]}; remove the repeats, or if a column tells them apart, "
                "choose by it with select= (--select)."
            )
    limits.check_table_size(name, len(distinct_times), len(distinct_ids))
    grid = np.full((len(distinct_times), len(distinct_ids)), np.nan)
    grid[rows, columns] = values
    return Pivoted(grid, distinct_times, np.array(distinct_ids, dtype=str), rows, columns)


def pivot(
    values: Floats, times: np.ndarray, ids: np.ndarray, name: str, place: Callable[[int], str]
) -> xr.Dataset:
    """One value a row, as ``value(time, site)``."""
    pivoted = pivot_rows(values, times, ids, name, place)
    return series_dataset(pivoted.values, pivoted.times, pivoted.sites)


def water_years(dates: np.ndarray, first_month: int) -> Ints:
    """The year in which each date's water year ends."""
    months = dates.astype("M8[M]") + (13 - first_month) % 12
    return months.astype("M8[Y]").astype(np.int64) + 1970


def annual_peaks(first_month: int) -> dict[str, object]:
    """The attributes of a Dataset of peaks, whose years start in this month."""
    return {"maxima": "year" if first_month == 1 else "water-year", "first_month": first_month}
