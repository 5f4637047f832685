"""The `blocks` options in, each block's sites out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskextremes.arrays import Floats, Ints, runs_of
from daskextremes.errors import InputError, listed
from daskextremes.geometry.partition import block_count, partition
from daskextremes.model.columns import labels
from daskextremes.model.options import Options

MAX_BLOCK_SITES = 2000  # a block's time and memory grow with the square of its sites


@dataclass(frozen=True)
class Blocking:
    names: list[str]
    members: list[Ints]  # each block's sites, as positions in the observations
    notes: list[str]


def refuse_huge_blocks(options: Options, sites: int, regions: Any, slack: int = 1) -> None:
    """With `slack`, sites are counted before the empty ones are known."""
    if regions is not None:
        largest = np.unique(labels(regions).astype(str), return_counts=True)[1].max()
    else:
        largest = -(-sites // _count(options, sites))
    if largest > slack * MAX_BLOCK_SITES:
        option = "block_size" if options.blocks is None else "blocks"
        raise InputError(
            f"{option}={getattr(options, option)!r} puts {largest:,} sites in one block, or "
            f"{largest * (largest - 1) // 2:,} pairs; a block holds at most {MAX_BLOCK_SITES:,} "
            "sites, and about 25 is best."
        )


def assign_blocks(
    options: Options, points: Floats, usable: Ints, names: Any, regions: Any
) -> Blocking:
    """Split the `usable` sites. `regions` is the site variable that `blocks` names, if it does."""
    points = points[usable]
    notes: list[str] = []
    refuse_huge_blocks(options, len(usable), None if regions is None else regions[usable])
    if regions is None:
        count = _count(options, len(usable))
        if options.blocks is None:
            count = min(count, len(usable) // 2)
        if 2 * count > len(usable):
            raise InputError(
                f"blocks={count} leaves a block without a pair, since {len(usable)} sites can be "
                f"fitted; use at most {len(usable) // 2}."
            )
        block, titles = partition(points, count), [str(number + 1) for number in range(count)]
    else:
        region = labels(regions[usable]).astype(str)
        if (region == "").any():
            unplaced = listed(names[usable[region == ""]])
            raise InputError(f"blocks={options.blocks!r} has no value at site {unplaced}.")
        region, notes = _join_small_regions(region, points, options.min_block_size)
        refuse_huge_blocks(options, len(usable), region)  # a region grows as others join it
        titles = sorted(set(region.tolist()), key=lambda title: (len(title), title))
        block = np.argsort(titles)[np.unique(region, return_inverse=True)[1]]
    order = np.argsort(block, kind="stable")
    members = runs_of(usable[order], np.bincount(block))
    return Blocking(titles, members, notes)


def most_blocks(options: Options, sites: int, regions: Any) -> int:
    """How many blocks there are if no site is set aside."""
    return _count(options, sites) if regions is None else len(set(labels(regions)))


def _count(options: Options, sites: int) -> int:
    given = options.blocks
    return given if isinstance(given, int) else block_count(sites, options.block_size)


def _join_small_regions(region: Any, points: Floats, least: int) -> tuple[Any, list[str]]:
    """Give each region of fewer than `least` sites to the region with the nearest site."""
    titles, numbers, sizes = np.unique(region, return_inverse=True, return_counts=True)
    if sizes.min() >= least or len(titles) == 1:
        return region, []
    large = sizes[numbers] >= least
    if not large.any():
        raise InputError(
            f"Every region has fewer than min_block_size={least} sites; name a coarser variable "
            "in blocks, or give a number of blocks."
        )
    from scipy.spatial import KDTree

    gap, nearest = KDTree(points[large]).query(points[~large])
    by_gap = np.argsort(gap, kind="stable")
    small, closest = np.unique(numbers[~large][by_gap], return_index=True)
    host = np.arange(len(titles))
    host[small] = numbers[large][nearest[by_gap][closest]]
    moves = listed((f"{titles[k]} ({sizes[k]}) joins {titles[host[k]]}" for k in small), 20)
    return titles[host[numbers]], [
        f"Regions of fewer than {least} sites join a neighbour: {moves}."
    ]
