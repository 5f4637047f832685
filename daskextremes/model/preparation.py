"""A block's observations in, the `Block` and a short summary of it out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints, Texts
from daskextremes.errors import InputError
from daskextremes.geometry.points import embed
from daskextremes.likelihood.block import PairedValues
from daskextremes.likelihood.censoring import CensoredValues
from daskextremes.model import design, pairing, surfaces, thresholds
from daskextremes.model.block import Block, BlockData, DesignInputs, Plan, join_columns

_SMALL_DESIGN = 20_000


@dataclass(frozen=True)
class Sites:
    """Some sites' observations. Every array has the sites on its last axis."""

    numbers: Ints  # positions in the whole set of observations
    names: Texts
    coordinates: Floats  # (2, d)
    quantiles: Floats  # (4, d), as in `Survey`
    values: Floats  # (times, d)
    covariates: dict[str, Any]  # (1, d) or (times, d)

    def take(self, which: Ints) -> "Sites":
        if np.array_equal(which, np.arange(len(self.numbers))):  # as in a batch of one block
            return self
        return Sites(
            self.numbers[which],
            self.names[which],
            self.coordinates[:, which],
            self.quantiles[:, which],
            self.values.take(which, axis=1),
            {name: values[:, which] for name, values in self.covariates.items()},
        )


@dataclass(frozen=True)
class PairSummary:
    """What the client learns of any block."""

    sites: Ints
    partners: float  # how many pairs a site is in, on average
    coincident: Ints  # as in `Pairing`, but numbered as `sites` is
    close: Ints


@dataclass(frozen=True)
class BlockSummary(PairSummary):
    """And of one whose margins are fitted with its pairs."""

    standardisation: Floats  # as in `BlockData`
    origin: Floats
    knots: Floats
    conditioning: design.Conditioning
    penalty_weights: Floats
    metric: Floats  # `Block.metric` for the shared parameters, with the local ones set free


def censor(plan: Plan, sites: Sites) -> BlockData | None:
    """None if fewer than two sites have exceedances at times when a partner has a value."""
    if len(sites.numbers) < 2:
        return None
    model, timeline = plan.layout.model, plan.timeline
    values = sites.values if model.sign > 0 else -sites.values
    threshold, quantile, median, _ = quantiles = np.array(sites.quantiles, order="C")
    words, fold_bits = timeline.packed(values > threshold)
    censored = CensoredValues.of(values, threshold, words)
    coordinates = np.ascontiguousarray(sites.coordinates.T)
    points = embed(coordinates, model.geographic)
    pairs = pairing.pair_up(points, plan.max_distance)
    exceeding = np.bitwise_count(censored.above & pairing.times_in_a_pair(censored, pairs.counted))
    informed = exceeding.sum(axis=0) >= plan.min_exceedances
    if not informed.all():
        return censor(plan, sites.take(np.flatnonzero(informed)))

    by_fold, standardisation = threshold[None], quantiles[None, 2:]
    if timeline.groups and plan.quantile is not None and plan.threshold_rule == "exceedance":
        by_fold = np.vstack(
            [by_fold, thresholds.fold_thresholds(values, threshold, timeline.group)]
        )
    upper = censored
    if (plan.quantile or 0) < 0.5:
        upper = CensoredValues.of(values, median, words)
    if timeline.groups and plan.standardize:
        again = thresholds.fold_standardisation(values, quantiles[2:], timeline.group)
        standardisation = np.concatenate([standardisation, again])
    return BlockData(
        sites.numbers,
        sites.names,
        words,
        fold_bits,
        censored,
        pairs,
        points,
        upper,
        by_fold,
        quantile,
        standardisation,
        _rough_margins(values, censored, np.fmax(quantile, median)),
        _design_inputs(plan, sites, coordinates),
    )


def _design_inputs(plan: Plan, sites: Sites, coordinates: Floats) -> DesignInputs:
    model, most = plan.layout.model, plan.layout.knots_per_block
    origin, knots = (
        surfaces.origin_of(coordinates, model.geographic),
        np.empty((len(model.smooths), most, 3)),
    )
    for number, smooth in enumerate(model.smooths):
        plane = surfaces.local_plane(coordinates, origin, model.geographic)
        knots[number] = surfaces.place_knots(smooth, plane, most)
    examples = plan.timeline.examples
    by_class = {k: v[examples] if len(v) > 1 else v for k, v in sites.covariates.items()}
    return DesignInputs(by_class, coordinates, origin, knots)


