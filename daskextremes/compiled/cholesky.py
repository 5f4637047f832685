"""Small positive definite systems inside compiled code, where LAPACK's calls would cost more."""

import math

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import helper
from daskextremes.compiled.vectors import load, splat, total


@helper
def dot(first: Pointer, second: Pointer, count: int) -> float:
    quads, k = splat(0.0), 0
    while k + 4 <= count:
        quads += load(first, k) * load(second, k)
        k += 4
    result = total(quads)
    while k < count:
        result += first[k] * second[k]
        k += 1
    return result


@helper
def quadratic_form(matrix: Pointer, vector: Pointer, size: int) -> float:
    result = 0.0
    for i in range(size):
        result += vector[i] * dot(ahead(matrix, i * size), vector, size)
    return result


@helper
def solve(matrix: Pointer, right: Pointer, size: int) -> bool:
    """Overwrite `right` with the solution, and `matrix` with its factor. False if there is none.

    The factor's diagonal holds reciprocals.
    """
    # Column by column, since the products of one column do not wait for one another.
    for j in range(size):
        row = ahead(matrix, j * size)
        pivot = row[j] - dot(row, row, j)
        if not pivot > 0.0:
            return False
        row[j] = inverse = 1.0 / math.sqrt(pivot)
        for i in range(j + 1, size):
            later = ahead(matrix, i * size)
            later[j] = (later[j] - dot(later, row, j)) * inverse
    substitute(matrix, right, size)
    return True


@helper
def substitute(matrix: Pointer, right: Pointer, size: int) -> None:
    """Overwrite `right` with the solution, given the factor that `solve` left."""
    for i in range(size):
        row = ahead(matrix, i * size)
        right[i] = (right[i] - dot(row, right, i)) * row[i]
    for i in range(size - 1, -1, -1):
        row = ahead(matrix, i * size)
        right[i] = solved = right[i] * row[i]
        for j in range(i):
            right[j] -= row[j] * solved
