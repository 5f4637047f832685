"""LAPACK in place and without Python's lock, which SciPy's own wrappers would hold."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from daskextremes.arrays import Floats


@cache
def _routine(name: str, arguments: int) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def inverse_factor(matrix: Floats) -> Floats:
    """1 / U, for a positive definite U' U with U upper triangular. It may overwrite `matrix`."""
    matrix = np.ascontiguousarray(matrix, dtype=float)
    size, failed = ctypes.c_int(len(matrix)), ctypes.c_int(0)
    arguments = ctypes.byref(size), matrix.ctypes.data, ctypes.byref(size), ctypes.byref(failed)
    _routine("dpotrf", 5)(b"L", *arguments)  # LAPACK sees the transpose
    if failed.value:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    _routine("dtrtri", 6)(b"L", b"N", *arguments)
    np.copyto(matrix, 0.0, where=np.tri(len(matrix), k=-1, dtype=bool))
    return matrix
