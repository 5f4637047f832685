"""The blocks of a two-step fit: their values on the Gumbel scale, and their pairs."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints, Texts
from daskextremes.distributions import GEV, Distribution
from daskextremes.geometry.points import embed
from daskextremes.likelihood.tabulated.cells import MEAN_EXCESS
from daskextremes.model import pairing, survey
from daskextremes.model.block import Plan
from daskextremes.model.held_margins import (
    as_rare_as_their_ranks,
    tail_standardisation,
    tamed_variates,
)
from daskextremes.model.preparation import PairSummary, Sites

_SLACK = 0.02  # in a chance of zero


class FittedMargins(Protocol):
    """Some sites' margins, from a step of their own."""

    @property
    def distribution(self) -> Distribution: ...

    def parameters(self) -> Floats:
        """(times, sites, parameters); or one row, if that serves for all times."""


@dataclass(frozen=True, eq=False)
class HeldBlock:
    """Its times are those that the fit uses."""

    values: Floats  # (sites, times), single precision; -inf if censored, and NaN if missing
    beyond: Flags  # likewise: those only known to pass a level, which they exceed by MEAN_EXCESS
    levels: Floats  # (sites, 3): the threshold, the start of the upper half, and the location
    pairs: Ints
    points: Floats
    names: Texts
    covariates: dict[str, Any]  # (1, sites)

    @property
    def nbytes(self) -> int:
        return 2000 + self.values.nbytes + self.beyond.nbytes + self.pairs.nbytes


def held_blocks(
    plan: Plan, sites: Sites, margins: FittedMargins, members: dict[int, Ints], homes: Ints | None
) -> dict[int, tuple[HeldBlock, PairSummary]]:
    """Those that have a pair. With `homes`, the sites' ordinary blocks, only pairs across count."""
    values, beyond, threshold, median = _on_the_gumbel_scale(plan, sites, margins)
    upper = threshold if (plan.quantile or 0) >= 0.5 else median
    location = tail_standardisation(values, upper[None], np.ones((1, len(values))))[0, 0]
    levels, exceeds = np.column_stack([threshold, upper, location]), (values > threshold).T
    values = np.where(values <= threshold, -np.inf, values).T.astype(np.float32)
    present = values == values
    whole, counts = present.all(axis=1), exceeds.sum(axis=1)
    points, blocks = embed(sites.coordinates.T, plan.layout.model.geographic), {}
    waiting = {number: np.searchsorted(sites.numbers, own) for number, own in members.items()}
    # A block that loses a site waits for another turn, since that site's partners may follow it.
    while waiting := {number: own for number, own in waiting.items() if len(own) > 1}:
        pairings = pairing.pair_up_each(points, list(waiting.values()), plan.max_distance, homes)
        for (number, own), pairs in zip(list(waiting.items()), pairings, strict=True):
            partnered = counts[own]
            if not (whole[own].all() and len(pairs.counted) == len(pairing.every_pair(len(own)))):
                partnered = _partnered(exceeds[own], present[own], pairs.counted)
            if partnered.min() < survey.MIN_EXCEEDANCES:
                waiting[number] = own[partnered >= survey.MIN_EXCEEDANCES]
                continue
            del waiting[number]
            covariates = {name: each[:, own] for name, each in sites.covariates.items()}
            arrays = values[own], beyond[own], levels[own], pairs.counted.astype(np.int16)
            places = sites.numbers[own]
            partners = 2 * (len(pairs.counted) + len(pairs.coincident)) / len(own)
            blocks[number] = (
                HeldBlock(*arrays, points[own], sites.names[own], covariates),
                PairSummary(places, partners, places[pairs.coincident], places[pairs.close]),
            )
    return blocks


def _partnered(exceeds: Flags, present: Flags, pairs: Ints) -> Ints:
    """How often each site exceeds at a time when a partner has a value."""
    linked = np.zeros((len(present), len(present)), np.float32)
    linked[tuple(pairs.T)] = 1
    return (exceeds & ((linked + linked.T) @ present > 0)).sum(axis=1)


def _on_the_gumbel_scale(
    plan: Plan, sites: Sites, margins: FittedMargins
) -> tuple[Floats, Flags, Floats, Floats]:
    """The (times, sites) values, `HeldBlock.beyond`, and each site's threshold and median.

    The thresholds are new if the margins change with time, so that all times have exceedances.
    """
    parameters, used = margins.parameters(), plan.timeline.used
    parameters = parameters if len(parameters) == 1 else parameters[used]
    signed = plan.layout.model.sign * sites.values[used]

    def variates(of: Floats, under: Floats) -> Floats:
        found = tamed_variates(margins.distribution.variate(of, under), len(signed))
        return found.astype(np.float32).astype(float)

    values, beyond = variates(signed, parameters), np.zeros((signed.shape[1], 0), dtype=bool)
    if has_zeros := parameters.shape[2] > 3:
        zero = np.sign(parameters[..., 3]) * margins.distribution.zero_chance(parameters)
        dry = (zero != 0) & (zero * signed <= 0)
        values[dry] = -np.inf
    shape = parameters[..., 2].mean(axis=0)
    if margins.distribution is not GEV:
        shape = GEV.shape_of(margins.distribution.skewness_of(shape))
    values = as_rare_as_their_ranks(values, shape).astype(np.float32).astype(float)
    if has_zeros:
        values = np.where(dry, variates(np.zeros(dry.shape[1]), parameters), values)
        values, beyond = _with_zeros(values, dry, zero, plan.quantile or 0)
    censoring = survey.Censoring(plan.quantile, plan.threshold_rule, 1.0)
    ordered, count = np.sort(values.T, axis=1), (values == values).sum(axis=0)
    threshold, _, median, _ = survey.site_quantiles(censoring, ordered, count)
    # Only the data's own scale shows any rounding.
    if len(parameters) == 1 and plan.quantile is not None:
        smallest = np.where(signed > sites.quantiles[0], values, np.inf).min(axis=0)
        threshold = variates(sites.quantiles[0], parameters[0])
        threshold = np.fmin(threshold, np.nextafter(smallest, -np.inf))
    if beyond.size:  # a threshold must lie beneath what is known of the zeros
        edge = np.where(beyond.T, values, np.inf).min(axis=0) - MEAN_EXCESS - 1e-5
        threshold = np.minimum(threshold, edge)
    return values, beyond, threshold, median


def _with_zeros(values: Floats, dry: Flags, zero: Floats, quantile: float) -> tuple[Floats, Flags]:
    """The `dry` values are at the edge of the zeros, whose signed chance is `zero`.

    Among minima a zero lies somewhere beyond that edge. Among maxima it lies beneath, and is
    censored. Either way, a month so dry that its edge is on the wrong side of the site's threshold
    is left out, unless none is less dry.
    """
    if (zero < 0).any():
        driest = np.minimum(np.maximum(-zero.max(axis=0), 1 - quantile) + _SLACK, 1 - _SLACK)
        known = np.where(-zero > driest, np.nan, values + MEAN_EXCESS * dry)
        return known.astype(np.float32).astype(float), (dry & (known == known)).T
    values = np.where(zero > np.maximum(zero.min(axis=0), quantile) + _SLACK, np.nan, values)
    dry = dry & (values == values)
    edge = np.where(dry, values, np.inf).min(axis=0)
    return np.where(dry, edge, values), np.zeros((len(edge), 0), dtype=bool)
