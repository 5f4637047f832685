"""Distributions made from a plain one, whose value s is bent into (exp(shape s) - 1) / shape."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import exprel

from daskextremes.arrays import Floats
from daskextremes.distributions.distribution import Distribution


class Generalised(Distribution):
    """A positive shape is a heavy tail, and a negative one gives an upper end point."""

    @abstractmethod
    def plain_quantile(self, t: Any) -> Floats: ...

    @abstractmethod
    def plain_variate(self, s: Any) -> Floats: ...

    @abstractmethod
    def plain_log_spacing(self, t: Any) -> Floats | float:
        """The log of ds/dt."""

    def standard_quantile(self, t: Any, shape: Any) -> Floats:
        s = self.plain_quantile(t)
        return s * exprel(shape * s)

    def standard_variate(self, z: Any, shape: Any) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            s = np.where(np.abs(shape) < 1e-200, z, np.log1p(np.maximum(shape * z, -1)) / shape)
            return self.plain_variate(s)

    def log_spacing(self, t: Any, shape: Any) -> Floats:
        return shape * self.plain_quantile(t) + self.plain_log_spacing(t)

    def shape_slope(self, t: Any, shape: Any) -> Floats:
        s = self.plain_quantile(t)
        x = shape * s
        with np.errstate(divide="ignore", invalid="ignore"):
            bend = np.where(np.abs(x) < 1e-4, 0.5 + x / 3 + x**2 / 8, (np.exp(x) - exprel(x)) / x)
        return s**2 * bend
