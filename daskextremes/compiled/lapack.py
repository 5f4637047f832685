"""LAPACK and BLAS in place and without Python's lock, which SciPy's own wrappers would hold.

They see the transposes of our matrices, so our upper triangles are their lower ones.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from daskextremes.arrays import Flags, Floats

# LAPACK factors and inverts a larger matrix far more slowly than it multiplies. Smaller pieces
# would take more calls, after each of which a thread waits for Python's lock.
_SMALL = 128
_ONE, _MINUS_ONE = ctypes.byref(ctypes.c_double(1)), ctypes.byref(ctypes.c_double(-1))


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


@cache
def _number(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def inverse_factor(matrix: Floats) -> Floats:
    """1 / U, for a positive definite U' U with U upper triangular. It may overwrite `matrix`."""
    matrix = np.ascontiguousarray(matrix, dtype=float)
    _invert_by_halves(matrix, matrix.ctypes.data, _number(len(matrix)))
    return matrix


def _invert_by_halves(square: Floats, first: int, row: Any) -> None:
    """`square` starts at the address `first`, in a matrix whose rows are so long."""
    size = len(square)
    if size <= _SMALL:
        failed = ctypes.c_int(0)
        arguments = _number(size), first, row, ctypes.byref(failed)
        _routine("lapack", "dpotrf", 5)(b"L", *arguments)
        if failed.value:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        _routine("lapack", "dtrtri", 6)(b"L", b"N", *arguments)
        return np.copyto(square, 0.0, where=_below_the_diagonal(size))
    half = size // 16 * 8
    second, corner = first + half * sum(square.strides), first + 8 * half
    times, shape = _routine("blas", "dtrmm", 11), (_number(size - half), _number(half))
    _invert_by_halves(square[:half, :half], first, row)
    # The corner becomes U's own, and leaves the second half with its Schur complement.
    times(b"R", b"L", b"T", b"N", *shape, _ONE, first, row, corner, row)
    _routine("blas", "dsyrk", 10)(b"L", b"N", *shape, _MINUS_ONE, corner, row, _ONE, second, row)
    _invert_by_halves(square[half:, half:], second, row)
    times(b"R", b"L", b"N", b"N", *shape, _ONE, first, row, corner, row)
    times(b"L", b"L", b"N", b"N", *shape, _MINUS_ONE, second, row, corner, row)
    square[half:, :half] = 0.0


@cache
def _below_the_diagonal(size: int) -> Flags:
    return np.tri(size, k=-1, dtype=bool)
