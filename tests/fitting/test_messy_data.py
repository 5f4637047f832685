"""What cannot be fitted is set aside and listed; what is wrong gets one sentence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.geometry.points import distances
from tests import plain, samples


@pytest.fixture
def obs():
    sites = samples.grid(9, 3).assign(third=lambda table: (table["x"] - 1) // 3)
    return samples.plane(sites.set_axis([f"g{k}" for k in range(27)]), 80).copy(deep=True)


def test_sites_that_cannot_be_fitted_are_listed_and_change_nothing(obs):
    values = obs["value"].values
    values[:, 0], values[:, 4], values[4:, 8] = np.nan, 7.0, np.nan
    values[:, 13] = np.arange(80) == 3  # dry but once
    fit = dx.fit(obs, block_size=8, shrink=False)
    assert fit.set_aside["reason"].to_dict() == {
        "g0": "no values",
        "g4": "constant values",
        "g8": "fewer than 3 exceedances",
        "g13": "fewer than 3 exceedances",
    }
    assert all(name in fit.summary() for name in fit.set_aside.index)
    samples.assert_same_fit(
        fit, dx.fit(obs.drop_sel(site=fit.set_aside.index), block_size=8, shrink=False), 1e-9
    )
    with pytest.raises(dx.InputError, match=r"g4 was set aside \(constant"):
        fit.return_levels(10, sites=["g4"])


def test_a_site_that_overlaps_no_other_in_time_is_set_aside(obs):
    obs["value"].values[:20, 1:], obs["value"].values[20:, 0] = np.nan, np.nan
    assert list(dx.fit(obs, shrink=False, errors="sandwich").set_aside.index) == ["g0"]


def test_coincident_sites_lose_their_pair_only(obs):
    obs["x"].values[1] = obs["x"].values[0]
    fit = dx.fit(obs, location="1", scale="1", threshold=None, errors="sandwich")
    assert fit.coincident_pairs == [("g0", "g1")] and "g0 and g1" in fit.summary()
    alpha, phi, location, log_scale, shape = fit.params["estimate"]
    points = np.column_stack([obs["x"], obs["y"]])
    data = obs["value"].values, None, distances(points, points)
    expected = plain.log_likelihood(*data, alpha, phi, location, np.exp(log_scale), shape)
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("options", [{"shrink": False}, {**samples.PLANE, "method": "gmm"}])
def test_a_block_that_does_not_converge_never_enters(obs, options):
    bad = obs["third"].values == 1
    obs["value"].values[:, bad] = obs["value"].values[:, [4]]  # one gauge, copied nine times
    options = options | {"blocks": "third", "errors": "sandwich"}
    fit = dx.fit(obs, **options)
    assert fit.blocks["converged"].tolist() == fit.blocks["used"].tolist() == [True, False, True]
    assert fit.blocks.loc["1", ["alpha", "phi"]].isna().all()
    assert any("did not converge" in text and "(1)" in text for text in fit.warnings)
    assert_allclose(fit.params, dx.fit(obs.isel(site=~bad), **options).params, rtol=1e-5)
    levels = fit.return_levels(10).isel(period=0)
    for name in ("level", "std_error", "lower"):
        assert (np.isnan(levels[name].values) == bad * ("location" not in options)).all()
    with pytest.raises(dx.FitError, match="converge"):
        dx.fit(obs.isel(site=bad), **options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["independent", "no decay", "smooth"])
def test_dependence_on_its_bounds_still_gives_margins(kind, seed):
    sites, rng = samples.scattered(30, seed), np.random.default_rng(seed)
    frechet = 1 / rng.exponential(size=(60, 31))
    obs = dx.simulate(sites, 60, alpha=2.0, phi=4.0, seed=seed)
    if kind != "smooth":
        common = frechet[:, 30:] if kind == "no decay" else 0
        obs["value"].values = np.maximum(frechet[:, :30], common) / (1 + (kind == "no decay"))
    fit = dx.fit(np.log(obs[["value"]]), block_size=10)
    levels = fit.return_levels(10)
    assert fit.blocks["used"].all() and np.isfinite(levels["upper"]).all()
    assert abs(levels["level"].mean() - 2.25) < 1
    expected = {"independent": 2, "no decay": 1.5, "smooth": 1.4}[kind]
    assert fit.extremal_coefficient(3.0)["estimate"].item() == pytest.approx(expected, abs=0.17)


def test_rounded_values_zeros_and_a_wild_one(obs):
    values = obs["value"].values
    values[:] = np.maximum(np.round(values) - 12, 0)
    values[3, 5] = 5e3
    fit = dx.fit(obs, block_size=9)
    assert fit.blocks["used"].all() and np.isfinite(fit.return_levels(50)["upper"]).all()


def test_two_sites_fit_with_a_warning(obs):
    fit = dx.fit(obs.isel(site=[0, 1]))
    assert fit.blocks["status"].tolist() == ["no interior optimum"]
    assert any("alpha and phi" in text for text in fit.warnings)
    levels = fit.return_levels(10)
    assert (levels["std_error"] < 0.2 * levels["level"]).all()


def test_small_regions_join_their_neighbour(obs):
    obs["third"].values[[0, 9]] = 7
    fit = dx.fit(obs, blocks="third", min_block_size=3, errors="sandwich")
    assert fit.blocks["size"].to_dict() == {"0": 9, "1": 9, "2": 9}
    assert "7 (2) joins 0" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 85}, "threshold must be a quantile"),
        ({"threshold": float("nan")}, "threshold must be a quantile"),
        (
            {"threshold": 0.999, "shrink": False},
            "Fewer than two sites can be fitted: fewer than 3 exceedances",
        ),
        ({"method": "bayes"}, "method must be one of auto, gmm, pooled"),
        ({"errors": None}, "errors must be one of"),
        ({"dependence": "gaussian"}, "dependence must be one of"),
        ({"blocks": 0}, "blocks must be a whole number"),
        ({"blocks": 14}, "use at most 13"),
        ({"blocks": "basin"}, "'basin' is not a site variable; these data have third, x, y"),
        ({"block_size": 1.5}, "block_size must be a whole number"),
        ({"penalty": (1, -1)}, "penalty must be"),
        ({"penalty": "aic"}, "penalty must be"),
        ({"location": 1}, "location must be a formula"),
        ({"shape": "smooth()"}, "shape formula"),
    ],
)
def test_bad_options(obs, options, message):
    with pytest.raises(dx.InputError, match=message):
        dx.fit(obs, **options)


def test_bad_data(obs):
    with pytest.raises(dx.InputError, match="at least two sites"):
        dx.fit(obs.isel(site=[0]), shrink=False)
    with pytest.raises(dx.InputError, match="maxima="):
        dx.fit(obs.assign_coords(time=pd.date_range("2000", periods=80)))
    with pytest.raises(dx.InputError, match="different places"):
        dx.fit(obs.assign_coords(x=obs["x"] * 0, y=obs["y"] * 0), shrink=False)
    obs["third"].values[2] = np.nan
    with pytest.raises(dx.InputError, match="blocks='third' has no value at site g2"):
        dx.fit(obs, blocks="third")
    with pytest.raises(dx.InputError, match=r"location\.third is missing or not finite at site g2"):
        dx.fit(obs, location="third")
    obs["value"].values[0, 6] = np.inf
    with pytest.raises(dx.InputError, match="Site g6 has an infinite value"):
        dx.fit(obs)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [-0.3, 1.0, 1.5])
def test_tails_from_bounded_to_very_heavy(shape, seed):
    fit = dx.fit(
        samples.plane(samples.scattered(30), 80, seed, shape), shrink=False, errors="sandwich"
    )
    assert fit.blocks["used"].all()
    assert fit.params.loc["shape.Intercept", "estimate"] == pytest.approx(shape, abs=0.45)


def test_a_block_without_a_maximum_of_its_own_still_pools(obs):
    obs = samples.plane(samples.grid(9, 3), 80, shape=np.where(obs["third"] == 0, -1.3, 0.1))
    fit = dx.fit(obs, blocks=3, shrink=False, errors="sandwich")
    first = fit.blocks.iloc[0]
    assert first["used"] and not first["converged"] and np.isnan(first["shape.Intercept"])
    assert any("did not converge alone" in text for text in fit.warnings)


def test_rounding_and_almost_coincident_sites_are_warned_of(obs):
    def warnings(obs, rule="quantile"):
        return " ".join(
            dx.fit(obs, errors="sandwich", method="pooled", threshold_rule=rule).warnings
        )

    assert "rounded" not in warnings(obs) and "almost" not in warnings(obs)
    assert "coarsely rounded" in warnings(obs.assign(value=obs["value"].round()))
    assert "rounded" not in warnings(obs.assign(value=obs["value"].round()), "exceedance")
    obs["x"].values[1] = obs["x"].values[0] + 1e-4
    assert "on top of each other: g0 and g1" in warnings(obs)


def test_what_no_datum_bears_on_is_nan():
    obs = samples.monthly(samples.scattered(8), 40)
    obs["value"].values[~obs["time"].dt.month.isin([6, 7]).values, 0] = np.nan
    fit = dx.fit(obs, location="site * season(1)", shrink=False, threshold=0.5, errors="sandwich")
    unknown = np.isnan(fit.margins()["location"].values)
    assert unknown[:, 0].tolist() == [month not in (6, 7) for month in range(1, 13)]
    assert not unknown[:, 1:].any() and any("cannot determine" in text for text in fit.warnings)
    assert np.isnan(fit.return_levels(10)["level"].values[0]).tolist() == [True] + [False] * 7


def test_times_and_variables_that_would_be_misread(obs):
    months = [195001 + 100 * (k // 12) + k % 12 for k in range(80)]
    for wrong in (obs.assign_attrs(maxima="month"), obs.assign_coords(time=months)):
        with pytest.raises(dx.InputError, match="as dates"):
            dx.fit(wrong)
    with pytest.raises(dx.InputError, match="hides the calendar's year"):
        dx.fit(obs.assign(year=obs["x"]), location="year")
    gap = obs.assign_coords(time=np.arange(1941, 2021)).assign(enso=("time", np.arange(80.0) % 7))
    gap["enso"].values[22] = np.nan
    with pytest.raises(dx.InputError, match="time 1963"):
        dx.fit(gap, location="site + enso")


def test_a_tail_too_short_for_a_maximum_is_refused():
    """Below a shape of -0.5, one storm at every site's end point makes the likelihood infinite."""
    with pytest.raises(dx.FitError, match="shape"):
        dx.fit(samples.plane(samples.scattered(20), 80, shape=-0.8, phi=30.0), shrink=False)
