"""The default fit's margins: what they gain, what they do not depend on, and awkward records."""

from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import genextreme

import daskextremes as dx
from tests import samples


def gauges(count=24, years=30, seed=0, location=100.0, scale=30.0, shape=0.1):
    margins = {"location": location, "scale": scale, "shape": shape}
    obs = dx.simulate(
        samples.scattered(count, side=100), years, alpha=1, phi=10, seed=seed, **margins
    )
    return obs.assign_coords(time=1990 + np.arange(years))


def levels_of(obs, period=100, **options):
    return dx.fit(obs, **options).return_levels(period).isel(period=0)


def covered(levels, truth):
    return float(((levels["lower"] < truth) & (truth < levels["upper"])).mean())


def case(shared, name, file="values.csv"):
    return dx.read(shared / "cases" / name / file, sites=shared / "cases" / name / "sites.csv")


def test_alike_sites_borrow_much_and_unlike_ones_keep_their_size():
    truth = genextreme(-0.1, 100, 30).isf(0.01)
    alike = dx.fit(gauges())
    own = levels_of(gauges(), shrink=False)["level"]
    assert alike.return_levels(100)["level"].std() < own.std() / 3
    assert list(alike.params.index) == ["alpha", "phi", "shape.Intercept"]
    assert "Borrowed" in alike.summary()
    assert alike.warnings == []
    size = 10 ** np.random.default_rng(0).uniform(0, 6, 24)
    flows = gauges(location=100 * size, scale=30 * size)
    assert_allclose(levels_of(flows)["level"], truth * size, rtol=0.35)


@pytest.mark.parametrize(
    ("margins", "factor", "offset"),
    [
        ({}, 1e-4, 0),  # flows
        ({"location": 30 + np.arange(24) / 6, "scale": 1.5, "shape": -0.2}, 1, 273.15),
        ({"location": np.arange(24) - 8.0, "scale": 3, "shape": -0.1}, 1.8, 32),
    ],
)
def test_units_do_not_matter(margins, factor, offset):
    obs = gauges(**margins)
    first, second = levels_of(obs), levels_of(obs.assign(value=factor * obs["value"] + offset))
    for name in ("level", "lower", "upper"):
        assert_allclose((second[name] - offset) / factor, first[name], atol=1e-5)


def test_minima_mirror_maxima():
    obs = gauges()
    high, low = levels_of(obs), levels_of(obs.assign(value=-obs["value"]), extreme="minima")
    assert_allclose([low["level"], low["upper"]], [-high["level"], -high["lower"]])


def test_tiles_depend_on_neither_order_nor_chunks_nor_scheduler():
    obs = samples.plane(samples.grid(14), 25, missing=0.1)
    with dask.config.set(scheduler="synchronous"):
        first = dx.fit(obs).return_levels(50)
    shuffled = obs.isel(site=np.random.default_rng(0).permutation(196)).chunk(site=50)
    samples.assert_same_levels(first, dx.fit(shuffled).return_levels(50), 1e-6)


def test_a_gauge_of_three_years_leans_on_its_neighbours_and_its_own_values():
    size = np.exp(np.random.default_rng(0).normal(0, 0.5, 24))
    obs = gauges(location=100 * size, scale=30 * size)
    obs["value"].values[3:, 0] = np.nan
    first = levels_of(obs)
    assert first.sizes["site"] == 24
    assert covered(first.isel(site=0), size[0] * genextreme(-0.1, 100, 30).isf(0.01))
    common = levels_of(obs, 2)
    relative = (common["std_error"] / common["level"]).values
    assert relative[0] > 1.5 * relative[1:].max()
    obs["value"].values[:, 0] *= 2
    assert 1.3 < levels_of(obs)["level"][0] / first["level"][0] < 2


@pytest.mark.parametrize("shape", [-0.8, 1.0, 1.5])
def test_tails_that_are_very_short_or_have_no_mean(shape):
    fit = dx.fit(gauges(years=100, shape=shape))
    found = fit.params.loc["shape.Intercept"]
    assert abs(found["estimate"] - shape) < 3 * found["std_error"]
    assert found["std_error"] < 0.1 * max(abs(shape), 1)


def test_desert_streams_are_not_taken_for_such_a_tail(shared):
    obs = samples.read_shared(shared, "data/hcdn-annual")
    arid = obs.isel(site=(obs["lon"] > -121) & (obs["lon"] < -100) & (obs["lat"] < 36))
    assert dx.fit(arid).params.loc["shape.Intercept", "estimate"] < 0.5


def test_dry_years_and_a_stream_that_flowed_once_get_levels():
    obs = gauges(location=20, shape=0.2)
    values = obs["value"].values
    values[values < 0], values[1:, 0], values[0, 0] = 0, 0, 5
    levels = levels_of(obs)
    assert (levels["lower"][1:] > 0).all() and np.isfinite(levels["upper"]).all()
    assert levels["lower"][0] == 0 < levels["level"][0]  # it may flow less than once a century
    assert covered(levels.isel(site=slice(1, None)), genextreme(-0.2, 20, 30).isf(0.01)) > 0.8


@pytest.mark.parametrize("name", ["short10", "short15", "one_gauge"])
def test_short_records_and_a_lone_gauge_have_honest_intervals(shared, name):
    levels = levels_of(case(shared, name))
    assert covered(levels, 275) >= 0.9
    assert ((levels["lower"] > 275 / 4) & (levels["upper"] < 275 * 4)).all()


