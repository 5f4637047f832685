"""Solves with symmetric matrices, straight through LAPACK: SciPy's checks cost more than these."""

import numpy as np
from scipy.linalg import lapack

from daskextremes.arrays import Floats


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
