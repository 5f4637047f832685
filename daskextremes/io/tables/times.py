"""A table's times, from one column or from several."""

import re

import numpy as np
import pandas as pd

from daskextremes.arrays import Ints
from daskextremes.errors import InputError
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import CALENDAR, simplified
from daskextremes.io.tables.headers import is_date
from daskextremes.io.tables.numbers import numbers_in
from daskextremes.io.tables.table import Table
from daskextremes.observations.dates import as_dates, dates_of_parts, parse_times

_CLOCK = re.compile("time|hhmm|hhmmss|uhrzeit|zeit")
_REPEATS = re.compile("year|date|season|messdatumende")


def calendar_columns(table: Table, roles: dict[str, str]) -> list[str]:
    """The columns that give the time, and those that repeat a part of it."""
    chosen = [roles[role] for role in CALENDAR if role in roles]
    keys = {name: simplified(name) for name in table.frame.columns.tolist()} if chosen else {}
    return chosen + [
        n for n, key in keys.items() if _CLOCK.fullmatch(key) or _REPEATS.fullmatch(key)
    ]


def dated_columns(table: Table, names: list[str]) -> list[str]:
    """Those of these columns that start with a date."""
    return [name for name in names if is_date(table.first(name))]


def roles_with_time(table: Table, names: list[str], options: ReadOptions) -> dict[str, str]:
    """The roles of these columns. If none is called a time, the first that holds dates is that."""
    roles = options.roles(names, table.name)
    if roles.keys() & set(CALENDAR[:4]):
        return roles
    dated = dated_columns(table, [name for name in names if name not in roles.values()])
    return roles | {"time": dated[0]} if dated else roles


def times_in(table: Table, roles: dict[str, str], options: ReadOptions) -> np.ndarray:
    if "time" not in roles and "year" in roles and roles.keys() & {"month", "day", "doy"}:
        times = _from_parts(table, roles, options)
    else:
        role = next(r for r in ("time", "month", "day", "year", "doy", "hour") if r in roles)
        column = roles[role]
        written = _with_clock(table, column) if role == "time" else table.frame[column]
        times = _parsed(written, table, options)
        if times.dtype.kind in "iuf" and role not in ("time", "year"):
            raise InputError(
                f"In {table.name}, {column} holds numbers but no year; give dates, or take the "
                f"rows as plain replicates with columns= (--column time={column})."
            )
    if "hour" in roles and times.dtype.kind == "M" and (times == times.astype("M8[D]")).all():
        times = as_dates(times + _seconds_of_day(table, roles, options).astype("m8[s]"))
    return times


def _parsed(written: pd.Series, table: Table, options: ReadOptions) -> np.ndarray:
    """Old peaks have 00 for an unknown month or day."""
    try:
        return parse_times(written, options.date_format, table.place)
    except InputError:
        texts = written.astype(str)
        known = with_unknown_parts_first(texts)
        if not (vague := known != texts).any():
            raise
    message = "dates with 00 for their month or day are put at its first ({count})."
    options.notes.add(table.place(int(np.argmax(vague))), message, vague.sum())
    return parse_times(known, options.date_format, table.place)


def with_unknown_parts_first(dates: pd.Series) -> pd.Series:
    return dates.str.replace(r"(?<=[-/.])00(?=[-/.]|$)|^00(?=[-/.])", "01", regex=True)


def _clock_column(table: Table, beside: str) -> str | None:
    names = (name for name in table.frame.columns.tolist() if name != beside)
    clock = next((name for name in names if _CLOCK.fullmatch(simplified(name))), None)
    return clock if clock and re.match(r"\d\d?:\d\d", table.first(clock)) else None


def _with_clock(table: Table, column: str) -> pd.Series:
    if not (clock := _clock_column(table, column)):
        return table.frame[column]
    return pd.Series(table.texts(column) + " " + table.texts(clock), dtype=object)


def _seconds_of_day(table: Table, roles: dict[str, str], options: ReadOptions) -> Ints:
    if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", table.first(roles["hour"])):
        clocks = pd.Series("1970-01-01 " + table.texts(roles["hour"]), dtype=object)
        return parse_times(clocks, None, table.place).astype("M8[s]").astype(np.int64)
    seconds = np.zeros(len(table.frame))
    for role, length, most in (("hour", 3600, 24), ("minute", 60, 60)):
        if role in roles:
            numbers = np.nan_to_num(numbers_in(table, [roles[role]], options)[:, 0])
            if (odd := (numbers < 0) | (numbers > most)).any():
                row = int(np.argmax(odd))
                raise InputError(f"{table.place(row)}: {numbers[row]:g} cannot be the {role}.")
            seconds += length * numbers
    return seconds.astype(np.int64)


def _whole_numbers(table: Table, column: str, digits: str) -> Ints | None:
    codes, labels = table.coded(column)
    labels = [label.removesuffix(".0") for label in labels]
    if codes.min() < 0 or not all(re.fullmatch(digits, label) for label in labels[:-1]):
        return None
    return np.array(list(map(int, labels[:-1])))[codes]


def _from_parts(table: Table, roles: dict[str, str], options: ReadOptions) -> np.ndarray:
    def texts(role: str) -> np.ndarray:
        return table.texts(roles[role])

    if "month" not in roles:
        role = "doy" if "doy" in roles else "day"
        days = _whole_numbers(table, roles[role], "[0-9]{1,3}")
        if role == "day" and days is None:  # a column of whole dates
            return parse_times(table.frame[roles[role]], options.date_format, table.place)
        if role == "day" and days is not None and days.max() <= 31:
            raise InputError(
                f"{table.name} has a year and a day but no month; call its column month."
            )
        return parse_times(pd.Series(texts("year") + "-" + texts(role)), "%Y-%j", table.place)
    if re.search(r"\d{4}", table.first(roles["month"])):
        return parse_times(table.frame[roles["month"]], options.date_format, table.place)
    if re.match("water|wy|hydro", simplified(roles["year"])):
        raise InputError(f"{table.name} gives months by water year; add a column of dates.")
    clock = _clock_column(table, "")
    if "day" in roles and not clock and not options.date_format:
        year = _whole_numbers(table, roles["year"], "[12][0-9]{3}")
        month, day = (_whole_numbers(table, roles[r], "[0-9]{1,2}") for r in ("month", "day"))
        if year is not None and month is not None and day is not None:
            dates = dates_of_parts(year, month, day)
            if dates is not None:
                return dates
    written = texts("year") + "-" + texts("month") + ("-" + texts("day") if "day" in roles else "")
    if clock:
        written = written + " " + table.texts(clock)
    return parse_times(pd.Series(written, dtype=object), options.date_format, table.place)
