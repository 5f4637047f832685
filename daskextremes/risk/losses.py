"""The region's annual loss, from each site's loss against its most extreme value of the year.

Years are simulated in Dask tasks. Their sizes, their seeds and the order in which they are added
depend on no scheduler, so neither does the result.
"""

import json
import logging
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.dependence.model import Dependence
from daskextremes.dependence.simulation.fields import check_request, draw_log_frechet, generator
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError, listed
from daskextremes.graph.sealed import Sealed
from daskextremes.io.site_values import Source, read_losses, spelt_as
from daskextremes.model.options import whole_number
from daskextremes.results.arguments import At, Numbers, Seed, Sites
from daskextremes.results.levels import yearly_rates
from daskextremes.results.places import Places
from daskextremes.results.record import Record
from daskextremes.risk.distributions import SiteDistributions
from daskextremes.risk.sites import check_effort, distinct, fitted_theta, locations
from daskextremes.risk.tally import Tally

logger = logging.getLogger("daskextremes")

_CHUNK_YEARS, _CHUNK_VALUES = 10_000, 4_000_000
_FAN_IN = 4
_FEW_YEARS = 10
_YEARLY_INDEX = (
    "Each site's loss is that of its most extreme value of the year, and the sites' extremes may "
    "come on different days. So this is a yearly index, and not the loss of a single event."
)


@dataclass(frozen=True)
class _Portfolio:
    """All that a task needs."""

    dependence: Dependence
    theta: Floats
    locations: Locations
    distributions: SiteDistributions
    periods: int  # the fields that make a year
    sign: float
    curves: list[Floats]  # each site's (2, points) values and losses

    @cached_property
    def floor(self) -> Floats:
        """The log-Fréchet value below which each site's loss no longer changes."""
        rates = np.empty(len(self.curves))
        for site, curve in enumerate(self.curves):
            values, losses = curve if self.sign > 0 else curve[:, ::-1]
            onset = values[np.argmax(losses != losses[0]) - 1]
            rates[site] = self.distributions.rates(site, self.sign * onset).max()
        return -np.log(np.maximum(rates, 1e-12)) - 1e-6  # safely below, whatever the rounding

    def annual_losses(self, log_frechet: Floats) -> Floats:
        draws = self.distributions.values(log_frechet.reshape(-1, self.periods, len(self.curves)))
        worst = np.max if self.sign > 0 else np.min
        total = np.zeros(len(draws))
        for site, (values, losses) in enumerate(self.curves):
            total += np.interp(worst(draws[:, :, site], axis=1), values, losses)
        return total


def loss_curve(
    record: Record, losses: Source, periods: Numbers, sites: Sites, at: At, n: int, seed: Seed
) -> xr.Dataset:
    years, n = yearly_rates(periods)[0], whole_number("n", n, 1)
    if n < years.max():
        raise InputError(
            f"{n:,} simulated years cannot give the {years.max():,.10g}-year loss; raise n (-n)."
        )
    portfolio, fixed = _portfolio(record, losses, sites, at)
    check_effort(n, portfolio.periods * len(portfolio.curves))
    together, apart = _simulate(portfolio, n, int(generator(seed).integers(2**63)))
    if n < _FEW_YEARS * years.max():
        logger.warning(
            "Fewer than %d simulated years pass the %s-year loss; a larger n (-n) makes it less "
            "rough.",
            _FEW_YEARS,
            f"{years.max():,.10g}",
        )
    loss, error = together.passed_with(1 / years)
    independent, independent_error = apart.passed_with(1 / years)
    content: dict[str, Any] = {
        "loss": ("period", loss, {"long_name": "annual loss"}),
        "monte_carlo_error": ("period", error),
        "independent": ("period", independent, {"long_name": "annual loss of independent sites"}),
        "independent_monte_carlo_error": ("period", independent_error),
        "mean": ((), together.mean, {"long_name": "mean annual loss"}),
        "mean_monte_carlo_error": together.mean_error,
    }
    period = years.astype(np.int64) if (years % 1 == 0).all() else years
    attrs = {"sites": len(portfolio.curves), "years": n, "explanation": _YEARLY_INDEX}
    held = {"at": json.dumps(fixed, default=str)} if fixed else {}
    return xr.Dataset(content, {"period": period}, attrs | held)


