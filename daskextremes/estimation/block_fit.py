"""Each block's own estimate: the paper's maximum censored composite likelihood estimator."""

import math
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.estimates import CONVERGED, FAILED, FLAT, PARTIAL
from daskextremes.estimation.linear import schur_complement, solve_symmetric
from daskextremes.estimation.newton import Optimum
from daskextremes.estimation.objective import Criterion, Objective
from daskextremes.estimation.starts import nearer, starting_values, widening
from daskextremes.model.block import Block

TOLERANCE = 3e-3
RIVAL_TOLERANCE = 0.3  # enough to start the search for a second peak
_SMALL = 100  # parameters; for more, LAPACK is quicker


class BlockFit(NamedTuple):
    theta: Floats
    status: str
    evaluations: int
    profile: Floats  # (shared, shared): the sensitivity, with the local parameters set free
    response: Floats  # (local, shared): how the local optimum moves with the shared parameters
    influence: Floats  # (years, the first so many of theta): each year's share of the error


def fit_block(block: Block, influenced: int) -> tuple[tuple[()], BlockFit]:
    """Fit a block, and find the influence values of the first `influenced` of its parameters."""
    objective, shared = Objective(block, Criterion()), block.plan.shared
    dependence = block.plan.dependence
    score_row = block.plan.timeline.year if influenced else None
    start = starting_values(objective)
    optimum = objective.maximise(nearer(objective, start), block.free, TOLERANCE, score_row)
    if optimum.evaluation.value == -math.inf:  # the start's last step crossed an end point
        start += widening(objective, block.free)
        optimum = objective.maximise(start, block.free, TOLERANCE, score_row=score_row)
    if optimum.converged and influenced > shared:  # gmm averages the blocks' own peaks
        optimum = _higher_peak(objective, optimum, score_row)
    whole, evaluations = optimum.converged, optimum.evaluations
    if not whole:
        # One block's few data can send alpha to 0, or the shape to -1, where there is no maximum.
        # Its likelihood may still be sound at the values that all the blocks settle on.
        movable = block.free & ~block.plan.fragile(block.size)
        optimum = objective.maximise(start, movable, TOLERANCE)
        evaluations += optimum.evaluations
    if not optimum.converged:
        empty = np.zeros((0, 0))
        return (), BlockFit(optimum.theta, FAILED, evaluations, empty, empty, empty)
    sensitivity = optimum.evaluation.sensitivity
    response, profile = eliminate(sensitivity, shared)
    determined = block.free.all() and dependence.is_determined(optimum.theta, block.paired.features)
    regular = whole and determined and not optimum.flat and not dependence.run_off(optimum.theta)
    influence = np.zeros((0, 0))
    if influenced and regular:
        columns = np.eye(block.size, min(influenced, block.size))
        influence = optimum.evaluation.scores @ solve_symmetric(sensitivity, columns)
    status = CONVERGED if regular else FLAT if whole else PARTIAL
    return (), BlockFit(optimum.theta, status, evaluations, profile, response, influence)


def _higher_peak(objective: Objective, optimum: Optimum, score_row: Ints | None) -> Optimum:
    """As `pooled.higher_peak`, for one block."""
    block, value = objective.block, optimum.evaluation.value
    if (rival := block.plan.dependence.rival_start(optimum.theta)) is None:
        return optimum
    near = objective.maximise(rival[0], block.free & ~rival[1], RIVAL_TOLERANCE)
    other = objective.maximise(near.theta, block.free, TOLERANCE, score_row=score_row)
    return other if other.converged and other.evaluation.value > value else optimum


def refit_block(
    block: Block, start: Floats, fold: int, tolerance: float
) -> tuple[tuple[()], Floats | None]:
    """The block's estimate without one group of years, or None if there is none."""
    objective = Objective(block, Criterion(fold=fold))
    for _ in range(4):  # new thresholds or standardisation can put the start outside the support
        optimum = objective.maximise(start, block.free, tolerance)
        if optimum.evaluation.value > -math.inf:
            break
        start = start + 0.2 * widening(objective, block.free)
    return (), optimum.theta if optimum.converged and not optimum.flat else None


def eliminate(sensitivity: Floats, shared: int) -> tuple[Floats, Floats]:
    """The local optimum's response to the shared parameters, and the Schur complement."""
    response: Floats = np.empty((len(sensitivity) - shared, shared))
    profile = np.empty((shared, shared))
    if not len(response):
        return response, sensitivity
    if len(response) < _SMALL and schur_complement(
        sensitivity, np.empty(sensitivity.shape), response, profile
    ):
        return response, profile
    cross = sensitivity[shared:, :shared]
    response = -solve_symmetric(sensitivity[shared:, shared:], cross)
    response = np.ascontiguousarray(response)  # as a checkpoint would give it back
    return response, sensitivity[:shared, :shared] + cross.T @ response
