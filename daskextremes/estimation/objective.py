"""A block's penalised likelihood, and its maximum over some of the parameters."""

from functools import cache
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.dependence.model import Dependence
from daskextremes.estimation import newton
from daskextremes.likelihood import sweep
from daskextremes.likelihood.block import BlockLikelihood, Evaluation, PairedValues
from daskextremes.likelihood.censoring import CensoredValues, TimeWords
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
        self.block, self.likelihood = block, block.likelihood(criterion.fold)
        self.mode = sweep.INDEPENDENT_SITES if criterion.independent else sweep.HESSIAN
        # A site's own likelihood enters the pairs' once for each of its partners.
        self.multiplicity = 1.0 if criterion.independent else block.partners
        self.ridge: Floats | None = None
        if any(criterion.penalty) or block.has_pinned:
            ridge = (
                criterion.penalty @ block.penalty_weights + block.pinned * block.metric.diagonal()
            )
            self.ridge = ridge * (
                block.plan.timeline.fold_sizes[criterion.fold] * self.multiplicity
            )

    def plain(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """Without the penalty."""
        return self.likelihood.evaluate(self.mode, theta, score_row)

    def penalised(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        plain = self.plain(theta, score_row)
        if self.ridge is None:
            return plain
        pull = self.ridge * theta
        value, sensitivity = (
            plain.value - 0.5 * float(pull @ theta),
            plain.sensitivity + np.diag(self.ridge),
        )
        return Evaluation(value, plain.gradient - pull, sensitivity, plain.scores)

    def maximise(
        self, start: Floats, movable: Flags, tolerance: float, score_row: Ints | None = None
    ) -> newton.Optimum:
        precision = newton.Precision(tolerance, self.multiplicity)
        ascent = newton.Ascent(
            start, movable, self.block.metric, self.block.plan.dependence.bounds, precision
        )
        while ascent.going:
            # Only the last evaluation's scores are wanted, so they wait until the peak is near.
            ascent.advance(self.penalised(ascent.theta, score_row if ascent.near_peak else None))
        optimum = ascent.optimum()
        if score_row is not None and optimum.converged and not len(optimum.evaluation.scores):
            scores = self.plain(optimum.theta - optimum.step, score_row).scores
            return optimum._replace(evaluation=optimum.evaluation._replace(scores=scores))
        return optimum


@cache
def compile_estimation(dependence: Dependence) -> None:
    """Compile the kernels that every fit uses, or load them from the cache, on one pair."""
    count = dependence.count
    words, cuts = TimeWords.of(np.zeros(2, np.int64), np.ones(2, bool)), np.zeros(2)
    values, pair = CensoredValues.of(np.eye(2), cuts, words), np.array([[0, 1]])
    features, columns = (
        dependence.variogram.typical_features(np.ones(1)),
        np.zeros((2, 0), np.int64),
    )
    paired = PairedValues(dependence, words, values, pair, features, columns[0], columns, count)
    likelihood = BlockLikelihood(
        paired, words.all_times, cuts, np.zeros((1, 2, 0)), np.zeros((1, 2, 3))
    )
    precision = newton.Precision(1.0, 1.0)
    ascent = newton.Ascent(
        np.zeros(count), np.ones(count, bool), np.eye(count), dependence.bounds, precision
    )
    ascent.advance(likelihood.hessian(ascent.theta))
