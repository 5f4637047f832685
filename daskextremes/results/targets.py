"""Where and when to predict: the `sites=` and `at=` arguments, resolved."""

import logging
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import coordinate_names, embed
from daskextremes.model.columns import BLOCK, SITE
from daskextremes.observations.contract import as_text, check_coordinates
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record

logger = logging.getLogger("daskextremes")
_BLEND_NEIGHBOURS = 13
_SINGLE_PRECISION = 5e-7  # of the coordinates: covers float32, and degrees to five decimals
# A place with a gauge's name is that gauge if it lies within this share of the usual spacing.
_NEARLY = 0.25
_NEARLY_KM = 1.0  # or within this, which covers degrees to two decimals
_FAR = 3  # times a covariate's range in the record; a value further beyond that is often a slip


def resolve(record: Record, sites: Any, at: Mapping[str, Any] | None) -> tuple[Places, Year]:
    year = _year(record, at)
    return _places(record, sites, year), year


def _year(record: Record, at: Mapping[str, Any] | None) -> Year:
    """Covariates that `at` leaves open take their last values in the record."""
    sample, used, fixed = record.sample.variables, record.model.variables, _fixed(record, at)
    times = np.flatnonzero(sample["has_data"].values)
    months, periods, runs = None, np.zeros(1, dtype=int), [times]
    if record.model.per_year > 1:
        month = sample["month"].values[times]
        months = np.unique(month)
        periods = np.flatnonzero(months == fixed.get("month", months))
        if not len(periods):
            known = listed(months, 12)
            raise InputError(f"at gives month {fixed['month']:g}, but the data have {known}.")
        months = months[periods]
        runs = [times[month == number] for number in months]
        if "year" in used:
            fixed.setdefault("year", sample["year"].values[times[-1]].item())
    varying = [name for name in used if name in sample and name != "site" and name not in fixed]
    rows = len(periods) if varying else 1
    covariates = {name: np.array([[fixed[name]]]) for name in used if name in fixed}
    for name in varying:
        if sample[name].ndim == 1:
            values = sample[name].values
            last = [run[-1 - pd.notna(values[run[::-1]]).argmax()] for run in runs[:rows]]
            covariates[name] = values[last, None]
        if name != "month":
            single = name in covariates and rows == 1
            fixed[name] = covariates[name][:, 0].tolist()[0] if single else "as last seen"
    return Year(months, covariates, rows, periods[:rows], fixed)


def checked_at(at: Mapping[str, Any] | None, on_time: Mapping[Any, np.dtype]) -> dict[str, Any]:
    """Its values as plain numbers or text, given the type of each variable on time."""
    values, on_time = {}, {n: v for n, v in on_time.items() if n not in ("value", "has_data")}
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must map covariates to values, as in {{'year': 2050}}, not {at!r}.")
    for name, given in (at or {}).items():
        if name not in on_time:
            known = listed(sorted(set(map(str, on_time)) - {"time"}), 20)
            raise InputError(
                f"at names {name!r}, which is no covariate on time; there are {known}."
            )
        value = None if np.ndim(given) else np.asarray(given).item()
        numeric = on_time[name].kind in "biuf"
        if value is None or (numeric and not (isinstance(value, Real) and math.isfinite(value))):
            kind = "number" if numeric else "value"
            raise InputError(f"at must give {name} one {kind}, not {given!r}.")
        values[name] = value
    return values


def _fixed(record: Record, at: Mapping[str, Any] | None) -> dict[str, Any]:
    sample, fixed = record.sample.variables, {}
    on_time = {name: each.dtype for name, each in sample.items() if "time" in each.dims}
    for name, value in checked_at(at, on_time).items():
        if name in record.model.variables or (name == "month" and record.model.per_year > 1):
            fixed[name] = value
        else:
            logger.warning("at gives %s, which the formulas do not use; it changes nothing.", name)
    for warning in far_outside(record, fixed):
        logger.warning(warning)
    return fixed


