"""Hand-built blocks, with the margins of the reference cases."""

import numpy as np

from daskextremes.geometry.points import distances
from daskextremes.likelihood.block import BlockLikelihood
from tests import plain


def build(values, thresholds, points, w, dependence):
    """location = b0 + b1 x + b2 w, log scale = c0 + c1 w, and a constant shape."""
    sites = values.shape[1]
    levels, group = np.unique(w, return_inverse=True)
    one, x, z = np.broadcast_arrays(1.0, points[None, :, 0], levels[:, None])
    distance = distances(points, points)
    return BlockLikelihood(
        dependence,
        values,
        np.full(sites, -np.inf) if thresholds is None else np.asarray(thresholds, float),
        np.log(np.where(distance > 0, distance, 1)),
        (distance > 0).astype(float),
        np.argsort(group, kind="stable"),
        np.r_[0, np.cumsum(np.bincount(group))],
        np.stack([one, x, z, one, z, one], axis=-1),
        np.array([0, 0, 0, 1, 1, 2], np.uint32),
        np.tile(np.arange(2, 8, dtype=np.uint32), (sites, 1)),
        np.zeros((sites, 3)),
    )


def plain_terms(theta, values, thresholds, points, w, dependence):
    omega, zeta, b0, b1, b2, c0, c1, xi = theta
    location = b0 + b1 * points[:, 0] + b2 * w[:, None]
    return plain.pair_terms(
        values,
        thresholds,
        distances(points, points),
        2 / (1 + np.exp(-omega)),
        np.exp(zeta),
        location,
        np.exp(c0 + c1 * w[:, None]),
        xi,
        dependence,
    )
