"""The tasks that shrink the margins. The graph depends on the observations' size alone.

So it has room for series and slopes that the values may not call for. A step whose first argument
is None is skipped, and gives None.
"""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from daskextremes.estimation.rounds import Result
from daskextremes.estimation.shrinkage import estimates, history, overview, seasons, steps, typical
from daskextremes.estimation.shrinkage.geography import Geography
from daskextremes.estimation.shrinkage.overview import MarginPlan
from daskextremes.graph.loading import Loader
from daskextremes.graph.sealed import Sealed, task

_MOST_BATCHES = 400
_BATCH_SITES = 500
STAGE = "shrink-margins"


def run_shrinkage(loader: Loader, plan: MarginPlan) -> typical.ShrunkFit:
    return run_shrinkage_beside(loader, plan, tuple)[0]


def run_shrinkage_beside(
    loader: Loader, plan: MarginPlan, other_work: Callable[[], Result]
) -> tuple[typical.ShrunkFit, Result]:
    """In two passes, so that no chunk waits in memory while the network is planned."""
    first, second = ShrinkageGraph(loader, plan), ShrinkageGraph(loader, plan)
    shrunk = second.shrink(*first.compute("look-over-sites", first.plan_network()))
    other = second.add_after(second.geography, "plan-blocks", call, Sealed(other_work))
    margins, result = second.compute(STAGE, shrunk, other)
    return margins.content, result.content


def shrinkage_tasks(loader: Loader, plan: MarginPlan) -> tuple[dict[Any, Any], Any]:
    """Tasks to join to `loader.graph`, and the key of the sealed `ShrunkFit`."""
    graph = ShrinkageGraph(loader, plan)
    return graph.tasks, graph.shrink(graph.plan_network()).key


