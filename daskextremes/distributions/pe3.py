"""The Pearson III distribution: a gamma, or its mirror image.

Its location, scale and shape are its mean, standard deviation and coefficient of skewness.
"""

from typing import Any

import numpy as np
from scipy import special

from daskextremes.arrays import Flags, Floats
from daskextremes.distributions.distribution import Distribution
from daskextremes.distributions.gno import GNO

# Below this skew the gamma's mean dwarfs its spread, and series about the normal are more exact.
_NEARLY_NORMAL = 0.01
_FARTHEST = 40  # standard deviations, beyond which a normal's tail underflows
_STEP = 1e-4


class PearsonIII(Distribution):
    name, title = "pe3", "Pearson III"
    formula = "F({excess} / scale), with F the Pearson III of mean 0, variance 1 and skewness shape"

    def standard_quantile(self, t: Any, shape: Any) -> Floats:
        near, size = _gamma_shape(shape)
        series = _from_normal(GNO.plain_quantile(t), shape)[0]
        return np.where(near, series, (_gamma_quantile(t, shape) - size) * shape / 2)

    def standard_variate(self, z: Any, shape: Any) -> Floats:
        z, shape = np.broadcast_arrays(np.asarray(z, dtype=float), shape)
        near, size = _gamma_shape(shape)
        x = np.maximum(size + 2 * z / np.where(near, 1, shape), 0)
        inner, outer = special.gammainc(size, x), special.gammaincc(size, x)
        below, above = np.where(shape > 0, [inner, outer], [outer, inner])
        with np.errstate(divide="ignore"):
            t = np.array(-np.log(-np.where(above < 0.5, np.log1p(-above), np.log(below))))
        s = target = np.clip(z[near], -_FARTHEST, _FARTHEST)
        for _ in range(4):
            reached, slope = _from_normal(s, shape[near])
            s = s - (reached - target) / slope
        t[near] = GNO.plain_variate(s)
        return t

    def log_spacing(self, t: Any, shape: Any) -> Floats:
        (near, size), x = _gamma_shape(shape), _gamma_quantile(t, shape)
        slope = _from_normal(GNO.plain_quantile(t), shape * near)[1]
        density = special.xlogy(size - 1, x) - x - special.gammaln(size) + np.log(size) / 2
        return np.where(near, GNO.plain_log_spacing(t) + np.log(slope), -t - np.exp(-t) - density)

    def shape_slope(self, t: Any, shape: Any) -> Floats:
        rise = self.standard_quantile(t, shape + _STEP) - self.standard_quantile(t, shape - _STEP)
        return rise / (2 * _STEP)

    def standard_moments(self, shape: Any, trim: int = 0) -> tuple[Floats, Floats]:
        near, size = _gamma_shape(shape)
        spread = np.where(near, 1 - shape**2 / 32, special.poch(size, 0.5) / np.sqrt(size))
        return 0 * spread, spread / np.sqrt(np.pi)

    def skewness_of(self, shape: Any, trim: int = 0) -> Floats:
        near, size = _gamma_shape(shape)
        series = shape / np.sqrt(12 * np.pi) * (1 + 11 / 864 * shape**2)
        exact = np.sign(shape) * (6 * special.betainc(size, 2 * size, 1 / 3) - 3)
        return np.where(near, series, exact)

    def shape_range(self, trim: int) -> tuple[float, float]:
        return -9.0, 9.0


def _gamma_shape(skew: Any) -> tuple[Flags, Floats]:
    """Whether the skew is nearly nil, and where it is not, the gamma's own shape."""
    near = np.abs(skew) < _NEARLY_NORMAL
    return near, 4 / np.where(near, 1, skew) ** 2


def _gamma_quantile(t: Any, skew: Any) -> Floats:
    """From whichever tail is nearer, as the other's chance rounds to 1."""
    rate, size, mirrored = np.broadcast_arrays(np.exp(-t), _gamma_shape(skew)[1], skew < 0)
    tail, x = np.minimum(np.exp(-rate), -np.expm1(-rate)), np.empty(rate.shape)
    inner = (rate > np.log(2)) != mirrored
    x[inner] = special.gammaincinv(size[inner], tail[inner])
    x[~inner] = special.gammainccinv(size[~inner], tail[~inner])
    return x


def _from_normal(s: Floats, skew: Any) -> tuple[Floats, Floats]:
    """Cornish and Fisher's series for the standard value at a normal score, and its slope."""
    k, s = skew / 6, np.clip(s, -2 * _FARTHEST, 2 * _FARTHEST)
    square = s * s
    value = s + k * (
        square - 1 + k * (s * (square - 7) / 4 - k * (square * (3 * square + 7) - 16) / 30)
    )
    return value, 1 + k * (2 * s + k * ((3 * square - 7) / 4 - k * s * (12 * square + 14) / 30))


PE3 = PearsonIII()
