"""The varying-coefficient estimator against the paper's equations, with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.estimation import block_fit
from tests import samples
from tests.estimation import dense

GRID = (0.0, 0.05, 2.0)


@pytest.fixture(scope="module")
def paper():
    """The dense model, the blocks' own estimates, and a way to fit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(block_fit, "TOLERANCE", 1e-12)  # so that both sides start from one optimum

        def fit(**options):
            given = dense.OPTIONS | {"method": "gmm", "errors": "paper"} | options
            return dx.fit(dense.observations(), **given)

        unpenalised = fit(penalty=0)
        model, own = dense.Model(unpenalised), []
        for k in range(2):
            theta = model.padding(k) @ model.whole(unpenalised)
            for count in range(15):
                if count % 3 == 0:
                    hessian = model.hessian(k, theta)
                step = np.linalg.solve(hessian, model.pair_scores(k, theta).sum(axis=(0, 1)))
                theta -= step
                if abs(step).max() < 1e-10:
                    break
            assert abs(step).max() < 1e-10
            own.append(theta)
        average = sum(model.padding(k).T @ own[k] for k in range(2))
        average[:3] /= 2
        yield model, own, average, fit


def ingredients(model, theta):
    """I_k, the stacked scores, C, and W_k."""
    pair_scores = [model.pair_scores(k, model.padding(k) @ theta) for k in range(2)]
    sensitivity = [np.einsum("tpi,tpj->ij", s, s) / model.n for s in pair_scores]
    scores = np.hstack([s.sum(axis=1) for s in pair_scores])
    covariance = scores.T @ scores / model.n
    rows = np.split(np.arange(len(covariance)), 2)
    weights = [np.linalg.inv(covariance)[np.ix_(r, r)] for r in rows]
    loadings = [(sensitivity[k] @ model.padding(k)).T @ weights[k] for k in range(2)]
    information = sum(loadings[k] @ sensitivity[k] @ model.padding(k) for k in range(2))
    return sensitivity, scores, covariance, weights, loadings, information


def estimator(model, own, at_average, penalty):
    sensitivity, _, covariance, _, loadings, information = at_average
    inverse = np.linalg.inv(information + np.diag(penalty @ model.ridges))
    theta = inverse @ sum(loadings[k] @ sensitivity[k] @ own[k] for k in range(2))
    middle = np.hstack(loadings) @ covariance @ np.hstack(loadings).T
    return theta, inverse @ middle @ inverse.T / model.n


@pytest.mark.parametrize("penalty", [(0, 0), (0.05, 2.0)])
def test_estimate_and_covariance(paper, penalty):
    model, own, average, fit = paper
    theta, covariance = estimator(model, own, ingredients(model, average), np.array(penalty))
    result = fit(penalty=penalty)
    assert_allclose(model.whole(result), theta, rtol=1e-8, atol=1e-8)
    assert_allclose(dense.reported_errors(result), model.errors(theta, covariance), rtol=1e-8)
    deviations = np.sqrt(covariance.diagonal()[:3])
    correlation = result.covariance / np.outer(*[result.params["std_error"]] * 2)
    assert_allclose(correlation, covariance[:3, :3] / np.outer(deviations, deviations), atol=1e-8)


def test_gcv(paper):
    model, own, average, fit = paper
    result, at_average = fit(penalty_grid=GRID), ingredients(model, average)
    searched = result.penalty_search
    assert len(searched) == 9
    for location, scale, criterion in searched.to_numpy():
        penalty = np.array([location, scale])
        theta, _ = estimator(model, own, at_average, penalty)
        _, scores, _, weights, _, information = ingredients(model, theta)
        means = scores.mean(axis=0).reshape(2, -1)
        misfit = sum(means[k] @ weights[k] @ means[k] for k in range(2))
        trace = np.linalg.solve(information + np.diag(penalty @ model.ridges), information).trace()
        assert_allclose(criterion, misfit / model.n / (1 - trace / model.n) ** 2, rtol=1e-8)
    assert result.penalty == tuple(searched.loc[searched["criterion"].idxmin()][:2])


def test_sandwich_puts_the_hessian_in_the_blocks_influence(paper):
    model, own, average, fit = paper
    sensitivity, *_, loadings, information = ingredients(model, average)
    pulls = 0
    for k in range(2):
        moves = np.linalg.solve(
            model.hessian(k, own[k]), model.pair_scores(k, own[k]).sum(axis=1).T
        )
        pulls = pulls + loadings[k] @ sensitivity[k] @ moves
    influence, result = np.linalg.solve(information, pulls), fit(penalty=0, errors="sandwich")
    expected = model.errors(model.whole(result), influence @ influence.T)
    assert_allclose(dense.reported_errors(result), expected, rtol=1e-5)


def test_a_best_penalty_on_the_edge_is_a_warning(paper):
    assert any("edge" in text for text in paper[-1](penalty_grid=(50, 100)).warnings)


def test_an_average_outside_the_support_steps_back():
    sites = samples.grid(8, 3).assign(half=lambda table: table["x"] > 4)
    shapes = np.where(sites["half"], -0.4, 0.3)
    obs = samples.plane(sites, 400, shape=shapes)
    fit = dx.fit(
        obs, location="block + x + y", scale="block", blocks="half", method="gmm", errors="paper"
    )
    assert "nearer its own estimate" in fit.summary().replace("\n ", "")
    assert np.isfinite(fit.params.to_numpy()).all()


def test_auto_takes_gmm_up_to_a_quarter_of_the_times_with_data():
    obs = samples.plane(samples.grid(6, 4), 56)
    options = {**samples.PLANE, "blocks": 2, "errors": "sandwich"}  # 14 scores
    assert dx.fit(obs, **options).method == "gmm"
    obs["value"].values[0] = np.nan
    assert dx.fit(obs, **options).method == "pooled"
    with pytest.raises(dx.InputError, match="55 times and 102 scores"):
        dx.fit(obs, blocks=2, scale="site + site:year + site:I(year**2)", method="gmm")
