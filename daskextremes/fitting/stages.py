"""The stages of a fit, in order: survey, plan, load, fit each block, merge. Now, or lazily."""

import logging
import os
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from daskextremes.compiled.jit import announcing_compilation
from daskextremes.errors import FitError
from daskextremes.estimation import agreement, merging
from daskextremes.estimation.block_fit import BlockFit, fit_block
from daskextremes.estimation.estimates import CONVERGED
from daskextremes.estimation.objective import compile_estimation
from daskextremes.estimation.rounds import Reply, Round
from daskextremes.fitting import planning
from daskextremes.fitting.assembly import StageResults, assemble
from daskextremes.fitting.inputs import Inputs
from daskextremes.fitting.planning import Setup
from daskextremes.fitting.shrinking import shrink_margins
from daskextremes.graph import lazy
from daskextremes.graph.checkpoints import Checkpoint, fingerprint
from daskextremes.graph.clusters import check_workers
from daskextremes.graph.loading import Loader
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import Runner, active_client, batches, one_blas_thread, unpacked
from daskextremes.model.batch import BlockBatch, LoadedBlock
from daskextremes.model.blocking import most_blocks
from daskextremes.model.options import Options
from daskextremes.results.record import Record

logger = logging.getLogger("daskextremes")


def fit_now(
    inputs: Inputs,
    options: Options,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> Record:
    with Progress(progress) as shown, one_blas_thread(), announcing_compilation("likelihood"):
        runner = Runner(shown, active_client())
        if runner.client is not None:
            _get_cluster_ready(runner.client, inputs)
        loader = Loader(runner, inputs.source)
        planned = planning.plan_fit(
            inputs.without_fields(), options, loader.survey(inputs.censoring)
        )
        orders, saved = planning.batch_orders(planned), None
        if checkpoint is not None:
            # A block's fit depends on nothing but its order and its fields.
            everything = orders, planned.survey.checksum, planned.survey.covariate_checksum
            saved = Checkpoint(checkpoint, fingerprint(everything), asdict(options))
        loaded = loader.load(orders)
        setup = planning.settle_columns(planned, loaded)
        if setup is not planned:
            loaded = runner.change_batches(partial(BlockBatch.under, plan=setup.plan))
        record = _merge(setup, runner, loaded, _fit_blocks(runner, setup, saved))
        return _with_margins(record, runner, inputs)


def _with_margins(record: Record, runner: Runner, inputs: Inputs) -> Record:
    record = replace(record, facts=replace(record.facts, notes=record.facts.notes + inputs.notes))
    if not inputs.shrinks:
        return record
    fitted = record.sites.get_index("site").get_indexer(inputs.source.names) >= 0
    return replace(record, shrunk=shrink_margins(runner, inputs, fitted))


def fit_lazily(inputs: Inputs, options: Options, wrap: Callable[[Record], Any]) -> Delayed:
    """The same stages as one graph, whose result is what `wrap` makes of the record."""
    steps = lazy.Steps(
        inputs.censoring,
        len(batches(most_blocks(options, len(inputs.source.names), inputs.regions))),
        partial(planning.plan_fit, inputs.without_fields(), options),
        planning.batch_orders,
        planning.settle_columns,
        _under_plan,
        _block_fits,
        partial(_finish, wrap),
    )
    return lazy.delayed_fit(Loader(Runner(Progress(False), active_client()), inputs.source), steps)


def _under_plan(setup: Setup, batch: BlockBatch) -> BlockBatch:
    return batch.under(setup.plan)


def _finish(
    wrap: Callable[[Record], Any],
    setup: Setup,
    runner: Runner,
    loaded: dict[int, LoadedBlock],
    fits: Reply,
) -> Any:
    return wrap(_merge(setup, runner, loaded, fits.each))


def _get_cluster_ready(client: Any, inputs: Inputs) -> None:
    check_workers(
        client, inputs.observations.encoding.get("source") if inputs.source.lazy else None
    )
    if type(client.cluster).__name__ == "LocalCluster":
        # Its workers share this process's cache, and would otherwise all compile into it at once.
        compile_estimation(inputs.model.dependence)


def _block_fits(setup: Setup) -> Round:
    """How many parameters need influence values: all for gmm, else those of the agreement test."""
    numbers = range(len(setup.blocking.members))
    tested = set(planning.evenly(numbers, agreement.MAX_BLOCKS))
    influenced = {
        k: 10**9 if setup.method == "gmm" else setup.plan.shared * (k in tested) for k in numbers
    }
    return Round("fit-blocks", fit_block, influenced)


def _fit_blocks(runner: Runner, setup: Setup, saved: Checkpoint | None) -> dict[int, BlockFit]:
    request, fits = _block_fits(setup), {} if saved is None else saved.finished()
    if fits:
        logger.info("%d of %d blocks come from the checkpoint.", len(fits), len(request.each))
    request = replace(
        request, each={k: count for k, count in request.each.items() if k not in fits}
    )
    watcher = None if saved is None else lambda _, replies: saved.add(unpacked(replies[0]).each)
    return fits | runner.answer([request], watcher)[0].each


def _merge(
    setup: Setup, runner: Runner, loaded: dict[int, LoadedBlock], fits: dict[int, BlockFit]
) -> Record:
    options, summaries = setup.options, {number: block.summary for number, block in loaded.items()}
    fits = {number: fits[number] for number in loaded}
    problem = merging.Problem(
        setup.plan, summaries, fits, setup.errors, options.penalty, options.penalty_grid
    )
    regular, merged = sum(fit.status == CONVERGED for fit in fits.values()), None
    if setup.method == "gmm" and (options.method == "gmm" or regular == len(fits)):
        merged = runner.run(merging.run_gmm(problem))
    if merged is None and options.method == "gmm":
        cause = "the stacked scores' covariance has no inverse"
        cause = cause if regular else "no block has a converged estimate of its own"
        raise FitError(f"method='gmm' failed because {cause}; use method='pooled'.")
    merged = merged or runner.run(merging.run_pooled(problem))
    return assemble(StageResults(setup, loaded, problem, merged))
