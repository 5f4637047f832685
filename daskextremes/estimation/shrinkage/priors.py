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
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from daskextremes.arrays import Floats
from daskextremes.estimation.shrinkage.covariances import whitened

DRAWS = 6


@dataclass(frozen=True)
class Neighbourhoods:
    """One parameter's estimates in groups of sites, which are taken as independent."""

    estimate: Floats  # (groups, sites)
    noise: Floats  # (groups, sites, sites): the covariance of its errors
    distance: Floats  # (groups, sites, sites)
    attributes: Floats  # (groups, sites, columns), the first being 1
    extent: float  # the root mean square distance between sites, over the whole network
    spread: float  # roughly how far the parameter may differ between sites

    @cached_property
    def gaps(self) -> Floats | None:
        return attribute_gaps(self.attributes, self.attributes)


def attribute_gaps(first: Floats, second: Floats) -> Floats | None:
    """The mean square gap between each two rows of attributes; None if there are none."""
    first, second = first[..., 1:], second[..., 1:]
    if not first.shape[-1]:
        return None
    squares = (first**2).sum(axis=-1)[..., None] + (second**2).sum(axis=-1)[..., None, :]
    gaps = (squares - 2 * first @ second.swapaxes(-1, -2)) / first.shape[-1]
    return np.where(gaps > 1e-12, gaps, 0.0)


def coefficient_precision(spread: float, columns: int) -> Floats:
    """The regression's prior: vague for the intercept, and a mild ridge for the attributes."""
    return np.where(np.arange(columns) == 0, 1e-4, 1.0) / spread**2


def learn_priors(sample: Neighbourhoods, average: bool) -> Floats:
    """`DRAWS` priors from the posterior if `average`, and else its centre, as rows."""
    unknowns = 4 if sample.gaps is None else 5
    usual = np.log([sample.spread, sample.spread, sample.extent / 2, 1, 0.3])
    points = 96 if unknowns == 5 else 48 if average else 32  # a centre needs fewer than draws do
    normals = standard_normals(points, unknowns)
    centre, root = usual - [0.6, 0.9, 0, 0, 0], 1.1 * np.eye(5, unknowns)
    for _ in range(3 if average else 5):
        tried = centre + normals @ root.T
        log_weights = _restricted_likelihoods(sample, np.exp(tried))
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


def _restricted_likelihoods(sample: Neighbourhoods, priors: Floats) -> Floats:
    rows = np.dstack([sample.attributes, sample.estimate]).swapaxes(1, 2)
    white, diagonal = whitened(priors, sample.distance, sample.gaps, sample.noise, rows)
    gram = (white @ white.swapaxes(2, 3)).sum(axis=1)
    gram += np.diag(np.append(coefficient_precision(sample.spread, rows.shape[1] - 1), 1e-12))
    pivots = np.linalg.cholesky(gram).diagonal(axis1=1, axis2=2)
    logs = np.log(diagonal).sum(axis=(1, 2)) + np.log(pivots[:, :-1]).sum(axis=1)
    return -logs - pivots[:, -1] ** 2 / 2


def standard_normals(count: int, dimensions: int) -> Floats:
    """Evenly spread points in opposite pairs, with a mean of zero and the identity's covariance."""
    golden = 2.0  # Roberts's sequence takes the root of x ^ (dimensions + 1) = x + 1
    for _ in range(30):
        golden = (1 + golden) ** (1 / (dimensions + 1))
    steps = np.outer(np.arange(count // 2) + 0.5, golden ** -np.arange(1.0, dimensions + 1))
    half = ndtri(steps % 1)
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])
