"""The sites' own estimates, ready for kriging: unbiased, with errors, as unrelated fields."""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.shrinkage import lmoments, sampling
from daskextremes.estimation.shrinkage.kriging import Estimates, Gauges
from daskextremes.estimation.shrinkage.trends import OwnTrends, TimeTerms

# The scales of the weak hyperpriors: how far log L-CV (or log L-scale) and L-skewness may differ
# between sites. The data overrule them, but for a handful of gauges.
_SPREADS = 0.3, 0.075
# The weak prior of the network's shape: floods and rain tend to heavy tails, and temperatures and
# low flows to bounded ones. Its deviation is in L-skewness, and is about 0.23 in the shape.
_SCALING_SHAPE, _SHIFTING_SHAPE, _SKEWNESS_DEVIATION = 0.1, -0.05, 0.15
_COMMON_SHAPE = 0.25  # up to this, the L-skewness is trusted to describe the far tail too
_NEAREST = 8


@dataclass(frozen=True)
class Problem:
    """Estimates to be shrunk, and what is believed beforehand of each field."""

    estimates: Estimates
    spread: Floats  # roughly how far it may differ between sites
    varies: Floats  # 0 if all sites share one value, and else 1
    intercept_mean: Floats
    intercept_precision: Floats


def moment_problem(
    own: Floats,
    count: Ints,
    scale: lmoments.WorkingScale,
    gauges: Gauges,
    groups: Ints,
    upper: Floats,
) -> Problem:
    """`own` is (sites, 3) working L-moments, NaN where a record is too short for one.

    `upper` is the L-skewness of thrice the order.
    """
    missing = np.isnan(own)
    weights = count[:, None] * ~missing
    shape = _SCALING_SHAPE if scale.polarity > 0 else _SHIFTING_SHAPE
    usual = np.array([0, -1.5, lmoments.skewness_of(shape, scale.trim)])
    offset = (np.nansum(weights * own, axis=0) + 1e-12 * usual) / (weights.sum(axis=0) + 1e-12)
    own = np.where(missing, offset, own)
    typical = _typical(own, offset, count, scale, gauges)
    if not scale.trim and np.isfinite(upper).any():
        # Errors come from the far tail, which in dry regions is lighter than the skewness implies.
        tail = max(_COMMON_SHAPE, float(lmoments.shape_of(float(np.nanmedian(upper)))) + 0.05)
        typical[:, 2] = np.minimum(typical[:, 2], lmoments.skewness_of(tail))
    bias, covariance = sampling.moment_errors(count, typical, scale)
    covariance *= ~(missing[:, :, None] | missing[:, None]) + missing[:, None] * np.eye(3)
    root = np.linalg.cholesky(covariance)
    root *= np.where(missing, np.sqrt(sampling.UNKNOWN), 1)[:, :, None]
    value = own - bias * ~missing - offset
    unmixing = _unmixing(value, root, gauges, groups)
    estimates = Estimates(value @ unmixing.T, unmixing @ root, offset, np.linalg.inv(unmixing))
    spread = np.array([np.sqrt(value[:, 0].var() + np.exp(2 * offset[1])), *_SPREADS])
    precision = np.array([0, 0, 0 if scale.trim else _SKEWNESS_DEVIATION**-2])
    return Problem(estimates, spread, np.ones(3), (usual - offset) * (precision > 0), precision)


