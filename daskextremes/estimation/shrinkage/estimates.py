"""The sites' own estimates, ready for kriging: unbiased, with errors, as unrelated fields."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.distributions import GUMBEL
from daskextremes.estimation.shrinkage import sampling
from daskextremes.estimation.shrinkage.kriging import Estimates, HistoricErrors, Kriged
from daskextremes.estimation.shrinkage.network import Network
from daskextremes.estimation.shrinkage.scales import HEAVY_SHAPE
from daskextremes.estimation.shrinkage.terms import RATE, SHIFT

# The scales of the weak hyperpriors: how far log L-CV (or log L-scale) and L-skewness may differ
# between sites. The data overrule them, but for a handful of gauges.
_SPREADS = 0.3, 0.075
# The weak prior of the network's shape: floods and rain tend to heavy tails, and temperatures and
# low flows to bounded ones. The linear scale serves for both, so there the prior is flat between
# the two. Its deviation is in L-skewness, and is about 0.23 in the shape.
_BOUNDED_SHAPE, _SKEWNESS_DEVIATION = -0.05, 0.15
_COMMON_SHAPE = 0.25  # up to this, the L-skewness is trusted to describe the far tail too
_NEAREST = 8
UNKNOWN = 100  # the error of an estimate that a site cannot give, in `Problem.spread`s


@dataclass(frozen=True)
class Problem:
    """The sites' own estimates, less `offset`, and what is believed beforehand of each field."""

    value: Floats  # (sites, parameters)
    error_root: Floats  # as in `Estimates`
    doubt: Floats
    hidden: Flags  # the sites that lend nothing
    offset: Floats
    unmixing: Floats  # from parameters to fields
    spread: Floats  # roughly how far each may differ between sites
    varies: Flags  # whether it differs at all
    intercept_mean: Floats
    intercept_precision: Floats
    historic: HistoricErrors | None = None
    gauged: "Problem | None" = None  # if there is a history, the same without it

    @cached_property
    def estimates(self) -> Estimates:
        unmixing, hidden = self.unmixing, self.hidden[:, None, None]
        historic = self.historic
        doubt = np.where(hidden, np.diag(UNKNOWN * self.spread) ** 2, self.doubt)
        return Estimates(
            np.where(hidden[:, 0], 0, self.value) @ unmixing.T,
            unmixing @ (self.error_root * ~hidden),
            unmixing @ doubt @ unmixing.T,
            self.offset,
            np.linalg.inv(unmixing),
            historic and replace(historic, root=unmixing @ (historic.root * ~hidden)),
        )

    def with_hidden_sites(self, kriged: Kriged) -> Kriged:
        """Each gets its own estimates back, under a prior that is as wide as they are far off."""
        sites, identity = self.hidden, np.eye(len(self.offset))
        gap = self.offset + self.value[sites] - kriged.mean[sites]
        noise = self.error_root[sites] @ self.error_root[sites].swapaxes(1, 2) + self.doubt[sites]
        if self.historic is not None:
            noise += self.historic.root[sites] @ self.historic.root[sites].swapaxes(1, 2)
        excess = np.maximum(gap**2 - noise.diagonal(axis1=1, axis2=2), 0) * self.varies
        prior = kriged.covariance[sites] + excess[:, :, None] * identity
        gain = np.linalg.solve(prior + noise, prior).swapaxes(1, 2) * self.varies[:, None]
        mean, covariance, own_gain = (
            kriged.mean.copy(),
            kriged.covariance.copy(),
            kriged.own_gain.copy(),
        )
        mean[sites] += np.einsum("spq,sq->sp", gain, gap)
        kept = identity - gain
        covariance[sites] = kept @ prior @ kept.swapaxes(1, 2) + gain @ noise @ gain.swapaxes(1, 2)
        own_gain[sites] = gain
        return Kriged(mean, covariance, own_gain)


