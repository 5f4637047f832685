"""From the blocks' own fits to the merged estimate and its uncertainty."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.errors import FitError
from daskextremes.estimation import gmm, jackknife, pooled, sandwich
from daskextremes.estimation.block_fit import BlockFit, refit_block
from daskextremes.estimation.estimates import (
    CONVERGED,
    FAILED,
    PARTIAL,
    Estimate,
    Uncertainty,
)
from daskextremes.estimation.objective import Criterion, Penalty
from daskextremes.estimation.robustness import HausmanTest, hausman_test
from daskextremes.estimation.rounds import Program, Round, ask, on_a_worker, together
from daskextremes.model.block import Plan
from daskextremes.model.preparation import BlockSummary

LONG_RECORD = 200  # years
PENALTY_GRIDS = {"gmm": (0.0, 0.03, 1.0), "pooled": (0.0, 0.01, 0.1, 1.0, 10.0)}


@dataclass(frozen=True)
class Problem:
    """What the merge starts from."""

    plan: Plan
    blocks: dict[int, BlockSummary]
    fits: dict[int, BlockFit]
    errors: str
    penalty: Penalty | str
    penalty_grid: tuple[float, ...] | None

    @property
    def per_site(self) -> int:
        return len(self.plan.layout.parts[2])

    def search(self, numbers: Iterable[int]) -> pooled.Search:
        blocks = [self.blocks[number] for number in numbers]
        return pooled.Search(
            np.mean([block.metric for block in blocks], axis=0),
            float(np.mean([block.partners for block in blocks])),
            self.plan.shapes,
            self.plan.dependence,
        )

    def penalties(self, method: str) -> list[Penalty]:
        """Those to try. A GEV parameter without a smooth has only zero."""
        smooth = np.any([block.penalty_weights.any(axis=1) for block in self.blocks.values()], 0)
        grid = self.penalty_grid or PENALTY_GRIDS[method]
        choices = (grid, grid) if isinstance(self.penalty, str) else [[p] for p in self.penalty]
        location, scale = (c if has else [0.0] for c, has in zip(choices, smooth, strict=True))
        return list(itertools.product(location, scale))


@dataclass
class MergedFit:
    method: str
    errors: str
    estimate: Estimate
    assessment: sandwich.Assessment
    penalty: Penalty
    searched: dict[Penalty, float]
    uncertainty: Uncertainty = field(init=False)
    overidentification: dict[str, float] | None = None
    stepped_back: list[int] = field(default_factory=list)
    lost_refits: int = 0
    hausman: HausmanTest | None = None
    flat: bool = False


def run_gmm(problem: Problem) -> Program[MergedFit | None]:
    """None if no block has a regular fit, or the stacked scores' covariance has no inverse."""
    plan = problem.plan
    fits = {number: fit for number, fit in problem.fits.items() if fit.status == CONVERGED}
    if not fits:
        return None
    own = {number: fit.theta for number, fit in fits.items()}
    stack = gmm.Stack.of(
        problem.plan.shared,
        {number: len(theta) for number, theta in own.items()},
        {number: problem.blocks[number].penalty_weights for number in own},
    )
    penalties = problem.penalties("gmm")
    merged = yield from gmm.merge(stack, own, penalties, "score-blocks")
    if merged is None:
        return None
    searched, best = {}, 0
    if len(penalties) > 1:
        candidates = zip(merged.estimates, penalties, strict=True)
        statistics = yield from together([gmm.cross_validate(stack, *c) for c in candidates])
        searched, best = dict(zip(penalties, statistics, strict=True)), int(np.argmin(statistics))
    penalty, estimate = penalties[best], stack.split(merged.estimates[best])
    assessment = yield from sandwich.assess(estimate, Criterion(), "log-likelihood")
    merged_fit = MergedFit("gmm", problem.errors, estimate, assessment, penalty, searched)
    merged_fit.overidentification = gmm.overidentification(
        stack, merged.weights, stack.average(own)
    )
    merged_fit.stepped_back = [
        k for k, scores in merged.weights.blocks.items() if scores.stepped_back
    ]

    def refit(fold: int, weights: Floats, tolerance: float) -> Program[Estimate | None]:
        starts = {
            k: plan.dependence.within_bounds(fit.theta + weights @ fit.influence)
            for k, fit in fits.items()
        }
        reply = yield from ask(Round("jackknife", refit_block, starts, (fold, tolerance)))
        if any(theta is None for theta in reply.each.values()):
            return None
        again = yield from gmm.merge(stack, reply.each, [penalty], "jackknife", fold)
        return None if again is None else stack.split(again.estimates[0])

    if problem.errors == "jackknife":
        yield from _run_jackknife(problem, merged_fit, refit)
    plain = not plan.layout.model.has_locals and not plan.standardize
    if merged_fit.errors == "jackknife" and plain and plan.timeline.years >= LONG_RECORD:
        # The refits' new weights make the bias's estimate noisier than the bias is large.
        merged_fit.uncertainty = replace(merged_fit.uncertainty, bias=None)
    if merged_fit.errors != "jackknife":
        moves = (
            None if merged_fit.errors == "paper" else {k: fit.influence for k, fit in fits.items()}
        )
        sites = {number: len(problem.blocks[number].sites) for number in own}
        arguments = stack, merged.weights, penalty, moves, sites, problem.per_site
        merged_fit.uncertainty = yield from on_a_worker(
            "standard-errors", gmm.uncertainty, *arguments
        )
    return merged_fit


