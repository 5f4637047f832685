"""The two passes over some blocks' pairs: for the likelihood, and for the scores."""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.compiled.intrinsics import Pointer, ahead, as_ints, float_bits, start_of
from daskextremes.compiled.jit import helper, inlined, kernel
from daskextremes.compiled.quads import Quad, load_singles, quad, splat, total
from daskextremes.compiled.special import exp
from daskextremes.likelihood.tabulated import cells as c
from daskextremes.likelihood.tabulated.tables import FIRST_U, KNOTS, U_STEP
from daskextremes.likelihood.terms import BELOW, BEYOND, EXACT

_MOST_U = KNOTS - 3 - 1e-9


class Pass(NamedTuple):
    """The arrays of a pass. The work space holds `work_size` floats."""

    values: Floats  # (sites, times), single precision; -inf if censored, and NaN if missing
    beyond: Flags  # likewise, or empty: see `cells.MEAN_EXCESS`
    margins: Floats  # (sites, 3): the threshold, location and scale
    times: Ints  # those that count
    spans: Ints  # (blocks, 4): each one's first site and their number, and likewise its pairs
    ends: Ints  # (pairs, 2), int16: numbered within the block
    log_scale: Floats  # (1 + parameters, pairs): log a, and its slopes in the variogram's
    code: Ints  # as in `Cells`
    row: Ints
    centres: Floats  # likewise; or empty, to leave out what a term's place in its cell adds
    coefficients: Floats  # as in `Table`
    windows: Ints
    weights: Floats
    work: Floats
    both_below: int  # as in `Cells`


def work_size(sites: int, times: int) -> int:
    """For a largest block of so many sites."""
    return (2 * sites + 6) * times


@helper
def _standardise(on: Pass, block: int) -> None:
    """Put each site's levels, and then its codes, into the work space."""
    count, spans, codes = len(on.times), start_of(on.spans), start_of(on.code)
    for own in range(spans[4 * block + 1]):
        site = spans[4 * block] + own
        values = ahead(start_of(on.values), site * on.values.shape[1])
        margins, levels = (
            ahead(start_of(on.margins), 3 * site),
            ahead(start_of(on.work), (6 + 2 * own) * count),
        )
        threshold, location, shrink = margins[0], margins[1], 1.0 / margins[2]
        for k in range(count):
            time = start_of(on.times)[k]
            value = float(values[time])
            kind, present = BELOW if value <= threshold else EXACT, value == value
            if len(on.beyond) and on.beyond[site, time]:
                kind, value = BEYOND, value - c.MEAN_EXCESS
            level = threshold if kind == BELOW else value
            levels[k] = (level - location) * shrink if present else 0.0
            tick = int(min(max((levels[k] - c.LOWEST) * c.TICKS_PER_UNIT, 0.0), c.TICKS - 1.0))
            as_ints(levels)[count + k] = codes[tick + c.TICKS * kind] if present else c.CODES - 1


@inlined
def _levels(on: Pass, pair: int, end: int) -> Pointer:
    return ahead(start_of(on.work), (6 + 2 * start_of(on.ends)[2 * pair + end]) * len(on.times))


@inlined
def _cell(first: Pointer, second: Pointer, k: int, count: int, rows: Pointer) -> int:
    """Doubled, plus 1 if the sites are swapped."""
    gap = first[k] - second[k]
    size = min((float_bits(abs(gap) + c.SMALL_GAP) >> c.GAP_SHIFT) - c.GAP_ORIGIN, c.GAPS - 1)
    codes = as_ints(first)[count + k] * c.CODES + as_ints(second)[count + k]
    return rows[2 * codes + (gap < 0.0)] + 2 * size


@inlined
def _basis(log_a: float) -> tuple[int, Quad, Quad, Quad]:
    """The first of four coefficients, and their weights in the value and its slopes in log a."""
    rise = 0.25 * exp(min(log_a, 5.0))
    place = (log_a + rise - FIRST_U) / U_STEP
    inside = 1.0 if 0.0 < place < _MOST_U else 0.0
    place = min(place, _MOST_U) if place > 0.0 else 0.0
    x = place - int(place)
    y, speed = 1.0 - x, inside * (1.0 + rise) / U_STEP
    value = quad(y * y * y, 4.0 + x * x * (3.0 * x - 6.0), 4.0 + y * y * (3.0 * y - 6.0), x * x * x)
    slope = 0.5 * quad(-y * y, x * (3.0 * x - 4.0), y * (4.0 - 3.0 * y), x * x)
    curve = (
        speed * speed * quad(y, 3.0 * x - 2.0, 3.0 * y - 2.0, x) + inside * rise / U_STEP * slope
    )
    return int(place), (1 / 6) * value, speed * slope, curve


