"""The covariance that `priors` describes, for many priors in one compiled call.

NumPy would take Python's lock again after each short step, so a second thread would mostly wait.
"""

import math

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer, ahead, call_fortran, start_of
from daskextremes.compiled.jit import helper, kernel
from daskextremes.compiled.lapack import L, N, routine
from daskextremes.compiled.special import exp


def field_covariance(priors: Floats, distance: Floats, gaps: Floats | None) -> Floats:
    """Without the nugget. It has the axes of the priors' rows, and then those of `distance`."""
    found = np.empty(priors.shape[:-1] + distance.shape)
    gaps = np.zeros(0) if gaps is None else gaps
    _fill_fields(priors.flatten(), distance.ravel(), gaps.ravel(), found.ravel())
    return found


@kernel
def _fill_fields(priors: Floats, distance: Floats, gaps: Floats, found: Floats) -> None:
    for row in range(len(priors) // 5):
        prior, out = ahead(start_of(priors), 5 * row), ahead(start_of(found), row * len(distance))
        _fill_field(prior, start_of(distance), start_of(gaps), len(gaps) > 0, len(distance), out)


@helper
def _fill_field(
    prior: Pointer, distance: Pointer, gaps: Pointer, has_gaps: bool, count: int, out: Pointer
) -> None:
    variance, decay, smoothness = prior[0] * prior[0], 1 / prior[2], prior[3] / (1 + prior[3])
    unlikeness = prior[4] * prior[4]
    for k in range(count):
        out[k] = distance[k] * decay
    for k in range(count if has_gaps else 0):
        out[k] = math.sqrt(out[k] * out[k] + unlikeness * gaps[k])
    for k in range(count):
        out[k] = variance * (1 + smoothness * out[k]) * exp(-out[k])


def whitened(
    priors: Floats, distance: Floats, gaps: Floats | None, noise: Floats, rows: Floats
) -> tuple[Floats, Floats]:
    """Each group's `rows` over the Cholesky factor of its covariance, and that factor's diagonal.

    They are (priors, groups, rows, sites) and (priors, groups, sites).
    """
    groups, count, sites = rows.shape
    found = np.empty((len(priors), groups, count + 1, sites))
    found[:, :, 1:] = rows
    flat = (
        each.ravel() for each in (priors, distance, np.zeros(0) if gaps is None else gaps, noise)
    )
    if not _whiten(*flat, found, np.empty(sites * sites), routine("dpotrf"), routine("dtrsm")):
        raise np.linalg.LinAlgError("A covariance is not positive definite.")
    return found[:, :, 1:], found[:, :, 0]


@kernel
def _whiten(
    priors: Floats,
    distance: Floats,
    gaps: Floats,
    noise: Floats,
    found: Floats,
    work: Floats,
    potrf: int,
    trsm: int,
) -> bool:
    (tried, groups, rows, sites), matrix, cells = found.shape, start_of(work), len(work)
    for number in range(tried * groups):
        prior, first = ahead(start_of(priors), number // groups * 5), number % groups * cells
        apart, unlike = ahead(start_of(distance), first), ahead(start_of(gaps), first)
        _fill_field(prior, apart, unlike, len(gaps) > 0, cells, matrix)
        for k in range(cells):
            matrix[k] += start_of(noise)[first + k]
        for k in range(sites):
            matrix[k * sites + k] += prior[1] * prior[1]
        if call_fortran(potrf, (L, sites, matrix, sites)):
            return False
        out = ahead(start_of(found), number * rows * sites)
        for k in range(sites):
            out[k] = matrix[k * sites + k]
        call_fortran(
            trsm, (L, L, N, N, sites, rows - 1, 1.0, matrix, sites, ahead(out, sites), sites)
        )
    return True
