"""The maximum of the sum of the blocks' likelihoods, and its errors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, evenly
from daskextremes.errors import FitError
from daskextremes.estimation import jackknife, newton, pooled
from daskextremes.estimation.block_fit import RIVAL_TOLERANCE, BlockFit
from daskextremes.estimation.estimates import FAILED, Estimate, Uncertainty
from daskextremes.estimation.held.pairs import HeldPlan, pairs_of
from daskextremes.estimation.held_out import HeldOut, held_out_estimates
from daskextremes.estimation.linear import solve_symmetric
from daskextremes.estimation.merging import MergedFit
from daskextremes.estimation.objective import NO_PENALTY
from daskextremes.estimation.rounds import Program, Reply, Round, ask
from daskextremes.estimation.sandwich import Assessment
from daskextremes.likelihood.block import Evaluation
from daskextremes.model.held_blocks import HeldBlock

TOLERANCE = 0.01  # see `newton.Precision`
# A refit ends as the joint fit's may, or with a shorter step: its whole way is only about 0.3.
_REFIT_TOLERANCE, _LAST_REFIT_STEP = 0.25, 0.1
# Refits of more blocks are not `precise`, which hardly changes their spread. But on a record of
# more times they are: a threshold's rounding is the same at each time, so it adds up.
_PRECISE_BLOCKS, _ROUGH_TIMES = 512, 100
_LASTING_BLOCKS = 1000  # the pairs of more would take too much memory between rounds
_UNLIKE = 1.5  # a ratio of curvatures, along any direction
_EXPANDED_WORK = 1000  # blocks times their times
Blocks = dict[int, HeldBlock]


@dataclass(frozen=True)
class Pool:
    """Some blocks, under one model of the dependence."""

    plan: HeldPlan
    partners: dict[int, float]  # by block: how many pairs a site is in
    sampled: bool = False  # whether it is only some of the fit's blocks

    @property
    def search(self) -> pooled.Search:
        dependence, multiplicity = self.plan.dependence, float(np.mean([*self.partners.values()]))
        return pooled.Search(
            self.plan.metric, multiplicity, np.zeros(dependence.count, bool), dependence
        )

    def sample(self, most: int) -> "Pool":
        partners = {k: self.partners[k] for k in evenly(self.partners, most)}
        return replace(self, partners=partners, sampled=len(partners) < len(self.partners))

    def ask(self, stage: str, step: Callable[..., Reply], *common: Any) -> Program[Reply]:
        each = dict.fromkeys(self.partners)
        plan = replace(self.plan, lasting=len(each) <= _LASTING_BLOCKS)
        request = Round(stage, step, each, (plan, *common), by_batch=True, sampled=self.sampled)
        return (yield from ask(request))

    def maximise(
        self,
        stage: str,
        starts: Sequence[Floats],
        folds: Sequence[int],
        movable: Flags,
        precision: newton.Precision,
        anchor: Floats | None = None,
    ) -> Program[list[newton.Optimum]]:
        """A search from each start, on its fold. They share each trip to the workers."""
        ascents = [
            newton.Ascent(s, movable, self.plan.metric, self.plan.bounds, precision) for s in starts
        ]
        while going := [(a, fold) for a, fold in zip(ascents, folds, strict=True) if a.going]:
            reply = yield from self.ask(
                stage, _likelihoods, [(a.theta.copy(), f, anchor) for a, f in going]
            )
            for (ascent, _), *own in zip(going, *reply.summed, strict=True):
                ascent.advance(
                    Evaluation(float(own[0]), np.array(own[1]), np.array(own[2]), np.zeros(0))
                )
        return [ascent.optimum() for ascent in ascents]

    def peak(
        self, stage: str, start: Floats, tolerance: float, held: Flags | bool = False
    ) -> Program[newton.Optimum]:
        """Its `flat` is as in `pooled.is_flat`."""
        search, start = self.search, np.clip(start, *self.plan.bounds.T)
        precision = pooled.precision_for(tolerance, len(self.partners), search.multiplicity)
        movable = np.ones(len(start), dtype=bool) & np.logical_not(held)
        peak = (yield from self.maximise(stage, [start], [0], movable, precision))[0]
        return peak._replace(flat=pooled.is_flat(peak, search, search.multiplicity))

    def highest_peak(self, fits: dict[int, BlockFit]) -> Program[newton.Optimum]:
        """From the blocks' own fits, and from any second peak that it may have.

        A plan's own start comes from the search of `auto`, which has tried both.
        """
        if not (fits := {k: fit for k, fit in fits.items() if fit.status != FAILED}):
            raise FitError("No block's fit converged; try a lower threshold, or larger blocks.")
        stage, search = "pool-blocks", self.search
        # The errors need the sensitivity at the peak itself, and the bend changes fast near it.
        tolerance = pooled.TOLERANCE if self.plan.precise else TOLERANCE
        known = self.plan.start
        start = pooled.start_from(fits, search).shared if known is None else known
        peak = yield from self.peak(stage, start, tolerance)
        if not peak.converged:
            raise FitError("The pooled fit did not converge; try a lower threshold.")
        return (yield from self.higher_peak(stage, peak, tolerance)) if known is None else peak

    def higher_peak(
        self, stage: str, peak: newton.Optimum, tolerance: float
    ) -> Program[newton.Optimum]:
        """This peak, or the likelihood's second if it has one that is higher."""
        if (rival := self.plan.dependence.rival_start(peak.theta)) is None:
            return peak
        near = yield from self.peak(stage, rival[0], RIVAL_TOLERANCE, rival[1])
        other = yield from self.peak(stage, near.theta, tolerance)
        return other if other.converged and other.evaluation.value > peak.evaluation.value else peak

    def influence(self, peak: newton.Optimum, paper: bool) -> Program[tuple[Floats, Floats]]:
        """Each year's share of the error; and the same, or else each time's as in the `paper`."""
        asked = self.ask("standard-errors", _scores, peak.theta, paper, self._anchor(peak))
        scores, outer = (yield from asked).summed
        by_year = self.plan.by_year(scores)
        found = solve_symmetric(peak.evaluation.sensitivity, (by_year - by_year.mean(axis=0)).T).T
        return found, solve_symmetric(outer, (scores - scores.mean(axis=0)).T).T if paper else found

    def refits(
        self, peak: newton.Optimum, influence: Floats, held: Flags
    ) -> Program[list[newton.Optimum]]:
        """Without each group of years, from where the first order puts each."""
        moves = self.plan.fold_weights @ influence
        # A long move comes of a curvature near zero, and could land where the likelihood is level.
        short = np.vecdot(moves @ self.plan.metric, moves) < 1
        starts = peak.theta + moves * short[:, None] * (not peak.flat)
        unit = _decrement(peak, influence) / len(held)
        multiplicity = self.search.multiplicity
        wanted = _LAST_REFIT_STEP**2 * unit / _REFIT_TOLERANCE
        multiplicity = np.clip(wanted, multiplicity, multiplicity * len(self.partners))
        going = dict(enumerate(np.clip(starts, *self.plan.bounds.T), 1))
        found: dict[int, newton.Optimum] = {}
        for tolerance in (_REFIT_TOLERANCE, _REFIT_TOLERANCE / 100):
            precision = newton.Precision(tolerance, multiplicity)
            searches = [*going.values()], [*going], ~held, precision, self._anchor(peak)
            found |= zip(going, (yield from self.maximise("jackknife", *searches)), strict=True)
            going = {k: each.theta for k, each in found.items() if _curves_unlike(each, peak)}
        return list(found.values())

    def _anchor(self, peak: newton.Optimum) -> Floats | None:
        """For `Table.about`, if the passes are long enough to repay it."""
        long = len(self.partners) * len(self.plan.year) >= _EXPANDED_WORK
        return self.plan.dependence.split(peak.theta)[1] if long else None

    def held_out(self, peak: newton.Optimum) -> Program[HeldOut]:
        """Each group's likelihood at the others' estimate; to second order, if all lie near."""
        stage, dependence = "choose-dependence", self.plan.dependence
        by_time, terms = (yield from self.ask(stage, _by_time, peak.theta)).summed
        by_group, sensitivity = self.plan.in_group @ by_time, peak.evaluation.sensitivity
        scores, values = by_group[:, :-1], by_group[:, -1]
        thetas = held_out_estimates(dependence, peak.theta, sensitivity, scores)
        if any(
            np.ptp(parameter.stretched(own)[0]) > parameter.step
            for parameter, own in zip(dependence.parameters, thetas.T, strict=True)
        ):
            return HeldOut((yield from self.ask(stage, _score_groups, thetas)).summed[0], terms)
        steps = thetas - peak.theta
        slopes = scores - 0.5 * steps @ sensitivity / len(steps)  # half way along each step
        return HeldOut(values + np.vecdot(slopes, steps), terms)


