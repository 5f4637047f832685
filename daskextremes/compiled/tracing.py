"""Loops whose bodies are traced: ordinary Python runs once, and its arithmetic becomes LLVM code.

Numba would have to infer a type for each of the hundreds of steps in a formula's second
derivatives. A traced body costs it nothing, may use classes such as `jets.Jet`, and has no branch
that could stop the vectoriser.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from daskextremes.compiled.jit import intrinsic

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(64)


class Number:
    """A float, or the outcome of a comparison, that is known only when the loop runs."""

    def __init__(self, operation: str, *operands: Any) -> None:
        self.operation, self.operands = operation, operands

    def _binary(self, operation: str, left: Any, right: Any) -> "Number":
        scalars = isinstance(left, Number | float | int) and isinstance(right, Number | float | int)
        return Number(operation, left, right) if scalars else NotImplemented

    def __add__(self, other: "Scalar") -> "Number":
        return self if other == 0 else self._binary("fadd", self, other)

    def __mul__(self, other: "Scalar") -> "Number":
        return self if other == 1 else self._binary("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Scalar") -> "Number":
        return self._binary("fsub", self, other)

    def __rsub__(self, other: "Scalar") -> "Number":
        return self._binary("fsub", other, self)

    def __truediv__(self, other: "Scalar") -> "Number":
        return self._binary("fdiv", self, other)

    def __rtruediv__(self, other: "Scalar") -> "Number":
        return self._binary("fdiv", other, self)

    def __neg__(self) -> "Number":
        return Number("fneg", self)

    def __abs__(self) -> "Number":
        return Number("fabs", self)

    def sqrt(self) -> "Number":
        return Number("sqrt", self)

    def __lt__(self, other: "Scalar") -> "Number":
        return Number("less", self, other)

    def __gt__(self, other: "Scalar") -> "Number":
        return Number("less", other, self)

    def __bool__(self) -> bool:
        raise TypeError("A traced loop cannot branch; use `choose`.")

    def choose(self, if_true: "Scalar", if_false: "Scalar") -> "Number":
        """One of two values, by the outcome of this comparison."""
        return Number("select", self, if_true, if_false)

    def at_least(self, bound: "Scalar") -> "Number":
        return (self < bound).choose(bound, self)

    def at_most(self, bound: "Scalar") -> "Number":
        return (self > bound).choose(bound, self)

    def apply(self, function: Any) -> "Number":
        """The value here of an `inlined` function of one float."""
        return Number("apply", self, function)


Scalar: TypeAlias = Number | float


class Inputs:
    """The loop's current column of a buffer, by its rows' offsets; or the loop's constants."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __getitem__(self, offset: int) -> Number:
        return Number(self._kind, offset)


Formula: TypeAlias = Callable[[Inputs, Inputs], Mapping[int, Scalar]]


def traced(formula: Formula) -> Any:
    """``loop(buffer, count, constants)`` for kernels, which works on so many columns of a buffer.

    ``formula(column, constants)`` returns what to write, by row.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer, count, constants = arguments
        outputs, before = formula(Inputs("column"), Inputs("constant")), builder.block
        with cgutils.for_range(builder, count) as loop:
            column = builder.gep(buffer, [loop.index], inbounds=True)
            writer = _Writer(context, builder, before, {"column": column, "constant": constants})
            codes = {row: writer.code(number) for row, number in outputs.items()}
            for row, code in codes.items():
                builder.store(code, writer.address("column", row))
        return context.get_dummy_value()

    def typed(_: Any, buffer: Any, count: Any, constants: Any) -> Any:
        return types.void(buffer, types.int64, constants), generate

    return intrinsic(typed)


class _Writer:
    """Emits each number once. Constants are read `before` the loop, whose stores might hit them."""

    def __init__(self, context: Any, builder: Any, before: Any, starts: dict[str, Any]) -> None:
        self._context, self._builder, self._before, self._starts = context, builder, before, starts
        self._known: dict[Number, Any] = {}

    def address(self, kind: str, offset: int) -> Any:
        return self._builder.gep(self._starts[kind], [_INT(offset)], inbounds=True)

    def code(self, number: Scalar) -> Any:
        if not isinstance(number, Number):
            return _DOUBLE(float(number))
        if number not in self._known:
            codes = [self.code(x) for x in number.operands if not callable(x)]
            self._known[number] = self._emit(number, codes)
        return self._known[number]

    def _emit(self, number: Number, operands: list[Any]) -> Any:
        builder, operation = self._builder, number.operation
        if operation == "column":
            return builder.load(self.address(operation, *number.operands))
        if operation == "constant":
            with builder.goto_block(self._before):
                return builder.load(self.address(operation, *number.operands))
        if operation == "apply":
            return self._call(number.operands[1], *operands)
        if operation in ("fabs", "sqrt"):
            function = builder.module.declare_intrinsic(f"llvm.{operation}", [_DOUBLE])
            return builder.call(function, operands)
        if operation == "less":
            return builder.fcmp_ordered("<", *operands)
        return getattr(builder, operation)(*operands, flags=["contract"])

    def _call(self, function: Any, argument: Any) -> Any:
        function.compile((types.float64,))
        compiled = function.overloads[(types.float64,)]
        self._context.add_linking_libs([compiled.library])
        # Without a check of its status, which would be a branch: these functions raise nothing.
        call = self._context.call_internal_no_propagate
        return call(self._builder, compiled.fndesc, compiled.signature, [argument])[1]
