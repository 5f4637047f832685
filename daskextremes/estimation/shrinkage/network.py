"""One series at all the sites that get margins, before anything is shrunk."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.shrinkage import sampling
from daskextremes.estimation.shrinkage.discordance import discordant
from daskextremes.estimation.shrinkage.kriging import Gauges
from daskextremes.estimation.shrinkage.records import WILD, SiteRecords, suspect_chances
from daskextremes.estimation.shrinkage.scales import WorkingScale
from daskextremes.estimation.shrinkage.terms import TimeTerms
from daskextremes.estimation.shrinkage.trends import OwnTrends


@dataclass(frozen=True)
class Network:
    times: Ints  # as in `SeriesPlan`
    scale: WorkingScale
    terms: TimeTerms
    records: SiteRecords
    own_trends: OwnTrends
    doubt: Floats  # (sites, 3): errors of the working L-moments, beyond those of sampling
    least_mean: Floats  # stands for zero on the log scale
    order: Ints  # `tiles.canonical_order`
    gauges: Gauges
    # The neighbourhoods that the priors are learned from.
    groups: Ints = field(default_factory=lambda: np.zeros((0, 0), dtype=int))
    odd: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))  # dry, or discordant
    lines: Floats | None = None  # (sites, slopes): the trends that were taken off the records
    stand_in: Floats | None = None  # (sites, 3): working L-moments for sites that lack their own

    def working(self, moments: Floats) -> Floats:
        """A series of zeros is taken as a trickle that comes very seldom, whose L-CV is 1."""
        trickle = np.outer(self.least_mean, [self.scale.polarity, 1, np.nan])
        moments = np.where(self._dry(moments)[:, None], trickle, moments)
        return self.scale.working(moments)

    def _dry(self, moments: Floats) -> Flags:
        return (self.scale.polarity * moments[:, 0] <= self.least_mean) & bool(self.scale.polarity)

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
        return own if self.stand_in is None else np.where(np.isnan(own), self.stand_in, own)

    @property
    def sizes(self) -> Floats:
        return np.nan_to_num(self.scale.size(self.own), nan=1.0)

    @cached_property
    def group_geometry(self) -> Floats:
        """(2, groups, sites, sites): `Gauges.geometry` within each of `groups`."""
        return np.array([self.gauges.geometry(group) for group in self.groups]).swapaxes(0, 1)

    def judged(self) -> "Network":
        """With the sites that are `odd`."""
        values, order = np.where(self.dry[:, None], np.nan, self.own), self.order
        usual = np.nan_to_num(np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan))
        typical = np.tile(usual, (len(values), 1))
        covariance = sampling.moment_errors(self.records.count, typical, self.scale)[1]
        errors = np.sqrt(covariance.diagonal(axis1=1, axis2=2) + self.doubt**2)
        if len(self.terms.kind):
            units, own = self.terms.units(self.sizes), self.own_trends
            values = np.hstack([values, own.slopes / units])
            errors = np.hstack([errors, np.sqrt(own.covariance.diagonal(0, 1, 2)) / units])
        odd, gauges = np.empty(len(values), dtype=bool), self.gauges
        odd[order] = discordant(
            *(x[order] for x in (values, errors, gauges.points, gauges.attributes))
        )
        odd |= self.dry
        return replace(self, odd=odd & (~odd & (self.records.count > 0)).any())
