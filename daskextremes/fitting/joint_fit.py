"""The paper's fit, once its blocks have their own: choose the dependence, and merge."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from daskextremes.arrays import Floats, evenly
from daskextremes.estimation import held_out, merging, pooled
from daskextremes.estimation.block_fit import BlockFit, fit_block
from daskextremes.estimation.merging import MergedFit, Problem
from daskextremes.estimation.objective import Criterion, Penalty
from daskextremes.estimation.rounds import Program, Round
from daskextremes.fitting.dependence_search import MOST_BLOCKS, TOLERANCE, Candidate
from daskextremes.fitting.planning import Setup
from daskextremes.graph.runner import Runner
from daskextremes.model.batch import BlockBatch, LoadedBlock
from daskextremes.model.block import Plan
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.preparation import BlockSummary

Loaded = dict[int, LoadedBlock]
Fits = dict[int, BlockFit]


def block_fits(setup: Setup, influenced: dict[int, int]) -> Round:
    return Round("fit-blocks", fit_block, influenced)


def under(runner: Runner, setup: Setup, loaded: Loaded) -> Loaded:
    """Put the runner's blocks under the setup's dependence."""
    return runner.change_batches(partial(BlockBatch.under, plan=setup.plan))


def run_gmm(setup: Setup, loaded: Loaded, fits: Fits) -> Program[MergedFit | None]:
    return merging.run_gmm(_problem(setup, loaded, fits))


def run_pooled(setup: Setup, loaded: Loaded, fits: Fits) -> Program[MergedFit]:
    return merging.run_pooled(_problem(setup, loaded, fits))


def trials(runner: Runner, setup: Setup, loaded: Loaded, fits: Fits) -> "_Trials":
    problem = _problem(setup, loaded, fits)
    first, penalty = runner.run(merging.first_solution(problem))
    share, search = min(MOST_BLOCKS / len(first.optima), 1), problem.search(first.optima)
    return _Trials(runner, problem, first, penalty, share, search.multiplicity)


def _summaries(loaded: Loaded) -> dict[int, BlockSummary]:
    return {k: b.summary for k, b in loaded.items() if isinstance(b.summary, BlockSummary)}


def _problem(setup: Setup, loaded: Loaded, fits: Fits) -> Problem:
    summaries, options = _summaries(loaded), setup.options
    in_order = {k: fits[k] for k in summaries if k in fits}
    return Problem(
        setup.plan, summaries, in_order, setup.errors, options.penalty, options.penalty_grid
    )


@dataclass
class _Trials:
    """It leaves the runner's blocks under whichever model it tried last."""

    runner: Runner
    problem: Problem
    first: pooled.Solution
    penalty: Penalty
    sampled: float
    multiplicity: float

    def fit(self, start: Candidate | None, choice: DependenceChoice) -> Candidate | None:
        plan, before = self.problem.plan.with_dependence(choice), self._plan(start)
        sample = {k: self.first.optima[k] for k in evenly(self.first.optima, MOST_BLOCKS)}
        solution = start.solution if start else self.first._replace(optima=sample)
        summaries = _summaries(self.runner.change_batches(partial(BlockBatch.under, plan=plan)))
        search = replace(self.problem, plan=plan, blocks=summaries).search(solution.optima)
        guess, criterion = _carried_over(solution, before, plan), Criterion(self.penalty)
        solution = self.runner.run(
            pooled.solve(guess, search, criterion, TOLERANCE, "choose-dependence")
        )
        if not solution.sound or plan.dependence.run_off(solution.shared):
            return None
        scored = self.runner.run(held_out.held_out_likelihood(plan, solution.estimate))
        sound = np.isfinite(scored.log_likelihood).all()
        return Candidate(choice, solution.shared, scored, solution) if sound else None

    def ranges(self, start: Candidate | None) -> list[held_out.BlockRange]:
        plan, everywhere = self._plan(start), self.first
        if start is not None:
            self.runner.change_batches(partial(BlockBatch.under, plan=plan))
            everywhere = _carried_over(self.first, self.problem.plan, plan, start.theta)
        return self.runner.run(held_out.own_ranges(everywhere.estimate))

    def _plan(self, start: Candidate | None) -> Plan:
        return self.problem.plan.with_dependence(start.choice) if start else self.problem.plan


def _carried_over(
    solution: pooled.Solution, before: Plan, plan: Plan, shared: Floats | None = None
) -> pooled.Solution:
    """A start under `plan`: at `shared`, or with each parameter that both plans have as it was."""
    if shared is None:
        dependence = plan.dependence.carried_over(before.dependence, solution.shared)
        shared = np.append(dependence, solution.shared[before.dependence.count :])
    optima = {
        number: pooled.LocalOptimum(shared, local, np.zeros((len(local), len(shared))))
        for number, local in solution.estimate.local.items()
    }
    return pooled.Solution(shared, optima, False, False)