def _typical(
    own: Floats, offset: Floats, count: Ints, scale: lmoments.WorkingScale, gauges: Gauges
) -> Floats:
    """The L-moments at which each site's errors are worked out.

    Its own would not do, nor its near neighbours': errors that seem larger wherever estimates are
    high drag the whole fit down (Peelle's puzzle). So they follow the tiles' means, and only as far
    as those differ by more than chance.
    """
    overall, tiling = np.tile(offset, (len(own), 1)), gauges.tiling
    bias, covariance = sampling.moment_errors(count, overall, scale)
    variance, regional = covariance.diagonal(axis1=1, axis2=2), np.zeros_like(own)
    tiles = len(tiling.centres)
    chance, within = [], []
    for tile, (served, share) in enumerate(tiling.own_shares):
        members = tiling.members(tile)
        weights = count[members] / count[members].sum()
        regional[served] += share[:, None] * (weights @ own[members] - offset)
        if tile % -(-tiles // 8) == 0:
            errors = weights[:, None] * np.sqrt(variance[members])
            chance.append(((gauges.geometry(members)[1] @ errors) * errors).sum(axis=0))
            within.append(weights @ variance[members] - chance[-1])
    typical = overall + regional * _signal_share(np.mean(chance, axis=0), regional, count)
    if not scale.polarity:  # the mean's error is in the data's units, so it needs the site's scale
        local = own - overall - regional
        typical[:, 1] += (local * _signal_share(np.mean(within, axis=0), local, count))[:, 1]
    typical[:, 2] -= bias[:, 2]
    return typical


def _signal_share(noise: Floats, departures: Floats, count: Ints) -> Floats:
    observed = np.average(departures**2, axis=0, weights=count)
    return np.clip(1 - noise / np.maximum(observed, 1e-12), 0, 1)


def _unmixing(value: Floats, root: Floats, gauges: Gauges, groups: Ints) -> Floats:
    """A triangular matrix that takes from each parameter its regression on the earlier ones.

    Large rivers have a low L-CV, say. The slopes come from the differences between neighbours,
    less what their errors explain, and are drawn toward zero by a ridge.
    """
    unmixing, nearest = np.eye(3), min(_NEAREST, groups.shape[1] - 1)
    if nearest < 2:
        return unmixing
    total, noise = np.zeros((2, 3, 3))
    for sites in groups:
        distance, correlation = gauges.geometry(sites)
        np.fill_diagonal(distance, np.inf)
        i, j = np.nonzero(distance <= np.sort(distance)[:, nearest - 1, None] * (1 + 1e-9))
        first, second, weight = root[sites[i]], root[sites[j]], 1 / (len(i) * len(groups))
        gaps = value[sites[i]] - value[sites[j]]
        common = np.einsum("npk,nqk,n->pq", first, second, correlation[i, j])
        apart = np.einsum("npk,nqk->pq", first, first) + np.einsum("npk,nqk->pq", second, second)
        total += weight * gaps.T @ gaps
        noise += weight * (apart - common - common.T)
    for later, earlier in [(1, 0), (2, 0), (2, 1)]:
        seen, errors = unmixing @ total @ unmixing.T, unmixing @ noise @ unmixing.T
        real, pair = np.maximum((seen - errors).diagonal(), 0), (later, earlier)
        # The doubt in the real covariance: by sampling, and a fifth of what the errors put in.
        doubt = 2 * (seen[later, later] * seen[earlier, earlier] + seen[pair] ** 2) / groups.size
        doubt += (0.2 * errors[pair]) ** 2
        floor = np.maximum(real, 0.1 * errors.diagonal())
        ridge = doubt * floor[earlier] / (0.3**2 * floor[later])
        slope = real[earlier] * (seen - errors)[pair] / (real[earlier] ** 2 + ridge)
        unmixing[later] -= slope * unmixing[earlier]
    return unmixing


def slope_problem(own: OwnTrends, terms: TimeTerms, size: Floats, count: Ints) -> Problem:
    """At least one site must have slopes."""
    units = np.where(terms.relative, size[:, None], 1)
    value, covariance = own.slopes / units, own.covariance / units[:, :, None] / units[:, None]
    known = np.isfinite(value.sum(axis=1))
    # As in `_typical`, a site's errors follow its own scatter only as far as that is no chance.
    scatter = np.log(covariance[known].diagonal(axis1=1, axis2=2) / own.leverage[known] ** 2) / 2
    scatter -= np.average(scatter, axis=0, weights=count[known])
    real = _signal_share(2 / count[known].mean(), scatter, count[known])
    factors = np.exp((real - 1) * scatter)
    covariance[known] *= factors[:, :, None] * factors[:, None]
    variance = covariance[known].diagonal(axis1=1, axis2=2)
    offset = np.average(value[known], axis=0, weights=1 / variance)
    value = np.where(known[:, None], value - offset, 0)
    covariance[~known] = np.diag(sampling.UNKNOWN * np.median(variance, axis=0))
    spread = np.sqrt(np.median(value[known] ** 2 + variance, axis=0))
    estimates = Estimates(value, np.linalg.cholesky(covariance), offset, np.eye(len(offset)))
    return Problem(estimates, spread, 1.0 - terms.shared, 0 * offset, 0 * offset)
