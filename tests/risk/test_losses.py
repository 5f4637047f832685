"""`fit.loss_curve`."""

from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import binom, genextreme

import daskextremes as dx
from daskextremes.risk.tally import Tally
from tests import kinds, samples

PERIODS = np.array([5, 20, 200])


@cache
def alike():
    """Every place has the same margins, and they are not censored."""
    return kinds.fitted(kinds.observe(samples.grid(3), 100, 1), threshold=None)


def places(spacing, count=8):
    return pd.DataFrame({"site": range(count), "x": spacing * np.arange(count), "y": 0.0})


def table(sites, values, losses):
    rows = [(site, *point) for site in sites for point in zip(values, losses, strict=True)]
    return pd.DataFrame(rows, columns=["site", "value", "loss"])


def margin():
    margins = alike().margins().isel(site=0)
    return genextreme(-margins["shape"].item(), margins["location"].item(), margins["scale"].item())


def test_identical_sites_lose_together():
    ramp = [12, 40], [0, 100]
    curve = alike().loss_curve(table(range(8), *ramp), PERIODS, places(0))
    exact = 8 * np.interp(margin().isf(1 / PERIODS), *ramp)
    assert (abs(curve["loss"] - exact) < 4 * curve["monte_carlo_error"]).all()
    mean = 8 * 100 / 28 * quad(margin().sf, 12, 40)[0]
    assert abs(curve["mean"] - mean) < 4 * curve["mean_monte_carlo_error"]
    square = (8 * 100 / 28) ** 2 * quad(lambda y: 2 * (y - 12) * margin().sf(y), 12, 40)[0]
    assert_allclose(curve["mean_monte_carlo_error"], np.sqrt((square - mean**2) / 1e5), rtol=0.05)
    assert "yearly index" in curve.attrs["explanation"]


def test_independent_sites_lose_by_the_binomial_law():
    level = margin().isf(0.3)
    steps = table(range(8), [level, level + 1e-9], [0, 1])
    exact = binom(8, 0.3).isf(1 / np.array([3, 10, 200]))
    assert_allclose(alike().loss_curve(steps, [3, 10, 200], places(1e7))["loss"], exact)
    assert_allclose(alike().loss_curve(steps, [3, 10, 200], places(0))["independent"], exact)


@pytest.mark.parametrize("kind", ["monthly", "seasonal minima"])
def test_a_site_loses_by_its_worst_period_of_the_year(kind):
    fit = kinds.fit_of(kind)
    site, losses = fit.sites["site"].values[0], [0, 200] if kind == "monthly" else [200, 0]
    curve = fit.loss_curve(table([site], [-100, 100], losses), PERIODS, n=20_000)
    exact = np.interp(fit.return_levels(PERIODS, site)["level"][:, 0], [-100, 100], losses)
    assert (abs(curve["loss"] - exact) < 4 * curve["monte_carlo_error"]).all()


@pytest.mark.parametrize("family", ["brown-resnick", "schlather", "inverted-brown-resnick"])
def test_skipping_harmless_values_leaves_the_joint_chances_exact(family):
    fit = kinds.fitted(kinds.observe(samples.grid(2), 100, 1), dependence=family)
    pair = fit.sites["site"].values[:2]
    levels = fit.return_levels(10, pair)["level"].values[0]
    steps = pd.concat(
        [table([s], [y, y + 1e-9], [0, 1]) for s, y in zip(pair, levels, strict=True)]
    )
    both = float(fit.joint_exceedance(pair, 10)["probability"])
    curve = fit.loss_curve(steps, [1.06 / both, 0.94 / both], n=200_000)
    assert curve["loss"].values.tolist() == [2, 1]
    assert abs(curve["mean"] - 0.2) < 4 * curve["mean_monte_carlo_error"]


def test_any_scheduler_gives_the_same_curve():
    def curve(seed=3):
        losses = table(range(8), [12, 40], [0, 100])
        return alike().loss_curve(losses, PERIODS, places(1), n=52_000, seed=seed)

    with dask.config.set(scheduler="synchronous"):
        first = curve()
    xr.testing.assert_identical(curve(), first)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, processes=False, **local):
        xr.testing.assert_identical(curve(), first)
    assert (curve(4)["loss"] != first["loss"]).all()


def test_tallies_add_up_to_the_whole_sample():
    random = np.random.default_rng(1)
    losses = np.maximum(random.lognormal(size=60_000) - 1, 0)
    parts = [Tally.of(part) for part in np.array_split(losses, 7)]
    tally, chances = sum(parts[1:], parts[0]), np.array([0.7, 0.3, 0.01, 1e-4])
    exact = np.quantile(losses, 1 - chances, method="inverted_cdf")
    assert_allclose(tally.passed_with(chances)[0], exact, rtol=1e-3)
    assert_allclose(
        [tally.mean, tally.mean_error], [losses.mean(), losses.std() / 60_000**0.5], 1e-4
    )
    assert len(tally.count) < 10_000


def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    samples = np.random.default_rng(2).exponential(size=(200, 5000))
    losses, errors = np.array([Tally.of(s).passed_with(np.array([0.01])) for s in samples]).T[0]
    assert errors.mean() == pytest.approx(losses.std(), rel=0.15)


def test_a_loss_in_every_year_is_pointed_out(caplog):
    fit = dx.fit(dx.example())
    assert fit.loss_curve(table(["G01"], [500, 600], [7, 9]), 2, n=100)["loss"] == 7
    assert "counts in every year" in caplog.text


@pytest.mark.parametrize(
    ("losses", "message"),
    [
        (table(["s"], [1, 2], [0, 1]), "Site s is not in this fit"),
        (table(["0"], [1], [1]), "at least two rows"),
        (table(["0"], [1, 1], [0, 1]), "row 2: site 0 has a second loss"),
        (table(["0"], [1, 2], [0, -1]), "negative loss"),
        (table(["0"], [1, None], [0, 1]), "lacks its value"),
        (table(["0"], [1, 2], [0, 1]).drop(columns="loss"), "needs the columns site, value, loss"),
        (table(["0"], [1, "high"], [0, 1]), "row 2, column value: 'high' is not"),
        (3, "must be a table"),
    ],
)
def test_bad_tables_are_refused(losses, message):
    with pytest.raises(dx.InputError, match=message):
        alike().loss_curve(losses, 10)


def test_too_few_years_are_refused():
    with pytest.raises(dx.InputError, match="cannot give the 1,000-year loss"):
        alike().loss_curve(table(["0"], [1, 2], [0, 1]), 1000, n=500)
