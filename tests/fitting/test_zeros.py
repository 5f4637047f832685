"""Streams that are dry in some years, and months without rain, have a chance of exactly zero."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import binom, genextreme, norm

import daskextremes as dx
from tests import records, samples
from tests.records import covers, fit, flat, with_values


def ephemeral(seed, flowing=0.3):
    """Eight of thirty streams flow in only some years."""
    obs = records.floods(30, 60, seed)
    obs["value"].values[:, :8] *= np.random.default_rng(seed).random((60, 8)) < flowing
    return obs


def test_ephemeral_floods_have_the_levels_of_their_wet_years():
    ratios, covered, periods = [], [], np.array([10, 50])
    for seed in range(5):
        size = records.sizes(30, seed)[:8]
        truth = genextreme.isf(1 / periods[:, None] / 0.3, -0.15, size, 0.35 * size)
        levels = fit(ephemeral(seed)).return_levels(periods).isel(site=slice(8))
        ratios.append(levels["level"].values / truth)
        covered.append(covers(levels, truth))
    assert_allclose(np.median(ratios, axis=(0, 2)), 1, atol=0.08)
    assert np.mean(covered) > 0.88


def test_levels_periods_and_events_agree_on_the_chance_of_zero(tmp_path):
    obs = ephemeral(0)
    fit(obs).save(tmp_path / "fit.zarr")
    fitted, share = dx.load(tmp_path / "fit.zarr"), (obs["value"] == 0).mean("time").values
    assert_allclose(fitted.margins()["zero_chance"], share, atol=1e-9)
    assert_allclose(fitted.return_period(1e-6)["period"][:8], 1 / (1 - share[:8]), rtol=0.01)
    assert (fitted.return_levels(1.5)["level"][0, :8] == 0).all()
    events = fitted.simulate(20_000, seed=1)["value"]
    assert_allclose((events == 0).mean("time"), share, atol=0.015)
    passed = events > fitted.return_levels(20)["level"].squeeze("period")
    assert_allclose(passed.mean("time"), 0.05, atol=0.007)
    assert "sometimes zero at site 0, 1" in flat(fitted.summary())


def test_a_zero_is_as_telling_as_a_gap_to_the_other_sites():
    obs = records.floods(30)
    dry, gappy = obs["value"].values.copy(), obs["value"].values.copy()
    dry[:10, 0], gappy[:10, 0] = 0, np.nan
    one, other = (fit(with_values(obs, each)).return_levels(100) for each in (dry, gappy))
    for name in ("level", "lower", "upper"):
        assert_allclose(one[name][0, 1:], other[name][0, 1:], rtol=1e-4)


def test_a_place_among_dry_streams_is_often_dry_too():
    obs = records.floods(30, 60)
    west = obs["x"].values < 50
    obs["value"].values[::2, west] = 0
    chance = fit(obs).margins({"x": [5.0, 95.0], "y": [50.0, 50.0]})["zero_chance"]
    assert_allclose(chance, [0.5, 0], atol=0.03)


def test_rivers_run_dry_as_often_as_they_did(shared):
    obs = samples.read_shared(shared, "data/hcdn-monthly")
    lows = obs["value"].groupby("time.year").min()
    share = ((lows == 0).sum("year") / lows.count("year")).to_series()
    share = share[share > 0.5]
    found = fit(obs, extreme="minima").return_period(0.0, list(share.index))
    assert_allclose(1 / found["period"], share, atol=0.05)
    assert (found["lower"] < 1 / share.values).all() and (1 / share.values < found["upper"]).all()


@pytest.mark.parametrize("working_scale", ["log", "linear"])
def test_a_month_that_is_mostly_dry_keeps_its_storms(working_scale):
    obs = records.monthly(12, 80, 0, 30, 8, 0.1)
    obs["value"].values[6::12] *= np.random.default_rng(0).random((80, 12)) < 0.4
    levels = fit(obs, working_scale=working_scale).return_levels([2, 20], at={"month": 7})["level"]
    assert levels[0].median() == 0
    assert levels[1].mean() == pytest.approx(genextreme.isf(0.05 / 0.4, -0.1, 30, 8), rel=0.06)


@pytest.mark.parametrize("working_scale", ["log", "linear"])
def test_a_site_that_was_always_dry_in_a_month_may_yet_have_its_neighbours_storms(working_scale):
    obs = records.monthly(12, 60, 0, 30, 8, 0.1)
    obs["value"].values[6::12] *= np.random.default_rng(0).random((60, 12)) < 0.4
    obs["value"].values[6::12, 0] = obs["value"].values[7::12] = 0
    found = fit(obs, working_scale=working_scale)
    july = found.return_levels(100, at={"month": 7}).isel(site=0, period=0)
    wilson = 1.96**2 / (60 + 1.96**2)  # the upper limit of a chance that was never seen
    assert july["level"] == july["lower"] == 0
    assert july["upper"] == pytest.approx(genextreme.isf(0.01 / wilson, -0.1, 30, 8), rel=0.1)
    assert not found.return_levels(100, at={"month": 8})["upper"].any()


def test_zeros_far_from_the_other_values_are_taken_for_slips():
    obs = records.annual(location=300, scale=1.5, shape=-0.2)
    obs["value"].values[:2, 3] = 0
    assert fit(obs).margins()["zero_chance"].max() == 0


def lows_that_run_dry(seed, share):
    """Whose dependence has a phi of 10."""
    flows = np.exp(-0.5 * records.annual(20, 100, seed, location=0, scale=1, shape=0)["value"])
    return with_values(
        records.annual(20, 100, seed), (flows - flows.quantile(share)).clip(0).values
    )


def test_low_flows_of_zero_do_not_pass_for_dependence():
    ranges = [
        [
            fit(lows_that_run_dry(seed, share), extreme="minima").params.loc["phi", "estimate"]
            for share in (0, 0.3)
        ]
        for seed in range(4)
    ]
    assert np.mean(np.log(np.divide(*np.transpose(ranges)))) == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("sites", [slice(1), slice(None)])
def test_a_dry_season_leaves_the_dependence_as_it_was(sites):
    obs = records.monthly(15, 40, 0, 30, 8, 0.1)
    whole = fit(obs).params.loc["phi"]
    obs["value"].values[obs["time.month"].isin([6, 7, 8]).values, sites] = 0
    assert (
        abs(fit(obs).params.loc["phi", "estimate"] - whole["estimate"]) < 1.5 * whole["std_error"]
    )


def test_simulated_rivers_run_dry_as_often_as_the_fit_says(caplog):
    obs = records.floods(15, 50)
    chances = np.r_[0.3, 0.6, 0.75, 0.94, [0] * 11]
    obs["value"].values[np.random.default_rng(1).random((50, 15)) < chances] = 0
    fitted = fit(obs, extreme="minima")
    dry = (fitted.simulate(10_000, seed=1)["value"] == 0).mean("time")
    assert_allclose(dry[:4], 1 / fitted.return_period(0.0)["period"][:4], atol=0.02)
    fitted.joint_exceedance(["0", "1"], 10)
    assert "The level is zero at site 0, 1" in caplog.text
    levels = fitted.return_levels(50 / (obs["value"][:, 0] == 0).sum().item())
    assert levels["std_error"][0, 0] < (levels["upper"] - levels["lower"])[0, 0]


def test_a_dry_year_is_no_flood():
    fitted = fit(ephemeral(0))
    assert (fitted.return_period(0.0)["period"] == 1).all()
    assert fitted.event_extent(0.0, periods=[2])["count"] == 0


def test_gaps_do_not_make_dry_years():
    rng = np.random.default_rng(0)
    obs = records.monthly(20, 60, 0, 30, 8, 0.1)
    obs["value"].values[rng.random((720, 20)) < 0.85] = 0
    obs["value"].values[rng.random((720, 20)) < 0.4] = np.nan
    assert 1 - 1 / fit(obs).return_period(1e-6)["period"].mean() == pytest.approx(
        0.85**12, abs=0.04
    )


@pytest.mark.parametrize("extreme", ["maxima", "minima"])
def test_checks_and_attribution_allow_for_zeros(extreme):
    fitted = fit(ephemeral(0), extreme=extreme, scaling="year")
    assert_allclose(fitted.diagnostics.pit(5)["density"], 1, atol=0.15)
    change = fitted.attribution(period=3, at={"year": 2020}, versus={"year": 1961})
    assert abs(change["regional_percent_change"]) < 30


def test_a_place_without_a_gauge_is_dry_as_often_in_events_as_in_its_margins():
    found = fit(ephemeral(0))
    places = samples.scattered(15, 5, 100)
    chance = found.margins(places)["zero_chance"]
    assert np.ptp(chance.values) > 0.2
    events = found.simulate(5000, sites=places, seed=0)["value"]
    assert_allclose((events == 0).mean("time"), chance, atol=0.03)


@pytest.mark.parametrize("trend", [{"scaling": "year"}, {"location": "site + site:year"}])
@pytest.mark.parametrize("rise", [0, 0.5])
def test_a_stream_that_runs_dry_ever_more_often_is_seen_to(trend, rise, tmp_path):
    chance, found = 0.15 + rise * np.linspace(0, 1, 60), []
    for seed in range(3):
        obs, rng = records.floods(30, 60, seed), np.random.default_rng(seed)
        obs["value"].values[rng.random((60, 30)) < chance[:, None]] = 0
        obs["value"].values[:25, :10] = np.nan  # a late start must not pass for a drier stream
        fit(obs, extreme="minima", **trend).save(tmp_path / f"{seed}.zarr")
        fitted = dx.load(tmp_path / f"{seed}.zarr")
        found.append(fitted.attribution(0.0, at={"year": 2020}, versus={"year": 1961}))
    found, truth = xr.concat(found, "seed"), chance[-1] / chance[0]
    assert found["regional_probability_ratio"].mean() == pytest.approx(truth, rel=0.3)
    covered = (found["probability_ratio_lower"] < truth) & (
        truth < found["probability_ratio_upper"]
    )
    assert covered.mean() > 0.88


@pytest.mark.parametrize("loss", [0, 0.3])
def test_seasonal_low_flows_keep_their_dependence(loss):
    """Their tails end near zero, which the dry season may pass half of the time."""
    ratios = []
    for seed in range(3):
        obs = records.monthly(20, 40, seed, 0, 1, 0)
        normal = norm.ppf(np.exp(-np.exp(-obs["value"].values)))
        flows = np.tile(np.exp(1.1 * records.WINTER), (40, 1)) * np.exp(-0.6 * normal)
        lows = with_values(obs, np.maximum(flows - loss, 0)).assign_attrs(extreme="minima")
        known = fit(obs, location="1", scale="1")
        ratios.append(fit(lows).params["estimate"]["phi"] / known.params["estimate"]["phi"])
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_the_months_of_flashy_rivers_pass_their_levels_as_often_as_they_should(shared):
    folder = shared / "data" / "hcdn-monthly"
    obs = dx.read(folder / "values.csv", sites=folder / "sites.csv")
    obs = obs.isel(site=np.flatnonzero((obs["lon"] < -115) & (obs["lat"] < 39)))
    found, chances = fit(obs), []
    for month, values in obs["value"].groupby("time.month"):
        level = found.return_levels(10, at={"month": month})["level"].isel(period=0)
        passed, years = (values > level).sum("time"), values.count("time")
        chances.append(binom.sf(passed - 1, years, 0.1))
    assert np.min(chances) > 0.05 / np.size(chances)


def test_the_common_values_of_a_month_are_not_bent_away(shared):
    """The year's tail is lighter than most months', and bending to it lengthens their lower one."""
    folder = shared / "data" / "hcdn-monthly"
    obs = dx.read(folder / "values.csv", sites=folder / "sites.csv")
    flashy, steady = (obs["lon"] < -97) & (obs["lat"] < 37), obs["lon"] > -80
    obs = obs.isel(site=np.flatnonzero(flashy | steady))
    found, gaps, too_low = fit(obs), [], []
    for month, values in obs["value"].sel(site=found.sites["site"]).groupby("time.month"):
        at, years = {"month": month}, values.count("time")
        gaps.append(found.margins(at=at)["zero_chance"] - (values == 0).sum("time") / years)
        levels = found.return_levels([1.25, 1.9, 2, 2.1, 3, 4], at=at)["level"]
        chance = binom.cdf((values <= levels[0]).sum("time"), years, 0.2)
        too_low.append(chance[values["lon"] > -80] < 0.001)
        assert (levels.diff("period") >= 0).all()
        commonest = found.return_levels(1.02, at=at).isel(period=0)
        assert np.isfinite(commonest["lower"] + commonest["upper"]).all()
        assert (commonest["level"][found.margins(at=at)["zero_chance"] == 0] > 0).all()
        period = found.return_period(levels[1], at=at)["period"]
        assert_allclose(period[levels[1] > 0], 1.9, rtol=1e-6)
    assert np.mean(np.abs(gaps) > 0.2) < 0.005
    assert np.mean(too_low) < 0.05  # a third of the bent distributions are


def drying(seed, chance):
    obs = records.floods(30, 60, seed)
    obs["value"].values[np.random.default_rng(seed).random((60, 30)) < np.c_[chance]] = 0
    return obs


def test_events_and_attribution_follow_the_trend_in_the_chance_of_zero():
    found = fit(drying(5, np.linspace(0.1, 0.6, 60)), scaling="year")
    for at in ({"year": 1961}, {"year": 2020}):
        dry = (found.simulate(4000, at=at, seed=0)["value"] == 0).mean("time")
        assert_allclose(dry, found.margins(at=at)["zero_chance"], atol=0.05)
    for period in (2, 3, 10):  # the first is a level of zero at most sites
        answer = found.attribution(period=period, at={"year": 2020}, versus={"year": 1961})
        lower, upper = answer["probability_ratio_lower"], answer["probability_ratio_upper"]
        assert ((lower < 0.4 / 0.9) & (upper > 0.4 / 0.9)).mean() > 0.8


def test_a_lone_zero_long_ago_does_not_rule_out_another():
    covered = []
    for seed in range(5, 8):
        obs = drying(seed, np.full(60, 0.03))
        period = fit(obs, extreme="minima", scaling="year").return_period(0.0, at={"year": 2020})
        inside = (period["lower"] < 1 / 0.03) & (period["upper"] > 1 / 0.03)
        covered += inside[(obs["value"] == 0).any("time").values].values.tolist()
    assert np.mean(covered) > 0.88


def test_a_formula_with_a_step_follows_a_stream_that_began_to_dry_lately():
    obs = drying(6, np.where(np.arange(1961, 2021) > 2005, 0.6, 0))
    found = fit(obs, extreme="minima", scaling="I(year > 2005)")
    before, after = (found.margins(at={"year": year})["zero_chance"] for year in (2000, 2020))
    assert before.max() < 0.05
    assert after.mean() == pytest.approx(0.6, abs=0.08)


def test_the_few_wet_values_of_a_dry_season_do_not_pass_for_a_rougher_field():
    time = pd.date_range("1981", periods=360, freq="MS")
    location = 10 * np.sin(time.month.to_numpy()[:, None] * np.pi / 6)
    truth = {"alpha": 1, "phi": 10, "location": location, "scale": 8, "shape": 0.1}

    def shortfall(seed):
        obs = dx.simulate(samples.scattered(30), 360, seed=seed, **truth).assign_coords(time=time)
        wet, dry = (fit(obs.assign(value=v)) for v in (obs["value"] + 100, obs["value"].clip(0)))
        return (wet.params - dry.params).loc["alpha", "estimate"]

    assert np.mean([shortfall(seed) for seed in range(16)]) == pytest.approx(0, abs=0.025)
