"""A batch of blocks, which one task loads and one worker keeps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.model.block import Block, Plan
from daskextremes.model.preparation import BlockSummary, Sites, apply_formulas, censor


class LoadedBlock(NamedTuple):
    """What the client keeps of a block."""

    summary: BlockSummary
    sample: dict[str, Floats]  # the fields, if this block's were asked for
    latest: dict[str, Floats]  # each covariate on both, as last seen in each period of the year


@dataclass(frozen=True)
class BatchOrder:
    """All that loading a batch needs, but for the fields: the values, and covariates on both."""

    plan: Plan
    sites: Sites  # in rising order, and without the fields
    members: dict[int, Ints]  # each block's sites, as positions in the observations
    sampled: set[int]  # the blocks whose fields the fit keeps for its diagnostics
    period: Ints  # numbers each time's period of the year; -1 if it is unused


@dataclass(frozen=True)
class BlockBatch:
    blocks: dict[int, Block]
    loaded: dict[int, LoadedBlock]

    def __sizeof__(self) -> int:  # so that the scheduler brings tasks here rather than moving it
        return sum(block.data.nbytes for block in self.blocks.values())

    def under(self, plan: Plan) -> "BlockBatch":
        """With the design of a plan that has dropped some shared columns, if it has."""
        if all(block.plan.shared == plan.shared for block in self.blocks.values()):
            return self
        made = {k: apply_formulas(plan, block.data) for k, block in self.blocks.items()}
        loaded = {k: self.loaded[k]._replace(summary=summary) for k, (_, summary) in made.items()}
        return BlockBatch({k: block for k, (block, _) in made.items()}, loaded)


def load_batch(order: BatchOrder, fields: dict[str, Floats]) -> BlockBatch:
    """Blocks that have no usable pair are left out."""
    both = {name: field.astype(float) for name, field in fields.items() if name != "value"}
    sites = replace(order.sites, values=fields["value"], covariates=order.sites.covariates | both)
    batch = BlockBatch({}, {})
    for number, members in order.members.items():
        data = censor(order.plan, sites.take(np.searchsorted(sites.numbers, members)))
        if data is not None:
            batch.blocks[number], summary = apply_formulas(order.plan, data)
            kept = np.searchsorted(sites.numbers, data.numbers)
            sample = {
                name: field[:, kept] for name, field in fields.items() if number in order.sampled
            }
            latest = {name: _latest(field[:, kept], order.period) for name, field in both.items()}
            batch.loaded[number] = LoadedBlock(summary, sample, latest)
    return batch


def _latest(field: Floats, period: Ints) -> Floats:
    rows = []
    for number in range(period.max() + 1):
        backwards = field[period == number][::-1]
        rows.append(backwards[np.isfinite(backwards).argmax(axis=0), np.arange(field.shape[1])])
    return np.array(rows)