class ShrinkageGraph:
    def __init__(self, loader: Loader, plan: MarginPlan) -> None:
        self.tasks: dict[Any, Any] = {}
        self._loader, self._plan, self._name = loader, plan, loader.runner.namer()
        self._chunks = [(c[0], int(s)) for c, s in zip(loader.chunks, loader.starts, strict=True)]
        self.geography: list[TaskRef] = []  # without and with its tiles' members; for all series

    def add(self, stage: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = self._name(stage, len(self.tasks))
        self.tasks[key] = task(key, _sealing, function, *arguments)
        return TaskRef(key)

    def add_after(
        self, others: list[TaskRef], stage: str, function: Callable[[Any], Any], argument: Any
    ) -> TaskRef:
        """The steps from reading to kriging use one thread, so other work is kept until then."""
        return self.add(stage, partial(_of_the_first, function), argument, *others)

    def compute(self, stage: str, *ends: TaskRef) -> list[Sealed]:
        graph = self._loader.graph | self.tasks
        return self._loader.runner.compute(stage, graph, [end.key for end in ends], [*self.tasks])

    def plan_network(self) -> TaskRef:
        plan = Sealed(self._plan)
        seen = [self.add("read-sites", overview.look_over, plan, run) for run, _ in self._chunks]
        return self.add("describe-network", overview.plan_network, plan, *seen)

    def shrink(self, plan: TaskRef | Sealed) -> TaskRef:
        if self._plan.per_year == 1:
            year = self._year(plan, *self.describe(plan, None))
            return self.add(STAGE, typical.finish, plan, year, None)
        months = np.unique(self._plan.month).tolist()
        networks, slope_priors = zip(*(self.describe(plan, month) for month in months), strict=True)
        completed = self.add("describe-network", seasons.complete_periods, plan, *networks)
        series = [
            self._margins(self.add("pose-moments", seasons.completed_period, completed, month), own)
            for month, own in zip(months, slope_priors, strict=True)
        ]
        periods = self.add("blend-tiles", seasons.period_margins, completed, *series)
        runs = [
            self.add("read-sites", seasons.yearly_extremes, plan, periods, *chunk)
            for chunk in self._chunks
        ]
        year = self._year(plan, *self.describe(plan, None, runs))
        gathered = self.add(STAGE, seasons.gather_seasons, plan, periods, year, *series)
        return self.add(STAGE, typical.finish, plan, year, gathered)

    def describe(
        self, plan: TaskRef | Sealed, month: int | None, runs: list[TaskRef] | None = None
    ) -> tuple[TaskRef, list[TaskRef]]:
        """A series' network without its trends, and the priors of its slopes."""
        series, columns = self.add("read-sites", steps.series_plan, plan, month), self._plan.columns
        runs = runs or [
            self.add("read-sites", steps.take_series, series, plan, *chunk)
            for chunk in self._chunks
        ]
        read = [self.add("read-sites", steps.read_sites, series, run) for run in runs]
        if not self.geography:
            rough = self.add("place-sites", steps.place_sites, plan)
            self.geography = [
                rough,
                self.add_after(read, "place-sites", Geography.with_members, rough),
            ]
        known = series, plan, self.geography[0]
        network = self.add("describe-network", steps.describe_network, *known, *read)
        network = self.add("describe-network", steps.placed, network, self.geography[1])
        if not len(columns.kind):
            return network, []
        problem = self.add("pose-slopes", steps.pose_slopes, network)
        priors = self._learn(problem, network, len(columns.kind))
        kriged = None if columns.shared.all() else self.krige(problem, network, priors)[1]
        lines = self.add("trend-lines", steps.trend_lines, problem, network, kriged)
        reread = [self.add("read-sites", steps.reread_sites, lines, series, run) for run in runs]
        return self.add("describe-network", steps.without_trends, network, lines, *reread), priors

    def _margins(self, network: TaskRef, slope_priors: list[TaskRef]) -> TaskRef:
        problem, priors = self._pose(network, slope_priors)
        return self.add(STAGE, steps.finish, network, *self.krige(problem, network, priors))

    def _year(self, plan: TaskRef | Sealed, network: TaskRef, slopes: list[TaskRef]) -> TaskRef:
        if self._plan.history is None:
            return self._margins(network, slopes)
        problem, priors = self._pose(network, slopes)
        gauged = self.krige(problem, network, priors)[1]
        evidence = self.add("weigh-history", history.weigh, plan, network, gauged)
        problem = self.add("weigh-history", history.reposed, evidence, problem, network)
        joined = self.add("weigh-history", history.with_history, evidence, problem, network)
        kriged = self.krige(joined, network, priors)
        return self.add(STAGE, history.finish, evidence, problem, network, *kriged)

    def _pose(self, network: TaskRef, slope_priors: list[TaskRef]) -> tuple[TaskRef, list[TaskRef]]:
        moments = self.add("pose-moments", estimates.moment_problem, network)
        priors = self._learn(moments, network, 3) + slope_priors
        return self.add("pose-moments", steps.pose_jointly, moments, network), priors

    def _learn(self, problem: TaskRef, network: TaskRef, fields: int) -> list[TaskRef]:
        return [
            self.add("learn-field", steps.learn_field, problem, network, k) for k in range(fields)
        ]

    def krige(
        self, problem: TaskRef, network: TaskRef, priors: list[TaskRef]
    ) -> tuple[TaskRef, TaskRef]:
        """The solved fields, and their posterior at the gauges."""
        batches = min(-(-len(self._plan.points) // _BATCH_SITES), _MOST_BATCHES)
        batches += batches % 2 * (batches > 1)  # so that no thread of two is left with the last
        grouped = self.add("regress", steps.group_sites, problem, network)
        solved = self.add("regress", steps.solve, problem, network, grouped, *priors)
        tiles = [
            self.add("krige", steps.krige, solved, network, k, batches) for k in range(batches)
        ]
        return solved, self.add("blend-tiles", steps.blend, solved, problem, *tiles)


def _of_the_first(function: Callable[[Any], Result], argument: Any, *_: Any) -> Result:
    return function(argument)


def _sealing(function: Callable[..., Any], *arguments: Any) -> Sealed:
    return Sealed(None if arguments[0] is None else function(*arguments))
