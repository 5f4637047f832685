"""A segment's cells: from values to the family's scale, and from their sums back to the sites.

A site's cells lie together: its threshold, its exceedances in order of time, and enough idle cells
to make whole quads. With r = dt/dz, the gradient of t is G = (-r / sigma, -r z, dt/dxi). An
exceedance has log |ds/dy| = log |s'(t)| - xi t - log sigma, whose gradient is c G + (0, -1, -t).
"""

import math

from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, call_family, lowest_bit
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.quads import (
    Quad,
    add,
    load,
    quad,
    splat,
    store,
    total,
    transposed,
    where_zero,
)
from daskextremes.dependence import terms as t
from daskextremes.dependence.family import keep_log_frechet
from daskextremes.likelihood import gev
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.workspace import Pass

SCORE = t.S  # once a cell is closed, three rows of its tile hold its score


@inlined
def column_of(on: Pass, cell: int) -> Pointer:
    """Where the cell at this offset lies in its tile."""
    number = cell >> 3
    return ahead(on.tiles, (number >> 6) * (t.CHANNELS + on.channels * t.TILE) + (number & 63))


@helper
def open_cells(
    on: Pass, first_word: int, end_word: int, thresholds: Pointer, values: Pointer, outer: bool
) -> None:
    """Transform the thresholds and exceedances, set their gradients, and clear their sums."""
    d, end = on.sites, 0
    for site in range(d):
        margin = ahead(on.by_site, site * w.SITE)
        on.first_cells[site] = end
        end = _place(
            on, margin, thresholds[site] if thresholds[site] > -math.inf else margin[0], end
        )
        for word in range(first_word, end_word):
            on.first_cells[(1 + word - first_word) * (d + 1) + site] = end
            for k in range(on.starts[word * d + site], on.starts[word * d + site + 1]):
                end = _place(on, margin, values[k], end)
        while end % (4 * w.CELL) or (site == d - 1 and end % (t.LANES * w.CELL)):
            end = _place(on, margin, margin[0], end)
    on.first_cells[d] = end
    for start in range(0, end, t.TILE * w.CELL):
        tile, length = column_of(on, start), min((end - start) // w.CELL, t.TILE)
        gev.transform(tile, length)
        if on.family:
            call_family(on.family, (tile, length, t.CELLS, on.constants))
        else:
            keep_log_frechet(tile, length)
        for k in range(length):
            cell, r = start + k * w.CELL, -tile[t.T_Z + k]
            gradient = quad(r * tile[t.INVERSE_SCALE + k], r * tile[t.Z + k], tile[t.T_XI + k], 0.0)
            store(on.cells, cell + w.CELL_GRADIENT, tile[t.S_T + k] * gradient)
            store(on.cells, cell + w.CELL_SUMS, quad(0.0, 0.0, 0.0, tile[t.E + k]))
            on.cells[cell + w.CELL_S] = tile[t.S + k]
            if outer:
                density = (tile[t.LOG_SLOPE_T + k] - tile[t.XI + k]) * gradient
                store(on.densities, cell >> 1, density + quad(0.0, -1.0, -tile[t.T + k], 0.0))
    for site in range(d if outer else 0):
        store(on.densities, on.first_cells[site] >> 1, splat(0.0))


@inlined
def _place(on: Pass, margin: Pointer, value: float, cell: int) -> int:
    """Standardise a value into this cell, and return the next."""
    column = column_of(on, cell)
    column[t.Z], column[t.XI] = (value - margin[0]) * margin[3], margin[2]
    column[t.INVERSE_SCALE] = margin[3]
    return cell + w.CELL


@helper
def close_cells(on: Pass, outer: bool) -> float:
    """Add the cells' sums to their sites. Returns the log Jacobians, or -inf outside the support.

    A Jacobian counts once for each of the cell's terms. The location is in units of the scale
    until a site's sums are complete.
    """
    value = outside = splat(0.0)
    for site in range(on.sites):
        own, threshold = ahead(on.by_site, site * w.SITE), on.first_cells[site]
        column, inverse_scale, xi = column_of(on, threshold), own[3], splat(own[2])
        if column[t.T_Z] == 0.0 and column[t.T] < 0.0 < on.cells[threshold + w.CELL_SUMS + 2]:
            return -math.inf
        g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = splat(0.0)
        exceeds = quad(0.0, 1.0, 1.0, 1.0)
        for cell in range(threshold, on.first_cells[site + 1], 4 * w.CELL):
            column, (slope, curve, n) = column_of(on, cell), _sums(ahead(on.cells, cell))
            z, r, level = load(column, t.Z), load(column, t.T_Z), load(column, t.T)
            t_xi, s_t, n = load(column, t.T_XI), load(column, t.S_T), exceeds * n
            c = exceeds * (load(column, t.LOG_SLOPE_T) - xi)
            outside += where_zero(r, n)
            value += n * (load(column, t.LOG_SLOPE) - splat(own[1]) - xi * level)
            first, second = slope * s_t + n * c, curve * s_t * s_t  # the derivatives in t
            pull = first * r
            by_scale, by_shape = pull * z + n, first * t_xi - n * level
            g0, g1, g2 = g0 - pull, g1 - by_scale, g2 + by_shape
            if on.scoring:
                store(column, SCORE, -inverse_scale * pull)
                store(column, SCORE + t.TILE, -1.0 * by_scale)
                store(column, SCORE + 2 * t.TILE, by_shape)
            if outer:  # the sum over terms of (x G + (0, -1, -t)) squared, from those of x and x^2
                second, first = second + c * (slope * s_t + first), exceeds * first
                left, right = r * (second * r * z + first), r * (first * level - second * t_xi)
                rest = n * level - first * t_xi
                h00, h01, h02 = h00 + second * r * r, h01 + left, h02 + right
                h11, h12 = h11 + z * (left + first * r) + n, h12 + z * right + rest
                h22 += t_xi * (second * t_xi - first * level) + level * rest
            else:
                second += slope * load(column, t.S_TT) + n * load(column, t.LOG_SLOPE_TT)
                left, right = r * (second * r * z + pull), r * (by_scale - second * t_xi)
                h00, h01, h02 = h00 + r * (second * r - xi * pull), h01 + left, h02 + right
                h11, h12 = h11 + z * left, h12 + z * right
                h22 += t_xi * (second * t_xi - 2.0 * n) + first * load(column, t.T_XIXI)
            exceeds = splat(1.0)
        row = quad(0.5 * inverse_scale * total(h00), total(h01), total(h02), 0.0)
        store(own, w.SITE_GRADIENT, quad(inverse_scale * total(g0), total(g1), total(g2), 0.0))
        store(own, w.SITE_CURVATURE, inverse_scale * row)
        store(own, w.SITE_CURVATURE + 4, quad(0.0, 0.5 * total(h11), total(h12), 0.0))
        store(own, w.SITE_CURVATURE + 8, quad(0.0, 0.0, 0.5 * total(h22), 0.0))
    return -math.inf if total(outside) > 0.0 else total(value)


@inlined
def _sums(cells: Pointer) -> tuple[Quad, Quad, Quad]:
    """Each of the three sums, as a quad over four cells."""
    sums = ahead(cells, w.CELL_SUMS)
    return transposed(
        load(sums, 0), load(sums, w.CELL), load(sums, 2 * w.CELL), load(sums, 3 * w.CELL)
    )


@helper
def add_independent_sites(on: Pass, first_word: int, end_word: int) -> float:
    """The GEV's own log likelihood in place of pairs': -exp(-t), and -t for an exceedance."""
    d, value = on.sites, 0.0
    for site in range(d):
        cell = threshold = ahead(on.cells, on.first_cells[site])
        censored = 0.0
        for word in range(first_word, end_word):
            censored += bit_count(on.below[word * d + site] & on.kept[word])
            times = on.above[word * d + site]
            while times:
                cell = ahead(cell, w.CELL)
                if on.kept[word] >> lowest_bit(times) & 1:
                    mass = cell[w.CELL_E]
                    value -= mass + cell[w.CELL_S]
                    add(cell, w.CELL_SUMS, quad(mass - 1.0, -mass, 1.0, 0.0))
                times &= times - 1
        mass = censored * threshold[w.CELL_E]
        value -= mass
        add(threshold, w.CELL_SUMS, quad(mass, -mass, censored, 0.0))
        on.slot_slopes[site * w.SLOTS + w.EVERY_SLOT] = threshold[w.CELL_E]
    return value