def moment_problem(network: Network, shift: Floats | float = 0.0) -> Problem:
    """`shift` moves the L-moments at which the errors are worked out."""
    own, count, scale, odd = network.own, network.records.count, network.scale, network.odd
    missing, upper = np.isnan(own), network.records.upper_skewness[~odd]
    lending = ~missing & ~odd[:, None]
    weights = np.maximum(count, 1e-3)[:, None] * lending
    bounded, heavy = scale.skewness_of(np.array([_BOUNDED_SHAPE, HEAVY_SHAPE]))
    usual = np.array([0, -1.5, heavy if scale.polarity > 0 else bounded])
    usual[2] *= not scale.distribution.of_logs  # logs are about as often skewed either way
    offset = (np.nansum(weights * own, axis=0) + 1e-20 * usual) / (weights.sum(axis=0) + 1e-20)
    if not scale.polarity:
        usual[2] = np.clip(offset[2], bounded, heavy)
    lent = np.where(lending, own, offset)
    typical = _typical(lent, offset, np.maximum(count * ~odd, 1e-3), network) + shift
    typical[odd, :2] = np.where(missing, typical, own)[odd, :2]
    if not scale.trim and np.isfinite(upper).any():
        # Errors come from the far tail, which in dry regions is lighter than the skewness implies.
        tail = max(_COMMON_SHAPE, float(scale.gev_shape(float(np.nanmedian(upper)))) + 0.05)
        typical[:, 2] = np.minimum(typical[:, 2], scale.skewness_of(tail))
    bias, covariance = sampling.moment_errors(count, typical, scale)
    # Gumbel has no use for the L-skewness, so that and its prior must not move the other two.
    tied = block_diag(np.ones((2, 2)), 1) if scale.distribution is GUMBEL else 1
    covariance *= tied
    covariance *= ~(missing[:, :, None] | missing[:, None]) + missing[:, None] * np.eye(3)
    root = np.linalg.cholesky(covariance) * ~missing[:, :, None]
    value = np.where(missing, 0, own - bias - offset)
    spread = np.array([np.sqrt(value[~odd, 0].var() + np.exp(2 * offset[1])), *_SPREADS])
    doubt = np.where(missing, UNKNOWN * spread, network.doubt)[:, :, None] ** 2 * np.eye(3)
    if not scale.polarity:
        root[:, 0], extra = _at_own_scale(root, value[:, 1] + offset[1] - typical[:, 1])
        doubt[:, 0, 0] += extra
    unmixing = find_unmixing(value, root, 0 * doubt, ~odd & ~missing.any(axis=1), network) * tied
    precision = np.array([0, 0, 0 if scale.trim else _SKEWNESS_DEVIATION**-2])
    beliefs = spread, np.ones(3, dtype=bool), (usual - offset) * (precision > 0), precision
    return Problem(value, root, doubt, odd, offset, unmixing, *beliefs)


