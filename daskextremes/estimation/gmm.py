"""The paper's varying-coefficient meta-estimator; with no local parameters, its meta-estimator.

    theta = (sum_k P_k + penalty)^-1 sum_k P_k theta_k,    P_k = I_k' W_k I_k,    W_k = (C^-1)_kk

I_k is block k's pair outer product and C the covariance of the stacked scores, both per replicate
and at the blocks' average. C has an inverse only while the blocks are few, so matrices are dense.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaincc

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.estimates import Estimate, Uncertainty, local_covariance
from daskextremes.estimation.linear import invert_covariance, solve_symmetric
from daskextremes.estimation.objective import Penalty
from daskextremes.estimation.rounds import Program, Reply, Round, ask
from daskextremes.model.block import Block


class Scores(NamedTuple):
    theta: Floats  # where they were taken
    sensitivity: Floats  # I_k
    scores: Floats  # (replicates, theta)
    stepped_back: bool


@dataclass(frozen=True)
class Stack:
    """Where each block's theta lies in the whole: the shared parameters, then each block's."""

    shared: int
    places: dict[int, Ints]
    penalty_weights: Floats  # (2, whole)

    @classmethod
    def of(cls, shared: int, sizes: dict[int, int], weights: dict[int, Floats]) -> "Stack":
        """`weights` covers the start of each block's theta."""
        places, end = {}, shared
        for number, size in sizes.items():
            places[number] = np.r_[:shared, end : end + size - shared]
            end += size - shared
        whole = np.zeros((2, end))
        for number, place in places.items():
            whole[:, place[: weights[number].shape[1]]] = weights[number]
        return cls(shared, places, whole)

    def split(self, whole: Floats) -> Estimate:
        local = {number: whole[place[self.shared :]] for number, place in self.places.items()}
        return Estimate(whole[: self.shared], local)

    def average(self, own: dict[int, Floats]) -> Floats:
        """The paper's theta_c: the mean of the shared estimates, and each block's local ones."""
        whole = np.empty(self.penalty_weights.shape[1])
        for number, place in self.places.items():
            whole[place] = own[number]
        whole[: self.shared] = np.mean([own[k][: self.shared] for k in self.places], axis=0)
        return whole


@dataclass(frozen=True)
class Weights:
    """The blocks' scores at one point, weighted."""

    blocks: dict[int, Scores]
    means: Floats  # of the stacked scores
    precision: Floats  # C^-1
    loadings: dict[int, Floats]  # W_k I_k
    information: Floats  # the sum of the P_k
    misfit: float  # the sum of Psi_k' W_k Psi_k

    @property
    def replicates(self) -> int:
        return len(next(iter(self.blocks.values())).scores)

    def inverse(self, stack: Stack, penalty: Penalty, right: Floats) -> Floats:
        """H^-1 right."""
        return solve_symmetric(self.information + np.diag(penalty @ stack.penalty_weights), right)


class Merge(NamedTuple):
    weights: Weights
    estimates: list[Floats]  # one whole theta for each penalty


def merge(
    stack: Stack, own: dict[int, Floats], penalties: list[Penalty], stage: str, fold: int = 0
) -> Program[Merge | None]:
    """The estimator for each of `penalties`, or None if C has no inverse."""
    average = stack.average(own)
    each = {number: (average[place], own[number]) for number, place in stack.places.items()}
    gather = partial(gather_meta_estimates, stack, own, penalties, fold == 0)
    return (yield from ask(Round(stage, score_block, each, (fold,), gather)))


def cross_validate(stack: Stack, whole: Floats, penalty: Penalty) -> Program[float]:
    """The paper's GCV statistic; infinite where it does not exist."""
    each = {number: (whole[place], None) for number, place in stack.places.items()}
    gather = partial(gather_gcv, stack, penalty)
    return (yield from ask(Round("choose-penalty", score_block, each, (0,), gather)))


def score_block(
    block: Block, points: tuple[Floats, Floats | None], fold: int
) -> tuple[tuple[()], Scores | None]:
    """Scores at the first point or, if a value is outside the support there, nearer the second."""
    theta, refuge = points
    likelihood = block.likelihood(fold)
    timeline = block.plan.timeline
    kept = timeline.used & (timeline.group != fold - 1)
    score_row, times = np.maximum(np.cumsum(kept) - 1, 0), timeline.fold_sizes[fold]
    for attempt in range(30):
        outer = likelihood.outer_product(theta, score_row)
        if outer.value > -math.inf:
            return (), Scores(theta, outer.sensitivity / times, outer.scores, attempt > 0)
        if refuge is None:
            break
        theta = 0.5 * (theta + refuge)
    return (), None


