"""Gather pairs into batches for a family's vectorised loops, and add up what comes back.

Pairs are listed in rows: one cell against a run of partners. Derivatives are summed for each
cell; only the part that joins two cells goes straight into the curvature.
"""

from daskextremes.compiled.intrinsics import Pointer, ahead, call_family
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.quads import Quad, add, lane, load, quad, splat, store, total
from daskextremes.dependence import buffers as b
from daskextremes.dependence.buffers import Pass


@helper
def add_pairs(
    on: Pass, case: int, listed: Pointer, rows: int, stop: int, cell: int, weighted: bool
) -> None:
    """Add the pairs among ``listed[:rows]`` or, for FIRST, between those and ``listed[rows:stop]``.

    `listed` holds site numbers, and the rows' cells start at `cell`.
    """
    work = on.work
    s_from, e_from, fixed = b.S + cell, b.E + cell, 0
    if case == b.FIRST:
        s_from, e_from, fixed = b.LISTED_S, b.LISTED_E, rows
        for k in range(rows, stop):
            work[s_from + k], work[e_from + k] = work[b.S + listed[k]], work[b.E + listed[k]]
    weights = on.counts if case == b.NEITHER else on.linked
    top = count = 0
    for row in range(rows):
        start, at = max(fixed, row + 1), listed[row] * on.sites
        a, omega = ahead(on.a, at), ahead(on.omega, at)
        s, e = splat(work[b.S + cell + row]), splat(work[b.E + cell + row])
        into = ahead(work, count - start)
        k = start
        while k < stop:  # up to three too many, which the next row writes over
            j0, j1, j2, j3 = listed[k], listed[k + 1], listed[k + 2], listed[k + 3]
            store(into, b.T1 + k, s)
            store(into, b.E1 + k, e)
            store(into, b.T2 + k, load(work, s_from + k))
            store(into, b.E2 + k, load(work, e_from + k))
            store(into, b.A + k, quad(a[j0], a[j1], a[j2], a[j3]))
            store(into, b.OMEGA + k, quad(omega[j0], omega[j1], omega[j2], omega[j3]))
            k += 4
        if weighted:
            for k in range(start, stop):
                into[b.WEIGHT + k] = weights[at + listed[k]]
        count += stop - start
        if count >= b.BATCH or (row == rows - 1 and count > 0):
            call_family(on.family, (work, (count + b.LANES - 1) & -b.LANES, case))
            if case == b.NEITHER:
                _remember_censored(on, top, row + 1)
            if weighted:
                _weigh(work, count, on.outer)
            if on.outer:
                _add_products(on, case, listed, top, row + 1, fixed, stop, cell, weighted)
            else:
                _add_hessians(on, case, listed, top, row + 1, fixed, stop, cell)
            _add_totals(work, count)
            top, count = row + 1, 0


@helper
def _remember_censored(on: Pass, top: int, bottom: int) -> None:
    work, d, out, k = on.work, on.sites, on.censored, 0
    for i in range(top, bottom):
        for j in range(i + 1, d):
            used = on.counts[i * d + j] > 0.0
            slope = work[b.FA + k] if used else 0.0
            out[j * d + i] = work[b.F1 + k] if used else 0.0
            out[i * d + j] = work[b.F2 + k] if used else 0.0
            out[(d + i) * d + j] = out[(d + j) * d + i] = slope
            out[(2 * d + i) * d + j] = out[(2 * d + j) * d + i] = slope * work[b.OMEGA + k]
            k += 1


@helper
def _weigh(work: Pointer, count: int, outer: bool) -> None:
    # An outer product takes its weight once, not once for each factor, and so later.
    for output in range(b.F, b.F1 if outer else b.FAA + 1, b.STRIDE):
        for k in range(count):
            weight = work[b.WEIGHT + k]
            work[output + k] = weight * work[output + k] if weight > 0.0 else 0.0


@helper
def _add_hessians(
    on: Pass, case: int, listed: Pointer, top: int, bottom: int, fixed: int, stop: int, cell: int
) -> None:
    work, width = on.work, 4 * on.sites + 4
    terms = work
    for row in range(top, bottom):
        own, start = 4 * (cell + row), max(fixed, row + 1)
        first = ahead(on.curvature, 4 * listed[row] * width)
        terms = ahead(terms, -start)
        slope = curve = cross = cross_omega = 0.0
        if case == b.FIRST:
            # A threshold's gradient is the same all through its class, so `spread_censored`
            # applies it once. Until then the sums wait in the site's spare row.
            spare, gradient = ahead(first, 3 * width), load(work, b.S_GRADIENT + own)
            for k in range(start, stop):
                j, omega = 4 * listed[k], terms[b.OMEGA + k]
                slope += terms[b.F1 + k]
                curve += terms[b.F11 + k]
                cross += terms[b.F1A + k]
                cross_omega += terms[b.F1A + k] * omega
                add(work, b.SUMS + j, _partner_sums(terms, k, omega))
                add(spare, j, terms[b.F12 + k] * gradient)
        else:
            second, third = ahead(first, width), ahead(first, 2 * width)
            gradient0 = splat(work[b.S_GRADIENT + own])
            gradient1 = splat(work[b.S_GRADIENT + own + 1])
            gradient2 = splat(work[b.S_GRADIENT + own + 2])
            for k in range(start, stop):
                j, omega = 4 * listed[k], terms[b.OMEGA + k]
                slope += terms[b.F1 + k]
                curve += terms[b.F11 + k]
                cross += terms[b.F1A + k]
                cross_omega += terms[b.F1A + k] * omega
                add(work, b.SUMS + 4 * (cell + k), _partner_sums(terms, k, omega))
                joint = terms[b.F12 + k] * load(work, b.S_GRADIENT + 4 * (cell + k))
                add(first, j, gradient0 * joint)
                add(second, j, gradient1 * joint)
                add(third, j, gradient2 * joint)
        add(work, b.SUMS + own, quad(slope, curve, cross, cross_omega))
        terms = ahead(terms, stop)


