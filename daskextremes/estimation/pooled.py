"""The maximum of the sum of the blocks' likelihoods.

In each Newton round a block maximises over its local parameters and returns the profile in the
shared ones, so the cost is linear in the number of blocks and no large matrix is formed.
"""

import math
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.dependence.model import Dependence
from daskextremes.estimation import newton
from daskextremes.estimation.block_fit import RIVAL_TOLERANCE, BlockFit, eliminate
from daskextremes.estimation.estimates import CONVERGED, Estimate
from daskextremes.estimation.linear import solve_positive, solve_symmetric
from daskextremes.estimation.objective import Criterion, Objective
from daskextremes.estimation.rounds import Program, Round, ask
from daskextremes.estimation.starts import widening
from daskextremes.model.block import Block

TOLERANCE = 1e-4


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
    shapes: Flags  # the shared coefficients of the shape
    dependence: Dependence


class Solution(NamedTuple):
    shared: Floats
    optima: dict[int, LocalOptimum]
    converged: bool
    flat: bool
    value: float = math.nan  # of the penalised likelihood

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
    dependence, first = search.dependence, search.dependence.count
    if not np.abs(shared - middle)[:first].max() < 2:
        shared = middle
    for place in np.flatnonzero(dependence.fragile):
        low, high = dependence.parameters[place].interior
        if shared[place] < low + 1:  # at so small an alpha, say, a phi means nothing with any other
            shared[:first] = own[np.argsort(own[:, place])[len(own) // 2], :first]
        shared[place] = min(shared[place], high - 3)  # nearer its end, the likelihood is level
    shared = dependence.within_bounds(shared)
    optima = {
        k: LocalOptimum(f.theta[:count], f.theta[count:], f.response) for k, f in fits.items()
    }
    return Solution(shared, optima, False, False)


def solve(
    start: Solution,
    search: Search,
    criterion: Criterion,
    tolerance: float,
    stage: str,
    held: Flags | None = None,
) -> Program[Solution]:
    """Maximise the summed, penalised likelihood of the blocks in `start`. What is `held` stays."""
    movable = np.ones(len(start.shared), bool) if held is None else ~held
    shared = start.shared
    for shrink in (0.8, 0.5, 0.0, 0.0):
        solution = yield from _ascend(
            start._replace(shared=shared), movable, search, criterion, tolerance, stage
        )
        if solution is not None:
            return solution
        # Some value lies outside the support, which grows to the whole line as the shape shrinks.
        shared = np.where(search.shapes, shrink * shared, shared)
    return start._replace(converged=False)


def higher_peak(solution: Solution, search: Search, criterion: Criterion) -> Program[Solution]:
    """The solution, or the likelihood's second peak if it has one that is higher."""
    if (rival := search.dependence.rival_start(solution.shared)) is None:
        return solution
    start, stage = solution._replace(shared=rival[0], value=math.nan), "pool-blocks"
    near = yield from solve(start, search, criterion, RIVAL_TOLERANCE, stage, rival[1])
    other = yield from solve(near, search, criterion, TOLERANCE, stage)
    return other if other.sound and other.value > solution.value else solution


def _ascend(
    start: Solution,
    movable: Flags,
    search: Search,
    criterion: Criterion,
    tolerance: float,
    stage: str,
) -> Program[Solution | None]:
    """None if the start is impossible."""
    multiplicity = 1 if criterion.independent else search.multiplicity
    precision = precision_for(tolerance, len(start.optima), multiplicity)
    ascent = newton.Ascent(
        start.shared, movable, search.metric, search.dependence.bounds, precision
    )
    best = Profile(-math.inf, start.shared, start.shared, start.optima)
    while ascent.going:
        each = {k: optimum if len(optimum.local) else None for k, optimum in best.optima.items()}
        common = ascent.theta.copy(), criterion, tolerance
        reply = yield from ask(Round(stage, profile_block, each, common))
        optima = {k: optimum or best.optima[k] for k, optimum in reply.each.items()}
        value, gradient, sensitivity = reply.summed
        profile = Profile(
            float(value), np.array(gradient), np.array(sensitivity, order="C"), optima
        )
        best = profile if profile.value > best.value else best
        ascent.advance(profile)
    peak = ascent.optimum()
    if peak.evaluation.value == -math.inf:
        return None
    flat = is_flat(peak, search, multiplicity)
    return Solution(peak.theta, peak.evaluation.optima, peak.converged, flat, peak.evaluation.value)


def precision_for(tolerance: float, blocks: int, multiplicity: float) -> newton.Precision:
    """The last step leaves an error of the order of its square. A decrement of the root of the
    number of blocks therefore leaves the same share of a standard error on any domain.
    """
    return newton.Precision(tolerance * math.sqrt(max(blocks / 9, 1)), multiplicity)


def is_flat(peak: newton.Optimum, search: Search, multiplicity: float) -> bool:
    """Whether, in some direction, the likelihood is so little curved that one site's standard
    error would be ten of Newton's unit steps. A parameter on a bound need not be curved.
    """
    inside = ~search.dependence.on_a_bound(peak.theta)
    curvature = peak.evaluation.sensitivity - 0.01 * multiplicity * search.metric
    level = solve_positive(curvature[np.ix_(inside, inside)], peak.theta[inside]) is None
    return peak.flat or level or bool(search.dependence.run_off(peak.theta))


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
        peak = objective.maximise(theta, local, tolerance)
        if peak.evaluation.value > -math.inf:
            break
        if attempt == 0:
            theta[count:] = optimum.local
        theta += 0.1 * 2**attempt * widening(objective, local)
    else:
        return (-math.inf, np.zeros(count), np.zeros((count, count))), optimum
    value, gradient, sensitivity, _ = peak.evaluation
    response, profile = eliminate(sensitivity, count)
    # Carry the value and gradient over the last local step, which was not evaluated.
    value += 0.5 * peak.step @ gradient
    gradient = gradient[:count] - sensitivity[:count] @ peak.step
    return (value, gradient, profile), LocalOptimum(
        shared, peak.theta[count:], response, peak.converged
    )
