from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.dependence.extended_variogram import ExtendedVariogram
from daskextremes.dependence.local_range import RangeField
from daskextremes.dependence.variogram import Locations, PowerVariogram
from daskextremes.geometry.points import embed
from tests import plain, samples

RNG = np.random.default_rng(0)
SITES = Locations(RNG.uniform(0, 10, (40, 2)), RNG.normal(size=(40, 2)))
EVERYTHING = ExtendedVariogram(None, True, True, (), (("height", 2.0),), True, 4.0)
THETA = np.array([0.3, 1.0, 0.2, 0.5, -0.4, 0.7, 1.2])


def test_the_formula_and_its_derivatives():
    first, second = SITES[:20], SITES[20:]
    features = EVERYTHING.features(first, second)
    result = EVERYTHING.log_scale(THETA, features)
    reported = EVERYTHING.reported(THETA)[0]
    alpha, phi, nugget, ratio, angle, b, sill = (
        p.natural(x) for p, x in zip(EVERYTHING.parameters, reported, strict=True)
    )
    turned = (first.points - second.points) @ [1, 1j] * np.exp(-1j * np.radians(angle))
    x = (
        turned.real**2 / ratio
        + turned.imag**2 * ratio
        + (b * (first.covariates - second.covariates)[:, 0]) ** 2
    )

    def power(x):
        return (x / phi**2) ** (alpha / 2)

    cap = phi**2 * sill ** (2 / alpha)
    reach, c1, c2 = (
        1 / (1 / cap + 1 / 16),
        np.exp(first.covariates[:, 1]),
        np.exp(second.covariates[:, 1]),
    )
    expected = nugget + power(x) + sill - power(x + cap) + (c1 - c2) ** 2 * power(reach) / 2
    expected += (c1 * c2 - 1) * (power(x) + power(reach) - power(x + reach))
    assert_allclose(np.exp(2 * result.value) / 2, expected, rtol=1e-12)
    assert_allclose(
        result.gradient.T,
        plain.jacobian(lambda at: EVERYTHING.log_scale(at, features).value, THETA),
        atol=1e-9,
    )
    hessian = plain.jacobian(lambda at: EVERYTHING.log_scale(at, features).gradient.T, THETA)
    assert_allclose(result.hessian.T, hessian, atol=1e-9)
    assert_allclose(
        EVERYTHING.reported(THETA)[1],
        plain.jacobian(lambda at: EVERYTHING.reported(at)[0], THETA),
        atol=1e-8,
    )
    assert_allclose(EVERYTHING.from_reported(reported), THETA)


def test_without_additions_it_is_the_power_variogram():
    assert_allclose(
        ExtendedVariogram().matrix(THETA[:2], SITES), PowerVariogram().matrix(THETA[:2], SITES)
    )


@pytest.mark.parametrize(
    ("omega", "sill", "sphere"), list(product([-2, 0.3, 5], [False, True], [False, True]))
)
def test_every_combination_is_the_variogram_of_one_process(omega, sill, sphere):
    """Even for a factor that jumps from site to site, and with no nugget to hide behind."""
    points = embed(SITES.points * 9, True) / 1000 if sphere else SITES.points
    variogram = replace(EVERYTHING, sill=sill, centre=tuple(points.mean(axis=0)) if sphere else ())
    theta = np.r_[omega, THETA[1], 0, THETA[3 : 6 + sill]]
    matrix, centring = (
        variogram.matrix(theta, Locations(points, SITES.covariates)),
        np.eye(40) - 1 / 40,
    )
    assert np.linalg.eigvalsh(centring @ matrix @ centring).max() < 1e-10 * matrix.max()


def test_a_range_field_has_no_seam_and_fades_to_the_shared_range():
    field = RangeField([[1.0, 5, 3, 0, 0], [-1.0, 5, 3, 2, 0]], 1.0, 9.0)
    along = field.log_factor(np.column_stack([np.linspace(-4, 6, 2001), np.zeros(2001)]))
    assert along[0] == along[-1] == 0 and along.max() > 0.7 and np.abs(np.diff(along)).max() < 0.02


TRUTHS = {
    "nugget": ({"nugget": 0.3}, {"nugget": True}),
    "anisotropy": ({"ratio": 2.5, "angle": 30}, {"anisotropic": True}),
    "separation": ({"separation.height": 2.0}, {"separation": "height"}),
    "sill": ({"sill": 2.0}, {"sill": True}),
}


@pytest.mark.parametrize("method", ["auto", "gmm", "pooled"])
@pytest.mark.parametrize("addition", TRUTHS)
def test_each_addition_is_recovered(addition, method, tmp_path):
    truth, options = TRUTHS[addition]
    sites = samples.scattered(30).assign(height=SITES.covariates[:30, 0])
    margins, truth, gaps = (
        {} if method == "auto" else samples.PLANE,
        pd.Series({"alpha": 1, "phi": 3} | truth),
        [],
    )
    for seed in range(3):
        fit = dx.fit(
            samples.plane(sites, 400, seed, **truth), **margins, blocks=2, method=method, **options
        )
        params = fit.params.loc[truth.index]
        gaps.append((params["estimate"] - truth) / params["std_error"])
        assert (params["std_error"] < truth).all(), params
    assert np.abs(np.mean(gaps, axis=0)).max() < 3.5 / np.sqrt(3), gaps
    fit.save(tmp_path / "fit.zarr")
    assert dx.load(tmp_path / "fit.zarr").params.equals(fit.params)
    assert fit.simulate(3, seed=1)["value"].notnull().all()


def test_anisotropy_on_the_sphere_is_measured_from_east():
    sites = samples.scattered(30).set_axis(["lon", "lat"], axis=1) + np.array([175, 50])
    obs = dx.simulate(sites, 300, alpha=1, phi=200, ratio=3, angle=90, shape=0.1, seed=0)
    fit = dx.fit(obs, anisotropic=True)
    assert fit.params.loc["angle", "estimate"] == pytest.approx(90, abs=8)
    cross = pd.DataFrame({"site": list("abc"), "lon": [180, 180, 181.75], "lat": [55, 56, 55]})
    north, east = (fit.joint_exceedance(cross.iloc[[0, k]], 10)["probability"] for k in (1, 2))
    assert north > 1.2 * east


def test_max_distance_leaves_out_the_farther_pairs():
    obs = samples.plane(samples.scattered(10), 60)
    fit = dx.fit(obs, "1", "1", threshold=None, max_distance=5, method="pooled", errors="sandwich")
    distance = np.hypot(*(np.subtract.outer(obs[axis].values, obs[axis].values) for axis in "xy"))
    alpha, phi, location, log_scale, shape = fit.params["estimate"]
    expected = plain.log_likelihood(
        obs["value"].values,
        None,
        distance * (distance <= 5),
        alpha,
        phi,
        location,
        np.exp(log_scale),
        shape,
    )
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-10)
    with pytest.raises(dx.InputError, match="different blocks"):
        dx.compare(fit, dx.fit(obs, "1", "1", threshold=None, method="pooled", errors="sandwich"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nugget": "yes"}, "True, False or None"),
        ({"max_distance": 0}, "positive distance"),
        ({"separation": "year"}, "on site alone"),
        ({"separation": "I(0 * x)"}, "the same at all sites"),
        ({"local_range": True, "blocks": 1}, "two or more blocks"),
    ],
)
def test_impossible_options(options, message):
    with pytest.raises(dx.InputError, match=message):
        dx.fit(samples.plane(samples.grid(3), 30), **options)