@inlined
def _partner_sums(terms: Pointer, k: int, omega: float) -> Quad:
    cross = terms[b.F2A + k]
    return quad(terms[b.F2 + k], terms[b.F22 + k], cross, cross * omega)


@helper
def _add_products(
    on: Pass,
    case: int,
    listed: Pointer,
    top: int,
    bottom: int,
    fixed: int,
    stop: int,
    cell: int,
    weighted: bool,
) -> None:
    """As `_add_hessians`, for the outer product of each pair's score."""
    work, width = on.work, 4 * on.sites + 4
    terms = work
    for row in range(top, bottom):
        own, start = 4 * (cell + row), max(fixed, row + 1)
        first = ahead(on.curvature, 4 * listed[row] * width)
        terms = ahead(terms, -start)
        gradient, density = load(work, b.S_GRADIENT + own), load(work, b.DENSITY + own)
        sums = along = splat(0.0)
        for k in range(start, stop):
            weight = terms[b.WEIGHT + k] if weighted else 1.0
            if weight == 0.0:
                terms[b.FA + k] = terms[b.FAA + k] = 0.0
                continue
            j, f1, f2, fa = 4 * listed[k], terms[b.F1 + k], terms[b.F2 + k], terms[b.FA + k]
            other = j if case == b.FIRST else 4 * (cell + k)
            f_omega = fa * terms[b.OMEGA + k]
            terms[b.FA + k], terms[b.FAA + k] = weight * fa, weight * fa * fa
            sums += weight * f1 * quad(1.0, f1, fa, f_omega)
            add(work, b.SUMS + other, weight * f2 * quad(1.0, f2, fa, f_omega))
            dependence = weight * quad(fa, f_omega, 0.0, 0.0)
            along += dependence
            score = weight * (f1 * gradient + density)
            if case == b.FIRST:
                add(first, 3 * width + j, f2 * score)
            else:
                add(work, b.ALONG + other, dependence)
                partner = f2 * load(work, b.S_GRADIENT + other) + load(work, b.DENSITY + other)
                add(first, j, lane(score, 0) * partner)
                add(first, width + j, lane(score, 1) * partner)
                add(first, 2 * width + j, lane(score, 2) * partner)
        add(work, b.SUMS + own, sums)
        add(work, b.ALONG + own, along)
        terms = ahead(terms, stop)


@helper
def _add_totals(work: Pointer, count: int) -> None:
    zero = splat(0.0)
    store(work, b.F + count, zero)
    store(work, b.FA + count, zero)
    store(work, b.FAA + count, zero)
    store(work, b.OMEGA + count, zero)
    value = d_a = d_a_omega = d_aa = d_aa_omega = d_aa_omega2 = zero
    k = 0
    while k < count:
        omega, fa, faa = load(work, b.OMEGA + k), load(work, b.FA + k), load(work, b.FAA + k)
        value += load(work, b.F + k)
        d_a += fa
        d_a_omega += fa * omega
        d_aa += faa
        d_aa_omega += faa * omega
        d_aa_omega2 += faa * omega * omega
        k += 4
    work[b.VALUE] += total(value)
    work[b.D_A] += total(d_a)
    work[b.D_A_OMEGA] += total(d_a_omega)
    work[b.D_AA] += total(d_aa)
    work[b.D_AA_OMEGA] += total(d_aa_omega)
    work[b.D_AA_OMEGA2] += total(d_aa_omega2)


@helper
def spread_censored(on: Pass) -> None:
    """Join the exceedances' sums in the spare rows to the thresholds' gradients."""
    width = 4 * on.sites + 4
    for i in range(on.sites):
        first = ahead(on.curvature, 4 * i * width)
        for j in range(on.sites):
            gradient = load(on.work, b.S_GRADIENT + 4 * j)
            for p in range(3):
                add(first, p * width + 4 * j, first[3 * width + 4 * j + p] * gradient)
