"""The pooled estimator against the summed plain likelihood, with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from tests import samples
from tests.estimation import dense

PENALTY = (0.3, 1.0)


def fit(**options):
    given = dense.OPTIONS | {"method": "pooled", "errors": "sandwich", "penalty": PENALTY}
    return dx.fit(dense.observations(), **given | options)


@pytest.fixture(scope="module")
def optimum():
    result = fit()
    model = dense.Model(result)
    theta = model.whole(result)
    ridge = np.diag(PENALTY @ model.ridges) * model.n * 7  # each site has seven partners
    pads = [model.padding(k) for k in range(2)]
    pair_scores = np.hstack([model.pair_scores(k, pads[k] @ theta) @ pads[k] for k in range(2)])
    hessian = sum(pads[k].T @ model.hessian(k, pads[k] @ theta) @ pads[k] for k in range(2))
    return result, model, theta, ridge, pair_scores, ridge - hessian


def test_the_estimate_maximises_the_penalised_sum(optimum):
    result, model, theta, ridge, pair_scores, sensitivity = optimum
    step = np.linalg.solve(sensitivity, pair_scores.sum(axis=(0, 1)) - ridge @ theta)
    assert np.abs(step).max() < 1e-6
    total = sum(model.terms(k, model.padding(k) @ theta).sum() for k in range(2))
    assert result.log_likelihood == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("errors", ["sandwich", "paper"])
def test_covariance(optimum, errors):
    _, model, theta, ridge, pair_scores, sensitivity = optimum
    if errors == "paper":
        sensitivity = np.einsum("tpi,tpj->ij", pair_scores, pair_scores) + ridge
    scores = pair_scores.sum(axis=1)
    influence = np.linalg.solve(sensitivity, (scores - scores.mean(axis=0)).T)
    expected = model.errors(theta, influence @ influence.T)
    assert_allclose(dense.reported_errors(fit(errors=errors)), expected, rtol=1e-5)


def test_the_criteria_are_the_likelihood_less_its_optimism(optimum):
    result, *_, pair_scores, sensitivity = optimum
    scores = pair_scores.sum(axis=1) - pair_scores.sum(axis=1).mean(axis=0)
    expected = np.linalg.solve(sensitivity, scores.T @ scores).trace() - result.log_likelihood
    assert result.clic == pytest.approx(2 * expected, abs=0.02)
    searched = fit(penalty="gcv", penalty_grid=PENALTY).penalty_search.set_index(
        ["location", "scale"]
    )
    assert searched.loc[PENALTY, "criterion"] == pytest.approx(expected, abs=0.01)


def test_the_sandwich_sums_scores_within_years():
    """Twelve copies of each year's values say no more than one."""
    yearly = samples.plane(samples.scattered(10), 40)
    copies = yearly.isel(time=np.repeat(np.arange(40), 12))
    copies = copies.assign_coords(time=samples.monthly(samples.grid(2), 40)["time"])
    options = {**samples.PLANE, "threshold": None, "method": "pooled"}
    once = dx.fit(yearly, errors="sandwich", **options).params
    assert_allclose(dx.fit(copies, errors="sandwich", **options).params, once, rtol=1e-5)
    once, paper = (dx.fit(obs, errors="paper", **options).params for obs in (yearly, copies))
    assert_allclose(paper["std_error"] * 12**0.5, once["std_error"], rtol=1e-5)


def test_blocks_that_cannot_identify_a_covariate_still_pool():
    sites = samples.grid(8, 3).assign(east=lambda table: (table["x"] > 4) * 1.0)
    obs = samples.plane(sites, 400)
    obs["value"] += 3 * obs["east"]
    result = dx.fit(obs, location="x + y + east", scale="1", blocks="east", errors="sandwich")
    assert result.method == "pooled"
    estimate, error = result.params.loc["location.east", ["estimate", "std_error"]]
    assert abs(estimate - 3) < 3 * error < 1.5
