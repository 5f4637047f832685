from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import genextreme, norm

import daskextremes as dx
from tests import plain, samples

SEASONAL = {
    "shared": {"location": "x + season(1) + year", "scale": "season(1)", "shape": "x"},
    "surfaces": {
        "location": "smooth(knots=1) * season(1)",
        "scale": "block + season(1)",
        "penalty": 0.1,
    },
    "sites": {"location": "site + season(1)", "scale": "site + season(1)", "standardize": True},
}


@cache
def seasonal(model, shape=0.1):
    obs = samples.monthly(samples.scattered(14), 40, shape=shape, trend=0.02)
    return dx.fit(
        obs, threshold=0.6, blocks=1, method="pooled", errors="sandwich", **SEASONAL[model]
    )


@cache
def yearly(**options):
    obs = samples.plane(samples.grid(8, 4), 200)
    return dx.fit(obs, **{"block_size": 16, "errors": "sandwich", "penalty": 0} | options)


def distribution(margins):
    return genextreme(-margins["shape"], margins["location"], margins["scale"])


def test_annual_levels_are_gev_quantiles():
    fit, periods = yearly(shrink=False), np.array([1.5, 10, 1000])
    levels = fit.return_levels(periods)
    assert_allclose(
        levels["level"], distribution(fit.margins()).isf(1 / periods[:, None]), rtol=1e-12
    )
    assert levels["below_threshold"].all("site").values.tolist() == [True, False, False]
    assert ((levels["upper"] - levels["level"]) > (levels["level"] - levels["lower"])).all()


@pytest.mark.parametrize(
    ("model", "shape"), [*((model, 0.1) for model in SEASONAL), ("surfaces", -0.3)]
)
def test_seasonal_levels_match_a_long_simulation(model, shape):
    fit, periods, years = seasonal(model, shape), np.array([2, 10, 100]), 40_000
    margins, levels = fit.margins(), fit.return_levels(periods)["level"].values
    assert margins["location"].dims == ("month", "site")
    annual = distribution(margins).rvs((years, 12, 14), np.random.default_rng(0)).max(axis=1)
    share, chance = (annual > levels[:, None]).mean(axis=1), 1 / periods[:, None]
    assert (np.abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / years)).all()
    below = distribution(margins).cdf(levels[:, None]).prod(axis=1)
    assert_allclose(below, np.broadcast_to(1 - chance, below.shape), rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "shape"), [*((model, 0.1) for model in SEASONAL), ("surfaces", -0.3)]
)
def test_standard_errors_match_numerical_derivatives(model, shape):
    fit = seasonal(model, shape)
    parts = {name: getattr(fit._record, name) for name in ("shared", "by_block", "by_site")}
    ends = np.cumsum([part.coefficient.shape[-1] for part in parts.values()])

    def results(move):
        steps = zip(parts.items(), np.split(move, ends[:2]), strict=True)
        moved = {k: replace(part, coefficient=part.coefficient + step) for (k, part), step in steps}
        other = dx.Fit(replace(fit._record, **moved))
        level = other.return_levels([5, 100], at={"year": 2030})["level"].values
        return np.vstack([level, other.margins(at={"year": 2030})["scale"].values[:1]])

    gradient = plain.jacobian(results, np.zeros(ends[-1]), 1e-5)
    covariance = np.zeros((14, ends[-1], ends[-1]))
    covariance[:, : ends[0], : ends[0]] = parts["shared"].covariance
    covariance[:, ends[0] : ends[1], : ends[1]] = parts["by_block"].covariance
    covariance[:, ends[1] :] = parts["by_site"].covariance
    covariance = np.tril(covariance) + np.tril(covariance, -1).transpose(0, 2, 1)
    expected = np.sqrt(np.einsum("qsi,sij,qsj->qs", gradient, covariance, gradient))
    assert_allclose(
        fit.return_levels([5, 100], at={"year": 2030})["std_error"], expected[:2], rtol=1e-6
    )
    assert_allclose(fit.margins(at={"year": 2030})["scale_std_error"][0], expected[2], rtol=1e-6)


def test_a_seasonal_fit_recovers_its_cycle_and_trend():
    truth = {"location.season(1)[sin1]": 1.5, "location.season(1)[cos1]": 0, "location.year": 0.02}
    truth |= {"scale.season(1)[cos1]": 0.2, "location.x": 0.3}
    params = seasonal("shared").params.loc[list(truth)]
    assert ((params["estimate"] - pd.Series(truth)).abs() < 3.5 * params["std_error"]).all()


def test_a_trend_moves_the_level_and_the_default_is_the_last_year():
    fit = seasonal("shared")
    now, later = fit.return_levels(50), fit.return_levels(50, at={"year": 2090})
    assert now.attrs["at"] == '{"year": 1990}'
    assert_allclose(
        later["level"] - now["level"], 100 * fit.params.loc["location.year", "estimate"]
    )
    july = fit.return_levels(50, at={"month": 7})["level"][0]
    assert_allclose(july, distribution(fit.margins().sel(month=7)).isf(0.02))


