"""Polynomials in the log of the duration, one for each working L-moment and slope."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from daskextremes.arrays import Floats, Ints

# Of the log mean, log L-CV and L-skewness: the better each is measured, the more it may bend.
_DEGREES = 3, 2, 1
_SLOPE_DEGREE = 1


@dataclass(frozen=True)
class DurationBasis:
    """A parameter's first coefficient is its value at the anchor; the others shape its curve."""

    hours: Floats  # the durations that were observed, rising
    anchor: int  # the one of them that the most sites have
    degrees: Ints  # (parameters,)

    @classmethod
    def of(cls, hours: Floats, anchor: int, slopes: int) -> "DurationBasis":
        degrees = np.array([*_DEGREES, *[_SLOPE_DEGREE] * slopes])
        return cls(hours, anchor, np.minimum(degrees, len(hours) - 1))

    @property
    def parameter(self) -> Ints:
        """The one that each coefficient describes."""
        return np.repeat(np.arange(len(self.degrees)), self.degrees + 1)

    @property
    def degree(self) -> Ints:
        """Of each coefficient's term."""
        return np.concatenate([np.arange(degree + 1) for degree in self.degrees])

    def at(self, hours: Floats) -> Floats:
        """(durations, parameters, coefficients)."""
        logs, (first, last) = np.log([*hours, self.hours[self.anchor]]), np.log(self.hours[[0, -1]])
        terms = legvander((2 * logs - first - last) / (last - first), self.degrees.max())
        terms[:, 1:] -= terms[-1, 1:]
        mine = self.parameter == np.arange(len(self.degrees))[:, None]
        return terms[:-1, None, self.degree] * mine
