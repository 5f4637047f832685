"""The gradient of a pass, split among its times.

Censored values are the many. So each pair's censored term is first given to all times at once, and
is then taken back at the few times when one of its sites exceeds or is missing.
"""

from daskextremes.compiled.intrinsics import Pointer, ahead, lowest_bit
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.quads import add, load, quad, splat, store, where_bits
from daskextremes.dependence import terms as t
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.cells import SCORE, column_of
from daskextremes.likelihood.chain import DesignRow, fill
from daskextremes.likelihood.workspace import Pass


@inlined
def _slot_size(on: Pass) -> int:
    """A slot holds whole quads for the variogram's parameters, and then the family's."""
    return (on.variogram_size + 3 & -4) + on.inputs - 1


@helper
def start_segment(on: Pass, words: int) -> None:
    fill(on.slot_inputs, _slot_size(on) * (1 + 64 * words), 0.0)
    for site in range(on.sites):
        fill(ahead(on.slot_slopes, site * w.SLOTS), 1 + 64 * words, 0.0)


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
        censored = ahead(on.by_pair, pair * (w.PAIR_INPUTS + 8 * on.inputs) + w.PAIR_CENSORED)
        slots, terms = ahead(batch, w.TERM_SLOT + start), ahead(on.terms, start)
        _add_inputs(on, pair, slots, terms, count, ahead(censored, 2))
        if case == t.FIRST:
            end = 1 - batch[w.RUN_SWAPPED + run]
            out, taken = ahead(on.slot_slopes, on.ends[2 * pair + end] * w.SLOTS), censored[end]
            for k in range(count):
                out[slots[k]] += terms[t.F2 + k] - taken
        start += count


@helper
def add_censored(on: Pass, count: int, first_word: int, end_word: int) -> None:
    """Give each censored pair's term to all times, and take it back where a site is missing."""
    d, slots = on.sites, ahead(on.batch, w.TERM_SLOT)
    for k in range(count):
        pair = on.batch[w.RUN_PAIR + k]
        censored = ahead(on.by_pair, pair * (w.PAIR_INPUTS + 8 * on.inputs) + w.PAIR_CENSORED)
        i, j = on.ends[2 * pair], on.ends[2 * pair + 1]
        first, second = ahead(on.slot_slopes, i * w.SLOTS), ahead(on.slot_slopes, j * w.SLOTS)
        censored[0], censored[1] = on.terms[t.F1 + k], on.terms[t.F2 + k]
        first[w.EVERY_SLOT] += censored[0]
        second[w.EVERY_SLOT] += censored[1]
        for number in range(on.inputs):
            censored[2 + number] = on.terms[t.FA + number * t.INPUT_STRIDE + k]
        slots[0] = w.EVERY_SLOT
        _add_inputs(on, pair, slots, ahead(on.terms, k), 1, on.no_terms)
        for word in range(first_word, end_word):
            present = (on.above[word * d + i] | on.below[word * d + i]) & (
                on.above[word * d + j] | on.below[word * d + j]
            )
            times, missing = on.kept[word] & ~present, 0
            while times:
                slots[missing] = slot = 1 + 64 * (word - first_word) + lowest_bit(times)
                first[slot] -= censored[0]
                second[slot] -= censored[1]
                times, missing = times & (times - 1), missing + 1
            if missing:
                _add_inputs(on, pair, slots, on.no_terms, missing, ahead(censored, 2))


@helper
def finish_word(
    on: Pass, row: DesignRow, word: int, number: int, times: int, size: int, out: Pointer
) -> None:
    """Set `out` (size, 64) to the scores of one word's times. It is the segment's `number`th."""
    d, slot_size, by_part = on.sites, _slot_size(on), ahead(out, 64 * size)
    slot = 1 + 64 * number
    for parameter in range(size):
        for bit in range(0, times, 4):
            store(out, 64 * parameter + bit, splat(0.0))
    for parameter in range(on.variogram_size + on.inputs - 1):
        own = (
            parameter
            if parameter < on.variogram_size
            else parameter - on.variogram_size - on.inputs + 1 + slot_size
        )
        for bit in range(times):
            out[64 * parameter + bit] = (
                on.slot_inputs[(slot + bit) * slot_size + own] + on.slot_inputs[own]
            )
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
        exceeding, cell = on.above[word * d + site], on.first_cells[(1 + number) * (d + 1) + site]
        while exceeding:
            for part in range(3):
                score = column_of(on, cell)[SCORE + part * t.TILE]
                by_part[64 * part + lowest_bit(exceeding)] = score
            exceeding, cell = exceeding & (exceeding - 1), cell + w.CELL
        for column in range(row.columns):
            at = site * row.columns + column
            target, source = ahead(out, 64 * row.index[at]), ahead(by_part, 64 * row.part[column])
            factor = row.design[at]
            for bit in range(0, times, 4):
                add(target, bit, factor * load(source, bit))
