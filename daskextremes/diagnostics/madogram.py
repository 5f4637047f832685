"""The empirical extremal coefficient, by the F-madogram of Cooley, Naveau and Poncet (2006).

The larger of a max-stable pair with uniform margins has the distribution function m ** theta. So
with both ranks clipped to [low, high], half their mean absolute difference is the integral of
m - m ** theta from low to high. Clipping at the threshold leaves out what the fit censored. The
inverted model is max-stable in one minus the ranks.
"""

from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.variogram import Locations
from daskextremes.results.record import Record
from daskextremes.results.residuals import Residuals, mean_over_years
from daskextremes.results.targets import resolve
from daskextremes.risk.sites import locations

KINDS = ("within blocks", "across blocks")
_COLUMNS = ["pairs", "distance", "count", "estimate", "std_error", "uncensored", "fitted"]
_ALL_PAIRS_UP_TO = 1_000  # sites
_PAIR_CELLS = 2_000_000  # pairs times times that are ranked
_LEAST_OVERLAP = 8  # years that a pair must share
_RULE = np.polynomial.legendre.leggauss(16)
_THETAS = np.linspace(1, 4, 3001)  # estimates scatter on both sides of independence, at 2


def binned(record: Record, found: Residuals, bins: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)  # the same fit always gives the same figure
    points, block = record.points[found.sites], record.by_site.block[found.sites]
    pairs = _candidates(points, rng)
    apart = np.sqrt(sum((axis[pairs[0]] - axis[pairs[1]]) ** 2 for axis in points.T))
    pairs, apart = pairs[:, apart > 0], apart[apart > 0]
    if not len(apart):
        return pd.DataFrame(columns=_COLUMNS)
    # Equal steps in log distance, with the few very closest pairs together in the first bin.
    edges = np.geomspace(np.sort(apart)[min(10, len(apart) // 10)], apart.max(), bins + 1)
    group = bins * (block[pairs[0]] != block[pairs[1]]) + np.searchsorted(edges[1:-1], apart)
    most = max(20, _PAIR_CELLS // (len(found.times) * len(np.unique(group))))
    quantile = record.facts.quantile or 0.0
    inverted = record.model.dependence.family.inverted
    span = (0.0, 1 - quantile) if inverted else (quantile, 1.0)
    keys, rows = sort_keys(found), []
    places = resolve(record, record.sites["site"].values[found.sites], None)[0]
    located = locations(record, places)
    for number in np.unique(group):
        chosen = rng.permutation(np.flatnonzero(group == number))[:most]
        ranks = _common_ranks(keys[:, pairs[0, chosen]], keys[:, pairs[1, chosen]], found.month)
        present = ~np.isnan(ranks[0])
        if not present.any():
            continue
        weights, counts = present.sum(axis=0), found.by_year(present.sum(axis=1))
        tail = np.clip(1 - ranks if inverted else ranks, *span)
        gaps = found.by_year(np.nansum(np.abs(tail[0] - tail[1]), axis=1)) / 2
        mean, error = mean_over_years(gaps, counts)
        first, second = (located[side] for side in pairs[:, chosen])
        expected = _fitted_madogram(record, first, second, span)
        estimate = _theta(mean, span)
        slope = (_madogram(estimate + 1e-6, span) - _madogram(estimate, span)) / 1e-6
        rows.append(
            (
                KINDS[number // bins],
                np.average(apart[chosen], weights=weights),
                np.count_nonzero(weights),
                estimate,
                error / slope,
                _theta(np.nanmean(np.abs(ranks[0] - ranks[1])) / 2, (0.0, 1.0)),
                _theta(np.average(expected, weights=weights), span),
            )
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _fitted_madogram(
    record: Record, first: Locations, second: Locations, span: tuple[float, float]
) -> Floats:
    """What the model expects of each pair: the integral of m - P(both ranks lie below m).

    The fitted curve would not do. It is for typical pairs, and a mixture's changes with the level.
    """
    dependence, theta = record.model.dependence, record.shared.coefficient
    scale, family = dependence.scale(theta, first, second), dependence.family
    gains = dependence.joint_gain(theta, np.array([[0.1, 0.1], [1.0, 1.0]]), np.ones(2))
    if family.inverted or np.isclose(10 * gains[0], gains[1]):  # one coefficient for all levels
        return _madogram(family.extremal_coefficient(scale, dependence.split(theta)[1]), span)
    (nodes, weights), half = _RULE, (span[1] - span[0]) / 2
    ranks, scale = np.broadcast_arrays(span[0] + half * (1 + nodes), scale[:, None])
    gain = dependence.joint_gain(theta, np.stack([-np.log(ranks)] * 2, axis=-1), scale.copy())
    return (ranks - ranks**2 * np.exp(gain)) @ weights * half


def _madogram(theta: Floats | float, span: tuple[float, float]) -> Floats:
    (low, high), power = span, np.asarray(theta) + 1
    return (high**2 - low**2) / 2 - (high**power - low**power) / power


def _theta(madogram: Any, span: tuple[float, float]) -> float:
    return float(np.interp(madogram, _madogram(_THETAS, span), _THETAS))


def _candidates(points: Floats, rng: np.random.Generator) -> Ints:
    """(2, pairs): all of them, or every pair that holds one of some randomly chosen sites."""
    count = len(points)
    anchors = np.arange(count)
    if count > _ALL_PAIRS_UP_TO:
        anchors = np.sort(rng.choice(count, max(1, _ALL_PAIRS_UP_TO**2 // count), replace=False))
    wanted = np.ones((len(anchors), count), dtype=bool)
    wanted[:, anchors] = anchors[:, None] < anchors  # a pair of anchors counts once
    first, second = np.nonzero(wanted)
    return np.array([anchors[first], second])


def sort_keys(found: Residuals) -> Floats:
    """Residuals, so that a common trend does not pass for dependence.

    Censored values may lie beyond the fitted end point, where they would all tie at infinity.
    """
    residual = found.log_frechet
    plain = (found.values - found.parameters[..., 0]) * np.exp(-found.parameters[..., 1])
    return np.where(np.isinf(residual), np.sign(residual) * 1e6 + plain, residual)


def _common_ranks(first: Floats, second: Floats, month: Ints) -> Floats:
    """(2, times, pairs) in (0, 1): within each month, over the times that both sites have."""
    both = np.where(np.isnan(first + second), np.nan, [first, second])
    for period in np.unique(month):
        count = (~np.isnan(both[0, month == period])).sum(axis=0)
        for side in both:
            ranks = pd.DataFrame(side[month == period]).rank().to_numpy() - 0.5
            side[month == period] = ranks / np.where(count < _LEAST_OVERLAP, np.nan, count)
    return both
