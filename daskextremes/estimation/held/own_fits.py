"""Each block's own estimate of the dependence. A batch's searches take their steps together."""

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.dependence.model import Dependence
from daskextremes.estimation import newton
from daskextremes.estimation.block_fit import RIVAL_TOLERANCE, TOLERANCE, BlockFit
from daskextremes.estimation.estimates import CONVERGED, FAILED, FLAT, PARTIAL
from daskextremes.estimation.held.pairs import HeldPlan, Pairs
from daskextremes.estimation.held_out import BlockRange
from daskextremes.estimation.linear import solve_positive, solve_symmetric
from daskextremes.estimation.rounds import Reply
from daskextremes.likelihood.block import Evaluation
from daskextremes.likelihood.tabulated import sums
from daskextremes.likelihood.tabulated.coding import compile_coding
from daskextremes.likelihood.tabulated.scores import compile_scores
from daskextremes.likelihood.terms import exact_terms
from daskextremes.model.held_blocks import HeldBlock

_ROUGH_TOLERANCE = 0.03  # it leaves less error than the cells' own rounding does


def maximise_each(
    pairs: Pairs,
    starts: Floats,
    movable: Flags,
    tolerance: float,
    fold: int = 0,
    which: Flags | bool = True,
) -> list[newton.Optimum]:
    """For all the blocks, or for some."""
    plan, starts = pairs.plan, np.broadcast_to(starts, (len(pairs.counts), len(movable)))
    going, ascents = np.full(len(starts), which), {}
    for k in np.flatnonzero(going).tolist():
        precision = newton.Precision(tolerance, pairs.partners[k])
        ascents[k] = newton.Ascent(starts[k], movable, plan.metric, plan.bounds, precision)
    while numbers := np.flatnonzero(going).tolist():
        found = pairs.own_likelihoods(np.array([ascents[k].theta for k in numbers]), going, fold)
        for k, value, gradient, sensitivity in zip(numbers, *found, strict=True):
            ascents[k].advance(Evaluation(value, gradient, sensitivity, gradient[:0]))
            going[k] = ascents[k].going
    return [ascent.optimum() for ascent in ascents.values()]


def fit_blocks(
    blocks: dict[int, HeldBlock], influenced: dict[int, int], plan: HeldPlan, rivals: bool
) -> Reply:
    """As `block_fit.fit_block`. With `rivals`, a likelihood's second peak is looked for too."""
    pairs, dependence = Pairs(plan, list(blocks.values())), plan.dependence
    start, free = pairs.start(list(blocks.values())), np.ones(dependence.count, dtype=bool)
    optima = maximise_each(pairs, start, free, TOLERANCE if plan.precise else _ROUGH_TOLERANCE)
    if rivals and (rival := dependence.rival_start(start)) is not None:
        near = maximise_each(pairs, rival[0], ~rival[1], RIVAL_TOLERANCE)
        others = maximise_each(pairs, np.array([each.theta for each in near]), free, TOLERANCE)
        optima = [
            max(both, key=lambda each: (each.converged, each.evaluation.value))
            for both in zip(optima, others, strict=True)
        ]
    whole = np.array([each.converged for each in optima])
    if not whole.all():  # one block's few data can send alpha to 0, where there is no maximum
        again = maximise_each(pairs, start, ~dependence.fragile, TOLERANCE, which=~whole)
        for place, each in zip(np.flatnonzero(~whole), again, strict=True):
            optima[place] = each._replace(evaluations=each.evaluations + optima[place].evaluations)
    thetas, lags = np.array([each.theta for each in optima]), pairs.own_lags
    regular = whole & [
        not (each.flat or dependence.run_off(each.theta))
        and solve_positive(each.evaluation.sensitivity, each.theta) is not None
        for each in optima
    ]
    regular &= dependence.are_determined(thetas, lags.features, lags.counts)
    scored = regular & [influenced[k] > 0 for k in blocks]
    scores = iter(plan.by_year(pairs.scores(thetas[scored], scored)[0]) if scored.any() else ())
    fits, nothing, no_locals = {}, np.zeros((0, 0)), np.zeros((0, dependence.count))
    for k, (number, optimum) in enumerate(zip(blocks, optima, strict=True)):
        status = (
            CONVERGED
            if regular[k]
            else FLAT
            if whole[k]
            else PARTIAL
            if optimum.converged
            else FAILED
        )
        curvature = np.array(optimum.evaluation.sensitivity)
        influence = solve_symmetric(curvature, next(scores).T).T.copy() if scored[k] else nothing
        fits[number] = BlockFit(
            optimum.theta, status, optimum.evaluations, curvature, no_locals, influence
        )
    return Reply((), fits)


def own_ranges(
    blocks: dict[int, HeldBlock], _: dict[int, None], plan: HeldPlan, theta: Floats
) -> Reply:
    """Each block's `BlockRange`, if it has one."""
    place = plan.dependence.names.index("phi")
    pairs = Pairs(plan, list(blocks.values()), held=plan.dependence.split(theta)[1])
    peaks = maximise_each(pairs, theta, np.arange(len(theta)) == place, 0.01)
    thetas, lags = np.array([peak.theta for peak in peaks]), pairs.own_lags
    scores = pairs.scores(thetas, np.ones(len(peaks), bool))[0][:, :, place] @ plan.in_group.T
    slopes = plan.dependence.slopes_of_scale(theta, lags.features)[1 + place]
    slopes = np.bincount(lags.spans[:, 3], slopes * lags.spans[:, 2]) / pairs.counts
    ranges = {
        number: BlockRange.of(
            peak.theta[place] - theta[place],
            peak.evaluation.sensitivity[place, place],
            own,
            slope,
            block.points,
        )
        for (number, block), peak, own, slope in zip(
            blocks.items(), peaks, scores, slopes, strict=True
        )
        if peak.converged and not peak.flat
    }
    return Reply((), ranges)


def compile_held(dependence: Dependence) -> None:
    """Compile the kernels that a two-step fit uses, or load them from the cache, on nothing."""
    family = dependence.family
    exact_terms(family, np.array(family.start), 0, np.ones((2, 0)), np.ones((0, 1)))
    compile_coding()
    sums.compile_likelihood()
    compile_scores()
    compile_search()


def compile_search() -> None:
    zero, bounds, precision = np.zeros(1), np.array([[-1.0, 1.0]]), newton.Precision(1.0, 1.0)
    ascent = newton.Ascent(zero, np.ones(1, bool), np.eye(1), bounds, precision)
    ascent.advance(Evaluation(0.0, zero, np.eye(1), np.zeros(0)))
