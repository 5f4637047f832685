"""The event that a question is about: the arguments `values=` and `year=`, resolved."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.model.options import whole_number
from daskextremes.observations.grids import is_gridded
from daskextremes.observations.labels import as_text
from daskextremes.results.arguments import At, Sites, Values
from daskextremes.results.gridded import grid_dimensions
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.results.targets import resolve

logger = logging.getLogger("daskextremes")


@dataclass(frozen=True)
class Event:
    places: Places
    year: Year  # the climate in which it is judged
    values: xr.DataArray  # over any other dimensions and then `site`; NaN where there is none

    def signed(self, record: Record) -> Floats:
        """(events, sites), and the negatives for minima."""
        return record.model.sign * self.values.values.reshape(-1, self.values.sizes["site"])

    def single(self, record: Record) -> Floats:
        """As `signed`, for a question about one event."""
        if len(signed := self.signed(record)) > 1:
            others = listed(self.values.dims[:-1])
            raise InputError(f"values must be one event; select one along {others}.")
        return signed[0]


def event_of(record: Record, values: Values, year: int | None, sites: Sites, at: At) -> Event:
    if (values is None) == (year is None):
        raise InputError("Give the event by its values or by its year, and only by one of them.")
    if year is not None:
        return _observed(record, whole_number("year", year, -(10**9)), sites, at)
    given = _labelled(record, values)
    if "site" not in given.indexes:
        places, climate = resolve(record, sites, at)
        return Event(places, climate, _in_order(given, len(places.names)))
    if sites is None:
        given = _at_fitted_sites(record, given)
        return Event(*resolve(record, given["site"].values, at), given.drop_vars("site"))
    places, climate = resolve(record, sites, at)
    given = _respelt(given, places.names.tolist())
    if (absent := ~pd.Index(places.names).isin(given["site"].values)).any():
        raise InputError(f"The event has no value for site {listed(places.names[absent])}.")
    return Event(places, climate, given.sel(site=places.names).drop_vars("site"))


def by_cell(record: Record, values: Values, sites: Sites) -> Values:
    """Values on a new grid, named as `gridded.at_sites` names its cells. Others are left alone."""
    dims = grid_dimensions(record, sites)
    if not (dims and isinstance(values, xr.DataArray) and isinstance(sites, xr.Dataset)):
        return values
    if not all(values.sizes.get(dim) == sites.sizes[dim] for dim in dims):
        raise InputError(f"values must lie on the same grid as sites, over {listed(dims)}.")
    for dim in (dim for dim in dims if dim in sites.indexes and dim in values.coords):
        cell = _cells_along(values[dim], sites[dim].values, record.model.geographic)
        if (cell < 0).any():
            raise InputError(
                f"values must lie on the same grid as sites, but have no cell at {dim} = "
                f"{sites[dim].values[cell < 0][0]:g}."
            )
        values = values.isel({dim: cell})
    cells = values.stack(site=dims, create_index=False)
    return cells.assign_coords(site=np.arange(cells.sizes["site"]))


def _cells_along(axis: xr.DataArray, wanted: Floats, geographic: bool) -> Ints:
    """Where each of a grid's coordinates lies on a map's axis, or -1. Longitudes may wrap."""
    given, wanted = axis.values.astype(float), wanted.astype(float)
    tolerance = 0.01 * np.abs(np.diff(wanted)).min() if len(wanted) > 1 else 1e-4
    wraps = "lon" in f"{axis.name} {axis.attrs.get('standard_name')}".lower()
    wraps |= geographic and str(axis.attrs.get("units")).lower().startswith("degrees_e")
    gaps = np.subtract.outer(wanted, given)
    gaps = np.abs((gaps + 180) % 360 - 180 if wraps else gaps)
    return np.where(gaps.min(axis=1) <= tolerance, gaps.argmin(axis=1), -1)


def _labelled(record: Record, values: Any) -> xr.DataArray:
    """As floats. `site` comes last, and has an index only if the values came with names."""
    if isinstance(values, pd.DataFrame | str | os.PathLike):
        from daskextremes.io.site_values import read_event

        values = read_event(values)
    elif isinstance(values, xr.Dataset) and "value" in values:
        values = values["value"]
    elif isinstance(values, Mapping) and not isinstance(values, xr.Dataset):
        values = pd.Series(dict(values), dtype=object)
    if isinstance(values, pd.Series):
        numbered = isinstance(values.index, pd.RangeIndex)
        names = {} if numbered else {"site": [as_text(name) for name in values.index]}
        values = xr.DataArray(values.to_numpy(na_value=np.nan), names, "site")
    try:
        if not isinstance(values, xr.DataArray):
            numbers = np.asarray(values, dtype=float)
            values = xr.DataArray(numbers, dims=["site"][: numbers.ndim])
        values = values.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            "values must be one number, a number for each site, or a table of site and value."
        ) from None
    if "site" in values.coords and "site" not in values.dims:
        values = values.expand_dims("site")
    if "site" not in values.dims and values.ndim:
        values = _off_grid(record, values)
    if not values.notnull().any() or np.isinf(values).any():
        raise InputError("values must hold at least one number, and none that is infinite.")
    values = values.reset_coords(drop=True).transpose(..., "site", missing_dims="ignore")
    # Levels lie over `period`, which is also the name of their result.
    return values.rename(period="given_period") if "period" in values.dims else values


def _off_grid(record: Record, values: xr.DataArray) -> xr.DataArray:
    """A map on the observations' grid, at the fitted cells that it covers."""
    sites, cells = record.sites, {}
    for name in ("grid_row", "grid_column") if is_gridded(sites) else ():
        dim, own = sites[name].attrs["grid_dimension"], sites[name].values.astype(int)
        if dim in values.indexes and f"frame_{dim}" in sites.variables:
            axis = sites[f"frame_{dim}"].values
            cells[dim] = _cells_along(values[dim], axis, record.model.geographic)[own]
        elif values.sizes.get(dim) == sites[name].attrs["grid_length"]:
            cells[dim] = own
    covered = np.all([index >= 0 for index in cells.values()], axis=0)
    if len(cells) < 2 or not covered.any():
        raise InputError(
            f"values lie over {listed(values.dims)}, but must lie over site or on the fitted grid."
        )
    picked = values.isel({dim: xr.Variable("site", at[covered]) for dim, at in cells.items()})
    return picked.assign_coords(site=sites["site"].values[covered])


