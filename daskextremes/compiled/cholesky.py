"""Small positive definite systems inside compiled code, where LAPACK's calls would cost more."""

import math

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import helper
from daskextremes.compiled.quads import load, splat, total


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
    for i in range(size):
        row = ahead(matrix, i * size)
        for j in range(i):
            earlier = ahead(matrix, j * size)
            row[j] = (row[j] - dot(row, earlier, j)) * earlier[j]
        pivot = row[i] - dot(row, row, i)
        if not pivot > 0.0:
            return False
        row[i] = 1.0 / math.sqrt(pivot)
        right[i] = (right[i] - dot(row, right, i)) * row[i]
    for i in range(size - 1, -1, -1):
        row = ahead(matrix, i * size)
        right[i] = solved = right[i] * row[i]
        for j in range(i):
            right[j] -= row[j] * solved
    return True