def run_pooled(pool: Pool, fits: dict[int, BlockFit], errors: str) -> Program[MergedFit]:
    pool = replace(pool, plan=replace(pool.plan, precise=True))
    peak = yield from pool.highest_peak(fits)
    influence, paper = yield from pool.influence(peak, errors == "paper")
    optimism = _decrement(peak, influence)
    assessment = Assessment(math.nan, optimism, influence, {}, None)
    estimate = Estimate(peak.theta, dict.fromkeys(pool.partners, np.zeros(0)))
    merged = MergedFit("pooled", errors, estimate, assessment, NO_PENALTY, {}, flat=peak.flat)
    merged.uncertainty = Uncertainty(paper.T @ paper)
    if errors != "jackknife":
        return merged

    held = pool.plan.dependence.fragile & peak.flat
    if len(pool.partners) > _PRECISE_BLOCKS and len(pool.plan.year) <= _ROUGH_TIMES:
        pool = replace(pool, plan=replace(pool.plan, precise=False))
    refits = yield from pool.refits(peak, influence, held)
    if with_jackknife(merged, [each.theta if each.converged else None for each in refits]):
        covariance, dependence = merged.uncertainty.shared, pool.plan.dependence
        jackknife.restore_held_spread(covariance, dependence, peak.theta, influence, held)
    return merged


