"""The `covariates=` argument: tables by year or date, joined on time."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.io.fills import likely_fill, numeric_codes, without_codes
from daskextremes.io.options import ReadOptions
from daskextremes.io.sources import plain_table
from daskextremes.io.tables.columns import CALENDAR, covariate_name
from daskextremes.io.tables.numbers import numbers_in, try_numbers
from daskextremes.io.tables.table import Table, from_frame
from daskextremes.io.tables.times import calendar_columns, times_in
from daskextremes.observations.labels import time_label
from daskextremes.observations.periods import month_numbers
from daskextremes.observations.spans import Spans, spans_of


def join_covariates(
    observations: xr.Dataset, covariates: list[Any], options: ReadOptions
) -> xr.Dataset:
    """Give each time its row of each table, or the mean of the rows within its period."""
    options = replace(options, columns={}, date_format=None)  # those describe the values
    spans = spans_of(observations)
    columns: dict[str, Floats] = {}
    origins = {}
    for source in covariates:
        table = _table(source, options)
        times, numbers = _times_and_numbers(table, options)
        rows = _rows_by_date(times, observations["time"].values, spans)
        for name, values in numbers.items():
            if name in observations.variables or name in columns:
                raise InputError(f"{table.name} has {name}, as the data do already; rename one.")
            origins[name] = table.name
            if rows is None:
                columns[name] = _at_times(times, values, spans, table.name)
            else:
                columns[name] = np.append(values, np.nan)[rows]
    lacking = np.zeros(observations.sizes["time"], dtype=bool)
    for name, values in columns.items():
        _refuse_gaps(observations, np.isnan(values), name, origins[name])
        lacking |= np.isnan(values)
    message = "times with neither a covariate nor any value are left out ({count})."
    options.notes.add(listed(set(origins.values())), message, lacking.sum())
    joined = observations.assign({name: ("time", values) for name, values in columns.items()})
    return joined.isel(time=~lacking) if lacking.any() else joined


def _table(source: Any, options: ReadOptions) -> Table:
    if isinstance(source, xr.DataArray | xr.Dataset) and len(source.dims) == 1:
        source = source.to_pandas()
    if isinstance(source, pd.Series):
        if source.name is None:
            raise InputError("A Series in covariates= needs a name, for formulas to call it by.")
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "the covariate table")
    if not isinstance(source, str | os.PathLike | dict):
        raise InputError(
            f"covariates= is a path or a table by year or date, not a {type(source).__name__}."
        )
    return plain_table(source, "covariate", options)


def _times_and_numbers(table: Table, options: ReadOptions) -> tuple[np.ndarray, dict[str, Floats]]:
    names = table.frame.columns.tolist()
    roles = {r: c for r, c in options.roles(names, table.name).items() if r in CALENDAR}
    if not roles and names[0]:
        raise InputError(f"{table.name} has no year or date among its columns {listed(names, 8)}.")
    roles = roles or {"time": ""}
    times = times_in(table, roles, options)
    if (repeats := pd.Index(times).duplicated()).any():
        row = int(np.argmax(repeats))
        raise InputError(f"{table.place(row)}: the time {time_label(times[row])} appears twice.")
    numbers = {}
    for name in (n for n in names if n not in ("", *calendar_columns(table, roles))):
        if np.isnan(try_numbers(table, [name], options)[0]).all():
            options.notes.add(table.name, f"the column {name} holds no number, and is skipped.")
            continue
        values = without_codes(
            numbers_in(table, [name], options)[:, 0], numeric_codes(options.missing)
        )
        if options.missing != () and (fill := likely_fill(values)) is not None:
            message = f"{fill:g} in the column {name} is read as missing; --missing none keeps it."
            options.notes.add(table.name, message)
            values = without_codes(values, [fill])
        numbers[covariate_name(name)] = values
    if not numbers:
        raise InputError(f"{table.name} has no column of numbers beside its times.")
    return times, numbers


def _rows_by_date(times: np.ndarray, wanted: np.ndarray, spans: Spans) -> Ints | None:
    """Each wanted time's row, or -1, if the table has the values' own step. Otherwise None."""
    if times.dtype.kind != "M" or wanted.dtype.kind != "M":
        return None
    days = pd.Index(times.astype("M8[D]"))
    if not days.is_unique:
        return None
    rows, months = days.get_indexer(wanted.astype("M8[D]")), month_numbers(times)
    if (np.diff(month_numbers(wanted)) == 0).any():  # daily values
        return rows if pd.Index(months).has_duplicates else None
    one_a_period = np.diff(np.sort(months)).min(initial=spans.months) >= spans.months
    return rows if one_a_period and (rows >= 0).all() else None


def _at_times(times: np.ndarray, values: Floats, spans: Spans, origin: str) -> Floats:
    """NaN where the table lacks any part of a time's period."""
    if times.dtype.kind in "iuf":
        years = np.floor(times).astype(np.int64)
        if pd.Index(years).is_unique:
            return pd.Series(values, years).reindex(spans.year).to_numpy()
        months = np.floor(12 * times + 0.1).astype(np.int64)  # decimal years
    else:
        months = month_numbers(times)
    if len(months) > 1 and pd.Index(months // 12).is_unique:  # a date for each year
        return pd.Series(values, months // 12).reindex(spans.year).to_numpy()
    if spans.first_month is None:
        raise InputError(f"{origin} has dates, but the times of the values are not years or dates.")
    monthly = pd.Series(values).groupby(months).mean()
    step = int(np.diff(monthly.index).min()) if len(monthly) > 1 else 1
    if step == 3:  # a season's value holds for each of its months
        monthly = pd.concat([monthly.set_axis(monthly.index + later) for later in range(3)])
    wanted = spans.first_month[:, None] + np.arange(spans.months)
    return monthly.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape).mean(axis=1)


def _refuse_gaps(observations: xr.Dataset, gaps: np.ndarray, name: str, origin: str) -> None:
    """A gap does no harm at a time that has no value, such as a scenario's years in the past."""
    if not gaps.any():
        return
    present = observations["value"].isel(time=gaps).notnull()
    needed = present.any([dim for dim in present.dims if dim != "time"]).compute()
    if times := [time_label(time) for time in needed["time"].values[needed.values]]:
        raise InputError(
            f"{origin} has no {name} for {listed(times)}; complete it, or leave out those times "
            "with select= (--select time=FIRST:LAST)."
        )
