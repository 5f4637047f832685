"""The tabulated likelihood of a two-step fit, against each family's exact terms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import daskextremes as dx
from daskextremes.dependence import terms
from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.variogram import Locations
from daskextremes.estimation.held import pairs as held
from daskextremes.estimation.held import pooling
from daskextremes.likelihood.terms import BELOW, BEYOND, EXACT, exact_terms, gain_over_independence
from tests import plain, samples
from tests.dependence import test_extension

FAMILIES = ["brown-resnick", "inverted-brown-resnick", "mixture", "extremal-t"]


def joint_chance(family, own, kinds, values, scale):
    """From the family's closed form, by differences where a value is exact."""

    def below(first, second):
        rates = np.exp(-np.array([first, second]))
        if np.isinf([first, second]).any():
            return np.exp(-rates.sum())
        return np.exp(family.joint_gain(rates, np.array(scale), own) - rates.sum())

    ends = [
        {
            EXACT: [(x + 1e-3, 500), (x - 1e-3, -500)],
            BELOW: [(x, 1)],
            BEYOND: [(np.inf, 1), (x, -1)],
        }[k]
        for k, x in zip(kinds, values, strict=True)
    ]
    return sum(w * v * below(x, y) for x, w in ends[0] for y, v in ends[1])


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "kinds",
    [
        (EXACT, EXACT),
        (EXACT, BELOW),
        (BELOW, BELOW),
        (BEYOND, BEYOND),
        (BEYOND, EXACT),
        (BEYOND, BELOW),
    ],
)
def test_each_kind_of_term_follows_from_the_distribution_function(name, kinds):
    family, values = dependence_named(name).family, np.array([1.3, 0.4])
    own = np.array(family.start)

    def gain(at):
        return gain_over_independence(family, own, kinds, at[:, None], np.array([[0.9]])).ravel()

    apart = dependence_named("brown-resnick").family, own, kinds, values, 1e3
    ratio = joint_chance(family, own, kinds, values, 0.9) / joint_chance(*apart)
    assert gain(values)[0] == pytest.approx(np.log(ratio), abs=1e-5)
    assert_allclose(gain(values)[1:], plain.jacobian(lambda at: gain(at)[0], values), atol=1e-6)


def exact_likelihood(theta, dependence, blocks):
    total = 0.0
    for block in blocks:
        _, threshold, location, stretch = block.levels.T[:, :, None]
        levels = (np.maximum(block.values, threshold) - location) / stretch
        exceeds = block.values > threshold
        features = dependence.variogram.features(*map(Locations.at, block.points[block.pairs.T]))
        scale = np.exp(dependence.slopes_of_scale(theta, features)[0])
        values, above = levels[block.pairs.T], exceeds[block.pairs.T]
        values = np.where(above[0], values, values[::-1])
        for count in range(3):
            chosen = (above.sum(axis=0) == count) & np.isfinite(values).all(axis=0)
            own = terms.NEITHER + count, values[:, chosen], scale[None, chosen.nonzero()[0]]
            total += exact_terms(dependence.family, dependence.split(theta)[1], *own)[0].sum()
    return total


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("brown-resnick", {"alpha": 0.4, "phi": 0.5}),
        ("brown-resnick", {"alpha": 1.7, "phi": 60}),
        ("inverted-brown-resnick", {"alpha": 1, "phi": 8}),
        ("mixture", {"alpha": 1, "phi": 8, "weight": 0.5}),
        ("extremal-t", {"alpha": 1, "phi": 12, "df": 3}),
        ("toy", test_extension.TRUTH),  # a family and a variogram from outside the package
    ],
)
def test_the_estimate_is_that_of_the_exact_likelihood(name, truth, monkeypatch):
    blocks, opened = {}, held.Pairs.__init__

    def recording(self, plan, own):
        opened(self, plan, own)
        blocks.update({id(block): block for block in own})

    monkeypatch.setattr(held.Pairs, "__init__", recording)
    obs = dx.simulate(samples.scattered(20), 60, dependence=name, shape=0.1, seed=0, **truth)
    obs["value"].values[::7, ::3] = np.nan
    record, dependence = dx.fit(obs, dependence=name)._record, dependence_named(name)
    theta = record.shared.coefficient[: dependence.count]
    root = np.linalg.cholesky(record.shared.covariance[: len(theta), : len(theta)])
    found = minimize(
        lambda step: -exact_likelihood(theta + root @ step, dependence, blocks.values()),
        0 * theta,
        method="BFGS",
        options={"gtol": 1e-2, "eps": 1e-5},
    )
    assert (np.abs(root @ found.x) < 0.1 * np.linalg.norm(root, axis=1)).all()


