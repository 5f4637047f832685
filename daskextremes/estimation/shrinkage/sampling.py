"""The errors of the sites' own estimates: their bias, covariance, and agreement between sites.

The errors at sites i and j have the covariance  root_i root_j' rho(h) n_ij / sqrt(n_i n_j),  where
n_ij counts their common times. All three L-moments take the mean's correlation rho. Their own
are lower, but one great storm moves all three at once, and a fit that trusts the difference has
intervals that are too narrow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from daskextremes.arrays import Bytes, Floats, Ints
from daskextremes.distributions import GEV, GUMBEL, Distribution, lmoments
from daskextremes.estimation.shrinkage.scales import WorkingScale

_SIZES = np.array([3, 4, 5, 7, 10, 15, 25, 50, 150])
_SHAPES = {0: np.linspace(-1, 0.5, 16), lmoments.HEAVY_TRIM: np.linspace(0, 2, 11)}  # by the trim
_SAMPLES = 1024
_MOST_CORRELATION = 0.99


@cache
def sampling_table(distribution: Distribution, trim: int) -> Floats:
    """By size and GEV shape: n times the bias (first row) and covariance of sample L-moments.

    They are those of the mean in L-scales, the log L-scale and the L-skewness. Asymptotic formulas
    fail on short records and heavy tails, so this integrates over a Latin hypercube of samples.
    """
    if distribution is GUMBEL:  # the errors are the sample's, even if its skewness goes unused
        return sampling_table(GEV, trim)
    random = np.random.default_rng(0)
    shapes: Floats = _SHAPES[trim]
    if distribution is not GEV:
        shapes = distribution.shape_of(GEV.skewness_of(shapes))
    quantiles = [_quick_quantile(distribution, shape) for shape in shapes]
    mean, spread = distribution.standard_moments(shapes[:, None], trim)
    skewness = distribution.skewness_of(shapes[:, None], trim)
    table = np.empty((len(_SIZES), len(shapes), 4, 3))
    strata = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    for row, size in enumerate(np.maximum(_SIZES, 3 + trim)):
        # Iman and Conover's reordering rids the columns of the correlations that chance leaves.
        scores = random.permuted(np.tile(ndtri(strata), (size, 1)), axis=1)
        white = np.linalg.solve(np.linalg.cholesky(scores @ scores.T), scores)
        spacings = -np.log(strata)[white.argsort().argsort()].T
        gumbel = -np.log(np.cumsum(spacings / np.arange(size, 0, -1), axis=1))[:, ::-1]
        weights = lmoments.order_weights(size, 1, trim)
        expected = np.stack([weights @ quantile(gumbel).T for quantile in quantiles], axis=1)
        one, two, three = lmoments.of_order_statistics((expected - mean) / spread, trim)
        # The arcsinh keeps one huge sample from setting the mean's variance.
        errors = np.stack([2 * np.arcsinh(one / 2), np.log(two), three - skewness], axis=1)
        table[row, :, 0] = size * (bias := errors.mean(axis=2))
        errors -= bias[..., None]
        table[row, :, 1:] = size / (_SAMPLES - 1) * errors @ errors.swapaxes(1, 2)
    return table


def _quick_quantile(distribution: Distribution, shape: float) -> Callable[[Floats], Floats]:
    """The GEV's is quick already. The others' are read from a table, at evenly spaced t."""
    if distribution is GEV:
        return partial(GEV.standard_quantile, shape=shape)
    first, step = -3.0, 0.01
    table = distribution.standard_quantile(first + step * np.arange(2000), shape)
    rises = np.diff(table)

    def quantile(t: Floats) -> Floats:
        place = (t - first) / step
        row = place.astype(int)
        return table[row] + (place - row) * rises[row]

    return quantile


def _tabulated(size: Floats, shape: Floats, scale: WorkingScale) -> Floats:
    table, found = sampling_table(scale.distribution, scale.trim), np.zeros((len(size), 4, 3))
    row = np.interp(np.log(size), np.log(_SIZES), np.arange(len(_SIZES)))
    column = np.interp(shape, _SHAPES[scale.trim], np.arange(table.shape[1]))
    for i, across in _either_side(row):
        for j, along in _either_side(column):
            found += (across * along)[:, None, None] * table[i, j]
    return found / size[:, None, None]


def _either_side(place: Floats) -> list[tuple[Ints, Floats]]:
    below = np.floor(place)
    return [(below.astype(int), 1 - (place - below)), (np.ceil(place).astype(int), place - below)]


def moment_errors(
    count: Floats | Ints, typical: Floats, scale: WorkingScale
) -> tuple[Floats, Floats]:
    """The bias (sites, 3) and covariance (sites, 3, 3) of working L-moments near `typical` ones."""
    found = _tabulated(np.maximum(count / scale.order, 1), scale.gev_shape(typical[:, 2]), scale)
    jacobian = np.tile(np.eye(3), (len(count), 1, 1))
    jacobian[:, 0, 0] = (scale.polarity or 1) * np.exp(typical[:, 1])
    log_of_mean = bool(scale.polarity) and not scale.distribution.of_logs
    jacobian[:, 1, 0] = -jacobian[:, 0, 0] * log_of_mean
    covariance = jacobian @ found[:, 1:] @ jacobian.transpose(0, 2, 1)
    bias = found[:, 0]
    bias[:, 0] = -covariance[:, 0, 0] / 2 * log_of_mean  # only the log biases the mean
    bias[:, 1] -= bias[:, 0]
    return bias, covariance


def common_errors(
    count: Floats | Ints, typical: Floats, scale: WorkingScale
) -> tuple[Floats, Floats]:
    """As `moment_errors`, where one row is `typical` of all sites. Few lengths of record differ."""
    lengths, which = np.unique(np.asarray(count, float), return_inverse=True)
    bias, covariance = moment_errors(lengths, np.tile(typical, (len(lengths), 1)), scale)
    return bias[which], covariance[which]


def error_growth(skewness: Floats, scale: WorkingScale) -> Floats:
    """How fast the log of the L-skewness's standard error grows with the L-skewness itself."""
    knots = scale.skewness_of(_SHAPES[scale.trim])
    log_error = np.log(sampling_table(scale.distribution, scale.trim)[-3, :, 3, 2]) / 2
    return np.interp(skewness, knots, np.gradient(log_error, knots))


