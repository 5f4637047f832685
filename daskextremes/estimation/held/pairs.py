"""Some blocks' pair likelihoods and scores, under one model of the dependence."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.dependence.model import Dependence
from daskextremes.estimation.held.lags import Lags
from daskextremes.likelihood.tabulated import sums
from daskextremes.likelihood.tabulated.coding import Coded, coded_values
from daskextremes.likelihood.tabulated.lookups import Pass, stretch_size
from daskextremes.likelihood.tabulated.scores import add_scores
from daskextremes.likelihood.tabulated.tables import own_limits, ridges, table_for
from daskextremes.model import thresholds
from daskextremes.model.block import Plan
from daskextremes.model.columns import Model
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.held_blocks import HeldBlock
from daskextremes.model.held_margins import margin_influence, tail_standardisation

_STARTING_BLOCKS = 4
_STEP = 1e-6  # upward, so as to stay within the bounds
# By the first of their blocks, so that they go when it does.
_last_pairs: WeakKeyDictionary[HeldBlock, tuple[Any, "Pairs"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class HeldPlan:
    """What all the blocks have in common. Fold 0 is the whole record; fold f lacks group f - 1."""

    model: Model
    quantile: float | None
    threshold_rule: str
    year: Ints  # of each time that is used, and likewise its group
    group: Ints
    start: Floats | None = None  # of a search, if it is known better than from a block's counts
    # Whether a term allows for its place in its cell. That doubles the cost. It removes a noise of
    # up to a tenth of a small network's error, and a bias that a large one's error would not hide.
    precise: bool = False
    lasting: bool = False  # whether the workers keep their `Pairs` from one round to the next

    @classmethod
    def of(cls, plan: Plan) -> "HeldPlan":
        used, censoring = plan.timeline.used, (plan.quantile, plan.threshold_rule)
        year, group = plan.timeline.year[used], plan.timeline.group[used]
        return cls(plan.layout.model, *censoring, year, group, plan.start)

    def with_dependence(self, choice: DependenceChoice) -> "HeldPlan":
        return replace(self, model=replace(self.model, dependence_choice=choice), start=None)

    @property
    def dependence(self) -> Dependence:
        return self.model.dependence

    @cached_property
    def bounds(self) -> Floats:
        """The parameters' own, within those of the family's table."""
        bounds, own = self.dependence.bounds.copy(), own_limits(self.dependence.family)
        bounds[len(bounds) - len(own) :] = own
        return bounds

    @cached_property
    def metric(self) -> Floats:
        return np.diag(self.dependence.steps**-2)

    @cached_property
    def in_group(self) -> Flags:
        """(groups, times)."""
        return self.group == np.arange(self.group.max() + 1)[:, None]

    @cached_property
    def fold_weights(self) -> Floats:
        """As `Timeline.fold_weights`."""
        years = self.by_year(1.0 * self.in_group.T).T > 0
        return years / (years.mean(axis=1, keepdims=True) - 1)

    def times_in(self, fold: int) -> Ints:
        return np.flatnonzero(self.group != fold - 1)

    def by_year(self, scores: Floats) -> Floats:
        """Sums along the last axis but one, which runs over the times."""
        return np.add.reduceat(scores, np.unique(self.year, return_index=True)[1], axis=-2)


@contextmanager
def pairs_of(plan: HeldPlan, blocks: dict[int, HeldBlock]) -> Iterator["Pairs"]:
    """Those of the last round, if they serve: they hold sums that save most of a pass."""
    first = next(iter(blocks.values()))
    wanted = plan.model.dependence_choice, list(blocks)
    had, pairs = _last_pairs.pop(first, (None, None))
    if pairs is None or had != wanted:
        pairs = Pairs(plan, list(blocks.values()))
    pairs.plan = plan
    yield pairs
    if plan.lasting:
        _last_pairs[first] = wanted, pairs


class Pairs:
    """`thetas` has a row for each block, or one for all. Results have a row for each of its."""

    def __init__(self, plan: HeldPlan, blocks: list[HeldBlock], held: Floats | None = None) -> None:
        """If the family's parameters are `held` at some values, they get no slopes or scores."""
        self.plan = plan

        def joined(name: str) -> Any:
            return np.concatenate([getattr(block, name) for block in blocks])

        self._values, self._levels = joined("values"), joined("levels")
        self._beyond = np.zeros((0, 0), dtype=bool)
        if any(block.beyond.size for block in blocks):
            flags = (b.beyond if b.beyond.size else b.values > np.inf for b in blocks)
            self._beyond = np.concatenate(list(flags))
        sites, self.counts = np.array([(len(b.values), len(b.pairs)) for b in blocks]).T
        self.partners = 2 * self.counts / sites
        self._sites = np.column_stack([np.cumsum(sites) - sites, sites])
        self._couplings = [
            (slice(first, first + count), block.coupling)
            for (first, count), block in zip(self._sites.tolist(), blocks, strict=True)
            if block.coupling
        ]
        covariates = {
            name: np.hstack([block.covariates[name] for block in blocks])
            for name in blocks[0].covariates
        }
        where = plan.model.locations(joined("points"), covariates, joined("names"))
        self._ends = joined("pairs") + self._sites[:, :1].astype(np.int32).repeat(self.counts, 0)
        self.features = plan.dependence.variogram.features(*(where[end] for end in self._ends.T))
        self._table = table_for(plan.dependence.family, plan.quantile, bool(self._beyond.size))
        if held is not None and len(held):
            self._table = self._table.held_at(held)
        self._ridges, self._chain = ridges(plan.dependence.family), None
        if self._ridges.any() and self._table.splines:
            # The passes take the shift of log a as one more of the variogram's parameters.
            spatial, count = len(plan.dependence.variogram.parameters), plan.dependence.count
            self._chain = np.insert(np.eye(count), spatial, np.pad(self._ridges, (spatial, 0)), 0)
        self._inputs = 1 + len(self._table.splines)  # see `add_scores`
        self._margins = {0: self._levels[:, 1:]}
        self._coded: dict[int, Coded] = {}  # of the last fold
        self._kept: dict[tuple[bool, bool, int, int], Floats] = {}

    @cached_property
    def _shared_lags(self) -> Lags:
        return Lags.of(
            self.plan.dependence.variogram,
            self._ends,
            self.features,
            self.counts.sum(keepdims=True),
        )

    @cached_property
    def own_lags(self) -> Lags:
        return Lags.of(self.plan.dependence.variogram, self._ends, self.features, self.counts)

    def terms(self) -> float:
        """How many pairs and times have both their values."""
        present = np.packbits(self._values == self._values, axis=1)
        first, second = (present.take(end, axis=0) for end in self._ends.T)
        return float(np.bitwise_count(first & second).sum())

    def start(self, blocks: list[HeldBlock]) -> Floats:
        """From how often the pairs of a few of its blocks lie in their lower halves together."""
        if self.plan.start is not None:
            return self.plan.start
        few, counts = slice(None, None, -(-len(blocks) // _STARTING_BLOCKS)), []
        for block in blocks[few]:
            low, present = block.values <= block.levels[:, :1], block.values == block.values
            sets = np.array([low, present], dtype=float)
            counts.append((sets[:, None] @ sets.swapaxes(1, 2))[:, :, *block.pairs.T])
        (both, first), (second, times) = np.concatenate(counts, axis=2)
        chances = (first + second + 1) / (2 * times + 2), (both + 0.25) / (times + 1)
        features = np.split(self.features, np.cumsum(self.counts)[:-1], axis=1)[few]
        return self.plan.dependence.start(np.hstack(features), *chances, times + 1)

    def likelihood(
        self, theta: Floats, fold: int, anchor: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Of all the blocks, less that of independent sites; with its gradient and sensitivity.

        See `Table.about` for the `anchor`.
        """
        on = self._pass(theta[None], self._shared_lags, self._in_fold(fold), anchor)
        value, gradient, sensitivity, by_lag = self._evaluate(on, self._sums(on, False, fold))
        spatial = len(self.plan.dependence.variogram.parameters)
        sensitivity[0, :spatial, :spatial] -= self._bend(theta, on.log_scale[: 1 + spatial], by_lag)
        return value[0], gradient[0], sensitivity[0]

    def likelihood_of_group(self, theta: Floats, group: int) -> float:
        """With the margins of the whole record."""
        times = np.flatnonzero(self.plan.in_group[group])
        on = self._pass(theta[None], self._shared_lags, self._coded_at(times, 0))
        on = on._replace(log_scale=on.log_scale[:1], weights=on.weights[:, :1].copy())  # no slopes
        value, by_lag = np.zeros((1, 1, 1)), np.empty(len(on.lags))
        sums.add_likelihood(on, _no_sums(on, 1), value, np.zeros((1, 0, 0)), by_lag)
        return value.item()

    def own_likelihoods(self, thetas: Floats, which: Flags, fold: int) -> tuple[Floats, ...]:
        """As `likelihood`, for each of some blocks; the sensitivity is Gauss and Newton's."""
        on = self._pass(thetas, self.own_lags.only(which), self._in_fold(fold))
        return self._evaluate(on, self._sums(on, True, fold))[:3]

    def _sums(self, on: Pass, own: bool, fold: int) -> Floats:
        """The `kept` of `sums.add_likelihood`, for each block's lags or for the shared ones."""
        if (key := (own, self.plan.precise, fold, on.weights.shape[2])) not in self._kept:
            lags = len((self.own_lags if own else self._shared_lags).spans)
            self._kept[key] = _no_sums(on, lags if own or self.plan.lasting else 1)
        return self._kept[key]

    def _evaluate(self, on: Pass, kept: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        (rows, orders, _), spatial = on.weights.shape, len(on.log_scale) - 1
        count, by_lag = spatial + len(self._ridges), np.empty(len(on.lags))
        found, curvature = np.zeros((rows, orders, 1 + spatial)), np.zeros((rows, spatial, spatial))
        sums.add_likelihood(on, kept, found, curvature, by_lag)
        if orders == 1:  # the family's parameters, if it has any, are held
            hessian = np.zeros((rows, count, count))
            hessian[:, :spatial, :spatial], gradient = curvature, np.zeros((rows, count))
            gradient[:, :spatial] = found[:, 0, 1:]
            return found[:, 0, 0], gradient, -hessian, by_lag
        hessian, own = np.empty((rows, count, count)), slice(1, 1 + count - spatial)
        hessian[:, :spatial, :spatial] = curvature
        hessian[:, spatial:, :spatial] = found[:, own, 1:]
        hessian[:, :spatial, spatial:] = found[:, own, 1:].swapaxes(1, 2)
        couples = combinations_with_replacement(range(spatial, count), 2)
        for order, (i, j) in enumerate(couples, own.stop):
            hessian[:, i, j] = hessian[:, j, i] = found[:, order, 0]
        slopes = self._in_theta(np.hstack([found[:, 0, 1:], found[:, own, 0]]))
        return found[:, 0, 0], slopes, -self._in_theta(hessian, square=True), by_lag

    def _in_theta(self, slopes: Floats, square: bool = False) -> Floats:
        """From a pass's parameters, along the last axis or the last two."""
        if self._chain is None:
            return slopes
        return self._chain.T @ slopes @ self._chain if square else slopes @ self._chain

    def _bend(self, theta: Floats, log_scale: Floats, by_lag: Floats) -> Floats:
        """What the second derivatives of log a add to the Hessian, by differences."""
        spatial, features = len(log_scale) - 1, self._shared_lags.features
        slopes, counts = self.plan.dependence.variogram.slopes, self._shared_lags.counts
        moved = theta[:spatial] + _STEP * np.eye(spatial)
        pulls = [slopes(own[None], features, counts)[1:] @ by_lag for own in moved]
        bend = (np.array(pulls) - log_scale[1:] @ by_lag) / _STEP
        return (bend + bend.T) / 2

    def by_time(self, theta: Floats) -> Floats:
        """(times, parameters + 1): the scores if the margins were known, then the likelihood."""
        on, inputs = self._pass(theta[None], self._shared_lags, self._in_fold(0)), self._inputs
        # The likelihood is summed as the score of a parameter whose weights are the value's.
        on = on._replace(weights=on.weights.take([*range(inputs), 0], axis=1))
        found = _sum_scores(on, len(self.plan.group), 0, False)[0][0]
        return np.hstack([self._in_theta(found[:, :-1]), found[:, -1:]])

    def scores(
        self,
        thetas: Floats,
        which: Flags | None = None,
        fold: int = 0,
        outer: bool = False,
        anchor: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """(rows, times, parameters), and with `outer` the terms' scores' outer products.

        They are of each of some blocks, or else of all together. A time's score includes its pull
        through the margins.
        """
        lags = self._shared_lags if which is None else self.own_lags.only(which)
        on, times = self._pass(thetas, lags, self._in_fold(fold), anchor), self.plan.times_in(fold)
        on = on._replace(weights=on.weights[:, : self._inputs].copy())
        scores, by_margins, products = _sum_scores(on, len(times), len(self._values), outer)
        values = self._values.T[times].astype(float)
        influence = margin_influence(values, self._levels[:, 0], self._margins[fold][:, 2])
        for members, coupling in self._couplings:
            influence[..., members] = coupling.shared(
                influence[..., members], coupling.pulls[:, times]
            )
        spans = [[0, len(self._values)]] if which is None else self._sites[which].tolist()
        for own, (first, sites) in zip(scores, spans, strict=True):
            members = slice(first, first + sites)
            own -= (influence[:, :, members] @ by_margins[members].swapaxes(0, 1)).sum(axis=0)
        return self._in_theta(scores), self._in_theta(products, square=True)

    def _in_fold(self, fold: int) -> Coded:
        if fold not in self._margins:
            self._margins.update(enumerate(self._fold_margins()[1:], 1))
        if fold not in self._coded:
            self._coded = {fold: self._coded_at(self.plan.times_in(fold), fold)}
        return self._coded[fold]

    def _coded_at(self, times: Ints, fold: int) -> Coded:
        cells = self._table.cells
        return coded_values(cells, self._values, self._beyond, times, self._margins[fold])

    def _pass(self, thetas: Floats, lags: Lags, coded: Coded, anchor: Floats | None = None) -> Pass:
        variogram, cells = self.plan.dependence.variogram, self._table.cells
        spatial = len(variogram.parameters)
        table = self._table.about(anchor, thetas[0, spatial:])
        log_scale = variogram.slopes(thetas[:, :spatial], lags.features, lags.counts)
        if self._ridges.any():
            log_scale[0] += (thetas[:, spatial:] @ self._ridges).repeat(lags.counts)
        if self._chain is not None:
            log_scale = np.vstack([log_scale, np.ones(log_scale.shape[1])])
        return Pass(
            *coded,
            lags.ends,
            lags.spans,
            np.ascontiguousarray(log_scale),
            cells.centres[: None if self.plan.precise else 0],
            table.coefficients,
            table.weights(thetas[:, spatial:]),
            np.empty((2, coded.levels.shape[1]), np.int32),
        )

    def _fold_margins(self) -> Floats:
        """(folds, sites, 3), as `Pass` takes them."""
        plan, values = self.plan, self._values.T.astype(float)
        upper, threshold, whole_location, whole_scale = self._levels.T
        kept = np.vstack([np.ones(len(values)), ~plan.in_group])
        by_fold = np.tile(threshold, (len(kept), 1))
        if plan.quantile is not None and plan.threshold_rule == "exceedance":
            by_fold[1:] = thresholds.fold_thresholds(values, threshold, plan.group)
        levels = by_fold if (plan.quantile or 0) >= 0.5 else upper[None]
        alone = tail_standardisation(values, levels, kept).swapaxes(0, 1)
        # A fold takes weight from the times that it lacks, and shares it among the rest.
        moves, emphasis = alone - alone[:, :1], kept / kept.mean(axis=1, keepdims=True) - 1
        for members, coupling in self._couplings:
            moves[..., members] = coupling.shared(moves[..., members], emphasis @ coupling.pulls)
        # A fold's move is of the values as they stood, and so comes before the sites' alignment.
        scale = 1 + moves[1]
        location = alone[0, 0] + moves[0] + scale * (whole_location - alone[0, 0])
        return np.stack([by_fold, location, scale * whole_scale], axis=2)


def _no_sums(on: Pass, lags: int) -> Floats:
    kept = np.empty((lags, stretch_size(on.weights.shape[2]) + 1))
    kept[:, -1] = -1.0  # no knot, so that a pass fills the row
    return kept


def _sum_scores(on: Pass, times: int, sites: int, outer: bool) -> tuple[Floats, ...]:
    """The scores, `by_margins` for so many sites, and outer products of `add_scores`."""
    rows, inputs, windows = on.weights.shape
    count = len(on.log_scale) + inputs - 2
    scores, by_margins = np.zeros((rows, count, times)), np.zeros((sites, 2, count))
    products = np.zeros((rows * outer, count, count))
    stencils = np.zeros((inputs, stretch_size(windows)), np.float32)
    add_scores(on, stencils, np.zeros((inputs, times)), scores, by_margins, products)
    return scores.swapaxes(1, 2), by_margins, products
