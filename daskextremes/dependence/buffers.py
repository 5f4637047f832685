"""The layout of the one flat buffer in which a pass over a block does its work.

A quantity's name is its offset: ``work[T1 + k]`` belongs to pair k. With offsets fixed at compile
time, the compiler can see that no two quantities overlap, and needs one register for them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

from daskextremes.compiled.intrinsics import Pointer

MAX_BLOCK_SITES = 2000
BATCH = 96  # evaluate once so many cells or pairs wait, while they are still in the L1 cache
LANES = 8  # batches are padded to a multiple of this, which spares a scalar remainder loop
STRIDE = 4232  # room for a batch and two blocks' sites; 17 cache lines past a multiple of 4 kB


def _rows(first: int, count: int, width: int = 1) -> Iterator[int]:
    return ((first + width * row) * STRIDE for row in range(count))


# What a family is asked for: its transform of cells, or pairs by which sites pass the threshold.
CELLS, NEITHER, FIRST, BOTH = range(4)

# Pairs. In: each site's value s on the family's scale, exp(-s), and a. Out: log g without the
# Jacobians, and its derivatives in the two values and log a. Families have 12 rows of scratch.
T1, T2, E1, E2, A, OMEGA, WEIGHT = _rows(0, 7)  # OMEGA is dlog a / domega
F, F1, F2, FA, F11, F12, F22, F1A, F2A, FAA = _rows(7, 10)
SCRATCH = 17 * STRIDE

# Cells: first each site's threshold, then exceedances. In: z = (y - mu) / sigma, and xi. Out: t
# with its derivatives in z and xi; then the family's s(t), exp(-s), s', s'', and log |s'| with
# its two derivatives.
Z, XI, T, T_Z, T_XI, T_XIXI = _rows(29, 6)
S, E, S_T, S_TT, LOG_SLOPE, LOG_SLOPE_T, LOG_SLOPE_TT = _rows(35, 7)
LISTED_S, LISTED_E = _rows(42, 2)  # one time's censored sites, side by side

# Four numbers for each cell. The gradients, in the site's GEV parameters, of t, of s and of
# log |ds/dy|. Then sums over its pairs of (f_s, f_ss, f_sa, f_sa OMEGA), or of the matching
# products of first derivatives, and for those also of (f_a, f_a OMEGA).
T_GRADIENT, S_GRADIENT, DENSITY, SUMS, ALONG = _rows(44, 5, 4)
# Four numbers for each site: (mu, log sigma, xi, 1 / sigma), and gradients in the first three.
MARGINS, SITE_GRADIENT, SITE_SCORE = _rows(64, 3, 2)
# For scores: sums over a site's censored pairs, and its slope so far.
ROW_SLOPE, ROW_A, ROW_OMEGA, TIME_SLOPE, SEEN = _rows(70, 5)
# Sums over all pairs. "A" is a derivative in log a, and each "OMEGA" a factor of that name.
VALUE, D_A, D_A_OMEGA, D_AA, D_AA_OMEGA, D_AA_OMEGA2 = range(75 * STRIDE, 75 * STRIDE + 6)
FIXED_SIZE = 75 * STRIDE + 8

# Beyond these, a value counts as outside the GEV's support: its density is under exp(-300).
T_LOWEST, T_HIGHEST = -30.0, 300.0


class Pass(NamedTuple):
    """What every step of a pass needs. Matrices are (d, d) unless stated."""

    work: Pointer
    sites: int  # d
    family: int  # the address of its `evaluate`
    outer: bool  # whether the curvature is the pair outer product, not the Hessian
    a: Pointer
    omega: Pointer  # dlog a / domega
    linked: Pointer
    counts: Pointer  # how often a site (diagonal) or pair (above it) is censored in this class
    censored: Pointer  # (3, d, d): a censored pair's slope in its column's s, in log a, in omega
    # (4 d + 4, 4 d + 4): each site's location, log scale, shape and a spare, then omega and zeta.
    # It is kept lopsided: the full matrix is this plus its transpose.
    curvature: Pointer


def work_size(sites: int, parameters: int) -> int:
    width = 4 * sites + 4
    return FIXED_SIZE + 6 * sites**2 + width * (width + 2 * parameters) + 16
