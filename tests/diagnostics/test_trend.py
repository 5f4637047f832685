"""The warning of a trend that the fit ignores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import daskextremes as dx
from daskextremes.arrays import midranks
from daskextremes.diagnostics.trend import rank_trend
from tests import kinds, samples


def trend_warnings(fit):
    return [warning for warning in fit.warnings if "trend that the fit ignores" in warning]


@pytest.mark.parametrize(("years", "persistence"), [(15, 0), (60, 0), (60, 0.4)])
def test_dependent_stationary_records_are_seldom_accused(years, persistence):
    fields = dx.simulate(samples.grid(3), 300 * years, alpha=1, phi=50, seed=1)["value"].values
    records = lfilter([1], [1, -persistence], np.log(fields), axis=0).reshape(300, years, -1)
    records[np.random.default_rng(1).random(records.shape) < 0.2] = np.nan
    p_values = np.array([rank_trend(r, np.arange(years), np.zeros(years))[1] for r in records])
    assert (p_values < 0.01).mean() <= 0.04 and 0.35 < (p_values < 0.5).mean() < 0.6


def test_a_trend_is_reported_until_it_is_fitted():
    obs = kinds.trend_observations()
    (warning,) = trend_warnings(dx.fit(obs))
    assert "rise from about 1." in warning and "in 1821 to 11." in warning
    assert not trend_warnings(kinds.fit_of("trend"))
    obs = obs.assign(gmst=obs["time"] / 100, enso=np.sin(obs["time"]))
    assert not trend_warnings(dx.fit(obs, "site + gmst"))
    assert trend_warnings(dx.fit(obs, "site + enso"))


def test_falling_monthly_minima_are_said_to_fall():
    obs = samples.monthly(samples.grid(2), 30, trend=0.1)
    fit = dx.fit(obs.assign(value=-obs["value"]), "site + season(1)", extreme="minima")
    assert "they fall" in trend_warnings(fit)[0]


def test_gauges_that_open_late_make_no_trend():
    obs = dx.example()
    late = (obs["time"] < 1995) & (obs["elevation"] > obs["elevation"].median())
    assert not trend_warnings(dx.fit(obs.assign(value=obs["value"].where(~late))))


def test_the_paris_heat_has_one(shared):
    assert trend_warnings(dx.fit(dx.read(shared / "data/climate/paris-heat.nc")))


def test_ranks_share_ties_even_beyond_an_end_point():
    values = np.random.default_rng(0).choice([-np.inf, 0.5, 1, 2, np.inf, np.nan], (6, 30))
    expected = pd.DataFrame(values).rank(axis=1).to_numpy() - 1
    assert_array_equal(np.where(np.isnan(values), np.nan, midranks(values)), expected)
