"""Regional risk: event sets, and the chance that several sites pass their levels in one year.

The periods of a year are independent fields, as they are in the return levels.
"""

import json
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import bdtrc

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.simulation.fields import (
    MAX_VALUES,
    check_request,
    draw_log_frechet,
    generator,
)
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import embed
from daskextremes.model.options import whole_number
from daskextremes.results import gev
from daskextremes.results.levels import yearly_rates
from daskextremes.results.prediction import over_places
from daskextremes.results.record import Record
from daskextremes.results.targets import Places, Year, resolve

logger = logging.getLogger("daskextremes")

_FIRST_YEAR = 2001  # of simulated dates
_USUAL_YEARS, _USUAL_VALUES, _LEAST_YEARS = 200_000, 10_000_000, 1_000
_BATCH_VALUES = 20_000_000
_FEW_HITS = 10


def simulate(
    record: Record, n: int, sites: Any, seed: Any, at: Mapping[str, Any] | None
) -> xr.Dataset:
    n = whole_number("n", n, 1)
    places, year = _distinct(record, sites, at)
    periods, count = year.rows * year.repeats, len(places.names)
    check_request(count, 1)
    if n * periods * count > MAX_VALUES:
        raise InputError(
            f"At {count:,} sites n can be at most {MAX_VALUES // (periods * count):,} years, not "
            f"{n:,}; draw batches with different seeds."
        )
    draws = _draw(record, places, n, periods, generator(seed))
    margins = _margins(record, places, year)
    for batch in np.array_split(draws, 1 + draws.size // 2**20):  # small temporaries
        batch[:] = record.model.sign * gev.from_log_frechet(batch, margins)
    _warn_of_negatives(record, draws)
    time, order = _calendar(record, year, n)
    values = draws[:, order] if periods > 1 else draws
    attrs = {
        k: v for k, v in record.sites.attrs.items() if k in ("maxima", "first_month", "extreme")
    }
    if record.model.per_year > 1:
        attrs["maxima"] = "month" if record.model.per_year == 12 else "season"
    if year.fixed:
        attrs["at"] = json.dumps(year.fixed, default=str)
    value = ("time", "site"), values.reshape(-1, count), record.sample["value"].attrs
    events = _described(record, places).assign(value=value).assign_coords(time=time)
    events.attrs = attrs | {"source": "simulated from a fit"}
    return events


def joint_exceedance(
    record: Record,
    sites: Any,
    period: Any,
    at_least: Any,
    at: Mapping[str, Any] | None,
    n: int | None,
    seed: Any,
) -> xr.Dataset:
    periods, rate = yearly_rates(period)
    places, year = _distinct(record, sites, at)
    count, rng = len(places.names), generator(seed)
    check_request(count, 1)
    least = _counts(at_least, count)
    per_year, chance = year.rows * year.repeats, 1 / periods[:, None]
    usual = int(np.clip(_USUAL_VALUES // (count * per_year), _LEAST_YEARS, _USUAL_YEARS))
    years = usual if n is None else whole_number("n", n, 1)
    rates = _period_rates(record, places, year, rate)
    if count <= 2:
        both = _both(record, places, rates, chance[:, 0])[:, None] if count == 2 else chance
        probability = np.where(least == count, both, 2 * chance - both)
        error, attrs = np.zeros(probability.shape), {"method": "closed form"}
    else:
        hits = _hits(record, places, rates, years, rng)[:, least]
        smoothed = (hits + 1) / (years + 2)  # so that no hits does not read as no error
        probability, error = hits / years, np.sqrt(smoothed * (1 - smoothed) / years)
        attrs = {"method": f"{years:,} simulated years"}
        if hits.min() < _FEW_HITS:
            logger.warning(
                "An event came up in only %d of %s; a larger n (-n) makes its chance less rough.",
                hits.min(),
                attrs["method"],
            )
    columns = {
        "probability": probability,
        "monte_carlo_error": error,
        "independent": bdtrc(least - 1, count, chance),
    }
    result = xr.Dataset(
        {name: (("period", "at_least"), values) for name, values in columns.items()},
        {"period": np.atleast_1d(period), "at_least": least},
        attrs | {"sites": count},
    )
    given = {"period": period, "at_least": at_least}
    return result.squeeze([name for name, value in given.items() if np.ndim(value) == 0])


def _distinct(record: Record, sites: Any, at: Mapping[str, Any] | None) -> tuple[Places, Year]:
    places, year = resolve(record, sites, at)
    names = pd.Index(places.names)
    if names.has_duplicates:
        raise InputError(f"sites names {listed(names[names.duplicated()].unique())} twice.")
    return places, year


def _counts(at_least: Any, sites: int) -> Ints:
    given = [sites] if at_least is None else np.ravel(np.asarray(at_least, dtype=object)).tolist()
    counts = np.array([whole_number("at_least", each, 1) for each in given or [at_least]])
    if counts.max() > sites:
        raise InputError(f"at_least is {counts.max()}, more than the number of sites, {sites}.")
    return counts


def _locations(record: Record, places: Places) -> Locations:
    if len(places.names) > 1 and np.isnan(record.shared.coefficient).any():
        raise InputError("This fit has no dependence, so it gives results for one site at a time.")
    points = embed(places.coordinates, record.model.geographic)
    return record.model.locations(points, places.covariates, places.names)


def _draw(
    record: Record, places: Places, years: int, periods: int, rng: np.random.Generator
) -> Floats:
    """(years, periods, sites) on the log-Fréchet scale."""
    fitted = record.model.dependence, record.shared.coefficient
    draws = draw_log_frechet(*fitted, _locations(record, places), years * periods, rng)
    return draws.reshape(years, periods, len(places.names))


def _margins(record: Record, places: Places, year: Year) -> Floats:
    """(the year's rows, sites, 3)."""
    return over_places(record, places, year, lambda found: found.gev.swapaxes(1, 2)).swapaxes(1, 2)


def _warn_of_negatives(record: Record, draws: Floats) -> None:
    """Censoring leaves the GEV free below the threshold, where it may give negative flows."""
    if record.facts.quantile is None or (record.sample["value"] < 0).any():
        return
    if (share := np.count_nonzero(draws < 0) / draws.size) >= 0.01:
        logger.warning(
            "%.0f%% of the draws are negative, unlike the observations; the model was not fitted "
            "below each site's threshold, so read such draws only as lying below it.",
            100 * share,
        )


def _calendar(record: Record, year: Year, years: int) -> tuple[Any, Ints]:
    """The times of so many whole years, and the order in which a year's periods come."""
    if year.months is None:
        return np.arange(1, years + 1), np.zeros(1, dtype=int)
    december = record.model.per_year == 4 and year.months[0] % 3 == 0
    first = int(record.sites.attrs.get("first_month") or (12 if december else 1))
    offsets = year.months - 1 - 12 * ((year.months >= first) & (first > 1))
    months = 12 * (_FIRST_YEAR - 1970 + np.arange(years))[:, None] + np.sort(offsets)
    return months.ravel().astype("datetime64[M]").astype("datetime64[s]"), np.argsort(offsets)


def _described(record: Record, places: Places) -> xr.Dataset:
    """The sites with their covariates and any grid, so that the events can be fitted or mapped."""
    fitted = record.sites.drop_dims("period_of_year", errors="ignore")
    given = {name: ("site", values[-1]) for name, values in places.covariates.items()}
    if places.new:
        return xr.Dataset(given).assign_coords(places.labels(record))
    threshold = "site", record.by_site.threshold, record.sample["value"].attrs
    fitted = fitted if record.facts.quantile is None else fitted.assign(threshold=threshold)
    changed = {name: values for name, values in given.items() if name in fitted.data_vars}
    return fitted.isel(site=places.nearest).assign_coords(site=places.names).assign(changed)


def _period_rates(record: Record, places: Places, year: Year, rate: Floats) -> Floats:
    """-log of the chance of staying below each level, as (levels, a year's periods, sites)."""
    if year.rows == 1:  # the margins do not matter
        shape = len(rate), year.repeats, len(places.names)
        return np.broadcast_to(rate[:, None, None] / year.repeats, shape)
    margins = _margins(record, places, year)
    if (lost := np.isnan(margins).any(axis=(0, 2))).any():
        raise InputError(
            f"Site {listed(places.names[lost])} has no margins, since its block was left out."
        )
    return np.exp(-gev.to_log_frechet(gev.annual_level(rate, margins)[:, None], margins))


def _both(record: Record, places: Places, rates: Floats, chance: Floats) -> Floats:
    """The yearly chance that both of two sites pass levels that each passes with `chance`.

    In each period, neither does with probability F1 F2 exp(gain). Working with the gain avoids
    subtracting nearly equal numbers when the levels are rare.
    """
    dependence, theta, sites = (
        record.model.dependence,
        record.shared.coefficient,
        _locations(record, places),
    )
    gain = dependence.joint_gain(theta, rates, dependence.scale(theta, sites[:1], sites[1:])[0])
    return chance**2 + (1 - chance) ** 2 * np.expm1(gain.sum(axis=1))


def _hits(
    record: Record, places: Places, rates: Floats, years: int, rng: np.random.Generator
) -> Ints:
    """(levels, 0 to all sites): in how many simulated years at least so many sites pass."""
    levels, periods, count = rates.shape
    with np.errstate(divide="ignore"):
        heights = -np.log(rates)
    exactly = np.zeros((levels, count + 1), dtype=np.int64)
    batch = max(1, _BATCH_VALUES // (periods * count))
    for start in range(0, years, batch):
        draws = _draw(record, places, min(batch, years - start), periods, rng)
        for tally, height in zip(exactly, heights, strict=True):
            tally += np.bincount((draws > height).any(axis=1).sum(axis=1), minlength=count + 1)
    return exactly[:, ::-1].cumsum(axis=1)[:, ::-1]
