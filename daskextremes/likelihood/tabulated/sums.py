"""The two passes over some blocks' pairs: for the likelihood, and for the scores.

Pairs with the same scale form a lag, as many do on a grid. A term's value near that scale lies in
one stretch of the table: four knots by all the windows. So a lag's likelihood needs only the sum
of its terms' stretches, which serves for as long as its scale stays between the same knots.
"""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, lowest_bit, start_of
from daskextremes.compiled.jit import helper, inlined, kernel
from daskextremes.compiled.lines import (
    LINE,
    Line,
    Single,
    load_line,
    splat_line,
)
from daskextremes.compiled.special import exp
from daskextremes.compiled.vectors import Quad, add, lane, quad, splat, total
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
    row: Ints  # as in `Cells`
    centres: Floats  # likewise; or empty, to leave out what a term's place in its cell adds
    coefficients: Floats  # as in `Table`
    weights: Floats
    lists: Ints  # work space: four rows as long as those of `levels`


def stretch_size(windows: int) -> int:
    """In whole lines."""
    return -(-4 * windows // LINE) * LINE


@inlined
def _basis(log_a: float) -> tuple[int, Quad, Quad, Quad]:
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


@helper
def _list_terms(on: Pass, one: int, two: int) -> tuple[int, Single]:
    """List a pair's terms' cells, times and places in the table, in the first rows of `lists`.

    A cell is doubled, plus 1 if it has the two sites the other way round. The times when both are
    censored have one term, after the others. It counts the others, and those times.
    """
    count, words, stride = on.levels.shape[1], on.flags.shape[2], KNOTS * on.weights.shape[2]
    levels, codes, cells = start_of(on.levels), start_of(on.codes), start_of(on.lists)
    times, places, keys = ahead(cells, count), ahead(cells, 2 * count), ahead(cells, 3 * count)
    for k in range(count):  # kept apart from the look-ups, so that it vectorises
        gap = levels[one * count + k] - levels[two * count + k]
        bits = np.float32(abs(gap) + c.SMALL_GAP).view(np.int32)
        size = min(np.int32((bits >> c.GAP_SHIFT) - c.GAP_ORIGIN), np.int32(c.GAPS - 1))
        both = codes[one * count + k] * c.CODES + codes[two * count + k]
        keys[k] = (2 * both + (gap < 0)) << 8 | 2 * size
    first, second = (
        ahead(start_of(on.flags), 2 * words * one),
        ahead(start_of(on.flags), 2 * words * two),
    )
    terms, censored = 0, 0
    for word in range(words):
        present = first[word] & second[word]
        left = present & (first[words + word] | second[words + word])
        censored += bit_count(present ^ left)
        while left:
            k = 64 * word + lowest_bit(left)
            cell = start_of(on.row)[keys[k] >> 8] + (keys[k] & 255)
            cells[terms], times[terms], places[terms] = cell, k, (cell >> 1) * stride
            terms, left = terms + 1, left & (left - 1)
    return terms - 1, np.float32(censored)


@inlined
def _slopes(on: Pass, table: Pointer, term: int) -> tuple[Line, Line]:
    """A line of a listed term's slopes in each site's level."""
    (_, cells, _, windows), listed = on.coefficients.shape, ahead(start_of(on.lists), term)
    plane, place = cells * KNOTS * windows, listed[2 * on.levels.shape[1]]
    turned = (listed[0] & 1) * plane
    return load_line(table, place + plane + turned), load_line(table, place + 2 * plane - turned)


@inlined
def _levels(on: Pass, ends: Pointer, term: int) -> tuple[Single, Single]:
    count = on.levels.shape[1]
    levels = ahead(start_of(on.levels), start_of(on.lists)[count + term])
    return levels[ends[0] * count], levels[ends[1] * count]


@inlined
def _within_cell(on: Pass, ends: Pointer, table: Pointer, term: int) -> Line:
    """What a listed term's place in its cell adds to a line of its value."""
    (one, two), (by_one, by_two) = _levels(on, ends, term), _slopes(on, table, term)
    cell, centres = start_of(on.lists)[term], start_of(on.centres)
    return (one - centres[cell]) * by_one + (two - centres[cell ^ 1]) * by_two


@inlined
def _add_pair(on: Pass, ends: Pointer, table: Pointer, sums: Pointer) -> None:
    (terms, censored), width = _list_terms(on, ends[0], ends[1]), 4 * on.weights.shape[2]
    places = ahead(start_of(on.lists), 2 * on.levels.shape[1])
    for first in range(0, width, LINE):
        own = ahead(table, first)
        line, other = censored * load_line(own, places[terms]), splat_line(Single(0))
        if len(on.centres):
            other = censored * _within_cell(on, ends, own, terms)
            for k in range(terms):
                line += load_line(own, places[k])
                other += _within_cell(on, ends, own, k)
        else:
            if terms & 1:
                other = load_line(own, places[terms - 1])
            for k in range(terms >> 1):  # two sums, so that neither waits
                line += load_line(own, places[2 * k])
                other += load_line(own, places[2 * k + 1])
        add(sums, first, line + other)


@kernel
def add_likelihood(
    on: Pass, kept: Floats, slopes: Floats, curvature: Floats, by_lag: Floats
) -> None:
    """Add to `slopes` (rows, orders, 1 + parameters): for each weighting, its value and gradient.

    The variogram's `curvature` (rows, parameters, parameters) lacks the part that comes from the
    second derivatives of log a. For that, `by_lag` gets the slope in each lag's log a.

    A row of `kept` has a lag's sum, and then its first knot, for the next pass. If there is just
    one row, it is only work space.
    """
    (rows, lags), (_, orders, windows), size = on.log_scale.shape, on.weights.shape, kept.shape[1]
    for lag in range(lags):
        span, scale = ahead(start_of(on.lags), 4 * lag), ahead(start_of(on.log_scale), lag)
        sums = ahead(start_of(kept), size * span[0] * (len(kept) > 1))
        knot, value, slope, curve = _basis(scale[0])
        if len(kept) == 1 or sums[size - 1] != knot:
            for k in range(size):
                sums[k] = 0.0
            sums[size - 1], table = knot, ahead(start_of(on.coefficients), knot * windows)
            for pair in range(span[1], span[1] + span[2]):
                _add_pair(on, ahead(start_of(on.ends), 2 * pair), table, sums)
        for order in range(orders):
            place, four = span[3] * orders + order, splat(0.0)
            for k in range(windows):
                weight = start_of(on.weights)[place * windows + k]
                if weight != 0.0:  # a spline has few windows at any one value
                    four += weight * quad(
                        sums[k], sums[windows + k], sums[2 * windows + k], sums[3 * windows + k]
                    )
            out, rise = ahead(start_of(slopes), place * rows), total(four * slope)
            out[0] += total(four * value)
            for i in range(1, rows):
                out[i] += rise * scale[i * lags]
            if order == 0:
                start_of(by_lag)[lag], bend = rise, total(four * curve)
                out = ahead(start_of(curvature), span[3] * (rows - 1) * (rows - 1))
                for i in range(rows - 1):
                    for j in range(rows - 1):
                        out[i * (rows - 1) + j] += (
                            bend * scale[(1 + i) * lags] * scale[(1 + j) * lags]
                        )


@kernel
def add_scores(
    on: Pass, stencils: Floats, inputs: Floats, scores: Floats, by_margins: Floats, outer: Floats
) -> None:
    """Add to `scores` (rows, parameters, times), the family's parameters last.

    Unless they are empty, also add to `by_margins` (sites, 2, parameters), the scores' slopes as a
    site's levels shift and stretch; and to `outer` (rows, parameters, parameters), the terms'
    scores' outer products.

    A term's inputs are log a and then one for each further row of weights. For each, a row of
    `stencils` takes a stretch's weights in its slope, and one of `inputs` that slope at each time.
    """
    (rows, lags), (_, sources, windows) = on.log_scale.shape, on.weights.shape
    width, (_, size, count), padded = stencils.shape[1], scores.shape, on.levels.shape[1]
    times, places = ahead(start_of(on.lists), padded), ahead(start_of(on.lists), 2 * padded)
    found = start_of(inputs)
    for lag in range(lags):
        span, scale = ahead(start_of(on.lags), 4 * lag), ahead(start_of(on.log_scale), lag)
        knot, value, slope, _ = _basis(scale[0])
        table = ahead(start_of(on.coefficients), knot * windows)
        for source in range(sources):
            weights = ahead(start_of(on.weights), (span[3] * sources + source) * windows)
            for j in range(4):
                factor = lane(value if source else slope, np.int32(j))
                for k in range(windows):
                    start_of(stencils)[source * width + j * windows + k] = factor * weights[k]
        for pair in range(span[1], span[1] + span[2]):
            ends = ahead(start_of(on.ends), 2 * pair)
            terms, censored = _list_terms(on, ends[0], ends[1])
            one, two = (
                ahead(start_of(on.codes), ends[0] * padded),
                ahead(start_of(on.codes), ends[1] * padded),
            )
            for source in range(sources):
                stencil, out = (
                    ahead(start_of(stencils), source * width),
                    ahead(found, source * count),
                )
                low = _weighted(stencil, ahead(table, places[terms]), width)
                for k in range(count):
                    out[k] = low if max(one[k], two[k]) < c.CODES - 1 else 0.0
                for k in range(terms):
                    out[times[k]] = _weighted(stencil, ahead(table, places[k]), width)
            for first in range(0, width if len(by_margins) else 0, LINE):
                own = ahead(table, first)
                shift_one = shift_two = stretch_one = stretch_two = splat_line(Single(0))
                for k in range(terms + 1):
                    (at_one, at_two), (by_one, by_two) = _levels(on, ends, k), _slopes(on, own, k)
                    if k == terms:
                        by_one, by_two = censored * by_one, censored * by_two
                    shift_one, stretch_one = shift_one + by_one, stretch_one + at_one * by_one
                    shift_two, stretch_two = shift_two + by_two, stretch_two + at_two * by_two
                moves = splat(0.0)
                for i in range(size):
                    source, factor = _source(i, rows, scale, lags)
                    if source or not i:
                        line = load_line(start_of(stencils), source * width + first)
                        moves = quad(
                            total(line * shift_one),
                            total(line * stretch_one),
                            total(line * shift_two),
                            total(line * stretch_two),
                        )
                    for j in range(4):
                        place = (2 * ends[j >> 1] + (j & 1)) * size + i
                        start_of(by_margins)[place] += factor * lane(moves, np.int32(j))
            for i in range(size):
                source, factor = _source(i, rows, scale, lags)
                out = ahead(start_of(scores), (span[3] * size + i) * count)
                for k in range(count):
                    out[k] += factor * found[source * count + k]
                for j in range(size if len(outer) else 0):
                    other, product = _source(j, rows, scale, lags), 0.0
                    for k in range(count):
                        product += found[source * count + k] * found[other[0] * count + k]
                    start_of(outer)[(span[3] * size + i) * size + j] += factor * other[1] * product


@inlined
def _weighted(stencil: Pointer, stretch: Pointer, width: int) -> float:
    line = load_line(stencil, 0) * load_line(stretch, 0)
    for first in range(LINE, width, LINE):
        line += load_line(stencil, first) * load_line(stretch, first)
    return total(line)


@inlined
def _source(parameter: int, rows: int, scale: Pointer, lags: int) -> tuple[int, float]:
    """Which input a parameter acts through (0 for log a), and that input's slope in it."""
    if parameter < rows - 1:
        return 0, scale[(1 + parameter) * lags]
    return parameter - rows + 2, 1.0


def compile_likelihood() -> None:
    """Or load it from the cache, by running it on no pairs."""
    nothing = np.zeros((0, 0, 0))
    add_likelihood(_no_pairs(), np.zeros((0, 0)), nothing, nothing, np.zeros(0))


def compile_scores() -> None:
    flat, nothing = np.zeros((0, 0)), np.zeros((0, 0, 0))
    add_scores(_no_pairs(), flat.astype(np.float32), flat, nothing, nothing, nothing)


def _no_pairs() -> Pass:
    kinds = ["f4", "i4", "i8", "i4", "i8", "f8", "i4", "f4", "f4", "f8", "i4"]
    axes = [2, 2, 3, 2, 2, 2, 3, 2, 4, 3, 2]
    return Pass._make(np.zeros([0] * count, kind) for count, kind in zip(axes, kinds, strict=True))
