"""The blocks of a two-step fit: their values on the Gumbel scale, and their pairs."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints, Texts, runs_of
from daskextremes.distributions import GEV, Distribution
from daskextremes.geometry.points import embed
from daskextremes.likelihood.tabulated.cells import MEAN_EXCESS
from daskextremes.model import pairing, survey
from daskextremes.model.alignment import Coupling, aligned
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

    covariates: dict[str, Any]  # (1, sites)
    values: Floats  # (sites, times), single precision; -inf if censored, and NaN if missing
    beyond: Flags  # likewise: those only known to pass a level, which they exceed by MEAN_EXCESS
    levels: Floats  # (sites, 4): the start of the upper half, the threshold, location and scale
    points: Floats
    names: Texts
    pairs: Ints
    coupling: Coupling | None = field(default=None, kw_only=True)  # if it has gaps

    @property
    def nbytes(self) -> int:
        coupled = self.coupling.shares.nbytes + self.coupling.pulls.nbytes if self.coupling else 0
        return 2000 + self.values.nbytes + self.beyond.nbytes + self.pairs.nbytes + coupled


def held_blocks(
    plan: Plan, sites: Sites, margins: FittedMargins, members: dict[int, Ints], homes: Ints | None
) -> dict[int, tuple[HeldBlock, PairSummary]]:
    """Those that have a pair. With `homes`, the sites' ordinary blocks, only pairs across count."""
    values, beyond, threshold = _on_the_gumbel_scale(plan, sites, margins)
    upper = threshold if (plan.quantile or 0) >= 0.5 else _site_quantiles(plan, values)[2]
    location = tail_standardisation(values, upper[None], np.ones((1, len(values))))[0, 0]
    levels = np.column_stack([upper, threshold, location, np.ones(len(upper))])
    exceeds = (values > threshold).T
    values = np.where(values <= threshold, -np.inf, values).T.astype(np.float32)
    present = values == values
    whole, counts = present.all(axis=1), exceeds.sum(axis=1)
    points, blocks = embed(sites.coordinates.T, plan.layout.model.geographic), {}
    waiting = dict(members)
    # A block that loses a site waits for another turn, since that site's partners may follow it.
    while waiting := {number: own for number, own in waiting.items() if len(own) > 1}:
        sizes = np.array(list(map(len, waiting.values())))
        rows = np.searchsorted(sites.numbers, np.concatenate(list(waiting.values())))
        owns, starts = runs_of(rows, sizes), sizes.cumsum() - sizes
        pairings = pairing.pair_up_each(points, owns, plan.max_distance, homes)
        paired = np.array([len(each.counted) for each in pairings])
        counted = np.concatenate([each.counted for each in pairings])
        partners = np.bincount((counted.T + starts.repeat(paired)).ravel(), minlength=len(rows))
        partnered = runs_of(exceedances := counts[rows] * (partners > 0), sizes)
        gappy = set(np.flatnonzero(~np.logical_and.reduceat(whole[rows], starts)).tolist())
        for k in gappy:
            partnered[k][:] = _partnered(exceeds[owns[k]], present[owns[k]], pairings[k].counted)
        fewest = np.minimum.reduceat(exceedances, starts).tolist()
        by_site = values, beyond, levels, points, sites.names
        arrays = [runs_of(each[rows], sizes) for each in by_site]
        arrays.append(runs_of(counted.astype(np.int16), paired))
        for k, (number, own) in enumerate(list(waiting.items())):
            if fewest[k] < survey.MIN_EXCEEDANCES:
                waiting[number] = own[partnered[k] >= survey.MIN_EXCEEDANCES]
                continue
            del waiting[number]
            covariates = {name: each[:, owns[k]] for name, each in sites.covariates.items()}
            pairs = pairings[k]
            share = 2 * (len(pairs.counted) + len(pairs.coincident)) / len(own)
            block = HeldBlock(covariates, *[each[k] for each in arrays])
            if k in gappy:
                block = _in_line(block, max(plan.quantile or 0, 0.5))
            blocks[number] = block, PairSummary(own, share, own[pairs.coincident], own[pairs.close])
    return blocks


def _in_line(block: HeldBlock, quantile: float) -> HeldBlock:
    exact = np.where(block.beyond, -np.inf, block.values) if block.beyond.size else block.values
    location, scale, coupling = aligned(exact, block.levels[:, 2], quantile)
    return replace(
        block, levels=np.column_stack([block.levels[:, :2], location, scale]), coupling=coupling
    )


def _partnered(exceeds: Flags, present: Flags, pairs: Ints) -> Ints:
    """How often each site exceeds at a time when a partner has a value."""
    linked = np.zeros((len(present), len(present)), np.float32)
    linked[tuple(pairs.T)] = 1
    return (exceeds & ((linked + linked.T) @ present > 0)).sum(axis=1)


def _on_the_gumbel_scale(
    plan: Plan, sites: Sites, margins: FittedMargins
) -> tuple[Floats, Flags, Floats]:
    """The (times, sites) values, `HeldBlock.beyond`, and each site's threshold.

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
    # Only the data's own scale shows any rounding.
    if len(parameters) == 1 and plan.quantile is not None:
        smallest = np.where(signed > sites.quantiles[0], values, np.inf).min(axis=0)
        threshold = variates(sites.quantiles[0], parameters[0])
        threshold = np.fmin(threshold, np.nextafter(smallest, -np.inf))
    else:
        threshold = _site_quantiles(plan, values)[0]
    if beyond.size:  # a threshold must lie beneath what is known of the zeros
        edge = np.where(beyond.T, values, np.inf).min(axis=0) - MEAN_EXCESS - 1e-5
        threshold = np.minimum(threshold, edge)
    return values, beyond, threshold


def _site_quantiles(plan: Plan, values: Floats) -> Floats:
    censoring = survey.Censoring(plan.quantile, plan.threshold_rule, 1.0)
    return survey.site_quantiles(censoring, np.sort(values.T), (values == values).sum(axis=0))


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
    # A month that is wet under half as often as the wettest goes too. Its margins rest on so few
    # values that their errors would pass for weaker dependence.
    wettest = zero.min(axis=0)
    values = np.where(zero > np.clip(quantile, wettest, (1 + wettest) / 2) + _SLACK, np.nan, values)
    dry = dry & (values == values)
    edge = np.where(dry, values, np.inf).min(axis=0)
    return np.where(dry, edge, values), np.zeros((len(edge), 0), dtype=bool)
