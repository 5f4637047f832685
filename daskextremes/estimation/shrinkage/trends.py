"""Each site's own estimates of its slopes on time; `terms` has the model.

The slopes solve the likelihood equations, with the residuals clipped at far quantiles so that no
value lies outside the support or outweighs the others.
"""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.distributions import Distribution
from daskextremes.distributions.lmoments import sample_lmoments
from daskextremes.estimation.shrinkage.terms import SHIFT, STRETCH, TimeTerms

# What a record needs, beyond one value for each slope; and in a series that is hardly so long.
_SPARE_VALUES, LEAST_SPARE_VALUES = 6, 3
_CLIPPED = -np.log(-np.log([0.01, 0.998]))  # on the Gumbel scale
_CELLS = 400_000  # times by sites by parameters, at once


@dataclass(frozen=True)
class OwnTrends:
    """All but `middle` are NaN where a site's record cannot give them."""

    slopes: Floats  # (sites, slopes)
    covariance: Floats  # (sites, slopes, slopes)
    leverage: Floats  # (sites, slopes): least squares' standard errors, for values of unit variance
    middle: Floats  # (sites, slopes): the columns' means over the site's own times


def detrended(
    values: Floats, terms: TimeTerms, columns: Floats, slopes: Floats, middle: Floats | None = None
) -> Floats:
    """(times, sites) values as they would be with the columns at zero, or at each site's middle."""
    effects = np.array(terms.effects(columns, slopes))
    if middle is not None:
        effects -= np.array(terms.effects(np.ones((1, middle.shape[1])), slopes * middle))
    shift, stretch, rate = effects
    steady = values * np.exp(-rate) - shift
    if not (terms.kind == STRETCH).any():
        return steady
    below = (np.isfinite(steady).sum(axis=0) / np.e).astype(int)  # so many lie under the location
    location = np.take_along_axis(np.sort(steady, axis=0), below[None], 0)
    return location + (steady - location) * np.exp(-stretch)


