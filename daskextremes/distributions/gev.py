"""The generalised extreme value distribution. A positive shape is a heavy tail."""

from typing import Any

import numpy as np
from scipy.special import exprel, gamma

from daskextremes.arrays import Floats
from daskextremes.distributions.generalised import Generalised
from daskextremes.distributions.lmoments import from_maxima, skewness_of_gaps


class GeneralisedExtremeValue(Generalised):
    name, title = "gev", "GEV"
    formula = "exp(-(1 + shape {excess} / scale) ^ (-1 / shape))"

    def plain_quantile(self, t: Any) -> Floats:
        return t

    def plain_variate(self, s: Any) -> Floats:
        return s

    def plain_log_spacing(self, t: Any) -> float:
        return 0.0

    def location_score(self, z: Any, shape: Any) -> Floats:
        """Minus the slope of the log density."""
        return (1 + shape - np.exp(-self.standard_variate(z, shape))) / (1 + shape * z)

    def standard_moments(self, shape: Any, trim: int = 0) -> tuple[Floats, Floats]:
        (one, two, _), shape = _heights(shape, trim)
        small, factor = np.abs(shape) < 1e-5, gamma(1 - shape)
        series = np.euler_gamma + (np.euler_gamma**2 / 2 + np.pi**2 / 12) * shape
        first = np.where(small, series, (factor - 1) / np.where(small, 1, shape))
        return first + factor * one, factor * (two - one)

    def skewness_of(self, shape: Any, trim: int = 0) -> Floats:
        one, two, three = _heights(shape, trim)[0]
        return skewness_of_gaps((three - two) / (two - one), trim)

    def shape_range(self, trim: int) -> tuple[float, float]:
        return -1.5, 0.9 + 0.8 * trim  # up to where the moments nearly fail

    def of_one(self, parameters: Floats, count: float) -> Floats:
        down, shape = -np.log(count), parameters[..., 2]
        location = self.quantile(down, parameters[..., :3])
        moved = np.stack([location, parameters[..., 1] + shape * down, shape], axis=-1)
        return np.concatenate([moved, parameters[..., 3:]], axis=-1)

    def shape_through(self, t: Floats, ratio: Floats) -> Floats:
        return np.log(ratio) / (t[1] - t[0])


def _heights(shape: Any, trim: int) -> tuple[Floats, Floats]:
    """A standard GEV's expected order statistics are (G - 1) / shape + G height, with G the gamma
    function at 1 - shape. The shape comes back too, moved off the poles that trimming cancels.
    """
    whole = np.round(shape)
    shape = np.where((whole > 0) & (np.abs(shape - whole) < 1e-6), whole - 1e-6, shape)
    logs = np.log(np.arange(2, 4 + trim))
    heights = (logs * exprel(shape[..., None] * logs)) @ from_maxima(trim).T[1:]
    return np.moveaxis(heights, -1, 0), shape


GEV = GeneralisedExtremeValue()
