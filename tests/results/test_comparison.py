from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm

import daskextremes as dx
from daskextremes.model.options import PARTS
from tests import samples

FAMILIES = "brown-resnick", "inverted-brown-resnick"
OPTIONS = {**samples.PLANE, "block_size": 12, "threshold": 0.8, "errors": "sandwich"}


@pytest.mark.parametrize("method", ["gmm", "pooled"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("truth", FAMILIES)
def test_the_criterion_picks_the_right_family_which_recovers_the_truth(truth, seed, method):
    obs = samples.plane(samples.grid(6), 1500, seed, dependence=truth)
    fits = {name: dx.fit(obs, dependence=name, method=method, **OPTIONS) for name in FAMILIES}
    table = dx.compare(fits)
    assert table.index[0] == truth and table["difference"].iloc[1] > 0
    params = fits[truth].params
    expected = [1, 3, 10, 0.5, -0.2, 0.6931, 0.1]
    assert ((params["estimate"] - expected).abs() < 4 * params["std_error"]).all()


def test_fits_of_different_terms_are_refused():
    obs = samples.plane(samples.grid(6), 100)
    fit = dx.fit(obs, **OPTIONS)
    others = {
        "thresholds": dx.fit(obs, **OPTIONS | {"threshold": 0.7}),
        "blocks": dx.fit(obs, **OPTIONS | {"block_size": 18}),
        "observations": dx.fit(obs.isel(site=slice(1, None)), **OPTIONS),
    }
    for what, other in others.items():
        with pytest.raises(dx.InputError, match=f"different {what}"):
            dx.compare(fit, other)
    reordered = dx.fit(obs.isel(site=slice(None, None, -1)), **OPTIONS | {"location": "1"})
    assert list(dx.compare(flat=reordered, plane=fit).index) == ["plane", "flat"]


def test_a_two_step_fits_likelihood_is_that_of_its_own_estimates():
    obs = samples.plane(samples.scattered(6), 40, missing=0.1)
    fit, joint = dx.fit(obs, "site + year"), dx.fit(obs, "site + year", shrink=False)
    by_year = [fit.margins(at={"year": int(year)}) for year in obs["time"]]
    location, scale, shape = (np.array([m[name] for m in by_year]) for name in PARTS)
    exceeds = (obs["value"] > fit.sites["threshold"]).values
    level = np.maximum(obs["value"], fit.sites["threshold"]).values
    t = np.log1p(shape * (level - location) / scale) / shape
    jacobian = np.where(exceeds, -np.log(scale) - shape * t, 0)
    (alpha, phi), total = fit.params["estimate"].iloc[:2], 0.0
    for i, j in combinations(range(6), 2):
        h = np.hypot(*(obs[axis].values[i] - obs[axis].values[j] for axis in "xy"))
        a = np.sqrt(2 * (h / phi) ** alpha)
        w = a / 2 + (t[:, j] - t[:, i]) / a
        first, second = np.exp(-t[:, i]) * norm.cdf(w), np.exp(-t[:, j]) * norm.cdf(a - w)
        both = first * second + np.exp(-t[:, i]) * norm.pdf(w) / a
        factor = np.choose(exceeds[:, i] + 2 * exceeds[:, j], [1, first, second, both])
        total += np.nansum(np.log(factor) - first - second + jacobian[:, i] + jacobian[:, j])
    assert fit.log_likelihood == pytest.approx(total, rel=1e-9)
    assert fit.log_likelihood < joint.log_likelihood
    assert dx.compare(own=fit, other=dx.fit(obs)).loc["own", "clic"] == fit.clic


def test_the_gauges_default_lies_below_the_joint_maximum_and_is_not_ranked_with_it(shared, caplog):
    obs = samples.read_shared(shared, "data/hcdn-annual")
    table = dx.compare(default=dx.fit(obs), joint=dx.fit(obs, shrink=False, errors="sandwich"))
    assert table.loc["default", "log_likelihood"] < table.loc["joint", "log_likelihood"]
    assert "cannot choose between a two-step fit and a joint one" in caplog.text


@pytest.mark.parametrize(
    ("truth", "true", "other"),
    [
        ({}, {}, {"location": "site + year"}),
        ({"location": 0.02 * np.arange(150)[:, None]}, {"location": "site + year"}, {}),
        ({}, {}, {"dependence": FAMILIES[1]}),
        ({"dependence": FAMILIES[1]}, {"dependence": FAMILIES[1]}, {}),
    ],
    ids=["steady", "trend", *FAMILIES],
)
def test_the_criterion_picks_the_true_two_step_model_in_most_records(truth, true, other):
    best = []
    for seed in range(8):
        obs = dx.simulate(samples.grid(4), 150, alpha=1, phi=3, seed=seed, shape=0.1, **truth)
        fits = (dx.fit(obs, errors="sandwich", **options) for options in (true, other))
        best.append(dx.compare(*fits).index[0])
    assert best.count(0) >= 6
