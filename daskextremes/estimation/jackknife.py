"""The grouped jackknife: covariance and bias from refits that each leave out some years."""

import math
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.dependence.model import Dependence
from daskextremes.estimation.estimates import Estimate, Uncertainty, local_covariance


def refit_tolerance(independent_blocks: float) -> float:
    """Loose enough to save Newton steps; it moves an interval by under 0.1 standard errors.

    What the last step leaves is much the same in every block, but the standard errors shrink with
    the number of blocks that are, in effect, independent.
    """
    return min(0.25, independent_blocks**-0.5)


class Sites(NamedTuple):
    """How the blocks' local parameters fall to sites."""

    counts: dict[int, int]
    per_site: int
    # Each block's (folds, sites, 2): centres and log spreads, which count as parameters too.
    standardisation: dict[int, Floats] | None


def jackknife(
    estimate: Estimate, refits: list[Estimate | None], sites: Sites
) -> Uncertainty | None:
    """None if over a quarter of the refits failed."""
    groups, count = len(refits), len(estimate.shared)
    fits = {fold: fit for fold, fit in enumerate([estimate, *refits]) if fit is not None}
    done = len(fits) - 1
    if 4 * done < 3 * groups:
        return None

    def summarise(values: list[Floats]) -> tuple[Floats, Floats]:
        """Rows whose Gram matrix is the covariance, and the bias."""
        rows = np.array(values[1:])
        mean, scale = rows.mean(axis=0), (groups - 1) / math.sqrt(groups * (done - 1))
        return scale * (rows - mean), (groups - 1) * (mean - values[0])

    shared, shared_bias = summarise([fit.shared for fit in fits.values()])
    width = sites.per_site + (0 if sites.standardisation is None else 2)
    covariances, biases = {}, {}
    for number, local in estimate.local.items():
        if len(local) or width:
            values = [_local_values(sites, number, fit, fold) for fold, fit in fits.items()]
            rows, biases[number] = summarise(values)
            whole = np.hstack([shared, rows])
            covariances[number] = local_covariance(whole, count, sites.counts[number], width)
    return Uncertainty(shared.T @ shared, covariances, Estimate(shared_bias, biases), done - 1)


def restore_held_spread(
    covariance: Floats, dependence: Dependence, theta: Floats, influence: Floats, held: Flags
) -> None:
    """Refits cannot show the spread of what they held, or of what a bound holds back."""
    linear = (influence**2).sum(axis=0)
    # A linear error can be vast, and would then reach bounds that no refit came near.
    reach = np.sqrt(np.minimum(linear, covariance.diagonal())) + 1e-9
    for k in np.flatnonzero(held | dependence.on_a_bound(theta, reach)):
        covariance[k, k] = max(covariance[k, k], linear[k])


def _local_values(sites: Sites, number: int, fit: Estimate, fold: int) -> Floats:
    local, count = fit.local[number], sites.counts[number]
    if sites.standardisation is None:
        return local
    first = len(local) - count * sites.per_site
    own = local[first:].reshape(count, sites.per_site)
    return np.append(local[:first], np.hstack([own, sites.standardisation[number][fold]]))
