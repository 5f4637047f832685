from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.diagnostics import madogram
from tests import samples
from tests.kinds import (
    ALPHA,
    KINDS,
    PHI,
    fit_of,
    fitted,
    monthly_observations,
    observe,
    trend_observations,
)


def pit_misfit(fit):
    """The largest departure from a flat histogram, in standard errors."""
    table = fit.diagnostics.pit(10)
    return (abs(table["density"] - 1) / table["std_error"]).max()


def dependence_misfit(fit):
    table = fit.diagnostics.extremal_coefficient()
    return (
        (abs(table["estimate"] - table["fitted"]) / table["std_error"])
        .groupby(table["pairs"])
        .max()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_checks_are_flat_when_the_model_is_right(kind):
    fit = fit_of(kind)
    assert fit.diagnostics.pit()["density"].mean() == pytest.approx(1)
    assert pit_misfit(fit) < 4
    assert dependence_misfit(fit).max() < 4
    found = fit.diagnostics.quantiles(probabilities=0.9).squeeze("probability")
    sign = -1 if "minima" in kind else 1
    passed = (sign * (found["observed"] - found["fitted"]) > 0).sum() / found["observed"].count()
    assert abs(passed - 0.1) < 3 * np.sqrt(0.1 * 0.9 / found.sizes["time"])


def test_the_pit_is_that_of_scipy_with_censored_values_spread_at_random():
    fit = fit_of("plain")
    found, margins = fit.diagnostics.quantiles(fit.diagnostics.sites), fit.margins()
    law = stats.genextreme(-margins["shape"], margins["location"], margins["scale"])
    values, threshold = found["observed"].values, found["threshold"].values
    spread = np.random.default_rng(0).random((100, *values.shape)) * law.cdf(threshold)
    uniform = np.where(values <= threshold, spread, law.cdf(values))
    expected = np.histogram(uniform[~np.isnan(uniform)], 20, (0, 1), density=True)[0]
    table = fit.diagnostics.pit()
    np.testing.assert_allclose(table["density"], expected, atol=0.02)
    assert table["censored"].mean() == pytest.approx(0.7, abs=0.002)


def test_the_pit_ignores_what_lies_below_the_threshold():
    obs = observe(grid_sites(4, 2), 600, 11)
    dry = obs.assign(value=obs["value"].where(obs["value"] > 10, 0))
    assert pit_misfit(fitted(dry, threshold=0.6)) < 4
    assert pit_misfit(fitted(dry, threshold=None)) > 8


def test_quantiles_show_a_missing_season():
    def misfit(fit):
        found = fit.diagnostics.quantiles("s1", 0.5)
        return abs((found["observed"] > found["fitted"]).groupby("month").mean() - 0.5).max()

    assert misfit(fitted(monthly_observations(), "site * season(1)", threshold=None)) < 0.2
    assert misfit(fitted(monthly_observations(), threshold=None)) > 0.4


def test_quantiles_show_a_missing_trend():
    found = fitted(trend_observations(), threshold=None).diagnostics.quantiles(probabilities=0.5)
    above = (found["observed"] > found["fitted"]).squeeze("probability")
    assert above[:50].mean() < 0.2
    assert above[-50:].mean() > 0.8


@pytest.mark.parametrize("kind", ["plain", "inverted", "monthly", "trend"])
def test_the_madogram_finds_the_true_curve_despite_gaps_seasons_and_trends(kind):
    table = fit_of(kind).diagnostics.extremal_coefficient()
    truth = 2 * stats.norm.cdf(np.sqrt((table["distance"] / PHI) ** ALPHA / 2))
    for column in ("estimate", "uncensored"):
        assert (abs(table[column] - truth) < 4 * table["std_error"]).all()
    assert table["std_error"].median() < 0.04


def test_the_uncensored_madogram_is_the_textbook_one():
    fit = fit_of("two sites")
    ranks = (stats.rankdata(fit.diagnostics.quantiles()["observed"], axis=0) - 0.5) / 80
    half_gap = abs(ranks[:, 0] - ranks[:, 1]).mean() / 2
    (row,) = fit.diagnostics.extremal_coefficient().itertuples()
    assert row.uncensored == pytest.approx((1 + 2 * half_gap) / (1 - 2 * half_gap), abs=1e-6)


def test_pairs_across_blocks_show_dependence_that_stops_at_their_edges():
    sites = grid_sites(4, 4).assign(side=lambda table: table["x"] > 2)
    obs, other = (observe(sites, 600, seed) for seed in (12, 13))
    obs["value"] = obs["value"].where(obs["side"], other["value"])
    misfit = dependence_misfit(fitted(obs, blocks="side"))
    assert misfit["within blocks"] < 4
    assert misfit["across blocks"] > 8


def test_sampled_pairs_tell_the_same_story(monkeypatch):
    fit = fit_of("plain")
    everything = fit.diagnostics.extremal_coefficient(4)
    monkeypatch.setattr(madogram, "_ALL_PAIRS_UP_TO", 12)
    monkeypatch.setattr(madogram, "_PAIR_CELLS", 1)
    sampled = fit.diagnostics.extremal_coefficient(4)
    assert everything["count"].sum() == 24 * 23 / 2
    assert sampled["count"].max() == 20
    assert set(sampled["pairs"]) == {"within blocks", "across blocks"}
    assert (abs(sampled["estimate"] - sampled["fitted"]) < 4 * sampled["std_error"]).all()


def test_block_estimates_single_out_a_block_that_differs():
    sites = grid_sites(4, 4).assign(row=lambda table: table["y"])
    obs = observe(sites, 400, 14, location=10 + 2.0 * (sites["y"] == 4))
    table = fitted(obs, blocks="row", threshold=None).diagnostics.block_estimates()
    location, scale = table.loc["location.Intercept"], table.loc["scale.Intercept"]
    assert location["lower"].iloc[3] > max(
        location["upper"].iloc[:3].max(), location["merged"].max()
    )
    assert scale["lower"].max() < scale["upper"].min()
    assert table.loc["phi", "estimate"].between(PHI / 2, 2 * PHI).all()


def test_the_return_curve_has_the_maxima_of_whole_water_years():
    obs = monthly_observations().copy(deep=True)
    obs["value"][5, 0] = np.nan
    curve = fitted(obs, "season(1)").diagnostics.return_curve("s1")
    expected = obs["value"].values[12:, 0].reshape(99, 12).max(axis=1)
    np.testing.assert_allclose(curve["observed"], np.sort(expected)[::-1])


@pytest.mark.parametrize(
    ("kind", "at"),
    [
        ("trend", {"year": 2100}),
        ("seasonal minima", None),
        ("monthly", {"month": 7}),
        ("local covariate", {"wetness": 2}),
    ],
)
def test_observations_follow_the_return_curve(kind, at):
    fit = fit_of(kind)
    curve = fit.diagnostics.return_curve(at=at)
    middle = curve.isel(rank=curve.sizes["rank"] // 3)
    level = fit.return_levels(middle["observed_period"].item(), curve["site"].item(), at)
    assert middle["observed"].item() == pytest.approx(level["level"].item(), abs=1)


def test_sites_without_margins_or_kept_values():
    fit = fit_of("partial")
    assert len(fit.diagnostics.sites) == 4
    assert fit.diagnostics.return_curve("s01").sizes["rank"] == 0
    assert fit.diagnostics.return_curve("s01")["level"].notnull().all()
    assert fit.diagnostics.return_curve("s04")["level"].isnull().all()
    with pytest.raises(dx.InputError, match="observations of site s01"):
        fit.diagnostics.quantiles("s01")
    nothing = dx.Fit(replace(fit._record, sample=fit._record.sample.isel(site=[])))
    with pytest.raises(dx.InputError, match="kept no observations"):
        nothing.diagnostics.pit()


def test_the_gcv_surface_is_least_at_the_chosen_penalty():
    fit = fit_of("date line grid")
    assert fit.diagnostics.penalties().stack().idxmin() == fit.penalty


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("pit", [1], "bins must be"),
        ("extremal_coefficient", ["many"], "bins must be"),
        ("quantiles", ["nowhere"], "Site nowhere"),
        ("quantiles", [{"x": [0.5], "y": [0.5]}], "was not fitted"),
        ("quantiles", [None, [50]], "probabilities must"),
        ("return_curve", [["s01", "s02"]], "one site"),
        ("penalties", [], "searched no penalties"),
    ],
)
def test_bad_requests(name, arguments, message):
    with pytest.raises(dx.InputError, match=message):
        getattr(fit_of("plain").diagnostics, name)(*arguments)


def test_the_fitted_coefficient_is_that_of_the_pairs_and_levels_seen():
    """A mixture's changes with the level, so its curve alone would make a true model look wrong."""
    truth = {"dependence": "mixture", "weight": 0.2, "ratio": 3, "angle": 30}
    obs = samples.plane(samples.grid(5), 2000, **truth)
    fit = dx.fit(obs, dependence="mixture", anisotropic=True, errors="sandwich")
    table = fit.diagnostics.extremal_coefficient(5)
    assert (abs(table["estimate"] - table["fitted"]) < 3 * table["std_error"]).all()
    curve = fit.extremal_coefficient(table["distance"].values)["estimate"].values
    assert (abs(table["estimate"] - curve) > 3 * table["std_error"]).any()
