"""The chance that several sites pass their own return levels in one year.

A year is made of independent fields; see `distributions.periods`.
"""

import logging
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.simulation.fields import check_request, draw_log_frechet, generator
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError, listed
from daskextremes.model.options import whole_number
from daskextremes.results.arguments import At, Numbers, Seed, Sites
from daskextremes.results.levels import yearly_rates
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.risk.intervals import interval_ends, pair_chance
from daskextremes.risk.sites import check_effort, distinct, fitted_theta, locations

logger = logging.getLogger("daskextremes")

_USUAL_YEARS, _USUAL_VALUES, _LEAST_YEARS = 200_000, 10_000_000, 1_000
_BATCH_VALUES = 20_000_000
_FEW_HITS = 10
_ALIKE = 0.3  # standard errors, within which two levels' intervals share their simulations


def joint_exceedance(
    record: Record, sites: Sites, period: Numbers, at_least: Any, at: At, n: int | None, seed: Seed
) -> xr.Dataset:
    periods, rate = yearly_rates(period)
    places, year = distinct(record, sites, at)
    count, rng = len(places.names), generator(seed)
    check_request(count, 1)
    least, theta = _counts(at_least, count), fitted_theta(record, count)
    per_year, chance = year.count, 1 / periods[:, None]
    usual = int(np.clip(_USUAL_VALUES // (count * per_year), _LEAST_YEARS, _USUAL_YEARS))
    years = usual if n is None else whole_number("n", n, 1)
    if count > 2:
        check_effort(years, count * per_year)
    rates, where = _period_rates(record, places, year, rate), locations(record, places)
    _warn_of_dry_levels(record, places, year, rate)
    if count <= 2:
        both = _pair_with_ends(record, where, rates) if count == 2 else np.array([chance] * 3)
        chances = np.where(least == count, both, 2 * chance - both)
        probability, lower, upper = chances[0], chances.min(axis=0), chances.max(axis=0)
        error, method = np.zeros(probability.shape), "closed form"
    else:
        hits = _hits(record, theta, where, rates, years, rng)[:, least]
        smoothed = (hits + 1) / (years + 2)  # so that no hits does not read as no error
        probability, error = hits / years, np.sqrt(smoothed * (1 - smoothed) / years)
        moves = (
            _simulated_ends(record, where, rates, -(-years // 2), rng)[:, :, least] - probability
        )
        # The interval is for the true chance, so the simulation's own error widens it.
        lower = np.maximum(probability - np.hypot(moves.min(axis=0, initial=0), 1.96 * error), 0)
        upper = np.minimum(probability + np.hypot(moves.max(axis=0, initial=0), 1.96 * error), 1)
        method = f"{years:,} simulated years"
        if hits.min() < _FEW_HITS:
            logger.warning(
                "An event came up in only %d of %s; a larger n (-n) makes its chance less rough.",
                hits.min(),
                method,
            )
    columns = {
        "probability": probability,
        "monte_carlo_error": error,
        "independent": bdtrc(least - 1, count, chance),
        "lower": lower,
        "upper": upper,
    }
    result = xr.Dataset(
        {name: (("period", "at_least"), values) for name, values in columns.items()},
        {"period": np.atleast_1d(period), "at_least": least},
        {"method": method, "sites": count},
    )
    given = {"period": period, "at_least": at_least}
    return result.squeeze([name for name, value in given.items() if np.ndim(value) == 0])


def _warn_of_dry_levels(record: Record, places: Places, year: Year, rate: Floats) -> None:
    if record.margins.has_zeros:
        levels = record.bounded(record.margins.extreme(places, year).extreme.level(rate))
        if (dry := (levels == 0).any(axis=0)).any():
            logger.warning(
                "The level is zero at site %s, and zeros are commoner there than its period says. "
                "Only the rarest of them count here; for all, count the zeros in fit.simulate().",
                listed(places.names[dry]),
            )


def _counts(at_least: Any, sites: int) -> Ints:
    given = [sites] if at_least is None else np.ravel(np.asarray(at_least, dtype=object)).tolist()
    counts = np.array([whole_number("at_least", each, 1) for each in given or [at_least]])
    if counts.max() > sites:
        raise InputError(f"at_least is {counts.max()}, more than the number of sites, {sites}.")
    return counts


def _period_rates(record: Record, places: Places, year: Year, rate: Floats) -> Floats:
    """-log of the chance of staying below each level, as (levels, a year's fields, sites)."""
    if year.count == 1 or (year.rows == 1 and not record.margins.by_month):  # all fields are alike
        shape = len(rate), year.count, len(places.names)
        return np.broadcast_to(rate[:, None, None] / year.count, shape)
    periods = record.margins.periods(places, year)
    if (lost := np.isnan(periods.parameters).any(axis=(0, 2))).any():
        raise InputError(
            f"Site {listed(places.names[lost])} has no margins, since its block was left out."
        )
    return periods.rates(periods.level(rate))


def _pair_with_ends(record: Record, pair: Locations, rates: Floats) -> Floats:
    """(3, levels, 1): the chance that both pass, at the estimate and at its interval's ends."""
    chances = np.full((3, len(rates), 1), np.nan)
    chances[0, :, 0] = pair_chance(record, record.shared.coefficient, pair, rates)
    for level, ends in enumerate(interval_ends(record, pair, rates)):
        if np.isfinite(ends).all():
            chances[1:, level] = [pair_chance(record, end, pair, rates[[level]]) for end in ends]
    return chances


def _simulated_ends(
    record: Record, sites: Locations, rates: Floats, years: int, rng: np.random.Generator
) -> Floats:
    """(2, levels, 0 to all sites): the chances at the parameters that end the intervals."""
    ends, count = interval_ends(record, sites, rates), record.model.dependence.count
    tolerance = _ALIKE * np.sqrt(record.shared.covariance.diagonal()[:count])
    chances = np.full((2, len(rates), len(sites) + 1), np.nan)
    waiting = np.isfinite(ends).all(axis=(1, 2))
    while waiting.any():
        own = ends[waiting.argmax()]
        alike = waiting & (np.abs(ends - own) <= tolerance).all(axis=(1, 2))
        for side, theta in enumerate(own):
            chances[side, alike] = _hits(record, theta, sites, rates[alike], years, rng) / years
        waiting &= ~alike
    return chances


def _hits(
    record: Record,
    theta: Floats,
    sites: Locations,
    rates: Floats,
    years: int,
    rng: np.random.Generator,
) -> Ints:
    """(levels, 0 to all sites): in how many simulated years at least so many sites pass."""
    levels, periods, count = rates.shape
    with np.errstate(divide="ignore"):
        heights = -np.log(rates)
    floor = np.minimum(heights.min(axis=(0, 1)), 30) - 1e-6  # lower values pass no level
    exactly = np.zeros((levels, count + 1), dtype=np.int64)
    batch = max(1, _BATCH_VALUES // (periods * count))
    for start in range(0, years, batch):
        fields = periods * min(batch, years - start)
        draws = draw_log_frechet(record.model.dependence, theta, sites, fields, rng, floor=floor)
        draws = draws.reshape(-1, periods, count)
        for tally, height in zip(exactly, heights, strict=True):
            tally += np.bincount((draws > height).any(axis=1).sum(axis=1), minlength=count + 1)
    return exactly[:, ::-1].cumsum(axis=1)[:, ::-1]