@helper
def _list_terms(on: Pass, first: Pointer, second: Pointer) -> tuple[int, float]:
    """Put a pair's terms' places in the table, and then their offsets, into the work space.

    Times when both are censored have one term, which comes after the others. It returns the number
    of the others, and of those times.
    """
    count, places, terms, censored, example = len(on.times), as_ints(start_of(on.work)), 0, 0, 0
    off_centre, precise = ahead(start_of(on.work), 2 * count), len(on.centres) > 0
    for k in range(count):  # without a branch on the data, which could not be foreseen
        cell, low = _cell(first, second, k, count, start_of(on.row)), 2 * on.both_below
        places[terms] = (cell >> 1) * KNOTS
        if precise:
            _set_offsets(ahead(off_centre, 2 * terms), on, cell, first[k], second[k], 1.0)
        terms += (cell >= 2 * c.GAPS) & (cell < low)
        censored, example = censored + (cell >= low), k if cell >= low else example
    cell = _cell(first, second, example, count, start_of(on.row))
    places[terms] = (cell >> 1) * KNOTS
    if precise:
        _set_offsets(
            ahead(off_centre, 2 * terms), on, cell, first[example], second[example], float(censored)
        )
    return terms, float(censored)


@inlined
def _set_offsets(
    out: Pointer, on: Pass, cell: int, first: float, second: float, times: float
) -> None:
    centre, swapped = ahead(start_of(on.centres), cell & -2), cell & 1
    out[swapped], out[1 - swapped] = (
        times * (first - centre[swapped]),
        times * (second - centre[1 - swapped]),
    )


@kernel
def add_likelihood(on: Pass, slopes: Floats, curvature: Floats, by_pair: Floats) -> None:
    """Add to `slopes` (blocks, windows, 1 + parameters), each window's value and gradient.

    The variogram's `curvature` (blocks, parameters, parameters) lacks the part that comes from
    the second derivatives of log a. For that, `by_pair` gets the slope in each pair's log a.
    """
    count, (rows, pairs), windows = len(on.times), on.log_scale.shape, on.windows.shape[1]
    spans, places, stride = (
        start_of(on.spans),
        as_ints(start_of(on.work)),
        on.coefficients.shape[2] * KNOTS,
    )
    kind, off_centre = on.coefficients.shape[1] * stride, ahead(start_of(on.work), 2 * count)
    for block in range(len(on.spans)):
        _standardise(on, block)
        weights = ahead(start_of(on.weights), block * on.weights.shape[1] * windows)
        for pair in range(spans[4 * block + 2], spans[4 * block + 2] + spans[4 * block + 3]):
            first, second = _levels(on, pair, 0), _levels(on, pair, 1)
            scale, bend = ahead(start_of(on.log_scale), pair), 0.0
            knot, value, slope, curve = _basis(scale[0])
            terms, censored = _list_terms(on, first, second)
            for window in range(block * windows, (block + 1) * windows):
                table = ahead(
                    start_of(on.coefficients), start_of(on.windows)[window] * stride + knot
                )
                sums = censored * load_singles(table, places[terms])
                odd = load_singles(table, places[0] * (terms & 1))  # so that neither sum waits
                for k in range(terms & 1, terms, 2):
                    sums += load_singles(table, places[k])
                    odd += load_singles(table, places[k + 1])
                for k in range(terms + 1 if len(on.centres) else 0):
                    sums += off_centre[2 * k] * load_singles(table, kind + places[k])
                    odd += off_centre[2 * k + 1] * load_singles(table, 2 * kind + places[k])
                sums += odd
                out, rise = ahead(start_of(slopes), window * rows), total(sums * slope)
                out[0] += total(sums * value)
                for i in range(1, rows):
                    out[i] += rise * scale[i * pairs]
                start_of(by_pair)[pair] += weights[window - block * windows] * rise
                bend += weights[window - block * windows] * total(sums * curve)
            out = ahead(start_of(curvature), block * (rows - 1) ** 2)
            for i in range(rows - 1):
                for j in range(rows - 1):
                    out[i * (rows - 1) + j] += (
                        bend * scale[(1 + i) * pairs] * scale[(1 + j) * pairs]
                    )


