"""Loops whose bodies are traced: ordinary Python runs once, and its arithmetic becomes LLVM code.

Numba would have to infer a type for each of the hundreds of steps in a formula's second
derivatives. A traced body costs it nothing, may use classes such as `jets.Jet`, and has no branch
that could stop the vectoriser.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from daskextremes.compiled.jit import intrinsic

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(64)


class Number:
    """A float, or the outcome of a comparison, that is known only when the loop runs."""

    def __init__(self, context: Any, builder: Any, value: Any) -> None:
        self._context, self._builder, self.value = context, builder, value

    def _new(self, value: Any) -> "Number":
        return Number(self._context, self._builder, value)

    def _emit(self, instruction: str, left: Any, right: Any) -> "Number":
        if not isinstance(left, Number | float | int) or not isinstance(
            right, Number | float | int
        ):
            return NotImplemented
        emit = getattr(self._builder, instruction)
        return self._new(emit(_code(left), _code(right), flags=["contract"]))

    def __add__(self, other: "Scalar") -> "Number":
        return self if _equals(other, 0) else self._emit("fadd", self, other)

    def __mul__(self, other: "Scalar") -> "Number":
        return self._emit("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Scalar") -> "Number":
        return self._emit("fsub", self, other)

    def __rsub__(self, other: "Scalar") -> "Number":
        return self._emit("fsub", other, self)

    def __truediv__(self, other: "Scalar") -> "Number":
        return self._emit("fdiv", self, other)

    def __rtruediv__(self, other: "Scalar") -> "Number":
        return self._emit("fdiv", other, self)

    def __neg__(self) -> "Number":
        return self._new(self._builder.fneg(self.value))

    def __abs__(self) -> "Number":
        function = self._builder.module.declare_intrinsic("llvm.fabs", [_DOUBLE])
        return self._new(self._builder.call(function, [self.value]))

    def sqrt(self) -> "Number":
        function = self._builder.module.declare_intrinsic("llvm.sqrt", [_DOUBLE])
        return self._new(self._builder.call(function, [self.value]))

    def __lt__(self, other: "Scalar") -> "Number":
        return self._new(self._builder.fcmp_ordered("<", self.value, _code(other)))

    def __gt__(self, other: "Scalar") -> "Number":
        return self._new(self._builder.fcmp_ordered(">", self.value, _code(other)))

    def __bool__(self) -> bool:
        raise TypeError("A traced loop cannot branch; use `choose`.")

    def choose(self, if_true: "Scalar", if_false: "Scalar") -> "Number":
        """One of two values, by the outcome of this comparison."""
        return self._new(self._builder.select(self.value, _code(if_true), _code(if_false)))

    def at_least(self, bound: "Scalar") -> "Number":
        return (self < bound).choose(bound, self)

    def at_most(self, bound: "Scalar") -> "Number":
        return (self > bound).choose(bound, self)

    def apply(self, function: Any) -> "Number":
        """The value here of an `inlined` function of one float."""
        function.compile((types.float64,))
        compiled = function.overloads[(types.float64,)]
        self._context.add_linking_libs([compiled.library])
        call = self._context.call_internal
        return self._new(call(self._builder, compiled.fndesc, compiled.signature, [self.value]))


Scalar: TypeAlias = Number | float


def _equals(x: Any, constant: float) -> bool:
    return isinstance(x, float | int) and x == constant


def _code(x: Scalar) -> Any:
    return x.value if isinstance(x, Number) else _DOUBLE(float(x))


class Column:
    """The loop's current column of a buffer, indexed by its rows' offsets."""

    def __init__(self, context: Any, builder: Any, start: Any) -> None:
        self._context, self._builder, self._start = context, builder, start

    def _address(self, row: int) -> Any:
        return self._builder.gep(self._start, [_INT(row)], inbounds=True)

    def __getitem__(self, row: int) -> Number:
        return Number(self._context, self._builder, self._builder.load(self._address(row)))

    def __setitem__(self, row: int, value: Scalar) -> None:
        self._builder.store(_code(value), self._address(row))


class Constants(Column):
    """Numbers that are the same for all columns. They are read before the loop starts."""

    def __init__(self, context: Any, builder: Any, start: Any, before: Any) -> None:
        super().__init__(context, builder, start)
        self._before = before

    def __getitem__(self, row: int) -> Number:
        with self._builder.goto_block(self._before):
            return super().__getitem__(row)


def traced(body: Callable[[Column, Constants], None]) -> Any:
    """``loop(buffer, count, constants)`` for kernels, which runs `body` on `count` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer, count, constants = arguments
        fixed = Constants(context, builder, constants, builder.block)
        with cgutils.for_range(builder, count) as loop:
            body(Column(context, builder, builder.gep(buffer, [loop.index], inbounds=True)), fixed)
        return context.get_dummy_value()

    def typed(_: Any, buffer: Any, count: Any, constants: Any) -> Any:
        return types.void(buffer, types.int64, constants), generate

    return intrinsic(typed)
