"""A batch of blocks, which one task loads and one worker keeps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.model import shrinking, survey
from daskextremes.model.block import Block, Plan
from daskextremes.model.held_margins import gumbel_scale
from daskextremes.model.preparation import BlockSummary, Sites, apply_formulas, censor

_KEPT_CLASSES = 12


class FittedMargins(Protocol):
    """Some sites' margins, from a step of their own."""

    def take(self, places: Any) -> "FittedMargins": ...

    def gev(self, columns: Floats) -> Floats:
        """(times, sites, 3), from `shrinking.time_columns`."""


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
    margins: FittedMargins | None = None  # at `sites`, if they are held


@dataclass(frozen=True)
class BlockBatch:
    blocks: dict[int, Block]
    loaded: dict[int, LoadedBlock]

    def __sizeof__(self) -> int:  # so that the scheduler brings tasks here rather than moving it
        return sum(block.data.nbytes * (1 + bool(block.joint)) for block in self.blocks.values())

    def under(self, plan: Plan, joint_plan: Plan | None = None) -> "BlockBatch":
        """With the formulas and the dependence of another plan, which must censor alike."""
        batch = BlockBatch({}, dict(self.loaded))
        for number, before in self.blocks.items():
            (block, summary), joint = apply_formulas(plan, before.data), before.joint
            if joint is not None and joint_plan is not None:
                joint = apply_formulas(joint_plan, joint.data)[0]
            batch.blocks[number] = replace(block, joint=joint)
            batch.loaded[number] = self.loaded[number]._replace(summary=summary)
        return batch


def load_batch(order: BatchOrder, fields: dict[str, Floats]) -> BlockBatch:
    both = {name: field.astype(float) for name, field in fields.items() if name != "value"}
    sites = replace(order.sites, values=fields["value"], covariates=order.sites.covariates | both)
    gev = order.margins.gev(_time_columns(order.plan)) if order.margins else np.zeros((0, 0, 3))
    plan, paired = (
        order.held_plan or order.plan,
        _on_the_gumbel_scale(order, sites, gev) if order.held_plan else sites,
    )
    batch = BlockBatch({}, {})
    for number, members in order.members.items():
        places, summary = np.searchsorted(sites.numbers, members), None
        if (data := censor(plan, paired.take(places), number in order.distant)) is not None:
            batch.blocks[number], summary = apply_formulas(plan, data)
            if not plan.held_margins:
                places = np.searchsorted(sites.numbers, data.numbers)
            elif number not in order.distant:
                batch.blocks[number] = replace(
                    batch.blocks[number], joint=_joint(order, sites, gev, places)
                )
        if data is not None or plan.held_margins:
            sample = {
                name: field[:, places] for name, field in fields.items() if number in order.sampled
            }
            latest = {name: _latest(field[:, places], order.period) for name, field in both.items()}
            batch.loaded[number] = LoadedBlock(sites.numbers[places], summary, sample, latest)
    return batch


def _time_columns(plan: Plan) -> Floats:
    return shrinking.time_columns(
        plan.layout.model, plan.time_covariates, len(plan.timeline.examples)
    )


def _on_the_gumbel_scale(order: BatchOrder, sites: Sites, gev: Floats) -> Sites:
    """With new thresholds if the margins change with time, so that all times have exceedances."""
    plan, sign = order.plan, order.plan.layout.model.sign
    assert order.held_plan is not None
    times = plan.timeline.replicates
    values = gumbel_scale(
        sign * sites.values, gev[plan.timeline.classes] if len(gev) > 1 else gev, times
    )
    censoring = survey.Censoring(plan.quantile, order.held_plan.threshold_rule, 1.0)
    quantiles = survey.site_quantiles(
        censoring, np.sort(values.T, axis=1), (values == values).sum(axis=0)
    )
    if len(gev) == 1 and plan.quantile is not None:  # only the data's own scale shows any rounding
        smallest = np.where(sign * sites.values > sites.quantiles[0], values, np.inf).min(axis=0)
        quantiles[0] = np.minimum(
            gumbel_scale(sites.quantiles[0], gev[0], times), np.nextafter(smallest, -np.inf)
        )
    return replace(sites, values=values, quantiles=quantiles)


def _joint(order: BatchOrder, sites: Sites, gev: Floats, places: Ints) -> Block | None:
    """A block on the data's scale, whose coefficients are departures from the held margins."""
    assert order.margins is not None
    own = sites.take(places)
    data = censor(order.plan, replace(own, quantiles=own.quantiles[[1, 1, 2, 3]]))
    if data is None:
        return None
    places = np.searchsorted(sites.numbers, data.numbers)
    margins: Callable[[], Floats] = gev.take(places, axis=1).copy
    if len(gev) > _KEPT_CLASSES:  # made again when they are needed, to spare memory
        margins = partial(order.margins.take(places).gev, _time_columns(order.plan))
    return apply_formulas(order.plan, replace(data, margins=margins))[0]


def _latest(field: Floats, period: Ints) -> Floats:
    rows = []
    for number in range(period.max() + 1):
        backwards = field[period == number][::-1]
        rows.append(backwards[np.isfinite(backwards).argmax(axis=0), np.arange(field.shape[1])])
    return np.array(rows)
