"""The kriged coefficients, and the ordinary shrunken margins that they give at any duration."""

from dataclasses import dataclass, replace

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.durations.basis import DurationBasis
from daskextremes.estimation.shrinkage.kriging import Kriged
from daskextremes.estimation.shrinkage.margins import Posterior, Shrinkage, WildValues


@dataclass(frozen=True)
class TiedMargins:
    basis: DurationBasis
    bend: Floats  # as in `OwnCurves`
    coefficients: Shrinkage  # whose series has them in the place of its parameters
    wild_duration: Ints  # of each of that series' wild values

    def at(self, hours: float, wild: bool = True) -> Shrinkage:
        """With `wild`, it names the wild values of this duration."""
        (terms,), (bend,) = self._terms_and_bend(np.array([hours]))
        series = self.coefficients.series
        own, kriged = series.fields.estimates, series.kriged
        own = replace(own, offset=terms @ own.offset + bend, mixing=terms @ own.mixing)
        # How far a site's margins follow its own estimates, if those rise alike at all durations.
        gain = terms @ kriged.own_gain[:, :, self.basis.degree == 0]
        here = np.isclose(self.basis.hours[self.wild_duration], hours) & wild
        series = replace(
            series,
            fields=replace(series.fields, estimates=own),
            kriged=Kriged(kriged.mean @ terms.T + bend, terms @ kriged.covariance @ terms.T, gain),
            wild=WildValues(*(column[here] for column in vars(series.wild).values())),
        )
        return replace(self.coefficients, series=series)

    def along(self, coefficients: Posterior, hours: Floats) -> Posterior:
        """The margins at every place for the first duration, then for the second, and so on."""
        terms, bend = self._terms_and_bend(hours)
        zeros = coefficients.mean.shape[1] - terms.shape[2]  # those of the chance of zero
        terms = np.pad(terms, [(0, 0), (0, zeros), (0, zeros)])
        terms[:, terms.shape[1] - zeros :, terms.shape[2] - zeros :] = np.eye(zeros)
        mean = coefficients.mean @ terms.mT + np.pad(bend, [(0, 0), (0, zeros)])[:, None]
        covariance = terms[:, None] @ coefficients.covariance @ terms[:, None].mT
        return replace(
            coefficients, mean=np.concatenate(mean), covariance=np.concatenate(covariance)
        )

    def _terms_and_bend(self, hours: Floats) -> tuple[Floats, Floats]:
        """(durations, parameters, coefficients) and (durations, parameters)."""
        from scipy.interpolate import PchipInterpolator

        bend = PchipInterpolator(np.log(self.basis.hours), self.bend)
        return self.basis.at(hours), bend(np.log(hours))
