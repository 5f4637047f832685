"""The bins of a pair of values: by which of them exceed, by one's level, and by their gap.

The level is the threshold where just one site is censored, and otherwise the lower of the two.
Gaps are binned in proportion to their size, so that very smooth fields lose nothing.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.likelihood.terms import BELOW, BEYOND, EXACT

# A gap's bin is the exponent and three leading bits of gap + SMALL_GAP: eight for each doubling.
SMALL_GAP, GAP_SHIFT = np.float32(2.0**-8), 20
GAP_ORIGIN = int(SMALL_GAP.view(np.int32)) >> GAP_SHIFT
GAPS = 96
_GAP_EDGES = ((GAP_ORIGIN + np.arange(GAPS + 1, dtype=np.int32)) << GAP_SHIFT).view(np.float32)
_MIDDLE_GAPS = (_GAP_EDGES[:-1] + _GAP_EDGES[1:]) / 2 - SMALL_GAP
# A level's bin is looked up on an even grid.
LOWEST, TICKS_PER_UNIT, TICKS = -5.0, 128, 2560
_FINEST = 0.08  # the width of the levels' bins at the threshold; they widen away from it
_THRESHOLD_REACH = 1.4  # a site's threshold counts as at most so far from the nominal one
ROW_SHIFT, RANK_BITS, NO_RANK = 10, 2, 3  # see `Cells`
MEAN_EXCESS = 1.0  # a value that lies BEYOND a level is stored as so much above it


@dataclass(frozen=True)
class Cells:
    """A term lies in one of the rows of gaps that belong to its second value.

    That is the one of the later kind, in the order BEYOND, EXACT, BELOW, or else the lower. A kind
    has a row for each level, from the top down, for a first value of that same kind. Then it has
    as many again for a first value of each earlier kind that is higher, and that is lower.

    A value's code has, from the highest bits down, its first row, its kind's number of levels, and
    its kind's rank. So of two codes, the larger is the second value's.
    """

    code: Ints  # (kinds, TICKS)
    missing: int  # the code of the last row, which counts for nothing
    parts: tuple[tuple[tuple[int, int], Floats], ...]  # two kinds, and their cells' two values

    @cached_property
    def centres(self) -> Floats:
        """(cells, 2), in single precision."""
        values = np.hstack([*(values for _, values in self.parts), np.zeros((2, GAPS))])
        return np.ascontiguousarray(values.T, np.float32)


@cache
def cells_for(quantile: float | None, beyond: bool) -> Cells:
    centre = -np.log(-np.log(quantile or 0.5))
    ticks = LOWEST + (np.arange(TICKS) + 0.5) / TICKS_PER_UNIT
    floor = centre - _THRESHOLD_REACH if quantile else LOWEST
    ranges = (floor, np.inf), (floor, centre + _THRESHOLD_REACH), (centre - 3, centre + 4)
    code, parts, rows = np.full((3, TICKS), -1, np.int32), [], 0
    kinds = [BEYOND] * beyond + [EXACT] + [BELOW] * bool(quantile)
    for rank, kind in enumerate(kinds):
        numbers, levels = _binned(ticks, centre, *ranges[kind])
        code[kind] = (rows + numbers) << ROW_SHIFT | len(levels) << RANK_BITS | rank
        for other in kinds[rank::-1]:
            signs = [1] if other == kind else [1, -1]
            lower = np.tile(levels.repeat(GAPS), len(signs))
            gaps = np.concatenate([np.tile(sign * _MIDDLE_GAPS, len(levels)) for sign in signs])
            parts.append(((other, kind), np.array([np.maximum(lower + gaps, LOWEST), lower])))
            rows += len(signs) * len(levels)
    missing = rows << ROW_SHIFT | NO_RANK
    return Cells(np.where(code < 0, missing, code), missing, tuple(parts))


def gap_averaging() -> Floats:
    """(GAPS, GAPS): from a curve's values at the middles of the gaps' bins to its means in them.

    The middles alone would bias an estimate by a fixed amount, however many the data.
    """
    slope = np.array(np.gradient(np.eye(GAPS), _MIDDLE_GAPS.astype(float), axis=0, edge_order=2))
    return (np.eye(GAPS) + np.diff(_GAP_EDGES)[:, None] ** 2 / 24 * slope @ slope).astype(
        np.float32
    )


def _binned(ticks: Floats, centre: float, lowest: float, highest: float) -> tuple[Ints, Floats]:
    """Each tick's bin, and their middles, from the top. Ticks beyond the range take the nearest."""
    inside = (ticks >= lowest) & (ticks <= highest)
    steps = np.round(np.arcsinh(np.clip(ticks, *ticks[inside][[0, -1]]) - centre) / _FINEST)
    number = np.unique(-steps, return_inverse=True)[1]
    return number, np.bincount(number, ticks * inside) / np.bincount(number, inside)
