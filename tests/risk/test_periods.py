"""`fit.return_period`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import genextreme

import daskextremes as dx
from tests import kinds

PERIODS = [1.2, 10, 1000]


@cache
def example(grid=False, **options):
    return dx.fit(dx.example(grid), **options)


@cache
def bounded():
    return dx.fit(kinds.observe(kinds.grid_sites(3, 2), 80, 1, shape=-0.3))


def assert_inverts(fit, **where):
    levels = fit.return_levels(PERIODS, **where)
    periods = fit.return_period(levels["level"], **where)
    expected = levels["period"] + 0 * levels["level"]
    assert_allclose(periods["period"], expected, rtol=1e-8)
    assert (periods["below_threshold"].values == levels["below_threshold"].values).all()
    assert not (
        (periods["lower"] > periods["period"]) | (periods["upper"] < periods["period"])
    ).any()


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_it_inverts_the_levels(kind):
    assert_inverts(kinds.fit_of(kind))


def test_it_inverts_them_in_other_climates_months_and_places():
    new = pd.DataFrame({"lon": [-3.5, -3.0], "lat": [52.0, 52.5]})
    assert_inverts(example(scaling="site:year"), sites=new, at={"year": 2050})
    assert_inverts(kinds.fit_of("monthly"), at={"month": 3})
    assert_inverts(dx.fit(dx.example(), extreme="minima"))
    grid = xr.Dataset(coords={"lat": [52.0, 52.2, 52.4], "lon": [-3.5, -3.2]})
    assert_inverts(example(), sites=grid)


def test_it_matches_scipy():
    margins = example().margins()
    truth = genextreme(-margins["shape"], margins["location"], margins["scale"]).sf(90)
    assert_allclose(example().return_period(90)["period"], 1 / truth, rtol=1e-9)


@pytest.mark.parametrize("kind", ["plain", "trend", "monthly"])
def test_its_limits_are_the_periods_whose_intervals_end_at_the_value(kind):
    fit = kinds.fit_of(kind)
    levels = fit.return_levels(50).isel(period=0)
    assert_allclose(fit.return_period(levels["upper"])["lower"], 50, rtol=1e-3)
    assert_allclose(fit.return_period(levels["lower"])["upper"], 50, rtol=1e-3)


def test_a_value_beyond_the_tail_has_a_finite_lower_limit(caplog):
    margins = bounded().margins()
    end = margins["location"] - margins["scale"] / margins["shape"]
    near, far = bounded().return_period(end + 0.01), bounded().return_period(1e9)
    for periods in (near, far):
        assert np.isinf(periods["period"]).all() and periods["beyond_tail"].all()
        assert "beyond the end of the fitted tail" in periods.attrs["explanation"] in caplog.text
    assert ((near["lower"] > 20) & (near["lower"] < 1e4)).all() and (far["lower"] == 1e6).all()
    assert (example().return_period(-1e9)[["period", "lower", "upper"]] == 1).to_dataarray().all()


def test_a_censored_value_is_flagged():
    fit = kinds.fit_of("plain")
    assert fit.return_period(fit.sites["threshold"] - 0.1)["below_threshold"].all()
    assert not fit.return_period(fit.sites["threshold"] + 0.1)["below_threshold"].any()


def test_values_may_come_in_any_form(tmp_path):
    fit, names = example(), ["G07", "G02"]
    expected = fit.return_period([120, 95], sites=names)
    (tmp_path / "event.csv").write_text("Station;rain (mm)\nG07;120,0\ng02;95,0\n")
    table = pd.DataFrame({"site": names, "value": [120, 95]})
    for values in ({"G07": 120, "G02": 95}, table, table.set_index("site")["value"]):
        xr.testing.assert_equal(fit.return_period(values), expected)
    xr.testing.assert_equal(fit.return_period(tmp_path / "event.csv"), expected)
    xr.testing.assert_equal(fit.return_period(table, names[::-1]), expected.sel(site=names[::-1]))
    assert np.isnan(fit.return_period({"G07": 120, "G02": None})["lower"]).values.tolist() == [0, 1]
    gridded = example(grid=True)
    field = dx.example(grid=True)["value"].sel(time=2007)
    flipped = gridded.to_grid(field).isel(lat=slice(None, None, -1))
    assert_allclose(gridded.return_period(flipped)["value"], field)


def test_an_observed_year_is_judged_in_its_own_climate():
    fit = kinds.fit_of("trend")
    values = kinds.trend_observations()["value"].sel(time=1850)
    xr.testing.assert_equal(
        fit.return_period(year=1850), fit.return_period(values, at={"year": 1850})
    )
    warm = dx.example().assign(gmst=("time", np.linspace(0, 0.98, 50)))
    fit, values = dx.fit(warm, scaling="gmst"), warm["value"].sel(time=1981)
    xr.testing.assert_allclose(
        fit.return_period(year=1981), fit.return_period(values, at={"gmst": 0.2})
    )


def test_an_observed_year_of_months_is_its_most_extreme():
    water_year = kinds.monthly_observations()["value"].sel(time=slice("1949-10", "1950-09"))
    assert_allclose(
        kinds.fit_of("monthly").return_period(year=1950)["value"], water_year.max("time")
    )
    coldest = kinds.fit_of("seasonal minima")
    assert (coldest.return_period(year=1980)["value"] < 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "values or by its year"),
        ({"values": 3, "year": 2000}, "only by one"),
        ({"values": [1, 2]}, "2 numbers for 12 sites"),
        ({"values": np.ones((2, 12))}, "one number"),
        ({"values": {"G01": "high"}}, "one number"),
        ({"values": np.inf}, "infinite"),
        ({"values": {"X": 3}}, "Site X is not in this fit"),
        ({"values": {"G01": 3}, "sites": ["G02"]}, "no value for site G02"),
        ({"values": pd.DataFrame({"site": ["G01"] * 2, "value": [1, 2]})}, "row 2: .* twice"),
        ({"values": pd.DataFrame({"a": [1], "b": [2]})}, "needs the columns site, value"),
        ({"year": 1900}, "run from 1971 to 2020"),
        ({"year": 2000, "sites": {"lon": [-3.0], "lat": [52.0]}}, "Only fitted sites"),
    ],
)
def test_bad_events_are_refused(arguments, message):
    with pytest.raises(dx.InputError, match=message):
        example().return_period(**arguments)


def test_an_events_extent_is_as_rare_as_simulated_years_say():
    fit = example()
    levels = fit.return_levels([5, 20, 1000])["level"]
    event = levels.sel(period=20).where(np.arange(12) < 4, levels.sel(period=5) + 1)
    extent = fit.event_extent(event.where(np.arange(12) < 10), [5, 20, 1000], n=40_000)
    assert extent["count"].values.tolist() == [10, 4, 0] and extent["share"][1] == 0.4
    years = fit.simulate(40_000, seed=5)["value"].isel(site=slice(10))
    expected = ((years > levels).sum("site") >= extent["count"]).mean("time")
    assert (abs(extent["probability"] - expected) <= 6 * extent["monte_carlo_error"]).all()
    assert ((extent["lower"] <= expected) & (expected <= extent["upper"])).all()