def first_solution(problem: Problem) -> Program[tuple[pooled.Solution, Penalty]]:
    """The pooled maximum under the first penalty to be tried, and that penalty."""
    fits = {number: fit for number, fit in problem.fits.items() if fit.status != FAILED}
    if not fits:
        raise FitError(f"No block's fit converged; {_advice(problem)}.")
    search, penalty = problem.search(fits), problem.penalties("pooled")[0]
    start = pooled.start_from(fits, search)
    solution = yield from _settle(start, search, penalty)
    whole = {number: fit for number, fit in fits.items() if fit.status != PARTIAL}
    if solution is None and 0 < len(whole) < len(fits):
        solution = yield from _settle(pooled.start_from(whole, search), search, penalty)
    if solution is None:
        raise FitError(f"The pooled fit did not converge; {_advice(problem)}.")
    return (yield from pooled.higher_peak(solution, search, Criterion(penalty))), penalty


def run_pooled(problem: Problem) -> Program[MergedFit]:
    first, _ = yield from first_solution(problem)
    search, penalties = problem.search(first.optima), problem.penalties("pooled")

    def try_penalty(
        penalty: Penalty,
    ) -> Program[tuple[pooled.Solution, sandwich.Assessment] | None]:
        solution = first
        if penalty != penalties[0]:
            solution = yield from pooled.solve(
                first, search, Criterion(penalty), pooled.TOLERANCE, "choose-penalty"
            )
        if not solution.sound:
            return None
        stage = "log-likelihood" if len(penalties) == 1 else "choose-penalty"
        return solution, (yield from sandwich.assess(solution.estimate, Criterion(penalty), stage))

    tried = yield from together([try_penalty(penalty) for penalty in penalties])
    losses = [math.inf if t is None else t[1].optimism - t[1].log_likelihood for t in tried]
    best = int(np.argmin(np.nan_to_num(losses, nan=math.inf)))
    chosen = tried[best]
    if chosen is None or not math.isfinite(losses[best]):
        raise FitError(
            "The pooled fit ends on the edge of the GEV's support; is the shape near -1?"
        )
    (solution, assessment), penalty = chosen, penalties[best]
    searched = dict(zip(penalties, losses, strict=True)) if len(penalties) > 1 else {}
    merged_fit = MergedFit(
        "pooled", problem.errors, solution.estimate, assessment, penalty, searched
    )
    merged_fit.flat = solution.flat
    held = np.zeros(len(solution.shared), bool)
    held[: search.dependence.count] = search.dependence.fragile & solution.flat

    def refit(fold: int, weights: Floats, tolerance: float) -> Program[Estimate | None]:
        shared = solution.shared + weights @ assessment.influence * (not solution.flat)
        # Each local optimum starts from its own first-order move, which often leaves one step.
        steps = assessment.fold_steps
        optima = {
            k: o._replace(local=o.local + steps[k][fold - 1]) if len(o.local) else o
            for k, o in solution.optima.items()
        }
        guess = solution._replace(shared=search.dependence.within_bounds(shared), optima=optima)
        again = yield from pooled.solve(
            guess, search, Criterion(penalty, fold), tolerance, "jackknife", held
        )
        return again.estimate if again.sound else None

    if problem.errors == "jackknife":
        yield from _run_jackknife(problem, merged_fit, refit)
    if merged_fit.errors == "jackknife":
        jackknife.restore_held_spread(
            merged_fit.uncertainty.shared,
            search.dependence,
            solution.shared,
            assessment.influence,
            held,
        )
    if merged_fit.errors != "jackknife":
        paper = merged_fit.errors == "paper"
        if paper:
            assessment = yield from sandwich.assess(
                merged_fit.estimate, Criterion(penalty), "standard-errors", paper
            )
        merged_fit.uncertainty = yield from sandwich.pooled_uncertainty(
            merged_fit.estimate, Criterion(penalty), assessment.influence, paper
        )
    return merged_fit