def gather_meta_estimates(
    stack: Stack, own: dict[int, Floats], penalties: list[Penalty], keep: bool, reply: Reply
) -> Merge | None:
    weights = weigh(stack, reply.each)
    if weights is None:
        return None
    # Solved as a step from the average, which keeps digits when coefficients are large.
    average = stack.average(own)
    pull = np.zeros(len(average))
    for number, place in stack.places.items():
        gap = weights.blocks[number].sensitivity @ (own[number] - average[place])
        pull[place] += weights.loadings[number].T @ gap
    estimates: list[Floats] = [
        average + weights.inverse(stack, penalty, pull - penalty @ stack.penalty_weights * average)
        for penalty in penalties
    ]
    nothing = np.zeros((0, 0))
    return Merge(weights if keep else Weights({}, nothing, nothing, {}, nothing, 0.0), estimates)


def gather_gcv(stack: Stack, penalty: Penalty, reply: Reply) -> float:
    weights = weigh(stack, reply.each)
    if weights is None:
        return math.inf
    n, parameters = weights.replicates, weights.inverse(stack, penalty, weights.information).trace()
    return float(weights.misfit / n / (1 - parameters / n) ** 2)


def weigh(stack: Stack, blocks: dict[int, Scores]) -> Weights | None:
    if any(block is None for block in blocks.values()):
        return None
    stacked = np.hstack([blocks[number].scores for number in stack.places])
    if stacked.shape[1] >= len(stacked):
        return None
    precision = invert_covariance(_second_moments(stacked))
    if precision is None:
        return None
    size, means = stack.penalty_weights.shape[1], stacked.mean(axis=0)
    information, misfit, end = np.zeros((size, size)), 0.0, 0
    loadings: dict[int, Floats] = {}
    for number, place in stack.places.items():
        rows = slice(end, end := end + len(place))
        loadings[number] = precision[rows, rows] @ blocks[number].sensitivity
        information[place[:, None], place] += blocks[number].sensitivity @ loadings[number]
        misfit += means[rows] @ precision[rows, rows] @ means[rows]
    return Weights(blocks, means, precision, loadings, information, misfit)


def _second_moments(rows: Floats) -> Floats:
    """The mean outer product. Often most times are censored everywhere, and share one row."""
    common = rows[np.argsort(rows[:, 0])[len(rows) // 2]]
    others = rows[(rows != common).any(axis=1)]
    share = 1 - len(others) / len(rows)
    return others.T @ others / len(rows) + np.outer(share * common, common)


def uncertainty(
    stack: Stack,
    weights: Weights,
    penalty: Penalty,
    own: dict[int, Floats] | None,
    sites: dict[int, int],
    per_site: int,
) -> Uncertainty:
    """Theorem 4's covariance, unless `own` gives the influence values of the blocks' estimates."""
    rows = weights.replicates if own is None else len(next(iter(own.values())))
    pulls = np.zeros((rows, len(weights.information)))
    for number, place in stack.places.items():
        block = weights.blocks[number]
        moves = block.scores / rows if own is None else own[number] @ block.sensitivity
        pulls[:, place] += moves @ weights.loadings[number]
    influence, count = weights.inverse(stack, penalty, pulls.T).T, stack.shared
    local = {
        k: local_covariance(influence[:, place], count, sites[k], per_site)
        for k, place in stack.places.items()
    }
    return Uncertainty(influence[:, :count].T @ influence[:, :count], local)


def overidentification(stack: Stack, weights: Weights, at: Floats) -> dict[str, float] | None:
    """Hansen's test that one theta solves every block's equations, linearised about `at`.

    With C estimated from the same n replicates, the statistic over n follows a beta law rather
    than its chi-squared limit, which rejects too seldom when the scores are many.
    """
    n, freedom = weights.replicates, len(weights.precision) - len(weights.information)
    if freedom == 0:
        return None
    slopes = np.zeros((len(weights.precision), len(weights.information)))
    means, end = weights.means.copy(), 0
    for number, place in stack.places.items():
        block, rows = weights.blocks[number], slice(end, end := end + len(place))
        slopes[rows, place] = block.sensitivity
        means[rows] += block.sensitivity @ (block.theta - at[place])
    weighted = weights.precision @ slopes
    left = means - slopes @ solve_symmetric(slopes.T @ weighted, weighted.T @ means)
    share = float(left @ weights.precision @ left)
    chance = float(betaincc(freedom / 2, (n - freedom) / 2, min(share, 1.0)))
    return {"statistic": n * share, "freedom": freedom, "p_value": chance}
