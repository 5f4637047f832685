"""The GEV distribution on (..., 3) arrays of location, log scale and shape.

t is the log-Fréchet value: the distribution function is exp(-exp(-t)).
"""

from typing import Any

import numpy as np
from scipy.special import exprel

from daskextremes.arrays import Floats


def quantile(t: Any, location: Floats, scale: Floats, shape: Floats) -> Floats:
    """location + scale * (exp(shape * t) - 1) / shape, which holds at shape = 0 too."""
    return location + scale * t * exprel(shape * t)


def from_log_frechet(t: Any, gev: Floats) -> Floats:
    return quantile(t, gev[..., 0], np.exp(gev[..., 1]), gev[..., 2])


def to_log_frechet(values: Any, gev: Floats) -> Floats:
    """Infinite beyond the end points."""
    z, shape = (values - gev[..., 0]) * np.exp(-gev[..., 1]), gev[..., 2]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(shape) < 1e-200, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def annual_level(rate: Floats, gev: Floats) -> Floats:
    """The level y, as (rates, places), with sum over the rows of -log F(y) equal to each rate.

    `gev` is (rows, places, 3). The annual maximum's distribution is the product of the rows'.
    `rate` is (rates,), or (rates, places) if each place has its own.
    """
    rate = rate.reshape(len(rate), -1)
    t = -np.log(rate)[:, None]
    low = from_log_frechet(t, gev).max(axis=1)
    if len(gev) == 1:
        return low
    high = from_log_frechet(t + np.log(len(gev)), gev).max(axis=1)
    level, scale = 0.5 * (low + high), np.exp(gev[..., 1]).max(axis=0)
    for _ in range(80):  # Newton on the log of the sum, kept inside a shrinking bracket
        _, mass, density = _tails(level, gev)
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.log(mass.sum(axis=1) / rate)
            step = gap * mass.sum(axis=1) / density.sum(axis=1)
        if not (np.abs(step) > 1e-13 * (scale + np.abs(level))).any() and not np.isinf(gap).any():
            break
        low, high = np.where(gap > 0, level, low), np.where(gap > 0, high, level)
        moved = level + step
        level = np.where((moved >= low) & (moved <= high), moved, 0.5 * (low + high))
    return level


def annual_rate(level: Floats, gev: Floats) -> Floats:
    """The inverse of `annual_level`: 0 past the upper end point, and infinite below the lower."""
    with np.errstate(over="ignore"):
        return np.exp(-to_log_frechet(level[:, None], gev)).sum(axis=1)


def rate_decay(level: Floats, gev: Floats) -> Floats:
    """How fast the log of `annual_rate` falls as the level rises."""
    _, mass, density = _tails(level, gev)
    return density.sum(axis=1) / mass.sum(axis=1)


def level_gradient(level: Floats, gev: Floats) -> Floats:
    """The derivatives of `annual_level` in `gev`, as (rates, rows, places, 3)."""
    t, _, density = _tails(level, gev)
    x = gev[..., 2] * t
    with np.errstate(divide="ignore", invalid="ignore"):
        bend = np.where(np.abs(x) < 1e-4, 0.5 + x / 3 + x**2 / 8, (np.exp(x) - exprel(x)) / x)
    own = [np.ones_like(t), level[:, None] - gev[..., 0], np.exp(gev[..., 1]) * t**2 * bend]
    return np.stack(own, axis=-1) * (density / density.sum(axis=1, keepdims=True))[..., None]


def _tails(level: Floats, gev: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's t, exp(-t) and minus its slope in the level; all zero past an upper end point."""
    t = to_log_frechet(level[:, None], gev)
    beyond = np.isinf(t)
    t = np.where(beyond, 0.0, t)
    mass = np.where(beyond, 0.0, np.exp(-t))
    return t, mass, mass * np.exp(-gev[..., 1] - gev[..., 2] * t)
