"""Depth-duration-frequency curves: their truth, their order, and what is made of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma
from scipy.stats import genextreme

import daskextremes as dx
from daskextremes.estimation.durations.ordering import nodes_between, ordered
from tests import records

HOURS = np.array([1 / 6, 0.5, 1, 3, 12, 24])
DURATIONS = pd.to_timedelta(HOURS, unit="h").round("s")
PERIODS = [1.01, 2, 10, 100, 1000, 1e5]


def fit(obs, **options):
    return dx.fit_idf(obs, errors="sandwich", **options)


def index(obs, hours=HOURS):
    """(durations, sites). Rain grows with duration faster in the east, where the hills are."""
    east = obs["x"].values / 100
    return 15 * np.exp(0.3 * obs["y"].values / 100) * np.c_[hours] ** (0.25 + 0.2 * east)


def true_depths(obs, period, hours=HOURS):
    return index(obs, hours) * genextreme(-0.1, 1, 0.3).isf(1 / period)


def rain(sites=20, years=30, seed=0):
    """Each duration has the largest of some storms, most of which it shares with the next."""
    storms = records.annual(sites, years * 9, seed)["value"].values.reshape(9, years, sites)
    frechet = np.array([storms[k : k + 4].max(axis=0) / 4 for k in range(len(HOURS))])
    obs = records.annual(sites, years, seed).assign_coords(duration=DURATIONS)
    depths = index(obs)[:, None] * (1 + 0.3 * (frechet**0.1 - 1) / 0.1)
    return obs.assign(value=(("duration", "time", "site"), depths, {"units": "mm"}))


def fitted_alone(series, period):
    """The level of a GEV fitted to each series by Hosking's approximation, along the first axis."""
    mean, spread, skewness = np.apply_along_axis(records.lmoments, 0, series)[:3]
    c = 2 / (3 + skewness) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    scale = spread * k / (1 - 2**-k) / gamma(1 + k)
    return genextreme(k, mean - scale * (1 - gamma(1 + k)) / k, scale).isf(1 / period)


def assert_in_order(levels):
    hours = levels["duration"] / np.timedelta64(1, "h")
    for name in ("level", "lower", "upper"):
        assert (levels[name].diff("duration") >= 0).all(), name
        assert ((levels[name] / hours).diff("duration") <= 0).all(), name
    assert (levels["level"].diff("period") >= 0).all()
    assert ((levels["lower"] <= levels["level"]) & (levels["level"] <= levels["upper"])).all()


def finely(curves):
    ends = curves.durations[[0, -1]].total_seconds()
    return pd.to_timedelta(np.geomspace(*ends, 70).round(), unit="s")


@pytest.fixture(scope="module")
def obs():
    obs = rain()
    obs["value"].values[:-1, :, :4] = np.nan  # daily gauges
    return obs


@pytest.fixture(scope="module")
def curves(obs):
    return fit(obs, scaling="year")


def test_levels_are_near_the_truth_and_their_intervals_hold_it():
    errors, alone, covered, hours = [], [], [], np.array([1 / 6, 2, 24])
    for seed in range(6):
        obs = rain(seed=seed)
        obs["value"].values[:-1, :, :6] = np.nan
        found = fit(obs).return_levels(50, durations=["10min", "2h", "1d"]).isel(period=0)
        errors.append(np.log(found["level"] / true_depths(obs, 50, hours)))
        covered.append(records.covers(found, true_depths(obs, 50, hours)))
        own = fitted_alone(obs["value"].values[[0, -1], :, 6:].swapaxes(0, 1), 50)
        alone.append(np.log(own / true_depths(obs, 50, HOURS[[0, -1]])[:, 6:]))
    by_network = np.mean(errors, axis=(1, 2))  # whose sites err together
    assert abs(by_network.mean()) < 3 * by_network.std(ddof=1) / np.sqrt(6)
    assert np.mean(np.square(errors)) < np.mean(np.square(alone))
    assert np.mean(covered) > 0.9


