"""From the blocks' own fits to a fit's record: choose the dependence, merge, and assemble."""

from dataclasses import replace
from typing import Any

import numpy as np

from daskextremes.arrays import evenly
from daskextremes.errors import FitError
from daskextremes.estimation import agreement, sandwich
from daskextremes.estimation.block_fit import BlockFit
from daskextremes.estimation.estimates import CONVERGED, Estimate, Uncertainty
from daskextremes.estimation.merging import MergedFit
from daskextremes.estimation.objective import NO_PENALTY
from daskextremes.estimation.rounds import Round
from daskextremes.estimation.shrinkage.typical import ShrunkFit
from daskextremes.fitting import joint_fit, two_step_fit
from daskextremes.fitting.assembly import StageResults, assemble
from daskextremes.fitting.dependence_search import DependenceSearch
from daskextremes.fitting.planning import Setup
from daskextremes.graph.runner import Runner
from daskextremes.model.batch import LoadedBlock
from daskextremes.results.record import Record


def _estimator(setup: Setup) -> Any:
    return two_step_fit if setup.inputs.shrinks else joint_fit


def block_fits(setup: Setup) -> Round:
    """How many parameters need influence values: all for gmm, else those of the agreement test."""
    numbers, shared = range(len(setup.blocking.members)), setup.paired
    tested = set(evenly(numbers, agreement.MAX_BLOCKS))
    influenced = {k: 10**9 if setup.method == "gmm" else shared * (k in tested) for k in numbers}
    return _estimator(setup).block_fits(setup, influenced)


def finish(
    setup: Setup,
    runner: Runner,
    loaded: dict[int, LoadedBlock],
    fits: dict[int, BlockFit],
    margins: ShrunkFit | None,
) -> Record:
    table, estimator = [], _estimator(setup)
    runner = runner if margins is None else runner.regrouped()
    try:
        if setup.options.dependence == "auto" or setup.options.local_range:
            search = DependenceSearch(estimator.trials(runner, setup, loaded, fits), setup.options)
            first, table = setup.plan.layout.model.dependence_choice, search.table
            setup = replace(setup, plan=search.run(setup.plan))
            loaded = estimator.under(runner, setup, loaded)
            if setup.plan.layout.model.dependence_choice != first:
                fits = runner.answer([block_fits(setup)])[0].each
        merged = _merge(setup, runner, loaded, fits)
    except FitError:
        if margins is None or setup.options.method == "gmm":
            raise
        merged = _without_dependence(setup)  # the margins need none
    return assemble(StageResults(setup, _ordinary(setup, loaded), fits, merged, margins, table))


def margins_alone(setup: Setup, loaded: dict[int, LoadedBlock], margins: ShrunkFit) -> Record:
    """What `finish` will give, but for the dependence."""
    unknown = _without_dependence(setup)
    return assemble(StageResults(setup, _ordinary(setup, loaded), {}, unknown, margins, []))


def _ordinary(setup: Setup, loaded: dict[int, LoadedBlock]) -> dict[int, LoadedBlock]:
    return {k: block for k, block in loaded.items() if k < len(setup.blocking.members)}


def _merge(
    setup: Setup, runner: Runner, loaded: dict[int, LoadedBlock], fits: dict[int, BlockFit]
) -> MergedFit:
    insisted, merged, estimator = setup.options.method == "gmm", None, _estimator(setup)
    regular = sum(fit.status == CONVERGED for fit in fits.values())
    if setup.method == "gmm" and (insisted or regular == len(fits)):
        merged = runner.run(estimator.run_gmm(setup, loaded, fits))
    if merged is None and insisted:
        cause = "the stacked scores' covariance has no inverse"
        cause = cause if regular else "no block has a converged estimate of its own"
        raise FitError(f"method='gmm' failed because {cause}; use method='pooled'.")
    return merged or runner.run(estimator.run_pooled(setup, loaded, fits))


def _without_dependence(setup: Setup) -> MergedFit:
    unknown = np.full(setup.paired, np.nan)
    assessment = sandwich.Assessment(np.nan, np.nan, np.zeros((0, len(unknown))), {}, None)
    merged = MergedFit(
        setup.method, setup.errors, Estimate(unknown, {}), assessment, NO_PENALTY, {}
    )
    merged.uncertainty = Uncertainty(np.outer(unknown, unknown))
    return merged
