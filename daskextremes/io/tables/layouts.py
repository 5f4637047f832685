"""A table of values to a Dataset, whether its sites run across, down, or a row per value."""

import logging
import re
from collections.abc import Callable
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.cells import Table
from daskextremes.io.tables.columns import (
    CALENDAR,
    COORDINATES,
    find_roles,
    has_coordinates,
    named,
    simplified,
    units_in,
)
from daskextremes.io.tables.numbers import numbers_in, try_numbers
from daskextremes.io.tables.sites import SiteTable, site_columns, site_ids
from daskextremes.observations.dates import as_dates, parse_times
from daskextremes.observations.labels import numbered_sites, time_label

logger = logging.getLogger("daskextremes")

_TIME_HEADING = re.compile(r"(WY|[XY])? ?([12]\d{3}(\D.*|\d\d|\d{4})?|.*\D[12]\d{3}( \d\d?:.*)?)")
_NOT_A_MEASUREMENT = re.compile(
    r"elev(ation)?|alt(itude)?|height|(drain(age)?)?area\w*|drain\w+|huc\d*|region|block|zone"
)


def holds_values(table: Table) -> bool:
    """Whether a table has a time axis, down its rows or across its header."""
    roles = find_roles(table.frame.columns, {}, table.name)
    return bool(roles.keys() & set(CALENDAR)) or len(_time_headings(table)) > 1


def table_to_dataset(table: Table, sites: SiteTable | None, options: ReadOptions) -> xr.Dataset:
    """The values, with whatever the table itself says of its sites and times."""
    columns = table.frame.columns.tolist()
    # A site may be called "x" or "Station"; then its column is not a coordinate or the ids.
    others = [name for name in columns if sites is None or name not in sites]
    roles = options.roles(others, table.name)
    timed = bool(roles.keys() & {"time", "year", "month"})
    placed = "site" in roles or has_coordinates(roles)
    if placed and timed:
        return _long(table, roles, options)
    if placed or (not timed and sites is not None and table.texts(columns[0])[0] in sites):
        headings = _time_headings(table)
        if headings and (placed or len(others) > 1):
            return _sites_down(
                table, {"site": columns[0]} if not placed else roles, headings, options
            )
    if placed:
        raise InputError(
            f"{table.name} has no time among its columns {listed(columns, 8)}; "
            "call it date or year, or name it with columns= (--column time=NAME)."
        )
    if sites is None:
        raise InputError(
            f"{table.name} has no coordinates; give a site table with sites= (--sites)."
        )
    return _sites_across(table, roles, sites, options)


def series_dataset(values: Floats, times: np.ndarray, sites: np.ndarray) -> xr.Dataset:
    coords = {"time": times, "site": np.array(sites, dtype=str)}
    return xr.Dataset({"value": (("time", "site"), values)}, coords)


def pivot(
    values: Floats, times: np.ndarray, ids: np.ndarray, name: str, place: Callable[[int], str]
) -> tuple[xr.Dataset, Ints, Ints]:
    """One value a row to (time, site). Also gives each row's time and site position."""
    rows, distinct_times = pd.factorize(times, sort=True)
    columns, distinct_ids = pd.factorize(ids)
    limits.check_table_size(name, len(distinct_times), len(distinct_ids))
    repeats = pd.Index(rows * len(distinct_ids) + columns).duplicated()
    if repeats.any():
        second = int(np.argmax(repeats))
        raise InputError(
            f"{place(second)}: the time {time_label(times[second])} appears more than once "
            f"for site {ids[second]}."
        )
    grid = np.full((len(distinct_times), len(distinct_ids)), np.nan)
    grid[rows, columns] = values
    return series_dataset(grid, distinct_times, distinct_ids), rows, columns


def _time_headings(table: Table) -> list[str]:
    return [name for name in table.frame.columns.tolist() if _TIME_HEADING.fullmatch(name)]


