"""The stages of a fit, in order: survey, plan, load, fit each block, merge. Now, or lazily."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from daskextremes.compiled.jit import announcing_compilation
from daskextremes.estimation.block_fit import BlockFit
from daskextremes.estimation.held.own_fits import compile_held
from daskextremes.estimation.objective import compile_estimation
from daskextremes.estimation.rounds import Reply
from daskextremes.estimation.shrinkage.overview import MarginPlan
from daskextremes.estimation.shrinkage.typical import ShrunkFit
from daskextremes.fitting import planning
from daskextremes.fitting.inputs import Inputs
from daskextremes.fitting.merging import block_fits, finish, margins_alone
from daskextremes.fitting.planning import Setup
from daskextremes.fitting.shrinking import margin_plan
from daskextremes.geometry.points import embed
from daskextremes.graph import lazy
from daskextremes.graph.checkpoints import Checkpoint, fingerprint
from daskextremes.graph.clusters import check_workers
from daskextremes.graph.loading import Loader
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import Runner, unpacked
from daskextremes.graph.schedulers import Scheduler, active_client
from daskextremes.graph.shrinkage import run_shrinkage, run_shrinkage_beside, shrinkage_tasks
from daskextremes.graph.threads import one_blas_thread, reuse_freed_pages
from daskextremes.model.batch import BlockBatch, LoadedBlock
from daskextremes.model.blocking import most_blocks
from daskextremes.model.options import Options
from daskextremes.observations.labels import in_degrees
from daskextremes.results.record import Record

logger = logging.getLogger("daskextremes")
Listener = Callable[[Callable[[], Record]], None]
_listener: ContextVar[Listener] = ContextVar("margins_listener", default=lambda _: None)


@contextmanager
def telling_of_margins(listener: Listener) -> Iterator[None]:
    """Once a fit has shrunk its margins, give `listener` a function that makes their record."""
    before = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(before)


def fit_now(
    inputs: Inputs,
    options: Options,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    scheduler: Scheduler,
    given: ShrunkFit | None = None,
) -> Record:
    """Any `given` margins are held, in the place of those that the observations would give."""
    reuse_freed_pages()
    with Progress(progress) as shown, one_blas_thread(), announcing_compilation("likelihood"):
        runner = Runner(shown, *scheduler)
        if runner.client is not None:
            _get_cluster_ready(runner.client, inputs)
        loader = Loader(runner, inputs.source)
        known, margins = (inputs.without_fields(), options, loader.survey(inputs.censoring)), given
        # A checkpoint that does not match is refused first, and a cluster's plan stays here.
        if inputs.shrinks and given is None and checkpoint is None and runner.client is None:
            planning.select_sites(*known)  # it refuses records that cannot be shrunk
            beside = plan_margins(inputs, options), partial(planning.plan_fit, *known)
            margins, planned = run_shrinkage_beside(loader, *beside)
        else:
            planned = planning.plan_fit(*known)
        orders, saved = planning.batch_orders(planned), None
        if checkpoint is not None:
            # A block's fit depends on nothing but its order and its fields.
            everything: Any = orders, planned.survey.checksum, planned.survey.covariate_checksum
            everything = everything if inputs.history is None else (everything, inputs.history)
            saved = Checkpoint(checkpoint, fingerprint(everything), asdict(options))
        if inputs.shrinks:
            margins = margins or run_shrinkage(loader, plan_margins(inputs, options))
            orders = [planning.with_margins(order, margins) for order in orders]
        loaded = loader.load(orders)
        setup = planning.settle_columns(planned, loaded)
        if setup is not planned:
            loaded = runner.change_batches(partial(BlockBatch.under, plan=setup.plan))
        if margins is not None and given is None:
            _listener.get()(partial(margins_alone, setup, loaded, margins))
        return finish(setup, runner, loaded, _fit_blocks(runner, setup, saved), margins)


def fit_lazily(inputs: Inputs, options: Options, wrap: Callable[[Record], Any]) -> Delayed:
    """The same stages as one graph, whose result is what `wrap` makes of the record."""
    blocks = most_blocks(options, len(inputs.source.names), inputs.regions)
    distant = len(inputs.source.names) // 25 + 8 if inputs.shrinks else 0  # more than there can be
    steps = lazy.Steps(
        inputs.censoring,
        len(planning.block_batches(inputs, blocks, distant)),
        partial(planning.plan_fit, inputs.without_fields(), options),
        planning.batch_orders,
        planning.settle_columns,
        _under_plan,
        block_fits,
        planning.with_margins,
        partial(_finish, wrap),
    )
    loader = Loader(Runner(Progress(False), active_client()), inputs.source)
    margins = shrinkage_tasks(loader, plan_margins(inputs, options)) if inputs.shrinks else None
    return lazy.delayed_fit(loader, steps, margins)


def plan_margins(inputs: Inputs, options: Options) -> MarginPlan:
    model, source = inputs.model, inputs.source
    names, points = source.names, embed(source.coordinates.T, model.geographic)
    degrees = in_degrees(inputs.field_attributes["value"].get("units"))
    choices = inputs.censoring.quantile, options.working_scale, options.distribution, degrees
    plan = margin_plan(model, inputs.covariates, inputs.periods, names, points, *choices)
    return replace(plan, history=inputs.history)


def _under_plan(setup: Setup, batch: BlockBatch) -> BlockBatch:
    alike = setup.inputs.shrinks or all(
        block.plan.shared == setup.plan.shared for block in batch.blocks.values()
    )
    return batch if alike else batch.under(setup.plan)


def _finish(
    wrap: Callable[[Record], Any],
    setup: Setup,
    runner: Runner,
    loaded: dict[int, LoadedBlock],
    fits: Reply,
    margins: Any,
) -> Any:
    return wrap(finish(setup, runner, loaded, fits.each, margins))


def _get_cluster_ready(client: Any, inputs: Inputs) -> None:
    check_workers(
        client, inputs.observations.encoding.get("source") if inputs.source.lazy else None
    )
    if type(client.cluster).__name__ == "LocalCluster":
        # Its workers share this process's cache, and would otherwise all compile into it at once.
        (compile_held if inputs.shrinks else compile_estimation)(inputs.model.dependence)


def _fit_blocks(runner: Runner, setup: Setup, saved: Checkpoint | None) -> dict[int, BlockFit]:
    request, fits = block_fits(setup), {} if saved is None else saved.finished()
    if fits:
        logger.info("%d of %d blocks come from the checkpoint.", len(fits), len(request.each))
    request = replace(
        request, each={k: count for k, count in request.each.items() if k not in fits}
    )
    watcher = None if saved is None else lambda _, replies: saved.add(unpacked(replies[0]).each)
    return fits | runner.answer([request], watcher)[0].each
