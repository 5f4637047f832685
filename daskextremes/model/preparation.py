"""A block's observations in, the `Block` and a short description of it out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import InputError
from daskextremes.geometry.points import embed
from daskextremes.model import design, surfaces
from daskextremes.model.block import Block, DesignInputs, Plan, join_columns, pair_geometry
from daskextremes.model.folds import fold_quantiles

_SMALL_DESIGN = 20_000
_CLOSE = 5e-4  # as a share of the typical distance in the block


@dataclass(frozen=True)
class Sites:
    """Some sites' observations. Every array has the sites on its last axis."""

    numbers: Ints  # positions in the whole set of observations
    names: Any
    coordinates: Floats  # (2, d)
    values: Floats  # (times, d)
    covariates: dict[str, Any]  # (1, d) or (times, d)

    def take(self, which: Any) -> "Sites":
        return Sites(
            self.numbers[which],
            self.names[which],
            self.coordinates[:, which],
            self.values[:, which],
            {name: values[:, which] for name, values in self.covariates.items()},
        )


@dataclass(frozen=True)
class BlockSummary:
    """What the client learns of a block."""

    sites: Ints
    size: int  # of theta
    quantiles: Floats  # as in `Block`
    origin: Floats
    knots: Floats
    conditioning: design.Conditioning
    penalty_weights: Floats
    metric: Floats  # `Block.metric` for the shared parameters, with the local ones set free
    coincident: Ints  # (pairs, 2)
    close: Ints  # pairs so close that they have great sway over alpha


def prepare(plan: Plan, sites: Sites) -> tuple[Block, BlockSummary] | None:
    """None if fewer than two sites have exceedances at times when another has a value."""
    model, timeline = plan.layout.model, plan.timeline
    values = np.multiply(sites.values, model.sign, order="C", dtype=float)
    points = embed(sites.coordinates.T, model.geographic)
    present, (log_distance, linked) = ~np.isnan(values), pair_geometry(points)
    quantiles = fold_quantiles(plan, values, present)
    above = values > quantiles[0, 0]
    complete = present.all() and linked.any(axis=0).all()
    paired = present if complete else present & (present @ linked > 0)
    informed = (above & paired).sum(axis=0) >= plan.min_exceedances
    if not informed.all():
        return prepare(plan, sites.take(informed)) if informed.sum() > 1 else None

    coordinates = np.ascontiguousarray(sites.coordinates.T)
    origin = surfaces.origin_of(coordinates, model.geographic)
    knots = np.empty((len(model.smooths), plan.layout.knots_per_block, 3))
    for number, smooth in enumerate(model.smooths):
        plane = surfaces.local_plane(coordinates, origin, model.geographic)
        knots[number] = surfaces.place_knots(smooth, plane, plan.layout.knots_per_block)
    by_class = {k: v[timeline.examples] if len(v) > 1 else v for k, v in sites.covariates.items()}
    design_inputs = DesignInputs(by_class, coordinates, origin, knots)
    times, starts = timeline.orders[0]
    counts = np.add.reduceat(paired[times], starts[:-1], dtype=float)
    _require_finite(plan, design_inputs, counts, sites.names)
    columns = design_inputs.columns(plan)
    found = design.condition(plan.layout, columns, counts)

    part, index = _parameter_places(plan.layout, found.kept, len(points))
    size = int(index.max(initial=1)) + 1
    common = size - found.pinned.size  # the shared parameters and the block's
    free, pinned = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
    free[2 : plan.shared] = design.independent_columns(found.gram, found.lengths)
    pinned[common:] = found.pinned.ravel()

    rough = _rough_margins(values, present, np.fmax(quantiles[0, 0], quantiles[0, 1]), above)
    typical = float(
        np.exp(np.log(rough[1] / quantiles[0, 2] if plan.standardize else rough[1]).mean())
    )
    weights = np.zeros((2, size))
    its_part, penalised = plan.layout.block_columns[found.kept, :2].T
    weights[0, plan.shared : common] = penalised * (its_part == 0) / typical**2
    weights[1, plan.shared : common] = penalised * (its_part == 1)

    # What is censored in the whole record stays so in every fold.
    positions = np.flatnonzero(above | ~present).astype(np.min_scalar_type(values.size))
    joined = join_columns(columns, found.transform)
    block = Block(
        plan,
        points,
        positions,
        values.ravel()[positions],
        quantiles,
        design_inputs,
        found.transform,
        joined if joined.size <= _SMALL_DESIGN else None,
        part,
        index,
        rough,
        free,
        pinned,
        weights,
    )
    return block, BlockSummary(
        sites.numbers,
        size,
        quantiles,
        origin,
        knots,
        found,
        weights[:, :common],
        block.shared_metric(found.gram, typical),
        *(sites.numbers[pairs] for pairs in _doubtful_pairs(log_distance, linked)),
    )


def _parameter_places(layout: design.Layout, kept: Flags, sites: int) -> tuple[Ints, Ints]:
    """Each design column's GEV parameter, and at each site its place in theta."""
    shared, block, own = layout.parts
    part = np.concatenate([shared, block[kept], own]).astype(np.uint32)
    strides = len(own) * (np.arange(len(part)) >= len(part) - len(own))
    index = np.arange(2, 2 + len(part)) + strides * np.arange(sites)[:, None]
    return part, index.astype(np.uint32)


def _doubtful_pairs(log_distance: Floats, linked: Floats) -> tuple[Ints, Ints]:
    """The coincident pairs, and the almost coincident ones."""
    near = log_distance < (log_distance * linked).sum() / linked.sum() + np.log(_CLOSE)
    pairs = np.argwhere(near | (linked == 0))
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    apart = linked[pairs[:, 0], pairs[:, 1]] > 0
    return pairs[~apart], pairs[apart]


def _require_finite(plan: Plan, design_inputs: DesignInputs, counts: Floats, names: Any) -> None:
    if not plan.layout.model.variables:
        return
    bad = ~np.isfinite(design_inputs.values(plan)) & (counts > 0)[:, :, None]
    if bad.any():
        group, site, column = np.argwhere(bad)[0]
        when = "" if bad[:, site, column].all() else f", time {plan.class_labels[group]}"
        label = plan.layout.model.columns[column].label
        raise InputError(
            f"The column {label} is missing or not finite at site {names[site]}{when}."
        )


def _rough_margins(values: Floats, present: Flags, level: Floats, above: Flags) -> Floats:
    """A Gumbel fit to each site's top values; a Gumbel has no end point for a value to pass."""
    excess = values - level
    top = excess > 0
    if not top.any(axis=0).all():  # over half the values tie for the highest
        level = np.where(top.any(axis=0), level, np.where(above, values, np.inf).min(axis=0))
        excess = values - level
        top = excess > 0
    count = np.maximum(top.sum(axis=0), 1)
    # From the geometric mean of the excesses, which a heavy tail cannot run away with.
    cells = np.flatnonzero(top)
    logs = np.bincount(cells % len(count), np.log(excess.ravel()[cells]), len(count))
    scale = np.exp(logs / count + np.euler_gamma)
    if not top.any(axis=0).all():
        scale = np.where(top.any(axis=0), scale, np.nanstd(values, axis=0))
    rate = count / (present.sum(axis=0) + 1)
    return np.array([level + scale * np.log(-np.log1p(-rate)), scale])
