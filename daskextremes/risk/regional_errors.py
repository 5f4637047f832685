"""How far the errors of sites' estimates cancel in a sum over the region.

Sites that see the same storms, and that borrow from one another, err together. So the error of a
sum lies between that of independent sites and the sum of their errors. In a large region, one site
stands for each compact group, which errs toward wide intervals.
"""

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.geometry.partition import spread_sample
from daskextremes.results.margins.protocol import Prediction
from daskextremes.results.places import Places
from daskextremes.results.record import Record

_MOST_SITES = 150


def surviving_share(
    record: Record, places: Places, prediction: Prediction, gradient: Floats
) -> float:
    """The standard error of a sum, over the sum of its terms' errors.

    `gradient` is (places, coefficients). A place without a gauge errs with its nearest one.
    """
    gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
    errors = prediction.uncertainty(gradient[None])[0, 0]
    gauges, gauge = np.unique(places.nearest, return_inverse=True)
    if len(gauges) == 1 or not errors.sum() > 0:
        return 1.0
    chosen, group = spread_sample(record.points[gauges], _MOST_SITES)
    member = np.equal.outer(np.arange(len(chosen)), group[gauge])
    covariance = prediction.covariance_between(gauges[chosen], member, gradient)
    weights = member @ errors / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return float(min(np.sqrt(max(weights @ covariance @ weights, 0)) / errors.sum(), 1.0))
