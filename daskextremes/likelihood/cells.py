"""A segment's cells: where each lies, and its value on the family's scale.

A site's cells lie together: its threshold, and then its exceedances word by word. A dense word has
a cell for every time. Idle cells, which are in no term, fill those gaps and make whole vectors.
"""

import math

from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, call_family
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.vectors import Quad, load, quad, splat, store
from daskextremes.dependence import terms as t
from daskextremes.dependence.family import keep_log_frechet
from daskextremes.likelihood import gev
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.workspace import Pass, Segment


@inlined
def word_cells(on: Pass, segment: Segment, word: int) -> Pointer:
    """The offset of each site's first cell in this word."""
    return ahead(on.first_cells, (1 + word - segment.first) * (on.sites + 1))


@inlined
def place_of(on: Pass, cell: int) -> int:
    """Where the cell at this offset lies among the tiles."""
    number = cell >> 3
    return (number >> 6) * (t.CHANNELS + on.channels * t.TILE) + (number & 63)


@inlined
def column_of(on: Pass, cell: int) -> Pointer:
    return ahead(on.tiles, place_of(on, cell))


@inlined
def set_rows(column: Pointer, row: int, first: Quad, second: Quad, third: Quad) -> None:
    store(column, row, first)
    store(column, row + t.TILE, second)
    store(column, row + 2 * t.TILE, third)


@helper
def lay_out(on: Pass, segment: Segment, thresholds: Pointer, values: Pointer) -> None:
    """Give the thresholds and exceedances their cells, and standardise them."""
    d, end = on.sites, 0
    for site in range(d):
        margin, on.first_cells[site] = ahead(on.by_site, site * w.SITE), end
        idle = margin[0]
        end = _place(on, margin, thresholds[site] if thresholds[site] > -math.inf else idle, end)
        while segment.dense_end > segment.first and end % (8 * w.CELL):
            end = _place(on, margin, idle, end)
        for word in range(segment.first, segment.end):
            word_cells(on, segment, word)[site], dense = end, word < segment.dense_end
            times, k = on.above[word * d + site], on.starts[word * d + site]
            for bit in range(64 if dense else bit_count(times)):
                exceeds = times >> bit & 1 if dense else 1
                end, k = _place(on, margin, values[k] if exceeds else idle, end), k + exceeds
        while end % (w.CELL * (t.LANES if site == d - 1 else 4)):
            end = _place(on, margin, idle, end)
    on.first_cells[d] = end


@inlined
def _place(on: Pass, margin: Pointer, value: float, cell: int) -> int:
    """Put a value in this cell, and return the next."""
    column = column_of(on, cell)
    column[t.Z], column[t.XI] = (value - margin[0]) * margin[3], margin[2]
    column[t.INVERSE_SCALE] = margin[3]
    return cell + w.CELL


@helper
def transform(on: Pass) -> None:
    """Take the cells to the family's scale, set their gradients, and clear their sums.

    A value above the threshold has log |ds/dy| = log |s'(t)| - xi t - log sigma.
    """
    end = on.first_cells[on.sites]
    for start in range(0, end, t.TILE * w.CELL):
        tile, length = column_of(on, start), min((end - start) // w.CELL, t.TILE)
        gev.transform(tile, length)
        if on.family:
            call_family(on.family, (tile, length, t.CELLS, on.constants))
        else:
            keep_log_frechet(tile, length)
        for k in range(0, length, 4):
            at = ahead(tile, k)
            fall, s_t, zero = -1.0 * load(at, t.T_Z), load(at, t.S_T), splat(0.0)
            g0, g1, g2 = fall * load(at, t.INVERSE_SCALE), fall * load(at, t.Z), load(at, t.T_XI)
            set_rows(at, t.GRADIENT, s_t * g0, s_t * g1, s_t * g2)
            set_rows(at, t.SUMS, zero, zero, zero)
            if on.outer:
                c = load(at, t.LOG_SLOPE_T) - load(at, t.XI)
                set_rows(at, t.DENSITY, c * g0, c * g1 - splat(1.0), c * g2 - load(at, t.T))
        for k in range(length):  # listed terms read a cell's own record, which is one cache line
            at, cell = ahead(tile, k), start + k * w.CELL
            store(on.cells, cell + w.CELL_GRADIENT, _across(ahead(at, t.GRADIENT), at[t.S]))
            store(on.cells, cell + w.CELL_SUMS, quad(0.0, 0.0, 0.0, at[t.E]))
            if on.outer:
                store(on.densities, cell >> 1, _across(ahead(at, t.DENSITY), 0.0))
    for site in range(on.sites if on.outer else 0):  # a threshold has no density
        store(on.densities, on.first_cells[site] >> 1, splat(0.0))


@inlined
def _across(column: Pointer, last: float) -> Quad:
    return quad(column[0], column[t.TILE], column[2 * t.TILE], last)
