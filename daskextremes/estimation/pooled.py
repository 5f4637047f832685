"""The maximum of the sum of the blocks' likelihoods.

In each Newton round a block maximises over its local parameters and returns the profile in the
shared ones, so the cost is linear in the number of blocks and no large matrix is formed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation import newton
from daskextremes.estimation.block_fit import BOUNDARY_OMEGA, BlockFit, eliminate
from daskextremes.estimation.estimates import CONVERGED, Estimate
from daskextremes.estimation.linear import solve_positive, solve_symmetric
from daskextremes.estimation.objective import Criterion, Objective
from daskextremes.estimation.rounds import Program, Round, ask
from daskextremes.estimation.starts import widening
from daskextremes.model.block import Block

TOLERANCE = 1e-4
# As alpha nears 0, phi runs out of all bounds. Below this (alpha = 0.1), it is held where it is.
_LOWEST_OMEGA = -3.0


class LocalOptimum(NamedTuple):
    """A block's local optimum at some shared values, and its slope in them."""

    shared: Floats
    local: Floats
    response: Floats
    settled: bool = True

    def at(self, shared: Floats) -> Floats:
        return self.local + self.response @ (shared - self.shared)


class Profile(NamedTuple):
    value: float
    gradient: Floats
    sensitivity: Floats
    optima: dict[int, LocalOptimum]


class Search(NamedTuple):
    """What is the same in every search of one fit."""

    metric: Floats
    multiplicity: float
    shapes: Any  # flags the shared coefficients of the shape


class Solution(NamedTuple):
    shared: Floats
    optima: dict[int, LocalOptimum]
    converged: bool
    flat: bool
    alpha_held: bool = False

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.shared, {k: a.at(self.shared) for k, a in self.optima.items()})

    @property
    def sound(self) -> bool:
        return self.converged and not self.unsettled

    @property
    def unsettled(self) -> list[int]:
        return [number for number, optimum in self.optima.items() if not optimum.settled]


def start_from(fits: dict[int, BlockFit], search: Search) -> Solution:
    """The peak of the sum of the blocks' quadratic approximations."""
    count = len(search.metric)
    regular = [fit for fit in fits.values() if fit.status == CONVERGED] or list(fits.values())
    own = np.array([fit.theta[:count] for fit in regular])
    profiles = np.array([fit.profile for fit in regular])
    middle = np.median(own, axis=0)
    pull = np.einsum("kij,kj->i", profiles, own - middle)
    shared = middle + solve_symmetric(profiles.sum(axis=0) + 1e-3 * search.metric, pull)
    if not np.abs(shared - middle)[:2].max() < 2:
        shared = middle
    if shared[0] < -2:  # at so small an alpha, a phi means nothing with any other
        shared[:2] = own[np.argsort(own[:, 0])[len(own) // 2], :2]
    shared[0] = min(shared[0], BOUNDARY_OMEGA / 2)
    optima = {
        k: LocalOptimum(f.theta[:count], f.theta[count:], f.response) for k, f in fits.items()
    }
    return Solution(shared, optima, False, False)


def solve(
    start: Solution, search: Search, criterion: Criterion, tolerance: float, stage: str
) -> Program[Solution]:
    """Maximise the summed, penalised likelihood of the blocks in `start`."""
    shared = start.shared
    for shrink in (0.8, 0.5, 0.0, 0.0):
        found = yield from _ascend(
            start._replace(shared=shared), search, criterion, tolerance, stage
        )
        if found is not None:
            return found
        # Some value lies outside the support, which grows to the whole line as the shape shrinks.
        shared = np.where(search.shapes, shrink * shared, shared)
    return start._replace(converged=False)


def _ascend(
    start: Solution, search: Search, criterion: Criterion, tolerance: float, stage: str
) -> Program[Solution | None]:
    """None if the start is impossible."""
    multiplicity = 1 if criterion.independent else search.multiplicity
    # With many blocks a standard error is a tiny step, over which the sum is all but quadratic.
    slack = max(len(start.optima) / 36, 1.0) ** 2.25
    precision = newton.Precision(tolerance * slack, multiplicity)
    ascent = newton.ascend(start.shared, search.metric, precision, held=int(start.alpha_held))
    point, best = next(ascent), Profile(-math.inf, start.shared, start.shared, start.optima)
    try:
        while True:
            each = {
                k: optimum if len(optimum.local) else None for k, optimum in best.optima.items()
            }
            reply = yield from ask(Round(stage, profile_block, each, (point, criterion, tolerance)))
            optima = {k: optimum or best.optima[k] for k, optimum in reply.each.items()}
            profile = Profile(reply.summed[0], reply.summed[1], reply.summed[2], optima)
            if profile.value > best.value and point[0] < _LOWEST_OMEGA and not start.alpha_held:
                held = Solution(point, profile.optima, False, True, alpha_held=True)
                return (yield from _ascend(held, search, criterion, tolerance, stage))
            best = profile if profile.value > best.value else best
            point = ascent.send(profile)
    except StopIteration as stop:
        found: newton.Optimum = stop.value
    if found.evaluation.value == -math.inf:
        return None
    # Level, if a standard error spans ten units of the metric.
    firm = found.evaluation.sensitivity - 0.01 * multiplicity * search.metric
    level = solve_positive(firm, found.theta) is None
    flat = found.flat or level or start.alpha_held or found.theta[0] > BOUNDARY_OMEGA
    optima = found.evaluation.optima
    return Solution(found.theta, optima, found.converged, flat, start.alpha_held)


def profile_block(
    block: Block,
    optimum: LocalOptimum | None,
    shared: Floats,
    criterion: Criterion,
    tolerance: float,
) -> tuple[tuple[float, Floats, Floats], LocalOptimum | None]:
    """The optimum is None for a block without local parameters."""
    objective, count = Objective(block, criterion), len(shared)
    if optimum is None:
        return objective.plain(shared)[:3], optimum
    local = np.arange(block.size) >= count
    theta = np.concatenate([shared, optimum.at(shared)])
    for attempt in range(8):
        found = objective.maximise(theta, local, tolerance)
        if found.evaluation.value > -math.inf:
            break
        if attempt == 0:
            theta[count:] = optimum.local
        theta += 0.1 * 2**attempt * widening(objective, local)
    else:
        return (-math.inf, np.zeros(count), np.zeros((count, count))), optimum
    value, gradient, sensitivity, _ = found.evaluation
    response, profile = eliminate(sensitivity, count)
    # Carry the value and gradient over the last local step, which was not evaluated.
    value += 0.5 * found.step @ gradient
    gradient = gradient[:count] - sensitivity[:count] @ found.step
    return (value, gradient, profile), LocalOptimum(
        shared, found.theta[count:], response, found.converged
    )