def far_outside(record: Record, at: Mapping[str, Any] | None) -> Iterator[str]:
    """A warning for each value of a valid `at` that lies far from all those of the record."""
    sample = record.sample.variables
    for name, value in (at or {}).items():
        if name == "month" or name not in record.model.variables:
            continue
        seen = sample[name].values[sample["has_data"].values]
        if seen.dtype.kind not in "iuf" or np.isnan(seen).all():
            continue
        low, high = float(np.nanmin(seen)), float(np.nanmax(seen))
        if max(low - value, value - high) > _FAR * (high - low):
            yield (
                f"at gives {name} {value:g}, far outside the record's {low:g} to {high:g}. Check "
                "that value and its units: the results carry the trend much further than the data "
                "can show."
            )


def _places(record: Record, sites: Any, year: Year) -> Places:
    index = record.sites.get_index("site")
    if sites is None:
        return _fitted(record, np.arange(len(index)), year)
    names_file = isinstance(sites, str) and sites not in index and re.search(r"\.[a-z]+$", sites)
    if names_file or isinstance(sites, os.PathLike):
        from daskextremes.io.reading import read_sites

        sites = read_sites(sites)
    if isinstance(sites, xr.Dataset | pd.DataFrame | Mapping):
        return _located(record, _frame(sites), year)
    if isinstance(sites, np.ndarray | xr.DataArray | str) or not isinstance(sites, Iterable):
        sites = np.ravel(sites).tolist()
    sites = list(sites)
    if not sites:
        raise InputError("sites is empty.")
    if isinstance(sites[0], Mapping):
        return _located(record, _frame(sites), year)
    names = np.array([as_text(name) for name in sites], dtype=object)
    numbers = index.get_indexer(names)
    if (numbers < 0).any():
        name = names[numbers < 0][0]
        reason = record.doubtful.set_aside_reason[
            record.doubtful.set_aside_site.astype(str) == name
        ]
        why = f"was set aside ({reason[0]})" if len(reason) else "is not in this fit"
        raise InputError(f"Site {name} {why}; give new places as a table with coordinates.")
    return _fitted(record, numbers, year)


def _frame(sites: Any) -> pd.DataFrame:
    try:
        if isinstance(sites, xr.Dataset):
            sites = sites.drop_dims(["time"], errors="ignore")
            sites = sites if sites.dims else sites.expand_dims("site")
            others = [dim for dim in sites.dims if "site" in sites.dims and dim != "site"]
            sites = sites.drop_dims(others).to_dataframe()
            sites = sites if sites.index.name == "site" else sites.reset_index()
        frame = pd.DataFrame(sites)
    except ValueError:
        raise InputError("sites must be a table, with a row for each site.") from None
    if frame.empty:
        raise InputError("sites is empty.")
    if frame.columns.has_duplicates:
        raise InputError(
            f"sites has the column {frame.columns[frame.columns.duplicated()][0]} twice."
        )
    return frame.set_index("site") if "site" in frame.columns else frame


def _fitted(record: Record, numbers: Ints, year: Year) -> Places:
    variables, covariates = record.sites.variables, {}
    for name in set(record.model.variables) - set(year.covariates):
        values = variables[name].values
        covariates[name] = (values[None] if values.ndim == 1 else values[year.periods])[:, numbers]
    block, outside = record.by_site.block[numbers], np.zeros(len(numbers), dtype=bool)
    names = variables["site"].values[numbers]
    return Places(names, record.coordinates[numbers], covariates, block, numbers, False, outside)


