"""A block's penalised likelihood, and its maximum over some of the parameters."""

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation import newton
from daskextremes.likelihood.block import Evaluation
from daskextremes.model.block import Block

Penalty = tuple[float, float]
NO_PENALTY = (0.0, 0.0)


class Objective:
    """Lives for one step on one block, in one replica."""

    def __init__(self, block: Block, replica: int = 0, penalty: Penalty = NO_PENALTY) -> None:
        self.block, self.likelihood = block, block.likelihood(replica)
        # A site's own likelihood enters once for each of its partners.
        self.multiplicity = block.sites - 1
        self.ridge: Floats | None = None
        if any(penalty) or block.pinned.any():
            ridge = penalty @ block.penalty_weights + block.pinned * block.metric.diagonal()
            self.ridge = ridge * (len(self.likelihood.times) * self.multiplicity)

    def penalised(self, theta: Floats, plain: Evaluation, share: float = 1.0) -> Evaluation:
        if self.ridge is None:
            return plain
        pull = share * self.ridge * theta
        sensitivity = plain.sensitivity + np.diag(share * self.ridge)
        value = plain.value - 0.5 * float(pull @ theta)
        return Evaluation(value, plain.gradient - pull, sensitivity, plain.scores)

    def maximise(
        self,
        start: Floats,
        movable: Flags,
        tolerance: float,
        *,
        independent: bool = False,
        score_row: Ints | None = None,
        most: int = 100,
    ) -> newton.Optimum:
        """The optimum as a whole theta, with a whole evaluation."""
        chosen = np.flatnonzero(movable)
        first = len(start) - len(chosen)
        which = slice(first, None) if movable[first:].all() else chosen

        def evaluate(moved: Floats) -> Evaluation:
            theta = start.copy()
            theta[which] = moved
            if independent:
                plain, share = self.likelihood.independent(theta), 1 / self.multiplicity
            else:
                plain, share = self.likelihood.hessian(theta, score_row), 1.0
            whole = self.penalised(theta, plain, share)
            # The whole evaluation rides along in place of the scores.
            return Evaluation(
                whole.value,
                whole.gradient[which],
                whole.sensitivity[which][:, which],
                whole,  # type: ignore[arg-type]
            )

        metric = self.block.metric[which][:, which]
        precision = newton.Precision(tolerance, 1 if independent else self.multiplicity, most)
        found = newton.maximise(evaluate, start[which], metric, precision)
        theta, step = start.copy(), np.zeros(len(start))
        theta[which], step[which] = found.theta, found.step
        return found._replace(theta=theta, step=step, evaluation=found.evaluation.scores)
