"""Where and when to predict: the `sites=` and `at=` arguments, resolved."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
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
from daskextremes.results.record import Record

logger = logging.getLogger("daskextremes")
_BLEND_NEIGHBOURS = 13
_REACH_NEIGHBOURS = 4


@dataclass(frozen=True)
class Year:
    """The periods of one year. If the model treats them alike, one row stands for all."""

    months: Ints | None  # each period's first month; None for annual maxima
    covariates: dict[str, Any]  # those on time, as (rows, 1)
    rows: int
    periods: Ints  # each row's place among the periods that have data
    fixed: dict[str, Any]  # the values that covariates on time are held at, for the reader

    @property
    def repeats(self) -> int:
        """How many periods each row stands for."""
        return 1 if self.months is None else len(self.months) // self.rows


@dataclass(frozen=True)
class Places:
    """Sites to predict at. Arrays have one entry for each."""

    names: Any
    coordinates: Floats  # (sites, 2)
    covariates: dict[str, Any]  # (1 or the year's rows, sites)
    block: Ints
    nearest: Ints  # the fitted site that it is, or is nearest to
    new: bool
    outside: Flags
    gauged: Flags | None = None  # if `new`: those that are their `nearest` site after all

    def take(self, which: Any) -> "Places":
        return Places(
            self.names[which],
            self.coordinates[which],
            {name: values[:, which] for name, values in self.covariates.items()},
            self.block[which],
            self.nearest[which],
            self.new,
            self.outside[which],
            None if self.gauged is None else self.gauged[which],
        )

    def labels(self, record: Record) -> dict[Any, Any]:
        """The coordinates of a result over these sites."""
        names = coordinate_names(record.sites.variables)
        return {"site": self.names} | {
            name: ("site", values, record.sites.variables[name].attrs)
            for name, values in zip(names, self.coordinates.T, strict=True)
        }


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
            raise InputError(f"at gives month {fixed['month']}, but the data have {known}.")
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


def _fixed(record: Record, at: Mapping[str, Any] | None) -> dict[str, Any]:
    sample, fixed = record.sample.variables, {}
    on_time = [n for n, v in sample.items() if "time" in v.dims and n not in ("value", "has_data")]
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must map covariates to values, as in {{'year': 2050}}, not {at!r}.")
    for name, given in (at or {}).items():
        if name not in on_time:
            known = listed(sorted(set(map(str, on_time)) - {"time"}), 20)
            raise InputError(
                f"at names {name!r}, which is no covariate on time; there are {known}."
            )
        value = None if np.ndim(given) else np.asarray(given).item()
        numeric = sample[name].dtype.kind in "biuf"
        if value is None or (numeric and not (isinstance(value, Real) and math.isfinite(value))):
            kind = "number" if numeric else "value"
            raise InputError(f"at must give {name} one {kind}, not {given!r}.")
        if name in record.model.variables or (name == "month" and record.model.per_year > 1):
            fixed[name] = value
        else:
            logger.warning("at gives %s, which the formulas do not use; it changes nothing.", name)
    return fixed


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
    if record.shrunk is not None:
        return _among_gauges(record, table, names, coordinates, wanted)
    points = embed(coordinates, record.model.geographic)
    gap, nearest = record.tree.query(points)
    own_terms, standardized = record.model.columns_of[SITE], record.facts.options.standardize
    known = record.sites.get_index("site").get_indexer(names)
    same = (known >= 0).all() and np.allclose(record.coordinates[known], coordinates, 1e-9, 1e-6)
    if same or ((own_terms or standardized) and (gap <= 1e-12 * np.abs(points).max()).all()):
        places = _fitted(record, known if same else nearest, year)
        given = {name: table[name].to_numpy()[None] for name in wanted if name in table}
        return replace(places, names=names, covariates=places.covariates | given)
    if own_terms or standardized:
        why = (
            "each site has its own `site` coefficients"
            if own_terms
            else "standardize=True uses each site's own record"
        )
        raise InputError(
            f"This model cannot predict at new sites such as {names[np.argmax(gap)]}, because "
            f"{why}; use shrunken margins, which are the default, or covariates or smooth() "
            "without site terms or standardisation."
        )
    covariates = _given(table, wanted)
    block = record.by_site.block[nearest]
    return Places(names, coordinates, covariates, block, nearest, True, gap > _radii(record)[block])


def _given(table: pd.DataFrame, wanted: list[str]) -> dict[str, Any]:
    for name in wanted:
        if name not in table:
            raise InputError(f"sites needs a column {name}, which the formulas use.")
    return {name: table[name].to_numpy()[None] for name in wanted}


def _among_gauges(
    record: Record, table: pd.DataFrame, names: Any, coordinates: Floats, wanted: list[str]
) -> Places:
    """For shrunken margins. A place is a gauge if it lies there, and no attribute given differs."""
    points = embed(coordinates, record.model.geographic)
    gap, nearest = record.tree.query(points)
    tolerance = 1e-9 * np.abs(record.points).max()
    gauged = gap <= tolerance
    named = record.sites.get_index("site").get_indexer(names[gauged])  # for gauges at one place
    there = np.abs(record.points[named] - points[gauged]).max(axis=1) <= tolerance
    nearest[gauged] = np.where((named >= 0) & there, named, nearest[gauged])
    own = {name: record.sites[name].values[None, nearest] for name in wanted}
    for name in set(wanted) & set(table):
        given, numeric = table[name].to_numpy(), own[name].dtype.kind in "biuf"
        gauged &= np.isclose(given, own[name][0], 1e-6, 0) if numeric else given == own[name][0]
    new, block = not gauged.all(), record.by_site.block[nearest]
    covariates = _given(table, wanted) if new else own
    return Places(names, coordinates, covariates, block, nearest, new, gap > _reach(record), gauged)


def _reach(record: Record) -> float:
    """How far a network speaks for: nine in ten of its gauges have four others as near."""
    neighbour = min(_REACH_NEIGHBOURS + 1, len(record.points))
    return float(np.quantile(record.tree.query(record.points, [neighbour])[0], 0.9))


def _radii(record: Record) -> Floats:
    """Twice each block's root mean square radius: about the distance across it."""
    block = record.by_site.block
    sizes = np.bincount(block)
    centres = np.column_stack([np.bincount(block, axis) / sizes for axis in record.points.T])
    return 2 * np.sqrt(
        np.bincount(block, ((record.points - centres[block]) ** 2).sum(axis=1)) / sizes
    )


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
