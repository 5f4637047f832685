"""A segment's cells: from values to the family's scale, and from their sums back to the sites."""

import math

from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, call_family, lowest_bit
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.quads import add, lane, load, quad, splat, store
from daskextremes.dependence import terms as t
from daskextremes.dependence.family import keep_log_frechet
from daskextremes.likelihood import gev
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.workspace import Pass


@inlined
def column_of(on: Pass, cell: int) -> Pointer:
    """Where a cell lies in its tile."""
    tile_size = t.CHANNELS + on.channels * t.TILE
    return ahead(on.tiles, (cell >> 6) * tile_size + (cell & 63))


@helper
def open_cells(
    on: Pass, first_word: int, end_word: int, thresholds: Pointer, values: Pointer
) -> None:
    """Transform the thresholds and exceedances, set their gradients, and clear their sums.

    For a value above the threshold, log |ds/dy| = -log sigma - xi t + log |s'(t)|.
    """
    d, count = on.sites, 0
    for word in range(first_word - 1, end_word):  # the thresholds come first
        for site in range(d):
            margin = ahead(on.by_site, site * w.SITE)
            source, length = ahead(thresholds, site), 1
            if word >= first_word:
                start = on.starts[word * d + site]
                source, length = ahead(values, start), on.starts[word * d + site + 1] - start
            for k in range(length):
                column, z = column_of(on, count), (source[k] - margin[0]) * margin[3]
                column[t.Z], column[t.XI] = z if z > -math.inf else 0.0, margin[2]
                on.cells[count * w.CELL + w.CELL_GRADIENT] = margin[3]
                count += 1
    for start in range(0, count, t.TILE):
        tile, length = column_of(on, start), min(count - start, t.TILE)
        padded = (length + t.LANES - 1) & -t.LANES
        for k in range(length, padded):
            tile[t.Z + k] = tile[t.XI + k] = 0.5
        gev.transform(tile, padded)
        if on.family:
            call_family(on.family, (tile, padded, t.CELLS, on.constants))
        else:
            keep_log_frechet(tile, padded)
        for k in range(length):
            cell, r = ahead(on.cells, (start + k) * w.CELL), tile[t.T_Z + k]
            gradient = quad(-r * cell[w.CELL_GRADIENT], -r * tile[t.Z + k], tile[t.T_XI + k], 0.0)
            density = (tile[t.LOG_SLOPE_T + k] - tile[t.XI + k]) * gradient
            density += quad(0.0, -1.0, -tile[t.T + k], 0.0)
            store(cell, w.CELL_GRADIENT, tile[t.S_T + k] * gradient)
            store(cell, w.CELL_SUMS, quad(0.0, 0.0, 0.0, tile[t.E + k]))
            cell[w.CELL_S] = tile[t.S + k]
            store(on.densities, (start + k) * w.CELL, (1.0 if start + k >= d else 0.0) * density)


@helper
def close_cells(on: Pass, first_word: int, end_word: int, hessian: bool) -> float:
    """Add the cells' sums to their sites. Returns the log Jacobians, or -inf outside the support.

    A Jacobian counts once for each of the cell's terms. Each cell is left with its score in the
    place of its density.
    """
    d, value, count = on.sites, 0.0, 0
    for word in range(first_word - 1, end_word):
        exceeds = word >= first_word
        for site in range(d):
            own = ahead(on.by_site, site * w.SITE)
            length = on.starts[word * d + site + 1] - on.starts[word * d + site] if exceeds else 1
            xi, inverse_scale = own[2], own[3]
            total = row0 = row1 = row2 = counted = bends = splat(0.0)
            for number in range(count, count + length):
                cell, column = ahead(on.cells, number * w.CELL), column_of(on, number)
                slope, curve = cell[w.CELL_SUMS], cell[w.CELL_SUMS + 1]
                z, r = column[t.Z], column[t.T_Z]
                if r == 0.0 and cell[w.CELL_SUMS + 2] > 0.0 and (exceeds or column[t.T] < 0.0):
                    return -math.inf
                partners = cell[w.CELL_SUMS + 2] if exceeds else 0.0
                value += partners * (column[t.LOG_SLOPE] - own[1] - xi * column[t.T])
                density = load(on.densities, number * w.CELL)
                score = slope * load(cell, w.CELL_GRADIENT) + partners * density
                store(on.densities, number * w.CELL, score)
                total += score
                if hessian:
                    s_t = column[t.S_T]
                    gradient = quad(-r * inverse_scale, -r * z, column[t.T_XI], 0.0)  # of t
                    first = slope * s_t + partners * (column[t.LOG_SLOPE_T] - xi)
                    second = curve * s_t * s_t + slope * column[t.S_TT]
                    square = (second + partners * column[t.LOG_SLOPE_TT]) * gradient
                    row0 += lane(gradient, 0) * square
                    row1 += lane(gradient, 1) * square
                    row2 += lane(gradient, 2) * square
                    counted += partners * gradient
                    # t's second derivatives are multiples of these four.
                    bends += first * quad(r * r, r * r * z, r * z * r * z, column[t.T_XIXI])
            count += length
            plain, once, twice = lane(bends, 0) * inverse_scale, lane(bends, 1), lane(bends, 2)
            by_shape = once * inverse_scale - lane(counted, 0), twice - lane(counted, 1)
            row0 = 0.5 * row0 + quad(-0.5 * xi * inverse_scale * plain, plain, by_shape[0], 0.0)
            row1 = 0.5 * row1 + quad(0.0, 0.5 * once, by_shape[1], 0.0)
            row2 = 0.5 * row2 + quad(0.0, 0.0, 0.5 * lane(bends, 3) - lane(counted, 2), 0.0)
            add(own, w.SITE_GRADIENT, total)
            add(own, w.SITE_CURVATURE, row0)
            add(own, w.SITE_CURVATURE + 4, row1)
            add(own, w.SITE_CURVATURE + 8, row2)
    return value


@helper
def add_independent_sites(on: Pass, first_word: int, end_word: int) -> float:
    """The GEV's own log likelihood in place of pairs': -exp(-t), and -t for an exceedance."""
    d, value, cell = on.sites, 0.0, ahead(on.cells, on.sites * w.CELL)
    for word in range(first_word, end_word):
        for site in range(d):
            threshold = ahead(on.cells, site * w.CELL)
            censored = float(bit_count(on.below[word * d + site] & on.kept[word]))
            mass = censored * threshold[w.CELL_E]
            value -= mass
            add(threshold, w.CELL_SUMS, quad(mass, -mass, censored, 0.0))
            on.slot_slopes[site * w.SLOTS + w.EVERY_SLOT] = threshold[w.CELL_E]
            times = on.above[word * d + site]
            while times:
                if on.kept[word] >> lowest_bit(times) & 1:
                    mass = cell[w.CELL_E]
                    value -= mass + cell[w.CELL_S]
                    add(cell, w.CELL_SUMS, quad(mass - 1.0, -mass, 1.0, 0.0))
                times, cell = times & (times - 1), ahead(cell, w.CELL)
    return value
