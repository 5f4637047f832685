"""One pass over a block: its log likelihood, gradient, curvature and replicates' scores.

Times that share a design row form a class. Within a class, a site's threshold is one cell, and a
pair with both sites censored is evaluated once and weighted by its count.
"""

import math

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.intrinsics import (
    Pointer,
    ahead,
    call_family,
    call_sweep,
    floats_at,
    indices_at,
    ints_at,
    start_of,
)
from daskextremes.compiled.jit import helper, kernel
from daskextremes.compiled.special import exp
from daskextremes.dependence import buffers as b
from daskextremes.dependence.buffers import Pass
from daskextremes.likelihood import censoring, chain, gev, pairs
from daskextremes.likelihood.chain import Row, fill

HESSIAN, OUTER_PRODUCT, INDEPENDENT_SITES = range(3)
# A request is an array of integers: this function's own address and the family's, the mode, some
# sizes, and then the addresses of the arrays that `BlockLikelihood` describes.
SWEEP, FAMILY, MODE, SITES, TIMES, CLASSES, COLUMNS, PARAMETERS, SCORE_ROWS, SCORE_ROW = range(10)
LISTED, ENDS, EXCEEDANCES, THRESHOLDS, LOG_DISTANCE, LINKED, CLASS_STARTS = range(10, 17)
DESIGN, PART, INDEX, OFFSET = range(17, 21)


@kernel
def run_sweep(request: Ints, theta: Floats, work: Floats, out: Floats) -> float:
    arguments = start_of(request), start_of(theta), start_of(work), start_of(out)
    return call_sweep(start_of(request)[SWEEP], arguments)


def sweep(request: Pointer, theta: Pointer, work: Pointer, out: Pointer) -> float:
    """Return the log likelihood, or -inf. `out` takes the gradient, sensitivity and scores."""
    d, size, mode, columns = request[SITES], request[PARAMETERS], request[MODE], request[COLUMNS]
    outer, paired = mode == OUTER_PRODUCT, mode != INDEPENDENT_SITES
    scoring, width = request[SCORE_ROWS] > 0, 4 * d + 4
    fill(out, size * (1 + size + request[SCORE_ROWS]), 0.0)
    curvature, scores = ahead(out, size), ahead(out, size + size * size)
    by_site = ahead(work, b.FIXED_SIZE)
    half = ahead(by_site, width * width)
    turned, a = ahead(half, size * width), ahead(half, 2 * size * width)
    omega, counts, censored = ahead(a, d * d), ahead(a, 2 * d * d), ahead(a, 3 * d * d)
    linked = floats_at(request[LINKED])
    on = Pass(work, d, request[FAMILY], outer, a, omega, linked, counts, censored, by_site)
    listed, values = indices_at(request[LISTED]), floats_at(request[EXCEEDANCES])
    every_site, starts = ahead(listed, request[TIMES] * d), ints_at(request[CLASS_STARTS])

    alpha = 2.0 / (1.0 + math.exp(-theta[0]))
    gaps = paired and _set_dependence(on, floats_at(request[LOG_DISTANCE]), alpha, theta[1])
    for padded in range(b.T1, b.OMEGA + 1, b.STRIDE):  # what pads a batch must be harmless
        fill(ahead(work, padded), d + b.BATCH + b.LANES, 1.0)
    fill(ahead(work, b.LISTED_S), d + 4, 1.0)
    fill(ahead(work, b.LISTED_E), d + 4, 1.0)
    fill(ahead(work, b.VALUE), 6, 0.0)

    for group in range(request[CLASSES]):
        time, end = starts[group], starts[group + 1]
        if time == end:
            continue
        design = ahead(floats_at(request[DESIGN]), group * d * columns)
        row = Row(design, indices_at(request[PART]), indices_at(request[INDEX]), d, columns)
        sites, bounds = ahead(listed, time * d), ahead(ints_at(request[ENDS]), 2 * time)
        any_censored = censoring.count_censored(on, sites, bounds, end - time, paired)
        _start_class(on, row, theta, floats_at(request[OFFSET]), floats_at(request[THRESHOLDS]))
        cell, filled, quiet_known = 0, 0, False
        while time < end:
            if filled == 0 or cell + bounds[0] > filled:
                fresh = filled == 0
                cell, filled = d, _transform_ahead(on, sites, bounds, end - time, values)
                values = ahead(values, filled - d)
                if fresh and not _add_thresholds(on, every_site, any_censored, paired, scoring):
                    return -math.inf
            above, present = bounds[0], bounds[1]
            d_a, d_omega = work[b.D_A], work[b.D_A_OMEGA]
            if above > 0 and not _add_time(on, sites, above, present, cell, paired, gaps):
                return -math.inf
            if scoring:
                score = ahead(scores, ints_at(request[SCORE_ROW])[time] * size)
                # Times at which every site is censored have one score, kept in `turned`.
                quiet = above == 0 and present == d
                if not (quiet and quiet_known):
                    out_to = turned if quiet else score
                    fill(turned, size if quiet else 0, 0.0)
                    more_a, more_omega = censoring.censored_scores(on, sites, above, present)
                    chain.add_gradient(ahead(work, b.SITE_SCORE), row, out_to)
                    out_to[0] += work[b.D_A_OMEGA] - d_omega + more_omega
                    out_to[1] -= 0.5 * alpha * (work[b.D_A] - d_a + more_a)
                    quiet_known |= quiet
                if quiet:
                    chain.add_multiple(score, 1.0, turned, size)
            time, cell, sites, bounds = time + 1, cell + above, ahead(sites, d), ahead(bounds, 2)
        _finish_class(on, row, -0.5 * alpha, size, half, turned, curvature)
        chain.add_gradient(ahead(work, b.SITE_GRADIENT), row, out)

    return _finish(work, out, curvature, size, alpha, outer)


