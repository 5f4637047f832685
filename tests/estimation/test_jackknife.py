"""The jackknife against whole fits to the data without each group of years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import t

import daskextremes as dx
from daskextremes.dependence.families import dependence_named
from daskextremes.estimation import jackknife, pooled
from daskextremes.geometry.points import distances
from tests import plain, samples


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("method", ["pooled", "gmm"])
def test_against_refits(method, standardize, monkeypatch):
    monkeypatch.setattr(jackknife, "refit_tolerance", lambda blocks: 1e-6)
    obs = samples.monthly(samples.scattered(12), 24)
    model = {"location": "block + x + season(1)", "scale": "1", "threshold": None, "blocks": 2}
    model |= {"method": method, "standardize": standardize}
    fit = dx.fit(obs, errors="jackknife", **model)
    group = (obs["time"].dt.year.values - 1951) % 12
    refits = [dx.fit(obs.isel(time=group != k), errors="paper", **model) for k in range(12)]

    shapes = np.array([refit.params.loc["shape.Intercept", "estimate"] for refit in refits])
    estimate, error, lower, upper = fit.params.loc["shape.Intercept"]
    assert error == pytest.approx(np.sqrt(11 * shapes.var()), rel=1e-3)
    centre = 12 * estimate - 11 * shapes.mean()
    reach = t(11).ppf(0.975) * error
    expected = centre - reach, centre + reach * (1 + 4 / 3 * (0.2 + 0.8 * centre))
    assert_allclose([lower, upper], expected, atol=0.01 * error)
    margins, scales = fit.margins(), np.log([refit.margins()["scale"] for refit in refits])
    relative = margins["scale_std_error"] / margins["scale"]
    assert_allclose(relative, np.sqrt(11 * scales.var(axis=0)), rtol=1e-3)
    if not standardize:  # with it, a level is too far from linear in the parameters to compare
        levels = np.array([refit.return_levels(50)["level"] for refit in refits])
        expected = np.sqrt(11 * levels.var(axis=0))
        assert_allclose(fit.return_levels(50)["std_error"], expected, rtol=0.03)


def test_each_refit_takes_the_threshold_that_its_own_exceedances_give(monkeypatch):
    """Without the smallest exceedance, the next one up becomes the threshold."""
    monkeypatch.setattr(jackknife, "refit_tolerance", lambda blocks: 1e-6)
    obs, group = samples.plane(samples.scattered(6), 48), np.arange(48) % 12
    fit = dx.fit(obs, "1", "1", method="pooled", errors="jackknife")
    distance, shapes = distances(*[np.column_stack([obs["x"], obs["y"]])] * 2), []
    for k in range(12):
        values = obs["value"].values[group != k]
        lowest = np.where(values > fit.sites["threshold"].values, values, np.inf).min(axis=0)

        def loss(at, data=(values, lowest - 1e-12, distance)):
            return -plain.log_likelihood(*data, at[0], at[1], at[2], np.exp(at[3]), at[4])

        shapes.append(minimize(loss, fit.params["estimate"], method="BFGS").x[4])
    assert fit.params.loc["shape.Intercept", "std_error"] == pytest.approx(
        np.sqrt(11 * np.var(shapes)), rel=1e-3
    )


@pytest.mark.parametrize("margins", ["1", "site"])
def test_intervals_hold_the_shape_when_many_sites_make_any_bias_large(margins):
    obs = samples.far_apart_copies(samples.grid(1, 5), 400, 101, phi=0.5, shape=0.1)
    fit = dx.fit(obs, margins, margins, threshold=0.8, block_size=20, method="pooled")
    _, error, lower, upper = fit.params.loc["shape.Intercept"]
    assert lower < 0.1 < upper + error < 0.1 + 7 * error


@pytest.mark.parametrize("margins", ["1", "site"])
def test_tolerances_do_not_loosen_on_a_large_domain(margins, monkeypatch):
    obs = samples.far_apart_copies(samples.grid(3), 300, 60, phi=3, shape=0.2)
    options = {"block_size": 9, "method": "pooled", "errors": "jackknife"}
    usual = dx.fit(obs, margins, margins, **options)
    monkeypatch.setattr(jackknife, "refit_tolerance", lambda blocks: 1e-5)
    monkeypatch.setattr(pooled, "TOLERANCE", 1e-8)
    samples.assert_same_fit(dx.fit(obs, margins, margins, **options), usual, 0.1)


@pytest.mark.parametrize(("years", "centred"), [(199, False), (200, True)])
def test_gmm_leaves_the_bias_of_a_long_record_alone(years, centred):
    obs = samples.plane(samples.grid(6, 4), years)
    fit = dx.fit(obs, **samples.PLANE, blocks=2, method="gmm", errors="jackknife")
    estimate, error, lower, upper = fit.params.loc["scale.Intercept"]
    assert (abs((lower + upper) / 2 - estimate) < 1e-9 * error) == centred


def test_a_level_of_shared_margins_is_skewed_as_the_shape_is():
    obs = samples.plane(samples.grid(6, 4), 400)
    skewed, even = (dx.fit(obs, **samples.PLANE, errors=kind) for kind in ("auto", "sandwich"))
    assert skewed.errors == "sandwich"
    estimate, _, lower, upper = skewed.params.loc["shape.Intercept"]
    ours, theirs = skewed.return_levels(50), even.return_levels(50)
    assert_allclose(ours["lower"], theirs["lower"])
    # The plain interval is symmetric in the log of the height above some base, which gives both.
    level = theirs["level"]
    down, up = level - theirs["lower"], theirs["upper"] - level
    height = up * down / (up - down)
    reach = np.log1p((ours["upper"] - level) / height) / np.log1p(up / height)
    assert upper - estimate > 1.1 * (estimate - lower)
    assert_allclose(reach, (upper - estimate) / (estimate - lower), rtol=1e-6)


@pytest.mark.parametrize(("rule", "centred"), [("quantile", False), ("exceedance", True)])
def test_shared_margins_need_a_bias_correction_only_under_the_quantile_rule(rule, centred):
    obs = samples.plane(samples.grid(6, 4), 50)
    fit = dx.fit(obs, **samples.PLANE, method="pooled", errors="jackknife", threshold_rule=rule)
    estimate, error, lower, upper = fit.params.loc["scale.Intercept"]
    assert (abs((lower + upper) / 2 - estimate) < 1e-9 * error) == centred


def test_a_vast_linear_error_replaces_only_the_spread_that_a_bound_held_back():
    dependence = dependence_named("extremal-t")
    theta, covariance = np.array([0.0, 5.0, dependence.bounds[2, 1]]), np.diag([0.04, 1.0, 0.0])
    influence = np.array([[5.0, 300.0, 300.0]])  # as when the df's curvature is all but zero
    jackknife.restore_held_spread(covariance, dependence, theta, influence, np.zeros(3, bool))
    assert covariance.diagonal().tolist() == [0.04, 1.0, 300.0**2]
