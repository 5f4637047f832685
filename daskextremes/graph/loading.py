"""The two passes over the observations: a survey of the sites, and loading the blocks.

Lazy observations are read by the workers, chunk by chunk; the client sees only summaries.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from daskextremes.arrays import Floats, Ints, Texts
from daskextremes.graph.runner import Namer, Runner
from daskextremes.graph.sealed import Sealed, task
from daskextremes.model import survey
from daskextremes.model.batch import BatchOrder, BlockBatch, LoadedBlock, load_batch

_CHUNK_CELLS = 1_500_000
_MAX_CHUNKS = 400
_SHARES = 10  # of such a chunk, for values in memory, so that a modest network uses several threads


@dataclass(frozen=True)
class Source:
    """The observations as arrays, each with the sites on its last axis."""

    names: Texts
    coordinates: Floats
    site_covariates: dict[str, Any]  # (1, sites)
    fields: dict[str, Any]  # (times, sites), in NumPy or Dask: "value", then covariates on both

    @property
    def lazy(self) -> bool:
        return any(hasattr(field, "dask") for field in self.fields.values())


class Loader:
    def __init__(self, runner: Runner, source: Source) -> None:
        self.runner, self.source = runner, source
        times, sites = source.fields["value"].shape
        width = max(_CHUNK_CELLS // times, -(-sites // _MAX_CHUNKS), 1)
        self.graph: dict[Any, Any] = {}
        self.chunks: list[list[Any]] = []  # for each run of sites, a key or array for each field
        if not source.lazy:
            width = max(width // _SHARES, -(-sites // _MAX_CHUNKS), 1)
            self.starts = np.arange(0, sites, width)
            self.chunks = [
                [f[:, s : s + width] for f in source.fields.values()] for s in self.starts
            ]
            return
        import dask.array

        fields = [dask.array.asarray(field) for field in source.fields.values()]
        stored = fields[0].chunksize[1]
        # Whole stored chunks, unless a chunk's full record would be too large.
        width = width // stored * stored or (stored if stored <= 4 * width else width)
        self.starts = np.arange(0, sites, width)
        fields = [field.rechunk((-1, width)) for field in fields]
        for field in fields:
            self.graph.update(field.__dask_optimize__(field.dask, field.__dask_keys__()))
        self.chunks = [[TaskRef((f.name, 0, k)) for f in fields] for k in range(len(self.starts))]

    def survey_tasks(self, name: Namer, censoring: survey.Censoring) -> dict[Any, Task]:
        keys = [name("survey-sites", number) for number in range(len(self.chunks))]
        pairs = zip(keys, self.chunks, strict=True)
        return {key: task(key, survey.survey, Sealed(censoring), *chunk) for key, chunk in pairs}

    def survey(self, censoring: survey.Censoring, here: bool = False) -> survey.Survey:
        """With `here`, observations that are in memory are surveyed without Dask."""
        if not self.source.lazy and (
            here or len(self.chunks) == 1 or self.runner.client is not None
        ):
            return survey.join([survey.survey(censoring, *chunk) for chunk in self.chunks])
        tasks = self.survey_tasks(self.runner.namer(), censoring)
        return survey.join(
            self.runner.compute("survey-sites", self.graph | tasks, [*tasks], [*tasks])
        )

    def load_tasks(
        self,
        name: Namer,
        orders: list[BatchOrder],
        complete: Callable[[Sealed], Any] = lambda order: order,
    ) -> tuple[dict[Any, Any], list[Any]]:
        """A graph, and in it the key of each `BlockBatch`. `complete` may wrap each order."""
        graph, fields = dict(self.graph), self.source.fields
        keys = [name("load-blocks", batch) for batch in range(len(orders))]
        for batch, (key, order) in enumerate(zip(keys, orders, strict=True)):
            wanted = order.sites.numbers
            if self.source.lazy:
                pieces = self._pieces(wanted, graph, name, batch)
            else:
                pieces = [Sealed([np.take(field, wanted, axis=1) for field in fields.values()])]
            graph[key] = task(key, load_pieces, complete(Sealed(order)), tuple(fields), *pieces)
        return graph, keys

    def load(self, orders: list[BatchOrder]) -> dict[int, LoadedBlock]:
        """Leave the blocks with the runner."""
        name = self.runner.namer()
        return self.runner.hold(name, *self.load_tasks(name, orders))

    def _pieces(self, wanted: Ints, graph: dict[Any, Any], name: Namer, batch: int) -> list[Any]:
        """Tasks that cut a batch's sites out of each chunk, so that no chunk waits in memory."""
        chunk_of = np.searchsorted(self.starts, wanted, side="right") - 1
        chunks, firsts = np.unique(chunk_of, return_index=True)
        pieces = []
        for chunk, columns in zip(chunks.tolist(), np.split(wanted, firsts[1:]), strict=True):
            key = name("select-sites", batch * len(self.starts) + chunk)
            graph[key] = Task(key, select_sites, columns - self.starts[chunk], *self.chunks[chunk])
            pieces.append(TaskRef(key))
        return pieces


def select_sites(columns: Ints, *fields: Floats) -> list[Floats]:
    return [np.take(field, columns, axis=1) for field in fields]


def load_pieces(order: BatchOrder, names: tuple[str, ...], *pieces: list[Floats]) -> BlockBatch:
    arrays = zip(names, zip(*pieces, strict=True), strict=True)
    return load_batch(
        order, {name: np.hstack(parts) if parts[1:] else parts[0] for name, parts in arrays}
    )
