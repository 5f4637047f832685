"""From the blocks' own fits to the merged estimate and its uncertainty."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from daskextremes.arrays import Flags
from daskextremes.errors import FitError
from daskextremes.estimation import gmm, jackknife, pooled, sandwich
from daskextremes.estimation.block_fit import BlockFit, refit_block
from daskextremes.estimation.estimates import (
    CONVERGED,
    FAILED,
    PARTIAL,
    Estimate,
    Uncertainty,
    local_covariance,
)
from daskextremes.estimation.objective import Criterion, Penalty
from daskextremes.estimation.robustness import HausmanTest, hausman_test
from daskextremes.estimation.rounds import Program, Round, ask, together
from daskextremes.model.block import Plan
from daskextremes.model.preparation import BlockSummary

# With so many, a bias of order 1 / exceedances can rival the standard error, which they shrink.
MANY_BLOCKS = 12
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
            float(np.mean([len(block.sites) - 1 for block in blocks])),
            np.r_[False, False, self.plan.layout.parts[0] == 2],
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
    outcome = MergedFit("gmm", problem.errors, estimate, assessment, penalty, searched)
    outcome.overidentification = gmm.overidentification(stack, merged.weights, stack.average(own))
    outcome.stepped_back = [k for k, scores in merged.weights.blocks.items() if scores.stepped_back]

    def refit(fold: int, left_out: Flags, tolerance: float) -> Program[Estimate | None]:
        starts = {k: fit.theta - fit.influence[left_out].sum(axis=0) for k, fit in fits.items()}
        reply = yield from ask(Round("jackknife", refit_block, starts, (fold, tolerance)))
        if any(theta is None for theta in reply.each.values()):
            return None
        again = yield from gmm.merge(stack, reply.each, [penalty], "jackknife", fold)
        return None if again is None else stack.split(again.estimates[0])

    if problem.errors == "jackknife":
        yield from _run_jackknife(problem, outcome, refit)
    plan = problem.plan
    plain = not plan.layout.model.has_locals and not plan.standardize
    if outcome.errors == "jackknife" and plain and plan.timeline.years >= LONG_RECORD:
        # The refits' new weights make the bias's estimate noisier than the bias is large.
        outcome.uncertainty = replace(outcome.uncertainty, bias=None)
    if outcome.errors != "jackknife":
        moves = None if outcome.errors == "paper" else {k: fit.influence for k, fit in fits.items()}
        whole, count = gmm.influence(stack, merged.weights, penalty, moves), stack.shared
        local = {
            k: local_covariance(
                whole[:, place], count, len(problem.blocks[k].sites), problem.per_site
            )
            for k, place in stack.places.items()
        }
        outcome.uncertainty = Uncertainty(whole[:, :count].T @ whole[:, :count], local)
    return outcome


def run_pooled(problem: Problem) -> Program[MergedFit]:
    fits = {number: fit for number, fit in problem.fits.items() if fit.status != FAILED}
    if not fits:
        raise FitError(f"No block's fit converged; {_advice(problem)}.")
    search = problem.search(fits)
    penalties = problem.penalties("pooled")
    start = yield from _settle(pooled.start_from(fits, search), search, penalties[0])
    whole = {number: fit for number, fit in fits.items() if fit.status != PARTIAL}
    if start is None and 0 < len(whole) < len(fits):
        start = yield from _settle(pooled.start_from(whole, search), search, penalties[0])
    if start is None:
        raise FitError(f"The pooled fit did not converge; {_advice(problem)}.")
    first = start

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
    outcome = MergedFit("pooled", problem.errors, solution.estimate, assessment, penalty, searched)
    outcome.flat = solution.flat

    def refit(fold: int, left_out: Flags, tolerance: float) -> Program[Estimate | None]:
        shared = solution.shared - assessment.influence[left_out].sum(axis=0) * (not solution.flat)
        guess = solution._replace(shared=shared, alpha_held=solution.flat)
        again = yield from pooled.solve(
            guess, search, Criterion(penalty, fold), tolerance, "jackknife"
        )
        return again.estimate if again.sound else None

    if problem.errors == "jackknife":
        yield from _run_jackknife(problem, outcome, refit)
    if outcome.errors == "jackknife" and solution.flat:  # the refits held alpha still
        outcome.uncertainty.shared[0, 0] = (assessment.influence[:, 0] ** 2).sum()
    if outcome.errors != "jackknife":
        paper = outcome.errors == "paper"
        if paper:
            assessment = yield from sandwich.assess(
                outcome.estimate, Criterion(penalty), "standard-errors", paper
            )
        outcome.uncertainty = yield from sandwich.pooled_uncertainty(
            outcome.estimate, Criterion(penalty), assessment.influence, paper
        )
        censored, shared_only = problem.plan.quantile, not problem.plan.layout.model.has_locals
        if not paper and censored and shared_only and len(fits) >= MANY_BLOCKS:
            bias = yield from sandwich.threshold_bias(outcome.estimate)
            outcome.uncertainty = replace(outcome.uncertainty, bias=bias)
    return outcome


def _advice(problem: Problem) -> str:
    if problem.per_site > 1:
        return (
            "a location and scale for each site need about 10 exceedances and a shape above -0.5, "
            "so try a lower threshold, or scale='1' with standardize=True"
        )
    return "try a lower threshold, larger blocks, or formulas that let the margins vary more"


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


def _run_jackknife(
    problem: Problem,
    outcome: MergedFit,
    refit: Callable[[int, Flags, float], Program[Estimate | None]],
) -> Program[None]:
    """Set the outcome's uncertainty or, if too many refits fail, its errors to the sandwich.

    `refit` takes the fold, the years that it leaves out, and a tolerance.
    """
    timeline, estimate = problem.plan.timeline, outcome.estimate
    groups, tolerance = len(timeline.orders) - 1, jackknife.refit_tolerance(len(estimate.local))
    group = np.arange(timeline.years) % groups
    refits = yield from together([refit(g + 1, group == g, tolerance) for g in range(groups)])
    outcome.lost_refits = refits.count(None)
    blocks = {number: problem.blocks[number] for number in estimate.local}
    standardisation = None
    if problem.plan.standardize:
        standardisation = {
            number: np.stack([block.quantiles[:, 1], np.log(block.quantiles[:, 2])], axis=2)
            for number, block in blocks.items()
        }
    counts = {number: len(block.sites) for number, block in blocks.items()}
    sites = jackknife.Sites(counts, problem.per_site, standardisation)
    found = jackknife.jackknife(estimate, refits, sites)
    if found is None:
        outcome.errors = "sandwich"
        return
    outcome.uncertainty, search = found, problem.search(estimate.local)
    # Without a site's own margins, a gap would as likely come from the margins' formulas.
    if problem.per_site and search.shapes.any():
        influence = outcome.assessment.influence
        outcome.hausman = yield from hausman_test(estimate, influence, search, outcome.penalty)
