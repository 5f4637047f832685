"""The chain rule: from derivatives in a cell's s, to its site's GEV parameters, to theta."""

from typing import NamedTuple

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import helper
from daskextremes.compiled.quads import add, lane, load, quad, splat, store
from daskextremes.dependence import buffers as b
from daskextremes.dependence.buffers import Pass


class Row(NamedTuple):
    """One class's design."""

    design: Pointer  # (sites, columns)
    part: Pointer
    index: Pointer
    sites: int
    columns: int


@helper
def open_cells(work: Pointer, first: int, count: int, listed: Pointer, exceeds: bool) -> bool:
    """Set transformed cells' gradients and clear their sums. False if one is impossible.

    For a value above the threshold, log |ds/dy| = -log sigma - xi t + log |s'(t)|.
    """
    for k in range(count):
        cell = first + k
        r, t = work[b.T_Z + cell], work[b.T + cell]
        if r == 0.0 and (exceeds or t < 0.0):
            return False
        inverse_scale = work[b.MARGINS + 4 * listed[k] + 3]
        gradient = quad(-r * inverse_scale, -r * work[b.Z + cell], work[b.T_XI + cell], 0.0)
        density = (work[b.LOG_SLOPE_T + cell] - work[b.XI + cell]) * gradient
        density += quad(0.0, -1.0, -t, 0.0)
        store(work, b.T_GRADIENT + 4 * cell, gradient)
        store(work, b.S_GRADIENT + 4 * cell, work[b.S_T + cell] * gradient)
        store(work, b.DENSITY + 4 * cell, (1.0 if exceeds else 0.0) * density)
        store(work, b.SUMS + 4 * cell, splat(0.0))
        store(work, b.ALONG + 4 * cell, splat(0.0))
    return True


@helper
def close_cell(on: Pass, cell: int, site: int, partners: float) -> None:
    """Add a cell's value, gradient and curvature; its Jacobian counts once for each partner.

    The curvature's last two rows take derivatives in omega and in log a.
    """
    work, width, at = on.work, 4 * on.sites + 4, 4 * cell
    slope, curve = work[b.SUMS + at], work[b.SUMS + at + 1]
    gradient, density = load(work, b.S_GRADIENT + at), load(work, b.DENSITY + at)
    xi = work[b.XI + cell]
    work[b.VALUE] += partners * (
        work[b.LOG_SLOPE + cell] - work[b.MARGINS + 4 * site + 1] - xi * work[b.T + cell]
    )
    score = slope * gradient + partners * density
    store(work, b.SITE_SCORE + 4 * site, score)
    add(work, b.SITE_GRADIENT + 4 * site, score)
    with_a, with_omega = work[b.SUMS + at + 2] * gradient, work[b.SUMS + at + 3] * gradient
    if on.outer:
        with_a += work[b.ALONG + at] * density
        with_omega += work[b.ALONG + at + 1] * density
        left, right = 0.5 * curve * gradient + slope * density, 0.5 * partners * density
        row0 = lane(gradient, 0) * left + lane(density, 0) * right
        row1 = lane(gradient, 1) * left + lane(density, 1) * right
        row2 = lane(gradient, 2) * left + lane(density, 2) * right
    else:
        z, r, s_t = work[b.Z + cell], work[b.T_Z + cell], work[b.S_T + cell]
        inverse_scale, t = work[b.MARGINS + 4 * site + 3], load(work, b.T_GRADIENT + at)
        first = slope * s_t + partners * (work[b.LOG_SLOPE_T + cell] - xi)
        second = curve * s_t * s_t + slope * work[b.S_TT + cell]
        second += partners * work[b.LOG_SLOPE_TT + cell]
        square = 0.5 * second * t + quad(0.0, 0.0, -partners, 0.0)
        bend = first * r * r  # every second derivative of t but the last holds r^2
        row0 = lane(t, 0) * square
        row0 += bend * inverse_scale * quad(-0.5 * xi * inverse_scale, 1.0, z, 0.0)
        row1 = lane(t, 1) * square + bend * z * quad(0.0, 0.5, z, 0.0)
        row2 = lane(t, 2) * square + quad(0.0, 0.0, 0.5 * first * work[b.T_XIXI + cell], 0.0)
    column = ahead(on.curvature, 4 * site)
    add(column, 4 * site * width, row0)
    add(column, (4 * site + 1) * width, row1)
    add(column, (4 * site + 2) * width, row2)
    add(column, 4 * on.sites * width, with_omega)
    add(column, (4 * on.sites + 1) * width, with_a)


@helper
def add_gradient(by_site: Pointer, row: Row, out: Pointer) -> None:
    """out += Z' by_site, where `by_site` has four numbers for each site."""
    columns, column = row.columns, 0
    while column < columns:
        source, factors = ahead(by_site, row.part[column]), ahead(row.design, column)
        index, part = ahead(row.index, column), ahead(row.part, column)
        last = ahead(index, (row.sites - 1) * columns)
        if index[0] != last[0]:
            for site in range(row.sites):
                out[index[site * columns]] += factors[site * columns] * source[4 * site]
        elif (
            column + 4 <= columns
            and index[3] == last[3]
            and part[0] == part[1] == part[2] == part[3]
        ):
            totals = splat(0.0)
            for site in range(row.sites):
                totals += source[4 * site] * load(factors, site * columns)
            add(out, index[0], totals)
            column += 3
        else:
            total = 0.0
            for site in range(row.sites):
                total += factors[site * columns] * source[4 * site]
            out[index[0]] += total
        column += 1


@helper
def project(source: Pointer, width: int, row: Row, zeta_slope: float, out: Pointer) -> None:
    """out += Z' source, for matrices of one width. The rows of `source` are the curvature's."""
    add_multiple(out, 1.0, ahead(source, 4 * row.sites * width), width)
    add_multiple(ahead(out, width), zeta_slope, ahead(source, (4 * row.sites + 1) * width), width)
    for site in range(row.sites):
        for column in range(row.columns):
            at = site * row.columns + column
            line = ahead(source, (4 * site + row.part[column]) * width)
            add_multiple(ahead(out, row.index[at] * width), row.design[at], line, width)


@helper
def add_multiple(target: Pointer, factor: float, source: Pointer, count: int) -> None:
    k = 0
    while k + 4 <= count:
        add(target, k, factor * load(source, k))
        k += 4
    while k < count:
        target[k] += factor * source[k]
        k += 1


@helper
def fill(target: Pointer, count: int, value: float) -> None:
    for k in range(count):
        target[k] = value
