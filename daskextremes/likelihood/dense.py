"""The terms in which both sites exceed, in the words where nearly all sites do.

Such a word has a cell for every site and time, so a pair's terms need no listing: they are worked
out eight times at once, and the few that do not count are masked. This serves the worst storms of
a censored record, and all of an uncensored one that has few gaps.
"""

from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, call_family
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.vectors import (
    Octet,
    add,
    load_octet,
    quad,
    splat_octet,
    store,
    total,
    where_bits,
)
from daskextremes.dependence import terms as t
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.cells import place_of, word_cells
from daskextremes.likelihood.workspace import Pass, Segment

LEAST_SHARE, LEAST_TIMES = 0.85, 32  # with less, the masked lanes cost more than listing would
_RUN = t.STRIDE // 64 * 64
# For each octet of a run, `batch` holds its two sites' places among the tiles, and its mask.
_FIRST, _SECOND, _MASK = range(3)
Triple = tuple[Octet, Octet, Octet]


@helper
def end_of_dense_words(on: Pass, first_word: int, end_word: int) -> int:
    for word in range(first_word, end_word):
        times, exceedances = on.word_starts[word + 1] - on.word_starts[word], 0
        for site in range(on.sites):
            exceedances += bit_count(on.above[word * on.sites + site])
        if times < LEAST_TIMES or exceedances < LEAST_SHARE * times * on.sites:
            return word
    return end_word


@helper
def add_dense_pairs(on: Pass, segment: Segment) -> float:
    """Add the terms of a segment that has some dense words, and return their value."""
    last, value = segment.dense_end - 1, 0.0
    lanes = 64 * (last - segment.first) + on.word_starts[last + 1] - on.word_starts[last]
    for pair in range(on.pairs):
        for start in range(0, lanes, _RUN):
            count = min(lanes - start + 7 & -8, _RUN)
            _fill_terms(on, segment, pair, start, count)
            call_family(on.family, (on.terms, count, t.BOTH, on.constants))
            value += _add_input(on, pair, 0, count)  # apart, so that it is compiled for this input
            for number in range(1, on.inputs):
                _add_input(on, pair, number, count)
            if on.scoring:
                _add_scores(on, pair, w.FIRST_SLOT + start, count)
    return value


@inlined
def _fill_terms(on: Pass, segment: Segment, pair: int, start: int, count: int) -> None:
    d, scale = on.sites, splat_octet(on.scale[pair])
    for k in range(0, count, 8):
        word, bit = segment.first + (start + k >> 6), k & 63
        times = on.kept[word]
        for end in range(2):
            site, terms = on.ends[2 * pair + end], ahead(on.terms, end * t.STRIDE + k)
            place = place_of(on, word_cells(on, segment, word)[site] + bit * w.CELL)
            on.batch[k + _FIRST + end], column = place, ahead(on.tiles, place)
            store(terms, t.T1, load_octet(column, t.S))
            store(terms, t.E1, load_octet(column, t.E))
            for channel in range(on.channels):
                row = t.CHANNELS1 + (end * t.MAX_CHANNELS + channel) * t.STRIDE
                store(on.terms, row + k, load_octet(column, t.CHANNELS + channel * t.TILE))
            times &= on.above[word * d + site]
        on.batch[k + _MASK] = times >> bit
        store(on.terms, t.A + k, scale)


