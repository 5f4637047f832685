"""The level whose yearly chance is 1 / period once the parameters' uncertainty is counted."""

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.results import gev
from daskextremes.results.prediction import AnyPrediction
from daskextremes.results.shrunk_prediction import steepest_step

# Evenly spaced, since at an ungauged site the GEVs of Gauss-Hermite nodes would hardly overlap.
_NODES = np.linspace(-4.5, 4.5, 37)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_PLACES = 4000  # at a time


def predictive_level(
    prediction: AnyPrediction, gradient: Floats, rate: Floats, repeats: int
) -> Floats:
    """(rates, places), given the plain levels' gradients in the coefficients.

    To first order a level's chance depends on the coefficients only along its gradient, so the
    average is over one Gaussian variable.
    """
    levels = []
    for step, own_rate in zip(steepest_step(prediction.covariance, gradient), rate, strict=True):
        family = prediction.moved(_NODES[:, None, None] * step)
        parts = np.array_split(family, -(-family.shape[2] // _PLACES), axis=2)
        levels.append(np.concatenate([_solve(part, own_rate, repeats) for part in parts]))
    return np.array(levels)


def _solve(family: Floats, rate: float, repeats: int) -> Floats:
    """By bisection, first among the (nodes, rows, places, 3) GEVs' own levels and then between."""

    def too_low(level: Floats) -> Floats:
        with np.errstate(over="ignore"):
            rates = np.exp(-gev.to_log_frechet(level, family)).sum(axis=1)
        return _WEIGHTS @ np.expm1(-repeats * rates) < np.expm1(-repeats * rate)

    own = np.sort([gev.annual_level(np.array([rate]), member)[0] for member in family], axis=0)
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