def _typical(own: Floats, offset: Floats, count: Floats, network: Network) -> Floats:
    """The L-moments at which each site's errors are worked out.

    Its own would not do, nor its near neighbours': errors that seem larger wherever estimates are
    high drag the whole fit down (Peelle's puzzle). So they follow the tiles' means, and only as far
    as those differ by more than chance.
    """
    gauges, tiling = network.gauges, network.geography.tiling
    bias, covariance = sampling.common_errors(count, offset, network.scale)
    variance, regional = covariance.diagonal(axis1=1, axis2=2), np.zeros_like(own)
    tiles = len(tiling.centres)
    chances = []
    for tile, (served, share) in enumerate(tiling.own_shares):
        members = tiling.members(tile)
        weights = count[members] / count[members].sum()
        regional[served] += share[:, None] * (weights @ own[members] - offset)
        if tile % -(-tiles // 8) == 0:
            errors = weights[:, None] * np.sqrt(variance[members])
            chances.append(((gauges.geometry(members)[1] @ errors) * errors).sum(axis=0))
    typical = offset + regional * _signal_share(np.mean(chances, axis=0), regional, count)
    typical[:, 2] -= bias[:, 2]
    return typical


def _at_own_scale(root: Floats, departure: Floats) -> tuple[Floats, Floats]:
    """On the linear scale: the root of the mean's error, and a variance to add to its doubt.

    That error is in the data's units, so it follows the site's own scale, where that departs from
    the typical by over three standard errors. A larger one must not count as shared with the
    neighbours: kriging would cancel it with negative weights, just where a storm has struck.
    """
    chance = 3 * np.linalg.norm(root[:, 1], axis=1)
    factor = np.exp(np.where(chance > 0, departure - np.clip(departure, -chance, chance), 0))
    extra = np.maximum(factor**2 - 1, 0) * (root[:, 0] ** 2).sum(axis=1)
    return root[:, 0] * np.minimum(factor, 1)[:, None], extra


def _signal_share(noise: Floats, departures: Floats, count: Floats | Ints) -> Floats:
    observed = np.average(departures**2, axis=0, weights=count)
    return np.clip(1 - noise / np.maximum(observed, 1e-12), 0, 1)


def find_unmixing(
    value: Floats, root: Floats, doubt: Floats, sound: Flags, network: Network
) -> Floats:
    """A triangular matrix that takes from each parameter its regression on the earlier ones.

    Large rivers have a low L-CV, say. The slopes come from the differences between neighbours,
    less what their errors explain, and are drawn toward zero by a ridge.
    """
    groups, count = network.groups, value.shape[1]
    unmixing, nearest = np.eye(count), min(_NEAREST, groups.shape[1] - 1)
    if nearest < 2:
        return unmixing
    total, noise = np.zeros((2, count, count))
    for sites, distance, correlation in zip(groups, *network.group_geometry, strict=True):
        distance = distance + np.diag(np.full(len(sites), np.inf))
        near = distance <= np.sort(distance)[:, nearest - 1, None] * (1 + 1e-9)
        i, j = np.nonzero(near & sound[sites] & sound[sites, None])
        first, second, weight = root[sites[i]], root[sites[j]], 1 / (max(len(i), 1) * len(groups))
        gaps = value[sites[i]] - value[sites[j]]
        common = np.einsum("npk,nqk,n->pq", first, second, correlation[i, j])
        apart = np.einsum("npk,nqk->pq", first, first) + np.einsum("npk,nqk->pq", second, second)
        apart += doubt[sites[i]].sum(axis=0) + doubt[sites[j]].sum(axis=0)
        total += weight * gaps.T @ gaps
        noise += weight * (apart - common - common.T)
    for later, earlier in zip(*np.tril_indices(count if noise.any() else 0, -1), strict=True):
        seen, errors = unmixing @ total @ unmixing.T, unmixing @ noise @ unmixing.T
        real, pair = np.maximum((seen - errors).diagonal(), 0), (later, earlier)
        # The doubt in the real covariance: by sampling, and a fifth of what the errors put in.
        unsure = 2 * (seen[later, later] * seen[earlier, earlier] + seen[pair] ** 2) / groups.size
        unsure += (0.2 * errors[pair]) ** 2
        floor = np.maximum(real, 0.1 * errors.diagonal())
        ridge = unsure * floor[earlier] / (0.3**2 * floor[later])
        slope = real[earlier] * (seen - errors)[pair] / (real[earlier] ** 2 + ridge)
        unmixing[later] -= slope * unmixing[earlier]
    return unmixing


def slope_problem(network: Network) -> Problem:
    """At least one site must have slopes."""
    own, count, units = (
        network.own_trends,
        network.records.count,
        network.terms.units(network.sizes),
    )
    value, covariance = own.slopes / units, own.covariance / units[:, :, None] / units[:, None]
    known, identity = np.isfinite(value.sum(axis=1)), np.eye(value.shape[1])
    hidden = network.odd & (known & ~network.odd).any()
    lending = known & ~hidden
    # As in `_typical`, a site's errors follow its own scatter only as far as that is no chance.
    variance = covariance[lending].diagonal(axis1=1, axis2=2)
    scatter = np.log(variance / own.leverage[lending] ** 2) / 2
    scatter -= np.average(scatter, axis=0, weights=count[lending])
    real = _signal_share(2 / count[lending].mean(), scatter, count[lending])
    factors = np.exp((real - 1) * scatter)
    covariance[lending] *= factors[:, :, None] * factors[:, None]
    variance = covariance[lending].diagonal(axis1=1, axis2=2)
    offset = np.average(value[lending], axis=0, weights=1 / variance)
    value = np.where(known[:, None], value - offset, 0)
    spread = np.sqrt(np.median(value[lending] ** 2 + variance, axis=0))
    known = known[:, None, None]
    root = np.linalg.cholesky(np.where(known, covariance, identity)) * known
    beliefs = spread, ~network.terms.shared, 0 * offset, 0 * offset
    doubt = np.diag(UNKNOWN * spread) ** 2 * ~known
    return Problem(value, root, doubt, hidden, offset, identity, *beliefs)


def joint_problem(moments: Problem, network: Network) -> Problem:
    """The moments and the slopes together, with the covariance between their errors.

    A record tells its moments at the middle of its own times. They were carried from there to the
    network's by the shrunken slopes. Carried by the site's own slopes instead, they are estimates
    whose errors are known: those at its middle, less the distance times those of the slopes.
    """
    assert network.lines is not None
    slopes, sites = slope_problem(network), len(moments.value)
    carrying = _carrying(network, moments.offset + moments.value)
    taken_off = network.lines / network.terms.units(network.sizes) - slopes.offset
    value = moments.value - np.einsum("spk,sk->sp", carrying, slopes.value - taken_off)
    size = 3 + len(slopes.offset)
    transform, (root, doubt) = (
        np.tile(np.eye(size), (sites, 1, 1)),
        np.zeros((2, sites, size, size)),
    )
    transform[:, :3, 3:] = -carrying
    for block, part in ((slice(3), moments), (slice(3, None), slopes)):
        root[:, block, block], doubt[:, block, block] = part.error_root, part.doubt
    beliefs: dict[str, Any] = {
        name: np.append(getattr(moments, name), getattr(slopes, name))
        for name in ("spread", "varies", "intercept_mean", "intercept_precision")
    }
    return Problem(
        np.hstack([value, slopes.value]),
        transform @ root,
        transform @ doubt @ transform.swapaxes(1, 2),
        moments.hidden,
        np.append(moments.offset, slopes.offset),
        block_diag(moments.unmixing, slopes.unmixing),
        **beliefs,
    )


def _carrying(network: Network, working: Floats) -> Floats:
    """(sites, 3, slopes): how each slope moves the working L-moments at the site's own middle."""
    scale, kind = network.scale, network.terms.kind
    mean = scale.mean_and_spread(working)[0][:, None]
    usual = scale.distribution.quantile(0.0, scale.parameters(working))
    anchor = np.where(kind == RATE, 0, usual[:, None])
    rise = np.where(kind == SHIFT, network.terms.units(network.sizes), mean - anchor)
    widening = np.broadcast_to(1.0 * (kind != SHIFT), rise.shape)
    if scale.distribution.of_logs:
        rise, widening = rise / mean, widening * (kind != RATE)
    elif scale.polarity:
        rise, widening = rise / mean, widening - rise / mean
    return np.stack([rise, widening, 0 * rise], axis=1) * network.own_trends.middle[:, None]
