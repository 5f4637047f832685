"""A table of values to a Dataset, whether its sites run across, down, or a row per value."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.odd_rows import with_repeated_hour
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import series_dataset, without_repeats
from daskextremes.io.tables.columns import (
    CALENDAR,
    COORDINATES,
    date_parts,
    has_coordinates,
    named,
    role_of,
    simplified,
)
from daskextremes.io.tables.conventions import UNKNOWN_ARCHIVE, Archive
from daskextremes.io.tables.file_names import site_of_file, stem_of
from daskextremes.io.tables.flag_columns import holds_codes, is_flags, judged, subject_of
from daskextremes.io.tables.headers import is_date, is_number
from daskextremes.io.tables.long import long_to_dataset
from daskextremes.io.tables.measurements import Measurements, in_units, without_declared_codes
from daskextremes.io.tables.numbers import try_numbers
from daskextremes.io.tables.preamble import Preamble, read_preamble
from daskextremes.io.tables.quantities import preferred_rows, selected_rows
from daskextremes.io.tables.sites import SiteTable, names_an_id, site_columns, site_ids
from daskextremes.io.tables.stacking import stacked
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.times import calendar_columns, dated_columns, times_in
from daskextremes.io.tables.units import Scale
from daskextremes.observations.dates import parse_times
from daskextremes.observations.labels import numbered_sites

_TIME_HEADING = re.compile(r"(WY|[XY])? ?([12]\d{3}(\D.*|\d\d|\d{4})?|.*\D[12]\d{3}( \d\d?:.*)?)")


def holds_values(table: Table) -> bool:
    """Whether a table has a time axis, down its rows or across its header."""
    timed = any(role_of(name) in CALENDAR for name in table.frame.columns.tolist())
    return timed or bool(date_parts(table.frame.columns.tolist())) or len(_time_headings(table)) > 1


def table_to_dataset(
    table: Table, sites: SiteTable | None, options: ReadOptions, archive: Archive = UNKNOWN_ARCHIVE
) -> xr.Dataset:
    """The values, with whatever the table itself says of its sites and times."""
    table = preferred_rows(selected_rows(table, options), archive, options)
    table = stacked(table, sites, options)
    columns = table.frame.columns.tolist()
    # A site may be called "x" or "Station"; then its column is not a coordinate or the ids.
    others = [name for name in columns if sites is None or name not in sites]
    roles = _with_unnamed_roles(table, options.roles(others, table.name), others, sites, options)
    preamble = read_preamble(table)
    timed = bool(roles.keys() & {"time", "year", "month"})
    placed = "site" in roles or has_coordinates(roles)
    if placed and timed:
        return long_to_dataset(table, roles, None, sites, archive, preamble, options)
    if placed or (not timed and sites is not None and table.first(columns[0]) in sites):
        headings = _time_headings(table)
        if headings and (placed or len(others) > 1):
            roles = roles if placed else {"site": columns[0]}
            return _sites_down(table, roles, headings, archive, preamble, options)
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
        unplaced = not options.needs_places and _is_of_one_gauge(table, roles, site, options)
        if sites is None and (unplaced or has_coordinates(preamble.facts)):
            site = site or stem_of(table.name)
        if site is not None and (sites is not None or unplaced or has_coordinates(preamble.facts)):
            roles = roles if roles.keys() & set(CALENDAR) else {**roles, "time": columns[0]}
            return long_to_dataset(table, roles, site, sites, archive, preamble, options)
    if sites is None and not options.needs_places:
        sites, unnamed = SiteTable("the sites", pd.DataFrame(index=columns[1:]), True), False
    if sites is None:
        raise InputError(
            f"{table.name} has no coordinates; give a site table with sites= (--sites)."
        )
    if unnamed:
        _refuse_unknown_gauge(table, roles, sites, options)
    return _sites_across(table, roles, sites, archive, preamble, options)


def _is_of_one_gauge(
    table: Table, roles: dict[str, str], site: str | None, options: ReadOptions
) -> bool:
    """As far as one can tell without a site table."""
    beside_times = set(table.frame.columns) - {"", *calendar_columns(table, roles)}
    measured = [name for name in beside_times if not is_flags(name)]
    return (
        bool(site or options.variable or table.values or not table.has_header) or len(measured) == 1
    )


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
        dated = dated_columns(table, names[:8])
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
    if not table.has_header or asked or table.values or "value" in roles or of_one_gauge:
        advice = "" if table.has_header else "; if each column is a site, add a row of site ids"
        raise InputError(
            f"Neither the name nor the header of {table.name} holds an id of {sites.name}. "
            f"Add the gauge to that table, or put its id in the file's name{advice}."
        )


def _sites_across(
    table: Table,
    roles: dict[str, str],
    sites: SiteTable,
    archive: Archive,
    preamble: Preamble,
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
    flags = _flags_by_site(table, columns, sites)
    columns = [name for name in columns if not any(name in own for own in flags.values())]
    if any(name in sites for name in columns):
        columns = _without_remarks(table, columns, sites, options)
    timed = roles.keys() & set(CALENDAR)
    times = times_in(table, roles, options) if timed else np.arange(1, len(table.frame) + 1)
    times = with_repeated_hour(times, None, table.name, options.notes)
    index = pd.Index(times)
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if guessed and header[0] and times.dtype.kind in "if" and not in_order:
        raise InputError(
            f"In {table.name}, {header[0]} is neither a site of {sites.name} nor known as a time; "
            "if it is the time, say so with columns= (--column time=NAME)."
        )
    values, verdicts = without_declared_codes(table, columns, archive, preamble, options), {}
    for site, own in flags.items():
        cells = values[:, columns.index(site)]
        verdicts[site] = judged(table, own, cells, archive.legend, preamble, options)
        cells[verdicts[site].rejected] = np.nan
    values, attrs = in_units(
        values, _common_scale(table, columns, preamble, options), table.name, options
    )
    for site, verdict in verdicts.items():
        measured = Measurements(values[:, columns.index(site)], {}, [], [], verdict.unknown)
        measured.keep_codes(table.name, np.full(len(times), site), times, options)
    if not index.is_unique:
        once = without_repeats(times, values, times, None, table.place, table.name, options.notes)
        values, times = values[once], times[once]
    timing = [roles[role] or "the row names" for role in CALENDAR if role in roles]
    options.notes.decide(table.name, "Layout", "a column for each site")
    options.notes.decide(
        table.name, "Columns", f"time from {', '.join(timing) or 'the order of the rows'}"
    )
    return series_dataset(values, times, np.array(columns), attrs)


def _common_scale(
    table: Table, columns: list[str], preamble: Preamble, options: ReadOptions
) -> Scale:
    scales = {preamble.scale_of(name, True) for name in columns[: 300 if preamble.lines else 1]}
    if len({(scale.units, scale.divisor) for scale in scales}) == 1:
        return scales.pop()
    units = listed(sorted({scale.units or "none" for scale in scales}))
    options.notes.add(table.name, f"the sites are in different units ({units}), and stay so.")
    return Scale()


def _flags_by_site(table: Table, columns: list[str], sites: SiteTable) -> dict[str, list[str]]:
    """A column of flags is of the site on its left, unless it is named after another."""
    strangers = [
        name for name in columns if is_flags(name) and (name not in sites or sites.frame.empty)
    ]
    flags: dict[str, list[str]] = {}
    gauges = (
        {simplified(name): name for name in columns if name not in strangers} if strangers else {}
    )
    for name in strangers:
        left = [other for other in columns[: columns.index(name)] if other not in strangers]
        if (site := gauges.get(subject_of(name), left[-1] if left else None)) and holds_codes(
            table, name
        ):
            flags.setdefault(site, []).append(name)
    return flags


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
    archive: Archive,
    preamble: Preamble,
    options: ReadOptions,
) -> xr.Dataset:
    times = parse_times(pd.Series(headings), options.date_format, lambda _: f"{table.name}, header")
    ids = site_ids(table, roles["site"]) if "site" in roles else numbered_sites(len(table.frame))
    values = without_declared_codes(table, headings, archive, preamble, options)
    values, attrs = in_units(values, preamble.scale_of(headings[0], True), table.name, options)
    options.notes.decide(table.name, "Layout", "a row for each site, and a column for each time")
    dataset = series_dataset(values.T, times, ids, attrs)
    columns = site_columns(table, roles, {*headings, roles.get("site")}, options)
    variables = {name: ("site", values) for name, values in columns.items()}
    return dataset.assign(variables).set_coords(variables.keys() & set(COORDINATES))
