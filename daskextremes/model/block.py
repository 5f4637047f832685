"""One block, as its worker keeps it between the rounds of a fit."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.geometry.points import distances
from daskextremes.likelihood.block import BlockLikelihood
from daskextremes.model.design import Layout
from daskextremes.model.timeline import Timeline

# One unit of a Newton step, in omega and zeta, and in location / scale, log scale and shape.
_DEPENDENCE_STEP = 1.5
_MARGIN_STEPS = np.array([1.5, 0.75, 0.25])


@dataclass(frozen=True)
class Plan:
    """What all the blocks of a fit have in common."""

    family: str
    layout: Layout
    timeline: Timeline
    time_covariates: dict[str, Any]  # (classes, 1)
    class_labels: list[str]  # a time of each class, for messages
    quantile: float | None
    standardize: bool
    min_exceedances: int

    @property
    def shared(self) -> int:
        """The number of shared parameters, which come first in every block's theta."""
        return 2 + len(self.layout.parts[0])


@dataclass(frozen=True)
class DesignInputs:
    """What a block's design is made from."""

    covariates: dict[str, Any]  # (1, d) or (classes, d)
    coordinates: Floats
    origin: Floats
    knots: Floats

    def columns(self, plan: Plan) -> tuple[Floats, Floats, Floats]:
        return plan.layout.spread(
            np.nan_to_num(self.values(plan), nan=0, posinf=0, neginf=0),
            self.coordinates,
            self.origin,
            self.knots,
        )

    def values(self, plan: Plan) -> Floats:
        shape = len(plan.timeline.examples), len(self.coordinates)
        return plan.layout.model.values(plan.time_covariates | self.covariates, *shape)


def join_columns(columns: tuple[Floats, Floats, Floats], transform: Floats) -> Floats:
    return np.concatenate([columns[0], columns[1] @ transform, columns[2]], axis=2)


def pair_geometry(points: Floats) -> tuple[Floats, Floats]:
    """Log distances, and 1 for the pairs that are apart by more than rounding error."""
    distance = distances(points, points)
    apart = distance > 1e-14 * np.abs(points).max()
    return np.log(np.where(apart, distance, 1.0)), apart.astype(float)


@dataclass(frozen=True)
class Block:
    """theta is the shared parameters, the block's own, and then each site's.

    Only values that can exceed a threshold are kept, and a large design is made again when
    needed, so that a million sites fit in memory.
    """

    plan: Plan
    points: Floats
    positions: Ints  # in the flattened (times, sites) values: exceedances and missing ones
    kept_values: Floats
    quantiles: Floats  # (folds, 3, d): threshold, and the centre and spread of standardisation
    design_inputs: DesignInputs
    transform: Floats
    small_design: Floats | None
    part: Ints
    index: Ints
    rough: Floats  # (2, d): a Gumbel location and scale for each site
    free: Flags  # (theta,): what this block alone can identify
    pinned: Flags  # (theta,): what no datum bears on
    penalty_weights: Floats  # (2, theta): the ridge of a unit penalty on location and on scale

    @property
    def sites(self) -> int:
        return len(self.points)

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def nbytes(self) -> int:
        arrays = [
            self.positions,
            self.kept_values,
            self.quantiles,
            *self.design_inputs.covariates.values(),
        ]
        return 4000 + sum(array.nbytes for array in arrays)

    def opened(self) -> "Block":
        """A copy to work on. What it unpacks is shared by a task's steps, and then let go."""
        return copy.copy(self)

    @cached_property
    def _unpacked(self) -> tuple[Floats, Floats, Floats, Floats]:
        values = np.full((len(self.plan.timeline.used), self.sites), -np.inf)
        values.ravel()[self.positions] = self.kept_values
        design = self.small_design
        if design is None:
            design = join_columns(self.design_inputs.columns(self.plan), self.transform)
        return values, *pair_geometry(self.points), np.ascontiguousarray(design)

    @cached_property
    def _whole_record(self) -> BlockLikelihood:
        return self._likelihood(0)

    def likelihood(self, fold: int = 0) -> BlockLikelihood:
        return self._likelihood(fold) if fold else self._whole_record

    def _likelihood(self, fold: int) -> BlockLikelihood:
        values, log_distance, linked, design = self._unpacked
        threshold, centre, spread = self.quantiles[fold]
        offset = np.zeros((self.sites, 3))
        if self.plan.standardize:
            offset[:, 0], offset[:, 1] = centre, np.log(spread)
            design = design * np.where(self.part == 0, spread[:, None], 1.0)
        data = values, threshold, log_distance, linked, *self.plan.timeline.orders[fold]
        return BlockLikelihood(self.plan.family, *data, design, self.part, self.index, offset)

    @cached_property
    def _weighted(self) -> tuple[Floats, Floats]:
        """(sites, classes, columns) and (sites, 3): the design in units of a step, and those."""
        steps = np.full((self.sites, 3), _MARGIN_STEPS)
        steps[:, 0] *= self.rough[1]
        return self.likelihood().design.transpose(1, 0, 2) / steps[:, None, self.part], steps

    @cached_property
    def metric(self) -> Floats:
        """M such that s' M s is the mean square of what step s does to the GEV parameters.

        Steps that are measured so depend on no choice of units, origin or basis.
        """
        design, _ = self._weighted
        by_site = design.transpose(0, 2, 1) @ design * (self.part[:, None] == self.part)
        places = self.index[:, :, None].astype(np.int64) * self.size + self.index[:, None, :]
        metric = np.bincount(places.ravel(), by_site.ravel(), self.size**2).astype(float)
        metric /= design.shape[0] * design.shape[1]
        diagonal = metric[:: self.size + 1]
        diagonal[:2] = _DEPENDENCE_STEP**-2
        diagonal[self.pinned] *= 2
        diagonal[diagonal == 0] = 1.0
        return metric.reshape(self.size, self.size)

    def shared_metric(self, gram: Floats, scale: float) -> Floats:
        """The metric of the shared parameters, from their columns' `Conditioning.gram`."""
        steps = (_MARGIN_STEPS * [scale, 1, 1])[self.part[: len(gram)]]
        metric = np.eye(2 + len(gram)) * _DEPENDENCE_STEP**-2
        metric[2:, 2:] = gram / steps / steps[:, None]
        return metric

    def moments(self, target: Floats) -> Floats:
        """M theta, for the theta that comes nearest to adding (sites, 3) to the GEV parameters."""
        design, steps = self._weighted
        by_site = design.mean(axis=1) * (target / steps)[:, self.part]
        return np.bincount(self.index.ravel(), by_site.ravel(), self.size) / self.sites
