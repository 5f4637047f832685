"""A table with a row for each value: of many sites, or the record of one gauge."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Ints
from daskextremes.errors import listed
from daskextremes.io.odd_rows import one_place, with_repeated_hour
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import annual_peaks, pivot_rows, water_years
from daskextremes.io.tables import quantities
from daskextremes.io.tables.columns import CALENDAR, COORDINATES, has_coordinates, named, role_of
from daskextremes.io.tables.conventions import Archive
from daskextremes.io.tables.file_names import site_of_file
from daskextremes.io.tables.measurements import measurements
from daskextremes.io.tables.preamble import Preamble
from daskextremes.io.tables.sites import SiteTable, site_columns, site_ids
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.times import calendar_columns, dated_columns, times_in
from daskextremes.observations.labels import numbered_sites


def long_to_dataset(
    table: Table,
    roles: dict[str, str],
    site: str | None,
    sites: SiteTable | None,
    archive: Archive,
    preamble: Preamble,
    options: ReadOptions,
) -> xr.Dataset:
    """`site` is the gauge of a file whose columns do not say."""
    taken = {
        "",
        *calendar_columns(table, roles),
        *(roles.get(r, "") for r in ("site", *COORDINATES)),
    }
    variable = options.variable
    if element := quantities.element_column(table, taken):
        table = quantities.one_element(table, element, archive, options)
        variable = variable and named(variable, table.frame.columns)
    taken |= {element or "", *options.selections(table.frame.columns)}
    candidates = [name for name in table.frame.columns.tolist() if name not in taken]
    column = quantities.value_column(
        table, candidates, roles.get("value"), variable, archive, preamble, options
    )
    options.notes.value_names.add(column)
    roles = _with_dates_of(table, column, roles, options)
    table = _with_time_or_value(table, column, roles)
    measured = measurements(table, column, element, archive, preamble, options)
    taken.update(measured.spent, calendar_columns(table, roles))
    if site is not None or not table.has_header:
        taken.update(candidates)
    elif archive.is_known and "site" in roles and len(table.coded(roles["site"])[1]) == 2:
        # One gauge's other measurements are no covariates of the rest, and are slow to read.
        taken.update(name for name in candidates if name.lower() not in ("elevation", "name"))
    covariates = site_columns(table, roles, taken, options)
    ids = _ids(table, roles, site, covariates, sites, preamble, options)
    timing = _time_roles(table, roles, ids, options)
    times = with_repeated_hour(times_in(table, timing, options), ids, table.name, options.notes)
    parts = ["time"] if "time" in timing else [role for role in CALENDAR if role in timing]
    sources = {} if table.values else {"values": [column], "time": [timing[r] for r in parts]}
    sources |= {role: [roles[role]] for role in ("site", *COORDINATES) if role in roles}
    sources["flags"] = measured.flags
    sources["covariates"] = [n for n in covariates if n not in (*COORDINATES, *measured.flags)]
    _record_columns(table, sources, [*measured.spent, *calendar_columns(table, roles)], options)
    attrs = {}
    if archive.peaks_from_month and times.dtype.kind == "M":
        times = water_years(times, archive.peaks_from_month)
        attrs = annual_peaks(archive.peaks_from_month)
    measured.keep_codes(table.name, ids, times, options)
    grid = pivot_rows(measured.values, times, ids, table.name, table.place, options.notes)
    variables: dict[str, tuple] = {"value": (("time", "site"), grid.values, measured.attrs)}
    if len(grid.sites) == 1:
        facts = {} if has_coordinates(covariates) else preamble.facts
        if has_coordinates(facts):
            options.notes.decide(table.name, "Places", "the lines above the table give one")
        variables |= {name: ("site", [fact]) for name, fact in facts.items()}
    for name, cells in covariates.items():
        if (per_site := _constant_within(cells, grid.columns)) is not None:
            variables[name] = ("site", per_site)
        elif name in COORDINATES:
            places = one_place(name, cells, ids, table.name, options.notes)
            variables[name] = ("site", places.to_numpy())
        elif (per_time := _constant_within(cells, grid.rows)) is not None:
            variables[name] = ("time", per_time)
        elif cells.dtype.kind == "f":
            variables[name] = (("time", "site"), np.full_like(grid.values, np.nan))
            variables[name][1][grid.rows, grid.columns] = cells
    coords = {name: variables.pop(name) for name in COORDINATES if name in variables}
    return xr.Dataset(variables, {"time": grid.times, "site": grid.sites, **coords}, attrs)


def _record_columns(
    table: Table,
    sources: dict[str, list[str]],
    spent: list[str],
    options: ReadOptions,
) -> None:
    said = [
        f"{role} from {listed((n or 'the row names' for n in names), 12)}"
        for role, names in sources.items()
        if names
    ]
    if not table.values:  # if not, its rows were made by stacking
        options.notes.decide(table.name, "Layout", "a row for each value")
    if said:
        options.notes.decide(table.name, "Columns", "; ".join(said))
    used = {*spent, *(name for names in sources.values() for name in names)}
    used.update(options.selections(table.frame.columns))
    options.notes.leave(
        table.name, "column", [n for n in table.frame.columns.tolist() if n not in used]
    )


def _with_dates_of(
    table: Table, column: str, roles: dict[str, str], options: ReadOptions
) -> dict[str, str]:
    """Of several columns of dates, that which is named like the values: date_day for flow_day."""
    if "time" in options.columns or roles.keys() & {"month", "day", "doy"} or table.values:
        return roles
    dated = dated_columns(table, table.frame.columns[:30].tolist())
    dated = [name for name in dated if not table.first(name).isdigit()]  # as ids and values may be
    words = set(re.findall(r"[^\W_]+", column.casefold()))
    alike = [name for name in dated if words & set(re.findall(r"[^\W_]+", name.casefold()))]
    if len(alike) == 1:
        return roles | {"time": alike[0]}
    if "time" not in roles:
        return roles | {"time": dated[0]} if len(dated) == 1 else roles
    if role_of(roles["time"]) != "time" and (others := [n for n in dated if n != roles["time"]]):
        message = (
            f"the dates are those of {roles['time']}; for {others[0]}, give "
            f"columns={{'time': '{others[0]}'}} (--column time={others[0]})."
        )
        options.notes.add(table.name, message)
    return roles


def _with_time_or_value(table: Table, column: str, roles: dict[str, str]) -> Table:
    """Without the rows that have neither, as when they are there for another column's sake."""
    if "time" not in roles or table.frame[roles["time"]].dtype != object:
        return table
    times = table.frame[roles["time"]].to_numpy()
    if not (blank := (times == "") | (times == "NA")).any():
        return table
    blank &= np.isin(table.texts(column), ["", "NA"])
    return table if blank.all() else table.rows(~blank)


