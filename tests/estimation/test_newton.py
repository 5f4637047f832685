from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from daskextremes.estimation.newton import Ascent, Precision

Point = namedtuple("Point", "value gradient sensitivity")


def climb(objective, start, bounds=()):
    size, limits = len(start), np.array(bounds, float).reshape(-1, 2)
    ascent = Ascent(
        np.array(start, float), np.ones(size, bool), np.eye(size), limits, Precision(1e-8, 1)
    )
    while ascent.going:
        ascent.advance(objective(ascent.theta.copy()))
    return ascent.optimum()


@pytest.mark.parametrize(
    ("bounds", "start"), [((-2, 0.5), [-1.2, 3]), ((1.5, 9), [3, 0]), ((0, 2), [0, 1])]
)
def test_a_bound_stops_one_parameter_and_leaves_the_other_free(bounds, start):
    peak = climb(lambda x: Point(-rosen(x), -rosen_der(x), rosen_hess(x)), start, bounds)
    first = np.clip(1, *bounds)
    assert peak.converged and not peak.flat
    assert_allclose(peak.theta, [first, first**2], rtol=1e-7)


def test_a_curved_valley_from_where_it_is_not_concave():
    found = climb(lambda x: Point(-rosen(x), -rosen_der(x), rosen_hess(x)), [-1.2, 3])
    assert found.converged and not found.flat
    assert_allclose(found.theta, 1, rtol=1e-7)


def test_steps_outside_the_domain_are_taken_back():
    def barrier(x):
        value = np.log(x[0]) - 100 * x[0] if x[0] > 0 else -np.inf
        return Point(value, 1 / x - 100, np.diag(x**-2.0))

    assert_allclose(climb(barrier, [0.9]).theta, 0.01, rtol=1e-7)


def test_no_maximum_is_never_called_one():
    assert not climb(lambda x: Point(x[0], np.ones(1), np.zeros((1, 1))), [0]).converged
    saddle = np.diag([1.0, -1])
    assert not climb(lambda x: Point(-x @ saddle @ x / 2, -saddle @ x, saddle), [1, 0]).converged
    assert climb(lambda x: Point(-np.exp(-x[0]), np.exp(-x), np.diag(np.exp(-x))), [0]).flat
