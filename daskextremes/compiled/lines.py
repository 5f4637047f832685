"""A vector of sixteen single-precision floats, which fill one line of the processor's cache."""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from daskextremes.arrays import Floats
from daskextremes.compiled.jit import intrinsic
from daskextremes.compiled.quads import define_operator, pack

Single: TypeAlias = np.float32
Line: TypeAlias = Any
LINE = 16
_SINGLES, _DOUBLES = ir.VectorType(ir.FloatType(), LINE), ir.VectorType(ir.DoubleType(), LINE)


class _LineType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="daskextremes.line")


_LINE = _LineType()
register_model(_LineType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SINGLES))
define_operator(operator.add, "fadd", _LINE, _LINE, _SINGLES)
define_operator(operator.iadd, "fadd", _LINE, _LINE, _SINGLES)
define_operator(operator.mul, "fmul", _LINE, _LINE, _SINGLES)
define_operator(operator.mul, "fmul", types.float32, _LINE, _SINGLES)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Singles that start on a line, and are followed by a line of zeros that may be read."""
    size = int(np.prod(shape))
    room = np.zeros(size + 2 * LINE, np.float32)
    return room[-room.ctypes.data // 4 % LINE :][:size].reshape(shape)


@intrinsic
def zero_line(_: Any) -> Any:
    return _LINE(), lambda c, builder, s, args: pack(builder, [ir.FloatType()(0)] * LINE, _SINGLES)


@intrinsic
def load_line(_: Any, pointer: Any, at: Any) -> Any:
    """``pointer[at:at + 16]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(builder.gep(args[0], [args[1]]), _SINGLES.as_pointer())
        return builder.load(place, align=4)

    return _LINE(types.CPointer(types.float32), types.int64), generate


@intrinsic
def add_line(_: Any, pointer: Any, at: Any, line: Any) -> Any:
    """``pointer[at:at + 16] += line``, in double precision."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(builder.gep(args[0], [args[1]]), _DOUBLES.as_pointer())
        total = builder.fadd(builder.load(place, align=8), builder.fpext(args[2], _DOUBLES))
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    return types.void(types.CPointer(types.float64), types.int64, _LINE), generate


@intrinsic
def line_total(_: Any, line: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for half in (8, 4, 2, 1):
            lanes = ir.VectorType(ir.IntType(32), half)
            halves = (ir.Constant(lanes, list(range(first, first + half))) for first in (0, half))
            vector = builder.fadd(*[builder.shuffle_vector(vector, vector, own) for own in halves])
        return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(_LINE), generate
