"""One block, as its worker keeps it between the rounds of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints, Texts
from daskextremes.dependence.model import Dependence
from daskextremes.likelihood.block import BlockLikelihood, PairedValues
from daskextremes.likelihood.censoring import CensoredValues, TimeWords
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.design import Layout
from daskextremes.model.pairing import Pairing, chances_below
from daskextremes.model.timeline import Timeline

# One unit of a Newton step, in location / scale, log scale and shape.
_MARGIN_STEPS = np.array([1.5, 0.75, 0.25])


@dataclass(frozen=True)
class Plan:
    """What all the blocks of a fit have in common."""

    layout: Layout
    timeline: Timeline
    time_covariates: dict[str, Any]  # (classes, 1)
    class_labels: list[str]  # a time of each class, for messages
    quantile: float | None
    threshold_rule: str
    standardize: bool
    min_exceedances: int
    max_distance: float | None
    start: Floats | None = (
        None  # of the dependence, if it is known better than from a block's counts
    )

    def with_dependence(self, choice: DependenceChoice) -> "Plan":
        model = replace(self.layout.model, dependence_choice=choice)
        return replace(self, layout=replace(self.layout, model=model))

    def starting_at(self, theta: Floats | None) -> "Plan":
        return replace(self, start=None if theta is None else theta[: self.dependence.count])

    @property
    def dependence(self) -> Dependence:
        return self.layout.model.dependence

    @cached_property
    def shared(self) -> int:
        """The number of shared parameters, which come first in every block's theta."""
        return self.dependence.count + len(self.layout.parts[0])

    @cached_property
    def shapes(self) -> Flags:
        """Which shared parameters are coefficients of the shape."""
        return np.append(np.zeros(self.dependence.count, bool), self.layout.parts[0] == 2)

    def fragile(self, size: int) -> Flags:
        """Which of a block's theta can run off to where the likelihood has no maximum."""
        flags = np.zeros(size, bool)
        flags[: self.shared] = self.shapes
        flags[: self.dependence.count] = self.dependence.fragile
        return flags


@dataclass(frozen=True)
class DesignInputs:
    """What a block's design is made from."""

    covariates: dict[str, Any]  # (1, d) or (classes, d)
    coordinates: Floats
    origin: Floats
    knots: Floats

    def values(self, plan: Plan) -> Floats:
        shape = len(plan.timeline.examples), len(self.coordinates)
        return plan.layout.model.values(plan.time_covariates | self.covariates, *shape)

    def columns(self, plan: Plan, values: Floats) -> tuple[Floats, Floats, Floats]:
        """`values` as shared, raw block and site columns. Where one is missing, so is the datum."""
        finite = np.where(np.isfinite(values), values, 0.0)
        return plan.layout.spread(finite, self.coordinates, self.origin, self.knots)


def join_columns(columns: tuple[Floats, Floats, Floats], transform: Floats) -> Floats:
    return np.ascontiguousarray(
        np.concatenate([columns[0], columns[1] @ transform, columns[2]], axis=2)
    )


@dataclass(frozen=True)
class BlockData:
    """A block's censored observations, before any formula is applied."""

    numbers: Ints  # its sites' positions in the whole set of observations
    names: Texts
    words: TimeWords
    fold_bits: Ints  # as in `Timeline`, for these words
    values: CensoredValues
    pairing: Pairing
    points: Floats
    upper: CensoredValues  # censored at the threshold or the median, whichever is higher
    thresholds: Floats  # (folds or 1, d)
    sample_quantiles: Floats  # (d,): the paper's thresholds
    standardisation: Floats  # (folds or 1, 2, d): centres and spreads
    rough: Floats  # (2, d): a Gumbel location and scale for each site
    design_inputs: DesignInputs

    @property
    def nbytes(self) -> int:
        arrays = [self.standardisation, self.thresholds, *self.design_inputs.covariates.values()]
        return 6000 + self.values.nbytes + sum(array.nbytes for array in arrays)


