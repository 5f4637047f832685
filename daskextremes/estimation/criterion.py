"""The pair likelihood of a fit whose margins were shrunk, so that `dx.compare` can rank it.

Such margins do not maximise the pair likelihood, and its value at them would mostly tell how far
they lie from those that do. So this is the maximum for the same formulas: exact in each site's own
coefficients, and to second order in the shared ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation import pooled, sandwich
from daskextremes.estimation.linear import solve_symmetric
from daskextremes.estimation.objective import Criterion
from daskextremes.estimation.rounds import Program, Round, ask
from daskextremes.model.block import Block, Plan

_TOLERANCE = 0.25


class JointLikelihood(NamedTuple):
    value: float
    optimism: float


def joint_likelihood(
    plan: Plan, dependence: Floats, numbers: list[int]
) -> Program[JointLikelihood]:
    """`plan` is that of the joint blocks, whose coefficients are departures from the margins."""
    shared = np.append(dependence, np.zeros(plan.shared - len(dependence)))
    reply = yield from ask(Round("log-likelihood", _joint_block, dict.fromkeys(numbers), (shared,)))
    if not reply.summed or reply.summed[0] == -math.inf:
        return JointLikelihood(math.nan, math.nan)
    value, optimism, gradient, profile, scores = reply.summed
    shares = (solve_symmetric(profile, scores.T).T * scores).sum(axis=0)
    margins = slice(len(dependence), None)
    gain = 0.5 * gradient[margins] @ solve_symmetric(profile[margins, margins], gradient[margins])
    # A rate of `scaling` has no column here, so it costs what a shared coefficient typically does.
    rates = len(plan.layout.model.scaling) * np.abs(shares).mean()
    return JointLikelihood(float(value + gain), float(optimism + shares.sum() + rates))


def _joint_block(held: Block, _: Any, shared: Floats) -> tuple[tuple[object, ...], None]:
    if held.joint is None:
        return (), None
    block = held.joint.opened()
    size = block.size - len(shared)
    start = pooled.LocalOptimum(shared, np.zeros(size), np.zeros((size, len(shared))))
    (value, gradient, _), optimum = pooled.profile_block(
        block, start, shared, Criterion(), _TOLERANCE
    )
    assert optimum is not None
    (_, _, optimism, profile, scores), _ = sandwich.assess_block(
        block, optimum.local, shared, Criterion(), False
    )
    return (value, optimism, gradient, profile, scores), None
