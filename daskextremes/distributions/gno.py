"""The generalised normal distribution: a lognormal with three parameters, or its mirror image.

Its location is its median, and its shape is the standard deviation of the logarithms.
"""

from typing import Any

import numpy as np
from scipy.special import erf, exprel, log_ndtr, ndtri_exp

from daskextremes.arrays import Floats
from daskextremes.distributions.generalised import Generalised

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class GeneralisedNormal(Generalised):
    name, title = "gno", "generalised normal"
    formula = "Phi(log(1 + shape {excess} / scale) / shape), with Phi the standard normal"

    def plain_quantile(self, t: Any) -> Floats:
        return ndtri_exp(-np.exp(-t))

    def plain_variate(self, s: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-log_ndtr(s))

    def plain_log_spacing(self, t: Any) -> Floats:
        return (self.plain_quantile(t) ** 2 + np.log(2 * np.pi)) / 2 - t - np.exp(-t)

    def standard_moments(self, shape: Any, trim: int = 0) -> tuple[Floats, Floats]:
        half = _half(shape)
        return half * exprel(2 * half**2), np.exp(2 * half**2) * erf(half) / (2 * half)

    def skewness_of(self, shape: Any, trim: int = 0) -> Floats:
        half = _half(shape)
        x = half[..., None] * (_NODES + 1) / 2
        integral = half / 2 * ((erf(x / np.sqrt(3)) * np.exp(-(x**2))) @ _WEIGHTS)
        return 6 / np.sqrt(np.pi) * integral / erf(half)

    def shape_range(self, trim: int) -> tuple[float, float]:
        return -2.6, 2.6


def _half(shape: Any) -> Floats:
    return np.where(np.abs(shape) < 1e-100, 1e-100, shape / 2)  # zero would divide


GNO = GeneralisedNormal()
