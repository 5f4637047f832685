"""The pass over some blocks' pairs for their likelihood.

A lag's likelihood needs only the sum of its terms' stretches, which serves for as long as its scale
stays between the same knots.
"""

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer, ahead, lowest_bit, start_of
from daskextremes.compiled.jit import inlined, kernel
from daskextremes.compiled.lines import (
    LINE,
    Line,
    Single,
    splat_four_lines,
    splat_line,
    splat_quarter_line,
)
from daskextremes.compiled.vectors import add, load_like, quad, splat, total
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


@inlined
def _pair_sum(on: Pass, ends: Pointer, cells: Pointer, table: Pointer, zero: Line) -> Line:
    """The sum of a pair's terms' stretches, in as many lanes as `zero` has."""
    stride, centres, censored = KNOTS * on.coefficients.shape[3], start_of(on.centres), 0
    line = term = zero
    for word in range(on.flags.shape[2]):
        left, others = term_times(on, ends, word)
        censored += others
        while left:
            time, left = 64 * word + lowest_bit(left), left & (left - 1)
            cell = cells[time]
            line, term = line + term, load_like(zero, table, (cell >> 1) * stride)
            if len(on.centres):  # allow for its place in the cell
                one, two = levels_at(on, ends, time)
                by_one, by_two = level_slopes(on, table, cell, zero)
                term += (one - centres[cell]) * by_one + (two - centres[cell ^ 1]) * by_two
    return line + Single(censored) * term


@inlined
def _add_pair(on: Pass, ends: Pointer, table: Pointer, sums: Pointer) -> None:
    cells, width = find_cells(on, ends), 4 * on.coefficients.shape[3]
    if width == 4:  # a whole line would mostly span two of the cache's
        add(sums, 0, _pair_sum(on, ends, cells, table, splat_quarter_line(Single(0))))
    elif width == 4 * LINE:
        add(sums, 0, _pair_sum(on, ends, cells, table, splat_four_lines(Single(0))))
    else:
        for first in range(0, width, LINE):
            add(sums, first, _pair_sum(on, ends, cells, ahead(table, first), splat_line(Single(0))))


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
        knot, value, slope, curve = basis(scale[0])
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


def compile_likelihood() -> None:
    """Or load it from the cache, by running it on no pairs."""
    nothing = np.zeros((0, 0, 0))
    add_likelihood(no_pairs(), np.zeros((0, 0)), nothing, nothing, np.zeros(0))
