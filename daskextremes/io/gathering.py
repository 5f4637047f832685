"""Every source, read and joined, at sites that have their coordinates and covariates."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from io import IOBase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io import catalog
from daskextremes.io.arrays import cf
from daskextremes.io.combining import combine
from daskextremes.io.durations import with_stated_durations
from daskextremes.io.files import File, expand, open_files
from daskextremes.io.fills import without_fills
from daskextremes.io.locations import absolute
from daskextremes.io.notes import Notes, file_name
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.selection import selected_observations
from daskextremes.io.site_tables import read_site_tables, site_sources
from daskextremes.io.sources import from_file, from_object
from daskextremes.io.stores import is_ingested
from daskextremes.io.tables.columns import has_coordinates
from daskextremes.io.tables.joining import attach_sites
from daskextremes.io.tables.sites import SiteTable, no_coordinates
from daskextremes.observations.contract import (
    validate,
    validate_series,
)
from daskextremes.observations.durations import has_durations
from daskextremes.observations.members import has_members

_CATALOG = "catalog:"
_FAR_DEGREES = 0.1


def gather(source: Any, sites: Any, options: ReadOptions) -> xr.Dataset:
    tables = [] if sites is None else site_sources(sites)
    table, of_sites = None, Notes()
    try:
        table = read_site_tables(tables, replace(options, notes=of_sites)) if tables else None
    finally:  # the record's other topics are about the values
        options.notes.include(of_sites, ("Note",))
    sources = _sources(source)
    if len(sources) > 1:
        others = [each for each in sources if not _only_lists_sites(each, tables, table, options)]
        sources = others or sources
    paths = [each for each in sources if isinstance(each, str)]
    origin = listed(map(_name, sources), 2)
    options = replace(options, file_names=paths)
    options.notes.decide(origin, "Source", listed((file_name(_name(each)) for each in sources), 3))
    parts = with_stated_durations(_parts(sources, table, options), options)
    observations = combine(parts, options.notes)
    if "site" not in observations["value"].dims:
        observations = cf.grid_to_sites(observations, origin, options)
    observations = validate_series(observations)
    if table is not None:
        observations = _at_sites_of(table, observations, options.notes)
    if options.notes.unplaced and not (table and has_coordinates(table.frame)):
        raise InputError(options.notes.unplaced[0])
    if not (placed := has_coordinates(set(map(str, observations.variables)))):
        _refuse_without_places(table, origin, options)
    observations = selected_observations(observations, options)
    options.check_all_used()
    if options.members and not has_members(observations):
        raise InputError(f"{origin} has no dimension, column or attribute {options.members}.")
    # An object's lazy values may be costly, and our own stores have been searched already.
    lazy = observations["value"].chunks is not None
    search = not lazy or (len(paths) == len(sources) and not all(map(is_ingested, paths)))
    observations = without_fills(
        validate(observations) if placed else observations,
        origin,
        options.missing,
        search,
        options.notes,
    )
    observations["value"].attrs.pop("quantity", None)
    return observations.assign_attrs(source=observations.attrs.get("source", origin))


def cataloged(table: Any) -> Any:
    """The data set that ``catalog:NAME`` stands for. Anything else is returned as it is."""
    is_name = isinstance(table, str) and table.startswith(_CATALOG)
    return catalog.load(table.removeprefix(_CATALOG)) if is_name else table


def _only_lists_sites(
    source: Any, tables: list[Any], sites: SiteTable | None, options: ReadOptions
) -> bool:
    """A pattern such as ``gauges/*.csv`` also matches the site table that lies among them."""
    paths = (absolute(table) for table in tables if isinstance(table, str))
    if not isinstance(source, str) or absolute(source) not in paths:
        return False
    try:
        from_file(next(open_files(source)), sites, replace(options, notes=Notes()))
    except InputError:
        return True
    return False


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


def _parts(
    sources: list[Any], sites: SiteTable | None, options: ReadOptions
) -> Iterator[tuple[str, xr.Dataset]]:
    """Each file's or object's name and values. A file that has none is passed over, with a note."""
    passed_over: list[tuple[str, NoValuesError]] = []
    count = 0
    for source in sources:
        is_path = isinstance(source, str) and not source.startswith(_CATALOG)
        for each in open_files(source) if is_path else [source]:
            name = each.name if is_path else _name(source)
            try:
                yield name, _read_one(each, name, sites, options)
                count += 1
            except NoValuesError as error:
                passed_over.append((name, error))
    if not count:
        raise InputError(str(passed_over[0][1]))
    for name, _ in passed_over:
        message = (
            f"files with none of these values are passed over ({{count}}). {passed_over[0][1]}"
        )
        options.notes.add(name, message)


def _read_one(source: Any, name: str, sites: SiteTable | None, options: ReadOptions) -> xr.Dataset:
    if isinstance(source, File):
        return from_file(source, sites, options)
    if not isinstance(source, str):
        return from_object(source, name, sites, options)
    if "value" not in (observations := cataloged(source)):
        raise InputError(f"{source} has no sites; give it as covariates= (--covariates).")
    return (
        from_object(observations, name, sites, options)
        if has_durations(observations)
        else observations
    )


def _at_sites_of(table: SiteTable, observations: xr.Dataset, notes: Notes) -> xr.Dataset:
    """The table's places count, but one that is far from the file's own may be a mistake."""
    placed = attach_sites(observations, table, notes)
    if has_coordinates(table.frame):
        notes.decide("", "Places", f"from {file_name(table.name)}")
    if (
        all("lon" in d.variables for d in (observations, placed))
        and placed.sizes["site"] == observations.sizes["site"]
    ):
        lon, lat = (placed[axis].values - observations[axis].values for axis in ("lon", "lat"))
        if len(far := placed["site"].values[np.hypot((lon + 180) % 360 - 180, lat) > _FAR_DEGREES]):
            notes.add(
                table.name,
                f"site {listed(far)} is far from where its values' file puts it; "
                "this table's place is used.",
            )
    return placed


def _refuse_without_places(table: SiteTable | None, origin: str, options: ReadOptions) -> None:
    if table is not None:
        raise no_coordinates(table)
    if options.needs_places:
        raise InputError(f"{origin} has no coordinates; give a site table with sites= (--sites).")
    options.notes.decide(origin, "Places", "none; a fit needs a site table, given with --sites")