def test_a_year_is_the_months_that_have_data():
    obs = samples.monthly(samples.scattered(8), 60)
    for months in ([6, 7, 8], range(1, 13)):
        fit = dx.fit(obs.isel(time=obs["time"].dt.month.isin(months).values), errors="sandwich")
        expected = distribution(fit.margins()).ppf(0.98 ** (1 / len(months)))
        assert_allclose(fit.return_levels(50)["level"][0], expected)
        assert "85% quantile" in fit.summary()


def test_new_sites():
    fit = yearly(**samples.PLANE)
    new = pd.DataFrame({"site": ["in", "far"], "x": [2.5, 40], "y": [2.5, 2]})
    b = fit.params["estimate"]
    expected = b["location.Intercept"] + b["location.x"] * new["x"] + b["location.y"] * new["y"]
    assert_allclose(fit.margins(new)["location"], expected)
    levels = fit.return_levels([1.5, 10], new)
    assert levels["outside_network"].values.tolist() == [False, True]
    assert levels["below_threshold"].values.tolist() == [[True, True], [False, False]]
    assert levels["site"].values.tolist() == ["in", "far"]


def test_a_blend_has_no_edge_between_blocks():
    fit = yearly(location="smooth(knots=2)", scale="block")
    line = pd.DataFrame({"x": np.linspace(1, 8, 1401), "y": 2.3})
    hard, soft = (
        fit.return_levels(50, line, blend=blend)["level"].values[0] for blend in (False, True)
    )
    assert np.abs(np.diff(soft)).max() < 0.01 < 0.03 < np.abs(np.diff(hard)).max()
    assert_allclose(soft[[0, -1]], hard[[0, -1]])
    at_sites = fit.return_levels(50, samples.grid(8, 4) + 1e-5)["level"]
    assert_allclose(at_sites, fit.return_levels(50)["level"], rtol=1e-5)


def test_the_extremal_coefficient_and_its_error():
    fit, distance = yearly(), np.array([0, 0.5, 4])

    def curve(at):
        return 2 * norm.cdf(np.sqrt((distance / at[1]) ** at[0] / 2))

    estimate, result = fit.params["estimate"].to_numpy()[:2], fit.extremal_coefficient(distance)
    gradient = plain.jacobian(curve, estimate)
    variance = np.einsum("di,ij,dj->d", gradient, fit.covariance.to_numpy()[:2, :2], gradient)
    assert_allclose(result["estimate"], curve(estimate))
    assert_allclose(result["std_error"], np.sqrt(variance), atol=1e-10)
    assert_allclose((result["upper"] - result["lower"]) / 3.92, result["std_error"], rtol=0.02)


NEW = pd.DataFrame({"x": [2.5], "y": [2.5]})


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"periods": 1}, "above 1"),
        ({}, {"periods": "fifty"}, "above 1"),
        ({"shrink": False}, {"sites": NEW}, "own `site` coefficients"),
        ({**samples.PLANE, "standardize": True}, {"sites": NEW}, "standardize=True"),
        ({}, {"sites": ["nowhere"]}, "Site nowhere is not in this fit"),
        ({}, {"at": {"enso": 1}}, "'enso', which is no covariate on time"),
        ({}, {"at": {"year": [1, 2]}}, "one number"),
        ({}, {"blend": True}, "no edges to blend"),
        (samples.PLANE, {"sites": NEW[["x"]]}, "columns x and y"),
        (samples.PLANE, {"sites": NEW * np.nan}, "x is missing at site 0"),
    ],
)
def test_what_cannot_be_predicted_says_why(options, arguments, message):
    with pytest.raises(dx.InputError, match=message):
        yearly(**options).return_levels(**{"periods": 10} | arguments)


def test_longitudes_in_either_convention():
    obs = samples.plane(samples.grid(4), 60)
    obs = obs.assign_coords(lon=obs["x"] + 260, lat=obs["y"] + 40)
    fit = dx.fit(obs, location="lon + lat", scale="1", errors="sandwich")
    levels = fit.return_levels(10, {"lon": [262.5, -97.5], "lat": [42, 42]})["level"].values[0]
    assert levels[0] == pytest.approx(levels[1])


def test_the_forms_of_sites_and_at(caplog):
    fit = yearly(**samples.PLANE)
    name = fit.sites["site"].values[3]
    expected = fit.return_levels(10, name)["level"].item()
    for sites in (
        {name},
        fit.sites.isel(site=3),
        [{"x": 4, "y": 1}],
        xr.Dataset({"x": [4], "y": [1]}),
    ):
        assert fit.return_levels(10, sites)["level"].item() == pytest.approx(expected)
    unmoved = fit.return_levels(10, name, at={"year": np.array(2050)})
    assert unmoved["level"].item() == expected and "at" not in unmoved.attrs
    assert "formulas do not use" in caplog.text


@pytest.mark.parametrize(
    ("year", "far"), [(1850, False), (2100, False), (50, True), (20500, True), (1e9, True)]
)
def test_a_covariate_far_outside_the_record_is_questioned(year, far, caplog):
    obs = samples.plane(samples.scattered(8), 51).assign_coords(time=np.arange(1970, 2021))
    dx.fit(obs, "site + year").return_levels(10, at={"year": year})
    assert ("far outside the record's 1970 to 2020" in caplog.text) == far
