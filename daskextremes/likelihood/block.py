"""One block's censored pair likelihood as a function of its parameters."""

import math
import threading
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.likelihood import buffers, censoring, sweep
from daskextremes.likelihood.families import compiled_family

_scratch = threading.local()


class Evaluation(NamedTuple):
    """The likelihood at one theta. Where `value` is -inf, the rest means nothing."""

    value: float
    gradient: Floats  # (p,)
    sensitivity: Floats  # (p, p): minus the Hessian, or the pairs' summed outer product
    scores: Floats  # (rows, p): the gradient, split among replicates or years


@dataclass(frozen=True)
class BlockLikelihood:
    """The sum of log g over a block's d sites' pairs and its times.

    theta is (omega, zeta, coefficients...), with alpha = 2 / (1 + exp(-omega)), phi = exp(zeta).
    At site s in class g, GEV parameter p (location, log scale, shape) is ``offset[s, p]`` plus
    ``design[g, s, c] * theta[index[s, c]]`` over the columns c with ``part[c] == p``. A column's
    index is the same at all sites, or differs at all.
    """

    family: str
    values: Floats  # (n, d); NaN where missing
    thresholds: Floats  # (d,); -inf for no censoring
    log_distance: Floats  # (d, d); finite
    linked: Floats  # (d, d): 1 for pairs that count, 0 for coincident ones and on the diagonal
    times: Ints  # the rows of `values` that count, class by class
    class_starts: Ints  # (classes + 1,): where each class starts in `times`
    design: Floats  # (classes, d, columns)
    part: Ints  # (columns,), uint32
    index: Ints  # (d, columns), uint32
    offset: Floats  # (d, 3)

    def hessian(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """With the exact Hessian. Time i's score is added to row ``score_row[i]``, if given."""
        return self._sweep(self.family, sweep.HESSIAN, theta, score_row)

    def outer_product(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """With the paper's sensitivity: the sum of each pair score's outer product."""
        return self._sweep(self.family, sweep.OUTER_PRODUCT, theta, score_row)

    def independent(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """The far cheaper likelihood of independent sites."""
        # Its cells need t as it is, which is Brown-Resnick's scale.
        return self._sweep("brown-resnick", sweep.INDEPENDENT_SITES, theta, score_row)

    @cached_property
    def _arranged(self) -> tuple[Ints, Ints, Floats]:
        times, sites = len(self.times), len(self.thresholds)
        listed = np.empty((times + 1) * sites + 4, np.uint32)
        ends, exceedances = np.empty((times, 2), np.int64), np.empty(times * sites + 1)
        censoring.arrange(self.values, self.thresholds, self.times, listed, ends, exceedances)
        listed[-sites - 4 :] = np.arange(sites + 4) % sites
        return listed, ends, exceedances

    def _sweep(self, family: str, mode: int, theta: Floats, score_row: Ints | None) -> Evaluation:
        size = len(theta)
        gradient, curvature = np.zeros(size), np.zeros((size, size))
        scores = np.zeros((0 if score_row is None else score_row.max() + 1, size))
        value = sweep.sweep(
            compiled_family(family).address,
            mode,
            theta,
            *self._arranged,
            self.thresholds,
            self.log_distance,
            self.linked,
            self.class_starts,
            self.design,
            self.part,
            self.index,
            self.offset,
            self.times if score_row is None else score_row[self.times],
            _work_space(buffers.work_size(len(self.thresholds), size)),
            gradient,
            curvature,
            scores,
        )
        if mode != sweep.OUTER_PRODUCT:
            np.negative(curvature, out=curvature)
        if not math.isfinite(value + curvature.trace()):
            value = -math.inf
        return Evaluation(value, gradient, curvature, scores)


@cache
def compile_kernels(family: str) -> None:
    """Compile the kernels, or load them from the cache, by running them on one pair."""
    zeros, first = np.zeros((2, 2)), np.zeros(1, np.uint32)
    times, design, index = np.arange(2), np.ones((1, 2, 1)), np.full((2, 1), 2, np.uint32)
    pair = zeros, zeros[0], zeros, 1 - np.eye(2), times, 2 * times, design, first, index
    block = BlockLikelihood(family, *pair, np.zeros((2, 3)))
    block.independent(np.zeros(3))
    block.hessian(np.zeros(3))


def _work_space(size: int) -> Floats:
    """An aligned buffer. Each thread keeps a small one, since fresh pages are slow to touch."""
    space = getattr(_scratch, "space", None)
    if space is None or len(space) < size:
        space = np.empty(size + 8)
        space = space[-space.ctypes.data % 64 // 8 :]
        if size < 4 * buffers.FIXED_SIZE:
            _scratch.space = space
    return space
