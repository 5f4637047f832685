"""The shrunken margins of a fit, and their posterior at gauges and between them."""

from dataclasses import dataclass, replace

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.shrinkage import lmoments
from daskextremes.estimation.shrinkage.kriging import Fields, Gauges, Kriged, krige_places
from daskextremes.estimation.shrinkage.trends import RATE, TimeTerms


@dataclass(frozen=True)
class Posterior:
    """The Gaussian posterior, at each of some places, of three working L-moments and any slopes."""

    mean: Floats  # (places, parameters)
    covariance: Floats  # (places, parameters, parameters)
    scale: lmoments.WorkingScale
    terms: TimeTerms

    def take(self, places: Ints | slice) -> "Posterior":
        return replace(self, mean=self.mean[places], covariance=self.covariance[places])

    def gev(self, columns: Floats, parameters: Floats | None = None) -> Floats:
        """(..., times, places, 3) location, log scale and shape, of the negatives for minima.

        `columns` is (times, slopes), from `model.shrinking.time_columns`. `parameters` is
        (..., places, parameters), and by default the posterior mean.
        """
        parameters = self.mean if parameters is None else parameters
        gev = np.repeat(self.scale.gev(parameters)[..., None, :, :], len(columns), axis=-3)
        if len(self.terms.kind):
            units = np.where(self.terms.relative, self.scale.size(parameters)[..., None], 1)
            standard = self.terms.standardised(columns)
            shift, stretch, rate = self.terms.effects(standard, parameters[..., 3:] * units)
            gev[..., 0] = (gev[..., 0] + shift) * np.exp(rate)
            gev[..., 1] += stretch + rate
        return gev


@dataclass(frozen=True)
class WildValues:
    """Values far beyond the rest of their records. Each counts at its own site alone."""

    site: Ints  # among those that have margins
    time: Ints
    value: Floats  # the negative, for minima
    chance: Floats  # that a record like the rest holds one so far out


@dataclass(frozen=True)
class ShrunkMargins:
    sites: Ints  # which of the observations' sites have margins; the other arrays run over these
    scale: lmoments.WorkingScale
    terms: TimeTerms
    attribute_centre: Floats
    attribute_spread: Floats
    gauges: Gauges
    moment_fields: Fields
    moments: Kriged
    slope_fields: Fields | None
    slopes: Kriged | None
    wild: WildValues

    def at_gauges(self, numbers: Ints) -> Posterior:
        """At these of the sites that have margins."""
        parts = [part for part in (self.moments, self.slopes) if part is not None]
        return self._joined([(part.mean[numbers], part.covariance[numbers]) for part in parts])

    def at_places(self, points: Floats, attributes: Floats) -> Posterior:
        """Where there is no gauge, from points and (places, columns) attributes."""
        standard = (attributes - self.attribute_centre) / self.attribute_spread
        design = np.column_stack([np.ones(len(points)), standard])
        groups = [
            fields for fields in (self.moment_fields, self.slope_fields) if fields is not None
        ]
        parts = [krige_places(self.gauges, fields, points, design) for fields in groups]
        return self._joined([(part.mean, part.covariance) for part in parts])

    def _joined(self, parts: list[tuple[Floats, Floats]]) -> Posterior:
        """The columns are centred, so the slopes' errors are nearly independent of the others."""
        mean = np.hstack([mean for mean, _ in parts])
        covariance = np.zeros((*mean.shape, mean.shape[1]))
        for block, (_, part) in zip((slice(3), slice(3, None)), parts, strict=False):
            covariance[:, block, block] = part
        return Posterior(mean, covariance, self.scale, self.terms)

    @property
    def borrowed(self) -> Floats:
        """(sites, 3): the share of each working L-moment that comes from other sites."""
        if len(self.sites) == 1:
            return np.zeros((1, 3))
        return np.clip(1 - self.moments.own_gain.diagonal(axis1=1, axis2=2), 0, 1)

    def shared(self) -> tuple[Floats, Floats]:
        """The network's typical slopes and then its typical shape, with their covariance.

        Slopes are for a unit of their columns. Those of location that differ by site are relative
        to each site's size, if the values scale.
        """
        skewness, mixing = self.moments.mean[:, 2].mean(), self.moment_fields.estimates.mixing
        shape = lmoments.shape_of(skewness, self.scale.trim)
        (slope,) = (
            np.diff(lmoments.skewness_of(shape + np.array([0, 1e-4]), self.scale.trim)) / 1e-4
        )
        covariance = np.zeros(2 * [len(self.terms.kind) + 1])
        covariance[-1, -1] = (mixing @ self.moment_fields.typical_covariance @ mixing.T)[2, 2]
        typical = np.zeros(0)
        if self.slopes is not None and self.slope_fields is not None:
            typical = self.slopes.mean.mean(axis=0) / self.terms.spread
            covariance[:-1, :-1] = self.slope_fields.typical_covariance
        units = np.append(1 / self.terms.spread, 1 / slope)
        return np.append(typical, shape), covariance * np.outer(units, units)

    @property
    def reported(self) -> Ints:
        """Which of `shared` are rows of a fit's table: the shared slopes, and every rate."""
        return np.flatnonzero(np.append(self.terms.shared | (self.terms.kind == RATE), True))
