"""The paper's meta-estimator of the dependence alone. See `gmm` for its formulas."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation import gmm
from daskextremes.estimation.block_fit import TOLERANCE, BlockFit
from daskextremes.estimation.estimates import CONVERGED, Estimate
from daskextremes.estimation.held.own_fits import maximise_each
from daskextremes.estimation.held.pairs import HeldPlan, Pairs
from daskextremes.estimation.held.pooling import Blocks, with_jackknife
from daskextremes.estimation.merging import MergedFit
from daskextremes.estimation.objective import NO_PENALTY
from daskextremes.estimation.rounds import Program, Reply, Round, ask, together
from daskextremes.estimation.sandwich import Assessment


def run_gmm(plan: HeldPlan, fits: dict[int, BlockFit], errors: str) -> Program[MergedFit | None]:
    """None if no block has a regular fit, or the stacked scores' covariance has no inverse."""
    fits, count = (
        {k: fit for k, fit in fits.items() if fit.status == CONVERGED},
        plan.dependence.count,
    )
    plan, own = replace(plan, precise=True), {number: fit.theta for number, fit in fits.items()}
    stack = gmm.Stack.of(count, dict.fromkeys(own, count), dict.fromkeys(own, np.zeros((2, 0))))

    def merge(thetas: dict[int, Floats], stage: str, fold: int) -> Program[gmm.Merge | None]:
        gather = partial(gmm.gather_meta_estimates, stack, thetas, [NO_PENALTY], fold == 0)
        common = plan, stack.average(thetas), fold
        return (yield from ask(Round(stage, _score_blocks, thetas, common, gather, by_batch=True)))

    def refit(fold: int) -> Program[Floats | None]:
        thetas = (yield from ask(Round("jackknife", _refit, own, (plan, fold), by_batch=True))).each
        again = (yield from merge(thetas, "jackknife", fold)) if len(thetas) == len(own) else None
        return None if again is None else again.estimates[0]

    if not own or (found := (yield from merge(own, "score-blocks", 0))) is None:
        return None
    moves, sites = {k: fit.influence for k, fit in fits.items()}, dict.fromkeys(own, 0)
    by_year = gmm.uncertainty(stack, found.weights, NO_PENALTY, moves, sites, 0)
    optimism = float((sum(fit.profile for fit in fits.values()) * by_year.shared).sum())
    assessment = Assessment(math.nan, optimism, np.zeros((0, count)), {}, None)
    estimate = Estimate(found.estimates[0], dict.fromkeys(own, np.zeros(0)))
    merged = MergedFit("gmm", errors, estimate, assessment, NO_PENALTY, {})
    merged.overidentification = gmm.overidentification(stack, found.weights, stack.average(own))
    merged.uncertainty = by_year
    if errors == "paper":
        merged.uncertainty = gmm.uncertainty(stack, found.weights, NO_PENALTY, None, sites, 0)
    if errors == "jackknife":
        folds = range(1, len(plan.in_group) + 1)
        with_jackknife(merged, (yield from together([refit(fold) for fold in folds])))
    return merged


def _score_blocks(
    blocks: Blocks, _: dict[int, Floats], plan: HeldPlan, theta: Floats, fold: int
) -> Reply:
    thetas, every = np.tile(theta, (len(blocks), 1)), np.ones(len(blocks), bool)
    scores, outer = Pairs(plan, list(blocks.values())).scores(thetas, every, fold, outer=True)
    each = zip(blocks, outer / scores.shape[1], scores, strict=True)
    return Reply((), {k: gmm.Scores(theta, curvature, own, False) for k, curvature, own in each})


def _refit(blocks: Blocks, starts: dict[int, Floats], plan: HeldPlan, fold: int) -> Reply:
    thetas, free = np.array([starts[k] for k in blocks]), np.ones(plan.dependence.count, bool)
    optima = maximise_each(Pairs(plan, list(blocks.values())), thetas, free, TOLERANCE, fold)
    each = zip(blocks, optima, strict=True)
    return Reply((), {k: peak.theta for k, peak in each if peak.converged and not peak.flat})
