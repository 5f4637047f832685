"""The parameters at the two ends of a joint chance's 95% interval.

To first order, a function of the parameters with gradient g is at its ends when they move from the
estimate along C g, with C their covariance. The chance is then worked out anew at those two points,
so that it keeps within what the model allows.

A simulated chance has no gradient, but it moves with the mean over its sites' pairs of the chance
that both pass, which has a closed form.
"""

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.variogram import Locations
from daskextremes.results.record import Record

_MOST_PAIRS = 2_000
_STEP = 1e-4


def pair_chance(record: Record, theta: Floats, sites: Locations, rates: Floats) -> Floats:
    """For each level, the yearly chance that both sites of a pair pass it, averaged over pairs.

    `rates` is (levels, periods, sites). In each period, neither passes with probability F1 F2
    exp(gain). Working with the gain avoids subtracting nearly equal numbers when levels are rare.
    """
    dependence, pairs = record.model.dependence, _pairs(len(sites))
    scale = dependence.scale(theta, sites[pairs[:, 0]], sites[pairs[:, 1]])
    gain = dependence.joint_gain(theta, rates[:, :, pairs], scale).sum(axis=1)
    rate = rates[:, :, 0].sum(axis=1)
    return np.expm1(-rate) ** 2 + np.exp(-2 * rate) * np.expm1(gain).mean(axis=1)


def interval_ends(record: Record, sites: Locations, rates: Floats) -> Floats:
    """(levels, 2, parameters): where the pairs' chance is lowest and highest."""
    dependence, shared = record.model.dependence, record.shared
    own = slice(dependence.count)
    theta, covariance = (
        dependence.within_bounds(shared.coefficient[own]),
        shared.covariance[own, own],
    )
    gradient = np.zeros((len(rates), dependence.count))
    # On a bound the differences are one-sided, and they stay off it, where `natural` may jump.
    inner = dependence.bounds + np.array([_STEP, -_STEP])
    for place, step in enumerate(_STEP * np.eye(dependence.count)):
        low, high = (np.clip(theta + side * 2 * step, *inner.T) for side in (-1, 1))
        rise = pair_chance(record, high, sites, rates) - pair_chance(record, low, sites, rates)
        gradient[:, place] = rise / (high - low)[place]
    gradient /= np.maximum(np.abs(gradient).max(axis=1, keepdims=True), 1e-300)
    ends, bias = np.empty((len(rates), 2, dependence.count)), gradient @ shared.bias[own]
    for level, side in np.ndindex(ends.shape[:2]):
        toward = (2 * side - 1) * covariance @ gradient[level]
        widened = _widened(record, theta, covariance, toward)
        error = np.sqrt(np.maximum(gradient[level] @ widened @ gradient[level], 1e-300))
        offset = record.offsets(error, bias[level], 0 * bias[level])[side]
        slopes, reach = np.sign(offset) * gradient[level], float(abs(offset) / error)
        ends[level, side] = _farthest(theta, widened, slopes, reach, dependence.bounds)
    return ends


def _farthest(
    theta: Floats, covariance: Floats, slopes: Floats, reach: float, bounds: Floats
) -> Floats:
    """The point farthest along `slopes` within so many standard errors, and within the bounds.

    A parameter that meets its bound is held there. Merely clipping it would leave the others where
    they make up for a move that it never made.
    """
    for _ in theta:
        direction = covariance @ slopes
        step = reach * direction / np.sqrt(np.maximum(direction @ slopes, 1e-300))
        allowed = np.clip(theta + step, *bounds.T) - theta
        if not (blocked := np.abs(step - allowed) > 1e-9).any():
            break
        k = np.flatnonzero(blocked)[np.argmin(allowed[blocked] / step[blocked])]
        following = covariance[k] / covariance[k, k]
        reach = np.sqrt(max(reach**2 - allowed[k] ** 2 / covariance[k, k], 0))
        theta, step = theta + allowed[k] * following, 0 * step
        covariance = covariance - np.outer(following, covariance[k])
    return np.clip(theta + step, *bounds.T)


def _widened(record: Record, theta: Floats, covariance: Floats, toward: Floats) -> Floats:
    """The covariance, stretched where a family's parameter has a longer interval on that side."""
    dependence = record.model.dependence
    for k in range(len(dependence.variogram.parameters), dependence.count):
        parameter, variance = dependence.parameters[k], covariance[k, k]
        if variance > 0:
            reach = record.critical_value * np.sqrt(variance)
            end = parameter.interval(theta[k], -reach, reach)[int(toward[k] > 0)]
            stretch = max(abs(parameter.fitted(float(end)) - theta[k]) / reach, 1)
            along = np.outer(covariance[k], covariance[k]) / variance
            covariance = covariance + (stretch**2 - 1) * along
    return covariance


def _pairs(count: int) -> Ints:
    """(pairs, 2): all of them, or always the same sample."""
    if count * (count - 1) <= 2 * _MOST_PAIRS:
        return np.column_stack(np.triu_indices(count, 1))
    rng = np.random.default_rng(0)
    first = rng.integers(count, size=_MOST_PAIRS)
    return np.column_stack([first, (first + rng.integers(1, count, _MOST_PAIRS)) % count])
