"""The default fit: shrunken margins first, and then the dependence with them held."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gumbel_r

import daskextremes as dx
from daskextremes.distributions import GEV
from daskextremes.model.distant_blocks import distant_blocks
from daskextremes.model.held_margins import tail_standardisation, tamed_variates
from tests import samples


def test_the_tail_standardisation_finds_a_shift_and_lets_the_folds_vary_the_scale():
    values = gumbel_r.rvs(3, 1, (40, 20_000), random_state=np.random.default_rng(0))
    levels = np.nextafter(np.sort(values, axis=0)[20], -np.inf)
    kept = np.vstack([np.ones(40), np.arange(40) % 10 > 0])
    whole, fold = tail_standardisation(values, levels[None], kept)
    assert whole[0].mean() == pytest.approx(3, abs=0.03) and (whole[1] == 1).all()
    assert 3 * np.log(fold[1]).std() == pytest.approx(19**-0.5, rel=0.15)


def test_values_beyond_the_margins_stay_finite_and_in_order():
    values = tamed_variates(
        GEV.variate(np.array([-50.0, 0, 1.9, 1.999, 2.5]), np.array([0, 0, -0.5])), 50
    )
    assert np.isfinite(values).all() and (np.diff(values) > 0).all()
    assert_allclose(values[1:3], [0, np.log(1 - 0.95) / -0.5])


@pytest.mark.parametrize("side", [10, 40, 160])
def test_distant_blocks_span_every_scale_at_a_bounded_cost(side):
    points = samples.grid(side).to_numpy()
    blocks = distant_blocks(points, np.array_split(np.arange(side**2), side**2 // 25))
    widths = np.array([np.ptp(points[sites], axis=0).max() for sites in blocks])
    assert widths.max() > 0.7 * side and widths.min() < 25
    assert max(map(len, blocks)) <= 25 and sum(map(len, blocks)) < 0.6 * side**2


def test_the_sandwich_counts_the_margins_as_the_jackknife_does():
    """With the margins taken as known, phi's error would be under half as large."""
    errors = np.array(
        [
            [
                dx.fit(
                    samples.plane(samples.scattered(20), 150, seed, phi=10.0), errors=kind
                ).params["std_error"][:2]
                for kind in ("sandwich", "jackknife")
            ]
            for seed in range(8)
        ]
    )
    sandwich, jackknife = np.sqrt((errors**2).mean(axis=0))
    assert_allclose(sandwich, jackknife, rtol=0.2)


def test_a_trend_does_not_pass_for_dependence_and_is_preferred():
    obs = samples.plane(samples.scattered(30), 80, phi=1.0)
    drifting = obs.assign(value=obs["value"] + 0.15 * obs["time"])
    steady, ignored, fitted = dx.fit(obs), dx.fit(drifting), dx.fit(drifting, "site + year")
    phi, error = steady.params.loc["phi", ["estimate", "std_error"]]
    assert (
        abs(fitted.params.loc["phi", "estimate"] - phi)
        < error
        < ignored.params.loc["phi", "estimate"] - phi
    )
    assert (
        fitted.params.loc["location.year", "lower"]
        < 0.15
        < fitted.params.loc["location.year", "upper"]
    )
    assert dx.compare(ignored=ignored, fitted=fitted).index[0] == "fitted"


def test_the_criterion_is_near_that_of_the_joint_fit():
    obs = samples.plane(samples.scattered(30), 80)
    joint, shrunk = (
        dx.fit(obs, shrink=shrink, threshold_rule="quantile") for shrink in (False, True)
    )
    assert abs(shrunk.clic - joint.clic) < 0.25 * (joint.clic + 2 * joint.log_likelihood)


def test_sites_without_a_pair_still_get_levels():
    obs = samples.plane(samples.scattered(12), 40)
    obs["value"].values[3:, 0] = np.nan
    fit = dx.fit(obs)
    assert fit.set_aside.empty and fit.return_levels(50)["level"].notnull().all()
    assert fit.diagnostics.return_curve("0").sizes["rank"] == 3


