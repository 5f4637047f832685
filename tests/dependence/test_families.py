"""The families beyond Brown-Resnick: their simulators and closed forms against the likelihood's.

Every check has a level of 1e-5, whatever the seed.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.simulation.fields import draw_log_frechet
from daskextremes.dependence.variogram import Locations
from tests import plain

LEVEL, N = 1e-5, 20_000
SITES = Locations.at(np.random.default_rng(0).uniform(0, 10, (50, 2)))
CASES = {
    "mixture": ("mixture", {"alpha": 1.0, "phi": 6.0, "weight": 0.3}),
    "mixture at 0": ("mixture", {"alpha": 1.0, "phi": 6.0, "weight": 0.0}),
    "mixture at 1": ("mixture", {"alpha": 1.0, "phi": 6.0, "weight": 1.0}),
}


def model_of(case):
    name, parameters = CASES[case]
    model = dependence_named(name)
    return model, model.from_natural(parameters)


@pytest.mark.parametrize("case", CASES)
def test_simulated_fields_have_their_margins_and_joint_chances(case):
    model, theta = model_of(case)
    draws = draw_log_frechet(model, theta, SITES, N, np.random.default_rng(1))
    assert stats.kstest(draws, "gumbel_r").pvalue.min() > LEVEL / len(SITES)
    i, j = np.triu_indices(len(SITES), 1)
    scale = model.scale(theta, SITES[i], SITES[j])
    for rates in np.array([[0.7, 0.7], [2.0, 0.2], [0.02, 0.02]]):
        above = [(draws > -np.log(rate)).astype(np.float32) for rate in rates]
        gain = model.joint_gain(theta, np.tile(rates, (len(i), 1)), scale)
        chance = np.expm1(-rates).prod() + np.exp(-rates.sum()) * np.expm1(gain)
        counts, law = (above[0].T @ above[1])[i, j], stats.binom(N, chance)
        assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > LEVEL / (6 * len(i))


@pytest.mark.parametrize("name", plain.OWN)
def test_the_joint_gain_is_that_of_the_likelihood(name):
    family, own = dependence_named(name).family, np.array(plain.OWN[name])
    rng = np.random.default_rng(0)
    t, scale = rng.uniform(-1, 4, (40, 2)), rng.uniform(0.05, 4, 40)
    with np.errstate(divide="ignore"):  # in the derivatives, which are not used
        expected = plain.FAMILIES[name](*t.T, scale, *own)[0] + np.exp(-t).sum(axis=1)
    assert_allclose(family.joint_gain(np.exp(-t), scale, own), expected, atol=1e-13)
