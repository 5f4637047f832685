"""Machine operations that Numba has no spelling for: bit casts, raw pointers, calls by address.

Kernels index through pointers because an array's shape, strides and negative-index handling
cost more instructions than the sums themselves, and twice the compilation time.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Pointer: TypeAlias = Any
FAMILY_SIGNATURE = types.void(types.CPointer(types.float64), types.int64, types.int64)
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


@intrinsic
def call_family(_: Any, address: Any, buffer: Any, count: Any, case: Any) -> Any:
    """Call a family's compiled function by address, so that one kernel serves every family."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer(), _INT, _INT])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(types.int64, buffer, types.int64, types.int64), generate
