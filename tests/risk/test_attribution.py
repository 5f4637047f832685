"""`fit.attribution`."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import genextreme

import daskextremes as dx
from daskextremes.results.targets import resolve
from tests import kinds, samples

CLIMATES = {"at": {"gmst": 1.0}, "versus": {"gmst": 0.0}}
RATIO = ["probability_ratio", "probability_ratio_lower", "probability_ratio_upper"]


def warming(sites=6, years=80, phi=3.0, shape=-0.2, slope=2.0):
    gmst = np.linspace(0, 1, years)
    location = 300 + slope * gmst[:, None]
    obs = kinds.observe(samples.scattered(sites), years, 1, phi, location=location, shape=shape)
    return obs.assign(gmst=("time", gmst))


@cache
def heat(shrink=True):
    return dx.fit(warming(), "site + gmst", shrink=shrink)


def distribution(fit, climate):
    margins = fit.margins(at=CLIMATES[climate])
    return genextreme(-margins["shape"], margins["location"], margins["scale"])


@pytest.mark.parametrize("shrink", [True, False])
def test_estimates_follow_from_the_two_climates_margins(shrink):
    fit = heat(shrink)
    now, before = distribution(fit, "at"), distribution(fit, "versus")
    found = fit.attribution(305, **CLIMATES)
    assert_allclose(found["probability_ratio"], now.sf(305) / before.sf(305))
    assert_allclose(found["intensity_change"], 305 - before.isf(now.sf(305)))
    assert_allclose(found["regional_probability_ratio"], now.sf(305).sum() / before.sf(305).sum())
    by_period = fit.attribution(period=10, **CLIMATES)
    assert_allclose(by_period["probability_ratio"], 0.1 / before.sf(now.isf(0.1)))
    assert_allclose(by_period["value"], now.isf(0.1))


def maximum_likelihood(values, gmst, scales):
    """The GEV in each climate, from SciPy's density alone."""

    def margin(p, gmst):
        if scales:
            return -p[2], p[0] * np.exp(p[3] * gmst), np.exp(p[1] + p[3] * gmst)
        return -p[2], p[0] + p[3] * gmst, np.exp(p[1])

    start = [values.mean(), np.log(values.std()), 0.01, 0.1]
    best = minimize(
        lambda p: -genextreme.logpdf(values, *margin(p, gmst)).sum(), start, method="Nelder-Mead"
    ).x
    return genextreme(*margin(best, 1.0)), genextreme(*margin(best, 0.0))


def test_an_uncensored_joint_fit_of_unrelated_sites_is_maximum_likelihood():
    obs = warming(4, 200, phi=1e-3, shape=0.0)
    fit = dx.fit(obs, "site * gmst", "site", "site", threshold=None, shrink=False)
    now, before = maximum_likelihood(obs["value"].values[:, 0], obs["gmst"].values, False)
    found = fit.attribution(306, **CLIMATES).isel(site=0)
    assert_allclose(found["period"], 1 / now.sf(306), rtol=0.02)
    assert_allclose(found["probability_ratio"], now.sf(306) / before.sf(306), rtol=0.02)


@pytest.mark.parametrize("scales", [False, True])
def test_a_lone_gauge_lies_within_a_standard_error_of_maximum_likelihood(scales):
    obs = warming(1, shape=0.1)
    obs = obs.assign(value=obs["value"] - 292)
    fit = dx.fit(obs, **{"scaling": "gmst"} if scales else {"location": "site + gmst"})
    now, before = maximum_likelihood(obs["value"].values[:, 0], obs["gmst"].values, scales)
    event = now.isf(0.1)
    found = np.log(fit.attribution(event, **CLIMATES)[RATIO].to_dataarray().values[:, 0])
    assert abs(found[0] - np.log(0.1 / before.sf(event))) < (found[0] - found[1]) / 2
    assert_allclose(fit.return_period(event)["period"], 10, rtol=0.2)


def test_a_ratios_limits_are_its_extremes_over_the_coefficients():
    record = heat(False)._record
    now, before = (record.margins.extreme(*resolve(record, None, {"gmst": g})) for g in (1.0, 0.0))
    root, reach = np.linalg.cholesky(now.covariance[0]), record.critical_value
    bias, shift = now._gathered("bias")[0], now._gathered("shift")[0]

    def log_ratio(direction, side):
        unit = direction / np.linalg.norm(direction)
        moves = [unit @ np.linalg.solve(root, each) for each in (bias, shift)]
        length = reach - moves[0] + max(moves[1], 0)
        margins = [
            each.moved(np.tile(length * root @ unit, (6, 1)))[0, 0] for each in (now, before)
        ]
        tails = [genextreme.logsf(303, -m[2], m[0], np.exp(m[1])) for m in margins]
        return -side * (tails[0] - tails[1])

    start = root[0] / np.linalg.norm(root[0])
    limits = [-side * minimize(log_ratio, side * start, args=side).fun for side in (-1, 1)]
    found = heat(False).attribution(303, **CLIMATES).isel(site=0)
    assert_allclose(np.log([found[name] for name in RATIO[1:]]), limits, atol=0.05 * np.ptp(limits))


