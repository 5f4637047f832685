"""A batch of blocks, which one task loads and one worker keeps."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.distributions import Distribution
from daskextremes.model import survey
from daskextremes.model.block import Block, Plan
from daskextremes.model.held_margins import tamed_variates
from daskextremes.model.preparation import BlockSummary, Sites, apply_formulas, censor


class FittedMargins(Protocol):
    """Some sites' margins, from a step of their own."""

    @property
    def distribution(self) -> Distribution: ...

    def parameters(self) -> Floats:
        """(times, sites, 3); or one row, if that serves for all times."""


class LoadedBlock(NamedTuple):
    """What the client keeps of a block."""

    sites: Ints  # those that get margins
    summary: BlockSummary | None  # None without a pair, which only held margins can do without
    sample: dict[str, Floats]  # the fields, if this block's were asked for
    latest: dict[str, Floats]  # each covariate on both, as last seen in each period of the year


@dataclass(frozen=True)
class BatchOrder:
    """All that loading a batch needs, but for the fields: the values, and covariates on both."""

    plan: Plan
    held_plan: Plan | None  # that of the dependence alone, if the margins are held
    sites: Sites  # in rising order, and without the fields
    members: dict[int, Ints]  # each block's sites, as positions in the observations
    distant: set[int]
    sampled: set[int]  # the blocks whose fields the fit keeps for its diagnostics
    period: Ints  # numbers each time's period of the year; -1 if it is unused
    month: Ints | None  # that starts each time's period
    margins: FittedMargins | None = None  # at `sites`, if they are held


@dataclass(frozen=True)
class BlockBatch:
    blocks: dict[int, Block]
    loaded: dict[int, LoadedBlock]

    def __sizeof__(self) -> int:  # so that the scheduler brings tasks here rather than moving it
        return sum(block.data.nbytes for block in self.blocks.values())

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
    plan = order.held_plan or order.plan
    paired = _on_the_gumbel_scale(order, order.margins, sites) if order.margins else sites
    batch = BlockBatch({}, {})
    for number, members in order.members.items():
        places, summary = np.searchsorted(sites.numbers, members), None
        if (data := censor(plan, paired.take(places), number in order.distant)) is not None:
            batch.blocks[number], summary = apply_formulas(plan, data)
            if not plan.held_margins:
                places = np.searchsorted(sites.numbers, data.numbers)
        if data is not None or plan.held_margins:
            sample = {
                name: field[:, places] for name, field in fields.items() if number in order.sampled
            }
            latest = {name: _latest(field[:, places], order.period) for name, field in both.items()}
            batch.loaded[number] = LoadedBlock(sites.numbers[places], summary, sample, latest)
    return batch


def _on_the_gumbel_scale(order: BatchOrder, margins: FittedMargins, sites: Sites) -> Sites:
    """With new thresholds if the margins change with time, so that all times have exceedances."""
    plan, signed = order.plan, order.plan.layout.model.sign * sites.values
    parameters, distribution, times = (
        margins.parameters(),
        margins.distribution,
        plan.timeline.replicates,
    )
    values = tamed_variates(distribution.variate(signed, parameters), times)
    censoring = survey.Censoring(plan.quantile, plan.threshold_rule, 1.0)
    quantiles = survey.site_quantiles(
        censoring, np.sort(values.T, axis=1), (values == values).sum(axis=0)
    )
    # Only the data's own scale shows any rounding.
    if len(parameters) == 1 and plan.quantile is not None:
        smallest = np.where(signed > sites.quantiles[0], values, np.inf).min(axis=0)
        threshold = tamed_variates(distribution.variate(sites.quantiles[0], parameters[0]), times)
        quantiles[0] = np.minimum(threshold, np.nextafter(smallest, -np.inf))
    return replace(sites, values=values, quantiles=quantiles)


def _latest(field: Floats, period: Ints) -> Floats:
    rows = []
    for number in range(period.max() + 1):
        backwards = field[period == number][::-1]
        rows.append(backwards[np.isfinite(backwards).argmax(axis=0), np.arange(field.shape[1])])
    return np.array(rows)
