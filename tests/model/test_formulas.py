from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.geometry.points import distances
from tests import plain, samples


@cache
def observations():
    rng = np.random.default_rng(1)
    sites = samples.scattered(16).assign(soil=list("abca" * 4), area=rng.uniform(1, 9, 16))
    obs = samples.plane(sites, 150, missing=0.05).rename({"area": "basin area"})
    return obs.assign(
        late=obs["time"] > 60,
        enso=("time", rng.normal(size=150)),
        wind=obs["value"] * 0 + rng.random((150, 16)),
    )


def fitted(location, scale="1", **options):
    options = {"blocks": 2, "method": "pooled", "errors": "sandwich"} | options
    return dx.fit(observations(), location=location, scale=scale, **options)


def test_covariates_on_site_time_and_both_give_the_plain_likelihood():
    obs = observations()
    formula = "x * enso + log(`basin area`) + wind + soil + I(year > 75) + scale(y)"
    fit = fitted(formula, scale="enso + {x ** 2}", shape="center(x)", blocks=1)
    b = fit.params["estimate"]
    location = (
        b["location.Intercept"]
        + b["location.x"] * obs["x"]
        + (b["location.enso"] + b["location.x:enso"] * obs["x"]) * obs["enso"]
        + b["location.log(basin area)"] * np.log(obs["basin area"])
        + b["location.wind"] * obs["wind"]
        + sum(b[f"location.soil[T.{soil}]"] * (obs["soil"] == soil) for soil in "bc")
        + b["location.I(year > 75)"] * (obs["time"] > 75)
        + b["location.scale(y)"] * (obs["y"] - obs["y"].mean()) / obs["y"].std(ddof=1)
    )
    scale = np.exp(
        b["scale.Intercept"] + b["scale.enso"] * obs["enso"] + b["scale.x ** 2"] * obs["x"] ** 2
    )
    shape = b["shape.Intercept"] + b["shape.center(x)"] * (obs["x"] - obs["x"].mean()).values
    points, values = np.column_stack([obs["x"], obs["y"]]), obs["value"].values
    margins = (
        location.transpose("time", "site").values,
        scale.transpose("time", "site").values,
        shape,
    )
    data = values, fit.sites["threshold"].values, distances(points, points)
    assert fit.log_likelihood == pytest.approx(
        plain.log_likelihood(*data, b["alpha"], b["phi"], *margins), rel=1e-11
    )
    at = {"enso": float(obs["enso"][9]), "year": 10, "wind": 0.25}
    expected = location.isel(time=9) + b["location.wind"] * (0.25 - obs["wind"].isel(time=9))
    known = np.isfinite(expected.values)
    assert_allclose(fit.margins(at=at)["location"][known], expected[known], rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "same", "shared"),
    [
        ("site + x + soil", "site", []),
        ("site + block + site:x", "site", []),
        ("smooth(knots=0) + x + enso", "block + block:x + block:y + enso", ["location.enso"]),
        ("x + I(2 * x + 1)", "x", ["location.Intercept", "location.x"]),
        ("block + smooth(knots=0):C(late)", "smooth(knots=0) * late", []),
        ("0 + soil", "C(soil)", [f"location.soil[{soil}]" for soil in "abc"]),
        ("site + site:year", "site + site:center(year)", []),
    ],
)
def test_formulas_with_one_span_give_one_fit(formula, same, shared):
    first, second = fitted(formula), fitted(same)
    assert [name for name in first.params.index if name.startswith("location")] == shared
    assert first.log_likelihood == pytest.approx(second.log_likelihood, rel=1e-10)
    samples.assert_same_levels(first.return_levels(50), second.return_levels(50), 1e-3)


def test_a_dropped_column_is_named():
    assert "span them: location.x" in fitted("site + x").summary()


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "{open('made-by-a-formula', 'w')}",
        "x.__class__()",
        "I((lambda: 1)())",
        "I([k for k in x])",
        "I(x[0])",
        "np.load('a')",
        "log(x, out=y)",
        "smooth(knots=print(1))",
        "season(print(1))",
        "C(print(1))",
        "I(9 ** 9 ** 9 ** 9)",
        "(x + y + enso + wind) ** 50",
    ],
)
def test_a_formula_cannot_run_code(formula, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dx.InputError, match="location formula"):
        fitted(formula)
    assert not list(tmp_path.iterdir()) and not capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("elevation", "'elevation' is not a covariate; these data have basin area, enso"),
        ("x +", "cannot be read"),
        ("value ~ x", "right-hand side"),
        ("", "empty"),
        ("season(1)", "monthly or seasonal"),
        ("log(soil)", "'soil' is not a number"),
        ("log(x - 5)", r"location.log\(x - 5\) is missing or not finite at site"),
        ("site:smooth()", "cannot be crossed"),
        ("smooth(bandwidth=0)", "positive bandwidth"),
        ("C(year):soil", "over 200 columns"),
    ],
)
def test_a_bad_formula_says_why(formula, message):
    with pytest.raises(dx.InputError, match=message):
        fitted(formula)
