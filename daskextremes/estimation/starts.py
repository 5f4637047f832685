"""Starting values for a block, each far cheaper than one pass over its pairs."""

import math

import numpy as np
from scipy.special import ndtri

from daskextremes.arrays import Flags, Floats
from daskextremes.dependence.families import family
from daskextremes.estimation.linear import solve_symmetric
from daskextremes.estimation.objective import Criterion, Objective


def starting_values(objective: Objective) -> Floats:
    """Margins fitted as if the sites were independent, and dependence from joint counts."""
    block, likelihood = objective.block, objective.likelihood
    margins = block.free.copy()
    margins[:2] = False
    target = -likelihood.offset
    target[:, 0] += block.rough[0]
    target[:, 1] += np.log(block.rough[1])
    theta = nearest(objective, target, margins)
    theta[:2] = _dependence(objective)
    if not margins.any():
        return theta
    alone = Objective(block, Criterion(independent=True))
    for _ in range(60):
        found = alone.maximise(theta, margins, 0.05)
        if found.evaluation.value > -math.inf:
            break
        theta = theta + widening(objective, margins)
    if not found.converged:  # a wild value can leave a long way to go
        found = alone.maximise(found.theta, margins, 0.05)
    return found.theta if found.converged and not found.flat else theta


def widening(objective: Objective, movable: Flags) -> Floats:
    """A step that doubles every scale, as far as the movable coefficients can."""
    target = np.zeros((objective.block.sites, 3))
    target[:, 1] = math.log(2)
    return nearest(objective, target, movable)


def nearest(objective: Objective, target: Floats, movable: Flags) -> Floats:
    """The coefficients that come nearest to adding (sites, 3) to the GEV parameters."""
    movable = movable & ~objective.block.pinned
    moments = objective.block.moments(target)
    theta = np.zeros(len(movable))
    theta[movable] = solve_symmetric(objective.block.metric[movable][:, movable], moments[movable])
    return theta


def _dependence(objective: Objective) -> tuple[float, float]:
    """omega and zeta, by regressing the pairs' empirical log a on their log distance."""
    likelihood = objective.likelihood
    values = likelihood.values[:2000]
    level = np.fmax(likelihood.thresholds, objective.block.quantiles[0, 1])
    present, above = (values == values).astype(np.float32), (values > level).astype(np.float32)
    pairs = likelihood.linked > 0
    together = (present.T @ present)[pairs] + 1.0
    either = above.T @ present
    one = (0.5 * (either + either.T)[pairs] + 0.5) / together
    both = ((above.T @ above)[pairs] + 0.25) / together
    single, joint = family(likelihood.family).power_statistic(1 - one, 1 - 2 * one + both)
    coefficient = np.log(np.clip(joint, 1e-6, 1)) / np.log(np.clip(single, 1e-6, 1 - 1e-6))
    log_a = np.log(2 * ndtri(np.clip(coefficient.astype(float), 1.005, 1.9) / 2))
    log_h, weight = likelihood.log_distance[pairs], together / together.sum(dtype=float)
    mean_a, mean_h = weight @ log_a, weight @ log_h
    spread = weight @ (log_h - mean_h) ** 2
    slope = (weight @ ((log_h - mean_h) * log_a) + 0.0005) / (spread + 0.001)
    alpha = min(max(2 * slope, 0.3), 1.7)
    return math.log(alpha / (2 - alpha)), mean_h - (2 * mean_a - math.log(2)) / alpha