@helper
def _set_dependence(on: Pass, log_distance: Pointer, alpha: float, zeta: float) -> bool:
    """a = sqrt(2 (h / phi)^alpha) and dlog a / domega. Returns whether any pair is left out."""
    links = 0
    for k in range(on.sites * on.sites):
        half_log = 0.5 * (log_distance[k] - zeta) * on.linked[k]
        on.a[k] = math.sqrt(2.0) * exp(min(max(alpha * half_log, -50.0), 50.0))
        on.omega[k] = alpha * (1.0 - 0.5 * alpha) * half_log
        links += on.linked[k] > 0.0
    return links < on.sites * (on.sites - 1)


@helper
def _start_class(on: Pass, row: Row, theta: Pointer, offset: Pointer, thresholds: Pointer) -> None:
    """Clear the sums, and set each site's GEV parameters and its threshold's cell."""
    work, d = on.work, on.sites
    fill(on.curvature, (4 * d + 4) * (4 * d + 4), 0.0)
    fill(ahead(work, b.SITE_GRADIENT), 4 * d, 0.0)
    for site in range(d):
        margin = ahead(work, b.MARGINS + 4 * site)
        for p in range(3):
            margin[p] = offset[3 * site + p]
        for column in range(row.columns):
            at = site * row.columns + column
            margin[row.part[column]] += row.design[at] * theta[row.index[at]]
        margin[3] = math.exp(-margin[1])
        used = on.counts[site * d + site] > 0.0
        work[b.Z + site] = (thresholds[site] - margin[0]) * margin[3] if used else 0.0
        work[b.XI + site] = margin[2]


@helper
def _transform_ahead(on: Pass, listed: Pointer, ends: Pointer, times: int, values: Pointer) -> int:
    """Transform the thresholds and the next few times' exceedances; returns the cells' number."""
    work, d = on.work, on.sites
    cell, time = d, 0
    while time < times and cell < d + b.BATCH:
        for k in range(ends[2 * time]):
            margin = ahead(work, b.MARGINS + 4 * listed[time * d + k])
            work[b.Z + cell] = (values[cell - d] - margin[0]) * margin[3]
            work[b.XI + cell] = margin[2]
            cell += 1
        time += 1
    fill(ahead(work, b.Z + cell), 2 * b.LANES, 0.5)
    fill(ahead(work, b.XI + cell), 2 * b.LANES, 0.5)
    padded = (cell + 3 + b.LANES - 1) & -b.LANES  # rows of pairs read three cells too many
    gev.transform(work, padded)
    call_family(on.family, (work, padded, b.CELLS))
    return cell


