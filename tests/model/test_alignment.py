"""Sites with gaps are brought into line before the dependence is fitted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.model.alignment import aligned
from tests import samples


def test_a_site_with_gaps_takes_the_shift_and_stretch_that_match_its_twin():
    storms = np.random.default_rng(0).gumbel(size=200)
    values = np.array([storms, 0.3 + 1.1 * storms])
    values[1, ::3] = np.nan
    location, scale, _ = aligned(values, np.zeros(2), 0.5)
    in_line = (values.T - location) / scale
    assert_allclose(in_line[:, 0], storms, atol=1e-12)
    before, after = (np.nanmean(abs(np.diff(each[storms > 0.4]))) for each in (values.T, in_line))
    assert after < before / 100


def test_sites_that_miss_the_same_years_stay_put():
    rng = np.random.default_rng(1)
    values = rng.gumbel(size=60) + rng.normal([[0], [0.2], [-0.3]], 0.05, (3, 60))
    values[:, 10:25] = np.nan
    own = np.array([0.1, 0.0, -0.1])
    location, scale, coupling = aligned(values, own, 0.5)
    assert_allclose([location, scale], [own, np.ones(3)], atol=1e-12)
    moves = rng.normal(size=(2, 60, 3))
    assert_allclose(coupling.shared(moves, coupling.pulls), moves, atol=1e-12)


def test_unrelated_sites_move_less_than_their_gaps_could_explain():
    rng = np.random.default_rng(2)
    values = np.where(rng.random((25, 50)) < 0.3, np.nan, rng.gumbel(size=(25, 50)))
    location, scale, coupling = aligned(values, np.zeros(25), 0.5)
    whole = np.where(values == values, values, rng.gumbel(size=values.shape))
    excess = np.maximum([values, whole], np.median(whole))
    from_gaps = np.diff(2 * np.nanmean(excess, axis=2), axis=0)  # in the mean of the upper half
    assert (location + coupling.pivot * (scale - 1)).std() < from_gaps.std()


def with_gaps(observations, kind, seed):
    rng, (times, sites) = np.random.default_rng(seed), observations["value"].shape
    age = np.arange(times)[:, None] - rng.integers(times // 3, size=sites)
    kept = {
        "scattered": rng.random((times, sites)) > 0.2,
        "staggered": (age >= 0) & (age < 2 * times // 3),
    }
    return observations.assign(value=observations["value"].where(kept[kind]))


def smooth_field(seed):
    truth = {"alpha": 1.5, "phi": 10, "location": 20, "scale": 5, "shape": 0.1}
    return dx.simulate(samples.scattered(25), 50, seed=seed, **truth)


@pytest.mark.parametrize("kind", ["scattered", "staggered"])
@pytest.mark.parametrize("errors", ["jackknife", "sandwich"])
def test_gaps_do_not_pass_for_a_rougher_field(kind, errors):
    """Out of line, alpha falls by over 0.2; and if each site moves alone, its error doubles."""
    whole, gappy = (
        np.mean(
            [
                dx.fit(change(smooth_field(seed), kind, seed), errors=errors)
                .params.loc["alpha", ["estimate", "std_error"]]
                .to_numpy()
                for seed in range(10)
            ],
            axis=0,
        )
        for change in (lambda observations, *_: observations, with_gaps)
    )
    assert gappy[0] == pytest.approx(whole[0], abs=0.08)
    assert whole[1] * 0.9 < gappy[1] < whole[1] * 1.5
