"""The two passes over the observations: a survey of the sites, and loading the blocks.

Lazy observations are read by the workers, chunk by chunk; the client sees only summaries.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from daskextremes.arrays import Floats, Ints
from daskextremes.graph.runner import Runner, batches, spare_allocator
from daskextremes.graph.sealed import Sealed
from daskextremes.model import survey
from daskextremes.model.block import Block, Plan
from daskextremes.model.preparation import BlockSummary, Sites, prepare

_CHUNK_CELLS = 1_500_000
_MAX_CHUNKS = 400


@dataclass(frozen=True)
class Source:
    """The observations as arrays, each with the sites on its last axis."""

    names: Any
    coordinates: Floats
    site_covariates: dict[str, Any]  # (1, sites)
    fields: dict[str, Any]  # (times, sites), in NumPy or Dask: "value", then covariates on both

    @property
    def lazy(self) -> bool:
        return any(hasattr(field, "dask") for field in self.fields.values())


@dataclass(frozen=True)
class BlockBatch:
    """A batch of blocks, as a worker holds it."""

    blocks: dict[int, Block]

    def __sizeof__(self) -> int:  # so that the scheduler brings tasks here rather than moving it
        return sum(block.nbytes for block in self.blocks.values())


class Loaded(NamedTuple):
    description: BlockSummary
    sample: dict[str, Floats]  # the fields, if this block's were asked for
    latest: dict[str, Floats]  # each covariate on both, as last seen in each period of the year


class Loader:
    def __init__(self, runner: Runner, source: Source) -> None:
        self.runner, self.source = runner, source
        times, sites = source.fields["value"].shape
        width = max(_CHUNK_CELLS // times, -(-sites // _MAX_CHUNKS), 1)
        self.graph: dict[Any, Any] = {}
        self.chunks: list[list[Any]] = []  # for each run of sites, a key or array for each field
        if not source.lazy:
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

    def survey(self, quantile: float | None, sign: float) -> survey.Survey:
        if not self.source.lazy and (len(self.chunks) == 1 or self.runner.client is not None):
            return survey.join([_survey(quantile, sign, *chunk) for chunk in self.chunks])
        name, graph = self.runner.namer(), dict(self.graph)
        keys = [name("survey-sites", number) for number in range(len(self.chunks))]
        for key, chunk in zip(keys, self.chunks, strict=True):
            graph[key] = Task(key, _survey, quantile, sign, *chunk)
        return survey.join(self.runner.compute("survey-sites", graph, keys, keys))

    def load(
        self, plan: Plan, members: list[Ints], sampled: set[int], period: Ints
    ) -> dict[int, Loaded]:
        """Leave the blocks with the runner. Those that have no usable pair are left out."""
        name, graph, source = self.runner.namer(), dict(self.graph), self.source
        groups = batches(len(members))
        for batch, numbers in enumerate(groups):
            wanted = np.sort(np.concatenate([members[number] for number in numbers]))
            if source.lazy:
                pieces = self._pieces(wanted, graph, name, batch)
            else:
                pieces = [Sealed(*(field[:, wanted] for field in source.fields.values()))]
            sites = Sites(
                wanted,
                source.names[wanted],
                source.coordinates[:, wanted],
                np.empty((0, len(wanted))),
                {key: values[:, wanted] for key, values in source.site_covariates.items()},
            )
            order = {k: (np.searchsorted(wanted, members[k]), k in sampled) for k in numbers}
            parcel, key = (
                Sealed(plan, sites, order, list(source.fields), period),
                name("load-blocks", batch),
            )
            graph[key] = Task(key, _load, parcel, *pieces)
            for stage, part in [("hold-blocks", _held), ("describe-blocks", _described)]:
                graph[name(stage, batch)] = Task(name(stage, batch), part, TaskRef(key))
        held, described = (
            [name(stage, batch) for batch in range(len(groups))]
            for stage in ("hold-blocks", "describe-blocks")
        )
        results = self.runner.compute("load-blocks", graph, described, described, keep=held)
        self.runner.held = dict(zip(groups, results[len(groups) :], strict=True))
        return {
            k: loaded for batch in results[: len(groups)] for k, loaded in batch.contents[0].items()
        }

    def _pieces(self, wanted: Ints, graph: dict[Any, Any], name: Any, batch: int) -> list[Any]:
        """Tasks that cut a batch's sites out of each chunk, so that no chunk waits in memory."""
        chunk_of = np.searchsorted(self.starts, wanted, side="right") - 1
        chunks, firsts = np.unique(chunk_of, return_index=True)
        pieces = []
        for chunk, columns in zip(chunks.tolist(), np.split(wanted, firsts[1:]), strict=True):
            key = name("select-sites", batch * len(self.starts) + chunk)
            graph[key] = Task(key, _select, columns - self.starts[chunk], *self.chunks[chunk])
            pieces.append(TaskRef(key))
        return pieces


def _survey(quantile: float | None, sign: float, values: Floats, *others: Floats) -> survey.Survey:
    return survey.survey(np.asarray(values), list(others), quantile, sign)


def _select(columns: Ints, *fields: Floats) -> list[Floats]:
    return [np.take(field, columns, axis=1) for field in fields]


@dataclass(frozen=True)
class _Batch:
    held: BlockBatch
    loaded: dict[int, Loaded]

    def __sizeof__(self) -> int:
        return self.held.__sizeof__()


def _load(parcel: Sealed, *pieces: Any) -> _Batch:
    spare_allocator()
    plan, sites, order, names, period = parcel.contents
    arrays = zip(*(getattr(piece, "contents", piece) for piece in pieces), strict=True)
    fields = {name: np.hstack(parts) for name, parts in zip(names, arrays, strict=True)}
    both = {name: fields[name].astype(float) for name in names[1:]}
    sites = Sites(
        sites.numbers, sites.names, sites.coordinates, fields["value"], sites.covariates | both
    )
    batch = _Batch(BlockBatch({}), {})
    for number, (columns, sampled) in order.items():
        prepared = prepare(plan, sites.take(columns))
        if prepared is not None:
            batch.held.blocks[number], description = prepared
            kept = np.searchsorted(sites.numbers, description.sites)
            sample = {name: field[:, kept] for name, field in fields.items() if sampled}
            latest = {name: _latest(field[:, kept], period) for name, field in both.items()}
            batch.loaded[number] = Loaded(description, sample, latest)
    return batch


def _latest(field: Floats, period: Ints) -> Floats:
    rows = []
    for number in range(period.max() + 1):
        backwards = field[period == number][::-1]
        rows.append(backwards[np.isfinite(backwards).argmax(axis=0), np.arange(field.shape[1])])
    return np.array(rows)


def _held(batch: _Batch) -> BlockBatch:
    return batch.held


def _described(batch: _Batch) -> Sealed:
    return Sealed(batch.loaded)