@helper
def _add_thresholds(
    on: Pass, sites: Pointer, any_censored: bool, paired: bool, scoring: bool
) -> bool:
    """Add the class's terms in which nothing exceeds. False if they are impossible."""
    work, d = on.work, on.sites
    if not chain.open_cells(work, 0, d, sites, False):
        return False
    if not paired:
        for site in range(d):
            _add_single_site(work, site, on.counts[site * d + site], 0.0)
    elif any_censored:
        pairs.add_pairs(on, b.NEITHER, sites, d, d, 0, True)
    if scoring:
        censoring.start_scores(on, any_censored and paired)
        for site in range(0 if paired else d):
            work[b.ROW_SLOPE + site] = work[b.E + site]
    return True


@helper
def _add_time(
    on: Pass, sites: Pointer, above: int, present: int, cell: int, paired: bool, gaps: bool
) -> bool:
    """Add one time's terms in which something exceeds. False if they are impossible."""
    if not chain.open_cells(on.work, cell, above, sites, True):
        return False
    if paired:
        pairs.add_pairs(on, b.FIRST, sites, above, present, cell, gaps)
        pairs.add_pairs(on, b.BOTH, sites, above, above, cell, gaps)
    for k in range(above):
        partners = present - 1.0
        if not paired:
            partners = 1.0
            _add_single_site(on.work, cell + k, 1.0, 1.0)
        elif gaps:
            partners = 0.0
            for other in range(present):
                partners += on.linked[sites[k] * on.sites + sites[other]]
        chain.close_cell(on, cell + k, sites[k], partners)
    return True


@helper
def _add_single_site(work: Pointer, cell: int, count: float, exceeds: float) -> None:
    """The GEV's own log likelihood in place of pairs': -exp(-t), and -t for an exceedance."""
    mass = count * work[b.E + cell]
    work[b.VALUE] -= mass + exceeds * work[b.S + cell]
    work[b.SUMS + 4 * cell], work[b.SUMS + 4 * cell + 1] = mass - exceeds, -mass


@helper
def _finish_class(
    on: Pass, row: Row, zeta_slope: float, size: int, half: Pointer, turned: Pointer, out: Pointer
) -> None:
    """Apply the class's design to both sides of its curvature."""
    width = 4 * on.sites + 4
    for site in range(on.sites):
        chain.close_cell(on, site, site, 0.0)
    pairs.spread_censored(on)
    fill(half, size * width, 0.0)
    chain.project(on.curvature, width, row, zeta_slope, half)
    for i in range(size):
        for j in range(width):
            turned[j * size + i] = half[i * width + j]
    chain.project(turned, size, row, zeta_slope, out)


@helper
def _finish(
    work: Pointer, gradient: Pointer, curvature: Pointer, size: int, alpha: float, outer: bool
) -> float:
    """Add the part in omega and zeta alone, and turn the curvature into the sensitivity."""
    zeta_slope = -0.5 * alpha
    gradient[0], gradient[1] = work[b.D_A_OMEGA], work[b.D_A] * zeta_slope
    curvature[0] = 0.5 * work[b.D_AA_OMEGA2]
    curvature[1] = work[b.D_AA_OMEGA] * zeta_slope
    curvature[size + 1] = 0.5 * work[b.D_AA] * zeta_slope * zeta_slope
    if not outer:
        curvature[0] += 0.5 * (1.0 - alpha) * gradient[0]
        curvature[1] += (1.0 - 0.5 * alpha) * gradient[1]
    sign, everything = 1.0 if outer else -1.0, work[b.VALUE]
    for i in range(size):
        for j in range(i + 1):
            both = sign * (curvature[i * size + j] + curvature[j * size + i])
            curvature[i * size + j] = curvature[j * size + i] = both
        everything += curvature[i * size + i] + gradient[i]
    return work[b.VALUE] if math.isfinite(everything) else -math.inf
