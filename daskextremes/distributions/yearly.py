"""The largest of a year's independent periods, at many places.

A level's rate is -log of the chance that the year stays below it. Periods' rates add up.
"""

from dataclasses import dataclass, replace

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.distributions.distribution import Distribution


@dataclass(frozen=True)
class YearlyExtreme:
    """Levels and rates are (questions, places); rates may be (questions,), for all places."""

    distribution: Distribution
    parameters: Floats  # (rows, places, 3 or 4)
    repeats: int = 1  # how many periods each row stands for

    def with_parameters(self, parameters: Floats, places: slice = slice(None)) -> "YearlyExtreme":
        """Other parameters, for these of its places."""
        return replace(self, parameters=parameters)

    def level(self, rate: Floats) -> Floats:
        rate, rows = rate.reshape(len(rate), -1) / self.repeats, len(self.parameters)
        t = -np.log(rate)[:, None]
        low = self.distribution.quantile(t, self.parameters).max(axis=1)
        if rows == 1:
            return low
        high = self.distribution.quantile(t + np.log(rows), self.parameters).max(axis=1)
        level, scale = 0.5 * (low + high), np.exp(self.parameters[..., 1]).max(axis=0)
        for _ in range(80):  # Newton on the log of the sum, kept inside a shrinking bracket
            _, mass, density = self._tails(level)
            with np.errstate(divide="ignore", invalid="ignore"):
                gap = np.log(mass.sum(axis=1) / rate)
                step = gap * mass.sum(axis=1) / density.sum(axis=1)
            if self.parameters.shape[-1] > 3:  # the rate is flat next to the zeros, so only halve
                step = np.nan * step
            close = 1e-13 * (scale + np.abs(level))
            if not (~(np.abs(step) <= close) & (high - low > close)).any():
                break
            low, high = np.where(gap > 0, level, low), np.where(gap > 0, high, level)
            moved = level + step
            level = np.where((moved >= low) & (moved <= high), moved, 0.5 * (low + high))
        return level

    def rate(self, level: Floats) -> Floats:
        """The inverse of `level`."""
        return self.repeats * self.distribution.rate(level[:, None], self.parameters).sum(axis=1)

    def decay(self, level: Floats) -> Floats:
        """How fast the log of the rate falls as the level rises."""
        _, mass, density = self._tails(level)
        return density.sum(axis=1) / mass.sum(axis=1)

    def gradient(self, level: Floats) -> Floats:
        """Of `level` in the parameters, as (questions, rows, places, 3 or 4)."""
        t, _, density = self._tails(level)
        own = self.distribution.quantile_gradient(t, self.parameters)
        return own * (density / np.maximum(density.sum(axis=1, keepdims=True), 1e-300))[..., None]

    def _tails(self, level: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's t, its rate, and minus that rate's slope; all zero past an upper end point."""
        t = self.distribution.variate(level[:, None], self.parameters)
        beyond = np.isinf(t)
        t = np.where(beyond, 0.0, t)
        mass = np.where(beyond, 0.0, np.exp(-t))
        return t, mass, mass / self.distribution.spacing(t, self.parameters)
