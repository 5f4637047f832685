"""Machine operations that Numba has no spelling for: bit casts, raw pointers, calls by address.

Kernels index through pointers because an array's shape, strides and negative-index handling
cost more instructions than the sums themselves, and twice the compilation time.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from daskextremes.compiled.jit import intrinsic

Pointer: TypeAlias = Any
_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
FAMILY_SIGNATURE = types.void(_FLOATS, types.int64, types.int64, _FLOATS)
ACCUMULATOR_SIGNATURE = types.float64(_FLOATS, _INTS, *[types.int64] * 3, *[_FLOATS] * 4)
_DOUBLE = ir.DoubleType()
_INT = ir.IntType(64)


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """The bits of a float, as an integer."""
    return types.int64(types.float64), lambda c, builder, s, args: builder.bitcast(args[0], _INT)


@intrinsic
def bits_float(_: Any, value: Any) -> Any:
    """The float that has these bits."""
    return types.float64(types.int64), lambda c, builder, s, args: builder.bitcast(args[0], _DOUBLE)


@intrinsic
def bit_count(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest set bit of a word that is not zero."""
    return types.int64(types.int64), lambda c, b, s, args: b.cttz(args[0], ir.IntType(1)(1))


@intrinsic
def as_ints(_: Any, pointer: Any) -> Any:
    """The same memory, as integers."""
    return _INTS(pointer), lambda c, b, s, args: b.bitcast(args[0], c.get_value_type(_INTS))


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """A pointer to a C-contiguous array. It keeps nothing alive: use it on arguments only."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def ahead(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer so many elements further on."""
    return pointer(pointer, types.int64), lambda c, builder, s, args: builder.gep(args[0], args[1:])


def _pointer_to(element: Any) -> Any:
    def typed(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return intrinsic(typed)


floats_at, ints_at = _pointer_to(types.float64), _pointer_to(types.int64)


def _caller(called: Any) -> Any:
    """``call(address, (arguments...))``, for a C function with this signature."""

    def typed(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in called.args]
            function = ir.FunctionType(context.get_value_type(called.return_type), kinds)
            values = [builder.extract_value(args[1], k) for k in range(len(kinds))]
            return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

        return called.return_type(types.int64, types.Tuple(called.args)), generate

    return intrinsic(typed)


# By address, so that one pass serves every family, and only those in use are compiled.
call_family, call_accumulator = _caller(FAMILY_SIGNATURE), _caller(ACCUMULATOR_SIGNATURE)


@intrinsic
def call_fortran(_: Any, address: Any, arguments: Any) -> Any:
    """Numbers, and letters by their codes, go by reference. It gives LAPACK's last, `info`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        values = [*cgutils.unpack_tuple(builder, args[1]), word(0)]
        values = [builder.trunc(each, word) if each.type == _INT else each for each in values]
        pointers = [
            each if each.type.is_pointer else cgutils.alloca_once_value(builder, each)
            for each in values
        ]
        function = ir.FunctionType(ir.VoidType(), [each.type for each in pointers])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), pointers)
        return builder.load(pointers[-1])

    return types.int32(types.int64, arguments), generate
