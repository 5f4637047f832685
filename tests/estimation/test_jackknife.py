"""The jackknife against whole fits to the data without each group of years."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import t

import daskextremes as dx
from daskextremes.estimation import jackknife
from daskextremes.model.folds import thresholds_without_groups
from tests import samples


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


def test_a_threshold_follows_its_lowest_exceedance_in_proportion():
    values = np.array([[1.0, 1], [2, 4], [6, np.nan], [10, 7]])
    own, common = (
        thresholds_without_groups(values, np.array([3.0, 4]), np.arange(4), f) for f in (1, 0)
    )
    assert_allclose(own, [[3, 4], [3, 4], [4, 4], [3, 4]])
    assert_allclose(own - common, [[4 / 3, 1]] * 4)


@pytest.mark.parametrize(
    ("margins", "errors"), [("1", "sandwich"), ("1", "auto"), ("site", "auto")]
)
def test_the_bias_of_sample_thresholds_is_removed(margins, errors):
    """Many nearly independent sites make it many standard errors."""
    sites = samples.grid(1, 500).assign(y=lambda table: table["y"] + 1e4 * (table.index // 5))
    parts = [dx.simulate(sites, 101, alpha=1, phi=0.5, shape=0.1, seed=seed) for seed in range(4)]
    parts = [part.assign_coords(x=part["x"] + 1e4 * k) for k, part in enumerate(parts)]
    obs = xr.concat(parts, "site").assign_coords(site=np.arange(2000).astype(str))
    fit = dx.fit(obs, margins, margins, threshold=0.8, block_size=20, errors=errors)
    estimate, error, lower, upper = fit.params.loc["shape.Intercept"]
    assert estimate < 0.1 - 4 * error
    assert lower < 0.1 < upper + error < 0.1 + 7 * error


@pytest.mark.parametrize(("years", "centred"), [(199, False), (200, True)])
def test_gmm_leaves_the_bias_of_a_long_record_alone(years, centred):
    obs = samples.plane(samples.grid(6, 4), years)
    fit = dx.fit(obs, **samples.PLANE, blocks=2, method="gmm", errors="jackknife")
    estimate, error, lower, upper = fit.params.loc["scale.Intercept"]
    assert (abs((lower + upper) / 2 - estimate) < 1e-9 * error) == centred


def test_a_level_of_shared_margins_is_skewed_as_the_shape_is():
    obs = samples.plane(samples.grid(6, 4), 400)
    skewed, plain = (dx.fit(obs, **samples.PLANE, errors=kind) for kind in ("auto", "sandwich"))
    assert skewed.errors == "sandwich"
    estimate, _, lower, upper = skewed.params.loc["shape.Intercept"]
    ours, theirs = skewed.return_levels(50), plain.return_levels(50)
    assert_allclose(ours["lower"], theirs["lower"])
    # The plain interval is symmetric in the log of the height above some base, which gives both.
    level = theirs["level"]
    down, up = level - theirs["lower"], theirs["upper"] - level
    height = up * down / (up - down)
    reach = np.log1p((ours["upper"] - level) / height) / np.log1p(up / height)
    assert upper - estimate > 1.1 * (estimate - lower)
    assert_allclose(reach, (upper - estimate) / (estimate - lower), rtol=1e-6)
