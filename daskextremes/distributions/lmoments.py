"""L-moments of samples.

The L-moments of order m are those of the largest of m values. With M(k) the expected largest of k,

    mean = M(m),   L-scale = M(2m) - M(m),   L-skewness = 2 (M(3m) - M(2m)) / L-scale - 1.

Order 1 gives the usual ones. A higher order heeds the upper tail alone, as censoring does.

A very heavy tail leaves them without a variance, or even a mean. Moments with a `trim` of t put the
expected j-th lowest of j + t in the place of the largest of j, so that the top t values count for
nothing. Their skewness is the log of the ratio of the two gaps.
"""

from functools import cache, lru_cache
from math import comb

import numpy as np
from scipy.special import gammaln

from daskextremes.arrays import Floats, Ints

HEAVY_TRIM = 2


@cache
def from_maxima(trim: int) -> Floats:
    """Three expected order statistics, as combinations of M(1) to M(3 + trim)."""
    rows = np.zeros((3, 3 + trim))
    for j in (1, 2, 3):
        for k in range(j, j + trim + 1):
            rows[j - 1, k - 1] = (-1) ** (k - j) * comb(k - 1, j - 1) * comb(j + trim, k)
    return rows


def sample_lmoments(ordered: Floats, count: Ints, order: int = 1, trim: int = 0) -> Floats:
    """(sites, 3) from (sites, times) rows sorted with NaN last; NaN where values are too few."""
    expected = np.full((3, len(count)), np.nan)
    for size in np.unique(count[count >= order * (1 + trim)]).tolist():
        sites, weights = np.flatnonzero(count == size), order_weights(size, order, trim)
        expected[: len(weights), sites] = weights @ ordered[sites, :size].T
    return np.column_stack(of_order_statistics(expected, trim))


def of_order_statistics(expected: Floats, trim: int) -> tuple[Floats, Floats, Floats]:
    """The three L-moments, from the three expected order statistics on the first axis."""
    one, two, three = expected
    # Equal values leave only rounding error, which must not pass for a spread.
    spread = np.where(two - one > 1e-12 * np.abs(one), two - one, np.nan)
    return one, spread, skewness_of_gaps((three - two) / spread, trim)


def skewness_of_gaps(ratio: Floats, trim: int) -> Floats:
    """From the upper gap between the three order statistics, over the lower one."""
    return np.log(np.where(ratio > 1e-9, ratio, np.nan)) if trim else 2 * ratio - 1


@lru_cache(maxsize=1024)
def order_weights(size: int, order: int, trim: int) -> Floats:
    """Of so many sorted values, in as many of the three order statistics as they can give."""
    most = min(size // order, 3 + trim)
    rank, k = np.arange(1, size + 1), order * np.arange(1, most + 1)[:, None]
    logs = gammaln(rank) - gammaln(rank - k + 1.0) - gammaln(size) + gammaln(size - k + 1)
    chance_of_largest = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    return from_maxima(trim)[: most - trim, :most] @ chance_of_largest
