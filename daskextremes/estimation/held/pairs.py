"""Some blocks' pair likelihoods and scores, under one model of the dependence."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.dependence.model import Dependence
from daskextremes.likelihood.tabulated import sums
from daskextremes.likelihood.tabulated.tables import own_limits, table_for
from daskextremes.model import thresholds
from daskextremes.model.block import Plan
from daskextremes.model.columns import Model
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.held_blocks import HeldBlock
from daskextremes.model.held_margins import margin_influence, tail_standardisation

_STARTING_BLOCKS = 4
_STEP = 1e-6  # upward, so as to stay within the bounds


@dataclass(frozen=True)
class HeldPlan:
    """What all the blocks have in common. Fold 0 is the whole record; fold f lacks group f - 1."""

    model: Model
    quantile: float | None
    threshold_rule: str
    year: Ints  # of each time that is used, and likewise its group
    group: Ints
    start: Floats | None = None  # of a search, if it is known better than from a block's counts
    # Whether a term allows for its place in its cell. That doubles the cost, and removes a noise of
    # up to a tenth of a small network's error.
    precise: bool = False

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


class Pairs:
    """`thetas` has a row for each block, or one for all. Results have the blocks first."""

    def __init__(self, plan: HeldPlan, blocks: Iterable[HeldBlock]) -> None:
        self.plan, self.blocks = plan, list(blocks)

        def joined(name: str) -> Any:
            return np.concatenate([getattr(block, name) for block in self.blocks])

        self._values, self._levels, self._ends = map(joined, ("values", "levels", "pairs"))
        self._beyond = np.zeros((0, 0), dtype=bool)
        if any(block.beyond.size for block in self.blocks):
            flags = (b.beyond if b.beyond.size else b.values > np.inf for b in self.blocks)
            self._beyond = np.concatenate(list(flags))
        sites, self.counts = np.array([(len(b.values), len(b.pairs)) for b in self.blocks]).T
        self._sites = np.column_stack([np.cumsum(sites) - sites, sites])
        covariates = {
            name: np.hstack([block.covariates[name] for block in self.blocks])
            for name in self.blocks[0].covariates
        }
        where = plan.model.locations(joined("points"), covariates, joined("names"))
        ends = self._ends.T + self._sites[:, 0].repeat(self.counts)
        self.features = plan.dependence.variogram.features(where[ends[0]], where[ends[1]])
        self._table = table_for(plan.dependence.family, plan.quantile, bool(self._beyond.size))
        self._margins = {0: np.column_stack([self._levels[:, ::2], np.ones(len(self._levels))])}

    def only(self, wanted: Flags) -> "Pairs":
        if wanted.all():
            return self
        some, pairs = copy.copy(self), wanted.repeat(self.counts)
        some.blocks = [block for block, kept in zip(self.blocks, wanted, strict=True) if kept]
        some.counts, some._sites = self.counts[wanted], self._sites[wanted]
        some._ends, some.features = self._ends[pairs], self.features[:, pairs]
        return some

    def block_features(self) -> list[Floats]:
        return np.split(self.features, np.cumsum(self.counts)[:-1], axis=1)

    def terms(self) -> float:
        """How many pairs and times have both their values."""
        present = (1.0 * (block.values == block.values) for block in self.blocks)
        together = (
            (each @ each.T)[tuple(b.pairs.T)] for each, b in zip(present, self.blocks, strict=True)
        )
        return float(sum(each.sum() for each in together))

    def start(self) -> Floats:
        """From how often the pairs of a few blocks lie in their lower halves together."""
        if self.plan.start is not None:
            return self.plan.start
        few, counts = slice(None, None, -(-len(self.blocks) // _STARTING_BLOCKS)), []
        for block in self.blocks[few]:
            low, present = block.values <= block.levels[:, 1:2], block.values == block.values
            sets = np.array([low, present], dtype=float)
            counts.append((sets[:, None] @ sets.swapaxes(1, 2))[:, :, *block.pairs.T])
        (both, first), (second, times) = np.concatenate(counts, axis=2)
        chances = (first + second + 1) / (2 * times + 2), (both + 0.25) / (times + 1)
        return self.plan.dependence.start(
            np.hstack(self.block_features()[few]), *chances, times + 1
        )

    def likelihood(
        self, thetas: Floats, fold: int = 0, times: Ints | None = None, bend: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """The value, less that of independent sites, with its gradient and sensitivity.

        With `times`, it is of those alone. With `bend` and one theta, the blocks' sensitivities add
        up to the exact one; without, they are Gauss and Newton's.
        """
        on = self._pass(thetas, fold, self.plan.times_in(fold) if times is None else times)
        (blocks, windows), spatial, count = on.windows.shape, len(on.log_scale) - 1, thetas.shape[1]
        slopes, curvature = (
            np.zeros((blocks, windows, 1 + spatial)),
            np.zeros((blocks, spatial, spatial)),
        )
        sums.add_likelihood(on, slopes, curvature, by_pair := np.zeros(len(self._ends)))
        if bend:
            curvature[0] += self._bend(thetas[0], on.log_scale, by_pair)
        found, own = on.weights @ slopes, slice(1, 1 + count - spatial)
        hessian, (i, j) = (
            np.empty((blocks, count, count)),
            spatial + np.array(np.triu_indices(count - spatial)),
        )
        hessian[:, :spatial, :spatial], hessian[:, spatial:, :spatial] = (
            curvature,
            found[:, own, 1:],
        )
        hessian[:, :spatial, spatial:] = found[:, own, 1:].swapaxes(1, 2)
        hessian[:, i, j] = hessian[:, j, i] = found[:, own.stop :, 0]
        gradient = np.hstack([found[:, 0, 1:], found[:, own, 0]])
        return found[:, 0, 0], gradient, -hessian

    def _bend(self, theta: Floats, log_scale: Floats, by_pair: Floats) -> Floats:
        """What the second derivatives of log a add to the Hessian, by differences."""
        moved = theta + _STEP * np.eye(len(log_scale) - 1, len(theta))
        slopes = (self.plan.dependence.slopes_of_scale(each, self.features)[1:] for each in moved)
        bend = (np.array([each @ by_pair for each in slopes]) - log_scale[1:] @ by_pair) / _STEP
        return (bend + bend.T) / 2

    def scores(
        self, thetas: Floats, fold: int = 0, known_margins: bool = False, outer: bool = False
    ) -> tuple[Floats, Floats]:
        """(blocks, times, parameters), and with `outer` the terms' scores' outer products.

        Unless the margins count as known, a time's score includes its pull through them.
        """
        times, count = self.plan.times_in(fold), thetas.shape[1]
        on, blocks = self._pass(thetas, fold, times), len(self.blocks)
        scores, products = (
            np.zeros((blocks, count, len(times))),
            np.zeros((blocks * outer, count, count)),
        )
        by_margins = np.zeros((0 if known_margins else len(self._values), 2, count))
        sums.add_scores(on, scores, by_margins, products)
        scores = scores.swapaxes(1, 2)
        if not known_margins:
            values = self._values.T[times].astype(float)
            influence = margin_influence(values, self._levels[:, 1], on.margins[:, 2])
            for own, (first, sites) in zip(scores, self._sites.tolist(), strict=True):
                members = slice(first, first + sites)
                own -= (influence[:, :, members] @ by_margins[members].swapaxes(0, 1)).sum(axis=0)
        return scores, products

    def _pass(self, thetas: Floats, fold: int, times: Ints) -> sums.Pass:
        variogram, blocks, table = self.plan.dependence.variogram, len(self.blocks), self._table
        spatial, own = np.split(thetas, [len(variogram.parameters)], axis=1)
        counts = self.counts if len(thetas) == blocks else self.counts.sum(keepdims=True)
        (windows, weights), copies = table.windows(own), blocks // len(thetas)
        if fold not in self._margins:
            self._margins.update(enumerate(self._fold_margins()[1:], 1))
        return sums.Pass(
            self._values,
            self._beyond,
            self._margins[fold],
            times,
            np.column_stack([self._sites, np.cumsum(self.counts) - self.counts, self.counts]),
            self._ends,
            np.ascontiguousarray(variogram.slopes(spatial, self.features, counts)),
            table.cells.code,
            table.cells.row,
            table.cells.centres[: None if self.plan.precise else 0],
            table.coefficients,
            windows.repeat(copies, axis=0),
            weights.repeat(copies, axis=0),
            np.empty(sums.work_size(int(self._sites[:, 1].max()), len(times))),
            table.cells.both_below,
        )

    def _fold_margins(self) -> Floats:
        """(folds, sites, 3), as `Pass` takes them."""
        plan, values, (threshold, upper, _) = (
            self.plan,
            self._values.T.astype(float),
            self._levels.T,
        )
        kept = np.vstack([np.ones(len(values)), ~plan.in_group])
        by_fold = np.tile(threshold, (len(kept), 1))
        if plan.quantile is not None and plan.threshold_rule == "exceedance":
            by_fold[1:] = thresholds.fold_thresholds(values, threshold, plan.group)
        levels = by_fold if (plan.quantile or 0) >= 0.5 else upper[None]
        location, scale = tail_standardisation(values, levels, kept).swapaxes(0, 1)
        return np.stack([by_fold, location, scale], axis=2)
