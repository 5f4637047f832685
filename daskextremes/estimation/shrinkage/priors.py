"""How much one parameter varies between sites, learned from their noisy estimates.

A parameter is a regression on the attributes plus a departure, whose covariance at distance h is

    field^2 (1 + s d) exp(-d) + nugget^2 [same site],     d^2 = (h / range)^2 + (unlikeness g)^2,

where g is the root mean square gap in the standardised attributes: a gauge is most like those
that are near it and resemble it. The smoothness s runs from the exponential covariance, at 0, to
Matérn's of order 3/2. A prior is the row (field, nugget, range, odds of s, unlikeness).

The restricted likelihood of a sample of neighbourhoods, under weak hyperpriors, gives a posterior
for these, which adaptive importance sampling explores. A small network determines them poorly, so
it keeps several draws, and its margins average over them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from daskextremes.arrays import Floats

DRAWS = 6
_CELLS = 60_000  # of the covariances that are factorised at once, so that they stay in the cache


@dataclass(frozen=True)
class Neighbourhoods:
    """One parameter's estimates in groups of sites, which are taken as independent."""

    estimate: Floats  # (groups, sites)
    noise: Floats  # (groups, sites, sites): the covariance of its errors
    distance: Floats  # (groups, sites, sites)
    attributes: Floats  # (groups, sites, columns), the first being 1
    extent: float  # the root mean square distance between sites, over the whole network
    spread: float  # roughly how far the parameter may differ between sites


def attribute_gaps(first: Floats, second: Floats) -> Floats | None:
    """The mean square gap between each two rows of attributes; None if there are none."""
    first, second = first[..., 1:], second[..., 1:]
    if not first.shape[-1]:
        return None
    squares = (first**2).sum(axis=-1)[..., None] + (second**2).sum(axis=-1)[..., None, :]
    gaps = (squares - 2 * first @ second.swapaxes(-1, -2)) / first.shape[-1]
    return np.where(gaps > 1e-12, gaps, 0.0)


def field_covariance(prior: Floats, distance: Floats, gaps: Floats | None) -> Floats:
    """Without the nugget."""
    field, _, reach, odds, unlikeness = prior
    scaled = distance / -reach
    if gaps is not None:
        scaled = -np.sqrt(scaled**2 + unlikeness**2 * gaps)
    covariance = np.exp(scaled)
    scaled *= -(field**2) * odds / (1 + odds)
    scaled += field**2
    covariance *= scaled
    return covariance


def coefficient_precision(spread: float, columns: int) -> Floats:
    """The regression's prior: vague for the intercept, and a mild ridge for the attributes."""
    return np.where(np.arange(columns) == 0, 1e-4, 1.0) / spread**2


def learn_priors(sample: Neighbourhoods, average: bool) -> Floats:
    """`DRAWS` priors from the posterior if `average`, and else its centre, as rows."""
    likelihood = _RestrictedLikelihood(sample)
    unknowns = 4 if likelihood.gaps is None else 5
    usual = np.log([sample.spread, sample.spread, sample.extent / 2, 1, 0.3])
    points = 96 if unknowns == 5 else 48 if average else 32  # a centre needs fewer than draws do
    normals = standard_normals(points, unknowns)
    centre, root = usual - [0.6, 0.9, 0, 0, 0], 1.1 * np.eye(5, unknowns)
    for _ in range(3 if average else 5):
        tried = centre + normals @ root.T
        log_weights = likelihood(np.exp(tried))
        log_weights += _log_hyperprior(tried - usual) + (normals**2).sum(axis=1) / 2
        weights = _tempered(log_weights)
        centre = weights @ tried
        # A little of the old spread stays, so that a few heavy points cannot end the search.
        scatter = 1.1 * (tried - centre).T * weights @ (tried - centre) + 0.1 * root @ root.T
        root[:unknowns] = np.linalg.cholesky(scatter[:unknowns, :unknowns])
    if not average:
        return np.concatenate([weights @ np.exp(tried[:, :2]), np.exp(centre[2:])])[None]
    order = np.argsort(tried[:, 0] + tried[:, 1])
    chosen = np.searchsorted(np.cumsum(weights[order]), (np.arange(DRAWS) + 0.5) / DRAWS)
    return np.exp(tried[order[chosen]])


def _log_hyperprior(departure: Floats) -> Floats:
    """The density of the logs: half Student's t for the two deviations, and else log-normal."""
    sizes, others = departure[:, :2], departure[:, 2:]
    half_t = sizes - 2.5 * np.log1p(np.exp(2 * sizes) / 4)
    return half_t.sum(axis=1) - ((others / [1, 2, 1.5]) ** 2).sum(axis=1) / 2


def _tempered(log_weights: Floats) -> Floats:
    """Weights that sum to one, flattened just enough that a quarter of the points count."""
    weights = np.exp(np.geomspace(1, 1e-5, 100)[:, None] * (log_weights - log_weights.max()))
    weights /= weights.sum(axis=1, keepdims=True)
    enough = 1 / (weights**2).sum(axis=1) > len(log_weights) / 4
    return weights[np.argmax(enough) if enough.any() else -1]


class _RestrictedLikelihood:
    def __init__(self, sample: Neighbourhoods) -> None:
        self.sample, self.gaps = sample, attribute_gaps(sample.attributes, sample.attributes)
        groups, self.sites, columns = sample.attributes.shape
        self.precision = np.diag(np.append(coefficient_precision(sample.spread, columns), 1e-12))
        # Rows added beneath a covariance come out of its Cholesky factor whitened, which saves a
        # solve. The corner need only keep the whole positive definite.
        rows = np.dstack([sample.attributes, sample.estimate]).swapaxes(1, 2)
        self.bordered = np.zeros((groups, *2 * [self.sites + columns + 1]))
        self.bordered[:, self.sites :, : self.sites] = rows
        self.bordered[:, self.sites :, self.sites :] = 1e100 * np.eye(columns + 1)

    def __call__(self, priors: Floats) -> Floats:
        """For each of some rows."""
        step = max(_CELLS // self.bordered.size, 1)
        return np.concatenate([self._of(priors[k : k + step]) for k in range(0, len(priors), step)])

    def _of(self, priors: Floats) -> Floats:
        sites, diagonal = self.sites, np.arange(self.sites)
        covariance = field_covariance(
            priors.T[..., None, None, None], self.sample.distance, self.gaps
        )
        bordered = np.repeat(self.bordered[None], len(priors), axis=0)
        np.add(covariance, self.sample.noise, out=bordered[..., :sites, :sites])
        bordered[..., diagonal, diagonal] += priors[:, 1, None, None] ** 2
        factor = np.linalg.cholesky(bordered)
        white = factor[..., sites:, :sites]
        gram = (white @ white.swapaxes(2, 3)).sum(axis=1) + self.precision
        pivots = np.linalg.cholesky(gram).diagonal(axis1=1, axis2=2)
        logs = np.log(factor[..., diagonal, diagonal]).sum(axis=(1, 2))
        return -logs - np.log(pivots[:, :-1]).sum(axis=1) - pivots[:, -1] ** 2 / 2


def standard_normals(count: int, dimensions: int) -> Floats:
    """Evenly spread points in opposite pairs, with a mean of zero and the identity's covariance."""
    golden = 2.0  # Roberts's sequence takes the root of x ^ (dimensions + 1) = x + 1
    for _ in range(30):
        golden = (1 + golden) ** (1 / (dimensions + 1))
    steps = np.outer(np.arange(count // 2) + 0.5, golden ** -np.arange(1.0, dimensions + 1))
    half = ndtri(steps % 1)
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])
