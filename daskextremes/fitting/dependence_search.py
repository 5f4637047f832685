"""`dependence="auto"` and the local range: one change at a time, kept if it predicts better.

A family is kept if it gains at all, since it decides the rare events; its further parameter already
counts against it in years that it has not seen. An addition to the variogram must gain two standard
errors of its gain over the groups of years, so the simpler model stays when the evidence is thin.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.estimation import held_out, pooled
from daskextremes.estimation.merging import Problem
from daskextremes.estimation.objective import Criterion, Penalty
from daskextremes.fitting.planning import evenly
from daskextremes.graph.runner import Runner
from daskextremes.model.batch import BlockBatch
from daskextremes.model.block import Plan
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.options import Options

_MOST_BLOCKS = 250  # of more, an even sample chooses the family and the variogram's additions
_TOLERANCE = 0.01
_ERRORS = 2.0


@dataclass(frozen=True)
class Candidate:
    plan: Plan
    solution: pooled.Solution
    held_out: held_out.HeldOut

    @property
    def choice(self) -> DependenceChoice:
        return self.plan.layout.model.dependence_choice


@dataclass
class DependenceSearch:
    """It leaves the runner's blocks under whichever model it tried last."""

    runner: Runner
    problem: Problem
    penalty: Penalty
    options: Options
    ordinary_blocks: int  # those numbered from here on are distant ones
    # Each model tried: its label, its gain over the best before it in thousandths for each pair and
    # time, that gain's standard error, and whether it was kept.
    table: list[list[Any]] = field(default_factory=list)

    _terms: float = 1.0  # how many pairs and times the gains sum over

    def run(self, solution: pooled.Solution) -> Plan:
        """The chosen model's plan, from the solution under `problem`'s."""
        plan, options, best = self.problem.plan, self.options, None
        if options.dependence == "auto":
            sample = {k: solution.optima[k] for k in evenly(solution.optima, _MOST_BLOCKS)}
            best = self._fit(
                plan, solution._replace(optima=sample), plan.layout.model.dependence_choice
            )
        if best is None:
            ranged = self._local_range(plan, solution) if options.local_range else None
            return plan.with_dependence(ranged[0]) if ranged else plan
        self.table.append([best.choice.label, 0.0, 0.0, True])
        self._terms = best.held_out.terms
        best = self._better(best, replace(best.choice, family="mixture"), 0.0)
        best = self._better(
            best,
            replace(best.choice, family="inverted-brown-resnick"),
            0.0 if best.choice.family == "mixture" else _ERRORS,
        )
        bare = best.choice
        for addition in ("anisotropic", "nugget", "sill"):
            possible = addition != "anisotropic" or plan.layout.model.has_directions
            if getattr(options, addition) is None and possible:
                change: Any = {addition: True}
                best = self._better(best, replace(best.choice, **change), _ERRORS)
        if options.local_range is not False:
            best = self._with_local_range(
                best, _carried_over(solution, plan, best.plan, best.solution.shared)
            )
        if best.choice != bare and bare.family != options.first_family:
            # A family can stand in for an addition that was still missing, so it is tried again.
            best = self._better(best, replace(best.choice, family=options.first_family), 0.0)
        return best.plan.starting_at(best.solution.shared)

    def _better(self, best: Candidate, choice: DependenceChoice, errors: float) -> Candidate:
        """The rival with this choice, if it gains more than so many standard errors."""
        rival = self._fit(best.plan, best.solution, choice)
        if rival is None:
            self.table.append([choice.label, None, None, False])
            return best
        gains = rival.held_out.log_likelihood - best.held_out.log_likelihood
        return rival if self._keeps(choice.label, gains, errors) else best

    def _keeps(self, label: str, gains: Floats, errors: float) -> bool:
        gain, error = gains.sum(), np.sqrt(len(gains) * gains.var(ddof=1))
        self.table.append(
            [
                label,
                1000 * gain / self._terms,
                1000 * error / self._terms,
                bool(gain > errors * error),
            ]
        )
        return self.table[-1][-1]

    def _solve(self, before: Plan, solution: pooled.Solution, plan: Plan) -> pooled.Solution:
        loaded = self.runner.change_batches(partial(BlockBatch.under, plan=plan))
        blocks = {k: summary for k in solution.optima if (summary := loaded[k].summary)}
        search = replace(self.problem, plan=plan, blocks=blocks).search(blocks)
        start, criterion = _carried_over(solution, before, plan), Criterion(self.penalty)
        return self.runner.run(
            pooled.solve(start, search, criterion, _TOLERANCE, "choose-dependence")
        )

    def _fit(
        self, before: Plan, solution: pooled.Solution, choice: DependenceChoice
    ) -> Candidate | None:
        """None if it does not converge, or has no interior optimum."""
        plan = before.with_dependence(choice).starting_at(None)
        solution = self._solve(before, solution, plan)
        if not solution.sound or plan.dependence.run_off(solution.shared):
            return None
        scored = self.runner.run(held_out.held_out_likelihood(plan, solution.estimate))
        return (
            Candidate(plan, solution, scored) if np.isfinite(scored.log_likelihood).all() else None
        )

    def _with_local_range(self, best: Candidate, everywhere: pooled.Solution) -> Candidate:
        self.runner.change_batches(partial(BlockBatch.under, plan=best.plan))
        if (ranged := self._local_range(best.plan, everywhere)) is None:
            return best
        choice, gains = ranged
        sampled = len(best.solution.optima) / len(
            everywhere.optima
        )  # the table's gains are the sample's
        if not self._keeps(
            choice.label, sampled * gains, -np.inf if self.options.local_range else _ERRORS
        ):
            return best
        return self._fit(best.plan, best.solution, choice) or replace(
            best, plan=best.plan.with_dependence(choice)
        )

    def _local_range(
        self, plan: Plan, solution: pooled.Solution
    ) -> tuple[DependenceChoice, Floats] | None:
        numbers = [number for number in solution.optima if number < self.ordinary_blocks]
        best = self.runner.run(held_out.best_range_field(plan, solution.estimate, numbers))
        if best is None and self.options.local_range:
            raise InputError(
                "local_range needs two or more blocks that each show a range of their own; "
                "use smaller blocks, or leave it out."
            )
        return best and (replace(plan.layout.model.dependence_choice, range_field=best[0]), best[1])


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
