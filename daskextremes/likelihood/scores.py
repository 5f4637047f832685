"""The gradient of a pass, split among its times."""

from daskextremes.compiled.intrinsics import Pointer, ahead, lowest_bit
from daskextremes.compiled.jit import helper
from daskextremes.compiled.quads import add_at_bits
from daskextremes.dependence import terms as t
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.chain import DesignRow, fill
from daskextremes.likelihood.workspace import Pass


@helper
def start_segment(on: Pass, words: int) -> None:
    for row in range(on.variogram_size + on.inputs - 1 + on.sites):  # the slopes follow the inputs
        slots = ahead(on.slot_inputs, row * w.SLOTS)
        fill(slots, 64 * words, 0.0)
        slots[w.EVERY_SLOT] = 0.0


@helper
def _input_of(on: Pass, parameter: int, pair: int) -> tuple[Pointer, float]:
    """The row of slopes that a dependence parameter acts through, and its factor for a pair."""
    if parameter < on.variogram_size:
        return ahead(on.terms, t.FA), on.scale_gradient[parameter * on.pairs + pair]
    return ahead(on.terms, t.FA + (parameter - on.variogram_size + 1) * t.INPUT_STRIDE), 1.0


@helper
def add_exceeding(on: Pass, case: int, runs: int) -> None:
    """Give each term of a batch to its time. An exceedance's own cell keeps the rest."""
    batch, slot, start = on.batch, ahead(on.batch, w.TERM_SLOT), 0
    for run in range(runs):
        end, pair = batch[w.RUN_END + run], batch[w.RUN_PAIR + run]
        for parameter in range(on.variogram_size + on.inputs - 1):
            slopes, factor = _input_of(on, parameter, pair)
            out = ahead(on.slot_inputs, parameter * w.SLOTS)
            for k in range(start, end):
                out[slot[k]] += factor * slopes[k]
        if case == t.FIRST:
            out = ahead(on.slot_slopes, batch[w.TERM_CELL2 + start] // w.CELL * w.SLOTS)
            for k in range(start, end):
                out[slot[k]] += on.terms[t.F2 + k]
        start = end


@helper
def add_censored(on: Pass, count: int, first_word: int, end_word: int) -> None:
    """Give each censored pair's term to every time at which both its sites are censored."""
    d, parameters = on.sites, on.variogram_size + on.inputs - 1
    for k in range(count):
        pair = on.batch[w.RUN_PAIR + k]
        i, j = on.ends[2 * pair], on.ends[2 * pair + 1]
        for row in range(parameters + 2):
            if row < parameters:
                slopes, factor = _input_of(on, row, pair)
                out, slope = ahead(on.slot_inputs, row * w.SLOTS), factor * slopes[k]
            else:
                out = ahead(on.slot_slopes, (i if row == parameters else j) * w.SLOTS)
                slope = on.terms[(t.F1 if row == parameters else t.F2) + k]
            for word in range(first_word, end_word):
                times = on.below[word * d + i] & on.below[word * d + j]
                add_at_bits(out, 64 * (word - first_word), times, slope)


@helper
def finish_word(
    on: Pass, row: DesignRow, word: int, slot: int, cell: int, times: int, size: int, out: Pointer
) -> None:
    """Set `out` (size, 64) to the scores of one word's times, whose cells start at `cell`."""
    d, parameters = on.sites, on.variogram_size + on.inputs - 1
    for parameter in range(size):
        for bit in range(times):
            known = (
                on.slot_inputs[parameter * w.SLOTS + slot + bit] if parameter < parameters else 0.0
            )
            out[64 * parameter + bit] = known
    by_part = ahead(out, 64 * size)
    for site in range(d if row.columns else 0):
        slopes, censored = ahead(on.slot_slopes, site * w.SLOTS), on.below[word * d + site]
        gradient, common = ahead(on.cells, site * w.CELL + w.CELL_GRADIENT), slopes[w.EVERY_SLOT]
        first, second, third = gradient[0], gradient[1], gradient[2]
        for bit in range(times):
            slope = (slopes[slot + bit] + common) * (censored >> bit & 1)
            by_part[bit], by_part[64 + bit] = slope * first, slope * second
            by_part[128 + bit] = slope * third
        exceeding = on.above[word * d + site]
        while exceeding:
            for part in range(3):
                score = on.cells[cell * w.CELL + w.CELL_DENSITY + part]
                by_part[64 * part + lowest_bit(exceeding)] = score
            exceeding, cell = exceeding & (exceeding - 1), cell + 1
        for column in range(row.columns):
            at = site * row.columns + column
            target, source = ahead(out, 64 * row.index[at]), ahead(by_part, 64 * row.part[column])
            factor = row.design[at]
            for bit in range(times):
                target[bit] += factor * source[bit]