def test_durations_that_repeat_the_same_storms_add_no_certainty():
    daily = records.floods(12)
    same = daily.assign_coords(duration=DURATIONS)
    same["value"] = xr.Variable("duration", HOURS**0.4) * daily["value"]
    alone = records.fit(daily, working_scale="log").return_levels(100)
    tied = fit(same).return_levels(100, durations="1h").isel(duration=0)
    assert_allclose(tied["level"], alone["level"], 0.1)
    assert (tied["std_error"] / alone["std_error"]).mean() == pytest.approx(1, abs=0.2)


def test_daily_gauges_get_every_duration_and_inform_their_neighbours(obs, curves):
    errors = curves.return_levels(10)["std_error"] / curves.return_levels(10)["level"]
    assert errors[0, 0, :4].mean() > errors[0, 0, 4:].mean() and "4 sites" in curves.summary()
    wetter = obs.assign(value=obs["value"] * np.where(obs["site"] == "0", 1.15, 1))
    beside = {"x": [obs["x"][0].item() + 1], "y": [obs["y"][0].item()]}
    before, after = (
        each.return_levels(2, beside)["level"] for each in (curves, fit(wetter, scaling="year"))
    )
    assert (after / before)[-2:].min() > 1.02


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_any_curve_is_put_in_order(seed, roughness):
    nodes, random = nodes_between(1 / 12, 240), np.random.default_rng(seed)
    steps = roughness * random.normal(size=(len(nodes), 20))
    depths = np.exp(steps.cumsum(axis=0)) - roughness * random.random(20)
    hours = np.sort(np.exp(random.uniform(*np.log(nodes[[0, -1]]), 300)))
    found = ordered(nodes, depths, hours)
    assert (found >= 0).all() and (np.diff(found, axis=0) >= 0).all()
    assert (np.diff(found / hours[:, None], axis=0) <= 0).all()


def test_a_curve_that_is_in_order_stays_as_it_is():
    def depth(hours):
        return 30 * hours / (hours + 0.2) ** 0.7

    nodes, hours = nodes_between(1 / 12, 24), np.geomspace(1 / 12, 24, 200)
    assert_allclose(ordered(nodes, depth(nodes), hours), depth(hours), 1e-5)


@pytest.mark.parametrize(
    ("sites", "years", "seed"), [(1, 8, 0), (3, 12, 1), (9, 9, 2), (25, 15, 3)]
)
def test_curves_never_cross_at_any_place_climate_or_period(sites, years, seed):
    obs, random = rain(sites, years, seed), np.random.default_rng(seed)
    flat = obs["value"] / xr.Variable("duration", HOURS**0.3)  # so that chance alone would cross
    obs["value"] = flat.where(random.random(flat.shape) > 0.1 * (sites > 1))
    obs["value"].values[:] = np.fmax.accumulate(obs["value"].values) + 0 * obs["value"].values
    curves = fit(obs, scaling="site:year" if sites > 3 else None)
    places = dict(zip("xy", random.uniform(-100, 200, (2, 10)), strict=True))
    for where in (None, places):
        for at in [{"year": 1900}, {"year": 2150}] if sites > 3 else [None]:
            assert_in_order(curves.return_levels(PERIODS, where, at, durations=finely(curves)))


@pytest.mark.parametrize("network", ["idf-canada", "idf-norway", "daily-rain"])
def test_real_curves_never_cross(shared, network):
    folder, series = shared / "data" / network, network == "daily-rain"
    options = {"durations": ["1d", "2d", "3d", "5d", "10d", "30d"]} if series else {}
    obs = dx.read(next(folder.glob("*.csv.gz")), folder / "sites.csv", **options)
    curves = fit(obs)
    axes = {
        name: np.linspace(obs[name].min().item(), obs[name].max().item(), 12)
        for name in ("lat", "lon")
    }
    for where in (None, xr.Dataset(coords=axes)):
        assert_in_order(curves.return_levels([2, 10, 100, 1000], where, durations=finely(curves)))
    if network == "idf-norway":  # records of five years are passed less often by their own values
        return
    passed = obs["value"] > curves.return_levels(10)["level"].squeeze("period")
    share = passed.sum(["time", "site"]) / obs["value"].sel(site=passed["site"]).count(
        ["time", "site"]
    )
    assert_allclose(share, 0.1, atol=0.015)


