"""Where a pair's terms lie in a table. The passes of `sums` and `scores` both read it so.

Pairs with the same scale form a lag, as many do on a grid. A term's value near that scale lies in
one stretch of the table: four knots by all the windows.
"""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, start_of
from daskextremes.compiled.jit import inlined
from daskextremes.compiled.lines import (
    LINE,
    Line,
    Single,
)
from daskextremes.compiled.special import exp
from daskextremes.compiled.vectors import Quad, load_like, quad
from daskextremes.likelihood.tabulated import cells as c
from daskextremes.likelihood.tabulated.tables import FIRST_U, KNOTS, U_STEP

_MOST_U = KNOTS - 3 - 1e-9


class Pass(NamedTuple):
    """The arrays of a pass."""

    levels: Floats  # as in `Coded`
    codes: Ints
    flags: Ints
    ends: Ints  # (pairs, 2), lag after lag
    lags: Ints  # (lags, 4): each one's number, its first pair, their count, and its row of weights
    log_scale: Floats  # (1 + parameters, lags): log a, and its slopes in the variogram's
    centres: Floats  # as in `Cells`; or empty, to leave out what a term's place in its cell adds
    coefficients: Floats  # as in `Table`
    weights: Floats
    lists: Ints  # work space: two rows as long as those of `levels`


def stretch_size(windows: int) -> int:
    """In whole lines."""
    return -(-4 * windows // LINE) * LINE


@inlined
def basis(log_a: float) -> tuple[int, Quad, Quad, Quad]:
    """The first of four coefficients, and their weights in the value and its slopes in log a."""
    rise = 0.25 * exp(min(log_a, 5.0))
    place = (log_a + rise - FIRST_U) / U_STEP
    # It eases to a halt at the first knot. A search would never settle on a peak at a corner.
    pace, full = min(place + 0.5, 1.0) if -0.5 < place < _MOST_U else 0.0, (1.0 + rise) / U_STEP
    speed, quickening = pace * full, pace * rise / U_STEP + (abs(place) < 0.5) * full * full
    place = min(place, _MOST_U) if place > 0.5 else 0.5 * pace * pace
    x = place - int(place)
    y = 1.0 - x
    value = quad(y * y * y, 4.0 + x * x * (3.0 * x - 6.0), 4.0 + y * y * (3.0 * y - 6.0), x * x * x)
    slope = 0.5 * quad(-y * y, x * (3.0 * x - 4.0), y * (4.0 - 3.0 * y), x * x)
    curve = speed * speed * quad(y, 3.0 * x - 2.0, 3.0 * y - 2.0, x) + quickening * slope
    return int(place), (1 / 6) * value, speed * slope, curve


@inlined
def find_cells(on: Pass, ends: Pointer) -> Pointer:
    """Each time's cell, doubled, plus 1 if it has the two sites the other way round."""
    count, cells = on.levels.shape[1], start_of(on.lists)
    levels, codes, one, two = start_of(on.levels), start_of(on.codes), ends[0], ends[1]
    for k in range(count):
        gap = levels[one * count + k] - levels[two * count + k]
        bits = np.float32(abs(gap) + c.SMALL_GAP).view(np.int32)
        size = min(np.int32((bits >> c.GAP_SHIFT) - c.GAP_ORIGIN), np.int32(c.GAPS - 1))
        own, other = codes[one * count + k], codes[two * count + k]
        second, apart = max(own, other), abs(np.int32((own & c.NO_RANK) - (other & c.NO_RANK)))
        turned = own > other if apart else gap < 0
        later = np.int32(2 * apart - ((gap < 0) == turned)) if apart else np.int32(0)
        first_row, step = np.uint16(second >> c.ROW_SHIFT), np.uint8(second >> c.RANK_BITS)
        row = np.uint16(first_row + np.uint8(later) * step)  # narrow types fill more lanes
        cells[k] = 2 * (row * c.GAPS + size) + turned
    return cells


@inlined
def term_times(on: Pass, ends: Pointer, word: int) -> tuple[int, int]:
    """A bit for each of 64 times that has a term of its own, and how many others are present.

    At those others both sites are censored. They share one term, which is the last of all.
    """
    words, flags = on.flags.shape[2], ahead(start_of(on.flags), word)
    first, second = ahead(flags, 2 * words * ends[0]), ahead(flags, 2 * words * ends[1])
    present = first[0] & second[0]
    own = present & (first[words] | second[words])
    return own, bit_count(present ^ own)


@inlined
def level_slopes(on: Pass, table: Pointer, cell: int, like: Line) -> tuple[Line, Line]:
    """Some lanes of a term's slopes in each site's level."""
    _, cells, _, windows = on.coefficients.shape
    plane, place = cells * KNOTS * windows, (cell >> 1) * KNOTS * windows
    first, own = plane + (cell & 1) * plane, ahead(table, place)
    return load_like(like, own, first), load_like(like, own, 3 * plane - first)


@inlined
def levels_at(on: Pass, ends: Pointer, time: int) -> tuple[Single, Single]:
    count, levels = on.levels.shape[1], ahead(start_of(on.levels), time)
    return levels[ends[0] * count], levels[ends[1] * count]


def no_pairs() -> Pass:
    kinds = ["f4", "i4", "i8", "i4", "i8", "f8", "f4", "f4", "f8", "i4"]
    axes = [2, 2, 3, 2, 2, 2, 2, 4, 3, 2]
    return Pass._make(np.zeros([0] * count, kind) for count, kind in zip(axes, kinds, strict=True))