def _portfolio(
    record: Record, losses: Source, sites: Sites, at: At
) -> tuple[_Portfolio, dict[str, Any]]:
    if not isinstance(losses, pd.DataFrame | dict | str | os.PathLike):
        raise InputError("losses must be a table of site, value and loss, or its file.")
    table = read_losses(losses)
    if sites is None:
        table["site"] = spelt_as(table["site"].tolist(), record.sites["site"].values.tolist())
        places, year = distinct(record, sorted(set(table["site"])), at)
    else:
        places, year = distinct(record, sites, at)
        table["site"] = spelt_as(table["site"].tolist(), places.names.tolist())
    check_request(len(places.names), 1)
    distributions = SiteDistributions(record, places, year)
    if (lost := np.isnan(distributions.periods.parameters).any(axis=(0, 2))).any():
        raise InputError(f"Site {listed(places.names[lost])} has no margins; leave out its losses.")
    portfolio = _Portfolio(
        record.model.dependence,
        fitted_theta(record, len(places.names)),
        locations(record, places),
        distributions,
        distributions.periods.draws,
        record.model.sign,
        _curves(table, places, record.model.sign),
    )
    return portfolio, year.fixed


def _curves(table: pd.DataFrame, places: Places, sign: float) -> list[Floats]:
    rows, points = table.groupby("site").indices, table[["value", "loss"]].to_numpy()
    if short := [name for name in places.names if len(rows.get(name, ())) < 2]:
        raise InputError(
            f"Site {listed(short)} needs at least two rows of value and loss, such as the value at "
            "which losses start and one at which they are total."
        )
    curves = [points[rows[name]].T.copy() for name in places.names]
    if (always := np.array([curve[1, 0 if sign > 0 else -1] > 0 for curve in curves])).any():
        logger.warning(
            "At site %s even the table's mildest value has a loss, which then counts in every "
            "year; if losses start there, add a milder value with a loss of 0.",
            listed(places.names[always]),
        )
    return curves


def _simulate(portfolio: _Portfolio, years: int, entropy: int) -> tuple[Tally, Tally]:
    """The losses under the fitted dependence, and of independent sites."""
    sites = len(portfolio.curves)
    # A task factorises a matrix over the sites, which fewer fields than that would not repay.
    size = min(max(_CHUNK_VALUES // sites, sites // 2) // portfolio.periods, _CHUNK_YEARS)
    shared = dask.delayed(Sealed(portfolio), traverse=False, pure=False)
    draw, add = (dask.delayed(function, pure=False) for function in (simulate_losses, add_losses))
    tasks = [
        draw(shared, min(size, years - start), (entropy, start)) for start in range(0, years, size)
    ]
    while len(tasks) > 1:
        tasks = [add(*tasks[start : start + _FAN_IN]) for start in range(0, len(tasks), _FAN_IN)]
    return tasks[0].compute()


def simulate_losses(sealed: Sealed, years: int, seed: tuple[int, int]) -> tuple[Tally, Tally]:
    portfolio: _Portfolio = sealed.content
    rng, fields = np.random.default_rng(seed), years * portfolio.periods
    model = portfolio.dependence, portfolio.theta, portfolio.locations
    together = portfolio.annual_losses(draw_log_frechet(*model, fields, rng, floor=portfolio.floor))
    # Sites first, so that each site's values lie side by side in memory.
    gumbel = -np.log(rng.standard_exponential((len(portfolio.curves), fields)).clip(1e-300))
    return Tally.of(together), Tally.of(portfolio.annual_losses(gumbel.T))


def add_losses(*parts: tuple[Tally, Tally]) -> tuple[Tally, Tally]:
    together, apart = zip(*parts, strict=True)
    return sum(together[1:], together[0]), sum(apart[1:], apart[0])