def test_a_slipped_decimal_point_is_named_and_moves_its_own_site_alone(shared):
    clean, slipped = (dx.fit(case(shared, "typo", name)) for name in ("clean.csv", "values.csv"))
    ratio = (slipped.return_levels(100)["level"] / clean.return_levels(100)["level"]).values[0]
    assert ratio[0] > 1.2
    assert_allclose(ratio[1:], 1, atol=0.02)
    assert clean.warnings == []
    assert any("G01" in text and "2020" in text for text in slipped.warnings)


def test_a_fill_value_among_temperatures_is_named_too():
    obs = gauges(location=30, scale=1.5, shape=-0.2)
    clean = levels_of(obs)["level"]
    obs["value"].values[7, 0] = -999
    fit = dx.fit(obs)
    assert_allclose(fit.return_levels(100)["level"][0, 1:], clean[1:], atol=0.1)
    assert any("-999" in text and "1997" in text for text in fit.warnings)


@cache
def rivers():
    """Of very unlike sizes, all growing by 1% a year."""
    size = 10 ** np.random.default_rng(1).uniform(0, 3, 24)
    growth = np.exp(0.01 * np.arange(-59, 1))[:, None] * size
    return gauges(years=60, location=100 * growth, scale=30 * growth).assign(area=("site", size))


def test_scaling_finds_one_rate_for_rivers_of_every_size():
    fit = dx.fit(rivers(), scaling="year", attributes="log(area)")
    rate = fit.params.loc["scaling.year"]
    assert rate["lower"] < 0.01 < rate["upper"] < rate["lower"] + 0.01
    then, now = (fit.return_levels(100, at={"year": year}).isel(period=0) for year in (1999, 2049))
    assert_allclose(now["level"] / then["level"], np.exp(50 * rate["estimate"]))
    assert covered(now, rivers()["area"] * genextreme(-0.1, 100, 30).isf(0.01)) > 0.8


def test_trends_are_shared_or_vary_in_space():
    east = samples.scattered(24, side=100)["x"].to_numpy() / 100
    years = np.arange(60)[:, None]
    fit = dx.fit(gauges(years=60, location=30 + 0.04 * years, scale=1.5, shape=-0.2), "site + year")
    assert (
        fit.params.loc["location.year", "lower"] < 0.04 < fit.params.loc["location.year", "upper"]
    )
    obs = gauges(years=60, location=30 + 0.1 * east * years, scale=1.5, shape=-0.2)
    fit = dx.fit(obs, "site + site:year")
    slope = fit.margins(at={"year": 2001})["location"] - fit.margins(at={"year": 2000})["location"]
    # A site's own least squares would have an error of 0.012.
    assert np.sqrt(np.mean((slope - 0.1 * east) ** 2)) < 0.012


@pytest.mark.parametrize("formula", ["site", "site * season(1)"])
def test_monthly_values_give_the_level_of_the_year(formula):
    sites = samples.scattered(10)
    angle = 2 * np.pi * (np.arange(12)[:, None] + 0.5) / 12
    location = 10 + 0.3 * sites["x"].to_numpy() + 1.5 * np.sin(angle)
    months = genextreme(-0.1, location, 2 * np.exp(0.2 * np.cos(angle)))
    options, covering = {"location": formula, "scale": formula, "errors": "sandwich"}, []
    for seed in range(10):
        levels = levels_of(samples.monthly(sites, 25, seed), 20, **options)
        below, above = (months.cdf(levels[end].values).prod(axis=0) for end in ("lower", "upper"))
        covering.append((below < 0.95) & (above > 0.95))
        assert (levels["std_error"] < 0.12 * levels["level"]).all()
    assert np.mean(covering) >= 0.85


@pytest.mark.parametrize(
    "options",
    [{"scale": "1"}, {"shape": "x"}, {"location": "site + x:year"}, {"standardize": True}],
)
def test_other_models_are_fitted_jointly_and_say_so(options):
    obs = gauges(9, 60)
    options = options | {"errors": "sandwich"}
    fit = dx.fit(obs, **options)
    pd.testing.assert_frame_equal(fit.params, dx.fit(obs, shrink=False, **options).params)
    assert "not shrunk" in " ".join(fit.summary().split())
    with pytest.raises(dx.InputError, match="shrink=True needs margins that can be shrunk, but"):
        dx.fit(obs, shrink=True, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shrink": "yes"}, "shrink must be True, False or 'auto'"),
        ({"attributes": ["area"]}, "attributes must be a formula"),
        ({"attributes": "height"}, "'height' is not a covariate"),
        ({"attributes": "year"}, "on site alone"),
        ({"attributes": "site"}, "no `site`"),
        ({"attributes": "log(x - 50)"}, "has no value at site"),
        ({"attributes": "area", "shrink": False}, "cannot go with shrink=False"),
        ({"scaling": "area"}, "on time alone"),
        ({"scaling": "I(0 * year)"}, "is constant"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(dx.InputError, match=message):
        dx.fit(rivers(), **options)


def test_a_saved_fit_predicts_as_before(tmp_path):
    fit = dx.fit(rivers(), scaling="site:year", attributes="log(area)")
    fit.save(tmp_path / "fit.zarr")
    loaded, new = dx.load(tmp_path / "fit.zarr"), {"x": [40], "y": [60], "area": [7]}
    for sites in (None, new):
        xr.testing.assert_identical(loaded.return_levels(50, sites), fit.return_levels(50, sites))
    assert loaded.summary() == fit.summary()