def test_sites_whose_records_never_overlap_get_margins_but_no_dependence(tmp_path):
    obs = samples.plane(samples.scattered(2), 60)
    obs["value"].values[:30, 0] = obs["value"].values[30:, 1] = np.nan
    dx.fit(obs).save(tmp_path / "fit.zarr")
    fit = dx.load(tmp_path / "fit.zarr")
    assert fit.params["estimate"].isna().tolist() == [True, True, False]
    assert "could not be estimated" in " ".join(fit.warnings)
    assert fit.return_levels(50).to_dataarray().notnull().all()
    assert fit.simulate(5, ["0"], seed=1)["value"].notnull().all()
    with pytest.raises(dx.InputError, match="no dependence"):
        fit.joint_exceedance(["0", "1"], 10)
    fit.report(tmp_path / "report.html")


@pytest.mark.parametrize("errors", ["paper", "sandwich", "jackknife"])
def test_the_meta_estimator_of_the_dependence_alone_is_near_the_pooled_one(errors):
    obs = samples.plane(samples.scattered(24), 200)
    meta, pooled = (
        dx.fit(obs, shrink=True, method=method, blocks=2, errors=errors)
        for method in ("gmm", "pooled")
    )
    assert (meta.method, meta.errors) == ("gmm", errors)
    meta, pooled = meta.params[:2], pooled.params[:2]
    assert (abs(meta["estimate"] - pooled["estimate"]) < 2 * meta["std_error"]).all()
    assert_allclose(meta["std_error"], pooled["std_error"], rtol=0.5)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ({"alpha": 1.7, "phi": 15}, {}),
        ({"alpha": 1, "phi": 3}, {"threshold": None}),
        ({"alpha": 1, "phi": 3}, {"threshold": 0.8}),
    ],
)
def test_alphas_interval_is_centred_on_a_large_network_of_short_records(truth, options):
    """Here the error is small beside any bias that is claimed for it."""
    sites, rows = samples.scattered(400, side=20), []
    for seed in range(10):
        obs = dx.simulate(sites, 30, location=30, scale=8, shape=0.1, seed=seed, **truth)
        rows.append(dx.fit(obs, **options).params.loc["alpha", ["lower", "upper"]])
    lower, upper = np.transpose(rows)
    assert ((lower < truth["alpha"]) & (truth["alpha"] < upper)).sum() >= 8


def test_a_search_that_ends_at_a_weight_of_one_tries_the_inner_peak():
    """A search on the exact terms, from the middle, finds the higher peak at 0.428."""
    x, y = np.random.default_rng(90).uniform(0, 10, (2, 100))
    sites = samples.scattered(100).assign(x=x, y=y)
    truth = {"dependence": "mixture", "weight": 1, "alpha": 1, "phi": 1}
    obs = dx.simulate(sites, 30, location=20, scale=5, shape=0.1, seed=90, **truth)
    weight = dx.fit(obs, dependence="mixture").params.loc["weight"]
    assert weight["estimate"] == pytest.approx(0.428, abs=0.1 * weight["std_error"])


@pytest.mark.parametrize(
    ("seed", "sites", "truth", "higher"),
    [
        (45, 200, {"weight": 0.98, "alpha": 1, "phi": 3}, 0.536),  # the lower peak is at 0.971
        (67, 30, {"weight": 0.9, "alpha": 1.5, "phi": 15}, 0.969),  # and here at 0.485
    ],
)
def test_the_higher_peak_is_found_when_one_lies_just_short_of_a_weight_of_one(
    seed, sites, truth, higher
):
    """Both peaks were found on the exact terms."""
    places = samples.scattered(sites, seed)
    obs = dx.simulate(places, 60, dependence="mixture", shape=0.1, seed=seed + 900, **truth)
    weight = dx.fit(obs, dependence="mixture").params.loc["weight"]
    assert weight["estimate"] == pytest.approx(higher, abs=0.1 * weight["std_error"])
