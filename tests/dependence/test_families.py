"""The families beyond Brown-Resnick: their simulators and closed forms against the likelihood's.

Every check has a level of 1e-5, whatever the seed.
"""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.simulation.fields import draw_log_frechet
from daskextremes.dependence.variogram import Locations
from tests import plain, samples
from tests.likelihood.blocks import build

LEVEL, N = 1e-5, 20_000
SITES = Locations.at(np.random.default_rng(0).uniform(0, 10, (50, 2)))
CASES = {
    "mixture": ("mixture", {"alpha": 1.0, "phi": 6.0, "weight": 0.3}),
    "mixture at 0": ("mixture", {"alpha": 1.0, "phi": 6.0, "weight": 0.0}),
    "mixture at 1": ("mixture", {"alpha": 1.0, "phi": 6.0, "weight": 1.0}),
    "extremal-t": ("extremal-t", {"alpha": 1.0, "phi": 8.0, "df": 3.5}),
    "smooth extremal-t": ("extremal-t", {"alpha": 2.0, "phi": 8.0, "df": 0.2}),
    "nearly Brown-Resnick": ("extremal-t", {"alpha": 0.7, "phi": 900.0, "df": 100}),
    "schlather": ("schlather", {"alpha": 1.5, "phi": 2.0}),
}


def model_of(case):
    name, parameters = CASES[case]
    model = dependence_named(name)
    return model, model.from_natural(parameters)


@pytest.mark.parametrize("case", CASES)
def test_simulated_fields_have_their_margins_and_joint_chances(case):
    model, theta = model_of(case)
    draws = draw_log_frechet(model, theta, SITES, N, np.random.default_rng(1))
    assert stats.kstest(draws, "gumbel_r").pvalue.min() > LEVEL / len(SITES)
    i, j = np.triu_indices(len(SITES), 1)
    scale = model.scale(theta, SITES[i], SITES[j])
    for rates in np.array([[0.7, 0.7], [2.0, 0.2], [0.02, 0.02]]):
        above = [(draws > -np.log(rate)).astype(np.float32) for rate in rates]
        gain = model.joint_gain(theta, np.tile(rates, (len(i), 1)), scale)
        chance = np.expm1(-rates).prod() + np.exp(-rates.sum()) * np.expm1(gain)
        counts, law = (above[0].T @ above[1])[i, j], stats.binom(N, chance)
        assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > LEVEL / (6 * len(i))


@pytest.mark.parametrize("name", plain.OWN)
def test_the_joint_gain_is_that_of_the_likelihood(name):
    family, own = dependence_named(name).family, np.array(plain.OWN[name])
    rng = np.random.default_rng(0)
    t, scale = rng.uniform(-1, 4, (40, 2)), rng.uniform(0.05, 4, 40)
    with np.errstate(divide="ignore"):  # in the derivatives, which are not used
        expected = plain.FAMILIES[name](*t.T, scale, *own)[0] + np.exp(-t).sum(axis=1)
    assert_allclose(family.joint_gain(np.exp(-t), scale, own), expected, atol=1e-13)


@pytest.mark.parametrize("value", [-1.0, 4.0])
@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("brown-resnick", {}),
        ("inverted-brown-resnick", {}),
        ("mixture", {"weight": 0.35}),
        ("extremal-t", {"df": 2.5}),
    ],
)
def test_fields_given_one_site_have_the_conditional_law(name, own, value):
    """At each other site it is the derivative of the pair's distribution function, rescaled."""
    model, site, n = dependence_named(name), 17, 4000
    theta = model.from_natural({"alpha": 1.0, "phi": 6.0} | own)
    given = site, np.full(n, value)
    draws = draw_log_frechet(model, theta, SITES, n, np.random.default_rng(2), given)
    assert_allclose(draws[:, site], value, atol=1e-12)
    others = np.delete(np.arange(len(SITES)), site)
    scale = model.scale(theta, SITES[others], SITES[0 * others + site])
    with np.errstate(all="ignore"):
        first = plain.FAMILIES[name](value, draws[:, others], scale, *model.split(theta)[1])[1]
    chances = np.exp(first + value + np.exp(-value))
    assert stats.kstest(chances, "uniform").pvalue.min() > LEVEL / len(others)


