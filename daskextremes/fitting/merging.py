"""From the blocks' own fits to a fit's record: choose the dependence, merge, and assemble."""

from functools import partial

import numpy as np

from daskextremes.errors import FitError
from daskextremes.estimation import agreement, merging, sandwich
from daskextremes.estimation.block_fit import BlockFit, fit_block
from daskextremes.estimation.estimates import CONVERGED, Estimate, Uncertainty
from daskextremes.estimation.merging import MergedFit, Problem
from daskextremes.estimation.objective import NO_PENALTY
from daskextremes.estimation.rounds import Round
from daskextremes.estimation.shrinkage.typical import ShrunkFit
from daskextremes.fitting.assembly import StageResults, assemble
from daskextremes.fitting.dependence_search import DependenceSearch
from daskextremes.fitting.planning import Setup, evenly
from daskextremes.graph.runner import Runner
from daskextremes.model.batch import BlockBatch, LoadedBlock
from daskextremes.results.record import Record


def block_fits(setup: Setup) -> Round:
    """How many parameters need influence values: all for gmm, else those of the agreement test."""
    numbers, shared = range(len(setup.blocking.members)), setup.pair_plan.shared
    tested = set(evenly(numbers, agreement.MAX_BLOCKS))
    influenced = {k: 10**9 if setup.method == "gmm" else shared * (k in tested) for k in numbers}
    return Round("fit-blocks", fit_block, influenced)


def finish(
    setup: Setup,
    runner: Runner,
    loaded: dict[int, LoadedBlock],
    fits: dict[int, BlockFit],
    margins: ShrunkFit | None,
) -> Record:
    table = []
    try:
        if setup.options.dependence == "auto" or setup.options.local_range:
            problem = _problem(setup, loaded, fits)
            solution, penalty = runner.run(merging.first_solution(problem))
            search = DependenceSearch(
                runner, problem, penalty, setup.options, len(setup.blocking.members)
            )
            chosen, table = search.run(solution), search.table
            changed = (
                chosen.layout.model.dependence_choice != problem.plan.layout.model.dependence_choice
            )
            setup = setup.under(chosen)
            loaded = runner.change_batches(partial(BlockBatch.under, plan=chosen))
            fits = runner.answer([block_fits(setup)])[0].each if changed else fits
        merged = _merge(setup, runner, _problem(setup, loaded, fits))
    except FitError:
        if margins is None or setup.options.method == "gmm":
            raise
        merged = _without_dependence(setup)  # the margins need none
    ordinary = {k: block for k, block in loaded.items() if k < len(setup.blocking.members)}
    return assemble(StageResults(setup, ordinary, fits, merged, margins, table))


def _problem(setup: Setup, loaded: dict[int, LoadedBlock], fits: dict[int, BlockFit]) -> Problem:
    summaries = {k: block.summary for k, block in loaded.items() if block.summary is not None}
    in_order, options = {k: fits[k] for k in summaries if k in fits}, setup.options
    return Problem(
        setup.pair_plan, summaries, in_order, setup.errors, options.penalty, options.penalty_grid
    )


def _merge(setup: Setup, runner: Runner, problem: Problem) -> MergedFit:
    insisted, merged = setup.options.method == "gmm", None
    regular = sum(fit.status == CONVERGED for fit in problem.fits.values())
    if setup.method == "gmm" and (insisted or regular == len(problem.fits)):
        merged = runner.run(merging.run_gmm(problem))
    if merged is None and insisted:
        cause = "the stacked scores' covariance has no inverse"
        cause = cause if regular else "no block has a converged estimate of its own"
        raise FitError(f"method='gmm' failed because {cause}; use method='pooled'.")
    return merged or runner.run(merging.run_pooled(problem))


def _without_dependence(setup: Setup) -> MergedFit:
    unknown = np.full(setup.pair_plan.shared, np.nan)
    assessment = sandwich.Assessment(np.nan, np.nan, np.zeros((0, len(unknown))), {}, None)
    merged = MergedFit(
        setup.method, setup.errors, Estimate(unknown, {}), assessment, NO_PENALTY, {}
    )
    merged.uncertainty = Uncertainty(np.outer(unknown, unknown))
    return merged
