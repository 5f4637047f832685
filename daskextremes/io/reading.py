"""Files, URLs and objects to the observations Dataset."""

import logging
import os
from collections.abc import Iterable, Mapping
from io import IOBase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import coordinate_names
from daskextremes.io.agencies import ghcn, usgs_files
from daskextremes.io.arrays import cf
from daskextremes.io.arrays.netcdf import open_netcdf
from daskextremes.io.combining import combine
from daskextremes.io.files import File, expand, open_file
from daskextremes.io.fills import numeric_codes, refuse_likely_fill, without_codes
from daskextremes.io.locations import reading
from daskextremes.io.options import ReadOptions, as_codes
from daskextremes.io.stores import is_ingested, open_lazily
from daskextremes.io.tables import cells as tables
from daskextremes.io.tables import r_files
from daskextremes.io.tables.columns import has_coordinates
from daskextremes.io.tables.layouts import holds_values, table_to_dataset
from daskextremes.io.tables.sites import SiteTable, attach_sites, no_coordinates, site_table
from daskextremes.io.tables.text import decode
from daskextremes.observations.contract import (
    check_coordinates,
    validate,
    validate_series,
    with_sampling,
)
from daskextremes.observations.grids import is_gridded
from daskextremes.observations.maxima import Reduction, align_peaks, reduce_to_extremes

logger = logging.getLogger("daskextremes")

_CATALOG = "catalog:"
_SCANNED_BYTES = 2**26  # a lazy file up to this size is looked through for masks and fill values


def read(
    source: Any,
    sites: Any = None,
    *,
    variable: str | None = None,
    maxima: str | None = None,
    minima: str | None = None,
    first_month: int | None = None,
    min_coverage: float = 0.8,
    units: str | None = None,
    columns: Mapping[str, str] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read observations as a Dataset with ``value(time, site)``. NetCDF and Zarr stay lazy.

    Parameters
    ----------
    source
        A path, URL, pattern, ``"catalog:NAME"``, pandas or xarray object, or a list of them.
    sites
        A table of site ids, coordinates and covariates, if the source has no coordinates.
    variable
        The variable, column, GHCN element or USGS parameter code that holds the values.
    maxima, minima
        Reduce to the extreme of each "month", "season", "year" or "water-year".
    first_month
        The month that starts a year: 10 for water years, 12 for seasons, and otherwise 1.
    min_coverage
        A period with a smaller share of its days present is missing.
    units
        The values' units, in place of any that the source states.
    columns
        Names for columns that are not recognised, by role: site, time, lon, lat, x or y.
    missing
        Numbers or words that mean a missing value. ``[]`` takes every number at face value.
    date_format
        A `strptime` format, or "excel" for a spreadsheet's day numbers.
    decimal
        The decimal mark, for a table whose numbers leave it in doubt.
    encoding
        The encoding of text that is not Unicode.
    sheet
        The worksheet that holds the values.
    """
    reduction = Reduction.of(maxima, minima, first_month, min_coverage)
    options = ReadOptions(
        variable, columns or {}, as_codes(missing), date_format, decimal, encoding, sheet
    )
    sources = _sources(source)
    names = [_name(each) for each in sources]
    origin = listed(names, 2)
    table = None if sites is None else _site_table(sites, options, need_coordinates=False)
    parts = [_read_one(each, table, options) for each in sources]
    observations = combine(list(zip(names, parts, strict=True)))
    if "site" not in observations["value"].dims:
        observations = cf.grid_to_sites(observations, origin, options)
    options.check_columns_found()
    observations = validate_series(observations)
    if table is not None:
        observations = attach_sites(observations, table)
    _check_placed(observations, table, origin)
    observations = _without_fills(validate(observations), sources, origin, options)
    observations = align_peaks(observations, reduction.first_month if reduction else first_month)
    if reduction:
        observations = reduce_to_extremes(observations, reduction)
    elif first_month:
        observations = observations.assign_attrs(first_month=int(first_month))
    if units is not None:
        observations = observations.assign(value=observations["value"].assign_attrs(units=units))
    return with_sampling(observations).assign_attrs(source=observations.attrs.get("source", origin))


def read_sites(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table of sites, indexed by id, with x and y or lon and lat, and any covariates.

    Sites are numbered from 1 if the table has no ids.
    """
    options = ReadOptions(columns=columns or {}, decimal=decimal, encoding=encoding)
    frame = _site_table(source, options, need_coordinates=True).frame
    options.check_columns_found()
    check_coordinates(
        {name: frame[name].to_numpy() for name in coordinate_names(frame)}, frame.index
    )
    return frame


def _sources(source: Any) -> list[Any]:
    if isinstance(source, pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray):
        return [source]
    if isinstance(source, str | os.PathLike):
        return [source] if str(source).startswith(_CATALOG) else list(expand(source))
    if isinstance(source, Iterable) and not isinstance(
        source, bytes | Mapping | np.ndarray | IOBase
    ):
        if sources := [each for member in source for each in _sources(member)]:
            return sources
        raise InputError("The list of sources is empty.")
    raise InputError(
        f"Cannot read a {type(source).__name__}; give a path, a URL, a pandas or xarray object, "
        "or a list of them."
    )


def _name(source: Any) -> str:
    return source if isinstance(source, str) else f"the {type(source).__name__}"


def _read_one(source: Any, sites: SiteTable | None, options: ReadOptions) -> xr.Dataset:
    name = _name(source)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or options.variable or "value")
    if isinstance(source, xr.Dataset):
        return _from_arrays(source, name, options)
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = (
            source if isinstance(source, pd.DataFrame) else source.to_frame(source.name or "value")
        )
        return table_to_dataset(tables.from_frame(frame, name), sites, options)
    if source.startswith(_CATALOG):
        from daskextremes.io import catalog

        return catalog.load(source.removeprefix(_CATALOG))
    file = open_file(source)
    if file.kind == "zarr" and is_ingested(name):
        return _from_own_store(name, options)
    if file.kind in ("zarr", "netcdf"):
        opened = open_lazily(name) if file.kind == "zarr" else open_netcdf(name)
        with reading(name, "NetCDF" if file.kind == "netcdf" else "a Zarr store"):
            return _from_arrays(opened, name, options)
    if file.kind in ("rdata", "rds"):
        return r_files.read_r(file, sites, options)
    if file.kind == "parquet":
        return table_to_dataset(tables.from_parquet(file), sites, options)
    if file.kind == "xlsx":
        table = tables.from_workbook(file, options.sheet, holds_values)
        return table_to_dataset(table, sites, options)
    return _from_text(file, sites, options)


