"""What a dependence family must provide. Each family is one module with one such class."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jit import helper
from daskextremes.compiled.special import exp
from daskextremes.dependence import terms as t
from daskextremes.dependence.parameters import Parameter


class Sampler(Protocol):
    def __call__(self, n: int, rng: np.random.Generator, first: Floats | None = None) -> Floats:
        """The logarithms (n, sites) of unit Fréchet values; given those of the `first` site."""


class FloorSampler(ABC):
    """A `Sampler` that can skip work where values below each site's `floor` do not matter."""

    @abstractmethod
    def __call__(
        self,
        n: int,
        rng: np.random.Generator,
        first: Floats | None = None,
        floor: Floats | None = None,
    ) -> Floats: ...


_TRIED_SCALES = np.geomspace(0.012, 4.0, 60)


class Family(ABC):
    """How two sites' extremes go together, given their scale a = sqrt(2 semivariogram).

    In every method, `own` holds the family's own `parameters`, on their fitting scale.
    """

    parameters: tuple[Parameter, ...] = ()
    start: tuple[float, ...] = ()  # where a search for `parameters` begins
    channels = 0  # how many further rows `evaluate` fills for each cell
    smoothness: float | None = None  # an alpha that the family fixes
    inverted = False  # whether it is max-stable only once its two tails are swapped

    @staticmethod
    @abstractmethod
    def evaluate(buffer: Pointer, count: int, case: int, constants: Pointer) -> None:
        """The pair terms and their derivatives, as `terms` describes. Numba compiles it."""

    def constants(self, own: Floats) -> Floats:
        """What `evaluate` is given; anything that is the same for all terms belongs here."""
        return own

    @abstractmethod
    def joint_gain(self, rates: Floats, scale: Any, own: Floats) -> Floats:
        """log(P / (P1 P2)), where P is the chance that two sites both stay below their levels.

        The last axis of `rates` holds -log P1 and -log P2. Working with the gain avoids
        subtracting nearly equal numbers when the levels are rare.
        """

    @abstractmethod
    def extremal_coefficient(self, scale: Floats, own: Floats) -> Floats:
        """From 1, for sites whose extremes always coincide, to 2, for independent ones."""

    @abstractmethod
    def sampler(self, semivariogram: Floats, own: Floats) -> Sampler:
        """Exact draws at distinct sites, in which each lies far from those before it."""

    def rough_scale(self, below: Floats, both_below: Floats) -> Floats:
        """Each pair's a, from the chances of one and of both sites lying below a level."""
        shares = _shares_at_tried_scales(self, round(-math.log(below.mean()), 2))
        return np.interp(np.log(both_below) / np.log(below) - 2, -shares, _TRIED_SCALES)


@lru_cache(maxsize=256)
def _shares_at_tried_scales(family: Family, rate: float) -> Floats:
    rates = np.full((len(_TRIED_SCALES), 2), max(rate, 0.01))
    return family.joint_gain(rates, _TRIED_SCALES, np.array(family.start)) / rates[0, 0]


@helper
def keep_log_frechet(cells: Pointer, count: int) -> None:
    """The transform of cells for a family whose terms take t as it is."""
    for k in range(count):
        cells[t.S + k], cells[t.E + k] = cells[t.T + k], exp(-cells[t.T + k])
        cells[t.S_T + k], cells[t.S_TT + k] = 1.0, 0.0
        cells[t.LOG_SLOPE + k] = cells[t.LOG_SLOPE_T + k] = cells[t.LOG_SLOPE_TT + k] = 0.0
