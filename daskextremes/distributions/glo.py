"""The generalised logistic distribution. Its location is the median; its shape, the L-skewness."""

from typing import Any

import numpy as np
from scipy.special import exprel

from daskextremes.arrays import Floats
from daskextremes.distributions.generalised import Generalised


class GeneralisedLogistic(Generalised):
    name, title = "glo", "generalised logistic"
    formula = "1 / (1 + (1 + shape {excess} / scale) ^ (-1 / shape))"

    def plain_quantile(self, t: Any) -> Floats:
        return t - np.exp(-t) + self.plain_log_spacing(t)

    def plain_variate(self, s: Any) -> Floats:
        return -np.log(np.logaddexp(0, -s))

    def plain_log_spacing(self, t: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(exprel(-np.exp(-t)))

    def standard_moments(self, shape: Any, trim: int = 0) -> tuple[Floats, Floats]:
        small, spread = np.abs(shape) < 1e-4, 1 / np.sinc(shape)
        mean = np.where(small, np.pi**2 / 6 * shape, (spread - 1) / np.where(small, 1, shape))
        return mean, spread

    def skewness_of(self, shape: Any, trim: int = 0) -> Floats:
        return np.asarray(shape, dtype=float)

    def shape_range(self, trim: int) -> tuple[float, float]:
        return -0.9, 0.9


GLO = GeneralisedLogistic()