@kernel
def add_scores(on: Pass, scores: Floats, by_margins: Floats, outer: Floats) -> None:
    """Add to each block's `scores` (blocks, parameters, times), the family's parameters last.

    Unless they are empty, also add to `by_margins` (sites, 2, parameters), the scores' slopes as a
    site's levels shift and stretch; and to `outer` (blocks, parameters, parameters), the terms'
    scores' outer products.
    """
    count, (rows, pairs), windows = len(on.times), on.log_scale.shape, on.windows.shape[1]
    spans, places, stride = (
        start_of(on.spans),
        as_ints(start_of(on.work)),
        on.coefficients.shape[2] * KNOTS,
    )
    size, kind = scores.shape[1], on.coefficients.shape[1] * stride
    own = size - rows + 1
    inputs = ahead(start_of(on.work), count)  # each time's slope in log a and the family's own
    for block in range(len(on.spans)):
        _standardise(on, block)
        for pair in range(spans[4 * block + 2], spans[4 * block + 2] + spans[4 * block + 3]):
            first, second = _levels(on, pair, 0), _levels(on, pair, 1)
            scale = ahead(start_of(on.log_scale), pair)
            knot, value, slope, _ = _basis(scale[0])
            for k in range(count):
                places[k] = _cell(first, second, k, count, start_of(on.row))
            for k in range((1 + own) * count):
                inputs[k] = 0.0
            for window in range(windows):
                weight = ahead(start_of(on.weights), block * on.weights.shape[1] * windows + window)
                table = ahead(
                    start_of(on.coefficients),
                    start_of(on.windows)[block * windows + window] * stride + knot,
                )
                for number in range(1 + own):
                    basis = weight[number * windows] * (value if number else slope)
                    for k in range(count):
                        inputs[number * count + k] += total(
                            basis * load_singles(table, (places[k] >> 1) * KNOTS)
                        )
                for end in range(2 if len(by_margins) else 0):
                    levels, shift, stretch = _levels(on, pair, end), splat(0.0), splat(0.0)
                    for k in range(count):
                        term = load_singles(
                            table, (1 + ((places[k] ^ end) & 1)) * kind + (places[k] >> 1) * KNOTS
                        )
                        shift += term
                        stretch += levels[k] * term
                    site = spans[4 * block] + start_of(on.ends)[2 * pair + end]
                    out = ahead(start_of(by_margins), 2 * size * site)
                    for i in range(size):
                        number, factor = _source(i, rows, scale, pairs)
                        basis = factor * weight[number * windows] * (value if number else slope)
                        out[i] += total(basis * shift)
                        out[size + i] += total(basis * stretch)
            for i in range(size):
                number, factor = _source(i, rows, scale, pairs)
                out = ahead(start_of(scores), (block * size + i) * count)
                for k in range(count):
                    out[k] += factor * inputs[number * count + k]
                for j in range(size if len(outer) else 0):
                    other, product = _source(j, rows, scale, pairs), 0.0
                    for k in range(count):
                        product += inputs[number * count + k] * inputs[other[0] * count + k]
                    start_of(outer)[(block * size + i) * size + j] += factor * other[1] * product


@inlined
def _source(parameter: int, rows: int, scale: Pointer, pairs: int) -> tuple[int, float]:
    """Which input a parameter acts through (0 for log a), and that input's slope in it."""
    if parameter < rows - 1:
        return 0, scale[(1 + parameter) * pairs]
    return parameter - rows + 2, 1.0


def compile_passes() -> None:
    """Or load them from the cache, by running them on no blocks."""
    kinds = ["f4", "?", "f8", "i8", "i8", "i2", "f8", "i8", "i4", "f8", "f4", "i8", "f8", "f8"]
    axes = [2, 2, 2, 1, 2, 2, 2, 2, 3, 2, 4, 2, 3, 1]
    on = Pass(*(np.zeros([0] * count, kind) for count, kind in zip(axes, kinds, strict=True)), 0)  # type: ignore[call-arg, arg-type]
    nothing = np.zeros((0, 0, 0))
    add_likelihood(on, nothing, nothing, np.zeros(0))
    add_scores(on, nothing, nothing, nothing)