def _rough_margins(values: Floats, censored: CensoredValues, high: Floats) -> Floats:
    """A Gumbel fit to each site's values above `high`; a Gumbel has no end point to be passed."""
    site, kept, sites = censored.exceedance_sites(), censored.exceedances, len(high)
    excess = kept - high[site]
    count = np.bincount(site[excess > 0], minlength=sites)
    if not count.all():  # over half the values tie for the highest
        lowest = np.full(sites, np.inf)
        np.minimum.at(lowest, site, kept)
        high = np.where(count > 0, high, lowest)
        excess = kept - high[site]
        count = np.bincount(site[excess > 0], minlength=sites)
    # From the geometric mean of the excesses, which a heavy tail cannot run away with.
    logs = np.bincount(site, np.log(np.where(excess > 0, excess, 1)), sites)
    scale = np.exp(logs / np.maximum(count, 1) + np.euler_gamma)
    if not count.all():
        scale = np.where(count > 0, scale, np.nanstd(values, axis=0))
    rate = np.maximum(count, 1) / (
        np.bitwise_count(censored.above | censored.below).sum(axis=0) + 1.0
    )
    return np.array([high + scale * np.log(-np.log1p(-rate)), scale])


def apply_formulas(plan: Plan, data: BlockData) -> tuple[Block, BlockSummary]:
    words, inputs, pairs, first = (
        data.words,
        data.design_inputs,
        data.pairing,
        plan.dependence.count,
    )
    by_word = np.bitwise_count(pairing.times_in_a_pair(data.values, pairs.counted))
    counts = np.add.reduceat(by_word, words.class_starts, dtype=float)
    raw = inputs.values(plan)
    _require_finite(plan, raw, counts, data.names)
    columns = inputs.columns(plan, raw)
    conditioning = design.condition(plan.layout, columns, counts)

    part, index = _parameter_places(plan.layout, conditioning.kept, len(data.numbers))
    size = int(index.max(initial=first - 1)) + 1
    common = size - conditioning.pinned.size  # the shared parameters and the block's
    free, pinned = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
    free[first : plan.shared] = design.independent_columns(conditioning.gram, conditioning.lengths)
    pinned[common:] = conditioning.pinned.ravel()

    scales = data.rough[1] / data.standardisation[0, 1] if plan.standardize else data.rough[1]
    typical_scale = float(np.exp(np.log(scales).mean()))
    weights = np.zeros((2, size))
    its_part, penalised = plan.layout.block_columns[conditioning.kept, :2].T
    weights[0, plan.shared : common] = penalised * (its_part == 0) / typical_scale**2
    weights[1, plan.shared : common] = penalised * (its_part == 1)

    locations = plan.layout.model.locations(data.points, inputs.covariates, data.names)
    features = plan.dependence.variogram.features(*(locations[ends] for ends in pairs.counted.T))
    paired = PairedValues(
        plan.dependence, words, data.values, pairs.counted, features, part, index, size
    )
    joined = join_columns(columns, conditioning.transform)
    small = joined if joined.size <= _SMALL_DESIGN else None
    block = Block(plan, data, paired, conditioning.transform, small, free, pinned, weights)
    return block, BlockSummary(
        data.numbers,
        block.partners,
        data.numbers[pairs.coincident],
        data.numbers[pairs.close],
        data.standardisation,
        inputs.origin,
        inputs.knots,
        conditioning,
        weights[:, :common],
        block.shared_metric(conditioning.gram, typical_scale),
    )


def _parameter_places(layout: design.Layout, kept: Flags, sites: int) -> tuple[Ints, Ints]:
    """Each design column's GEV parameter, and at each site its place in theta."""
    shared, block, own = layout.parts
    part = np.concatenate([shared, block[kept], own])
    column = np.arange(len(part))
    strides = len(own) * (column >= len(part) - len(own))
    return part, layout.model.dependence.count + column + strides * np.arange(sites)[:, None]


def _require_finite(plan: Plan, values: Floats, counts: Floats, names: Texts) -> None:
    bad = ~np.isfinite(values) & (counts > 0)[:, :, None]
    if bad.any():
        group, site, column = np.argwhere(bad)[0]
        when = "" if bad[:, site, column].all() else f", time {plan.class_labels[group]}"
        label = plan.layout.model.columns[column].label
        raise InputError(
            f"The column {label} is missing or not finite at site {names[site]}{when}."
        )