def recorded_pairs(obs, name, monkeypatch):
    """A fit's theta, and its blocks with their `Pairs`."""
    opened, made = held.Pairs.__init__, []
    monkeypatch.setattr(held.Pairs, "__init__", lambda *all: made.append(all) or opened(*all))
    theta = dx.fit(obs, dependence=name, blocks=1)._record.shared.coefficient[:3]
    return theta, made[-1][2], held.Pairs(*made[-1][1:])


@pytest.mark.parametrize(
    ("name", "own", "most"), [("brown-resnick", {}, 1e-4), ("extremal-t", {"df": 10}, 1e-2)]
)
def test_binning_leaves_no_bias_for_many_data_to_show(name, own, most, monkeypatch):
    obs = dx.simulate(samples.scattered(25), 1000, alpha=1, phi=8, dependence=name, seed=0, **own)
    theta, blocks, pairs = recorded_pairs(obs, name, monkeypatch)
    theta = theta[: pairs.plan.dependence.count]
    _, gradient, sensitivity = pairs.likelihood(theta, 0)
    exact = plain.jacobian(lambda at: exact_likelihood(at, pairs.plan.dependence, blocks), theta)
    assert np.abs(np.linalg.solve(sensitivity, gradient - exact)).max() < most


@pytest.mark.parametrize("weight", [0.02, 0.5, 0.97, 0.99, 0.996])
def test_the_slope_in_the_weight_is_the_exact_one_up_to_its_ends(weight, monkeypatch):
    truth = {"alpha": 1, "phi": 3, "dependence": "mixture", "weight": 0.98}
    obs = dx.simulate(samples.scattered(40), 60, seed=0, **truth)
    theta, blocks, pairs = recorded_pairs(obs, "mixture", monkeypatch)
    at, step = np.append(theta[:2], weight), np.array([0, 0, 1e-5])
    low, high = (exact_likelihood(at + k * step, pairs.plan.dependence, blocks) for k in (-1, 1))
    assert pairs.likelihood(at, 0)[1][2] == pytest.approx((high - low) / 2e-5, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_ridge_of_a_large_df_has_no_ripples(seed, monkeypatch):
    obs = dx.simulate(samples.scattered(40), 60, alpha=1, phi=4, seed=seed)
    theta, blocks, pairs = recorded_pairs(obs, "extremal-t", monkeypatch)
    dependence = dependence_named("extremal-t")
    along = np.array([0, 1 / dependence.natural(theta)[0], 1])  # a sqrt(df) is held
    for log_df in np.log([20, 30, 45, 65, 90]):
        at = theta + (log_df - theta[2]) * along
        low, here, high = (
            exact_likelihood(at + step * along, dependence, blocks) for step in (-0.05, 0, 0.05)
        )
        _, gradient, sensitivity = pairs.likelihood(at, 0)
        small = 3e-4 * sensitivity[2, 2]  # without the ridge in the table, errors pass this
        assert abs(gradient @ along - (high - low) / 0.1) < small
        assert abs(along @ sensitivity @ along + (high - 2 * here + low) / 0.05**2) < small
    rough = held.Pairs(replace(pairs.plan, precise=False), blocks)
    assert_allclose(rough.by_time(at).sum(axis=0)[:3], rough.likelihood(at, 0)[1], 1e-4, 0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_weight_near_zero_is_not_taken_for_certain(seed):
    truth = {"alpha": 1, "phi": 3, "dependence": "mixture", "weight": 0.03}
    obs = dx.simulate(samples.scattered(60), 40, seed=seed, **truth)
    # So short a record cannot tell 0 from 0.2, whichever end its estimate lies at.
    assert dx.fit(obs, dependence="mixture").params.loc["weight", "upper"] > 0.2


@pytest.mark.parametrize("times", [40, 63, 64, 130])  # on both sides of a word of flags
def test_the_passes_agree_with_each_other_and_with_differences(times, monkeypatch):
    opened, made = held.Pairs.__init__, []
    monkeypatch.setattr(held.Pairs, "__init__", lambda *all: made.append(all) or opened(*all))
    obs = samples.plane(samples.grid(8), times)
    obs["value"].values[::7, ::3] = np.nan
    record = dx.fit(obs, dependence="mixture", anisotropic=True, errors="jackknife")._record
    pairs = held.Pairs(replace(made[-1][1], precise=False), made[-1][2])
    theta = np.append(record.shared.coefficient[:4] + 0.2, 0.4)
    value, gradient, sensitivity = pairs.likelihood(theta, 0)
    assert_allclose(pairs.by_time(theta).sum(axis=0), [*gradient, value], rtol=1e-4, atol=0.01)
    slopes = plain.jacobian(lambda at: np.hstack(pairs.likelihood(at, 0)[:2]), theta)
    assert_allclose(slopes, np.vstack([gradient, -sensitivity]), rtol=1e-3, atol=0.05)
    # The table's cubic about an anchor: exact there, close beside it, and not used further off.
    anchored = pairs.scores(theta[None], anchor=theta[4:])[0]
    assert_allclose(anchored, pairs.scores(theta[None])[0], 1e-4, 0.01)
    near, far = (pairs.likelihood(theta, 0, np.array([weight])) for weight in (0.37, 0.1))
    assert_allclose(np.hstack(near[:2]), [value, *gradient], rtol=1e-3, atol=0.05)
    assert near[0] != value == far[0]
    # Each block's sums are kept from one theta to the next, across a knot or not.
    every = np.ones(len(pairs.counts), bool)
    for step in (1.0, 0.01, 0):
        own = pairs.own_likelihoods(np.tile(theta + step * np.eye(5)[1], (len(every), 1)), every, 0)
    assert_allclose([own[0].sum(), *own[1].sum(axis=0)], [value, *gradient], rtol=1e-3, atol=0.5)


def test_held_out_likelihoods_are_those_at_the_other_years_estimates(monkeypatch):
    opened, made, steps, scored = held.Pairs.__init__, [], [], []
    estimates, held_out = pooling.held_out_estimates, pooling.Pool.held_out

    def recording(pool, peak):
        scored.append((pool.plan, peak.theta, (yield from held_out(pool, peak))))
        return scored[-1][2]

    def stepping(*arguments):
        steps.append(estimates(*arguments))
        return steps[-1].copy()

    monkeypatch.setattr(held.Pairs, "__init__", lambda *all: made.extend(all[2]) or opened(*all))
    monkeypatch.setattr(pooling, "held_out_estimates", stepping)
    monkeypatch.setattr(pooling.Pool, "held_out", recording)
    obs = dx.simulate(
        samples.scattered(60), 60, alpha=1, phi=8, dependence="mixture", weight=0.5, seed=0
    )
    dx.fit(obs, dependence="auto", nugget=False, sill=False, local_range=False)
    assert len(scored) == 4  # three families, and anisotropy
    for (plan, theta, found), thetas in zip(scored, steps, strict=True):
        pairs = held.Pairs(plan, list(set(made)))
        exact = sum(
            times @ pairs.by_time(own)[:, -1]
            for times, own in zip(plan.in_group, thetas, strict=True)
        )
        optimism = pairs.likelihood(theta, 0)[0] - exact
        assert abs(found.log_likelihood.sum() - exact) < 0.1 * optimism


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("weight", [0.1, 0.9, 1])
def test_quick_refits_give_the_errors_of_thorough_ones(weight, seed, monkeypatch):
    truth = {"alpha": 1, "phi": 3, "dependence": "mixture", "weight": weight}
    obs = dx.simulate(samples.scattered(200, side=15), 50, seed=seed, **truth)
    monkeypatch.setattr(pooling, "_EXPANDED_WORK", 0)
    quick = dx.fit(obs, dependence="mixture").params
    monkeypatch.setattr(pooling, "_EXPANDED_WORK", np.inf)
    monkeypatch.setattr(pooling, "_REFIT_TOLERANCE", 1e-4)
    monkeypatch.setattr(pooling, "_LAST_REFIT_STEP", 1e-3)
    thorough = dx.fit(obs, dependence="mixture").params
    assert_allclose(quick["std_error"], thorough["std_error"], rtol=0.05)


@pytest.mark.parametrize("truth", [{"alpha": 1, "phi": 1}, {"alpha": 1.5, "phi": 100}])
def test_rough_refits_of_many_blocks_give_the_errors_of_precise_ones(truth, monkeypatch):
    obs = dx.simulate(samples.grid(36), 40, shape=0.1, seed=0, **truth)
    precise = dx.fit(obs).params[:2]
    monkeypatch.setattr(pooling, "_PRECISE_BLOCKS", 0)
    found = dx.fit(obs).params[:2]
    assert (found["estimate"] == precise["estimate"]).all()
    assert_allclose(found["std_error"], precise["std_error"], rtol=0.05)
    assert (found["std_error"] != precise["std_error"]).all()
    monkeypatch.setattr(pooling, "_ROUGH_TIMES", 39)
    assert (dx.fit(obs).params[:2] == precise).all(axis=None)


def test_a_large_grids_errors_along_a_ridge_are_those_of_exact_terms(shared):
    """Few blocks tell alpha, phi and the sill apart, so a sample of them cannot stand for all."""
    obs = dx.read(shared / "data/climate/ukcp-hourly-rain.nc")
    fit = dx.fit(obs, dependence="mixture", anisotropic=True, sill=True, scaling="year")
    # From 94185ea, which had no tables, with a tolerance of 1e-4 in its refits.
    exact = [0.0577, 0.372, 0.0638, 2.64, 3.40, 0.0348]
    assert_allclose(fit.params["std_error"][:6], exact, rtol=0.1)


@pytest.mark.parametrize("seed", [13, 20])  # these have almost no curvature in the df
def test_a_df_on_its_bound_leaves_the_other_errors_alone(seed):
    points = pd.DataFrame(np.random.default_rng(seed).uniform(0, 10, (100, 2)), columns=["x", "y"])
    truth = {"dependence": "extremal-t", "alpha": 1, "phi": 50, "df": 30}
    obs = dx.simulate(points, 60, shape=0.1, seed=seed, **truth)
    params, limit = dx.fit(obs, dependence="extremal-t").params, dx.fit(obs).params
    assert params.loc["df", "estimate"] == pytest.approx(100)
    # Brown-Resnick is its limit, with the same alpha.
    errors = params.loc["alpha", "std_error"], limit.loc["alpha", "std_error"]
    assert errors[0] == pytest.approx(errors[1], rel=0.2)


def test_refits_of_a_smooth_field_end_near_their_peaks(monkeypatch):
    """Its pairs all tell the same, so a refit ends by the length of its step in standard errors."""
    truth = {"dependence": "extremal-t", "alpha": 1.5, "phi": 20, "df": 3}
    obs = dx.simulate(samples.scattered(100), 60, shape=0.1, seed=0, **truth)
    found = dx.fit(obs, dependence="extremal-t").params["std_error"]
    monkeypatch.setattr(pooling, "_REFIT_TOLERANCE", 1e-4)
    monkeypatch.setattr(pooling, "_LAST_REFIT_STEP", 1e-3)
    assert_allclose(found, dx.fit(obs, dependence="extremal-t").params["std_error"], rtol=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"nugget": True, "sill": True, "anisotropic": True},
        {"dependence": "extremal-t", "sill": True},
    ],
)
def test_refits_follow_a_curved_ridge_to_its_peak(options, shared, monkeypatch):
    """The Swiss gauges hardly tell these parameters apart."""
    folder = shared / "data/swiss-rainfall"
    obs = dx.read(folder / "values.csv", folder / "sites.csv")
    found = dx.fit(obs, **options).params["std_error"]
    monkeypatch.setattr(pooling, "_REFIT_TOLERANCE", 1e-4)
    monkeypatch.setattr(pooling, "_LAST_REFIT_STEP", 1e-3)
    assert_allclose(found, dx.fit(obs, **options).params["std_error"], rtol=0.1)


