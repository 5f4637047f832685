"""A table with a row for each value: of many sites, or the record of one gauge."""

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Ints
from daskextremes.errors import InputError
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import annual_peaks, pivot_rows, water_years
from daskextremes.io.tables import quantities
from daskextremes.io.tables.columns import COORDINATES, has_coordinates, named
from daskextremes.io.tables.conventions import Archive
from daskextremes.io.tables.file_names import site_of_file
from daskextremes.io.tables.preamble import Preamble
from daskextremes.io.tables.sites import SiteTable, site_columns, site_ids
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.times import calendar_columns, times_in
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
        table, candidates, roles.get("value"), variable, archive, options
    )
    measured = quantities.measurements(table, column, element, archive, preamble, options)
    taken.update(measured.spent)
    if site is not None or not table.has_header:
        taken.update(candidates)
    elif archive.is_known and "site" in roles and len(table.coded(roles["site"])[1]) == 2:
        # One gauge's other measurements are no covariates of the rest, and are slow to read.
        taken.update(name for name in candidates if name.lower() not in ("elevation", "name"))
    covariates = site_columns(table, roles, taken, options)
    ids = _ids(table, roles, site, covariates, sites, preamble, options)
    times = times_in(table, _time_roles(table, roles, ids, options), options)
    attrs = {}
    if archive.peaks_from_month and times.dtype.kind == "M":
        times = water_years(times, archive.peaks_from_month)
        attrs = annual_peaks(archive.peaks_from_month)
    grid = pivot_rows(measured.values, times, ids, table.name, table.place)
    variables: dict[str, tuple] = {"value": (("time", "site"), grid.values, measured.attrs)}
    if len(grid.sites) == 1:
        facts = {} if has_coordinates(covariates) else preamble.facts
        variables |= {name: ("site", [fact]) for name, fact in facts.items()}
    for name, cells in covariates.items():
        if (per_site := _constant_within(cells, grid.columns)) is not None:
            variables[name] = ("site", per_site)
        elif name in COORDINATES:
            spread = pd.Series(cells).groupby(ids, sort=False).nunique()
            raise InputError(f"In {table.name}, site {spread.idxmax()} has more than one {name}.")
        elif (per_time := _constant_within(cells, grid.rows)) is not None:
            variables[name] = ("time", per_time)
        elif cells.dtype.kind == "f":
            variables[name] = (("time", "site"), np.full_like(grid.values, np.nan))
            variables[name][1][grid.rows, grid.columns] = cells
    coords = {name: variables.pop(name) for name in COORDINATES if name in variables}
    return xr.Dataset(variables, {"time": grid.times, "site": grid.sites, **coords}, attrs)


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
