"""A dependence parameter, and the scale on which it is fitted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from daskextremes.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """One that is fitted as it is. Subclasses fit it on a scale that has no ends."""

    name: str
    allowed: str = "a number"  # for messages
    step: float = 1.5  # a large move on the fitting scale: the unit of Newton's trust region
    # On the fitting scale, the search stays within `bounds`, and beyond `interior` the parameter
    # has run off to an end of its range. On a bound inside `interior` the fit is sound.
    bounds: tuple[float, float] = (-math.inf, math.inf)
    interior: tuple[float, float] = (-math.inf, math.inf)
    fragile: bool = False  # whether to hold it at its start if a block's own fit does not converge
    rival: float | None = None  # a start from which the search finds any second peak
    # Of a family's parameter: terms hardly change while log a + ridge * parameter is held.
    ridge: float = 0.0

    def natural(self, fitted: Any) -> Floats:
        return np.clip(fitted, *self.bounds)

    def slope(self, fitted: Any) -> Floats:
        """The derivative of `natural`, for the delta method."""
        return np.ones(np.shape(fitted))

    def stretched(self, fitted: Floats) -> tuple[Floats, Any, Any]:
        """A scale on which a family's terms are smooth enough to tabulate, with two derivatives."""
        return fitted, 1.0, 0.0

    def interval(self, fitted: float, below: float, above: float) -> Floats:
        """Its two ends as users read them, from their offsets on the fitting scale."""
        return self.natural(fitted + np.array([below, above]))

    def fitted(self, natural: float) -> float:
        """The inverse of `natural`; NaN outside the parameter's range."""
        sound = math.isfinite(natural) and self.bounds[0] <= natural <= self.bounds[1]
        return natural if sound else math.nan


@dataclass(frozen=True)
class Positive(Parameter):
    """Fitted as its logarithm."""

    def natural(self, fitted: Any) -> Floats:
        return np.exp(np.minimum(fitted, 700))

    def slope(self, fitted: Any) -> Floats:
        return self.natural(fitted)

    def fitted(self, natural: float) -> float:
        return math.log(natural) if 0 < natural < math.inf else math.nan


@dataclass(frozen=True)
class Smoothness(Parameter):
    """Above 0 and at most 2; fitted as the paper's omega = log(alpha / (2 - alpha))."""

    def natural(self, fitted: Any) -> Floats:
        return 2 * expit(fitted)

    def slope(self, fitted: Any) -> Floats:
        return 2 * expit(fitted) * (1 - expit(fitted))

    def fitted(self, natural: float) -> float:
        return float(logit(natural / 2)) if 0 < natural <= 2 else math.nan
