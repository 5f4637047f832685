"""A whole fit as one graph, which users can draw, compute, or join to Dask work of their own.

The graph holds every step whose number is known beforehand: reading, loading and each block's own
fit. They fan into one gather task. Rounds that depend on earlier ones, such as Newton's steps and
the jackknife's refits, are submitted by that task as it goes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dask.delayed import Delayed
from dask.task_spec import TaskRef

from daskextremes.arrays import Ints
from daskextremes.estimation.rounds import Reply, Round, combine
from daskextremes.graph.loading import Loader, load_pieces, select_sites
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import (
    Namer,
    Runner,
    describe_batch,
    run_batch,
    unpacked,
)
from daskextremes.graph.schedulers import scheduler_for_this_thread
from daskextremes.graph.sealed import Sealed, task
from daskextremes.graph.threads import one_blas_thread
from daskextremes.model import survey
from daskextremes.model.batch import BatchOrder, BlockBatch, LoadedBlock

# Until the sites are surveyed, no one knows which chunks a block needs, so it must wait for all.
# With more chunks than this, that would fill the workers, and the survey is run beforehand.
_MOST_UNSURVEYED_CHUNKS = 8

Loaded = dict[int, LoadedBlock]


@dataclass(frozen=True)
class Steps:
    """What a fit does between its passes over the blocks. "Setup" is whatever `plan` returns."""

    censoring: survey.Censoring
    most_batches: int
    plan: Callable[[survey.Survey], Any]
    orders: Callable[[Any], list[BatchOrder]]
    settle: Callable[[Any, Loaded], Any]  # the setup again, once the blocks' designs are known
    adapt: Callable[[Any, BlockBatch], BlockBatch]  # a batch under that setup
    first_round: Callable[[Any], Round]
    complete: Callable[[BatchOrder, Any], BatchOrder]  # with the margins, if they come first
    finish: Callable[[Any, Runner, Loaded, Reply, Any], Any]


def delayed_fit(
    loader: Loader, steps: Steps, margin_tasks: tuple[dict[Any, Any], Any] | None
) -> Delayed:
    """`margin_tasks` fit the margins, if those come first: their graph, and their result's key."""
    margins = None if margin_tasks is None else TaskRef(margin_tasks[1])
    name, sealed = loader.runner.namer(), Sealed(steps)
    planned: Any
    if loader.source.lazy and len(loader.chunks) <= _MOST_UNSURVEYED_CHUNKS:
        graph, loads, planned = _after_the_survey(loader, steps, name, margins)
    else:
        planned = Sealed(steps.plan(loader.survey(steps.censoring, here=True)))
        graph, loads = loader.load_tasks(
            name,
            steps.orders(planned.content),
            lambda order: task(None, _complete, sealed, order, margins),
        )
    graph |= margin_tasks[0] if margin_tasks else {}

    def add(stage: str, number: int, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = name(stage, number)
        graph[key] = task(key, function, *arguments)
        return TaskRef(key)

    batches = [TaskRef(key) for key in loads]
    summaries = [
        add("describe-blocks", k, describe_batch, batch) for k, batch in enumerate(batches)
    ]
    setup = add("settle-columns", 0, _settle, sealed, planned, *summaries)
    fits = [add("fit-blocks", k, _fit, sealed, setup, batch) for k, batch in enumerate(batches)]
    end = name("gather", 0)[0]
    graph[end] = task(end, _gather, sealed, setup, margins, *fits)
    return Delayed(end, graph)


def _after_the_survey(
    loader: Loader, steps: Steps, name: Namer, margins: TaskRef | None
) -> tuple[dict[Any, Any], list[Any], TaskRef]:
    """Tasks that survey, plan and load, when nothing may be read yet."""
    surveys, planning, sealed = (
        loader.survey_tasks(name, steps.censoring),
        name("plan-blocks", 0),
        Sealed(steps),
    )
    graph = (
        loader.graph | surveys | {planning: task(planning, _plan, sealed, *map(TaskRef, surveys))}
    )
    loads = [name("load-blocks", batch) for batch in range(steps.most_batches)]
    chunks = [field for chunk in loader.chunks for field in chunk]
    for batch, key in enumerate(loads):
        arguments = (
            sealed,
            TaskRef(planning),
            margins,
            batch,
            tuple(loader.source.fields),
            loader.starts,
        )
        graph[key] = task(key, _load, *arguments, *chunks)
    return graph, loads, TaskRef(planning)


def _plan(steps: Steps, *surveys: survey.Survey) -> Sealed:
    return Sealed(steps.plan(survey.join(list(surveys))))


def _load(
    steps: Steps,
    setup: Any,
    margins: Any,
    batch: int,
    names: tuple[str, ...],
    starts: Ints,
    *fields: Any,
) -> BlockBatch:
    orders = steps.orders(setup)
    if batch >= len(orders):  # sites were set aside, and fewer blocks are left
        return BlockBatch({}, {})
    wanted, pieces = orders[batch].sites.numbers, []
    for chunk, start in enumerate(starts):
        own = fields[chunk * len(names) : (chunk + 1) * len(names)]
        inside = wanted[(wanted >= start) & (wanted < start + own[0].shape[1])]
        pieces.append(select_sites(inside - start, *own))
    return load_pieces(_complete(steps, orders[batch], margins), names, *pieces)


def _complete(steps: Steps, order: BatchOrder, margins: Any) -> BatchOrder:
    return order if margins is None else steps.complete(order, margins)


def _settle(steps: Steps, setup: Any, *summaries: Loaded) -> Sealed:
    return Sealed(
        steps.settle(setup, {k: block for part in summaries for k, block in part.items()})
    )


def _fit(steps: Steps, setup: Any, batch: BlockBatch) -> tuple[BlockBatch, Reply]:
    batch, first = steps.adapt(setup, batch), steps.first_round(setup)
    return batch, run_batch(batch, [first])[0]


def _gather(steps: Steps, setup: Any, margins: Any, *fitted: tuple[BlockBatch, Reply]) -> Any:
    batches = [batch for batch, _ in fitted if batch.loaded]
    loaded = {k: block for batch in batches for k, block in batch.loaded.items()}
    with scheduler_for_this_thread(in_a_task=True) as scheduler, one_blas_thread():
        runner = Runner(Progress(False), *scheduler)
        held = batches if runner.client is None else runner.client.scatter(batches, hash=False)
        runner.held = [
            (list(batch.loaded), place) for batch, place in zip(batches, held, strict=True)
        ]
        return steps.finish(
            setup, runner, loaded, unpacked(combine(reply for _, reply in fitted)), margins
        )