@dataclass(frozen=True)
class Correlation:
    """rho(h) = share exp(-(h / reach) ^ power) between two sites' errors."""

    share: float
    reach: float
    power: float

    def at(self, distance: Floats) -> Floats:
        return self.share * np.exp(distance**self.power * -(self.reach**-self.power))

    def between(self, distance: Floats, present: Bytes) -> Floats:
        """The correlations of some sites' errors; `present` is their packed flags over time."""
        seen = np.unpackbits(present, axis=-1).astype(float)
        seen /= np.sqrt(np.maximum(np.vecdot(seen, seen), 1))[:, None]
        matrix = self.at(distance)
        matrix *= seen @ seen.T
        np.fill_diagonal(matrix, 1.0)
        return matrix


UNRELATED = Correlation(0.0, 1.0, 1.0)


def fit_correlation(distance: Floats, scores: Floats) -> Correlation:
    """From (groups, sites, sites) distances and (groups, sites, times) scores, NaN if missing."""
    first, second = np.triu_indices(distance.shape[1], 1)
    seen, scores = np.isfinite(scores).astype(float), np.nan_to_num(scores.astype(float))
    gap, products, common = (
        matrix[:, first, second].ravel()
        for matrix in (distance, scores @ scores.swapaxes(1, 2), seen @ seen.swapaxes(1, 2))
    )
    if not common.any() or not gap.any():
        return UNRELATED
    # Bins of one ratio of distances, offset so that no pair of a grid lies on an edge.
    bins = (-3 * np.log(np.maximum(gap / gap.max(), 1e-5)) + 0.1).astype(int)
    times, gap, products = (np.bincount(bins, each) for each in (common, common * gap, products))
    filled = times > 0
    gap, observed = gap[filled] / times[filled], products[filled] / times[filled]
    # Pairs that share sites tell little more, and a correlation near 1 is measured best.
    weight = times[filled] / (times[filled] + seen.sum())
    weight /= (1.02 - np.clip(observed, 0, 1) ** 2) ** 2
    # A power above 1 would let kriging extrapolate the errors, which real networks do not bear.
    reach, power = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(
            max(gap.max(), 1e-300) * np.geomspace(1e-4, 300, 120), [0.5, 0.75, 1]
        )
    )
    curves = np.exp(-((gap / reach) ** power))
    share = (curves * observed) @ weight / (curves**2 @ weight + 1e-30)
    share = np.clip(share, 0, _MOST_CORRELATION)
    best = np.argmin(
        np.round((share[:, None] * curves - observed) ** 2 @ weight / weight.sum(), 12)
    )
    return Correlation(float(share[best]), float(reach[best, 0]), float(power[best, 0]))