@inlined
def _add_input(on: Pass, pair: int, number: int, count: int) -> float:
    """Add the derivatives in one input, as `sums` does; with the first, those in none as well."""
    value = slope = curve = splat_octet(0.0)
    with_first = with_second = cross0 = cross1 = cross2 = value, value, value
    for k in range(0, count, 8):
        terms, bits = ahead(on.terms, k), on.batch[k + _MASK]
        first = ahead(on.tiles, on.batch[k + _FIRST])
        second = ahead(on.tiles, on.batch[k + _SECOND])
        rows, counted = ahead(terms, number * t.INPUT_STRIDE), where_bits(bits, splat_octet(1.0))
        f1, f2, fa = _row(terms, t.F1, bits), _row(terms, t.F2, bits), _row(rows, t.FA, bits)
        left, right = _rows(first, t.GRADIENT), _rows(second, t.GRADIENT)
        if on.outer:  # the whole term's gradients stand in for those of s
            left = _plus(_rows(first, t.DENSITY), f1, left)
            right = _plus(_rows(second, t.DENSITY), f2, right)
            f11, f22, f12 = f1 * f1, f2 * f2, counted
            f1a, f2a, faa = fa, fa, fa * _row(terms, t.FA, bits)
        else:
            f11, f22 = _row(terms, t.F11, bits), _row(terms, t.F22, bits)
            f12, faa = _row(terms, t.F12, bits), _row(rows, t.FAA, bits)
            f1a, f2a = _row(rows, t.F1A, bits), _row(rows, t.F2A, bits)
        with_first, with_second = _plus(with_first, f1a, left), _plus(with_second, f2a, right)
        slope, curve = slope + fa, curve + faa
        if number == 0:
            _add_to_cells(first, f1, f11, counted)
            _add_to_cells(second, f2, f22, counted)
            cross0 = _plus(cross0, f12 * right[0], left)
            cross1 = _plus(cross1, f12 * right[1], left)
            cross2 = _plus(cross2, f12 * right[2], left)
            value += _row(terms, t.F, bits)
    sums = w.sums_of(on, pair)
    _add_totals(sums, w.PAIR_INPUTS + 8 * number, with_first)
    _add_totals(sums, w.PAIR_INPUTS + 8 * number + 4, with_second)
    if number == 0:
        _add_totals(sums, w.PAIR_CROSS, cross0)
        _add_totals(sums, w.PAIR_CROSS + 4, cross1)
        _add_totals(sums, w.PAIR_CROSS + 8, cross2)
    out = ahead(on.by_input, (pair * on.inputs + number) * (1 + on.inputs))
    out[0] += total(slope)
    out[1] += total(curve)
    for other in range(1, number + 1):
        out[1 + other] += _between_inputs(on, number, other, count)
    return total(value)


@helper
def _between_inputs(on: Pass, number: int, other: int, count: int) -> float:
    curve = splat_octet(0.0)
    for k in range(0, count, 8):
        rows = ahead(on.terms, number * t.INPUT_STRIDE + k)
        if on.outer:
            own = load_octet(rows, t.FA) * load_octet(on.terms, t.FA + other * t.INPUT_STRIDE + k)
        else:
            own = load_octet(rows, t.FAA + other * t.STRIDE)
        curve += where_bits(on.batch[k + _MASK], own)
    return total(curve)


@inlined
def _add_scores(on: Pass, pair: int, slot: int, count: int) -> None:
    """As `scores.add_exceeding`."""
    for parameter in range(on.variogram_size + on.inputs - 1):
        number, factor = w.input_of(on, parameter, pair)
        taken = splat_octet(w.sums_of(on, pair)[w.PAIR_CENSORED + 2 + number])
        out = ahead(on.dense_inputs, parameter * w.SLOTS + slot)
        for k in range(0, count, 8):
            slope = load_octet(on.terms, t.FA + number * t.INPUT_STRIDE + k) - taken
            add(out, k, factor * where_bits(on.batch[k + _MASK], slope))


@inlined
def _row(terms: Pointer, row: int, bits: int) -> Octet:
    return where_bits(bits, load_octet(terms, row))


@inlined
def _rows(column: Pointer, row: int) -> Triple:
    rows = ahead(column, row)
    return load_octet(rows, 0), load_octet(rows, t.TILE), load_octet(rows, 2 * t.TILE)


@inlined
def _plus(sums: Triple, factor: Octet, rows: Triple) -> Triple:
    return sums[0] + factor * rows[0], sums[1] + factor * rows[1], sums[2] + factor * rows[2]


@inlined
def _add_to_cells(column: Pointer, slope: Octet, curve: Octet, counted: Octet) -> None:
    add(column, t.SUMS, slope)
    add(column, t.SUMS + t.TILE, curve)
    add(column, t.SUMS + 2 * t.TILE, counted)


@inlined
def _add_totals(out: Pointer, at: int, sums: Triple) -> None:
    add(out, at, quad(total(sums[0]), total(sums[1]), total(sums[2]), 0.0))
