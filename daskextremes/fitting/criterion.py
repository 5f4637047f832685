"""The pair likelihood of a fit whose margins did not come from it, and its effective parameters.

Both are worked out when they are asked for, from the observations that the fit kept. The
likelihood is that of the pairs within each block, at the fit's own margins and dependence. The
margins' effective parameters are how far it falls when each fifth of the years is scored by
margins that were shrunk from the other years.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from dask.local import get_sync

from daskextremes.arrays import Floats
from daskextremes.dependence import terms
from daskextremes.errors import InputError
from daskextremes.estimation.shrinkage.overview import MarginPlan
from daskextremes.fitting.shrinking import margin_plan
from daskextremes.graph.loading import Loader, Source
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import Runner
from daskextremes.graph.shrinkage import run_shrinkage
from daskextremes.graph.threads import one_blas_thread
from daskextremes.likelihood.terms import exact_terms
from daskextremes.model import pairing, thresholds
from daskextremes.model.survey import MIN_EXCEEDANCES
from daskextremes.observations.periods import Periods
from daskextremes.results.record import Record
from daskextremes.results.residuals import Residuals, residuals

_FOLDS = 5
_TERMS_AT_ONCE = 500_000
_RARER = 3  # a value counts as at most exp(3) times rarer, either way, than its record can show


@dataclass(frozen=True)
class Criterion:
    """With `at_quantiles`, the thresholds are the sample quantiles, whatever the fit's rule."""

    record: Record
    at_quantiles: bool = False

    @cached_property
    def log_likelihood(self) -> float:
        facts = self.record.facts
        if facts.log_likelihood is None:
            return self._scored(self._kept)
        return (
            facts.quantile_log_likelihood if self.at_quantiles else None
        ) or facts.log_likelihood

    @cached_property
    def effective_parameters(self) -> float:
        stored = self.record.facts.effective_parameters
        if self.record.facts.log_likelihood is not None or np.isnan(self.log_likelihood):
            return stored
        try:
            held_out = replace(self._kept, parameters=_held_out(self.record, self._kept))
        except InputError:  # four fifths of the years are too few for these formulas
            return np.nan
        return stored + self.log_likelihood - self._scored(held_out)

    @property
    def clic(self) -> float:
        return 2 * (self.effective_parameters - self.log_likelihood)

    @cached_property
    def _kept(self) -> Residuals:
        kept, quantile = residuals(self.record), self.record.facts.quantile
        if not (self.at_quantiles and quantile):
            return kept
        count = np.isfinite(kept.values).sum(axis=0)
        return replace(
            kept,
            threshold=thresholds.sample_quantiles(np.sort(kept.values.T), count, [quantile])[0],
        )

    def _scored(self, kept: Residuals) -> float:
        """Of a fit that kept only some of its blocks, scaled up to them all."""
        record = self.record
        if np.isnan(record.shared.coefficient).any():
            return np.nan
        block = record.by_site.block
        sizes = np.bincount(block, record.by_site.observed_count) * (np.bincount(block) - 1)
        sampled = np.unique(block[kept.sites])
        total = sum(_block_likelihood(record, kept.take(block[kept.sites] == k)) for k in sampled)
        return float(total * sizes.sum() / max(sizes[sampled].sum(), 1))


def _block_likelihood(record: Record, kept: Residuals) -> float:
    """On the Gumbel scale, and then the Jacobians. A low flow of zero has no density."""
    kept = kept.take((kept.values > kept.threshold).sum(axis=0) >= MIN_EXCEEDANCES)
    (times, sites), points = kept.values.shape, record.points[kept.sites]
    if sites < 2 or not len(
        pairs := pairing.pair_up(points, record.facts.options.max_distance).counted
    ):
        return 0.0
    rarest = np.log(times) + _RARER
    present = np.isfinite(kept.values) & ~(
        (kept.values == 0) & (kept.parameters[..., 3:] < 0).any(axis=2)
    )
    exceeds = present & (kept.values > kept.threshold)
    level = kept.distribution.variate(np.fmax(kept.values, kept.threshold), kept.parameters)
    level = np.clip(np.nan_to_num(level), -np.log(rarest), rarest)
    where, dependence, theta = (
        record.locations(kept.sites),
        record.model.dependence,
        record.shared.coefficient,
    )
    scale, value = dependence.scale(theta, *(where[ends] for ends in pairs.T)), 0.0
    for some in np.array_split(np.arange(len(pairs)), 1 + len(pairs) * times // _TERMS_AT_ONCE):
        time, pair = np.nonzero(present[:, pairs[some]].all(axis=2))
        ends = pairs[some][pair].T
        ends = np.where(
            exceeds[time, ends[0]], ends, ends[::-1]
        )  # the one that exceeds comes first
        values, cases = level[time, ends], terms.NEITHER + exceeds[time, ends].sum(axis=0)
        for case in (terms.NEITHER, terms.FIRST, terms.BOTH):
            own = values[:, cases == case], scale[None, some[pair[cases == case]]]
            value += exact_terms(dependence.family, dependence.split(theta)[1], case, *own)[0].sum()
    linked = np.zeros((sites, sites))
    linked[tuple(pairs.T)] = 1
    spacing = np.log(kept.distribution.spacing(level, kept.parameters))
    jacobians = np.sum(present @ (linked + linked.T) * spacing, where=exceeds)
    return float(value - jacobians)


def _held_out(record: Record, kept: Residuals) -> Floats:
    """Each time's parameters from the other folds; the fit's own, where those give none."""
    plan, parameters = _plan_again(record, kept), kept.parameters.copy()
    for fold in range(_FOLDS):
        left_out = kept.year % _FOLDS == fold
        values = np.where(left_out[:, None], np.nan, plan.sign * kept.values)
        source = Source(plan.names, record.coordinates[kept.sites].T, {}, {"value": values})
        with one_blas_thread():
            found = run_shrinkage(
                Loader(Runner(Progress(False), None, get_sync), source), plan
            ).shrinkage
        times = np.flatnonzero(
            left_out & np.isin(kept.month, kept.month[np.isfinite(values).any(axis=1)])
        )
        margins = found.in_time(
            np.arange(len(found.sites)), plan.columns.values[times], plan.month[times]
        )
        # A fold that has all the zeros leaves their chance as it was.
        own = margins.parameters()[..., : parameters.shape[2]]
        parameters[times[:, None], found.sites, : own.shape[2]] = own
    return parameters


def _plan_again(record: Record, kept: Residuals) -> MarginPlan:
    model, sample, own = (
        record.model,
        record.sample.isel(time=kept.times),
        record.sites.isel(site=kept.sites),
    )
    covariates = {
        name: own[name].values[None] if name in own else sample[name].values[:, None]
        for name in model.variables
    }
    periods = Periods(model.per_year, kept.year, kept.month if model.per_year > 1 else None)
    scale = "log" if record.margins.polarity else "linear"
    choices = record.facts.quantile, scale, kept.distribution.name, record.in_degrees
    plan = margin_plan(
        model, covariates, periods, own["site"].values, record.points[kept.sites], *choices
    )
    zeros = record.shrinkage.series.zeros if record.shrinkage else None
    steady = zeros is not None and zeros.mean.shape[1] == 1
    history = record.margins.history and record.margins.history.at(kept.sites)
    history = history if history is not None and len(history.site) else None
    return replace(plan, steady_zeros=steady, history=history)
