"""Vectors of four and of eight floats for kernels. LLVM splits them where a processor needs it.

Numba vectorises long, regular loops by itself, but not sums, nor anything as short as a site's
three GEV parameters. Those are written with quads and octets instead.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from daskextremes.compiled.jit import inlined, intrinsic

Quad: TypeAlias = Any
Octet: TypeAlias = Any
_LANE = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        super().__init__(name=f"daskextremes.{element}x{lanes}")
        self.single, self.lanes = element == types.float32, lanes

    @property
    def kind(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.single else ir.DoubleType(), self.lanes)


register_model(VectorType)(lambda manager, own: models.PrimitiveModel(manager, own, own.kind))
_QUAD, _OCTET = VectorType(types.float64, 4), VectorType(types.float64, 8)


def pack(builder: Any, values: Any) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _LANE(lane))
    return vector


def _at(builder: Any, args: Any, vector: VectorType) -> Any:
    return builder.bitcast(builder.gep(args[0], [args[1]]), vector.kind.as_pointer())


def copier(vector: VectorType, element: Any = types.float64) -> Any:
    """``splat(value)``: a copy of one value in each lane."""

    def splat(_: Any, value: Any) -> Any:
        return vector(element), lambda c, builder, s, args: pack(builder, [*args] * vector.lanes)

    return intrinsic(splat)


def loader(vector: VectorType) -> Any:
    """``load(pointer, at)``: as many floats as there are lanes, from ``pointer[at]`` on."""

    def load(_: Any, pointer: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_at(builder, args, vector), align=4)

        return vector(pointer, types.int64), generate

    return intrinsic(load)


@intrinsic
def load_like(_: Any, vector: Any, pointer: Any, at: Any) -> Any:
    """As `loader` gives, with as many lanes as this vector has."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_at(builder, args[1:], vector), align=4)

    return vector(vector, pointer, types.int64), generate


splat, splat_octet, load, load_octet = copier(_QUAD), copier(_OCTET), loader(_QUAD), loader(_OCTET)


@intrinsic
def quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _QUAD(*[types.float64] * 4), lambda c, builder, s, args: pack(builder, args)


@intrinsic
def lane(_: Any, vector: Any, number: Any) -> Any:
    return types.float64(_QUAD, types.int32), lambda c, build, s, args: build.extract_element(*args)


@intrinsic
def store(_: Any, pointer: Any, at: Any, vector: Any) -> Any:
    """``pointer[at:at + lanes] = vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _at(builder, args, vector), align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, vector), generate


@intrinsic
def add(_: Any, pointer: Any, at: Any, vector: Any) -> Any:
    """``pointer[at:at + lanes] += vector``, in double precision."""
    wide = VectorType(types.float64, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, added = _at(builder, args, wide), builder.fpext(args[2], wide.kind)
        summed = builder.fadd(builder.load(place, align=8), added, flags=["contract"])
        builder.store(summed, place, align=8)
        return context.get_dummy_value()

    return types.void(types.CPointer(types.float64), types.int64, vector), generate


@intrinsic
def where_bits(_: Any, bits: Any, vector: Any) -> Any:
    """The lanes whose bit, counting from the lowest, is set; zero in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = pack(builder, [args[0]] * vector.lanes)
        own = builder.and_(words, words.type([1 << lane for lane in range(vector.lanes)]))
        chosen = builder.icmp_unsigned("!=", own, words.type(None))
        return builder.select(chosen, args[1], vector.kind(None))

    return vector(types.int64, vector), generate


@intrinsic
def where_zero(_: Any, test: Any, vector: Any) -> Any:
    """The lanes in which `test` is zero; zero in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = vector.kind(None)
        return builder.select(builder.fcmp_ordered("==", args[0], zeros), args[1], zeros)

    return vector(vector, vector), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = args[0]
        while half := rest.type.count // 2:
            lanes = ir.VectorType(_LANE, half)
            halves = (lanes(list(range(first, first + half))) for first in (0, half))
            rest = builder.fadd(*[builder.shuffle_vector(rest, rest, own) for own in halves])
        return builder.fpext(builder.extract_element(rest, _LANE(0)), ir.DoubleType())

    return types.float64(vector), generate


@inlined
def transposed(a: Quad, b: Quad, c: Quad, d: Quad) -> tuple[Quad, Quad, Quad]:
    """Their first lanes, their second and their third."""
    return (
        quad(lane(a, 0), lane(b, 0), lane(c, 0), lane(d, 0)),
        quad(lane(a, 1), lane(b, 1), lane(c, 1), lane(d, 1)),
        quad(lane(a, 2), lane(b, 2), lane(c, 2), lane(d, 2)),
    )


def _define_operator(operation: Any, instruction: str) -> None:
    """Between two vectors, or for a float of their precision and then a vector."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            left, right = args
            if not isinstance(right, VectorType):
                return None
            element = types.float32 if right.single else types.float64
            return right(left, right) if left in (right, element) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        first = args[0] if left == right else pack(builder, [args[0]] * right.lanes)
        return getattr(builder, instruction)(first, args[1], flags=["contract"])

    infer_global(operation)(Template)
    for left in (VectorType, types.Float):
        lower_builtin(operation, left, VectorType)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
