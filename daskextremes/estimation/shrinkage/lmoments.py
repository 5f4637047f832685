"""L-moments, their working scale, and the GEV that has them.

The L-moments of order m are those of the largest of m values. With M(k) the expected largest of k,

    mean = M(m),   L-scale = M(2m) - M(m),   L-skewness = 2 (M(3m) - M(2m)) / L-scale - 1.

Order 1 gives the usual ones. A higher order heeds the upper tail alone, as censoring does.

From a shape of 1/2 they have no variance, and from 1 they do not exist. Moments with a `trim` of t
put the expected j-th lowest of j + t in the place of the largest of j, so that the top t values
count for nothing. Their skewness is the log of the ratio of the two gaps.
"""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np
from scipy.special import exprel, gamma, gammaln

from daskextremes.arrays import Floats, Ints

HEAVY_TRIM = 2


@cache
def _from_maxima(trim: int) -> Floats:
    """Three expected order statistics, as combinations of M(1) to M(3 + trim)."""
    rows = np.zeros((3, 3 + trim))
    for j in (1, 2, 3):
        for k in range(j, j + trim + 1):
            rows[j - 1, k - 1] = (-1) ** (k - j) * comb(k - 1, j - 1) * comb(j + trim, k)
    return rows


def sample_lmoments(ordered: Floats, count: Ints, order: int = 1, trim: int = 0) -> Floats:
    """(sites, 3) from (sites, times) rows sorted with NaN last; NaN where values are too few."""
    expected = np.full((3, len(count)), np.nan)
    for size in np.unique(count[count >= order * (1 + trim)]):
        sites, most = np.flatnonzero(count == size), min(size // order, 3 + trim)
        chances = _chance_of_largest(size, order * np.arange(1, most + 1))
        weights = _from_maxima(trim)[: most - trim, :most] @ chances
        expected[: most - trim, sites] = weights @ ordered[sites, :size].T
    one, two, three = expected
    # Equal values leave only rounding error, which must not pass for a spread.
    spread = np.where(two - one > 1e-12 * np.abs(one), two - one, np.nan)
    return np.column_stack([one, spread, _skewness((three - two) / spread, trim)])


def _skewness(ratio: Floats, trim: int) -> Floats:
    return np.log(np.where(ratio > 1e-9, ratio, np.nan)) if trim else 2 * ratio - 1


def _chance_of_largest(size: int, draws: Ints) -> Floats:
    """For each number of draws, the chance that each of `size` sorted values is their largest."""
    rank, k = np.arange(1, size + 1), draws[:, None]
    logs = gammaln(rank) - gammaln(rank - k + 1.0) - gammaln(size) + gammaln(size - k + 1)
    return np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)


def _heights(shape: Floats | float, trim: int) -> tuple[Floats, Floats]:
    """A standard GEV's expected order statistics are (G - 1) / shape + G height, with G the gamma
    function at 1 - shape. The shape comes back too, moved off the poles that trimming cancels.
    """
    whole = np.round(shape)
    shape = np.where((whole > 0) & (np.abs(shape - whole) < 1e-6), whole - 1e-6, shape)
    logs = np.log(np.arange(2, 4 + trim))
    return np.moveaxis(
        (logs * exprel(shape[..., None] * logs)) @ _from_maxima(trim).T[1:], -1, 0
    ), shape


def skewness_of(shape: Floats | float, trim: int = 0) -> Floats:
    """A GEV's L-skewness."""
    one, two, three = _heights(shape, trim)[0]
    return _skewness((three - two) / (two - one), trim)


@cache
def _curve(trim: int) -> tuple[Floats, Floats, Floats]:
    shapes = np.linspace(-1.5, 0.9 + 0.8 * trim, 300)  # up to where the moments nearly fail
    knots = skewness_of(shapes, trim)
    return knots, shapes, np.gradient(shapes, knots)


def shape_of(skewness: Floats | float, trim: int = 0) -> Floats:
    """The inverse of `skewness_of`, by interpolation and a step of Newton's method."""
    knots, shapes, slopes = _curve(trim)
    target = np.clip(skewness, knots[0], knots[-1])
    shape = np.interp(target, knots, shapes)
    slope = np.interp(target, knots, slopes)
    return shape - slope * (skewness_of(shape, trim) - target)


def standard_moments(shape: Floats, trim: int = 0) -> tuple[Floats, Floats]:
    """The mean and L-scale of a GEV with location 0 and scale 1."""
    (one, two, _), shape = _heights(shape, trim)
    small, factor = np.abs(shape) < 1e-5, gamma(1 - shape)
    series = np.euler_gamma + (np.euler_gamma**2 / 2 + np.pi**2 / 12) * shape
    first = np.where(small, series, (factor - 1) / np.where(small, 1, shape))
    return first + factor * one, factor * (two - one)


def gev_of(mean: Floats, spread: Floats, shape: Floats, order: int = 1, trim: int = 0) -> Floats:
    """(..., 3) location, log scale and shape, from a mean and L-scale of this order."""
    standard_mean, standard_spread = standard_moments(shape, trim)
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
    trim: int = 0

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
        spread, shape = size * np.exp(working[..., 1]), shape_of(working[..., 2], self.trim)
        return gev_of(mean, spread, shape, self.order, self.trim)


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


def choose_trim(trimmed: Floats, upper: Floats, blocks: Floats) -> int:
    """Trim only where the typical site is very skewed both in its common and in its rare years.

    `trimmed` and `upper` are the sites' L-skewness, trimmed and of thrice the order; `blocks` is
    their counts over the order. Desert streams are as skewed as that in their common years alone,
    and trimming would give them absurd levels. The bars lie between such streams and simulations
    with shapes of 0.5 to 1, for which the untrimmed estimate falls short by up to 0.5.
    """
    known = np.isfinite(trimmed + upper) & (blocks >= 15)
    if blocks[known].sum() <= blocks.sum() / 2:
        return 0
    common, rare = (
        shape_of(float(np.median(trimmed[known])), HEAVY_TRIM),
        shape_of(float(np.median(upper[known]))),
    )
    bar = 0.42 if common < rare + 0.55 else 0.5
    return HEAVY_TRIM * bool(common > 0.45 and rare > bar)