@pytest.mark.parametrize(
    ("name", "seed", "exact"),
    [
        ("brown-resnick", 22, [0.178, 128.8]),
        ("brown-resnick", 40, [0.0319, 57.35]),
        ("inverted-brown-resnick", 30, [0.271, 111.7]),
        ("inverted-brown-resnick", 38, [0.01044, 46.96]),
    ],
)
def test_a_very_smooth_fields_errors_are_those_of_exact_terms(name, seed, exact):
    """Those are from 3791229, which had no tables, with a tolerance of 1e-4 in its refits."""
    truth = {"dependence": name, "alpha": 1.95, "phi": 200}
    obs = dx.simulate(samples.scattered(100, seed), 60, shape=0.1, seed=seed, **truth)
    assert_allclose(dx.fit(obs, dependence=name).params["std_error"][:2], exact, rtol=0.1)


def test_the_nearest_pairs_of_a_very_smooth_field_count(monkeypatch):
    """Their scales are down to 0.001, and they tell most about alpha."""
    obs = dx.simulate(samples.scattered(25, side=2), 60, alpha=1.95, phi=200, shape=0.1, seed=0)
    _, blocks, pairs = recorded_pairs(obs, "brown-resnick", monkeypatch)
    theta, dependence = np.array([3.5, np.log(200)]), pairs.plan.dependence
    scale = np.exp(dependence.slopes_of_scale(theta, pairs.features)[0])
    assert np.mean(scale < 0.004) > 0.1

    def rise(value):
        step = np.array([0, 0.5])
        return value(theta + step) - 2 * value(theta) + value(theta - step)

    exact = rise(lambda at: exact_likelihood(at, dependence, blocks))
    assert rise(lambda at: pairs.likelihood(at, 0)[0]) == pytest.approx(exact, rel=0.05)


def test_the_likelihood_has_no_corner_where_a_pair_leaves_the_table(monkeypatch):
    """Two sites are so close that their scale passes the table's least as phi grows."""
    sites = samples.scattered(6)
    sites.loc[1] = sites.loc[0] + [0.00045, 0]
    obs = dx.simulate(sites, 60, alpha=1.7, phi=10, shape=0.1, seed=0)
    pairs = recorded_pairs(obs, "brown-resnick", monkeypatch)[2]
    log_phi = np.linspace(1.5, 3.5, 2001)
    thetas = [np.array([1.7, each]) for each in log_phi]
    least = [
        np.exp(pairs.plan.dependence.slopes_of_scale(t, pairs.features)[0].min()) for t in thetas
    ]
    assert least[0] > 0.0004 and least[-1] < 0.00015
    value, slope, bend = map(np.array, zip(*(pairs.likelihood(t, 0) for t in thetas), strict=True))
    for found, rise in ((value, slope[:, 1]), (slope[:, 1], -bend[:, 1, 1])):
        assert_allclose(np.gradient(found, log_phi), rise, atol=0.25 * np.abs(rise).max())
        assert np.median(np.abs(np.gradient(found, log_phi) / rise - 1)) < 1e-3
