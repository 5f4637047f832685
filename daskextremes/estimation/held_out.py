"""How well a dependence model predicts years that it has not seen, and the best local range.

Each group of years is scored at the estimate that the other years give, to first order.
"""

import itertools
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.dependence.local_range import REACH, RangeField, kernel_weights
from daskextremes.dependence.model import Dependence
from daskextremes.estimation.block_fit import eliminate
from daskextremes.estimation.estimates import Estimate
from daskextremes.estimation.linear import solve_symmetric
from daskextremes.estimation.objective import Criterion, Objective
from daskextremes.estimation.rounds import Program, Round, ask
from daskextremes.model.block import Block, Plan

# The fields tried: each knot's radius in those of its block, and the ridge in typical weights.
_RADII, _RIDGES = (3.0, 6.0, 12.0), (0.03, 0.2, 1.0, 5.0)


class HeldOut(NamedTuple):
    log_likelihood: Floats  # (groups,)
    terms: float  # how many pairs and times they sum over


def held_out_likelihood(plan: Plan, estimate: Estimate) -> Program[HeldOut]:
    """The margins stay as all years gave them, since every candidate has the same number."""
    stage = "choose-dependence"
    reply = yield from ask(Round(stage, _slopes_by_group, estimate.local, (estimate.shared,)))
    thetas = held_out_estimates(plan.dependence, estimate.shared, *reply.summed)
    reply = yield from ask(Round(stage, _score_groups, estimate.local, (thetas,)))
    return HeldOut(*reply.summed)


def held_out_estimates(
    dependence: Dependence, theta: Floats, sensitivity: Floats, scores: Floats
) -> Floats:
    """theta without each group, from the (groups, parameters) scores of the dependence."""
    count, thetas = dependence.count, np.tile(theta, (len(scores), 1))
    sensitivity = sensitivity * (1 - 1 / len(scores))
    # Where the likelihood is nearly flat, as in a sill far above the data, a Newton step is huge.
    reach = dependence.steps[:, None]
    room = np.clip(dependence.bounds - theta[:count, None], -reach, reach)
    thetas[:, :count] += [
        _bounded_step(sensitivity, scores.sum(axis=0) - own, room) for own in scores
    ]
    return thetas


def _slopes_by_group(
    block: Block, local: Floats, shared: Floats
) -> tuple[tuple[Floats, Floats], None]:
    timeline, count = block.plan.timeline, block.plan.dependence.count
    at_estimate = block.likelihood().hessian(np.append(shared, local), timeline.group.clip(0))
    return (at_estimate.sensitivity[:count, :count], at_estimate.scores[:, :count]), None


def _bounded_step(sensitivity: Floats, gradient: Floats, room: Floats) -> Floats:
    """Newton's step, with each parameter that would pass a bound held there."""
    step, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
    while free.any():
        pull = gradient[free] - sensitivity[np.ix_(free, ~free)] @ step[~free]
        step[free] = solve_symmetric(sensitivity[np.ix_(free, free)], pull)
        if not (past := (step < room[:, 0]) | (step > room[:, 1])).any():
            break
        step, free = np.clip(step, *room.T), free & ~past
    return step


def _score_groups(block: Block, local: Floats, thetas: Floats) -> tuple[tuple[Floats, float], None]:
    whole, bits = block.likelihood(), block.data.words.bits(block.plan.timeline.group_times)
    values = [
        whole.at_times(kept).hessian(np.append(theta, local)).value
        for theta, kept in zip(thetas, bits, strict=True)
    ]
    present = block.paired.values.above | block.paired.values.below
    terms = np.bitwise_count(np.bitwise_and.reduce(present[:, block.paired.pairs], axis=2)).sum()
    return (np.array(values), float(terms)), None


class BlockRange(NamedTuple):
    """A block's own log c, in a model that is otherwise the shared one."""

    estimate: float
    weight: float  # the likelihood's curvature in it
    scores: Floats  # (groups,), at the estimate
    centre: Floats
    radius: float

    @classmethod
    def of(
        cls, change: float, curvature: float, scores: Floats, slope: float, points: Floats
    ) -> "BlockRange":
        """From those of log phi, in which the pairs' log a has this mean slope."""
        own = slope * change, curvature / slope**2, (scores - scores.mean()) / slope
        return cls(*own, points.mean(axis=0), float(np.sqrt(points.var(axis=0).sum())))


def own_ranges(estimate: Estimate) -> Program[list[BlockRange]]:
    each = {number: estimate.theta(number) for number in estimate.local}
    reply = yield from ask(Round("local-range", _own_range, each))
    return [block for block in reply.each.values() if block is not None]


def best_range_field(blocks: list[BlockRange]) -> tuple[RangeField, Floats] | None:
    """The field that predicts best, and its gain in each group; None without two knots."""
    blocks = [block for block in blocks if block.weight > 0]  # independent sites have no range
    if len(blocks) < 2:
        return None
    own, weight, scores, centres, radii = (np.array(column) for column in zip(*blocks, strict=True))
    groups = scores.shape[1]
    without = own[:, None] - scores / weight[:, None] * groups / (groups - 1)  # (blocks, groups)
    shared = weight @ without / weight.sum()

    def gains(log_factor: Floats) -> Floats:
        """The likelihood of each group is quadratic about the block's own estimate."""
        gap = log_factor - own[:, None]
        return (scores * gap - 0.5 * weight[:, None] / groups * gap**2).sum(axis=0)

    tried = {}
    for spread, share in itertools.product(_RADII, _RIDGES):
        near, ridge = kernel_weights(centres, centres, spread * radii), share * np.median(weight)
        field = near @ (weight[:, None] * (without - shared)) / (near @ weight + ridge)[:, None]
        tried[spread, float(ridge)] = gains(shared + field) - gains(shared)
    spread, ridge = max(tried, key=lambda key: tried[key].sum())
    knots = np.column_stack([own - weight @ own / weight.sum(), weight, spread * radii, centres])
    return RangeField(knots.tolist(), ridge, REACH * float(np.median(radii))), tried[spread, ridge]


def _own_range(block: Block, theta: Floats) -> tuple[tuple[()], BlockRange | None]:
    plan = block.plan
    place = plan.dependence.names.index("phi")
    movable = np.arange(block.size) >= plan.shared
    movable[place] = True
    peak = Objective(block, Criterion()).maximise(theta, movable, 0.01, plan.timeline.year)
    if not peak.converged or peak.flat:
        return (), None
    response, curvature = eliminate(
        np.ascontiguousarray(peak.evaluation.sensitivity[movable][:, movable]), 1
    )
    scores = plan.timeline.group_years @ peak.evaluation.scores[:, movable] @ np.append(1, response)
    slope = plan.dependence.slopes_of_scale(theta, block.paired.features)[1 + place].mean()
    change = peak.theta[place] - theta[place]
    return (), BlockRange.of(change, curvature[0, 0], scores, slope, block.data.points)
