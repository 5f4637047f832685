"""Intervals for the margins that hold even if the dependence model is wrong.

The pair likelihood learns the shape partly from how sites move together, so the wrong family
biases it. The likelihood of independent sites is less precise, but has no such bias. The more
the two shapes differ, the further the margins' intervals move to the second fit.
"""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation import pooled, sandwich
from daskextremes.estimation.estimates import Estimate
from daskextremes.estimation.objective import Aim, Penalty
from daskextremes.estimation.rounds import Program, together

_STAGE = "check-margins"


class MarginCheck(NamedTuple):
    gap: float  # between the two shapes, in standard errors of their difference
    share: float  # from 0, for a gap of 1 or less, to 1 for a gap of 1.25 or more
    estimate: Estimate
    refits: list[Estimate | None]  # one for each jackknife group, if the share is above 0


def check_margins(
    estimate: Estimate,
    influence: Floats,
    search: pooled.Search,
    penalty: Penalty,
    groups: int,
    tolerance: float,
) -> Program[MarginCheck | None]:
    """Hausman's test on the shared shape; None if the second fit does not converge."""
    anchors = {
        number: pooled.Anchor(estimate.shared, local, np.zeros((len(local), len(estimate.shared))))
        for number, local in estimate.local.items()
    }
    start, aim = pooled.Solution(estimate.shared, anchors, False, False), Aim(penalty, 0, True)
    alone = yield from pooled.solve(start, search, aim, tolerance / 10, _STAGE)
    if not alone.sound:
        return None
    other = yield from sandwich.assess(alone.estimate, aim, _STAGE)
    variance = ((influence - other.influence)[:, search.shapes] ** 2).sum(axis=0)
    gap = float(np.sqrt(np.mean((estimate.shared - alone.shared)[search.shapes] ** 2 / variance)))
    if not np.isfinite(gap):
        return None
    share = min(max(4 * (gap - 1), 0.0), 1.0)
    aims = [aim._replace(replica=group + 1) for group in range(groups if share else 0)]
    refits = yield from together([pooled.solve(alone, search, a, tolerance, _STAGE) for a in aims])
    return MarginCheck(
        gap, share, alone.estimate, [r.estimate if r.sound else None for r in refits]
    )


def toward(start: Estimate, end: Estimate, share: float) -> Estimate:
    """The margins moved by `share` of the way. omega and zeta stay."""
    shared = start.shared.copy()
    shared[2:] += share * (end.shared - start.shared)[2:]
    return Estimate(shared, {k: v + share * (end.local[k] - v) for k, v in start.local.items()})
