"""The sites' values at some times, as the passes read them."""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.compiled.intrinsics import ahead, start_of
from daskextremes.compiled.jit import kernel
from daskextremes.likelihood.tabulated.cells import (
    LOWEST,
    MEAN_EXCESS,
    TICKS,
    TICKS_PER_UNIT,
    Cells,
)
from daskextremes.likelihood.terms import BELOW, BEYOND, EXACT

_LANES = 8


class Coded(NamedTuple):
    """Some sites' values, then missing ones to fill a vector, and last a censored one."""

    levels: Floats  # (sites, times), on the standard scale; a censored value's is its threshold
    codes: Ints
    # (sites, 2, words): a bit for each time that is present, and for each that exceeds or is last.
    flags: Ints


def coded_values(
    cells: Cells, values: Floats, beyond: Flags, times: Ints, margins: Floats
) -> Coded:
    """From a `HeldBlock`'s arrays. `margins` has each site's threshold, location and scale."""
    shape = len(values), len(times) // _LANES * _LANES + _LANES
    flags = np.zeros((len(values), 2, -(-shape[1] // 64)), np.int64)
    found = Coded(np.empty(shape, np.float32), np.empty(shape, np.int32), flags)
    given = map(np.ascontiguousarray, (values, beyond.view(np.uint8), times, margins))
    _fill(*found, *given, cells.code, cells.missing)
    return found


@kernel
def _fill(
    levels: Floats,
    codes: Ints,
    flags: Ints,
    values: Floats,
    beyond: Ints,
    times: Ints,
    margins: Floats,
    code: Ints,
    missing: int,
) -> None:
    (sites, width), words, every = levels.shape, flags.shape[2], values.shape[1]
    for site in range(sites):
        own, kinds = ahead(start_of(levels), site * width), ahead(start_of(codes), site * width)
        for k in range(width):
            own[k], kinds[k] = np.nan, EXACT
        for k in range(len(times)):
            own[k] = start_of(values)[site * every + start_of(times)[k]]
        for k in range(len(times) if len(beyond) else 0):
            if start_of(beyond)[site * every + start_of(times)[k]]:
                kinds[k] = BEYOND

        own[width - 1], margin = -np.inf, ahead(start_of(margins), 3 * site)
        threshold, location, shrink = margin[0], margin[1], 1.0 / margin[2]
        floor, bits = max(threshold, 2 * LOWEST), ahead(start_of(flags), 2 * words * site)
        for word in range(words):
            present = above = 0
            for k in range(min(64, width - 64 * word)):
                present |= (own[64 * word + k] == own[64 * word + k]) << k
                above |= (own[64 * word + k] > threshold) << k
            bits[word], bits[words + word] = present, above
        bits[2 * words - 1] |= 1 << ((width - 1) & 63)

        for k in range(width):  # kept apart from the look-ups, so that it vectorises
            value, kind = own[k], kinds[k] if own[k] > threshold else BELOW
            level = value - MEAN_EXCESS if kind == BEYOND else value if value > floor else floor
            own[k] = level = (level - location) * shrink
            tick = np.int32(min(max(0.0, (level - LOWEST) * TICKS_PER_UNIT), TICKS - 1.0))
            kinds[k] = kind * TICKS + tick if value == value else -1
        for k in range(width):
            kinds[k] = start_of(code)[kinds[k]] if kinds[k] >= 0 else missing


def compile_coding() -> None:
    """Or load it from the cache, by running it on no sites."""
    nothing = np.zeros((0, 0), np.float32)
    cells = Cells(nothing.astype(np.int32), 0, ())
    coded_values(cells, nothing, nothing > 0, np.arange(0), nothing.astype(float))