def test_an_event_that_was_impossible_has_a_finite_lower_limit():
    event = distribution(heat(), "versus").support()[1] + 0.1
    found = heat().attribution(event, **CLIMATES)
    for prefix in ("", "regional_"):
        ratio, lower, upper = (found[prefix + name].values for name in RATIO)
        assert np.isinf([ratio, upper]).all() and ((lower > 1) & (lower < 1e3)).all()
    assert "infinite" in found.attrs["explanation"] and found["beyond_tail"].all()
    reverse = heat().attribution(event, at=CLIMATES["versus"], versus=CLIMATES["at"])
    assert (reverse["probability_ratio"] == 0).all()
    assert_allclose(1 / reverse[RATIO[2]], found[RATIO[1]], rtol=0.02)
    never = heat().attribution(400, **CLIMATES)
    assert "both climates" in never.attrs["explanation"] and np.isfinite(never[RATIO[1]]).all()
    assert_allclose(never["intensity_change"], heat().params.loc["location.gmst", "estimate"])


def test_a_climate_differs_in_nothing_from_itself():
    found = heat().attribution(period=20, at={"gmst": 1}, versus={"gmst": 1})
    assert_allclose(found[RATIO].to_dataarray(), 1)
    assert_allclose(found["regional_intensity_change_upper"], 0, atol=1e-9)


def test_minima_mirror_maxima():
    obs = warming()
    cold = dx.fit(obs.assign(value=-obs["value"]), "site + gmst", extreme="minima")
    low, high = cold.attribution(-305, **CLIMATES), heat().attribution(305, **CLIMATES)
    assert_allclose(low[RATIO].to_dataarray(), high[RATIO].to_dataarray(), rtol=1e-4)
    assert_allclose(low["intensity_change_lower"], -high["intensity_change_upper"], rtol=1e-4)


def test_scaling_changes_every_gauge_by_one_percentage():
    fit = dx.fit(dx.example(), scaling="year")
    found = fit.attribution(year=2007, at={"year": 2020}, versus={"year": 1970})
    rate = fit.params.loc["scaling.year"]
    assert_allclose(found["percent_change"], 100 * np.expm1(50 * rate["estimate"]))
    for prefix in ("", "regional_"):  # no error cancels between sites that share it
        limit = 100 * np.expm1(50 * (rate["estimate"] + 1.96 * rate["std_error"]))
        assert_allclose(found[f"{prefix}percent_change_upper"], limit, rtol=1e-2)


def test_months_are_compared_by_their_annual_chances():
    fit = dx.fit(samples.monthly(samples.grid(2), 70, trend=0.05), "site + season(1) + year")
    at, versus = {"year": 1980}, {"year": 1951}
    periods = [fit.return_period(25, at=each)["period"] for each in (at, versus)]
    found = fit.attribution(25, at=at, versus=versus)
    assert_allclose(found["probability_ratio"], periods[1] / periods[0])
    assert (found["probability_ratio_lower"] > 1).all()


@pytest.mark.parametrize("shrink", [True, False])
def test_a_region_is_surer_than_its_sites_only_if_they_are_independent(shrink):
    def narrowing(phi):
        obs = warming(16, 100, phi, 0.0, np.linspace(0, 8, 16))
        fit = dx.fit(obs, "site * gmst", shrink=shrink, threshold=None)
        found = fit.attribution(period=10, **CLIMATES)
        width = found["intensity_change_upper"] - found["intensity_change_lower"]
        regional = (
            found["regional_intensity_change_upper"] - found["regional_intensity_change_lower"]
        )
        return float(regional / width.mean())

    assert narrowing(0.01) == pytest.approx(1 / 4, rel=0.25)
    assert 0.9 < narrowing(1000) <= 1.001


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of its values"),
        ({"values": 305, "period": 10}, "one of its values"),
        ({"period": [10, 20]}, "one period"),
        ({"period": 10, "versus": {}}, "versus must map"),
        ({"period": 10, "versus": {"year": 3}}, "margins follow gmst"),
        ({"period": 10, "versus": {"gmst": "cold"}}, "gmst one number"),
    ],
)
def test_bad_questions_are_refused(arguments, message):
    with pytest.raises(dx.InputError, match=message):
        heat().attribution(**CLIMATES | arguments)


def test_a_fit_without_a_covariate_is_refused():
    with pytest.raises(dx.InputError, match="no climates to compare"):
        dx.fit(warming()).attribution(period=10, **CLIMATES)