def _sites_across(
    table: Table, roles: dict[str, str], sites: SiteTable, options: ReadOptions
) -> xr.Dataset:
    """A column for each site, or the record of the one site that the file is named after."""
    header = table.frame.columns.tolist()
    guessed = not roles.keys() & set(CALENDAR) and header[0] not in sites
    if guessed and _TIME_HEADING.fullmatch(header[0]):
        raise InputError(f"{table.name} starts with data ({header[0]}); add a row of site ids.")
    if guessed:
        roles = {**roles, "time": header[0]}
    calendar = {"", *_calendar_columns(table, roles)}
    columns = [name for name in header if name not in calendar or name in sites]
    if not columns:
        raise InputError(f"{table.name} has no column of values beside its times.")
    stem = PurePath(table.name).name.partition(".")[0]
    named_after_site = False
    if any(name in sites for name in columns):
        columns = _without_remarks(table, columns, sites, options)
    elif named_after_site := stem in sites:
        columns = [_value_column(table, roles, columns, options)]
    else:
        _refuse_unnamed_id_column(table, sites)
    timed = roles.keys() & set(CALENDAR)
    times = _times(table, roles, options) if timed else np.arange(1, len(table.frame) + 1)
    index = pd.Index(times)
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if guessed and header[0] and times.dtype.kind in "if" and not in_order:
        raise InputError(
            f"In {table.name}, {header[0]} is neither a site of {sites.name} nor known as a time; "
            "if it is the time, say so with columns= (--column time=NAME)."
        )
    if not index.is_unique:
        second = int(np.argmax(index.duplicated()))
        raise InputError(
            f"{table.place(second)}: the time {time_label(times[second])} appears more than once."
        )
    values = numbers_in(table, columns, options)
    if named_after_site:
        return _with_units(series_dataset(values, times, np.array([stem])), columns[0])
    return series_dataset(values, times, np.array(columns))


def _without_remarks(
    table: Table, columns: list[str], sites: SiteTable, options: ReadOptions
) -> list[str]:
    """Leave out the columns that are not sites and hold no number, such as flags."""
    strangers = [name for name in columns if name not in sites]
    if not strangers:
        return columns
    values, unread = try_numbers(table, strangers, options)
    remarks = np.array(strangers)[np.isnan(values).all(axis=0) & unread.any(axis=0)].tolist()
    if remarks:
        logger.warning(
            "%s: the column %s holds only text, and is skipped.", table.name, listed(remarks)
        )
    return [name for name in columns if name not in remarks]


def _refuse_unnamed_id_column(table: Table, sites: SiteTable) -> None:
    for column in table.frame.columns[:20]:
        texts = table.texts(column)
        if len(set(texts)) < len(texts) and all(text in sites for text in pd.unique(texts)[:20]):
            raise InputError(
                f"In {table.name}, the column {column} seems to hold the site ids; "
                f"say so with columns={{'site': '{column}'}} (--column site={column})."
            )


def _sites_down(
    table: Table, roles: dict[str, str], headings: list[str], options: ReadOptions
) -> xr.Dataset:
    times = parse_times(pd.Series(headings), options.date_format, lambda _: f"{table.name}, header")
    ids = site_ids(table, roles["site"]) if "site" in roles else numbered_sites(len(table.frame))
    dataset = series_dataset(numbers_in(table, headings, options).T, times, ids)
    columns = site_columns(table, roles, {*headings, roles.get("site")}, options)
    variables = {name: ("site", values) for name, values in columns.items()}
    return dataset.assign(variables).set_coords(variables.keys() & set(COORDINATES))


def _long(table: Table, roles: dict[str, str], options: ReadOptions) -> xr.Dataset:
    taken = {"", *_calendar_columns(table, roles), *(roles.get(r) for r in ("site", *COORDINATES))}
    column = _value_column(table, roles, [c for c in table.frame if c not in taken], options)
    covariates = site_columns(table, roles, {*taken, column}, options)
    if "site" in roles:
        ids = site_ids(table, roles["site"])
    else:
        points = pd.MultiIndex.from_arrays([covariates[r] for r in COORDINATES if r in roles])
        codes, distinct = points.factorize()
        ids = numbered_sites(len(distinct))[codes]
    if "year" in roles and "time" in roles and "time" not in options.columns:
        # Annual maxima often come with the date of each peak beside their year.
        keys = pd.DataFrame({"site": ids, "year": table.texts(roles["year"])})
        roles = roles if keys.duplicated().any() else {"year": roles["year"]}
    values = numbers_in(table, [column], options)[:, 0]
    dataset, rows, columns = pivot(
        values, _times(table, roles, options), ids, table.name, table.place
    )
    for name, cells in covariates.items():
        if (per_site := _constant_within(cells, columns)) is not None:
            dataset[name] = ("site", per_site)
        elif name in COORDINATES:
            spread = pd.Series(cells).groupby(ids, sort=False).nunique()
            raise InputError(f"In {table.name}, site {spread.idxmax()} has more than one {name}.")
        elif (per_time := _constant_within(cells, rows)) is not None:
            dataset[name] = ("time", per_time)
        elif cells.dtype.kind == "f":
            dataset[name] = xr.full_like(dataset["value"].variable, np.nan)
            dataset[name].values[rows, columns] = cells
    return _with_units(dataset, column).set_coords(covariates.keys() & set(COORDINATES))


