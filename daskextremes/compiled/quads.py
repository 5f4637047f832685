"""A vector of four floats for kernels, on any processor: LLVM splits it where it must.

Numba vectorises long, regular loops by itself. Sums over a few partners, or over a site's three
GEV parameters, are too short for that, and are written with quads instead.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from daskextremes.compiled.jit import inlined, intrinsic

Quad: TypeAlias = Any
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_ZEROS = ir.Constant(_VECTOR, [0.0] * 4)
_LANE = ir.IntType(32)


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="daskextremes.quad")


_QUAD = _QuadType()
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def pack(builder: Any, values: Any, kind: Any = _VECTOR) -> Any:
    vector = ir.Constant(kind, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _LANE(lane))
    return vector


def _at(builder: Any, args: Any) -> Any:
    return builder.bitcast(builder.gep(args[0], [args[1]]), _VECTOR.as_pointer())


@intrinsic
def quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _QUAD(*[types.float64] * 4), lambda c, builder, s, args: pack(builder, args)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Four copies of one value."""
    return _QUAD(types.float64), lambda c, builder, s, args: pack(builder, [args[0]] * 4)


@intrinsic
def lane(_: Any, vector: Any, number: Any) -> Any:
    return types.float64(_QUAD, types.int32), lambda c, build, s, args: build.extract_element(*args)


@intrinsic
def load(_: Any, pointer: Any, at: Any) -> Any:
    """``pointer[at:at + 4]``."""
    return _QUAD(pointer, types.int64), lambda c, b, s, args: b.load(_at(b, args), align=8)


@intrinsic
def store(_: Any, pointer: Any, at: Any, vector: Any) -> Any:
    """``pointer[at:at + 4] = vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _at(builder, args), align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, _QUAD), generate


@intrinsic
def add(_: Any, pointer: Any, at: Any, vector: Any) -> Any:
    """``pointer[at:at + 4] += vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _at(builder, args)
        total = builder.fadd(builder.load(place, align=8), args[2], flags=["contract"])
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, _QUAD), generate


@intrinsic
def where_bits(_: Any, bits: Any, vector: Any) -> Any:
    """The lanes whose bit, among the lowest four, is set; zero in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(args[0].type, 4)
        words = ir.Constant(kind, ir.Undefined)
        for lane in range(4):
            words = builder.insert_element(words, args[0], _LANE(lane))
        chosen = builder.icmp_unsigned(
            "!=", builder.and_(words, ir.Constant(kind, [1, 2, 4, 8])), ir.Constant(kind, [0] * 4)
        )
        return builder.select(chosen, args[1], _ZEROS)

    return _QUAD(types.int64, _QUAD), generate


@intrinsic
def where_zero(_: Any, test: Any, vector: Any) -> Any:
    """The lanes in which `test` is zero; zero in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", args[0], _ZEROS), args[1], _ZEROS)

    return _QUAD(_QUAD, _QUAD), generate


@inlined
def total(x: Quad) -> float:
    return (lane(x, 0) + lane(x, 2)) + (lane(x, 1) + lane(x, 3))


@inlined
def transposed(a: Quad, b: Quad, c: Quad, d: Quad) -> tuple[Quad, Quad, Quad]:
    """Their first lanes, their second and their third."""
    return (
        quad(lane(a, 0), lane(b, 0), lane(c, 0), lane(d, 0)),
        quad(lane(a, 1), lane(b, 1), lane(c, 1), lane(d, 1)),
        quad(lane(a, 2), lane(b, 2), lane(c, 2), lane(d, 2)),
    )


def define_operator(operation: Any, instruction: str, left: Any, right: Any, kind: Any) -> None:
    """For a vector of the Numba type `right` and the LLVM type `kind`, after one or a scalar."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return right(*args) if tuple(args) == (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = args[0] if left == right else pack(builder, [args[0]] * kind.count, kind)
        return getattr(builder, instruction)(first, args[1], flags=["contract"])

    infer_global(operation)(Template)
    lower_builtin(operation, left, right)(generate)


define_operator(operator.add, "fadd", _QUAD, _QUAD, _VECTOR)
define_operator(operator.iadd, "fadd", _QUAD, _QUAD, _VECTOR)
define_operator(operator.sub, "fsub", _QUAD, _QUAD, _VECTOR)
define_operator(operator.mul, "fmul", _QUAD, _QUAD, _VECTOR)
define_operator(operator.mul, "fmul", types.float64, _QUAD, _VECTOR)
