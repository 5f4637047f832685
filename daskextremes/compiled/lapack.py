"""LAPACK and BLAS from compiled code, so that a whole inverse is one call without Python's lock.

They see the transposes of our matrices, so our upper triangles are their lower ones.
"""

from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas, cython_lapack

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import ahead, call_fortran, start_of
from daskextremes.compiled.jit import kernel

_BORDER = 64  # LAPACK factors and inverts a larger matrix far more slowly than it multiplies
L, N, R, T = b"LNRT"  # left or lower, not transposed or not of unit diagonal, right, transposed


def invert_factor(matrix: Floats) -> None:
    """Overwrite a positive definite U' U, where U is upper triangular, with 1 / U."""
    if not _invert_by_borders(matrix, *map(routine, ("dpotrf", "dtrtri", "dtrmm", "dsyrk"))):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")


@cache
def routine(name: str) -> int:
    """Its address, for `call_fortran`."""
    library = cython_blas if name in cython_blas.__pyx_capi__ else cython_lapack
    return get_cython_function_address(library.__name__, name)


@kernel
def _invert_by_borders(matrix: Floats, potrf: int, trtri: int, trmm: int, syrk: int) -> bool:
    """The finished corner, at the top left, grows by a border of columns at a time."""
    size, corner = len(matrix), start_of(matrix)
    for done in range(0, size, _BORDER):
        new, border = min(_BORDER, size - done), ahead(corner, done)
        square = ahead(border, done * size)
        # The border becomes U's own, and leaves the square beneath with its Schur complement.
        call_fortran(trmm, (R, L, T, N, new, done, 1.0, corner, size, border, size))
        call_fortran(syrk, (L, N, new, done, -1.0, border, size, 1.0, square, size))
        if call_fortran(potrf, (L, new, square, size)):
            return False
        call_fortran(trtri, (L, N, new, square, size))
        call_fortran(trmm, (R, L, N, N, new, done, 1.0, corner, size, border, size))
        call_fortran(trmm, (L, L, N, N, new, done, -1.0, square, size, border, size))
    for row in range(size):
        for column in range(row):
            corner[row * size + column] = 0.0
    return True
