"""Intervals for the margins that hold even if the dependence model is wrong.

The pair likelihood learns the shape partly from how sites move together, so the wrong family
biases it. The likelihood of independent sites is less precise, but has no such bias. Where the
two shapes differ, the margins' intervals are stretched to serve the second fit as well.
"""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation import pooled, sandwich
from daskextremes.estimation.estimates import Estimate
from daskextremes.estimation.objective import Criterion, Penalty
from daskextremes.estimation.rounds import Program


class HausmanTest(NamedTuple):
    gap: float  # between the two shapes, in standard errors of their difference
    shift: Estimate  # toward the second fit: none for a gap of 1 or less, all the way from 1.25


def hausman_test(
    estimate: Estimate, influence: Floats, search: pooled.Search, penalty: Penalty
) -> Program[HausmanTest | None]:
    """Hausman's test on the shared shape; None if the second fit does not converge."""
    optima = {
        number: pooled.LocalOptimum(
            estimate.shared, local, np.zeros((len(local), len(estimate.shared)))
        )
        for number, local in estimate.local.items()
    }
    start, criterion = (
        pooled.Solution(estimate.shared, optima, False, False),
        Criterion(penalty, 0, True),
    )
    alone = yield from pooled.solve(start, search, criterion, 0.01, "check-margins")
    if not alone.sound:
        return None
    second = alone.estimate
    other = yield from sandwich.assess(second, criterion, "check-margins")
    variance = ((influence - other.influence)[:, search.shapes] ** 2).sum(axis=0)
    gap = float(np.sqrt(np.mean((estimate.shared - second.shared)[search.shapes] ** 2 / variance)))
    if not np.isfinite(gap):
        return None
    share = min(max(4 * (gap - 1), 0.0), 1.0)
    local: dict[int, Floats] = {
        k: share * (second.local[k] - first) for k, first in estimate.local.items()
    }
    return HausmanTest(gap, Estimate(share * (second.shared - estimate.shared), local))