@dataclass(frozen=True)
class Block:
    """theta is the shared parameters, the block's own, and then each site's.

    A large design is made again when it is needed, so that a million sites fit in memory.
    """

    plan: Plan
    data: BlockData
    paired: PairedValues
    transform: Floats
    small_design: Floats | None
    free: Flags  # (theta,): what this block alone can identify
    pinned: Flags  # (theta,): what no datum bears on
    penalty_weights: Floats  # (2, theta): the ridge of a unit penalty on location and on scale

    @property
    def sites(self) -> int:
        return len(self.data.numbers)

    @property
    def nbytes(self) -> int:
        return self.data.nbytes

    @property
    def size(self) -> int:
        return self.paired.size

    @cached_property
    def has_pinned(self) -> bool:
        return bool(self.pinned.any())

    @property
    def partners(self) -> float:
        """How many pairs a site is in, on average."""
        return 2 * (len(self.data.pairing.counted) + len(self.data.pairing.coincident)) / self.sites

    def dependence_start(self) -> Floats:
        if self.plan.start is not None:
            return self.plan.start
        return self.plan.dependence.start(
            self.paired.features, *chances_below(self.data.upper, self.paired.pairs)
        )

    def opened(self) -> "Block":
        """A copy to work on. What it works out is shared by a task's steps, and then let go."""
        return Block(*(getattr(self, name) for name in self.__dataclass_fields__))

    @cached_property
    def _design(self) -> Floats:
        if self.small_design is not None:
            return self.small_design
        inputs = self.data.design_inputs
        return join_columns(inputs.columns(self.plan, inputs.values(self.plan)), self.transform)

    @cached_property
    def _whole_record(self) -> BlockLikelihood:
        return self._likelihood(0, self.paired, self.data.thresholds[0])

    def likelihood(self, fold: int = 0) -> BlockLikelihood:
        thresholds = self.data.thresholds[fold % len(self.data.thresholds)]
        return self._likelihood(fold, self.paired, thresholds) if fold else self._whole_record

    def likelihood_at_sample_quantiles(self) -> BlockLikelihood:
        """With the paper's thresholds, whichever rule the fit has."""
        paired, cuts = self.paired, self.data.sample_quantiles
        if (paired.values.exceedances <= cuts[paired.values.exceedance_sites()]).any():  # ties
            dense = paired.values.dense(paired.words, len(self.plan.timeline.used))
            paired = replace(paired, values=CensoredValues.of(dense, cuts, paired.words))
        return self._likelihood(0, paired, cuts)

    def _likelihood(self, fold: int, paired: PairedValues, thresholds: Floats) -> BlockLikelihood:
        plan, data, design = self.plan, self.data, self._design
        offset = np.zeros((1, self.sites, 3))
        if plan.standardize:
            centre, spread = data.standardisation[fold]
            offset[0, :, 0], offset[0, :, 1] = centre, np.log(spread)
        if plan.standardize:
            design = design * np.where(paired.part == 0, spread[:, None], 1.0)
        return BlockLikelihood(paired, data.fold_bits[fold], thresholds, design, offset)

    @cached_property
    def _weighted(self) -> tuple[Floats, Floats]:
        """(sites, classes, columns) and (sites, 3): the design in units of a step, and those."""
        steps = np.empty((self.sites, 3))
        steps[:] = _MARGIN_STEPS
        steps[:, 0] *= self.data.rough[1]
        design = self.likelihood().design.transpose(1, 0, 2)
        return design / steps[:, None, self.paired.part], steps

    @cached_property
    def metric(self) -> Floats:
        """M such that s' M s is the mean square of what step s does to the GEV parameters.

        Steps that are measured so depend on no choice of units, origin or basis.
        """
        design, part, index, size = (
            self._weighted[0],
            self.paired.part,
            self.paired.index,
            self.size,
        )
        by_site = design.transpose(0, 2, 1) @ design * (part[:, None] == part)
        places = index[:, :, None] * size + index[:, None, :]
        metric = np.bincount(places.ravel(), by_site.ravel(), size**2) / (
            design.shape[0] * design.shape[1]
        )
        diagonal = metric[:: size + 1]
        diagonal[: self.plan.dependence.count] = self.plan.dependence.steps**-2
        diagonal[self.pinned] *= 2
        diagonal[diagonal == 0] = 1.0
        return metric.reshape(size, size)

    def shared_metric(self, gram: Floats, scale: float) -> Floats:
        """The metric of the shared parameters, from their columns' `Conditioning.gram`."""
        steps, dependence = (
            (_MARGIN_STEPS * [scale, 1, 1])[self.paired.part[: len(gram)]],
            self.plan.dependence,
        )
        metric = np.diag(np.append(dependence.steps, steps) ** -2)
        metric[dependence.count :, dependence.count :] = gram / steps / steps[:, None]
        return metric

    def moments(self, target: Floats) -> Floats:
        """M theta, for the theta that comes nearest to adding (sites, 3) to the GEV parameters."""
        design, steps = self._weighted
        by_site = design.sum(axis=1) * (target / steps)[:, self.paired.part]
        sums = np.bincount(self.paired.index.ravel(), by_site.ravel(), self.size)
        return sums / (design.shape[0] * design.shape[1])
