"""Tables with a column for each day, month or hour, stacked so as to have a row for each value."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from daskextremes.arrays import Ints
from daskextremes.errors import InputError, listed
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import CALENDAR, COORDINATES, role_of, simplified
from daskextremes.io.tables.flag_columns import is_flags
from daskextremes.io.tables.numbers import try_numbers
from daskextremes.io.tables.sites import SiteTable, names_an_id
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.times import roles_with_time, times_in
from daskextremes.observations.dates import as_dates, month_named

_NUMBERED = re.compile(r"(\D*?)[ _.-]?(\d\d?)(?::00|\.0)?(\D*)")
_RUNS = {
    "day": [set(range(1, 32)), set(range(1, 31))],
    "month": [set(range(1, 13))],
    "hour": [set(range(24)), set(range(1, 25))],
}
_FIRST_OF_MONTH = (r"0?1[-/.](?P<m>\d\d?)[-/.](?P<y>\d{4})", r"(?P<m>\d\d?)[-/]0?1[-/](?P<y>\d{4})")
_OF_THE_ROW = re.compile(r"element|param\w*|variable|datatype|units?|elev\w*|alt\w*|name")
Run = dict[int, str]  # the column for each day, month or hour


def stacked(table: Table, sites: SiteTable | None, options: ReadOptions) -> Table:
    """Any other table is returned as it is."""
    names = table.frame.columns.tolist()
    if not table.has_header or not 13 <= len(names) <= 200:
        return table
    runs = _runs(names)
    measured = {key: run for key, run in runs.items() if not _is_flag_run(key)}
    spent = {name for run in runs.values() for name in run.values()}
    rest = [name for name in names if name not in spent]
    if not measured or len(rest) > len(spent) + 12:
        return table
    roles = roles_with_time(table, rest, options)
    key = _chosen(measured, table, options)
    unit, run = key[0], measured[key]
    identified = "site" in roles or sites is None or not all(name in sites for name in run.values())
    dates = _dates(table, roles, unit, list(run), options)
    if dates is None:
        return table
    cells, real = table.frame[list(run.values())].to_numpy(object), ~np.isnat(dates)
    # Sites may be numbered 1 to 31 too, but then they have values on the 30th of February.
    beyond = try_numbers(table, list(run.values()), options)[0][~real]
    beyond = beyond[beyond > 0]
    if not identified and (real.all() or len(beyond)):
        return table
    if len(np.unique(beyond)) > 1 and len(beyond) > (~real).sum() / 2:
        return table
    message = "values on days that their month does not have are left out ({count})."
    options.notes.add(table.name, message, len(beyond))

    rows = np.nonzero(real)[0]
    kept = [n for n in rest if n not in (roles.get(role) for role in CALENDAR)]
    kept = [n for n in kept if _describes_row(n, roles, options)]
    value = key[1] if key[1] and not role_of(key[1]) and len(key[1]) > 1 else "value"
    frame = table.frame[kept].iloc[rows].assign(date=as_dates(dates[real]), **{value: cells[real]})
    for other, flags in runs.items():
        if _is_flag_run(other) and other[0] == unit:
            label = other[1] if is_flags(other[1]) else f"{other[1]} flag"
            own = table.frame.reindex(columns=[flags.get(n, "?") for n in run], fill_value="")
            frame[label] = own.to_numpy(object)[real]
    first, last = run[min(run)], run[max(run)]
    options.notes.decide(table.name, "Layout", f"a column for each {unit}, {first} to {last}")
    timing = {roles.get(role) for role in CALENDAR}
    options.notes.leave(table.name, "column", [n for n in rest if n not in (*kept, *timing)])
    return replace(table, frame=frame, values=value)


def _runs(names: list[str]) -> dict[tuple[str, str], Run]:
    """By the unit that they count, and the rest of their names."""
    numbered: defaultdict[str, Run] = defaultdict(dict)
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            numbered[(parts[1] + parts[3]).strip(" _.-")][int(parts[2])] = name
    runs = {
        (unit, stem): run
        for stem, run in numbered.items()
        for unit, wholes in _RUNS.items()
        if _fits(run, wholes, _is_flag_run((unit, stem))) and role_of(stem) in (None, "value", unit)
    }
    months = {month: name for name in names if (month := month_named(name))}
    return runs | ({("month", ""): months} if len(months) == 12 else {})


def _fits(run: Run, wholes: list[set[int]], of_flags: bool) -> bool:
    """Flags count even if a column of them was lost."""
    return set(run) in wholes or (of_flags and len(run) > 10 and set(run) <= wholes[0])


def _is_flag_run(key: tuple[str, str]) -> bool:
    return is_flags(key[1]) or key[1].lower() in ("f", "v")


def _chosen(
    runs: dict[tuple[str, str], Run], table: Table, options: ReadOptions
) -> tuple[str, str]:
    wanted = [key for key in runs if simplified(key[1]) == simplified(options.variable or "?")]
    if len(runs) > 1 and not wanted:
        raise InputError(
            f"In {table.name}, any of {listed(key[1] for key in runs)} could hold the values; "
            "choose one with variable= (--variable)."
        )
    return next(iter(wanted or runs))


def _describes_row(name: str, roles: dict[str, str], options: ReadOptions) -> bool:
    """Other columns are totals, means or counts of the row's values, and no covariates."""
    placing = [roles.get(role) for role in ("site", *COORDINATES)]
    asked = options.selections([name]) or simplified(name) == simplified(options.members or "?")
    usual = names_an_id(name) or _OF_THE_ROW.fullmatch(simplified(name))
    return bool(name in placing or asked or usual)


