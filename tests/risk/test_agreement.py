"""Levels, periods, simulated years, losses and extents agree, in every month, climate and place."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskextremes as dx
from tests import records, samples
from tests.records import WINTER, fit

YEARS = 20_000


def warming_minima():
    rise = 0.06 * np.arange(50)[:, None]
    obs = records.annual(8, 50, location=10 - rise, scale=1.5, shape=-0.25)
    return obs.assign(value=-obs["value"]).assign_attrs(extreme="minima")


def lasting_floods():
    """In half of the years, all the months share one draw."""
    obs = records.monthly(6, 80, 0, 0.0, 1.0, 0.0)
    draws = obs["value"].values.reshape(80, 12, 6).copy()
    draws[::2] = draws[::2, :1]
    values = records.sizes(6) * np.exp(0.2 * WINTER) * (1 + 0.3 * np.expm1(0.1 * draws) / 0.1)
    return records.with_values(obs, values.reshape(-1, 6))


CASES = {
    "months": lambda: (fit(records.temperatures(sites=6)), None),
    "seasons in the formula": lambda: (
        fit(records.temperatures(sites=6), "site + season(1)"),
        None,
    ),
    "joint months": lambda: (
        fit(records.temperatures(sites=6), "site + season(1)", shrink=False, threshold=0.3),
        None,
    ),
    "lasting floods": lambda: (fit(lasting_floods(), scaling="year"), {"year": 2040}),
    "warming minima": lambda: (fit(warming_minima(), "site + year"), {"year": 2100}),
    "joint warming minima": lambda: (
        fit(warming_minima(), "site + year", shrink=False),
        {"year": 2100},
    ),
}


@cache
def simulated(name, gauged=True):
    fitted, at = CASES[name]()
    sites = (
        ["0", "1", "2"]
        if gauged
        else pd.DataFrame({"site": list("abc"), "x": [5, 50, 55], "y": 40})
    )
    sign = -1 if "minima" in name else 1
    values = fitted.simulate(YEARS, sites, seed=0, at=at)["value"].values
    return fitted, sites, at, sign, sign * values.reshape(YEARS, -1, 3)


def assert_passed_with(chance, passed, slack=0.0):
    assert_allclose(passed, chance, rtol=slack, atol=4 * np.sqrt(chance / YEARS))


@pytest.mark.parametrize(
    ("name", "gauged"), [(n, True) for n in CASES] + [("months", False), ("warming minima", False)]
)
def test_simulated_years_pass_their_levels_once_in_a_period(name, gauged):
    fitted, sites, at, sign, values = simulated(name, gauged)
    for period in (5, 100, 1000):
        level = fitted.return_levels(period, sites, at)["level"].values[0]
        assert_passed_with(1 / period, (values.max(axis=1) > sign * level).mean(axis=0))
        assert_allclose(fitted.return_period(level, sites, at)["period"], period, rtol=1e-6)
    for month in range(1, 13 if values.shape[1] > 1 else 0):
        then = (at or {}) | {"month": month}
        level, rare = fitted.return_levels([10, 1000], sites, then)["level"].values
        assert_passed_with(0.1, (values[:, month - 1] > level).mean(axis=0), 0.1)
        assert_allclose(fitted.return_period(level, sites, then)["period"], 10, rtol=1e-6)
        assert (rare <= fitted.return_levels(1000, sites, at)["level"].values[0]).all()


@pytest.mark.parametrize("name", ["months", "seasons in the formula", "joint months"])
def test_simulated_januaries_stay_cold(name):
    assert simulated(name)[-1][:, 0].max() < 18  # the truth ends at 16.9


def test_months_that_run_together_keep_both_their_own_levels_and_the_years():
    values = simulated("lasting floods")[-1]
    observed = lasting_floods()["value"]
    level = fit(lasting_floods()).return_levels(10, at={"month": 1})["level"].values
    assert (observed[::12] > level).mean() == pytest.approx(0.1, abs=0.03)
    assert np.corrcoef(values[:, 0, 0], values[:, 1, 0])[0, 1] > 0.2
    assert "persistence 0)" in simulated("months")[0].summary()


@pytest.mark.parametrize("name", ["months", "lasting floods", "warming minima"])
def test_losses_joint_chances_and_given_years_agree_with_them(name):
    fitted, sites, at, sign, values = simulated(name)
    levels = fitted.return_levels([2, 20, 1000], sites, at)["level"].values
    table = pd.DataFrame({"site": "0", "value": levels[[0, 2], 0] + [0, sign * 50], "loss": [0, 1]})
    loss = fitted.loss_curve(table, 20, at=at)["loss"].item()
    assert table["value"] @ [1 - loss, loss] == pytest.approx(
        levels[1, 0], abs=0.03 * np.ptp(levels[:, 0])
    )
    passed = values.max(axis=1) > sign * levels[1]
    both = fitted.joint_exceedance(sites[:2], 20, at=at)["probability"].item()
    assert_passed_with(both, passed[:, :2].all(axis=1).mean(), 0.03)
    event = dict(zip(sites, levels[[1, 1, 0], [0, 1, 2]], strict=True))
    extent = fitted.event_extent(event, 20, at=at)
    assert_passed_with(extent["probability"].item(), (passed.sum(axis=1) >= 2).mean(), 0.05)
    given = fitted.simulate(50, sites, 0, at=at, given={"0": levels[1, 0]})["value"].values
    assert_allclose(
        (sign * given[:, 0]).reshape(50, -1).max(axis=1), sign * levels[1, 0], rtol=1e-5
    )


@pytest.fixture(scope="module")
def gauges(shared):
    return dx.fit(samples.read_shared(shared, "data/hcdn-annual"))


@pytest.mark.parametrize(
    "rounded", [lambda x: x.round(5), lambda x: x.round(2), lambda x: x.astype("float32")]
)
def test_a_gauges_name_and_nearly_its_place_mean_that_gauge(gauges, rounded):
    table = rounded(gauges.sites[["lon", "lat"]].to_dataframe()[["lon", "lat"]])
    assert gauges.return_levels(100, table).equals(gauges.return_levels(100))


@pytest.mark.parametrize("shrink", [True, False])
def test_rounded_places_need_no_names_and_a_name_far_away_is_warned_of(shrink, caplog):
    fitted = fit(dx.example(), shrink=shrink)
    table = fitted.sites[["lon", "lat"]].to_dataframe()[["lon", "lat"]]
    unnamed = table.astype("float32").reset_index(drop=True)
    assert_allclose(fitted.return_levels(50, unnamed)["level"], fitted.return_levels(50)["level"])
    assert "lies elsewhere" not in caplog.text
    swapped = table.set_axis(table.index[::-1])
    assert_allclose(fitted.return_levels(50, swapped)["level"], fitted.return_levels(50)["level"])
    assert "has the name of a fitted site, but lies elsewhere" in caplog.text


@pytest.mark.parametrize("count", [1, 3])
def test_a_small_extent_in_a_large_network_is_the_chance_of_so_many(gauges, count):
    levels = gauges.return_levels([2, 600])["level"].values
    event = np.where(np.arange(702) < count, levels[1], levels[0])
    extent = gauges.event_extent(event, 500, n=4000)
    whole = gauges.joint_exceedance(None, 500, count, n=4000, seed=1)
    assert extent["count"] == count
    assert abs(extent["probability"] - whole["probability"]) < 5 * whole["monte_carlo_error"]


def test_losses_and_extents_warn_where_the_joint_check_fails(gauges, caplog):
    sites = gauges.sites["site"].values[:2]
    table = pd.DataFrame({"site": sites.repeat(2), "value": [0, 1e5] * 2, "loss": [0, 1] * 2})
    gauges.loss_curve(table, 10, n=1000)
    gauges.event_extent(1e9, 10, sites)
    assert caplog.text.count("fails fit.diagnostics.joint()") == 2


def test_a_map_in_the_other_longitudes_finds_its_cells():
    values = records.annual(12, location=30, scale=2)["value"].values.reshape(-1, 3, 4)
    axes = {"time": np.arange(1991, 2021), "lat": [40.0, 41, 42], "lon": [-80.0, -79, -78, -77]}
    fitted = fit(dx.read(xr.DataArray(values, axes, name="heat").to_dataset()))
    levels = fitted.to_grid(fitted.return_levels(50)["level"].isel(period=0, drop=True))
    turned, grid = levels.assign_coords(lon=levels["lon"] % 360), xr.Dataset(coords=levels.coords)
    for sites in (grid, None):
        assert_allclose(fitted.return_period(turned, sites)["period"].to_series().dropna(), 50)
    with pytest.raises(dx.InputError, match="have no cell at lon"):
        fitted.return_period(levels.assign_coords(lon=levels["lon"] + 20), grid)


def test_an_endless_simulation_is_refused():
    fitted = simulated("warming minima")[0]
    with pytest.raises(dx.InputError, match="can be at most"):
        fitted.joint_exceedance(None, 100, n=10**11)
    with pytest.raises(dx.InputError, match="can be at most"):
        fitted.loss_curve({"site": ["0", "0"], "value": [-20, 0], "loss": [1, 0]}, n=10**11)


@pytest.mark.parametrize("covariate", ["year", "gmst"])
def test_the_atlas_of_a_monthly_fit_shows_its_trend(covariate, tmp_path):
    obs = records.temperatures(sites=4, years=30)
    gmst = np.linspace(0, 1, obs.sizes["time"])
    obs = obs.assign(gmst=("time", gmst), value=obs["value"] + 4 * gmst[:, None])
    fit(obs, f"site + {covariate}").report(tmp_path / "report.html")
    rise = (tmp_path / "report.html").read_text().partition("it has risen by ")[2].split()[0]
    assert float(rise) == pytest.approx(4, abs=1.5)