@pytest.mark.parametrize("name", ["mixture", "extremal-t"])
def test_whole_fields_given_values_from_the_margin_are_ordinary_fields(name):
    (model, theta), rng = model_of(name), np.random.default_rng(3)
    given = draw_log_frechet(model, theta, SITES, 8000, rng, (5, rng.gumbel(size=8000)))
    free = draw_log_frechet(model, theta, SITES, 8000, rng)
    for summary in (np.max, np.min, np.mean, np.std):
        assert stats.ks_2samp(summary(given, axis=1), summary(free, axis=1)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("mixture", 0.0),
        ("mixture", 0.4),
        ("mixture", 1.0),
        ("extremal-t", -1.6),
        ("extremal-t", 4.6),
    ],
)
def test_terms_stay_finite_for_close_sites_and_far_in_the_tails(name, own):
    theta, levels = np.array([0, 0, own, 0, 0, 0, 0, 0, 0.0]), [-9.0, -2.0, 1.0, 40.0, 190.0]
    for distance, y, exceeds in product([1e-12, 1e-3, 1e9], product(levels, levels), range(3)):
        points = np.array([[0, 0], [0, distance]])
        thresholds = np.where(np.arange(2) < exceeds, -np.inf, y)
        result = build(np.array([y]), thresholds, points, np.zeros(1), name).hessian(theta)
        assert np.isfinite(result.value + result.sensitivity.sum()), (distance, y, exceeds)


@pytest.mark.parametrize(
    ("method", "years", "weight"), [("pooled", 80, 0), ("pooled", 80, 1), ("gmm", 400, 1)]
)
def test_a_weight_at_an_end_gives_a_sound_fit(method, years, weight):
    truth = {"dependence": "mixture", "alpha": 1, "phi": 4, "weight": weight}
    obs = dx.simulate(grid_sites(6, 6), years, seed=0, shape=0.1, **truth)
    fit = dx.fit(obs, "1", "1", dependence="mixture", method=method, block_size=18)
    estimate, error, lower, upper = fit.params.loc["weight"]
    assert 0 <= lower <= estimate <= upper <= 1 and 0 < error < 1 and weight in (lower, upper)
    chance = fit.joint_exceedance(["s01", "s02"], 50)
    assert chance["independent"] < chance["lower"] < chance["probability"] < chance["upper"] < 0.02


def test_the_mixture_is_never_much_less_likely_than_brown_resnick():
    """On such data its likelihood often has a second, lower peak at a weight near 0.45."""
    options = {"location": "1", "scale": "1", "method": "pooled", "errors": "sandwich"}
    for seed in range(12):
        obs = dx.simulate(grid_sites(7, 7), 60, alpha=1, phi=2.5, shape=0.1, seed=seed)
        plain_fit, mixed = (
            dx.fit(obs, dependence=d, **options) for d in ("brown-resnick", "mixture")
        )
        assert mixed.log_likelihood > plain_fit.log_likelihood - 3  # the search stops at 0.999


@pytest.mark.parametrize("seed", [160, 182])  # records whose likelihood has two peaks
def test_a_joint_fit_of_the_mixture_ends_on_the_higher_peak(seed):
    sites, truth = samples.scattered(20, seed), {"weight": 0.9, "alpha": 1, "phi": 1.5}
    obs = dx.simulate(sites, 40, dependence="mixture", shape=0.1, seed=seed, **truth)
    options = {"dependence": "mixture", "errors": "sandwich", "blocks": 1, "threshold": 0.5}
    fits = [dx.fit(obs, "1", "1", method=method, **options) for method in ("pooled", "gmm")]
    given = obs["value"].values, fits[0].sites["threshold"].values
    distance = squareform(pdist(sites[["x", "y"]]))

    def loss(theta):
        return -plain.log_likelihood(*given, distance, *theta[:5], "mixture", theta[5:])

    bounds = [(0.1, 2), (0.1, 9), (-1, 1), (0.5, 2), (-0.2, 0.5), (0.01, 0.999)]
    starts = ([1, 1.5, 0, 1, 0.1, weight] for weight in (0.45, 0.97))
    peaks = [minimize(loss, start, method="SLSQP", bounds=bounds) for start in starts]
    higher, lower = (peak.x[-1] for peak in sorted(peaks, key=lambda peak: peak.fun))
    assert abs(higher - lower) > 0.3
    for fit in fits:
        assert fit.params.loc["weight", "estimate"] == pytest.approx(higher, abs=0.005)