def _dates(
    table: Table, roles: dict[str, str], unit: str, numbers: list[int], options: ReadOptions
) -> np.ndarray | None:
    """(rows, columns), with NaT for a day that does not exist. None for rows of other times."""
    across = np.array(numbers)
    if unit == "hour":
        if not roles.keys() & {"time", "day"} or "hour" in roles:
            return None
        days = times_in(table, roles, options)
        if days.dtype.kind != "M" or (days != days.astype("M8[D]")).any():
            return None
        return days[:, None] + (across - across.min()).astype("m8[h]")
    if unit == "day":
        starts = None if "day" in roles else _month_starts(table, roles, options)
        return None if starts is None else _days_of(starts[:, None], across)
    if "year" not in roles or roles.keys() & {"month", "time"}:
        return None
    years = times_in(table, {"year": roles["year"]}, options)
    if years.dtype.kind != "i" or years.min() < 1000:
        return None
    # Columns from October to September are of one water year, which is named after its end.
    earlier = (across >= across[0]) & (across[0] > 1) & (np.diff(across) % 12 == 1).all()
    message = f"each row is a year that starts in month {across[0]}, and is named after its end."
    options.notes.add(table.name, message, earlier.any())
    months = (12 * (years[:, None] - 1970 - earlier) + across - 1).astype("M8[M]")
    if "day" not in roles:
        return months.astype("M8[D]")
    days = np.nan_to_num(try_numbers(table, [roles["day"]], options)[0], nan=99).astype(int)
    return _days_of(months, days)


def _days_of(months: np.ndarray, days: Ints) -> np.ndarray:
    dates = months.astype("M8[D]") + (days - 1).astype("m8[D]")
    return np.where(dates.astype("M8[M]") == months, dates, np.datetime64("NaT", "D"))


def _month_starts(table: Table, roles: dict[str, str], options: ReadOptions) -> np.ndarray | None:
    if not roles.keys() & {"time", "month"}:
        return None
    for pattern in _FIRST_OF_MONTH if "time" in roles and not options.date_format else ():
        parts = pd.Series(table.texts(roles["time"])).str.extract(f"^{pattern}$")
        if parts.notna().all(axis=None) and parts["m"].astype(int).between(1, 12).all():
            months = 12 * (parts["y"].astype(int) - 1970) + parts["m"].astype(int) - 1
            return months.to_numpy().astype("M8[M]")
    dates = times_in(table, {r: roles[r] for r in ("time", "year", "month") if r in roles}, options)
    monthly = dates.dtype.kind == "M" and (dates.astype("M8[D]") == dates.astype("M8[M]")).all()
    return dates.astype("M8[M]") if monthly else None
