"""The memory of one pass over a block, and the records that its steps share.

A record is a run of floats, and a field's name is its offset. A quad holds a gradient in a site's
three GEV parameters (location, log scale, shape), and a spare lane. Curvatures are kept lopsided:
the full matrix is the one that is kept plus its transpose.
"""

from typing import NamedTuple

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import inlined
from daskextremes.dependence import terms
from daskextremes.likelihood.censoring import SEGMENT_WORDS

# A cell is two quads, and so one cache line. The first has the gradient of s, and s. The second has
# the sums over the cell's terms of the two derivatives in s, their number, and exp(-s).
CELL_GRADIENT, CELL_S, CELL_SUMS, CELL_E, CELL = 0, 3, 4, 7, 8
# A site: (mu, log sigma, xi, 1 / sigma); its gradient; and three rows of its own curvature.
SITE_MARGINS, SITE_GRADIENT, SITE_CURVATURE, SITE = 0, 4, 8, 20
# A pair: for each GEV parameter of its second site, the mixed derivatives with the first's. For
# scores, its censored term's slopes in each s and each input. Then, for each input,
# the mixed derivatives with the first site's parameters and with the second's.
PAIR_CROSS, PAIR_CENSORED, PAIR_INPUTS = 0, 12, 20
# A batch's integers. For each term, its two cells' offsets and its time's slot. For each run of
# terms that belong to one pair: where it ends, the pair, whether its sites are swapped, and how
# many times each term counts.
TERM_CELL1, TERM_CELL2, TERM_SLOT, RUN_END, RUN_PAIR, RUN_SWAPPED, RUN_COUNT, BATCH_SIZE = range(
    0, 8 * terms.STRIDE, terms.STRIDE
)
# A segment's times, at 64 to a word. They follow a slot that counts for every time.
EVERY_SLOT, FIRST_SLOT, SLOTS = 0, 8, 64 * SEGMENT_WORDS + 8


class Segment(NamedTuple):
    """Some words whose times share a design row. Any dense ones come first."""

    first: int
    dense_end: int
    end: int


class Pass(NamedTuple):
    """What every step of a pass needs."""

    sites: int
    pairs: int
    inputs: int  # log a, and the family's parameters
    variogram_size: int  # how many parameters the variogram has
    channels: int
    family: int  # the address of its `evaluate`
    accumulator: int  # the address of one of those in `sums`
    outer: bool  # whether the curvature is the pairs' outer product, and not the Hessian
    scoring: bool
    ends: Pointer  # (pairs, 2): each pair's sites, in order of the first
    scale: Pointer  # (pairs,): a
    scale_gradient: Pointer  # (variogram_size, pairs): of log a
    constants: Pointer  # the family's
    above: Pointer
    below: Pointer
    starts: Pointer
    word_starts: Pointer
    kept: Pointer  # (words,): the times that count
    no_terms: Pointer  # a buffer of terms that are all zero
    terms: Pointer
    batch: Pointer
    tiles: Pointer
    cells: Pointer
    densities: Pointer  # at half each cell's offset, the gradient of log |ds/dy|
    first_cells: Pointer  # (1 + words, sites + 1): offsets; the thresholds' come first
    by_site: Pointer
    by_pair: Pointer
    by_input: Pointer  # (pairs, inputs, 1 + inputs): the slope in each input, and its curvature
    slot_inputs: Pointer  # (SLOTS, dependence parameters): each time's score
    dense_inputs: Pointer  # (dependence parameters, SLOTS): the dense terms' part of that
    slot_slopes: Pointer  # (sites, SLOTS): each time's slope in the s of each threshold


@inlined
def sums_of(on: Pass, pair: int) -> Pointer:
    return ahead(on.by_pair, pair * (PAIR_INPUTS + 8 * on.inputs))


@inlined
def slot_of(segment: Segment, word: int) -> int:
    """That of the word's first time."""
    return FIRST_SLOT + 64 * (word - segment.first)


@inlined
def input_of(on: Pass, parameter: int, pair: int) -> tuple[int, float]:
    """The input that a dependence parameter moves, and its slope in that parameter."""
    number = max(parameter - on.variogram_size + 1, 0)
    return number, 1.0 if number else on.scale_gradient[parameter * on.pairs + pair]


def part_sizes(
    sites: int, pairs: int, cells: int, inputs: int, dependence: int, channels: int, size: int
) -> list[int]:
    """The floats in each array of `Pass` from `terms` on, and in the scratch space after them."""
    tiles = -(-cells // terms.TILE)
    sizes = [
        terms.TERMS_SIZE,
        BATCH_SIZE,
        tiles * (terms.CHANNELS + channels * terms.TILE),
        cells * CELL,
        cells * 4,
        (1 + SEGMENT_WORDS) * (sites + 1),
        sites * SITE,
        pairs * (PAIR_INPUTS + 8 * inputs),
        pairs * inputs * (1 + inputs),
        SLOTS * (dependence + 3),
        SLOTS * dependence,
        SLOTS * sites,
        max(4 * (size + sites * dependence), 64 * (size + 3)),
    ]
    return [-(-floats // 8) * 8 for floats in sizes]  # each starts on a cache line
