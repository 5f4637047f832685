"""Results do not depend on units, origins, orders or chunks."""

from functools import cache

import dask
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.model.timeline import Timeline
from tests import samples
from tests.samples import assert_same_fit, assert_same_levels

MODELS = {
    "site margins": {},
    "plane by gmm": {**samples.PLANE, "method": "gmm", "errors": "paper"},
    "regional plane": {
        "location": "block + block:x + block:y",
        "scale": "block",
        "errors": "sandwich",
    },
    "surfaces by gmm": {"location": "smooth(knots=2)", "scale": "1", "method": "gmm"},
    "standardised surfaces": {
        **dict.fromkeys(["location", "scale"], "smooth(knots=3)"),
        "standardize": True,
        "penalty_grid": (0.01, 1),
        "dependence": "inverted-brown-resnick",
    },
}
each_model = pytest.mark.parametrize("model", MODELS)
few = settings(max_examples=4)


@cache
def observations(regular=False):
    sites = samples.grid(6, 4) if regular else samples.scattered(24)
    return samples.plane(sites, 120, missing=0.1)


def fitted(model, obs):
    return dx.fit(obs, block_size=12, threshold=0.6, **MODELS[model])


@cache
def baseline(model, regular=False):
    return fitted(model, observations(regular))


@each_model
@few
@given(power=st.floats(-6, 6), shift=st.floats(-100, 100))
@example(power=-6, shift=0)
@example(power=6, shift=0)
def test_the_units_of_the_data(model, power, shift):
    obs, first = observations(), baseline(model)
    second = fitted(model, obs.assign(value=(obs["value"] + shift) * 10**power))
    free = ["alpha", "phi", "shape.Intercept"]
    assert_allclose(second.params.loc[free], first.params.loc[free], rtol=1e-5)
    assert second.penalty == first.penalty
    levels = second.return_levels(50)
    for name in ("level", "lower", "upper"):
        levels[name] -= shift * 10**power
    assert_same_levels(first.return_levels(50), levels, factor=10**power)


@each_model
@few
@given(power=st.floats(-4, 4), origin=st.tuples(*[st.floats(-1e6, 1e6)] * 2), regular=st.booleans())
@example(power=3, origin=(5e5, -1e6), regular=True)
def test_the_origin_and_units_of_the_coordinates(model, power, origin, regular):
    obs, first = observations(regular), baseline(model, regular)
    moved = {
        axis: (obs[axis] + shift) * 10**power for axis, shift in zip("xy", origin, strict=True)
    }
    second = fitted(model, obs.assign_coords(moved))
    assert_allclose(second.params.loc["alpha"], first.params.loc["alpha"], rtol=1e-5)
    assert_allclose(second.params.loc["phi"] / 10**power, first.params.loc["phi"], rtol=1e-5)
    assert_same_levels(first.return_levels(50), second.return_levels(50))


@pytest.mark.parametrize("model", ["site margins", "standardised surfaces"])
@pytest.mark.parametrize("east", [175.0, -5.0, 300.0])
def test_the_origin_of_longitude(model, east):
    def at(east):
        obs = observations()
        lon = obs["x"] + east
        return obs.assign_coords(lon=lon.where(abs(lon - 200) > 20, lon - 360), lat=obs["y"] + 40)

    assert_same_fit(fitted(model, at(20.0)), fitted(model, at(east)))


@each_model
@few
@given(seed=st.integers(0, 99), regular=st.booleans())
def test_the_order_of_sites_and_times(model, seed, regular):
    rng, obs = np.random.default_rng(seed), observations(regular)
    shuffled = obs.isel({dim: rng.permutation(size) for dim, size in obs.sizes.items()})
    assert_same_fit(baseline(model, regular), fitted(model, shuffled.transpose("site", "time")))


@each_model
@few
@given(times=st.integers(30, 120), sites=st.integers(3, 24))
def test_the_chunks(model, times, sites):
    lazy = observations().chunk(time=times, site=sites)
    assert_same_fit(baseline(model), fitted(model, lazy), 1e-12)


@each_model
def test_the_local_schedulers(model):
    with dask.config.set(scheduler="synchronous"):
        assert_same_fit(baseline(model), fitted(model, observations()), 1e-12)


@pytest.mark.parametrize("model", ["site margins", "plane by gmm", "standardised surfaces"])
def test_minima_mirror_maxima(model):
    obs = observations()
    mirrored = fitted(model, obs.assign(value=-obs["value"]).assign_attrs(extreme="minima"))
    high, low = baseline(model).return_levels(20), mirrored.return_levels(20)
    for name, mirror in [("level", "level"), ("lower", "upper"), ("upper", "lower")]:
        assert_allclose(low[name], -high[mirror], rtol=1e-7)
    assert_allclose(mirrored.margins()["location"], -baseline(model).margins()["location"], 1e-7)
    signs = np.where(mirrored.params.index.str.startswith("location"), -1, 1)
    assert_allclose(signs * mirrored.params["estimate"], baseline(model).params["estimate"], 1e-6)


@pytest.mark.parametrize("method", ["gmm", "pooled"])
def test_errors_never_change_the_estimates(method):
    options = {**samples.PLANE, "method": method, "block_size": 12}
    fits = [dx.fit(observations(), errors=e, **options) for e in ("paper", "sandwich", "jackknife")]
    for fit in fits[1:]:
        assert_allclose(fit.params["estimate"], fits[0].params["estimate"], rtol=1e-12)
        assert not np.allclose(fit.params["std_error"], fits[0].params["std_error"], rtol=1e-3)


def test_the_order_in_which_a_block_keeps_its_times(monkeypatch):
    """Times with an exceedance come first, in each season; folds and held-out years follow them."""
    obs = samples.monthly(samples.scattered(12), 150)
    obs["value"] = obs["value"].where(np.random.default_rng(0).random(obs["value"].shape) > 0.1)
    model = {"location": "x + season(1)", "scale": "1", "threshold": 0.9, "blocks": 2}
    packed = dx.fit(obs, dependence="auto", errors="jackknife", **model)
    monkeypatch.setattr(Timeline, "packed", lambda self, busy: (self.words, self.fold_bits))
    plain = dx.fit(obs, dependence="auto", errors="jackknife", **model)
    assert_same_fit(packed, plain, 1e-6)
    assert_allclose(packed.dependence_search["gain"], plain.dependence_search["gain"], atol=1e-6)
