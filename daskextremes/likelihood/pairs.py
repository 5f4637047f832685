"""Gather each listed pair's terms into batches, for a family's vectorised loops.

A pair whose sites are both censored has one term for all such times, which counts that often.
"""

from daskextremes.compiled.intrinsics import (
    ahead,
    bit_count,
    call_accumulator,
    call_family,
    lowest_bit,
)
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.vectors import splat, store
from daskextremes.dependence import terms as t
from daskextremes.likelihood import scores
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.cells import column_of, word_cells
from daskextremes.likelihood.workspace import Pass, Segment


@helper
def add_censored_pairs(on: Pass, segment: Segment) -> float:
    """Add the terms in which neither site exceeds, and return their value."""
    d, terms, batch, count, value = on.sites, on.terms, on.batch, 0, 0.0
    for pair in range(on.pairs):
        i, j, times = on.ends[2 * pair], on.ends[2 * pair + 1], 0
        for word in range(segment.first, segment.end):
            times += bit_count(on.below[word * d + i] & on.below[word * d + j] & on.kept[word])
        first, second = ahead(on.cells, on.first_cells[i]), ahead(on.cells, on.first_cells[j])
        terms[t.T1 + count], terms[t.E1 + count] = first[w.CELL_S], first[w.CELL_E]
        terms[t.T2 + count], terms[t.E2 + count] = second[w.CELL_S], second[w.CELL_E]
        terms[t.A + count] = on.scale[pair]
        batch[w.TERM_CELL1 + count] = on.first_cells[i]
        batch[w.TERM_CELL2 + count] = on.first_cells[j]
        batch[w.RUN_END + count], batch[w.RUN_PAIR + count] = count + 1, pair
        batch[w.RUN_SWAPPED + count], batch[w.RUN_COUNT + count] = 0, times
        count += times > 0
        if count == t.BATCH or (count > 0 and pair == on.pairs - 1):
            value += _evaluate(on, t.NEITHER, count, count)
            if on.scoring:
                scores.add_censored(on, count, segment)
            count = 0
    return value


@helper
def add_exceeding_pairs(on: Pass, case: int, segment: Segment) -> float:
    """Add the terms in which one site exceeds (FIRST) or BOTH do, and return their value.

    Those of BOTH in dense words are left to `dense`.
    """
    batch, both, value = on.batch, case == t.BOTH, 0.0
    count = runs = 0
    for link in range(0, 2 * on.pairs, 1 + both):  # under FIRST, each pair both ways round
        word = segment.dense_end if both else segment.first
        while word < segment.end:
            begun = count
            if both:  # a constant in each call, so that its loop is compiled without the choice
                word, count = _list_run(on, segment, link, True, word, count)
            else:
                word, count = _list_run(on, segment, link, False, word, count)
            batch[w.RUN_END + runs], batch[w.RUN_PAIR + runs] = count, link >> 1
            batch[w.RUN_SWAPPED + runs], batch[w.RUN_COUNT + runs] = link & 1, 1
            runs += count > begun
            if count >= t.BATCH:
                value += _evaluate(on, case, count, runs)
                count = runs = 0
    return value + _evaluate(on, case, count, runs)


@inlined
def _list_run(
    on: Pass, segment: Segment, link: int, both: bool, word: int, count: int
) -> tuple[int, int]:
    """List a pair's terms from `word` on, until the batch is full; return word and count."""
    d, terms, batch, i, j = on.sites, on.terms, on.batch, on.ends[link], on.ends[link ^ 1]
    s, e = ahead(on.cells, w.CELL_S), ahead(on.cells, w.CELL_E)
    partner_times, begun = on.above if both else on.below, count
    while word < segment.end and count < t.BATCH:
        own, other = on.above[word * d + i], partner_times[word * d + j]
        times, slot = own & other & on.kept[word], w.slot_of(segment, word)
        first, second = word_cells(on, segment, word)[i], word_cells(on, segment, word)[j]
        own = own if both or word >= segment.dense_end else -1  # the times that have a cell
        while times:
            bit = lowest_bit(times)
            batch[w.TERM_SLOT + count], earlier = slot + bit, (1 << bit) - 1
            batch[w.TERM_CELL1 + count] = cell = first + bit_count(own & earlier) * w.CELL
            terms[t.T1 + count], terms[t.E1 + count] = s[cell], e[cell]
            if both:
                batch[w.TERM_CELL2 + count] = cell = second + bit_count(other & earlier) * w.CELL
                terms[t.T2 + count], terms[t.E2 + count] = s[cell], e[cell]
            times, count = times & (times - 1), count + 1
        word += 1
    scale, cell = splat(on.scale[link >> 1]), on.first_cells[j]
    partner_s, partner_e = splat(s[cell]), splat(e[cell])
    while begun < count:  # up to seven too many, which the next run overwrites
        for k in range(0, 8, 4):
            store(terms, t.A + begun + k, scale)
            if not both:
                store(terms, t.T2 + begun + k, partner_s)
                store(terms, t.E2 + begun + k, partner_e)
        for k in range(0 if both else 8):
            batch[w.TERM_CELL2 + begun + k] = cell
        begun += 8
    return word, count


@helper
def _evaluate(on: Pass, case: int, count: int, runs: int) -> float:
    terms, batch, padded = on.terms, on.batch, (count + t.LANES - 1) & -t.LANES
    for k in range(count if on.channels else 0):
        first = ahead(column_of(on, batch[w.TERM_CELL1 + k]), t.CHANNELS)
        second = ahead(column_of(on, batch[w.TERM_CELL2 + k]), t.CHANNELS)
        for channel in range(on.channels):
            terms[t.CHANNELS1 + channel * t.STRIDE + k] = first[channel * t.TILE]
            terms[t.CHANNELS2 + channel * t.STRIDE + k] = second[channel * t.TILE]
    call_family(on.family, (terms, padded, case, on.constants))
    if on.scoring and case != t.NEITHER:
        scores.add_exceeding(on, case, runs)
    sums = on.cells, on.densities, on.by_pair, on.by_input
    return call_accumulator(on.accumulator, (terms, batch, runs, case, on.inputs, *sums))