def _from_own_store(name: str, options: ReadOptions) -> xr.Dataset:
    stored = open_lazily(name)
    ready = "value" in stored and set(stored["value"].dims) == {"time", "site"}
    if ready and options.variable is None and not options.columns:
        return stored
    return _from_arrays(stored, name, options)


def _from_arrays(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    standard = cf.standardized(dataset, name, options)
    if "value" in dataset and "site" in dataset.dims:  # observations already, with their history
        return standard.assign_attrs(dataset.attrs)
    return standard


def _from_text(file: File, sites: SiteTable | None, options: ReadOptions) -> xr.Dataset:
    text = decode(file.content, file.name, options.encoding)
    start = text[:100].lstrip()
    if start.startswith("{"):
        return usgs_files.read_ogc_page(text, file.name, options)
    if start.lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{file.name} is a web page, not data; its download may have failed.")
    if ghcn.is_daily_file(text):
        return ghcn.read_daily_file(text, file.name, options)
    if usgs_files.is_rdb(text):
        return usgs_files.read_rdb(text, file.name, options)
    return table_to_dataset(tables.from_text(text, file.name), sites, options)


def _site_table(source: Any, options: ReadOptions, need_coordinates: bool) -> SiteTable:
    return site_table(_raw_site_table(source, options), options, need_coordinates)


def _raw_site_table(source: Any, options: ReadOptions) -> tables.Table:
    if isinstance(source, xr.Dataset) and "site" in source.dims:
        on_sites = {str(k): v.values for k, v in source.variables.items() if v.dims == ("site",)}
        source = pd.DataFrame(on_sites)
    if isinstance(source, pd.DataFrame | Mapping):
        with reading("the site table"):
            return tables.from_frame(pd.DataFrame(source), "the site table")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"sites= is a path or a DataFrame, not a {type(source).__name__}.")
    file = open_file(source)

    def has_sites(table: tables.Table) -> bool:
        return has_coordinates(options.roles(table.frame.columns, table.name))

    found = None
    if file.kind == "parquet":
        found = tables.from_parquet(file)
    elif file.kind == "xlsx":
        found = tables.from_workbook(file, None, has_sites)
    elif file.kind in ("rdata", "rds"):
        found = r_files.r_site_table(r_files.r_objects(file), file.name, options)
    elif file.kind == "text":
        text = decode(file.content, file.name, options.encoding)
        if ghcn.is_station_list(text):
            found = ghcn.station_table(text, file.name)
        elif usgs_files.is_rdb(text):
            found = next(usgs_files.rdb_tables(text, file.name), None)
        else:
            found = tables.from_text(text, file.name)
    if found is None:
        raise InputError(f"{file.name} holds no table of sites.")
    return found


def _check_placed(observations: xr.Dataset, table: SiteTable | None, origin: str) -> None:
    if "lon" in observations.variables or "x" in observations.variables:
        return
    if table is None:
        raise InputError(f"{origin} has no coordinates; give a site table with sites= (--sites).")
    raise no_coordinates(table)


def _without_fills(
    observations: xr.Dataset, sources: list[Any], origin: str, options: ReadOptions
) -> xr.Dataset:
    """Mask the stated codes, refuse likely ones, and drop masked grid cells where that is cheap."""
    value = observations["value"]
    if codes := numeric_codes(options.missing):
        value = value.copy(data=without_codes(value.data, codes))
        observations = observations.assign(value=value)
    from_files = all(isinstance(source, str) for source in sources)
    if value.chunks is not None and (not from_files or all(map(is_ingested, sources))):
        return observations
    whole = value.chunks is None or value.nbytes <= _SCANNED_BYTES
    if not whole:
        value = value[: value.chunksizes["time"][0], : value.chunksizes["site"][0]]
    with reading(origin, "an array"):
        value = value.compute(scheduler="synchronous")
    if options.missing != ():
        refuse_likely_fill(value, origin)
    if not whole:
        return observations
    has_values = ~np.isnan(value.values).all(axis=0)
    if not has_values.any():
        raise InputError(f"Every value in {origin} is missing.")
    if is_gridded(observations) and not has_values.all():
        return observations.isel(site=has_values)
    return observations
