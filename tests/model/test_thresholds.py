import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.model.thresholds import exceedance_thresholds, fold_thresholds
from tests import samples


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1.3, 2.9, 4.1, 8.7, 9.2, np.nan], 8.7),  # as many exceed as lie above the median
        ([1, 2, 4, 4, 4, 6, 7], 3.5),  # ties exceed together, half a step above the threshold
        ([0, 0, 0, 0, 0, 1.7, 3.1], 1.7),  # but not a run of zeros, which is no rounding
        ([98, 99, 99, 120, 130, 160], 115),  # two significant figures
        ([3, 3, 3], 3),
    ],
)
def test_the_exceedance_rule(values, expected):
    ordered = np.array([values], float)
    threshold = exceedance_thresholds(ordered, np.isfinite(ordered).sum(axis=1), 0.5)
    assert_allclose(threshold, expected, rtol=1e-14)
    assert (ordered > threshold).sum() == (ordered >= expected).sum() * (np.nanstd(values) > 0)


def test_only_the_fold_without_the_smallest_exceedance_moves_its_threshold():
    values = np.array([[1.0, 1], [2, 4], [6, np.nan], [10, 7]])
    moved = fold_thresholds(values, np.array([5.5, 7 - 1e-9]), np.arange(4))
    assert_allclose(moved, [[5.5, 7], [5.5, 7], [9.5, 7], [5.5, 7]])


def test_a_folds_threshold_is_never_rounded_up_to_an_exceedance():
    values = np.random.default_rng(0).gumbel(size=(24, 500)).astype(np.float32).astype(float)
    threshold = exceedance_thresholds(np.sort(values.T), np.full(500, 24), 0.5)
    group = np.arange(24) % 12
    for fold, moved in enumerate(fold_thresholds(values, threshold, group)):
        kept = values[group != fold]
        assert ((kept > moved) == (kept > threshold)).all()


@pytest.fixture(scope="module")
def many_short_records():
    return samples.far_apart_copies(samples.grid(3), 2000, 30, phi=1.0, shape=0.2)


def shape_of(obs, rule):
    fit = dx.fit(
        obs, "1", "1", block_size=9, method="pooled", errors="sandwich", threshold_rule=rule
    )
    return fit.params.loc["shape.Intercept"]


def test_the_exceedance_rule_removes_the_bias_of_the_shape(many_short_records):
    biased, sound = (shape_of(many_short_records, rule) for rule in ("quantile", "auto"))
    assert biased["estimate"] < 0.2 - 4 * biased["std_error"]
    assert abs(sound["estimate"] - 0.2) < 3 * sound["std_error"] < 0.015
    rounded = many_short_records.assign(value=(3 * many_short_records["value"]).round() / 3)
    assert abs(shape_of(rounded, "auto")["estimate"] - sound["estimate"]) < 0.01


@pytest.mark.parametrize("step", [1e-9, 0.5])
def test_fits_under_the_two_rules_are_compared_at_one_set_of_thresholds(step):
    obs = samples.plane(samples.grid(4), 300)
    obs["value"] = (obs["value"] / step).round() * step
    options = {**samples.PLANE, "method": "pooled", "errors": "sandwich"}
    fits = {
        rule: dx.fit(obs, threshold_rule=rule, **options) for rule in ("quantile", "exceedance")
    }
    table = dx.compare(**fits)["log_likelihood"]
    assert table["quantile"] == fits["quantile"].log_likelihood
    assert table["quantile"] > table["exceedance"]  # the first maximises that very likelihood
    assert fits["exceedance"].log_likelihood != table["exceedance"]


def test_an_unknown_rule_is_refused():
    with pytest.raises(dx.InputError, match="threshold_rule must be one of"):
        dx.fit(samples.plane(samples.grid(2), 30), threshold_rule="median")
