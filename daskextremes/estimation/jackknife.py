"""The grouped jackknife: covariance and bias from refits that each leave out some years."""

import math

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation.estimates import Estimate, Uncertainty, local_covariance

GROUPS = 12


def refit_tolerance(blocks: int) -> float:
    """Loose enough to save Newton steps; it moves an interval by under 0.1 standard errors.

    What the last step leaves is much the same in every block, while errors shrink with their number.
    """
    return min(0.25, blocks**-0.5)


def jackknife(
    estimate: Estimate,
    refits: dict[int, Estimate],
    groups: int,
    sites: dict[int, int],
    per_site: int,
    standardisation: dict[int, Floats] | None,
) -> Uncertainty:
    """`refits` are by replica; `standardisation` holds each block's (replicas, sites, 2).

    Each site's centre and log spread then count as two more of its parameters.
    """
    replicas, count = [0, *refits], len(estimate.shared)
    fits = [estimate, *refits.values()]

    def summarise(values: Floats) -> tuple[Floats, Floats]:
        mean = values[1:].mean(axis=0)
        scale = (groups - 1) / math.sqrt(groups * (len(refits) - 1))
        return scale * (values[1:] - mean), (groups - 1) * (mean - values[0])

    shared, shared_bias = summarise(np.array([fit.shared for fit in fits]))
    covariances, biases = {}, {}
    for number in estimate.local:
        values, width = np.array([fit.local[number] for fit in fits]), per_site
        if standardisation is not None:
            first = values.shape[1] - sites[number] * per_site
            own = values[:, first:].reshape(len(fits), sites[number], per_site)
            own = np.concatenate([own, standardisation[number][replicas]], axis=2)
            values, width = np.hstack([values[:, :first], own.reshape(len(fits), -1)]), per_site + 2
        if values.shape[1]:
            local, biases[number] = summarise(values)
            whole = np.hstack([shared, local])
            covariances[number] = local_covariance(whole, count, sites[number], width)
    bias = Estimate(shared_bias, biases)
    return Uncertainty(shared.T @ shared, covariances, bias, len(refits) - 1)
