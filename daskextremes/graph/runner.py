"""An estimator's rounds as Dask graphs, on threads or on a cluster."""

import ctypes
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, count
from typing import Any
from uuid import uuid4

import dask.callbacks
import dask.threaded
from dask.base import get_scheduler
from dask.task_spec import Task, TaskRef
from threadpoolctl import ThreadpoolController

from daskextremes.estimation.rounds import Program, Reply, Result, Round, combine
from daskextremes.graph.progress import Progress
from daskextremes.graph.sealed import Sealed

_FAN_IN = 16
Watcher = Callable[[int, Any], None]


def active_client() -> Any:
    """The distributed Client that Dask would use, or None."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def batches(blocks: int) -> list[range]:
    """The blocks of each task. They depend on no cluster, so neither do the sums' last digits."""
    size = min(-(-blocks // 32), 80)
    return [range(start, min(start + size, blocks)) for start in range(0, blocks, size)]


class Runner:
    """Runs graphs for one fit, and keeps its blocks wherever they were loaded."""

    def __init__(self, progress: Progress) -> None:
        self.progress, self.client = progress, active_client()
        self.held: dict[range, Any] = {}  # each batch of blocks, or its future on a cluster
        self._token, self._graphs = uuid4().hex[:12], count()

    def namer(self) -> Callable[[str, int], tuple[str, int]]:
        """Keys for one graph. The dashboard groups them under the words before the token."""
        token = f"{self._token}{next(self._graphs):04x}"
        return lambda stage, number: (f"{stage}-{token}", number)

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
        for numbers, blocks in self.held.items():
            work = [
                (r.step, {k: r.each[k] for k in numbers if k in r.each}, r.common) for r in rounds
            ]
            if any(each for _, each, _ in work):
                parts.append(key := name(stage, len(parts)))
                graph[key] = Task(key, run_batch, blocks, Sealed(*work))
        if not parts:
            return [Reply((), {}) for _ in rounds]
        level, sums = parts, count()
        while len(level) > _FAN_IN:
            groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
            level = [name("sum-blocks", next(sums)) for _ in groups]
            for key, group in zip(level, groups, strict=True):
                graph[key] = Task(key, sum_replies, *map(TaskRef, group))
        gathers = [request.gather for request in rounds]
        if any(gathers):  # each may be heavy, so they run side by side
            shares = [Sealed([number], [gather]) for number, gather in enumerate(gathers)]
        else:
            shares = [Sealed(range(len(rounds)), gathers)]
        ends = [name("gather", number) for number in range(len(shares))]
        for key, share in zip(ends, shares, strict=True):
            graph[key] = Task(key, gather_replies, share, *map(TaskRef, level))
        outcomes = self.compute(stage, graph, ends, parts, watcher)
        gathered = zip(chain.from_iterable(outcomes), gathers, strict=True)
        return [outcome if gather else unpacked(outcome) for outcome, gather in gathered]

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

            get = get_scheduler() or dask.threaded.get
            callbacks = [(None, None, None, finished, None), *dask.callbacks.Callback.active]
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


@cache
def blas() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def spare_allocator() -> None:
    """Let glibc keep a few megabytes in hand, in a worker that Dask told to return every page.

    Otherwise each block's temporary arrays arrive as fresh pages, which are slow to touch.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with suppress(OSError, AttributeError, TypeError):  # another C library
            mallopt, top_pad, mmap_threshold = ctypes.CDLL(None).mallopt, -2, -3
            mallopt(top_pad, 2**24)
            mallopt(mmap_threshold, 2**22)


def run_batch(held: Any, work: Sealed) -> list[Reply]:
    """For each round, its step on each of a batch's blocks."""
    spare_allocator()
    replies = [Reply((), {}) for _ in work.contents]
    for number, kept in held.blocks.items():
        block = kept.opened()
        for position, (step, each, common) in enumerate(work.contents):
            if number in each:
                summed, own = step(block, each[number], *common)
                replies[position] = combine([replies[position], Reply(summed, {number: own})])
    return [Reply(summed, {min(held.blocks): Sealed(each)}) for summed, each in replies]


def unpacked(reply: Reply) -> Reply:
    """A reply by block, from one by batch."""
    parcels = reply.each.values()
    return Reply(
        reply.summed, {k: own for parcel in parcels for k, own in parcel.contents[0].items()}
    )


def sum_replies(*batches: list[Reply]) -> list[Reply]:
    return [combine(replies) for replies in zip(*batches, strict=True)]


def gather_replies(share: Sealed, *batches: list[Reply]) -> list[Any]:
    outcomes = []
    for number, gather in zip(*share.contents, strict=True):
        reply = combine(batch[number] for batch in batches)
        outcomes.append(reply if gather is None else gather(unpacked(reply)))
    return outcomes
