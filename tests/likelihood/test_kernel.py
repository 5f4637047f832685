import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from daskextremes.likelihood import block as block_module
from daskextremes.likelihood import dense, sweep, workspace
from tests import plain
from tests.likelihood.blocks import build, plain_terms, theta_of
from tests.plain import FAMILIES


@pytest.mark.parametrize("number", range(8))
def test_reference_cases(shared, number):
    case = json.loads((shared / "reference/likelihood_cases.json").read_text())[number]
    values, points = np.array(case["values"], float), np.array(case["coordinates"])
    block = build(values, case["thresholds"], points, np.array(case["w"]), case["dependence"])
    result = block.hessian(np.array(case["theta"], float))
    assert_allclose(result.value, case["log_likelihood"], rtol=1e-9)
    assert_allclose(result.gradient, case["gradient"], rtol=1e-6)


def messy(dependence, quantile, xi, sites=9, times=40):
    """Gaps, an empty time, two coincident sites, and classes of one and of many times."""
    rng = np.random.default_rng(sites)
    points = rng.uniform(0, 10, (sites, 2))
    points[3] = points[1]
    w = np.r_[np.resize([0.0, 1.0, -0.5], times - 2), 0.3, 0.7]
    values = genextreme.rvs(-xi, 3 + 0.2 * points[:, 0], 1.2, (times, sites), random_state=rng)
    values[rng.random(values.shape) < 0.15] = np.nan
    values[5] = np.nan
    thresholds = None if quantile is None else np.nanquantile(values, quantile, axis=0)
    theta = theta_of(dependence, 0.2, 0.3, 3.1, 0.2, 0.1, 0.5, -0.05, xi)
    return theta, (values, thresholds, points, w, dependence)


@pytest.mark.parametrize("dependence", FAMILIES)
@pytest.mark.parametrize(
    ("quantile", "xi", "sites"),
    [(None, 0.1, 9), (0.5, 0.0, 9), (0.8, -0.15, 9), (0.9, 0.3, 4), (0.4, 0.1, 37)],
)
def test_every_output_matches_the_plain_version(dependence, quantile, xi, sites):
    theta, data = messy(dependence, quantile, xi, sites)
    assert_matches_the_plain_version(build(*data), theta, data)


def stormy(dependence, times, share, sites=5):
    """One class and a few gaps. At the first times `share` of the values exceed, and then few."""
    rng = np.random.default_rng(times)
    points, thresholds = rng.uniform(0, 10, (sites, 2)), np.full(sites, 3.0)
    exceeds = rng.random((times, sites)) < np.where(np.arange(times) < 330, share, 0.1)[:, None]
    values = np.where(exceeds, 3 + rng.exponential(1.5, exceeds.shape), 2.0)
    values[rng.random(values.shape) < 0.02] = np.nan
    values[440:] = 2.0
    theta = theta_of(dependence, 0.2, 0.3, 3.1, 0.2, 0.1, 0.5, -0.05, 0.1)
    return theta, (values, thresholds, points, np.full(times, 0.4), dependence)


@pytest.mark.parametrize("dependence", FAMILIES)
@pytest.mark.parametrize(
    ("times", "share", "dense_words"),
    [
        (31, 1.0, 0),
        (32, 1.0, 1),
        (45, 0.7, 0),
        (45, 0.95, 1),
        (70, 1.0, 1),
        (110, 0.97, 2),
        (570, 0.96, 5),
    ],
)
def test_words_in_which_nearly_all_exceed_match_it_too(dependence, times, share, dense_words):
    theta, data = stormy(dependence, times, share)
    block = build(*data)
    lengths = np.diff(block.paired.words.word_starts)
    shares = np.bitwise_count(block.paired.values.above).mean(axis=1) / lengths
    assert np.sum((shares >= dense.LEAST_SHARE) & (lengths >= dense.LEAST_TIMES)) == dense_words
    assert_matches_the_plain_version(block, theta, data)


@pytest.mark.parametrize("dependence", FAMILIES)
def test_a_time_that_is_left_out_of_a_dense_word_counts_for_nothing(dependence):
    theta, (values, *rest) = stormy(dependence, 60, 1.0)
    theta[-1], values[7, 2], kept = -0.1, 1e4, np.arange(60) % 12 != 7  # far past the end point
    block = build(values, *rest)
    assert block.hessian(theta).value == block.outer_product(theta).value == -np.inf
    fold = block.at_times(block.paired.words.bits(kept))
    assert_matches_the_plain_version(fold, theta, (np.where(kept[:, None], values, np.nan), *rest))


