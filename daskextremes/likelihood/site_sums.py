"""From the sums of a segment's cells to each site's gradient and curvature.

With r = dt/dz, the gradient of t in (mu, log sigma, xi) is G = (-r / sigma, -r z, dt/dxi). A term's
gradient is x G, where x is its slope in t, and (0, -1, -t) more for a value above the threshold.
"""

import math

from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, lowest_bit
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.vectors import (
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
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.cells import column_of, set_rows
from daskextremes.likelihood.workspace import Pass, Segment


@helper
def close_cells(on: Pass) -> float:
    """Set the sites' sums. Returns the log Jacobians, or -inf outside the support.

    A Jacobian counts once for each of the cell's n terms. Each cell is left with its score in the
    place of its gradient.
    """
    value = outside = splat(0.0)
    for site in range(on.sites):
        own, threshold = ahead(on.by_site, site * w.SITE), on.first_cells[site]
        column, inverse_scale, xi = column_of(on, threshold), own[3], splat(own[2])
        if column[t.T_Z] == 0.0 and column[t.T] < 0.0 < on.cells[threshold + w.CELL_SUMS + 2]:
            return -math.inf
        g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = splat(0.0)  # as if sigma were 1
        exceeds = quad(0.0, 1.0, 1.0, 1.0)
        for cell in range(threshold, on.first_cells[site + 1], 4 * w.CELL):
            column = column_of(on, cell)
            slope, curve, n = _sums(ahead(on.cells, cell + w.CELL_SUMS), ahead(column, t.SUMS))
            z, r, level = load(column, t.Z), load(column, t.T_Z), load(column, t.T)
            t_xi, s_t, n = load(column, t.T_XI), load(column, t.S_T), exceeds * n
            c = exceeds * (load(column, t.LOG_SLOPE_T) - xi)
            outside += where_zero(r, n)
            value += n * (load(column, t.LOG_SLOPE) - splat(own[1]) - xi * level)
            first, second = slope * s_t + n * c, curve * s_t * s_t
            pull = first * r
            by_scale, by_shape = pull * z + n, first * t_xi - n * level
            g0, g1, g2 = g0 - pull, g1 - by_scale, g2 + by_shape
            if on.scoring:
                set_rows(column, t.GRADIENT, -inverse_scale * pull, -1.0 * by_scale, by_shape)
            if on.outer:  # `second` becomes the sum of x squared
                second, first = second + c * (slope * s_t + first), exceeds * first
                left, right = r * (second * r * z + first), r * (first * level - second * t_xi)
                rest = n * level - first * t_xi
                h00, h01, h02 = h00 + second * r * r, h01 + left, h02 + right
                h11, h12 = h11 + z * (left + first * r) + n, h12 + z * right + rest
                h22 += t_xi * (second * t_xi - first * level) + level * rest
            else:  # `second` becomes the second derivative in t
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
def _sums(listed: Pointer, dense: Pointer) -> tuple[Quad, Quad, Quad]:
    """Each of the three sums as a quad over four cells, from both kinds of term."""
    first, second = load(listed, 0), load(listed, w.CELL)
    slope, curve, n = transposed(first, second, load(listed, 2 * w.CELL), load(listed, 3 * w.CELL))
    return slope + load(dense, 0), curve + load(dense, t.TILE), n + load(dense, 2 * t.TILE)


@helper
def add_independent_sites(on: Pass, segment: Segment) -> float:
    """The GEV's own log likelihood in place of pairs': -exp(-t), and -t for an exceedance."""
    d, value = on.sites, 0.0
    for site in range(d):
        cell = threshold = ahead(on.cells, on.first_cells[site])
        censored = 0.0
        for word in range(segment.first, segment.end):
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
