"""The size and power of the two tests of whether blocks agree."""

import numpy as np
import pytest

import daskextremes as dx
from daskextremes.estimation.agreement import agreement
from tests import samples


@pytest.mark.parametrize(("blocks", "years"), [(2, 40), (8, 300), (28, 72), (200, 30)])
def test_size_with_dependent_blocks_of_unequal_precision(blocks, years):
    rng, trials = np.random.default_rng(0), 1000
    lag = np.abs(np.arange(blocks) - np.arange(blocks)[:, None])
    root = rng.uniform(0.5, 2, (blocks, 1)) * np.linalg.cholesky(0.8**lag)
    draws = np.einsum("kj,jyp->kyp", root, rng.standard_normal((blocks, years, trials)))
    means = draws.mean(axis=1)
    chances = agreement(means, (draws - means[:, None]) / years)[:, 2]
    assert 0.025 < np.mean(chances < 0.05) < 0.08


def test_size_in_fits():
    options = {**samples.PLANE, "blocks": 3, "method": "gmm", "errors": "paper"}
    fits = [dx.fit(samples.plane(samples.grid(9, 3), 300, seed), **options) for seed in range(100)]
    hansen = np.array([fit.overidentification["p_value"] for fit in fits])
    assert fits[0].overidentification["freedom"] == 14
    assert 0.35 < hansen.mean() < 0.65 and np.mean(hansen < 0.05) < 0.13
    chances = np.array([fit.agreement["p_value"] for fit in fits])
    assert 0.4 < chances.mean() < 0.6 and np.mean(chances < 0.05) < 0.1


@pytest.mark.parametrize("method", ["gmm", "pooled"])
def test_shapes_that_differ_are_found_and_a_remedy_is_named(method):
    sites = samples.grid(9, 3)
    obs = samples.plane(sites, 600, shape=np.where(sites["x"] > 6, 0.4, 0.0))
    options = {"location": "block + x + y", "scale": "block", "blocks": 3, "errors": "sandwich"}
    fit = dx.fit(obs, method=method, **options)
    assert fit.agreement.loc["shape.Intercept", "p_value"] < 1e-4
    assert "shape='block'" in fit.summary()
    if method == "gmm":
        assert fit.overidentification["p_value"] < 1e-3
    freed = dx.fit(obs, shape="block", method=method, **options)
    assert "disagree" not in freed.summary()
    margins = freed.margins()
    truth = np.where(sites["x"] > 6, 0.4, 0.0)
    assert (abs(margins["shape"] - truth) < 3.5 * margins["shape_std_error"]).all()
