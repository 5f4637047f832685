"""The extreme of one month or season, which was bent to agree with the year's; see `periods`.

The year says nothing of a period's common values, and three parameters cannot suit both ends. So
below its median the period follows its own fit, moved only to meet the bent one there.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.distributions.yearly import YearlyExtreme


@dataclass(frozen=True, kw_only=True)
class PartOfYear(YearlyExtreme):
    bend: Floats  # what was added to the parameters of its own fit
    from_zero: bool  # whether zero is its least value
    whole: YearlyExtreme | None = None  # the year's, which its levels may not pass

    def with_parameters(self, parameters: Floats, places: slice = slice(None)) -> "PartOfYear":
        return replace(self, parameters=parameters, bend=self.bend[:, places], whole=None)

    @cached_property
    def _bent(self) -> YearlyExtreme:
        return YearlyExtreme(self.distribution, self.parameters)

    @cached_property
    def _own(self) -> YearlyExtreme:
        return YearlyExtreme(self.distribution, self.parameters - self.bend)

    @cached_property
    def _meeting(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The rate and the level at which the two meet, and the own fit's shift and stretch."""
        zero = np.zeros((1, self.parameters.shape[1]))
        dry = self.from_zero * np.exp(-np.minimum(self._own.rate(zero), self._bent.rate(zero)))
        rate = np.maximum(-np.log((1 + dry) / 2), 1e-12)  # the median of the values above zero
        own, bent = self._own.level(rate), self._bent.level(rate)
        if not self.from_zero:
            return rate, bent, bent - own, 1 + zero
        wet = (own > 0) & (bent > 0)
        return rate, bent, zero, np.divide(bent, own, out=1 + zero, where=wet)

    def _unmoved(self, level: Floats) -> Floats:
        _, _, shift, stretch = self._meeting
        return (level - shift) / stretch

    def level(self, rate: Floats) -> Floats:
        meeting, _, shift, stretch = self._meeting
        common = shift + stretch * self._own.level(rate)
        level = np.where(rate.reshape(len(rate), -1) > meeting, common, self._bent.level(rate))
        return level if self.whole is None else np.minimum(level, self.whole.level(rate))

    def rate(self, level: Floats) -> Floats:
        common = self._own.rate(self._unmoved(level))
        rate = np.where(level < self._meeting[1], common, self._bent.rate(level))
        return rate if self.whole is None else np.minimum(rate, self.whole.rate(level))

    def decay(self, level: Floats) -> Floats:
        _, meeting, _, stretch = self._meeting
        with np.errstate(all="ignore"):  # each may be asked beyond its end point
            common, rare = self._own.decay(self._unmoved(level)), self._bent.decay(level)
        return np.where(level < meeting, common / stretch, rare)

    def gradient(self, level: Floats) -> Floats:
        _, meeting, _, stretch = self._meeting
        with np.errstate(all="ignore"):
            common, rare = self._own.gradient(self._unmoved(level)), self._bent.gradient(level)
        return np.where((level < meeting)[:, None, :, None], common * stretch[..., None], rare)
