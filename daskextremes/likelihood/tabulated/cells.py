"""The bins of a pair of values: by which of them exceed, by one's level, and by their gap.

The level is the threshold where just one site is censored, and otherwise the lower of the two.
Gaps are binned in proportion to their size, so that very smooth fields lose nothing.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.likelihood.terms import BELOW, BEYOND, EXACT

# A gap's bin is the exponent and three leading bits of gap + SMALL_GAP: eight for each doubling.
SMALL_GAP, GAP_SHIFT = np.float32(2.0**-7), 20
GAP_ORIGIN = int(SMALL_GAP.view(np.int32)) >> GAP_SHIFT
GAPS = 88
# A level's bin is looked up on an even grid.
LOWEST, TICKS_PER_UNIT, TICKS = -5.0, 128, 2560
_FINEST = 0.08  # the width of the levels' bins at the threshold; they widen away from it
_THRESHOLD_REACH = 1.4  # a site's threshold counts as at most so far from the nominal one
CODES = 192
_LANES = 8
MEAN_EXCESS = 1.0  # a value that lies BEYOND a level is stored as so much above it


class Coded(NamedTuple):
    """Some sites' values, then missing ones to fill a vector, and last a censored one."""

    levels: Floats  # (sites, times), on the standard scale; a censored value's is its threshold
    codes: Ints
    # (sites, 2, words): a bit for each time that is present, and for each that exceeds or is last.
    flags: Ints


@dataclass(frozen=True)
class Cells:
    """Each value has a code, for its kind and level; a missing one's is CODES - 1."""

    code: Ints  # (kinds, TICKS)
    # (CODES, CODES, 2): for two values, the second being the lower or the higher, the first cell
    # of their row of gaps. It is doubled, plus 1 if the row has the two sites the other way round.
    row: Ints
    # Two kinds, and their cells' (2, cells) values. They follow one row that counts for nothing.
    parts: tuple[tuple[tuple[int, int], Floats], ...]

    @cached_property
    def centres(self) -> Floats:
        """(cells, 2), in single precision."""
        values = np.hstack([np.zeros((2, GAPS)), *(values for _, values in self.parts)])
        return np.ascontiguousarray(values.T, np.float32)

    def coded(self, values: Floats, beyond: Flags, margins: Floats) -> Coded:
        """From a `HeldBlock`'s arrays. `margins` has each site's threshold, location and scale."""
        threshold, location, scale = margins.astype(np.float32).T[:, :, None]
        sites, times = values.shape
        levels = np.full((sites, times // _LANES * _LANES + _LANES), np.nan, np.float32)
        levels[:, :times], levels[:, -1] = values, -np.inf
        flags = np.zeros((sites, 2, -(-levels.shape[1] // 64) * 64), dtype=bool)
        present, exceeds = flags[:, :, : levels.shape[1]].swapaxes(0, 1)
        present[:], exceeds[:] = levels == levels, levels > margins[:, :1]
        first = BELOW * TICKS + exceeds * np.int32((EXACT - BELOW) * TICKS)
        np.fmax(levels, np.maximum(threshold, 2 * LOWEST), out=levels)
        if beyond.size:
            first[:, :times][beyond] = BEYOND * TICKS
            levels[:, :times][beyond] = values[beyond] - MEAN_EXCESS
        levels -= location
        levels /= scale
        first += np.clip((levels - LOWEST) * TICKS_PER_UNIT, 0, TICKS - 1).astype(np.int32)
        codes, exceeds[:, -1] = np.where(present, self.code.take(first), CODES - 1), True
        return Coded(levels, codes, np.packbits(flags, axis=2, bitorder="little").view(np.int64))


@cache
def cells_for(quantile: float | None, beyond: bool) -> Cells:
    centre = -np.log(-np.log(quantile or 0.5))
    ticks = LOWEST + (np.arange(TICKS) + 0.5) / TICKS_PER_UNIT
    floor = centre - _THRESHOLD_REACH if quantile else LOWEST
    ranges = (floor, np.inf), (floor, centre + _THRESHOLD_REACH), (centre - 3, centre + 4)
    numbers, levels = zip(*(_binned(ticks, centre, *each) for each in ranges), strict=True)
    firsts = np.cumsum([0, *map(len, levels)])
    edges = ((GAP_ORIGIN + np.arange(GAPS + 1, dtype=np.int32)) << GAP_SHIFT).view(np.float32)
    gaps, row = (edges[:-1] + edges[1:]) / 2 - SMALL_GAP, np.zeros((CODES, CODES, 2), np.int32)
    parts, end = [], 1
    kinds = [BEYOND] * beyond + [EXACT] + [BELOW] * bool(quantile)
    for one, two in combinations_with_replacement(kinds, 2):
        first, second = (slice(firsts[kind], firsts[kind + 1]) for kind in (one, two))
        each, signs = np.arange(len(levels[two])), [1] if one == two else [1, -1]
        if one == two:
            row[first, second] = 2 * GAPS * (end + np.minimum.outer(each, each))[..., None] + [0, 1]
        else:
            row[first, second] = 2 * GAPS * (end + each[:, None] + [0, len(each)])
            row[second, first] = row[first, second, ::-1].swapaxes(0, 1) + 1
        lower = np.tile(levels[two].repeat(GAPS), len(signs))
        other = lower + np.concatenate([np.tile(sign * gaps, len(each)) for sign in signs])
        parts.append(((one, two), np.array([np.maximum(other, LOWEST), lower])))
        end += len(signs) * len(each)
    return Cells((numbers + firsts[:3, None]).astype(np.int32), row, tuple(parts))


def _binned(ticks: Floats, centre: float, lowest: float, highest: float) -> tuple[Ints, Floats]:
    """Each tick's bin, and each bin's middle. Those beyond the range go to the nearest bin."""
    inside = (ticks >= lowest) & (ticks <= highest)
    steps = np.round(np.arcsinh(np.clip(ticks, *ticks[inside][[0, -1]]) - centre) / _FINEST)
    number = np.unique(steps, return_inverse=True)[1]
    return number, np.bincount(number, ticks * inside) / np.bincount(number, inside)
