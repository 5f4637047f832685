"""The max-mixture of Wadsworth and Tawn (2012): max(p X, (1 - p) Y) on the Fréchet scale.

X is Brown-Resnick and Y, independent of it, inverted Brown-Resnick with the same variogram. The
weight p is the share of a site's extremes that come from X, whose storms stay as wide however rare
they are. A pair's distribution function is the product of X's and Y's; see `mixture_terms`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jit import helper
from daskextremes.compiled.special import decay_ratio, exp
from daskextremes.dependence import mixture_terms as m
from daskextremes.dependence import terms as b
from daskextremes.dependence.brown_resnick import FAMILY as MAX_STABLE
from daskextremes.dependence.family import Family, FloorSampler, Sampler, keep_log_frechet
from daskextremes.dependence.inverted_brown_resnick import FAMILY as INVERTED
from daskextremes.dependence.inverted_brown_resnick import InvertedDraws, invert
from daskextremes.dependence.parameters import Parameter
from daskextremes.dependence.simulation.extremal_functions import (
    ExtremalFunctions,
    brown_resnick_sampler,
)

# The likelihood holds powers of 1 - p between 1 and 2, so its curvature is infinite at p = 1, and
# an outlier makes it all but so at p = 0. Newton's search therefore stops this far from each end.
# Those powers also give data with a p near 1 a second peak near 0.45, so a fit tries both.
_MARGIN = 1e-3
# Terms are tabulated on a logit scale that ends so far below 0 and above 1. Its steps are finest
# near 1, where a pair that X cannot explain has a term like log(1 - p).
_BELOW_ZERO, _ABOVE_ONE = 0.5, 0.002
# The logit scale of the weight's interval ends this far beyond 0 and 1. The weight is learnt from a
# few wide storms, and a record that lacks them understates its error. So an interval that is wide
# on that scale is widened by half; a narrow one needs little. All three come from simulations.
_OVERHANG, _WIDE, _WIDENING = 0.1, 0.5, 0.5


@dataclass(frozen=True)
class Weight(Parameter):
    """From 0 to 1. A search that ends on one of its bounds has found that end."""

    def natural(self, fitted: Any) -> Floats:
        low, high = self.bounds[0] + 1e-9, self.bounds[1] - 1e-9
        return np.where(fitted <= low, 0.0, np.where(fitted >= high, 1.0, fitted))

    def stretched(self, fitted: Floats) -> tuple[Floats, Any, Any]:
        low, high = fitted + _BELOW_ZERO, 1 - fitted + _ABOVE_ONE
        return np.log(low / high), 1 / low + 1 / high, 1 / high**2 - 1 / low**2

    def interval(self, fitted: float, below: float, above: float) -> Floats:
        """Symmetric on a logit scale, since the error is largest in the middle of the range.

        The jackknife's bias is left out: next to a bound it is noisier than it is large.
        """
        span = 1 + 2 * _OVERHANG
        share = (np.clip(fitted, 0, 1) + _OVERHANG) / span
        reach = 0.5 * (above - below) / (span * share * (1 - share))
        reach *= 1 + _WIDENING * min(reach / _WIDE, 1) ** 2
        return self.natural(span * expit(logit(share) + np.array([-reach, reach])) - _OVERHANG)

    def fitted(self, natural: float) -> float:
        return natural if 0 <= natural <= 1 else math.nan


# The upper peak lies anywhere from 0.9 to 1, so its search starts in the middle.
WEIGHT = Weight("weight", "from 0 to 1", step=0.4, bounds=(_MARGIN, 1 - _MARGIN), rival=0.95)


@helper
def _open_cells(cells: Pointer, count: int, constants: Pointer) -> None:
    """Keep t, and add z and the odds of Y's part as channels."""
    z, odds, shift = b.CHANNELS + m.Z * b.TILE, b.CHANNELS + m.ODDS * b.TILE, constants[m.LOG_REST]
    for k in range(count):
        t = cells[z + k] = cells[b.T + k]
        cells[b.T + k] = min(max(t - shift, m.LOWEST), m.HIGHEST)
    invert(cells, count)
    for k in range(count):
        rate = exp(-cells[b.T + k])
        cells[b.T + k], cells[z + k] = cells[z + k], cells[b.E + k]
        cells[odds + k] = rate * decay_ratio(-rate)
    keep_log_frechet(cells, count)


class Mixture(Family):
    """Its extremal coefficient is that of a pair's medians, since it grows with the level."""

    parameters, start, channels = (WEIGHT,), (0.5,), len(m.CHANNELS)

    @staticmethod
    def evaluate(buffer: Pointer, count: int, case: int, constants: Pointer) -> None:
        if case == b.CELLS:
            _open_cells(buffer, count, constants)
        elif case == b.NEITHER:
            m.neither(buffer, count, constants)
        elif case == b.FIRST:
            m.first(buffer, count, constants)
        else:
            m.both(buffer, count, constants)

    def constants(self, own: Floats) -> Floats:
        weight = min(max(own[0], _MARGIN), 1 - _MARGIN)
        return np.array([weight, math.log1p(-weight)])

    def joint_gain(self, rates: Floats, scale: Any, own: Floats) -> Floats:
        weight = WEIGHT.natural(own[0])
        rest = np.maximum((1 - weight) * rates, 1e-150)
        return weight * MAX_STABLE.joint_gain(rates, scale, own) + INVERTED.joint_gain(
            rest, scale, own
        )

    def extremal_coefficient(self, scale: Floats, own: Floats) -> Floats:
        rates = np.full((*np.shape(scale), 2), math.log(2))
        return 2 - self.joint_gain(rates, scale, own) / math.log(2)

    def sampler(self, semivariogram: Floats, own: Floats) -> Sampler:
        return _Draws(float(WEIGHT.natural(own[0])), brown_resnick_sampler(semivariogram))


@dataclass(frozen=True)
class _Draws(FloorSampler):
    weight: float
    storms: ExtremalFunctions

    def __call__(
        self,
        n: int,
        rng: np.random.Generator,
        first: Floats | None = None,
        floor: Floats | None = None,
    ) -> Floats:
        weight, storms, rest = self.weight, self.storms, InvertedDraws(self.storms)
        if weight in (0, 1):
            return (storms if weight else rest)(n, rng, first, floor)
        x, y = (None, None) if first is None else _parts(first, weight, rng)
        fields = storms(n, rng, x, None if floor is None else floor - math.log(weight))
        inverted = rest(n, rng, y, None if floor is None else floor - math.log1p(-weight))
        fields += math.log(weight)
        inverted += math.log1p(-weight)
        return np.maximum(fields, inverted, out=fields)


def _parts(value: Floats, weight: float, rng: np.random.Generator) -> Floats:
    """log X and log Y at one site, given the log of the mixture's value there.

    On the scale of rates the mixture is the smaller of two exponentials. X's is the smaller with
    chance p, whatever the value, and the other lies an exponential beyond it.
    """
    shares, from_x = np.array([[weight], [1 - weight]]), rng.random(len(value)) < weight
    beyond = np.array([~from_x, from_x]) * rng.standard_exponential(len(value))
    return -np.log(shares * np.exp(-value) + beyond)


FAMILY = Mixture()