def fit_trends(
    values: Floats, terms: TimeTerms, columns: Floats, distribution: Distribution
) -> OwnTrends:
    """Each site's slopes, from (times, sites) values and standardised (times, slopes) columns."""
    sites, count = values.shape[1], columns.shape[1]
    slopes, covariance = np.full((sites, count), np.nan), np.full((sites, count, count), np.nan)
    if not count:
        return OwnTrends(slopes, covariance, slopes, slopes)
    leverage, seen = _leverage(values, terms, columns), np.isfinite(values).T
    able = np.flatnonzero(np.isfinite(leverage).all(axis=1))
    step = max(1, _CELLS // (len(values) * (count + 2)))
    for start in range(0, len(able), step):
        some = able[start : start + step]
        with np.errstate(all="ignore"):  # a site whose fit runs away gives NaN, and lends nothing
            slopes[some], covariance[some] = _solve(values[:, some], terms, columns, distribution)
    lost = ~np.isfinite(slopes).all(axis=1) | ~np.isfinite(covariance).all(axis=(1, 2))
    lost |= ~(covariance.diagonal(axis1=1, axis2=2) > 0).all(axis=1)
    slopes[lost], covariance[lost] = np.nan, np.nan
    middle = seen @ columns / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return OwnTrends(slopes, covariance, leverage, middle)


def _leverage(values: Floats, terms: TimeTerms, columns: Floats) -> Floats:
    seen = np.isfinite(values).T.astype(float)
    spare = _SPARE_VALUES if len(columns) > columns.shape[1] + _SPARE_VALUES else LEAST_SPARE_VALUES
    enough = seen.sum(axis=1) >= columns.shape[1] + spare
    leverage = np.full((len(seen), columns.shape[1]), np.nan)
    for kind in set(terms.kind):
        design = np.column_stack([np.ones(len(columns)), columns[:, terms.kind == kind]])
        gram = _gram(seen, design)
        able = enough & (np.linalg.eigvalsh(gram)[:, 0] > 1e-6)
        variance = np.linalg.inv(gram[able]).diagonal(axis1=1, axis2=2)
        leverage[np.ix_(able, terms.kind == kind)] = np.sqrt(variance[:, 1:])
    return leverage


def _gram(weights: Floats, design: Floats) -> Floats:
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    return (weights @ products).reshape(len(weights), design.shape[1], -1)


def _solve(
    values: Floats, terms: TimeTerms, columns: Floats, distribution: Distribution
) -> tuple[Floats, Floats]:
    """The slopes and their covariance, by Fisher scoring with the location and log scale."""
    seen, values = np.isfinite(values).T, np.nan_to_num(values).T
    theta, shape = _start(values, seen, terms, columns, distribution)
    score = _ClippedScore(distribution, shape)
    kind = np.concatenate([[SHIFT, STRETCH], terms.kind])
    design = np.column_stack([np.ones((len(columns), 2)), columns])
    for number in range(30):
        shift, stretch, rate = (e.T for e in terms.effects(columns, theta[:, 2:]))
        location, scale = theta[:, :1] + shift, np.exp(theta[:, 1:2] + stretch)
        scores = score((values * np.exp(-rate) - location) / scale) * seen[:, :, None]
        # How each parameter moves the location (in scales) and the log scale, at each time.
        moves = np.zeros((*seen.shape, 2, len(kind)))
        moves[:, :, 0] = np.stack([1 / scale, 0 * scale, location / scale], axis=2)[:, :, kind]
        moves[:, :, 1] = kind != SHIFT
        moves *= design[:, None] * seen[:, :, None, None]
        flat = moves.reshape(len(values), -1, len(kind))
        weighted = score.root.swapaxes(1, 2) @ moves.swapaxes(1, 2).reshape(len(values), 2, -1)
        weighted = weighted.reshape(flat.shape)
        inverse = _inverse(weighted.swapaxes(1, 2) @ weighted)
        step = (inverse @ (flat.swapaxes(1, 2) @ scores.reshape(len(values), -1, 1)))[:, :, 0]
        # At most one scale at a time, and ever less, so that ill-fitting records settle too.
        longest = np.abs(flat @ step[:, :, None]).max(axis=1)
        theta += np.where(longest > 1e-3, step / np.maximum(longest, 1) / (1 + number / 10), 0)
        if not (longest > 1e-3).any():
            break
    count = seen.sum(axis=1)
    return theta[:, 2:], inverse[:, 2:, 2:] * (count / (count - len(kind)))[:, None, None]


def _inverse(information: Floats) -> Floats:
    """Of a stack of matrices whose rows have unlike units, and which may be nearly singular."""
    unit = information.diagonal(axis1=1, axis2=2) ** -0.5
    units = unit[:, :, None] * unit[:, None]
    return np.linalg.inv(np.nan_to_num(information * units) + 1e-9 * np.eye(unit.shape[1])) * units


def _start(
    values: Floats, seen: Flags, terms: TimeTerms, columns: Floats, distribution: Distribution
) -> tuple[Floats, Floats]:
    """Least squares for the shifts, and L-moments of what is left; both without the extremes."""
    shifts, count = terms.kind == SHIFT, seen.sum(axis=1)
    ranks = np.column_stack([1 + count // 20, count - 2 - count // 20])
    limits = np.take_along_axis(np.sort(np.where(seen, values, np.nan)), ranks, 1)
    values = np.clip(values, limits[:, :1], limits[:, 1:]) * seen
    design = np.column_stack([np.ones(len(columns)), columns[:, shifts]])
    plain = np.linalg.solve(_gram(seen.astype(float), design), (values @ design)[:, :, None])[
        ..., 0
    ]
    rest = np.where(seen, values - plain[:, 1:] @ design[:, 1:].T, np.nan)
    mean, spread, skewness = sample_lmoments(np.sort(rest, axis=1), count).T
    # The shape only tunes the scores' efficiency, so a cautious one serves.
    shape = np.clip(distribution.shape_of(skewness) * count / (count + 30), -0.25, 0.3)
    theta = np.zeros((len(values), 2 + len(shifts)))
    theta[:, :2] = distribution.with_moments(mean, spread, shape)[:, :2]
    theta[:, 2 + np.flatnonzero(shifts)] = plain[:, 1:]
    return theta, np.nan_to_num(shape)


class _ClippedScore:
    """Each site's scores of location and log scale, with a mean of zero under its distribution."""

    def __init__(self, distribution: Distribution, shape: Floats) -> None:
        self.distribution, self.shape = distribution, shape[:, None]
        self.limits = [distribution.standard_quantile(t, self.shape) for t in _CLIPPED]
        self.mean = np.zeros((len(shape), 1, 2))
        gumbel = -np.log(-np.log((np.arange(200) + 0.5) / 200))
        scores = self(distribution.standard_quantile(gumbel, self.shape))
        self.mean = scores.mean(axis=1, keepdims=True)
        scores -= self.mean
        self.root = np.linalg.cholesky(scores.swapaxes(1, 2) @ scores / len(gumbel))

    def __call__(self, residuals: Floats) -> Floats:
        clipped = np.clip(residuals, *self.limits)
        first = self.distribution.location_score(clipped, self.shape)
        return np.stack([first, clipped * first - 1], axis=2) - self.mean
