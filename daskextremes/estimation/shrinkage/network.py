"""One series at all the sites that get margins, before anything is shrunk."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.shrinkage import sampling
from daskextremes.estimation.shrinkage.discordance import discordant
from daskextremes.estimation.shrinkage.geography import Geography
from daskextremes.estimation.shrinkage.kriging import Gauges
from daskextremes.estimation.shrinkage.margins import WildValues
from daskextremes.estimation.shrinkage.records import WILD, SiteRecords, suspect_chances
from daskextremes.estimation.shrinkage.scales import WorkingScale
from daskextremes.estimation.shrinkage.terms import TimeTerms
from daskextremes.estimation.shrinkage.trends import OwnTrends
from daskextremes.estimation.shrinkage.zeros import ZeroChances

_LEAST_TO_JUDGE = 6  # values; the spread and skewness of fewer are far from Gaussian


@dataclass(frozen=True)
class Network:
    times: Ints  # as in `SeriesPlan`
    scale: WorkingScale
    terms: TimeTerms
    records: SiteRecords
    own_trends: OwnTrends
    doubt: Floats  # (sites, 3): errors of the working L-moments, beyond those of sampling
    zeros: ZeroChances | None
    least_mean: Floats  # the size of a dry series
    order: Ints  # `tiles.canonical_order`
    gauges: Gauges
    geography: Geography
    # The neighbourhoods that the priors are learned from.
    groups: Ints = field(default_factory=lambda: np.zeros((0, 0), dtype=int))
    odd: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))  # dry, or discordant
    lines: Floats | None = None  # (sites, slopes): the trends that were taken off the records
    stand_in: Floats | None = None  # (sites, 3): working L-moments for sites that lack their own

    def working(self, moments: Floats) -> Floats:
        """A dry series is taken as a trickle that comes very seldom, whose L-CV is 1."""
        polarity = self.scale.polarity
        mean = polarity * self.least_mean if polarity else moments[:, 0]
        trickle = np.column_stack([mean, self.least_mean, np.nan * mean])
        working = self.scale.working(np.where(self._dry(moments)[:, None], trickle, moments))
        # A few values can lie very close by chance, which a Gaussian error does not allow for.
        spread, few = working[:, 1], self.records.count < _LEAST_TO_JUDGE * self.scale.order
        if (few := few & np.isfinite(spread) & ~self._dry(moments)).any():
            spread[few] = np.maximum(spread[few], np.nanmedian(spread) - np.log(2))
        return working

    def _dry(self, moments: Floats) -> Flags:
        """On the linear scale, that is any series whose values are all the same."""
        if self.scale.polarity:
            return self.scale.polarity * moments[:, 0] <= self.least_mean
        ample = self.records.count > (2 + self.scale.trim) * self.scale.order
        return np.isnan(moments[:, 1]) & np.isfinite(moments[:, 0]) & ample

    @cached_property
    def dry(self) -> Flags:
        return self._dry(self._tamed)

    @cached_property
    def _tamed(self) -> Floats:
        wild = self.suspect_chances < WILD
        return np.where(wild[:, None], self.records.tamed, self.records.moments)

    @cached_property
    def suspect_chances(self) -> Floats:
        return suspect_chances(self.records, self.scale.order)

    @cached_property
    def own(self) -> Floats:
        """(sites, 3) working L-moments, with wild values tamed; NaN where values are too few."""
        own = self.working(self._tamed)
        if self.zeros is not None and np.isfinite(own[~self.dry]).all(axis=1).any():
            own[self.dry & self.zeros.possible] = np.nan  # the others tell what a wet year brings
        return own if self.stand_in is None else np.where(np.isnan(own), self.stand_in, own)

    def wild_values(self) -> WildValues:
        records, sites = self.records, np.flatnonzero(self.suspect_chances < WILD)
        times = self.times[records.suspect_time[sites]]
        return WildValues(sites, times, records.suspect_value[sites], self.suspect_chances[sites])

    @property
    def wild_excess(self) -> Floats:
        """(sites, 3): what the wild values would add to `own`."""
        excess = np.nan_to_num(self.working(self.records.moments) - self.own)
        return excess * (self.suspect_chances < WILD)[:, None]

    @property
    def sizes(self) -> Floats:
        return np.nan_to_num(self.scale.size(self.own), nan=1.0)

    @cached_property
    def group_geometry(self) -> Floats:
        """(2, groups, sites, sites): `Gauges.geometry` within each of `groups`."""
        return np.stack([self.gauges.geometry(group) for group in self.groups], axis=1)

    def judged(self) -> "Network":
        """With the sites that are `odd`."""
        values, order = np.where(self.dry[:, None], np.nan, self.own), self.order
        usual = np.nan_to_num(np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan))
        covariance = sampling.common_errors(self.records.count, usual, self.scale)[1]
        errors = np.sqrt(covariance.diagonal(axis1=1, axis2=2) + self.doubt**2)
        values[self.records.count < _LEAST_TO_JUDGE * self.scale.order, 1:] = np.nan
        if len(self.terms.kind):
            units, own = self.terms.units(self.sizes), self.own_trends
            values = np.hstack([values, own.slopes / units])
            errors = np.hstack([errors, np.sqrt(own.covariance.diagonal(0, 1, 2)) / units])
        odd, near = np.empty(len(values), dtype=bool), self.geography.neighbours
        judged = values[order], errors[order], self.gauges.attributes[order]
        odd[order] = discordant(*judged, near, self.geography.remote[order])
        odd |= self.dry
        return replace(self, odd=odd & (~odd & (self.records.count > 0)).any())