def _located(record: Record, table: pd.DataFrame, year: Year) -> Places:
    axes = coordinate_names(record.sites.variables)
    names = np.array([as_text(name) for name in table.index.tolist()], dtype=object)
    if not all(axis in table for axis in axes):
        raise InputError(f"sites needs the columns {' and '.join(axes)}, as the fitted sites have.")
    coordinates = table[list(axes)].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    check_coordinates(dict(zip(axes, coordinates.T, strict=True)), names)
    if record.model.geographic:  # longitudes in the fit's own convention, which formulas may use
        lon = record.coordinates[record.tree.query(embed(coordinates, True))[1], 0]
        coordinates = coordinates - np.outer(np.round((coordinates[:, 0] - lon) / 360), [360, 0])
        table = table.assign(lon=coordinates[:, 0])
    wanted = sorted(set(record.model.variables) - set(year.covariates))
    for name in wanted:
        if name in table and record.sites[name].dtype.kind in "biuf":
            table = table.assign(**{name: pd.to_numeric(table[name], errors="coerce")})
    gap, nearest, gauged = _match(record, table, embed(coordinates, record.model.geographic))
    for name in wanted:
        if name not in table and not gauged.all():
            raise InputError(f"sites needs a column {name}, which the formulas use.")
    own = _fitted(record, nearest, year)
    covariates = own.covariates | {n: table[n].to_numpy()[None] for n in wanted if n in table}
    coordinates = np.where(gauged[:, None], own.coordinates, coordinates)
    places = Places(
        names, coordinates, covariates, own.block, nearest, not gauged.all(), own.outside, gauged
    )
    return record.margins.locate(places, gap)


def _match(record: Record, table: pd.DataFrame, points: Floats) -> tuple[Floats, Ints, Flags]:
    """Each place's distance from the nearest fitted site; that site; and whether it is that site.

    A place is a gauge if it lies there but for rounding, or has its name and lies nearly there.
    """
    gap, nearest = record.tree.query(points)
    some = record.points[:: len(record.points) // 10_000 + 1]
    apart = record.tree.query(some, [2])[0]
    apart = apart[(apart > 0) & (apart < np.inf)]
    spacing = (
        np.median(apart)
        if len(apart)
        else 4e-3 * np.abs(record.points).max() * (not record.model.geographic)
    )
    nearly = max(_NEARLY * spacing, _NEARLY_KM * record.model.geographic)
    rounding = min(_SINGLE_PRECISION * np.abs(record.points).max(), nearly / 25)
    # Rows that are merely numbered have no names, though they may tell apart gauges at one place.
    numbered = table.index.name is None and table.index.dtype.kind in "iu"
    names = [as_text(name) for name in table.index.tolist()]
    if not numbered:
        from daskextremes.io.site_values import spelt_as

        names = spelt_as(names, record.sites["site"].values.tolist())
    named = record.sites.get_index("site").get_indexer(names)
    distance = np.linalg.norm(record.points[named] - points, axis=1)
    there = (named >= 0) & (distance <= (rounding if numbered else nearly))
    gauged = there | (gap <= rounding)
    if not numbered and (far := (named >= 0) & ~there).any():
        logger.warning(
            "Site %s has the name of a fitted site, but lies elsewhere, so that site's record is "
            "not taken as its own. If it is that site, correct its place or give only its name.",
            listed(np.array(names, dtype=object)[far]),
        )
    return gap, np.where(there, named, nearest), gauged


def blending(record: Record, places: Places) -> tuple[Places, Ints, Floats]:
    """Each place once for every block near it; which place each is; and weights that sum to one.

    A block's weight falls smoothly from where its nearest site is the nearest of all, to zero
    where that site is the thirteenth, so that no edge shows.
    """
    if record.model.columns_of[SITE]:
        raise InputError(
            "blend is for smooth() and block terms; `site` terms leave no edges to blend."
        )
    count, everyone = min(_BLEND_NEIGHBOURS, len(record.points)), np.arange(len(places.names))
    if not record.model.columns_of[BLOCK]:
        return places, everyone, np.ones(len(everyone))
    gaps, near = record.tree.query(embed(places.coordinates, record.model.geographic), count)
    blocks = record.by_site.block[near]
    span = np.maximum(gaps[:, -1:] - gaps[:, :1], 1e-300)
    weights = (1 - (gaps - gaps[:, :1]) / span) ** 2 * record.by_block.used[blocks]
    for k in range(1, count):
        weights[:, k] *= (blocks[:, :k] != blocks[:, k : k + 1]).all(axis=1)
    weights[weights.sum(axis=1) == 0, 0] = 1.0
    owner, column = np.nonzero(weights)
    shares = (weights / weights.sum(axis=1, keepdims=True))[owner, column]
    return replace(places.take(owner), block=blocks[owner, column]), owner, shares
