"""A batch of blocks, which one task loads and one worker keeps."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.model.block import Plan
from daskextremes.model.held_blocks import FittedMargins, held_blocks
from daskextremes.model.preparation import PairSummary, Sites, apply_formulas, censor


class LoadedBlock(NamedTuple):
    """What the client keeps of a block."""

    sites: Ints  # those that get margins
    summary: PairSummary | None  # None without a pair, which only held margins can do without
    sample: dict[str, Floats]  # the fields, if this block's were asked for
    latest: dict[str, Floats]  # each covariate on both, as last seen in each period of the year


@dataclass(frozen=True)
class BatchOrder:
    """All that loading a batch needs, but for the fields: the values, and covariates on both."""

    plan: Plan
    sites: Sites  # in rising order, and without the fields
    members: dict[int, Ints]  # each block's sites, as positions in the observations
    homes: Ints | None  # for distant blocks, each site's ordinary one
    sampled: set[int]  # the blocks whose fields the fit keeps for its diagnostics
    period: Ints  # numbers each time's period of the year; -1 if it is unused
    month: Ints | None  # that starts each time's period
    margins: FittedMargins | None = None  # at `sites`, if they are held


@dataclass(frozen=True)
class BlockBatch:
    blocks: dict[int, Any]  # each a `Block`, or a `HeldBlock` if the margins are held
    loaded: dict[int, LoadedBlock]

    def __sizeof__(self) -> int:  # so that the scheduler brings tasks here rather than moving it
        return sum(block.nbytes for block in self.blocks.values())

    def under(self, plan: Plan) -> "BlockBatch":
        """With the formulas and the dependence of another plan, which must censor alike."""
        batch = BlockBatch({}, dict(self.loaded))
        for number, before in self.blocks.items():
            batch.blocks[number], summary = apply_formulas(plan, before.data)
            batch.loaded[number] = self.loaded[number]._replace(summary=summary)
        return batch


def load_batch(order: BatchOrder, fields: dict[str, Floats]) -> BlockBatch:
    both = {name: field.astype(float) for name, field in fields.items() if name != "value"}
    sites = replace(order.sites, values=fields["value"], covariates=order.sites.covariates | both)
    batch, held = BlockBatch({}, {}), None
    if order.margins is not None:
        held = held_blocks(order.plan, sites, order.margins, order.members, order.homes)
    for number, members in order.members.items():
        places = np.searchsorted(sites.numbers, members)
        summary: PairSummary | None = None
        if held is None:
            if (data := censor(order.plan, sites.take(places))) is None:
                continue
            batch.blocks[number], summary = apply_formulas(order.plan, data)
            places = np.searchsorted(sites.numbers, data.numbers)
        elif number in held:
            batch.blocks[number], summary = held[number]
        sample = {
            name: field.take(places, axis=1)
            for name, field in fields.items()
            if number in order.sampled
        }
        latest = {name: _latest(field[:, places], order.period) for name, field in both.items()}
        batch.loaded[number] = LoadedBlock(sites.numbers[places], summary, sample, latest)
    return batch


def joined_batches(numbers: list[int], *batches: BlockBatch) -> BlockBatch:
    """These of their blocks, for further rounds."""
    blocks = {k: block for batch in batches for k, block in batch.blocks.items()}
    return BlockBatch({k: blocks[k] for k in numbers if k in blocks}, {})


def _latest(field: Floats, period: Ints) -> Floats:
    rows = []
    for number in range(period.max() + 1):
        backwards = field[period == number][::-1]
        rows.append(backwards[np.isfinite(backwards).argmax(axis=0), np.arange(field.shape[1])])
    return np.array(rows)