def _in_order(values: xr.DataArray, count: int) -> xr.DataArray:
    if values.sizes.get("site", count) != count:
        raise InputError(
            f"values has {values.sizes['site']:,} numbers for {count:,} sites; give one number, "
            "one for each site, or name their sites."
        )
    return values if "site" in values.dims else values.expand_dims(site=count, axis=-1)


def _respelt(values: xr.DataArray, known: list[str]) -> xr.DataArray:
    from daskextremes.io.site_values import spelt_as

    names = pd.Index(spelt_as([as_text(n) for n in values["site"].values.tolist()], known))
    if names.has_duplicates:
        raise InputError(f"values names site {listed(names[names.duplicated()].unique())} twice.")
    return values.assign_coords(site=names.to_numpy(object))


def _at_fitted_sites(record: Record, values: xr.DataArray) -> xr.DataArray:
    """A year of the observations also holds the sites that the fit set aside."""
    aside = record.doubtful.set_aside_site.astype(str).tolist()
    values = _respelt(values, record.sites["site"].values.tolist() + aside)
    lost = values.get_index("site").isin(aside)
    if lost.all() or not lost.any():
        return values
    if (seen := lost & values.notnull().any(values.dims[:-1]).values).any():
        names = listed(values["site"].values[seen])
        logger.warning("The fit set aside site %s, so the event's value there is unused.", names)
    return values.isel(site=~lost)


def _observed(record: Record, year: int, sites: Sites, at: At) -> Event:
    """That year's extreme at each site, in that year's climate unless `at` says otherwise."""
    sample = record.sample
    if "member" in sample:
        raise InputError(
            f"Each member of an ensemble has its own {year}, and none is the one that was "
            "observed; give the event by its values, or for an attribution by its period."
        )
    years = sample["year"].values[sample["has_data"].values]
    if year not in years:
        raise InputError(
            f"The fit has no observations of {year}; its years run from {years.min()} to "
            f"{years.max()}. Give the event by its values instead."
        )
    if "year" in record.model.variables and isinstance(at, Mapping | None):
        at = {"year": year, **(at or {})}
    places, climate = resolve(record, sites, at)
    if places.new:
        raise InputError("Only fitted sites have an observed year; give values for other places.")
    times = np.flatnonzero((sample["year"].values == year) & sample["has_data"].values)
    if climate.months is not None:
        times = times[np.isin(sample["month"].values[times], climate.months)]
    names = record.sites["site"].values[places.nearest]
    if lacking := np.count_nonzero(~pd.Index(names).isin(sample["site"].values)):
        logger.warning(
            "This fit is too large to keep the observations of %s of these sites, which get no "
            "result; for all of them, give the event by its values.",
            f"{lacking:,}",
        )
    seen, sign = sample.isel(time=times).reindex(site=names), record.model.sign
    values = sign * np.fmax.reduce(sign * seen["value"].values.astype(float), initial=np.nan)
    if np.isnan(values).all():
        raise InputError(f"None of these sites has a value in {year}.")
    places, climate = _as_seen(record, seen, places, climate, set(at or {}))
    return Event(places, climate, xr.DataArray(values, dims="site"))


def _as_seen(
    record: Record, seen: xr.Dataset, places: Places, climate: Year, stated: set[str]
) -> tuple[Places, Year]:
    """With the covariates of the observed periods, in place of their last values."""
    rows: Ints = np.zeros(1, dtype=int)
    if climate.months is not None and climate.rows > 1:
        rows = np.searchsorted(climate.months, seen["month"].values)
    on_time, on_both, fixed = dict(climate.covariates), dict(places.covariates), dict(climate.fixed)
    for name in set(record.model.variables) & set(seen.data_vars) - stated - {"year", "month"}:
        held = on_time if seen[name].ndim == 1 else on_both
        values, held[name] = seen[name].values.reshape(len(rows), -1), held[name].copy()
        held[name][rows] = np.where(pd.isna(values), held[name][rows], values)
        fixed[name] = held[name].item() if held[name].size == 1 else "as in that year"
    return replace(places, covariates=on_both), replace(climate, covariates=on_time, fixed=fixed)
