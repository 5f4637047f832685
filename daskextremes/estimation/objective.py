"""A block's penalised likelihood, and its maximum over some of the parameters."""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation import newton
from daskextremes.likelihood.block import Evaluation
from daskextremes.model.block import Block

Penalty = tuple[float, float]
NO_PENALTY = (0.0, 0.0)


class Aim(NamedTuple):
    """Which function of a block is to be maximised."""

    penalty: Penalty = NO_PENALTY
    replica: int = 0
    independent: bool = False  # the sites' own likelihoods, in place of their pairs'


class Objective:
    """Lives for one step on one block."""

    def __init__(self, block: Block, aim: Aim) -> None:
        self.block, self.likelihood, self.aim = block, block.likelihood(aim.replica), aim
        # A site's own likelihood enters the pairs' once for each of its partners.
        self.multiplicity = 1 if aim.independent else block.sites - 1
        self.ridge: Floats | None = None
        if any(aim.penalty) or block.pinned.any():
            ridge = aim.penalty @ block.penalty_weights + block.pinned * block.metric.diagonal()
            self.ridge = ridge * (len(self.likelihood.times) * self.multiplicity)

    def evaluate(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        return self.penalised(theta, self.plain(theta, score_row))

    def plain(self, theta: Floats, score_row: Ints | None) -> Evaluation:
        if self.aim.independent:
            return self.likelihood.independent(theta, score_row)
        return self.likelihood.hessian(theta, score_row)

    def penalised(self, theta: Floats, plain: Evaluation) -> Evaluation:
        if self.ridge is None:
            return plain
        pull = self.ridge * theta
        sensitivity = plain.sensitivity + np.diag(self.ridge)
        value = plain.value - 0.5 * float(pull @ theta)
        return Evaluation(value, plain.gradient - pull, sensitivity, plain.scores)

    def maximise(
        self, start: Floats, movable: Flags, tolerance: float, score_row: Ints | None = None
    ) -> newton.Optimum:
        """The optimum as a whole theta, with a whole evaluation."""
        chosen = np.flatnonzero(movable)
        first = len(start) - len(chosen)
        which = slice(first, None) if movable[first:].all() else chosen

        def restricted(moved: Floats) -> _Restricted:
            theta = start.copy()
            theta[which] = moved
            whole = self.evaluate(theta, score_row)
            sensitivity = whole.sensitivity[which][:, which]
            return _Restricted(whole.value, whole.gradient[which], sensitivity, whole)

        metric = self.block.metric[which][:, which]
        precision = newton.Precision(tolerance, self.multiplicity)
        found = newton.maximise(restricted, start[which], metric, precision)
        theta, step = start.copy(), np.zeros(len(start))
        theta[which], step[which] = found.theta, found.step
        return found._replace(theta=theta, step=step, evaluation=found.evaluation.whole)


class _Restricted(NamedTuple):
    value: float
    gradient: Floats
    sensitivity: Floats
    whole: Evaluation