def _curves_unlike(refit: newton.Optimum, peak: newton.Optimum) -> bool:
    """Then its last step is not to be trusted: along a curved ridge, the peak may be far off."""
    own, whole = refit.evaluation.sensitivity, peak.evaluation.sensitivity
    ratios = np.linalg.eigvals(solve_symmetric(whole, own)).real
    return refit.converged and not (ratios.min() > 1 / _UNLIKE and ratios.max() < _UNLIKE)


def _decrement(peak: newton.Optimum, influence: Floats) -> float:
    """tr(H Cov): the mean Newton decrement of the estimate's error, which is also its optimism."""
    return float((influence @ peak.evaluation.sensitivity * influence).sum())


def with_jackknife(merged: MergedFit, refits: list[Floats | None]) -> bool:
    """Give the fit their uncertainty; False if too many failed, and it keeps the sandwich's."""
    estimates = [None if theta is None else Estimate(theta, {}) for theta in refits]
    whole, no_sites = Estimate(merged.estimate.shared, {}), jackknife.Sites({}, 0, None)
    found, merged.lost_refits = (
        jackknife.jackknife(whole, estimates, no_sites),
        estimates.count(None),
    )
    merged.uncertainty, merged.errors = (
        found or merged.uncertainty,
        "jackknife" if found else "sandwich",
    )
    return found is not None


def _likelihoods(blocks: Blocks, _: Any, plan: HeldPlan, asked: list[tuple[Any, ...]]) -> Reply:
    with pairs_of(plan, blocks) as pairs:
        found = [pairs.likelihood(*each) for each in asked]
    return Reply(tuple(map(np.array, zip(*found, strict=True))), {})


def _scores(
    blocks: Blocks, _: Any, plan: HeldPlan, theta: Floats, outer: bool, anchor: Floats | None
) -> Reply:
    with pairs_of(plan, blocks) as pairs:
        found = pairs.scores(theta[None], outer=outer, anchor=anchor)
    return Reply(tuple(each.sum(axis=0) for each in found), {})


def _by_time(blocks: Blocks, _: Any, plan: HeldPlan, theta: Floats) -> Reply:
    with pairs_of(plan, blocks) as pairs:
        return Reply((pairs.by_time(theta), pairs.terms()), {})


def _score_groups(blocks: Blocks, _: Any, plan: HeldPlan, thetas: Floats) -> Reply:
    with pairs_of(plan, blocks) as pairs:
        values = [pairs.likelihood_of_group(theta, group) for group, theta in enumerate(thetas)]
    return Reply((np.array(values),), {})