def test_answers_do_not_depend_on_units_order_or_empty_years_and_sites(obs, curves):
    inches = obs.assign(value=obs["value"] / 25.4).isel(
        site=slice(None, None, -1), duration=[3, 0, 5, 1, 4, 2]
    )
    padded = inches.reindex(time=np.arange(1980, 2021), site=[*inches["site"].values, "empty"])
    other = fit(
        padded.assign_coords(x=padded["x"].fillna(5), y=padded["y"].fillna(5)), scaling="year"
    )
    found = other.return_levels(100, obs["site"])[["level", "upper"]] * 25.4
    xr.testing.assert_allclose(found, curves.return_levels(100)[["level", "upper"]], rtol=1e-5)
    assert other.set_aside.index.tolist() == ["empty"]


def test_one_spoilt_site_hardly_moves_the_others():
    obs = rain(30)
    clean = fit(obs).return_levels(100)["level"]
    obs["value"].values[:, :, 0] /= 25.4
    obs["value"].values[3:, 7, 1] = 2500
    spoilt = fit(obs)
    ratio = spoilt.return_levels(100)["level"] / clean
    assert np.abs(ratio[..., 2:] - 1).mean() < 0.02 and (ratio[3:, 0, 1] > 1.2).all()
    assert_allclose(25.4 * ratio[..., 0], 1, atol=0.35)
    assert "2500 over" in spoilt.summary() and "unlike its neighbours: site 0." in spoilt.summary()


def test_each_duration_has_its_own_rate_of_growth():
    obs, rates = rain(30, 60), np.interp(np.log(HOURS), np.log(HOURS[[0, -1]]), [0.3, 0.05])
    obs["gmst"] = "time", np.linspace(0, 1.5, 60)
    obs["value"] = obs["value"] * np.exp(xr.Variable("duration", rates) * obs["gmst"])
    curves = fit(obs, scaling="gmst")
    cool, warm = (curves.return_levels(20, at={"gmst": g})["level"][:, 0, 0] for g in (0, 2))
    assert_allclose(np.log(warm / cool) / 2, rates, atol=0.05)


def test_a_year_without_rain_is_dry_at_every_duration():
    obs = rain(12, 40)
    obs["value"].values[:, np.random.default_rng(0).random((40, 12)) < 0.3] = 0
    levels = fit(obs).return_levels([1.05, 50])
    assert_in_order(levels)
    assert (levels["level"][:, 0] == 0).all()
    assert (levels["level"][:, 1] / true_depths(obs, 0.7 * 50)).mean() == pytest.approx(1, abs=0.1)


def test_periods_are_the_inverse_of_levels(curves):
    place, at = {"x": [20.0, 50], "y": [30.0, 90]}, {"year": 2040}
    levels = curves.return_levels(25, place, at, durations=["20min", "24h"]).isel(period=0)
    assert_allclose(curves.return_period(levels["level"], place, at)["period"], 25, 1e-4)
    assert_allclose(curves.return_period(levels["upper"], place, at)["lower"], 25, 1e-2)


def test_a_storm_may_be_given_in_many_forms(curves, tmp_path):
    table = pd.DataFrame(
        {"site": ["5", "5", "6"], "duration": ["1h", "12h", "1h"], "depth": [30, 70, 45]}
    )
    table.to_csv(tmp_path / "storm.csv", index=False)
    expected = curves.return_period({"12h": {"5": 70}, "60min": {"5": 30, "6": 45}})
    assert expected["period"].notnull().values.tolist() == [[True, True], [True, False]]
    for form in (table, tmp_path / "storm.csv"):
        xr.testing.assert_allclose(curves.return_period(form), expected)
    for form in (table[:2].drop(columns="site"), [np.nan, np.nan, 30, np.nan, 70, np.nan]):
        found = curves.return_period(form, "5")["period"].dropna("duration")
        assert_allclose(found, expected["period"][:, :1])


def test_a_design_storm_holds_the_depth_of_every_duration_about_its_peak(curves):
    storm = curves.design_storm(100, "3h", "10min", ["0", "9"])
    depths = curves.return_levels(100, ["0", "9"], durations=storm["time"])["level"][:, 0]
    wettest = [storm["depth"].rolling(time=n).sum().max("time") for n in range(1, 19)]
    assert_allclose(wettest, depths, 1e-3)
    assert_allclose(storm["depth"].sum("time"), depths[-1], 1e-12)
    assert np.argsort(-storm["depth"].values[:, 0])[:4].tolist() == [8, 9, 7, 10]
    assert_allclose(storm["intensity"], 6 * storm["depth"])


