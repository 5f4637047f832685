"""Starting values for a block, each far cheaper than one pass over its pairs."""

import copy
import math

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.estimation.linear import solve_symmetric
from daskextremes.estimation.objective import Criterion, Objective
from daskextremes.model.block import Block

_FEW_PARTNERS, _MOST_THINNING = 3.5, 31
_MANY_TERMS = 20_000  # a pass over fewer costs little more than its call does
_ROUGH_TOLERANCE = 0.3


def starting_values(objective: Objective) -> Floats:
    """Margins fitted as if the sites were independent, and dependence from joint counts."""
    block, likelihood = objective.block, objective.likelihood
    margins, first = block.free.copy(), block.plan.dependence.count
    margins[:first] = False
    target = -likelihood.offset[0]
    target[:, 0] += block.data.rough[0]
    target[:, 1] += np.log(block.data.rough[1])
    theta = nearest(objective, target, margins)
    theta[:first] = block.dependence_start()
    alone = Objective(block, Criterion(independent=True))
    tolerance = 2.0 if _thinning(block) > 1 else 0.05  # `nearer` finishes the job cheaply
    for _ in range(60):
        optimum = alone.maximise(theta, margins, tolerance)
        if optimum.evaluation.value > -math.inf:
            break
        theta = theta + widening(objective, margins)
    if not optimum.converged:  # a wild value can leave a long way to go
        optimum = alone.maximise(optimum.theta, margins, tolerance)
    return optimum.theta if optimum.converged and not optimum.flat else theta


def nearer(objective: Objective, start: Floats) -> Floats:
    """The peak under a few of the pairs. Pairs tell much the same, so it lies near that of all."""
    block, few = objective.block, copy.copy(objective)
    if (step := _thinning(block)) == 1:
        return start
    kept = np.add(*block.paired.pairs.T) % step == 0
    few.likelihood = objective.likelihood.of_pairs(kept)
    few.multiplicity *= np.count_nonzero(kept) / len(kept)
    optimum = few.maximise(start, block.free, _ROUGH_TOLERANCE)
    sound = optimum.converged and not optimum.flat
    return optimum.theta if sound and not block.plan.dependence.run_off(optimum.theta) else start


def _thinning(block: Block) -> int:
    """`nearer` takes one pair in so many."""
    if len(block.paired.values.exceedances) * block.partners < _MANY_TERMS:
        return 1
    # Odd, since the two sites of a pair whose numbers have an even sum are never neighbours.
    return min(int(block.partners / _FEW_PARTNERS) | 1, _MOST_THINNING)


def widening(objective: Objective, movable: Flags) -> Floats:
    """A step that doubles every scale, as far as the movable coefficients can."""
    target = np.zeros((objective.block.sites, 3))
    target[:, 1] = math.log(2)
    return nearest(objective, target, movable)


def nearest(objective: Objective, target: Floats, movable: Flags) -> Floats:
    """The coefficients that come nearest to adding (sites, 3) to the GEV parameters."""
    movable = movable & ~objective.block.pinned
    moments = objective.block.moments(target)
    theta = np.zeros(len(movable))
    theta[movable] = solve_symmetric(objective.block.metric[movable][:, movable], moments[movable])
    return theta