def _ids(
    table: Table,
    roles: dict[str, str],
    site: str | None,
    covariates: dict[str, np.ndarray],
    sites: SiteTable | None,
    preamble: Preamble,
    options: ReadOptions,
) -> np.ndarray:
    """Each row's site. Points without ids are numbered, unless each has a file of its own."""
    if "site" in roles:
        return site_ids(table, roles["site"])
    if site is None:
        points = pd.MultiIndex.from_arrays([covariates[r] for r in COORDINATES if r in covariates])
        codes, distinct = points.factorize()
        if len(distinct) > 1 or len(options.file_names) < 2:
            return numbered_sites(len(distinct))[codes]
        site = site_of_file(table.name, preamble.ids, sites, options)
        site = site or " ".join(f"{coordinate:.10g}" for coordinate in distinct[0])
    return np.array([site], dtype=object).repeat(len(table.frame))


def _time_roles(
    table: Table, roles: dict[str, str], ids: np.ndarray, options: ReadOptions
) -> dict[str, str]:
    """Annual maxima often come with the date of each peak beside their year."""
    if "year" in roles and "time" in roles and "time" not in options.columns:
        keys = pd.DataFrame({"site": pd.factorize(ids)[0], "year": table.coded(roles["year"])[0]})
        if not keys.duplicated().any():
            return {"year": roles["year"]}
    return roles


def _constant_within(cells: np.ndarray, groups: Ints) -> np.ndarray | None:
    """Each group's value, if no group has two. Empty cells do not count."""
    numeric = cells.dtype.kind == "f"
    present = ~np.isnan(cells) if numeric else cells != ""
    values = np.full(groups.max() + 1, np.nan if numeric else "", dtype=cells.dtype)
    values[groups[present]] = cells[present]
    return values if (values[groups[present]] == cells[present]).all() else None
