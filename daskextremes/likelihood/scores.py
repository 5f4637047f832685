"""The gradient of a pass, split among its times.

Censored values are the many. So each pair's censored term is first given to all times at once, and
is then taken back at the few times when one of its sites exceeds or is missing.
"""

from daskextremes.compiled.intrinsics import Pointer, ahead, bit_count, lowest_bit
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.vectors import add, load, quad, splat, store, where_bits
from daskextremes.dependence import terms as t
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.cells import column_of, word_cells
from daskextremes.likelihood.chain import DesignRow, fill
from daskextremes.likelihood.workspace import Pass, Segment


@inlined
def _slot_size(on: Pass) -> int:
    """A slot holds whole quads for the variogram's parameters, and then the family's."""
    return (on.variogram_size + 3 & -4) + on.inputs - 1


@helper
def start_segment(on: Pass, segment: Segment) -> None:
    slots, dense_slots = w.slot_of(segment, segment.end), w.slot_of(segment, segment.dense_end)
    for parameter in range(on.variogram_size + on.inputs - 1):
        fill(ahead(on.dense_inputs, parameter * w.SLOTS), dense_slots, 0.0)
    fill(on.slot_inputs, _slot_size(on) * slots, 0.0)
    for site in range(on.sites):
        fill(ahead(on.slot_slopes, site * w.SLOTS), slots, 0.0)


@helper
def _add_inputs(
    on: Pass, pair: int, slots: Pointer, terms: Pointer, count: int, less: Pointer
) -> None:
    """Give each slot its term's slopes in the dependence parameters, less those in `less`."""
    size, gradient, last = _slot_size(on), ahead(on.scale_gradient, pair), on.variogram_size - 1
    for first in range(0, on.variogram_size, 4):  # a last quad's spare lanes are never read
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        factors = quad(
            gradient[first * on.pairs],
            gradient[second * on.pairs],
            gradient[third * on.pairs],
            gradient[fourth * on.pairs],
        )
        taken = less[0]
        for k in range(count):
            add(on.slot_inputs, slots[k] * size + first, (terms[t.FA + k] - taken) * factors)
    for number in range(1, on.inputs):
        out, slopes = (
            ahead(on.slot_inputs, size - on.inputs + number),
            ahead(terms, t.FA + number * t.INPUT_STRIDE),
        )
        for k in range(count):
            out[slots[k] * size] += slopes[k] - less[number]


@helper
def add_exceeding(on: Pass, case: int, runs: int) -> None:
    """Give each term of a batch to its time. An exceedance's own cell keeps the rest."""
    batch, start = on.batch, 0
    for run in range(runs):
        count, pair = batch[w.RUN_END + run] - start, batch[w.RUN_PAIR + run]
        censored = ahead(w.sums_of(on, pair), w.PAIR_CENSORED)
        slots, terms = ahead(batch, w.TERM_SLOT + start), ahead(on.terms, start)
        _add_inputs(on, pair, slots, terms, count, ahead(censored, 2))
        if case == t.FIRST:
            end = 1 - batch[w.RUN_SWAPPED + run]
            out, taken = ahead(on.slot_slopes, on.ends[2 * pair + end] * w.SLOTS), censored[end]
            for k in range(count):
                out[slots[k]] += terms[t.F2 + k] - taken
        start += count


@helper
def add_censored(on: Pass, count: int, segment: Segment) -> None:
    """Give each censored pair's term to all times, and take it back where a site is missing."""
    d, slots = on.sites, ahead(on.batch, w.TERM_SLOT)
    for k in range(count):
        pair = on.batch[w.RUN_PAIR + k]
        censored = ahead(w.sums_of(on, pair), w.PAIR_CENSORED)
        i, j = on.ends[2 * pair], on.ends[2 * pair + 1]
        first, second = ahead(on.slot_slopes, i * w.SLOTS), ahead(on.slot_slopes, j * w.SLOTS)
        censored[0], censored[1] = on.terms[t.F1 + k], on.terms[t.F2 + k]
        first[w.EVERY_SLOT] += censored[0]
        second[w.EVERY_SLOT] += censored[1]
        for number in range(on.inputs):
            censored[2 + number] = on.terms[t.FA + number * t.INPUT_STRIDE + k]
        slots[0] = w.EVERY_SLOT
        _add_inputs(on, pair, slots, ahead(on.terms, k), 1, on.no_terms)
        for word in range(segment.first, segment.end):
            present = (on.above[word * d + i] | on.below[word * d + i]) & (
                on.above[word * d + j] | on.below[word * d + j]
            )
            times, missing = on.kept[word] & ~present, 0
            while times:
                slots[missing] = slot = w.slot_of(segment, word) + lowest_bit(times)
                first[slot] -= censored[0]
                second[slot] -= censored[1]
                times, missing = times & (times - 1), missing + 1
            if missing:
                _add_inputs(on, pair, slots, on.no_terms, missing, ahead(censored, 2))


@helper
def finish_word(
    on: Pass, segment: Segment, row: DesignRow, word: int, size: int, out: Pointer
) -> bool:
    """Set `out` (size, 64) to the scores of one word's times.

    True if every site is censored throughout. The first time's score alone is then set, for all.
    """
    d, by_part, slot = on.sites, ahead(out, 64 * size), w.slot_of(segment, word)
    times, dense, alike = (
        on.word_starts[word + 1] - on.word_starts[word],
        word < segment.dense_end,
        True,
    )
    for site in range(d):
        alike &= bit_count(on.below[word * d + site]) == times
    times = 1 if alike else times
    for parameter in range(size):
        for bit in range(0, times, 4):
            store(out, 64 * parameter + bit, splat(0.0))
    for parameter in range(on.variogram_size + on.inputs - 1):
        spare = 0 if parameter < on.variogram_size else -on.variogram_size & 3
        own = ahead(on.slot_inputs, parameter + spare)
        for bit in range(times):
            out[64 * parameter + bit] = own[(slot + bit) * _slot_size(on)] + own[w.EVERY_SLOT]
        for bit in range(0, times if dense else 0, 4):
            add(out, 64 * parameter + bit, load(on.dense_inputs, parameter * w.SLOTS + slot + bit))
    for site in range(d if row.columns else 0):
        slopes, low = ahead(on.slot_slopes, site * w.SLOTS), on.below[word * d + site]
        gradient, common = (
            ahead(on.cells, on.first_cells[site] + w.CELL_GRADIENT),
            splat(slopes[w.EVERY_SLOT]),
        )
        for bit in range(0, times, 4):
            slope = where_bits(low >> bit, load(slopes, slot + bit) + common)
            for part in range(3):
                store(by_part, 64 * part + bit, gradient[part] * slope)
        exceeding, cell = on.above[word * d + site], word_cells(on, segment, word)[site]
        while exceeding:
            bit = lowest_bit(exceeding)
            score = ahead(column_of(on, cell + bit * w.CELL if dense else cell), t.GRADIENT)
            for part in range(3):
                by_part[64 * part + bit] = score[part * t.TILE]
            exceeding, cell = exceeding & (exceeding - 1), cell if dense else cell + w.CELL
        for column in range(row.columns):
            at = site * row.columns + column
            target, source = ahead(out, 64 * row.index[at]), ahead(by_part, 64 * row.part[column])
            factor = row.design[at]
            for bit in range(0, times, 4):
                add(target, bit, factor * load(source, bit))
    return alike
