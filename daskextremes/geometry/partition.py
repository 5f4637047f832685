"""Compact blocks of nearly equal size, by recursive bisection."""

import math
from functools import lru_cache

import numpy as np

from daskextremes.arrays import Floats, Ints

# Coordinates closer than this share of the domain are ties, whatever their rounding error.
_RESOLUTION = 2.0**-24


def block_count(sites: int, block_size: int) -> int:
    """The number of blocks whose size is nearest to `block_size`."""
    return max(1, round(sites / block_size))


def partition(points: Floats, count: int) -> Ints:
    """Each site's block, from 0 to `count` - 1. Blocks with near numbers lie near each other.

    Each step cuts the longer side of a region between two whole strips of blocks, so a regular
    grid falls into squares where it can. The cost is O(d log d). The result does not depend on
    the order of the sites (unless they coincide), nor on a plane's origin or units.
    """
    x, y = _ticks(points)
    # Each site's rank across and along, so that one sort orders the sites of every region at once.
    ranked = np.array([((x << 26) + y).argsort(), ((y << 26) + x).argsort()])
    ranks = np.empty_like(ranked)
    np.put_along_axis(ranks, ranked, np.arange(len(points)), axis=1)
    order, sizes, blocks = np.arange(len(points)), np.array([len(points)]), np.array([count])
    while len(blocks) < count:
        starts = np.cumsum(sizes) - sizes
        width, height = (
            np.maximum.reduceat(each, starts) - np.minimum.reduceat(each, starts)
            for each in (x[order], y[order])
        )
        sides = (
            blocks.tolist(),
            np.maximum(width, height).tolist(),
            np.minimum(width, height).tolist(),
        )
        lower = np.array(list(map(_blocks_below_cut, *sides)))
        row = ((height > width * 1.0001) * len(points)).repeat(sizes)
        region = (starts * len(points)).repeat(sizes)
        order = ranked.take(row + np.sort(region + ranks.take(row + order)) - region)
        cut = (sizes * lower + blocks // 2) // blocks
        sizes, blocks = (
            np.column_stack([a, b - a]).ravel() for a, b in ((cut, sizes), (lower, blocks))
        )
        sizes, blocks = sizes[blocks > 0], blocks[blocks > 0]
    labels = np.empty(len(points), dtype=np.int64)
    labels[order] = np.arange(count).repeat(sizes)
    return labels


def spread_sample(points: Floats, most: int) -> tuple[Ints, Ints]:
    """At most so many sites from all over the network, and which of them stands for each site.

    The result depends on the order of the points.
    """
    if len(points) <= most:
        return np.arange(len(points)), np.arange(len(points))
    group = partition(points, most)
    sizes = np.bincount(group)
    return np.argsort(group, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2], group


def block_order(points: Floats, block_size: int = 25) -> Ints:
    """The order of sites that puts each default block's sites side by side."""
    return np.argsort(partition(points, block_count(len(points), block_size)), kind="stable")


def spatial_order(points: Floats, block_size: int) -> Ints:
    """As `block_order`, and within each block an order that depends on the places alone."""
    x, y = _ticks(points)
    return np.lexsort((x, y, partition(points, block_count(len(points), block_size))))


def _ticks(points: Floats) -> Ints:
    """(2, sites): whole-numbered coordinates in a plane."""
    flat = np.ascontiguousarray((_flatten(points) if points.shape[1] == 3 else points).T)
    shifted = flat - flat.min(axis=1, keepdims=True)
    return np.rint(shifted / (_RESOLUTION * (shifted.max() or 1.0))).astype(np.int64)


@lru_cache(maxsize=4096)
def _blocks_below_cut(blocks: int, long: int, short: int) -> int:
    if blocks <= 2:
        return 1
    ideal = min(blocks, math.sqrt(blocks * long / max(short, 1)))
    # Prefer a number of strips that divides the blocks evenly, if it keeps them compact.
    near = range(max(2, math.ceil(ideal / 1.6)), min(blocks, math.floor(ideal * 1.6)) + 1)
    even = [strips for strips in near if blocks % strips == 0]
    strips = min(even, key=lambda s: abs(math.log(s / ideal) - 1e-4), default=max(2, round(ideal)))
    return max(1, round(blocks * (strips // 2) / strips))


def _flatten(points: Floats) -> Floats:
    """Map the sphere to an equal-area plane about the sites' centre, with north up."""
    unit = np.asfortranarray(points)  # sums along its short rows are then several times as fast
    unit = unit / np.linalg.norm(unit, axis=1, keepdims=True)
    # Whole numbers, whose sum does not depend on their order.
    centre = np.rint(unit.T * 2.0**36).astype(np.int64).sum(axis=1) / 2.0**36 / len(unit)
    if np.linalg.norm(centre) < 0.5:  # much of the globe: no one centre serves
        lon = np.arctan2(unit[:, 1], unit[:, 0])
        return np.column_stack([lon, np.arcsin(np.clip(unit[:, 2], -1, 1))])
    centre /= np.linalg.norm(centre)
    east = np.array([-centre[1], centre[0], 0.0])
    east = east / np.linalg.norm(east) if np.linalg.norm(east) > 1e-9 else np.array([0, 1.0, 0])
    stretch = np.sqrt(2 / np.maximum(1 + unit @ centre, 1e-6))
    return stretch[:, None] * (unit @ np.column_stack([east, np.cross(centre, east)]))
