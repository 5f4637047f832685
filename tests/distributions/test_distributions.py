"""Each distribution against SciPy, and the years that its periods make."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from daskextremes.distributions import GEV
from daskextremes.distributions.periods import PeriodsOfYear
from daskextremes.distributions.yearly import YearlyExtreme

VARIATES = np.array([-1.0, 1.5, 4.0])
CYCLE = np.cos(np.arange(12) * np.pi / 6)
MONTHS = np.stack([10 + 4 * CYCLE, 0.5 + 0.2 * CYCLE, 0.1 - 0.1 * CYCLE], axis=-1)[:, None]


@pytest.mark.parametrize("shape", [-0.3, 0.0, 1e-7, 0.4])
def test_the_gev_matches_scipy(shape):
    parameters, truth = np.array([10, np.log(2), shape]), genextreme(-shape, 10, 2)
    values = GEV.quantile(VARIATES, parameters)
    assert_allclose(truth.cdf(values), np.exp(-np.exp(-VARIATES)))
    assert_allclose(GEV.variate(values, parameters), VARIATES)
    log_density = -VARIATES - np.exp(-VARIATES) - np.log(2) - GEV.log_spacing(VARIATES, shape)
    assert_allclose(log_density, truth.logpdf(values))
    score = (truth.logpdf(values - 1e-5) - truth.logpdf(values + 1e-5)) / 1e-5
    assert_allclose(GEV.location_score((values - 10) / 2, shape), score, rtol=1e-5)
    assert_allclose(GEV.through(VARIATES, values), parameters, atol=1e-8)
    assert_allclose(12 * GEV.rate(values, GEV.of_one(parameters, 12)), np.exp(-VARIATES))


def test_a_years_level_and_its_gradient():
    year, rate = YearlyExtreme(GEV, MONTHS), np.array([0.5, 0.01])
    level = year.level(rate)
    months = genextreme(-MONTHS[:, 0, 2], MONTHS[:, 0, 0], np.exp(MONTHS[:, 0, 1]))
    assert_allclose(-months.logcdf(level).sum(axis=1), rate)
    step = 1e-6 * np.random.default_rng(0).normal(size=MONTHS.shape)
    moved = YearlyExtreme(GEV, MONTHS + step).level(rate)
    assert_allclose((year.gradient(level) * step).sum(axis=(1, 3)), moved - level, rtol=1e-3)


def test_persistence_keeps_each_periods_distribution_and_gives_the_years():
    periods = PeriodsOfYear(GEV, MONTHS, persistence=0.6)
    variates = periods.period_variates(np.random.default_rng(0).gumbel(size=(100_000, 13, 1)))
    assert_allclose((variates < 1).mean(axis=0), np.exp(-np.exp(-1)), atol=0.006)
    yearly = GEV.quantile(variates, MONTHS).max(axis=1)
    assert np.mean(yearly < periods.level(np.array([0.1]))) == pytest.approx(
        np.exp(-0.1), abs=0.004
    )


def test_periods_are_bent_to_the_years_own_fit_but_far_milder_ones_are_left():
    months = np.stack([20 + 11 * CYCLE, 0.4 + 0 * CYCLE, -0.2 + 0 * CYCLE], axis=-1)[:, None]
    year, rate = np.array([[32.5, 0.3, -0.15]]), np.array([0.7, 0.1, 0.01, 0.001])
    bent = PeriodsOfYear(GEV, months, year=year).agreeing()
    assert_allclose(bent.level(rate), GEV.quantile(-np.log(rate)[:, None], year), atol=0.05)
    assert_allclose(bent.parameters[6], months[6])