def _constant_within(cells: np.ndarray, groups: Ints) -> np.ndarray | None:
    """Each group's value, if no group has two. Empty cells do not count."""
    numeric = cells.dtype.kind == "f"
    present = ~np.isnan(cells) if numeric else cells != ""
    values = np.full(groups.max() + 1, np.nan if numeric else "", dtype=cells.dtype)
    values[groups[present]] = cells[present]
    return values if (values[groups[present]] == cells[present]).all() else None


def _with_units(dataset: xr.Dataset, column: str) -> xr.Dataset:
    stated = [name for name in dataset.data_vars if simplified(str(name)) in ("unit", "units")]
    found = set(np.ravel(dataset[stated[0]].values).tolist()) - {""} if stated else set()
    if len(found) > 1:
        raise InputError(f"The values are in mixed units ({listed(sorted(found))}); convert them.")
    if units := units_in(column) or next(iter(found), None):
        dataset["value"].attrs["units"] = str(units)
    return dataset.drop_vars(stated[:1])


def _value_column(
    table: Table, roles: dict[str, str], candidates: list[str], options: ReadOptions
) -> str:
    if options.variable:
        if column := named(options.variable, candidates):
            return column
        raise InputError(
            f"{table.name} has no column {options.variable}, only {listed(candidates, 8)}."
        )
    if "value" in roles:
        return roles["value"]
    if len(candidates) > 1:
        candidates = [
            name
            for name in candidates
            if not _NOT_A_MEASUREMENT.fullmatch(simplified(name))
            and np.isfinite(try_numbers(table, [name], options)[0]).any()
        ]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{table.name} has no column of values; name it with variable=.")
    raise InputError(
        f"In {table.name}, any of {listed(candidates, 8)} could hold the values; "
        "choose one with variable= (--variable)."
    )


def _calendar_columns(table: Table, roles: dict[str, str]) -> list[str]:
    """The columns that give the time, and those that repeat a part of it."""
    chosen = [roles[role] for role in CALENDAR if role in roles]
    repeats = ("time", "year", "date", "season") if chosen else ()
    return chosen + [name for name in table.frame.columns.tolist() if name.lower() in repeats]


def _times(table: Table, roles: dict[str, str], options: ReadOptions) -> np.ndarray:
    def cells(role: str) -> pd.Series:
        return table.frame[roles[role]]

    def texts(role: str) -> np.ndarray:
        return table.texts(roles[role])

    if "time" in roles:
        written = cells("time")
        clock = next((c for c in table.frame if c.lower() == "time" and c != roles["time"]), None)
        if clock and re.match(r"\d\d?:\d\d", table.texts(clock)[0]):
            written = pd.Series(texts("time") + " " + table.texts(clock))
    elif "year" in roles and "month" in roles and not re.search(r"\d{4}", texts("month")[0]):
        day = "-" + texts("day") if "day" in roles else ""
        written = pd.Series(texts("year") + "-" + texts("month") + day)
        if re.match("water|wy|hydro", simplified(roles["year"])):
            raise InputError(f"{table.name} gives months by water year; add a column of dates.")
    elif "year" in roles and "doy" in roles:
        days = pd.Series(texts("year") + "-" + texts("doy"))
        written = pd.Series(parse_times(days, "%Y-%j", table.place))
    else:
        written = cells(
            next(role for role in ("month", "day", "year", "doy", "hour") if role in roles)
        )
    times = parse_times(written, options.date_format, table.place)
    if times.dtype.kind in "iuf" and not roles.keys() & {"time", "year"}:
        raise InputError(
            f"In {table.name}, {written.name} holds numbers but no year; give dates, or take the "
            f"rows as plain replicates with columns= (--column time={written.name})."
        )
    if "hour" in roles and times.dtype.kind == "M" and (times == times.astype("M8[D]")).all():
        hours = numbers_in(table, [roles["hour"]], options)[:, 0]
        times = as_dates(times + (3600 * np.nan_to_num(hours)).astype("m8[s]"))
    return times
