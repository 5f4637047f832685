"""L-moments, their working scale, and the GEV that has them.

The L-moments of order m are those of the largest of m values. With M(k) the expected largest of k,

    mean = M(m),   L-scale = M(2m) - M(m),   L-skewness = 2 (M(3m) - M(2m)) / L-scale - 1.

Order 1 gives the usual ones. A higher order heeds the upper tail alone, as censoring does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammaln

from daskextremes.arrays import Floats, Ints

_LOG_2, _LOG_3 = np.log(2), np.log(3)
SHAPE_LIMITS = -1.5, 0.9  # at 1 the mean is infinite


def sample_lmoments(ordered: Floats, count: Ints, order: int = 1) -> Floats:
    """(sites, 3) from (sites, times) rows sorted with NaN last; NaN where values are too few."""
    filled, maxima = np.nan_to_num(ordered), np.full((3, len(count)), np.nan)
    for size in np.unique(count[count >= order]):
        sites = np.flatnonzero(count == size)
        draws = order * np.arange(1, min(size // order, 3) + 1)
        maxima[: len(draws), sites] = _chance_of_largest(size, draws) @ filled[sites, :size].T
    one, two, three = maxima
    # Equal values leave only rounding error, which must not pass for a spread.
    spread = np.where(two - one > 1e-12 * np.abs(one), two - one, np.nan)
    return np.column_stack([one, spread, 2 * (three - two) / spread - 1])


def _chance_of_largest(size: int, draws: Ints) -> Floats:
    """For each number of draws, the chance that each of `size` sorted values is their largest."""
    rank, k = np.arange(1, size + 1), draws[:, None]
    chances = np.exp(
        gammaln(rank) - gammaln(rank - k + 1.0) - gammaln(size) + gammaln(size - k + 1)
    )
    return chances / chances.sum(axis=1, keepdims=True)


def skewness_of(shape: Floats | float) -> Floats:
    """A GEV's L-skewness."""
    return 2 * _LOG_3 * exprel(_LOG_3 * shape) / (_LOG_2 * exprel(_LOG_2 * shape)) - 3


def shape_of(skewness: Floats | float) -> Floats:
    """The inverse of `skewness_of`, within `SHAPE_LIMITS`."""
    target = np.clip(skewness, *skewness_of(np.array(SHAPE_LIMITS)))
    c = 2 / (3 + target) - _LOG_2 / _LOG_3
    shape = -7.859 * c - 2.9554 * c**2  # Hosking's approximation, then one step of Newton's method
    here = skewness_of(shape)
    return shape - 1e-4 * (here - target) / (skewness_of(shape + 1e-4) - here)


def standard_moments(shape: Floats) -> tuple[Floats, Floats]:
    """The mean and L-scale of a GEV with location 0 and scale 1."""
    small = np.abs(shape) < 1e-4
    log_gamma = gammaln(1 - shape)
    ratio = np.where(
        small, np.euler_gamma + np.pi**2 / 12 * shape, log_gamma / np.where(small, 1, shape)
    )
    return ratio * exprel(log_gamma), np.exp(log_gamma) * _LOG_2 * exprel(_LOG_2 * shape)


def gev_of(mean: Floats, spread: Floats, shape: Floats, order: int = 1) -> Floats:
    """(..., 3) location, log scale and shape, from a mean and L-scale of this order."""
    standard_mean, standard_spread = standard_moments(shape)
    scale, down = spread / standard_spread, -np.log(order)  # max-stability leads back to one value
    location = mean + scale * (down * exprel(shape * down) - standard_mean)
    return np.stack([location, np.log(scale) + shape * down, shape], axis=-1)


@dataclass(frozen=True)
class WorkingScale:
    """Where L-moments are nearly Gaussian, and alike at neighbouring sites.

    Values that scale, such as flows, have log |mean|, log L-CV and L-skewness; `polarity` is then
    their sign, which is -1 for the negatives of low flows. Values that shift, such as
    temperatures, have the mean, log L-scale and L-skewness, and a polarity of 0.
    """

    polarity: int
    order: int

    def working(self, moments: Floats) -> Floats:
        mean, spread, skewness = moments.T
        if not self.polarity:
            return np.column_stack([mean, np.log(spread), skewness])
        size = np.log(np.where(self.polarity * mean > 0, self.polarity * mean, np.nan))
        return np.column_stack([size, np.log(spread) - size, skewness])

    def size(self, working: Floats) -> Floats:
        """The unit of a site's own shifts of location."""
        return np.exp(working[..., 0]) if self.polarity else np.ones(working.shape[:-1])

    def gev(self, working: Floats) -> Floats:
        size = self.size(working)
        mean = self.polarity * size if self.polarity else working[..., 0]
        return gev_of(mean, size * np.exp(working[..., 1]), shape_of(working[..., 2]), self.order)


# With a smaller L-CV, zero is so far off that it has no bearing on the values. Both scales then fit
# alike, and the shift is the one that gives the same levels in Celsius and in Kelvin.
_LEAST_VARIATION = 0.075


def choose_scale(moments: Floats, lowest: float, highest: float, order: int) -> WorkingScale:
    """Values scale if they keep one sign, and their spread does not plainly ignore their size.

    `lowest` and `highest` are over the whole network.
    """
    polarity = 1 if lowest >= 0 else -1 if highest <= 0 else 0
    logs = WorkingScale(polarity, order).working(moments)[:, :2]
    logs = logs[np.isfinite(logs).all(axis=1)]
    if not polarity or not len(logs) or np.median(logs[:, 1]) < np.log(_LEAST_VARIATION):
        return WorkingScale(0, order)
    # The slope of log L-CV on log mean is 0 for values that scale, and -1 for those that shift.
    size, variation = (logs - logs.mean(axis=0)).T
    squares = max(size @ size, 1e-12)
    slope = size @ variation / squares
    error = np.sqrt(((variation - slope * size) ** 2).sum() / max(len(logs) - 2, 1) / squares)
    shifts = len(logs) > 4 and slope + 2 * error < -0.5
    return WorkingScale(0 if shifts else polarity, order)
