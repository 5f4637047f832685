"""A table of values to a Dataset, whether its sites run across, down, or a row per value."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.fills import without_codes
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import series_dataset
from daskextremes.io.tables.columns import (
    CALENDAR,
    COORDINATES,
    find_roles,
    has_coordinates,
    named,
)
from daskextremes.io.tables.conventions import UNKNOWN_ARCHIVE, Archive
from daskextremes.io.tables.file_names import site_of_file, stem_of
from daskextremes.io.tables.headers import is_date, is_number
from daskextremes.io.tables.long import long_to_dataset
from daskextremes.io.tables.numbers import numbers_in, try_numbers
from daskextremes.io.tables.preamble import read_preamble
from daskextremes.io.tables.quantities import selected_rows
from daskextremes.io.tables.sites import SiteTable, names_an_id, site_columns, site_ids
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.times import calendar_columns, times_in
from daskextremes.observations.dates import parse_times
from daskextremes.observations.labels import numbered_sites, time_label

_TIME_HEADING = re.compile(r"(WY|[XY])? ?([12]\d{3}(\D.*|\d\d|\d{4})?|.*\D[12]\d{3}( \d\d?:.*)?)")


def holds_values(table: Table) -> bool:
    """Whether a table has a time axis, down its rows or across its header."""
    roles = find_roles(table.frame.columns, {}, table.name)
    return bool(roles.keys() & set(CALENDAR)) or len(_time_headings(table)) > 1


def table_to_dataset(
    table: Table, sites: SiteTable | None, options: ReadOptions, archive: Archive = UNKNOWN_ARCHIVE
) -> xr.Dataset:
    """The values, with whatever the table itself says of its sites and times."""
    table = selected_rows(table, options)
    columns = table.frame.columns.tolist()
    # A site may be called "x" or "Station"; then its column is not a coordinate or the ids.
    others = [name for name in columns if sites is None or name not in sites]
    roles = _with_unnamed_roles(table, options.roles(others, table.name), others, sites, options)
    preamble = read_preamble(table)
    missing = (*archive.missing, *preamble.missing)
    timed = bool(roles.keys() & {"time", "year", "month"})
    placed = "site" in roles or has_coordinates(roles)
    if placed and timed:
        return long_to_dataset(table, roles, None, sites, archive, preamble, options)
    if placed or (not timed and sites is not None and table.first(columns[0]) in sites):
        headings = _time_headings(table)
        if headings and (placed or len(others) > 1):
            roles = roles if placed else {"site": columns[0]}
            return _sites_down(table, roles, headings, missing, options)
    if placed:
        raise InputError(
            f"{table.name} has no time among its columns {listed(columns, 8)}. If it holds values, "
            "call their time date or year, or name it with columns= (--column time=NAME); "
            "if it is a table of sites, give it as sites= (--sites)."
        )
    # If no column is a site, the file may be of one gauge.
    unnamed = len(others) == len(columns)
    site = site_of_file(table.name, preamble.ids, sites, options) if unnamed else None
    _refuse_data_as_header(table, sites, site is not None)
    if unnamed:
        if site is None and sites is None and has_coordinates(preamble.facts):
            site = stem_of(table.name)
        if site is not None and (sites is not None or has_coordinates(preamble.facts)):
            roles = roles if roles.keys() & set(CALENDAR) else {**roles, "time": columns[0]}
            return long_to_dataset(table, roles, site, sites, archive, preamble, options)
    if sites is None:
        raise InputError(
            f"{table.name} has no coordinates; give a site table with sites= (--sites)."
        )
    if unnamed:
        _refuse_unknown_gauge(table, roles, sites, options)
    return _sites_across(table, roles, sites, missing, options)


def _with_unnamed_roles(
    table: Table,
    roles: dict[str, str],
    names: list[str],
    sites: SiteTable | None,
    options: ReadOptions,
) -> dict[str, str]:
    """Add a time or a site whose column has an unusual name but a telling content."""
    roles = {r: c for r, c in roles.items() if r == "value" or c != options.variable}
    if not roles.keys() & {"time", "year", "month", "day"} and len(_time_headings(table)) < 2:
        dated = [name for name in names[:8] if is_date(table.first(name))]
        # A wide table's corner may name the row of ids, not the column of dates below it.
        across = len(names) < table.frame.shape[1]
        if dated and (across or dated[0] not in roles.values()):
            roles = {role: name for role, name in roles.items() if name != dated[0]}
            roles["time"] = dated[0]
    if "site" not in roles and sites is not None and len(names) == table.frame.shape[1]:
        for name in filter(names_an_id, names[:20]):
            if all(label in sites for label in table.coded(name)[1][:-1][:20]):
                return {**roles, "site": name}
    return roles


def _time_headings(table: Table) -> list[str]:
    return [name for name in table.frame.columns.tolist() if _TIME_HEADING.fullmatch(name)]


def _refuse_data_as_header(table: Table, sites: SiteTable | None, of_one_gauge: bool) -> None:
    """The first row of a file whose columns could not be told must not be lost as a header."""
    header = table.frame.columns.tolist()
    if not table.has_header or sites is None or header[0] in sites:
        return
    numbers = all(is_number(name) and name not in sites for name in header)
    if _TIME_HEADING.fullmatch(header[0]) or is_date(header[0]) or (numbers and of_one_gauge):
        raise InputError(
            f"{table.name} starts with data ({header[0]}); add a row of site ids, or a header "
            "such as date,value."
        )


def _refuse_unknown_gauge(
    table: Table, roles: dict[str, str], sites: SiteTable, options: ReadOptions
) -> None:
    """Say why a table names no site. A wide one goes on, to be told which of its sites lack."""
    for column in table.frame.columns[:20]:
        ids = table.coded(column)[1][:-1]
        repeats = len(ids) < len(table.frame) and column not in roles.values()
        if repeats and table.has_header and ids and all(text in sites for text in ids[:20]):
            raise InputError(
                f"In {table.name}, the column {column} seems to hold the site ids; "
                f"say so with columns={{'site': '{column}'}} (--column site={column})."
            )
    beside_times = set(table.frame.columns) - {"", *calendar_columns(table, roles)}
    asked = options.variable and named(options.variable, beside_times)
    of_one_gauge = len(beside_times) == 1 and len(options.file_names) > 1
    if not table.has_header or asked or "value" in roles or of_one_gauge:
        advice = "" if table.has_header else "; if each column is a site, add a row of site ids"
        raise InputError(
            f"Neither the name nor the header of {table.name} holds an id of {sites.name}. "
            f"Add the gauge to that table, or put its id in the file's name{advice}."
        )


def _sites_across(
    table: Table,
    roles: dict[str, str],
    sites: SiteTable,
    missing: tuple[float, ...],
    options: ReadOptions,
) -> xr.Dataset:
    """A column for each site."""
    header = table.frame.columns.tolist()
    guessed = not roles.keys() & set(CALENDAR) and header[0] not in sites
    if guessed:
        roles = {**roles, "time": header[0]}
    calendar = {"", *calendar_columns(table, roles), *options.selections(header)}
    columns = [name for name in header if name not in calendar or name in sites]
    if not columns:
        raise InputError(f"{table.name} has no column of values beside its times.")
    if any(name in sites for name in columns):
        columns = _without_remarks(table, columns, sites, options)
    timed = roles.keys() & set(CALENDAR)
    times = times_in(table, roles, options) if timed else np.arange(1, len(table.frame) + 1)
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
    values = without_codes(numbers_in(table, columns, options), missing)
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
        options.notes.add(
            table.name, f"the column {listed(remarks)} holds only text, and is skipped."
        )
    return [name for name in columns if name not in remarks]


def _sites_down(
    table: Table,
    roles: dict[str, str],
    headings: list[str],
    missing: tuple[float, ...],
    options: ReadOptions,
) -> xr.Dataset:
    times = parse_times(pd.Series(headings), options.date_format, lambda _: f"{table.name}, header")
    ids = site_ids(table, roles["site"]) if "site" in roles else numbered_sites(len(table.frame))
    values = without_codes(numbers_in(table, headings, options), missing)
    dataset = series_dataset(values.T, times, ids)
    columns = site_columns(table, roles, {*headings, roles.get("site")}, options)
    variables = {name: ("site", values) for name, values in columns.items()}
    return dataset.assign(variables).set_coords(variables.keys() & set(COORDINATES))
