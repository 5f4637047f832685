"""Jets: values that carry their first and second derivatives through a traced formula.

    (f g)'' = f'' g + 2 f' g' + f g''        h(f)'' = h'(f) f'' + h''(f) f' f'

A derivative that is known to be zero is left out, and so costs nothing.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from daskextremes.compiled import special
from daskextremes.compiled.tracing import Number, Scalar

# Which variables a derivative is taken in, in ascending order: one of them, or two.
Key = tuple[int, ...]


class Jet:
    def __init__(self, value: Any, derivatives: Mapping[Key, Scalar]) -> None:
        self.value: Number = value
        self.derivatives = derivatives

    @classmethod
    def variable(cls, number: int, value: Scalar) -> "Jet":
        return cls(value, {(number,): 1.0})

    @classmethod
    def of(cls, number: int, value: Scalar, slope: Scalar, curve: Scalar) -> "Jet":
        """A function of one variable, from its value and two derivatives."""
        return cls(value, {(number,): slope, (number, number): curve})

    def __getitem__(self, key: Key) -> Scalar:
        return self.derivatives.get(key, 0.0)

    def __add__(self, other: "Jet | Scalar") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.derivatives)
        return _total(self.value + other.value, self._times(1.0), other._times(1.0))

    def __mul__(self, other: "Jet | Scalar") -> "Jet":
        if not isinstance(other, Jet):
            return _total(self.value * other, self._times(other))
        linear = self._times(other.value), other._times(self.value)
        return _total(self.value * other.value, *linear, self._crossed(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: "Jet | Scalar") -> "Jet":
        return self + -other

    def __rsub__(self, other: Scalar) -> "Jet":
        return -self + other

    def through(self, value: Scalar, slope: Scalar, curve: Scalar) -> "Jet":
        """h(self), from h's value and two derivatives at `self.value`."""
        return _total(value, self._times(slope), self._squared(curve))

    def exp(self, value: Number | None = None) -> "Jet":
        """exp(self); or a multiple of it, if that multiple's `value` is given."""
        value = self.value.apply(special.exp) if value is None else value
        return self.through(value, value, value)

    def log(self) -> "Jet":
        # Divided first, since the square of a tiny or a huge slope would leave the floats' range.
        relative = self * (1.0 / self.value)
        return relative.through(self.value.apply(special.log), 1.0, -1.0)

    def at(self, inner: Mapping[int, "Jet"]) -> "Jet":
        """The chain rule, where some of the variables are themselves the jets in `inner`."""
        parts = []
        for key, derivative in self.derivatives.items():
            first, *second = (inner.get(k) or Jet.variable(k, 0.0) for k in key)
            if not second:
                parts.append(first._times(derivative))
            elif key[0] == key[1]:
                parts.append(first._squared(derivative))
            else:
                parts.append((first._slopes() * derivative)._crossed(second[0]))
        return _total(self.value, *parts)

    def _slopes(self) -> "Jet":
        return Jet(0.0, {key: x for key, x in self.derivatives.items() if len(key) == 1})

    def _times(self, factor: Scalar) -> Iterator[tuple[Key, Scalar]]:
        return ((key, x * factor) for key, x in self.derivatives.items())

    def _crossed(self, other: "Jet") -> Iterator[tuple[Key, Scalar]]:
        """f' g' + g' f'."""
        for (i,), x in self._slopes().derivatives.items():
            for (j,), y in other._slopes().derivatives.items():
                yield (min(i, j), max(i, j)), (2.0 * x if i == j else x) * y

    def _squared(self, factor: Scalar) -> Iterator[tuple[Key, Scalar]]:
        """factor f' f'."""
        slopes = self._slopes().derivatives
        for (i,), x in slopes.items():
            scaled = factor * x
            yield from (((i, j), scaled * y) for (j,), y in slopes.items() if i <= j)


def _total(value: Scalar, *parts: Iterator[tuple[Key, Scalar]]) -> Jet:
    derivatives: dict[Key, Scalar] = {}
    for part in parts:
        for key, x in part:
            derivatives[key] = derivatives[key] + x if key in derivatives else x
    return Jet(value, derivatives)
