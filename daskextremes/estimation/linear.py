"""Solves with symmetric matrices, straight through LAPACK: SciPy's checks cost more than these."""

import numpy as np
from scipy.linalg import lapack

from daskextremes.arrays import Floats
from daskextremes.compiled import cholesky
from daskextremes.compiled.intrinsics import ahead, start_of
from daskextremes.compiled.jit import kernel


def solve_positive(matrix: Floats, right: Floats) -> Floats | None:
    """The solution, or None if the matrix is not positive definite."""
    if len(matrix) == 0:
        return np.zeros_like(right)
    _, solution, failed = lapack.dposv(matrix, right)
    return None if failed else solution


def solve_symmetric(matrix: Floats, right: Floats) -> Floats:
    """The solution; for a matrix that is not positive definite, on its eigenvalues' sizes."""
    solution = solve_positive(matrix, right)
    if solution is not None:
        return solution
    unit = _unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    vectors *= unit[:, None]
    return (vectors / np.maximum(np.abs(values), 1e-10)) @ (vectors.T @ right)


@kernel
def schur_complement(matrix: Floats, scratch: Floats, response: Floats, profile: Floats) -> bool:
    """For [[A, B'], [B, C]], set `response` to -C^-1 B and `profile` to A + B' response.

    False if C is not positive definite. `scratch` is as large as `matrix`.
    """
    size, (rest, first) = len(matrix), response.shape
    whole, factor = start_of(matrix), start_of(scratch)
    column = ahead(factor, rest * rest)
    for i in range(rest):
        for j in range(i + 1):
            factor[i * rest + j] = whole[(first + i) * size + first + j]
    for k in range(first):
        for i in range(rest):
            column[i] = -whole[k * size + first + i]
        if k:
            cholesky.substitute(factor, column, rest)
        elif not cholesky.solve(factor, column, rest):
            return False
        for i in range(rest):
            start_of(response)[i * first + k] = column[i]
        for j in range(first):
            moved = cholesky.dot(ahead(whole, j * size + first), column, rest)
            start_of(profile)[j * first + k] = whole[j * size + k] + moved
    return True


def invert_covariance(matrix: Floats) -> Floats | None:
    """The inverse, or None if the matrix is singular to within rounding error."""
    unit = _unit_diagonal(matrix)
    factor, failed = lapack.dpotrf(matrix * unit * unit[:, None])
    if failed or factor.diagonal().min() < 1e-7:
        return None
    upper = lapack.dpotri(factor)[0]
    inverse = upper + upper.T  # LAPACK left zeros below the diagonal
    np.fill_diagonal(inverse, upper.diagonal())
    return inverse * unit * unit[:, None]


def _unit_diagonal(matrix: Floats) -> Floats:
    diagonal = np.abs(matrix.diagonal())
    return np.where(diagonal > 0, diagonal, 1.0) ** -0.5