def _advice(problem: Problem) -> str:
    if problem.per_site > 1:
        return (
            "a location and scale for each site need about 10 exceedances and a shape above -0.5, "
            "so try a lower threshold, or scale='1' with standardize=True"
        )
    return (
        "look for a wrong value, which the default fit would name, or try a lower threshold, "
        "larger blocks, or formulas that let the margins vary more"
    )


def _settle(
    start: pooled.Solution, search: pooled.Search, penalty: Penalty
) -> Program[pooled.Solution | None]:
    """Solve, leaving out any block whose local parameters will not converge."""
    while True:
        solution = yield from pooled.solve(
            start, search, Criterion(penalty), pooled.TOLERANCE, "pool-blocks"
        )
        settled = {k: optimum for k, optimum in solution.optima.items() if optimum.settled}
        if solution.sound:
            return solution
        if not settled or not solution.unsettled:
            return None
        start = solution._replace(optima=settled)


def _independent_blocks(problem: Problem, merged_fit: MergedFit) -> float:
    """By how much merging shrinks the variance of the parameter whose variance it shrinks most."""
    shared, count = problem.plan.shared, len(merged_fit.estimate.local)
    own = [
        (fit.influence[:, :shared] ** 2).sum(axis=0)
        for fit in problem.fits.values()
        if fit.influence.size
    ]
    if not own:
        return count
    ratios = np.median(own, axis=0) / (merged_fit.assessment.influence**2).sum(axis=0)
    return float(np.clip(np.nan_to_num(ratios.max(), nan=count), 1, count))


def _run_jackknife(
    problem: Problem,
    merged_fit: MergedFit,
    refit: Callable[[int, Floats, float], Program[Estimate | None]],
) -> Program[None]:
    """Set the merged_fit's uncertainty or, if too many refits fail, its errors to the sandwich.

    `refit` takes the fold, its row of `Timeline.fold_weights`, and a tolerance.
    """
    timeline, estimate = problem.plan.timeline, merged_fit.estimate
    tolerance = jackknife.refit_tolerance(_independent_blocks(problem, merged_fit))
    folds = enumerate(timeline.fold_weights, 1)
    refits = yield from together([refit(fold, weights, tolerance) for fold, weights in folds])
    merged_fit.lost_refits = refits.count(None)
    blocks = {number: problem.blocks[number] for number in estimate.local}
    standardisation = None
    if problem.plan.standardize:
        standardisation = {
            number: np.stack(
                [block.standardisation[:, 0], np.log(block.standardisation[:, 1])], axis=2
            )
            for number, block in blocks.items()
        }
    counts = {number: len(block.sites) for number, block in blocks.items()}
    sites = jackknife.Sites(counts, problem.per_site, standardisation)
    uncertainty = jackknife.jackknife(estimate, refits, sites)
    if uncertainty is None:
        merged_fit.errors = "sandwich"
        return
    plan = problem.plan
    plain = not (plan.layout.model.has_locals or plan.standardize)
    if plain and plan.quantile and plan.threshold_rule == "exceedance":
        # With these thresholds and no site's own parameters, the estimated bias is mostly noise.
        uncertainty = replace(uncertainty, bias=None)
    merged_fit.uncertainty, search = uncertainty, problem.search(estimate.local)
    # Without a site's own margins, a gap would as likely come from the margins' formulas.
    if problem.per_site and search.shapes.any():
        influence = merged_fit.assessment.influence
        merged_fit.hausman = yield from hausman_test(
            estimate, influence, search, merged_fit.penalty
        )
