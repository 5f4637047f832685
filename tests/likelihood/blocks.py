"""Hand-built blocks, with the margins of the reference cases."""

import numpy as np

from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.variogram import Locations
from daskextremes.geometry.points import distances
from daskextremes.likelihood.block import BlockLikelihood, PairedValues
from daskextremes.likelihood.censoring import CensoredValues, TimeWords
from tests import plain


def build(values, thresholds, points, w, dependence):
    """location = b0 + b1 x + b2 w, log scale = c0 + c1 w, and a constant shape."""
    sites = values.shape[1]
    levels, group = np.unique(w, return_inverse=True)
    one, x, z = np.broadcast_arrays(1.0, points[None, :, 0], levels[:, None])
    model = dependence_named(dependence) if isinstance(dependence, str) else dependence
    pairs = np.argwhere(np.triu(distances(points, points) > 0)).copy()
    features = model.variogram.features(*(Locations.at(points[ends]) for ends in pairs.T))
    cuts = np.full(sites, -np.inf) if thresholds is None else np.asarray(thresholds, float)
    words = TimeWords.of(group, np.ones(len(values), bool))
    places = np.array([0, 0, 0, 1, 1, 2]), np.tile(model.count + np.arange(6), (sites, 1))
    censored = CensoredValues.of(values, cuts, words)
    paired = PairedValues(model, words, censored, pairs, features, *places, model.count + 6)
    design = np.stack([one, x, z, one, z, one], axis=-1).copy()
    return BlockLikelihood(paired, words.all_times, cuts, design, np.zeros((1, sites, 3)))


def theta_of(dependence, omega, zeta, *margins):
    return np.array([omega, zeta, *plain.OWN.get(dependence, []), *margins], float)


def plain_terms(theta, values, thresholds, points, w, dependence):
    omega, zeta, *own, b0, b1, b2, c0, c1, xi = theta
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
        own,
    )
