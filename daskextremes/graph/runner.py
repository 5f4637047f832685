"""An estimator's rounds as Dask graphs, on threads or on a cluster."""

import copy
import warnings
from collections.abc import Callable, Sequence
from itertools import chain, count
from typing import Any
from uuid import uuid4

import dask.callbacks
import dask.local
import dask.system
import dask.threaded
from dask.base import get_scheduler
from dask.task_spec import Task, TaskRef

from daskextremes.estimation.rounds import Program, Reply, Result, Round, combine
from daskextremes.graph.progress import Progress
from daskextremes.graph.sealed import Sealed, task
from daskextremes.graph.threads import switching_threads_sooner
from daskextremes.model.batch import BlockBatch, LoadedBlock, joined_batches

_FAN_IN = 16
_FEW_BATCHES = 40
_GROUP_BLOCKS = 40
Namer = Callable[[str, int], tuple[str, int]]
Watcher = Callable[[int, Any], None]


def batches(blocks: int, least: int, first: int = 0) -> list[range]:
    """The blocks of each task. They depend on no cluster, so neither do the sums' last digits."""
    count = min(blocks, max(least, -(-blocks // 80)))
    return [
        range(first + blocks * k // count, first + blocks * (k + 1) // count) for k in range(count)
    ]


class Runner:
    """Runs graphs for one fit, and keeps its blocks wherever they were loaded."""

    def __init__(
        self, progress: Progress, client: Any, get: Callable[..., Any] | None = None
    ) -> None:
        """Without a `client`, graphs go to `get`, or else to Dask's configured scheduler."""
        self.progress, self.client, self._get = progress, client, get
        # Each batch's block numbers, and its `BlockBatch` or, on a cluster, that one's future.
        self.held: list[tuple[list[int], Any]] = []
        self._samples: dict[frozenset[int], Runner] = {}
        self._token, self._graphs = uuid4().hex[:12], count()

    def namer(self) -> Namer:
        """Keys for one graph. The dashboard groups them under the words before the token."""
        token = f"{self._token}{next(self._graphs):04x}"
        return lambda stage, number: (f"{stage}-{token}", number)

    def hold(self, name: Namer, graph: dict[Any, Any], keys: list[Any]) -> dict[int, LoadedBlock]:
        """Compute the batches under these keys, and keep each where it was made."""
        if self.client is None:
            made = self.compute("load-blocks", graph, keys, keys)
            summaries = [batch.loaded for batch in made]
        else:
            described = [name("describe-blocks", number) for number in range(len(keys))]
            for key, batch in zip(described, keys, strict=True):
                graph[key] = Task(key, describe_batch, TaskRef(batch))
            results = self.compute("load-blocks", graph, described, described, keep=keys)
            summaries, made = [each.content for each in results[: len(keys)]], results[len(keys) :]
        self.held = [(list(own), batch) for own, batch in zip(summaries, made, strict=True) if own]
        return {number: block for own in summaries for number, block in own.items()}

    def change_batches(self, change: Callable[[BlockBatch], BlockBatch]) -> dict[int, LoadedBlock]:
        name = self.namer()
        keys = [name("load-blocks", number) for number in range(len(self.held))]
        pairs = zip(keys, self.held, strict=True)
        return self.hold(
            name, {k: task(k, _apply, Sealed(change), batch) for k, (_, batch) in pairs}, keys
        )

    def regrouped(self, wanted: set[int] | None = None) -> "Runner":
        """One that holds these blocks, or all, in batches large enough to be worth a call."""
        kept = [
            (own, batch)
            for numbers, batch in self.held
            if (own := [k for k in numbers if wanted is None or k in wanted])
        ]
        total = sum(len(own) for own, _ in kept)
        # An even number of equal batches, so that no thread of two is left with the last.
        size, before = total / (2 * -(-total // (2 * _GROUP_BLOCKS)) or 1), 0
        groups: list[tuple[list[int], list[Any]]] = []
        for own, batch in kept:
            if before >= size * len(groups):
                groups.append(([], []))
            groups[-1][0].extend(own)
            groups[-1][1].append(batch)
            before += len(own)
        other, name = copy.copy(self), self.namer()
        other._samples = {}
        if self.client is None:
            other.held = [(own, joined_batches(own, *parts)) for own, parts in groups]
            return other
        keys = [name("join-blocks", number) for number in range(len(groups))]
        pairs = zip(keys, groups, strict=True)
        graph = {k: task(k, joined_batches, Sealed(own), *parts) for k, (own, parts) in pairs}
        futures = self.client.get(graph, keys, sync=False)
        other.held = [(own, future) for (own, _), future in zip(groups, futures, strict=True)]
        return other

    def run(self, program: Program[Result]) -> Result:
        try:
            rounds = next(program)
            while True:
                rounds = program.send(self.answer(rounds))
        except StopIteration as stop:
            return stop.value

    def answer(self, rounds: list[Round], watcher: Watcher | None = None) -> list[Any]:
        """One task for each batch of blocks, a tree of sums, and a gather task for each round."""
        name, stage = self.namer(), rounds[0].stage
        graph: dict[Any, Any] = {}
        parts: list[Any] = []
        jobs = []
        for numbers, blocks in self._holding(rounds[0]) if rounds[0].sampled else self.held:
            work = [request.for_blocks(numbers) for request in rounds]
            if any(request.each for request in work):
                jobs.append((blocks, Sealed(work)))
        # In one process, a task costs as much as a small batch does, so several share one.
        shared = self.client is None and watcher is None and len(jobs) <= _FEW_BATCHES
        step = max(len(jobs) // self._local_tasks(), 1) if shared else 1
        for start in range(0, len(jobs), step):
            parts.append(key := name(stage, len(parts)))
            own = chain.from_iterable(jobs[start : start + step])
            graph[key] = task(key, _run_batches if shared else run_batch, *own)
        gathers = [request.gather for request in rounds]
        if not parts and not any(gathers):
            return [Reply((), {}) for _ in rounds]
        level, sums = parts, count()
        if shared:
            level = [name("sum-blocks", 0)]
            graph[level[0]] = Task(
                level[0], _sum_as_a_cluster_would, len(rounds), *map(TaskRef, parts)
            )
        while len(level) > _FAN_IN:
            groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
            level = [name("sum-blocks", next(sums)) for _ in groups]
            for key, group in zip(level, groups, strict=True):
                graph[key] = Task(key, sum_replies, *map(TaskRef, group))
        if any(gathers):  # each may be heavy, so they run side by side
            shares = [Sealed({number: gather}) for number, gather in enumerate(gathers)]
        else:
            shares = [Sealed(dict(enumerate(gathers)))]
        ends = [name("gather", number) for number in range(len(shares))]
        for key, share in zip(ends, shares, strict=True):
            graph[key] = task(key, gather_replies, share, *map(TaskRef, level))
        outcomes = self.compute(stage, graph, ends, parts, watcher)
        gathered = zip(chain.from_iterable(outcomes), gathers, strict=True)
        return [outcome if gather else unpacked(outcome) for outcome, gather in gathered]

    def _holding(self, request: Round) -> list[tuple[list[int], Any]]:
        """Batches of just the blocks that it names, which are gathered once."""
        if (wanted := frozenset(request.each)) not in self._samples:
            self._samples[wanted] = self.regrouped(set(wanted))
        return self._samples[wanted].held

    def _local_tasks(self) -> int:
        """Enough to keep every thread busy to the end."""
        if (self._get or get_scheduler()) is dask.local.get_sync:
            return 1
        return 5 * (dask.config.get("num_workers", None) or dask.system.CPU_COUNT)

    def compute(
        self,
        stage: str,
        graph: Any,
        wanted: Sequence[Any],
        parts: Sequence[Any],
        watcher: Watcher | None = None,
        keep: Sequence[Any] = (),
    ) -> list[Any]:
        """The results of the `wanted` keys, then of those in `keep`: futures, on a cluster.

        `parts` are the keys that progress counts; `watcher` is given each one's result.
        """
        number_of = {key: number for number, key in enumerate(parts)}
        with self.progress.stage(stage, len(parts)) as advance:
            if self.client is not None:
                return self._on_cluster(graph, wanted, number_of, watcher, keep, advance)

            def finished(key: Any, result: Any, *_: Any) -> None:
                if key in number_of:
                    if watcher is not None:
                        watcher(number_of[key], result)
                    advance()

            get = self._get or get_scheduler() or dask.threaded.get
            callbacks = [(None, None, None, finished, None), *dask.callbacks.Callback.active]
            with switching_threads_sooner():
                return list(get(graph, [*wanted, *keep], callbacks=callbacks))

    def _on_cluster(
        self,
        graph: Any,
        wanted: Sequence[Any],
        parts: dict[Any, int],
        watcher: Watcher | None,
        keep: Sequence[Any],
        advance: Callable[[], None],
    ) -> list[Any]:
        from distributed import as_completed

        watched = list(parts) if watcher is not None or self.progress.visible else []
        keys = list(dict.fromkeys([*wanted, *keep, *watched]))
        with warnings.catch_warnings():
            # Observations that are in memory already travel in the graph, so that a lost worker's
            # blocks can be made again.
            warnings.filterwarnings("ignore", message="Sending large graph")
            futures = dict(zip(keys, self.client.get(graph, keys, sync=False), strict=True))
        for future in as_completed([futures[key] for key in watched]):
            if future.status == "error":
                future.result()
            if watcher is not None:
                watcher(parts[future.key], future.result())
            advance()
        results = self.client.gather([futures[key] for key in wanted])
        return results + [futures[key] for key in keep]


def _apply(change: Callable[[BlockBatch], BlockBatch], batch: BlockBatch) -> BlockBatch:
    return change(batch)


def describe_batch(batch: BlockBatch) -> Sealed:
    return Sealed(batch.loaded)


def run_batch(batch: BlockBatch, work: list[Round]) -> list[Reply]:
    """Each round's step on those of a batch's blocks that it names."""
    replies: list[list[Reply]] = [[] for _ in work]
    for own, request in zip(replies, work, strict=True):
        if request.by_batch and (
            blocks := {k: b for k, b in batch.blocks.items() if k in request.each}
        ):
            own.append(request.step(blocks, request.each, *request.common))
    for number, kept in batch.blocks.items() if not work[0].by_batch else ():
        block = kept.opened()
        for own, request in zip(replies, work, strict=True):
            if number in request.each:
                summed, its = request.step(block, request.each[number], *request.common)
                own.append(Reply(summed, {number: its}))
    first = min(batch.blocks, default=-1)
    return [Reply(summed, {first: Sealed(each)}) for summed, each in map(combine, replies)]


def _run_batches(*batches_and_work: Any) -> list[list[Reply]]:
    return list(map(run_batch, batches_and_work[::2], batches_and_work[1::2]))


def _sum_as_a_cluster_would(rounds: int, *parts: list[list[Reply]]) -> list[Reply]:
    """In the same order, so that not even the last digits depend on the scheduler."""
    level = list(chain.from_iterable(parts)) or [[Reply((), {})] * rounds]
    while len(level) > 1:
        level = [sum_replies(*level[k : k + _FAN_IN]) for k in range(0, len(level), _FAN_IN)]
    return level[0]


def unpacked(reply: Reply) -> Reply:
    """A reply by block, from one by batch."""
    return Reply(
        reply.summed, {k: own for part in reply.each.values() for k, own in part.content.items()}
    )


def sum_replies(*batches: list[Reply]) -> list[Reply]:
    return [combine(replies) for replies in zip(*batches, strict=True)]


def gather_replies(gathers: dict[int, Any], *batches: list[Reply]) -> list[Any]:
    outcomes = []
    for number, gather in gathers.items():
        reply = combine(batch[number] for batch in batches)
        outcomes.append(reply if gather is None else gather(unpacked(reply)))
    return outcomes
