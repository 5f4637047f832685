"""Levels where there is no gauge, on grids, and with the parameters' uncertainty counted."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import genextreme

import daskextremes as dx
from daskextremes.results.targets import resolve
from tests import samples


@cache
def catchments():
    """Sizes follow the area and the easting, and depart from both by 25%."""
    random, sites = np.random.default_rng(0), samples.scattered(300, side=100)
    sites["area"] = 10 ** random.uniform(0, 3, 300)
    sites["size"] = sites["area"] ** 0.8 * np.exp(sites["x"] / 100 + random.normal(0, 0.25, 300))
    return sites


@cache
def fitted():
    sites = catchments()[:60]
    size = sites["size"].to_numpy()
    obs = dx.simulate(sites, 40, alpha=1, phi=5, location=size, scale=0.3 * size, shape=0.1, seed=0)
    return dx.fit(obs, attributes="log(area)")


def test_intervals_at_new_sites_include_their_departures():
    new = catchments()[60:]
    levels = fitted().return_levels(20, sites=new).isel(period=0)
    truth = new["size"].to_numpy() * genextreme(-0.1, 1, 0.3).isf(1 / 20)
    assert np.sqrt(np.mean(np.log(levels["level"] / truth) ** 2)) < 0.3
    assert 0.9 < ((levels["lower"] < truth) & (truth < levels["upper"])).mean() < 0.995
    assert levels["outside_network"].mean() < 0.05


def test_a_table_may_mix_gauges_and_new_places():
    gauge, other = catchments().iloc[[3]], catchments().iloc[[70]]
    table = pd.concat([gauge, gauge.assign(area=500.0), other, other.assign(x=900.0)])
    levels = fitted().return_levels(20, sites=table.assign(site=list("abcd"))).isel(period=0)
    assert levels["level"][0] == fitted().return_levels(20)["level"][0, 3]
    assert_allclose(levels["level"][2], fitted().return_levels(20, sites=other)["level"][0, 0])
    relative = levels["std_error"] / levels["level"]
    assert relative[1] > 2 * relative[0]
    assert levels["outside_network"].values.tolist() == [False, False, False, True]
    with pytest.raises(dx.InputError, match="needs a column area"):
        fitted().return_levels(20, sites=other[["x", "y"]])
    with pytest.raises(dx.InputError, match=r"log\(area\) has no value at site 70"):
        fitted().return_levels(20, sites=other.assign(area=0.0))


def test_a_grid_of_covariates_gives_a_map():
    area = np.array([[10, 20, np.nan], [0, 40, 50.0]]).T
    grid = xr.Dataset({"area": (("x", "y"), area)}, {"x": [20, 50, 80], "y": [70, 30]})
    levels = fitted().return_levels([10, 100], sites=grid)
    assert levels["level"].dims == ("period", "y", "x")
    assert (levels["level"].isnull() == ~(grid["area"] > 0)).all()
    one = fitted().return_levels([10, 100], sites={"x": [80], "y": [30], "area": [50]})
    assert_allclose(levels["upper"].sel(x=80, y=30), one["upper"][:, 0])
    assert fitted().margins(grid)["shape"].dims == ("y", "x")


def test_a_formula_s_intervals_say_what_they_leave_out(caplog):
    fit = dx.fit(samples.plane(samples.grid(3), 60), **samples.PLANE, errors="sandwich")
    assert "intervals" not in fit.return_levels(20).attrs
    levels = fit.return_levels(20, sites={"x": [1.5], "y": [1.5]})
    assert "do not include how a site departs" in levels.attrs["intervals"]
    assert levels.attrs["intervals"] in caplog.text


@pytest.mark.parametrize("kind", ["gauge", "new", "joint", "monthly"])
def test_predictive_levels_are_passed_with_their_chance_over_the_posterior(kind):
    fit, sites = fitted(), catchments()[60:62] if kind == "new" else ["0", "1"]
    if kind == "joint":
        fit = dx.fit(samples.plane(samples.grid(3), 60), shrink=False, errors="sandwich")
    elif kind == "monthly":
        fit = dx.fit(samples.monthly(samples.grid(3), 15), "site + season(1)")
    plain, levels = (fit.return_levels(100, sites, predictive=p)["level"][0] for p in (False, True))
    places, year = resolve(fit._record, sites, None)
    prediction = fit._record.margins.extreme(places, year)
    normals = np.random.default_rng(0).normal(size=(20_000, prediction.covariance.shape[1]))
    steps = np.einsum("sij,nj->nsi", np.linalg.cholesky(prediction.covariance), normals)
    draws = prediction.moved(np.vstack([steps, -steps]))
    rates = prediction.extreme.distribution.rate(levels.values, draws).sum(axis=1)
    assert_allclose(-np.expm1(-rates).mean(axis=0), 0.01, rtol=0.05)
    assert (levels > plain).all()
