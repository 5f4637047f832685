"""The tasks that shrink the margins. The graph depends on the observations' size alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dask.task_spec import TaskRef

from daskextremes.estimation.shrinkage import steps
from daskextremes.estimation.shrinkage.margins import ShrunkMargins
from daskextremes.estimation.shrinkage.steps import MarginPlan
from daskextremes.graph.loading import Loader
from daskextremes.graph.sealed import Sealed, task

_MOST_BATCHES = 400
_BATCH_SITES = 1000
_STAGE = "shrink-margins"


def run_shrinkage(loader: Loader, plan: MarginPlan) -> ShrunkMargins:
    tasks, end = shrinkage_tasks(loader, plan)
    return loader.runner.compute(_STAGE, loader.graph | tasks, [end], [*tasks])[0].content


def shrinkage_tasks(loader: Loader, plan: MarginPlan) -> tuple[dict[Any, Any], Any]:
    """Tasks to join to `loader.graph`, and the key of the sealed `ShrunkMargins`."""
    graph, whole, times = _Graph(loader), Sealed(plan), Sealed(plan.times)
    runs = {int(first): chunk[0] for first, chunk in zip(loader.starts, loader.chunks, strict=True)}
    read = [graph.add("read-sites", steps.read_sites, run, times) for run in runs.values()]
    network = graph.add("describe-network", steps.describe_network, whole, *read)
    batches = min(-(-len(plan.points) // _BATCH_SITES), _MOST_BATCHES)
    slopes: tuple[TaskRef, ...] = ()
    if count := len(plan.times.terms.kind):
        problem = graph.add("pose-slopes", steps.pose_slopes, times, network)
        slopes = _shrink(graph, network, problem, count, batches)
        lines = graph.add("trend-lines", steps.trend_lines, whole, network, slopes[1])
        reread = [
            graph.add("read-sites", steps.reread_sites, run, times, lines, first)
            for first, run in runs.items()
        ]
        network = graph.add("describe-network", steps.without_trends, network, *reread)
    problem = graph.add("pose-moments", steps.pose_moments, network)
    moments = _shrink(graph, network, problem, 3, batches)
    result = graph.add(_STAGE, steps.finish, times, network, *moments, *slopes)
    return graph.tasks, result.key


class _Graph:
    def __init__(self, loader: Loader) -> None:
        self.tasks: dict[Any, Any] = {}
        self._name = loader.runner.namer()

    def add(self, stage: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = self._name(stage, len(self.tasks))
        self.tasks[key] = task(key, _sealing, function, *arguments)
        return TaskRef(key)


def _sealing(function: Callable[..., Any], *arguments: Any) -> Sealed:
    return Sealed(function(*arguments))


def _shrink(
    graph: _Graph, network: TaskRef, problem: TaskRef, fields: int, batches: int
) -> tuple[TaskRef, TaskRef]:
    """The solved fields, and their posterior at the gauges."""
    learn = partial(graph.add, "learn-field", steps.learn_field, network, problem)
    solved = graph.add("regress", steps.solve, network, problem, *map(learn, range(fields)))
    tiles = [graph.add("krige", steps.krige, network, solved, k, batches) for k in range(batches)]
    return solved, graph.add("blend-tiles", steps.blend, solved, *tiles)
