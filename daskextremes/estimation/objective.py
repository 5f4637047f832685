"""A block's penalised likelihood, and its maximum over some of the parameters."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation import newton
from daskextremes.likelihood.block import Evaluation, Request, compile_kernels
from daskextremes.likelihood.sweep import HESSIAN, INDEPENDENT_SITES
from daskextremes.model.block import Block

Penalty = tuple[float, float]
NO_PENALTY = (0.0, 0.0)


class Criterion(NamedTuple):
    """Which function of a block is to be maximised."""

    penalty: Penalty = NO_PENALTY
    fold: int = 0
    independent: bool = False  # the sites' own likelihoods, in place of their pairs'


class Objective:
    """Lives for one step on one block."""

    def __init__(self, block: Block, criterion: Criterion) -> None:
        self.block, self.likelihood, self.criterion = (
            block,
            block.likelihood(criterion.fold),
            criterion,
        )
        # A site's own likelihood enters the pairs' once for each of its partners.
        self.multiplicity = 1 if criterion.independent else block.sites - 1
        self.ridge = np.zeros(block.size)
        if any(criterion.penalty) or block.pinned.any():
            ridge = (
                criterion.penalty @ block.penalty_weights + block.pinned * block.metric.diagonal()
            )
            self.ridge = ridge * (len(self.likelihood.times) * self.multiplicity)

    def plain(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """Without the penalty."""
        return self._request(score_row).evaluate(theta)

    def maximise(
        self, start: Floats, movable: Flags, tolerance: float, score_row: Ints | None = None
    ) -> newton.Optimum:
        precision = newton.Precision(tolerance, self.multiplicity)
        request, which = self._request(score_row), movable.nonzero()[0].copy()
        return newton.maximise(request, self.ridge, start, which, self.block.metric, precision)

    def _request(self, score_row: Ints | None) -> Request:
        mode = INDEPENDENT_SITES if self.criterion.independent else HESSIAN
        return self.likelihood.request(mode, self.block.size, score_row)


@cache
def compile_estimation(family: str) -> None:
    """Compile every kernel of a fit, or load it from the cache."""
    request, zeros = compile_kernels(family).request(HESSIAN, 3, None), np.zeros(3)
    precision = newton.Precision(1.0, 1.0)
    found = newton.maximise(request, zeros, zeros, np.arange(3), np.eye(3), precision)
    search = newton.ascend(zeros, np.eye(3), precision)
    next(search)
    with suppress(StopIteration):
        search.send(found.evaluation)
