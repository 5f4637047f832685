"""The pass over some blocks' pairs for each time's scores."""

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer, ahead, lowest_bit, start_of
from daskextremes.compiled.jit import inlined, kernel
from daskextremes.compiled.lines import (
    LINE,
    Line,
    Single,
    load_line,
    splat_line,
    splat_quarter_line,
)
from daskextremes.compiled.vectors import lane, load_like, quad, splat, total
from daskextremes.likelihood.tabulated import cells as c
from daskextremes.likelihood.tabulated.lookups import (
    Pass,
    basis,
    find_cells,
    level_slopes,
    levels_at,
    no_pairs,
    term_times,
)
from daskextremes.likelihood.tabulated.tables import KNOTS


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
    width, (_, size, count), found = stencils.shape[1], scores.shape, start_of(inputs)
    for lag in range(lags):
        span, scale = ahead(start_of(on.lags), 4 * lag), ahead(start_of(on.log_scale), lag)
        knot, value, slope, _ = basis(scale[0])
        table = ahead(start_of(on.coefficients), knot * windows)
        for source in range(sources):
            weights = ahead(start_of(on.weights), (span[3] * sources + source) * windows)
            for j in range(4):
                factor = lane(value if source else slope, np.int32(j))
                for k in range(windows):
                    start_of(stencils)[source * width + j * windows + k] = factor * weights[k]
        for pair in range(span[1], span[1] + span[2]):
            ends = ahead(start_of(on.ends), 2 * pair)
            terms, censored = _list_terms(on, ends)
            for source in range(sources):
                stencil = ahead(start_of(stencils), source * width)
                _add_inputs(on, ends, terms, table, stencil, ahead(found, source * count), count)
            for first in range(0, 4 * windows if len(by_margins) else 0, LINE):
                lines = _by_margins(on, ends, terms, censored, ahead(table, first))
                moves = splat(0.0)
                for i in range(size):
                    source, factor = _source(i, rows, scale, lags)
                    if source or not i:
                        line = load_line(start_of(stencils), source * width + first)
                        moves = quad(
                            total(line * lines[0]),
                            total(line * lines[1]),
                            total(line * lines[2]),
                            total(line * lines[3]),
                        )
                    for j in range(4):
                        place = (2 * ends[j >> 1] + (j & 1)) * size + i
                        start_of(by_margins)[place] += factor * lane(moves, np.int32(j))
            if not len(outer) and pair < span[1] + span[2] - 1:
                continue  # a lag's pairs share their factors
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
            for k in range(sources * count):
                found[k] = 0.0


@inlined
def _list_terms(on: Pass, ends: Pointer) -> tuple[int, Single]:
    """Fill `lists` with each time's cell, and then with the times of the pair's terms.

    It counts the terms before the last, and the times that share the last.
    """
    times, terms, censored = ahead(find_cells(on, ends), on.levels.shape[1]), 0, 0
    for word in range(on.flags.shape[2]):
        left, others = term_times(on, ends, word)
        censored += others
        while left:
            times[terms], terms, left = 64 * word + lowest_bit(left), terms + 1, left & (left - 1)
    return terms - 1, Single(censored)


@inlined
def _add_inputs(
    on: Pass, ends: Pointer, terms: int, table: Pointer, stencil: Pointer, out: Pointer, count: int
) -> None:
    """Add to each of so many times its listed term's stretch, weighted by the stencil."""
    padded, windows, cells = on.levels.shape[1], on.coefficients.shape[3], start_of(on.lists)
    one, two = ends[0] * padded, ends[1] * padded
    shared = _weighted(stencil, table, cells[padded - 1], windows)
    for k in range(count):
        rank = max(start_of(on.codes)[one + k], start_of(on.codes)[two + k]) & c.NO_RANK
        out[k] += shared if rank != c.NO_RANK else 0.0
    for k in range(terms):
        time = cells[padded + k]
        out[time] += _weighted(stencil, table, cells[time], windows) - shared


@inlined
def _weighted(stencil: Pointer, table: Pointer, cell: int, windows: int) -> float:
    stretch, four = ahead(table, (cell >> 1) * KNOTS * windows), splat_quarter_line(Single(0))
    if windows == 1:
        return total(load_like(four, stencil, 0) * load_like(four, stretch, 0))
    line = load_line(stencil, 0) * load_line(stretch, 0)
    for first in range(LINE, 4 * windows, LINE):
        line += load_line(stencil, first) * load_line(stretch, first)
    return total(line)


@inlined
def _by_margins(
    on: Pass, ends: Pointer, terms: int, censored: Single, table: Pointer
) -> tuple[Line, Line, Line, Line]:
    """A line of the listed terms' slopes, as each site's levels shift and stretch."""
    shift_one = shift_two = stretch_one = stretch_two = zero = splat_line(Single(0))
    for k in range(terms + 1):
        time = start_of(on.lists)[on.levels.shape[1] + k]
        at_one, at_two = levels_at(on, ends, time)
        by_one, by_two = level_slopes(on, table, start_of(on.lists)[time], zero)
        if k == terms:
            by_one, by_two = censored * by_one, censored * by_two
        shift_one, stretch_one = shift_one + by_one, stretch_one + at_one * by_one
        shift_two, stretch_two = shift_two + by_two, stretch_two + at_two * by_two
    return shift_one, stretch_one, shift_two, stretch_two


@inlined
def _source(parameter: int, rows: int, scale: Pointer, lags: int) -> tuple[int, float]:
    """Which input a parameter acts through (0 for log a), and that input's slope in it."""
    if parameter < rows - 1:
        return 0, scale[(1 + parameter) * lags]
    return parameter - rows + 2, 1.0


def compile_scores() -> None:
    flat, nothing = np.zeros((0, 0)), np.zeros((0, 0, 0))
    add_scores(no_pairs(), flat.astype(np.float32), flat, nothing, nothing, nothing)
