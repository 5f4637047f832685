"""Arrays that carry their first and second derivatives, for variograms with many parameters."""

from typing import Any

import numpy as np

from daskextremes.arrays import Floats


class Jet:
    """Values over the pairs, or one for all. The derivatives have the parameters first."""

    __array_ufunc__ = None  # so that NumPy leaves `array * jet` to this class

    def __init__(self, value: Any, gradient: Floats, hessian: Floats) -> None:
        self.value, self.gradient, self.hessian = value, gradient, hessian

    @classmethod
    def variables(cls, values: Floats) -> list["Jet"]:
        size = len(values)
        unit, flat = np.eye(size)[:, :, None], np.zeros((size, size, 1))
        return [cls(value, unit[place], flat) for place, value in enumerate(values)]

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = self.gradient[:, None] * other.gradient
        hessian = (
            self.hessian * other.value + other.hessian * self.value + cross + cross.swapaxes(0, 1)
        )
        return Jet(
            self.value * other.value,
            self.gradient * other.value + other.gradient * self.value,
            hessian,
        )

    def __sub__(self, other: Any) -> "Jet":
        return self + other * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def through(self, value: Any, slope: Any, curve: Any) -> "Jet":
        """A function of this, given its value and its two derivatives here."""
        hessian = slope * self.hessian + (curve * self.gradient)[:, None] * self.gradient
        return Jet(value, slope * self.gradient, hessian)

    def exp(self) -> "Jet":
        value = np.exp(np.minimum(self.value, 300))
        return self.through(value, value, value)

    def log(self) -> "Jet":
        value = np.maximum(self.value, 1e-150)
        return self.through(np.log(value), 1 / value, -1 / value**2)

    def expm1(self) -> "Jet":
        slope = np.exp(self.value)
        return self.through(np.expm1(self.value), slope, slope)

    def softplus(self) -> "Jet":
        """log(1 + exp(x))."""
        share = 0.5 + 0.5 * np.tanh(0.5 * self.value)
        return self.through(np.logaddexp(0, self.value), share, share * (1 - share))