def assert_matches_the_plain_version(block, theta, data):
    rows = np.arange(len(data[0])) // 3
    pair_scores = plain.jacobian(lambda at: plain_terms(at, *data), theta)
    scores = np.add.reduceat(pair_scores.sum(axis=1), np.arange(0, len(rows), 3))
    hessian = plain.jacobian(lambda at: block.hessian(at).gradient, theta)
    outer = np.einsum("tpi,tpj->ij", pair_scores, pair_scores)
    for result, sensitivity in [
        (block.hessian(theta, rows), -hessian),
        (block.outer_product(theta, rows), outer),
    ]:
        assert_allclose(result.value, plain_terms(theta, *data).sum(), rtol=1e-12)
        assert_allclose(result.gradient, scores.sum(axis=0), atol=1e-8 * abs(scores).max())
        assert_allclose(result.scores, scores, atol=1e-8 * abs(scores).max())
        assert_allclose(result.sensitivity, sensitivity, atol=1e-8 * abs(sensitivity).max())


def test_independent_sites_match_scipy():
    theta, data = messy("inverted-brown-resnick", 0.6, 0.2)
    values, thresholds, points, w, _ = data

    def expected(at):
        location = at[2] + at[3] * points[:, 0] + at[4] * w[:, None]
        gev = genextreme(-at[7], location, np.exp(at[5] + at[6] * w[:, None]))
        terms = np.where(values > thresholds, gev.logpdf(values), gev.logcdf(thresholds))
        return np.where(np.isnan(values), 0, terms).sum(axis=1)

    block = build(*data)
    result, scores = block.independent(theta, np.arange(40)), plain.jacobian(expected, theta)
    assert_allclose(result.value, expected(theta).sum(), rtol=1e-12)
    assert_allclose(result.scores, scores, atol=1e-7)
    assert_allclose(result.gradient, scores.sum(axis=0), atol=1e-7)
    hessian = plain.jacobian(lambda at: block.independent(at).gradient, theta)
    assert_allclose(result.sensitivity, -hessian, atol=1e-6)


@pytest.mark.parametrize("dependence", FAMILIES)
def test_the_ends_of_the_support(dependence):
    points, w = np.array([[0.0, 0], [1, 0]]), np.zeros(2)
    bounded_above = theta_of(dependence, 0, 0, 0, 0, 0, 0, 0, -0.5)  # ends at 2
    bounded_below = theta_of(dependence, 0, 0, 0, 0, 0, 0, 0, 0.5)  # starts at -2

    def value(theta, values, thresholds):
        return build(np.array(values), thresholds, points, w, dependence).hessian(theta).value

    # A threshold past the upper end censors with probability 1: the other site's margin is left.
    margin = genextreme(0.5).logpdf(1.5) + genextreme(0.5).logcdf(1.0)
    assert_allclose(value(bounded_above, [[1.5, 0], [0, 1]], [1, 5]), margin, rtol=1e-7)
    assert value(bounded_above, [[2.5, 0], [0, 1]], [1, 1]) == -np.inf
    assert value(bounded_below, [[-4.0, 0], [0, 1]], [-3, 0]) == -np.inf
    assert np.isfinite(value(bounded_below, [[-1.0, 0], [0, 1]], [-3, 0]))


@pytest.mark.parametrize("dependence", FAMILIES)
@pytest.mark.parametrize(("sites", "times"), [(4, 8), (70, 130), (5, 1700)])
def test_no_pass_strays_from_its_memory(dependence, sites, times, monkeypatch):
    """Guards lie after every part of the work space, which starts as NaN."""
    sizes, guard, spaces = workspace.part_sizes, 64, []

    def with_guards(*arguments):
        return [part + guard for part in sizes(*arguments)]

    monkeypatch.setattr(workspace, "part_sizes", with_guards)
    monkeypatch.setattr(
        block_module, "work_space", lambda size: spaces.append(np.full(size, np.nan)) or spaces[-1]
    )
    cases = [messy(dependence, quantile, 0.1, sites, times) for quantile in (None, 0.7)]
    for theta, data in [
        *cases,
        stormy(dependence, 32, 0.92),
        stormy(dependence, times, 0.92, sites),
    ]:
        block = build(*data)
        ends = block.paired.description[0][sweep.WORK + 1 :]
        for mode in range(3):
            result = block.evaluate(mode, theta, np.arange(len(data[0])))
            assert np.isfinite(result.value) and np.isfinite(result.scores).all()
            assert np.isnan(spaces[-1][ends[:, None] - 1 - np.arange(guard)]).all()


def test_arrays_that_disagree_never_reach_the_kernel():
    theta, data = messy("brown-resnick", 0.5, 0.1)
    block = build(*data)
    with pytest.raises(ValueError, match="do not agree"):
        replace(block.paired, pairs=block.paired.pairs + 1).description  # noqa: B018
    with pytest.raises(ValueError, match="theta has"):
        block.hessian(theta[:-1])
    with pytest.raises(ValueError, match="every time"):
        block.hessian(theta, np.arange(5))
