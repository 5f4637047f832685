"""The level whose yearly chance is 1 / period once the parameters' uncertainty is counted."""

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.distributions.yearly import YearlyExtreme
from daskextremes.results.margins.protocol import Prediction

# Evenly spaced, since without a gauge the distributions at Gauss-Hermite nodes hardly overlap.
_NODES = np.linspace(-4.5, 4.5, 37)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_PLACES = 4000  # at a time


def predictive_level(prediction: Prediction, gradient: Floats, rate: Floats) -> Floats:
    """(rates, places), given the plain levels' gradients in the coefficients.

    To first order a level's chance depends on the coefficients only along its gradient, so the
    average is over one Gaussian variable.
    """
    levels = []
    for step, own_rate in zip(prediction.steepest_step(gradient), rate, strict=True):
        family = prediction.moved(_NODES[:, None, None] * step)
        parts = [slice(first, first + _PLACES) for first in range(0, family.shape[2], _PLACES)]
        members = (
            [prediction.extreme.with_parameters(node[:, part], part) for node in family]
            for part in parts
        )
        levels.append(np.concatenate([_solve(each, own_rate) for each in members]))
    return np.array(levels)


def _solve(members: list[YearlyExtreme], rate: float) -> Floats:
    """By bisection, first among the levels of the members, of which each node has one."""

    def too_low(level: Floats) -> Floats:
        rates = np.concatenate([member.rate(level[None]) for member in members])
        return _WEIGHTS @ np.expm1(-rates) < np.expm1(-rate)

    own = np.sort([member.level(np.array([rate]))[0] for member in members], axis=0)
    places = np.arange(own.shape[1])
    below, above = 0 * places, 0 * places + len(own) - 1
    while (above - below > 1).any():
        middle = (below + above) // 2
        rises = too_low(own[middle, places])
        below, above = np.where(rises, middle, below), np.where(rises, above, middle)
    low, high = own[below, places], own[above, places]
    for _ in range(24):
        level = (low + high) / 2
        rises = too_low(level)
        low, high = np.where(rises, level, low), np.where(rises, high, level)
    return (low + high) / 2