@pytest.mark.parametrize("duration", ["30min", "2h", "24h"])
def test_one_duration_is_an_ordinary_fit_with_the_same_margins(curves, duration, tmp_path):
    curves.at_duration(duration).save(tmp_path / "fit.zarr")
    one, at = dx.load(tmp_path / "fit.zarr"), {"year": 2030}
    for where in (None, {"x": [20.0], "y": [30.0]}):
        expected = curves.return_levels([2, 50], where, at, durations=duration).isel(duration=0)
        found = one.return_levels([2, 50], where, at)
        assert_allclose(
            found[["level", "upper"]].to_dataarray(),
            expected[["level", "upper"]].to_dataarray(),
            1e-3,
        )
    assert one.params.loc["phi", "lower"] < 10 < one.params.loc["phi", "upper"]
    years = one.simulate(4000, ["0", "9"], seed=0, at=at)["value"]
    assert_allclose(
        (years > one.return_levels(10, ["0", "9"], at)["level"][0]).mean("time"), 0.1, 0.2
    )
    change = one.attribution(period=50, at={"year": 2020}, versus={"year": 1991})
    assert (
        change["regional_probability_ratio_lower"] < 1 < change["regional_probability_ratio_upper"]
    )


def test_saved_curves_give_the_same_answers(curves, tmp_path):
    curves.save(tmp_path / "curves.zarr")
    loaded, place = dx.load(tmp_path / "curves.zarr"), {"x": [20.0], "y": [30.0]}
    xr.testing.assert_identical(loaded.return_levels(10, place), curves.return_levels(10, place))
    assert loaded.summary() == curves.summary()
    assert loaded.at_duration("1h").params.equals(curves.at_duration("1h").params)


def test_a_cluster_gives_the_same_curves(obs, curves):
    local = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**local) as cluster, Client(cluster):
        found = fit(obs.chunk(site=7), scaling="year")
    xr.testing.assert_allclose(found.return_levels(100), curves.return_levels(100))


def test_zeros_for_the_durations_that_a_gauge_lacks_are_gaps(obs, curves):
    found = fit(obs.fillna(0), scaling="year")
    xr.testing.assert_allclose(found.return_levels(100), curves.return_levels(100))
    assert "Depths of 0" in found.summary()


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (lambda o, c: c.return_levels(10, durations="5min"), "run from 10min to 24h"),
        (lambda o, c: c.return_levels(10, durations=2), "with its unit"),
        (lambda o, c: c.at_duration("2d"), "say nothing of 2d"),
        (lambda o, c: c.design_storm(10, "1h", "25min"), "whole number of steps"),
        (lambda o, c: c.design_storm(10, "1h", "5min"), "say nothing of 5min"),
        (lambda o, c: c.return_period(40), "a depth for each duration"),
        (lambda o, c: c.return_period(c.return_levels(2)["intensity"]), "give depths, in mm"),
        (
            lambda o, c: c.return_period(pd.DataFrame({"duration": ["1h"], "depth (in)": 2})),
            "in mm",
        ),
        (lambda o, c: fit(o.isel(duration=[2])), "two or more durations"),
        (lambda o, c: fit(o.isel(duration=2)), "use dx.fit for one"),
        (lambda o, c: fit(o, location="site + year"), "take no location"),
        (lambda o, c: fit(o.assign(value=o["value"].fillna(-99.9))), "depth of -99.9"),
        (lambda o, c: fit(o.assign_coords(duration=HOURS)), "with its unit"),
        (
            lambda o, c: fit(o.assign(value=o["value"] / xr.Variable("duration", HOURS))),
            "intensities",
        ),
        (lambda o, c: dx.fit(o), "dx.fit_idf"),
    ],
)
def test_what_cannot_be_answered_is_refused(obs, curves, request_, words):
    with pytest.raises(dx.InputError, match=words):
        request_(obs, curves)
