"""One pass over a block: its log likelihood, gradient, curvature and times' scores.

The pass takes one segment of times after another. It transforms the segment's cells, evaluates the
terms of each listed pair, and applies the segment's design to their sums.
"""

import math

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.intrinsics import (
    Pointer,
    ahead,
    as_ints,
    floats_at,
    ints_at,
    start_of,
)
from daskextremes.compiled.jit import helper, kernel
from daskextremes.dependence import terms as t
from daskextremes.likelihood import cells, chain, dense, pairs, scores, site_sums
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.chain import DesignRow, fill
from daskextremes.likelihood.workspace import Pass, Segment

HESSIAN, OUTER_PRODUCT, INDEPENDENT_SITES = range(3)
# A block's description is an array of integers: its sizes, the addresses of the arrays that
# `BlockLikelihood` describes, and where each part of `workspace.part_sizes` starts.
SITES, SEGMENTS, COLUMNS, INPUTS, VARIOGRAM_SIZE, CHANNELS = range(6)
ABOVE, BELOW, STARTS, EXCEEDANCES, TIMES, WORD_STARTS = range(6, 12)
SEGMENT_STARTS, SEGMENT_CLASS, PART, INDEX, WORK = range(12, 17)


@kernel
def sweep(
    description: Ints,
    mode: int,
    family: int,
    accumulator: int,
    ends: Ints,
    kept: Ints,
    thresholds: Floats,
    design: Floats,
    offset: Floats,
    theta: Floats,
    log_scale: Floats,
    constants: Floats,
    score_row: Ints,
    no_terms: Floats,
    work: Floats,
    out: Floats,
) -> float:
    """Return the log likelihood, or -inf. `out` takes the gradient, sensitivity and any scores.

    `log_scale` has a column for each pair: a, then the gradient of log a, then its Hessian.
    """
    block, size, gradient = start_of(description), len(theta), start_of(out)
    d, columns, paired = block[SITES], block[COLUMNS], mode != INDEPENDENT_SITES
    space, place = start_of(work), ahead(block, WORK)
    on = Pass(
        d,
        len(ends) * paired,
        block[INPUTS],
        block[VARIOGRAM_SIZE],
        block[CHANNELS],
        family,
        accumulator,
        mode == OUTER_PRODUCT,
        len(score_row) > 0,
        start_of(ends),
        start_of(log_scale),
        ahead(start_of(log_scale), len(ends)),
        start_of(constants),
        ints_at(block[ABOVE]),
        ints_at(block[BELOW]),
        ints_at(block[STARTS]),
        ints_at(block[WORD_STARTS]),
        start_of(kept),
        start_of(no_terms),
        space,
        as_ints(ahead(space, place[1])),
        ahead(space, place[2]),
        ahead(space, place[3]),
        ahead(space, place[4]),
        as_ints(ahead(space, place[5])),
        ahead(space, place[6]),
        ahead(space, place[7]),
        ahead(space, place[8]),
        ahead(space, place[9]),
        ahead(space, place[10]),
        ahead(space, place[11]),
    )
    scratch, value = ahead(space, place[12]), 0.0
    fill(gradient, len(out) * size, 0.0)
    fill(on.by_input, on.pairs * on.inputs * (1 + on.inputs), 0.0)
    fill(on.terms, t.F, 1.0)  # what pads a batch must be harmless
    fill(ahead(on.terms, t.CHANNELS1), 2 * t.MAX_CHANNELS * t.STRIDE if on.channels else 0, 1.0)
    for number in range(block[SEGMENTS]):
        words, its_class = (
            ahead(ints_at(block[SEGMENT_STARTS]), number),
            ints_at(block[SEGMENT_CLASS])[number],
        )
        first, end = words[0], words[1]
        segment = Segment(first, dense.end_of_dense_words(on, first, end) if paired else first, end)
        own_design = ahead(start_of(design), its_class * d * columns)
        row = DesignRow(own_design, ints_at(block[PART]), ints_at(block[INDEX]), columns)
        own_offset = ahead(start_of(offset), its_class % len(offset) * d * 3)
        _set_margins(on, row, start_of(theta), own_offset)
        cells.lay_out(on, segment, start_of(thresholds), floats_at(block[EXCEEDANCES]))
        cells.transform(on)
        if on.scoring:
            scores.start_segment(on, segment)
        value += _add_pairs(on, segment) if paired else site_sums.add_independent_sites(on, segment)
        value += site_sums.close_cells(on)
        if not value > -math.inf:
            return -math.inf
        if columns:
            chain.apply_design(on, row, size, scratch, gradient)
        for word in range(first, end if on.scoring else first):
            alike = scores.finish_word(on, segment, row, word, size, scratch)
            for bit in range(on.word_starts[word + 1] - on.word_starts[word]):
                time = ints_at(block[TIMES])[on.word_starts[word] + bit]
                score = ahead(gradient, size * (1 + size + start_of(score_row)[time]))
                for k in range(size if on.kept[word] >> bit & 1 else 0):
                    score[k] += scratch[64 * k + (0 if alike else bit)]
    scale_hessian = ahead(on.scale_gradient, on.variogram_size * on.pairs)
    chain.apply_variogram(on, scale_hessian, size, gradient)
    return value if _symmetrise(gradient, size, on.outer) else -math.inf


@helper
def _add_pairs(on: Pass, segment: Segment) -> float:
    fill(on.by_pair, on.pairs * (w.PAIR_INPUTS + 8 * on.inputs), 0.0)
    value, quiet = pairs.add_censored_pairs(on, segment), segment.end
    while (
        quiet > segment.first and on.starts[(quiet - 1) * on.sites] == on.starts[quiet * on.sites]
    ):
        quiet -= 1  # the words from here on have no exceedance
    for case in range(t.FIRST, t.BOTH + 1):
        value += pairs.add_exceeding_pairs(
            on, case, Segment(segment.first, segment.dense_end, quiet)
        )
    if segment.dense_end > segment.first:
        value += dense.add_dense_pairs(on, segment)
    return value


@helper
def _set_margins(on: Pass, row: DesignRow, theta: Pointer, offset: Pointer) -> None:
    """Set each site's GEV parameters."""
    for site in range(on.sites):
        margin = ahead(on.by_site, site * w.SITE + w.SITE_MARGINS)
        for part in range(3):
            margin[part] = offset[3 * site + part]
        for column in range(row.columns):
            at = site * row.columns + column
            margin[row.part[column]] += row.design[at] * theta[row.index[at]]
        margin[3] = math.exp(-margin[1])


@helper
def _symmetrise(gradient: Pointer, size: int, outer: bool) -> bool:
    """Turn the lopsided curvature into the sensitivity. False if anything is not finite."""
    curvature, sign, everything = ahead(gradient, size), 1.0 if outer else -1.0, 0.0
    for i in range(size):
        for j in range(i + 1):
            both = sign * (curvature[i * size + j] + curvature[j * size + i])
            curvature[i * size + j] = curvature[j * size + i] = both
        everything += curvature[i * size + i] + gradient[i]
    return math.isfinite(everything)
