"""Overlapping tiles of sites, which keep the cost linear, and samples of sites of bounded size.

A place takes a weighted mean over the tiles whose centres are near it. Each weight falls smoothly
to zero, so no edge shows. Nothing here depends on the order of the sites.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Floats, Ints
from daskextremes.geometry.partition import partition, spread_sample

MEMBERS = 120  # the sites that a tile draws on
_CORE = 64  # the sites for each tile's centre; half as many, until there are `_FEW` tiles
_FEW = 32
_OVERLAP = 1.5  # a tile counts up to this many times the distance of the nearest centre
_MOST_TILES = 6  # for one place


@dataclass(frozen=True)
class Tiling:
    points: Floats
    centres: Floats

    @cached_property
    def _trees(self) -> tuple[Any, Any]:
        from scipy.spatial import KDTree

        return KDTree(self.points), KDTree(self.centres)

    def shares(self, points: Floats) -> list[tuple[Ints, Floats]]:
        """For each tile, which of these places it serves, and with what weight."""
        if len(self.centres) == 1:
            return [(np.arange(len(points)), np.ones(len(points)))]
        gaps, near = self._trees[1].query(points, _MOST_TILES + 1)
        reach = np.minimum(_OVERLAP * gaps[:, :1], gaps[:, -1:])
        weights = np.maximum(1 - gaps / np.maximum(reach, 1e-300), 0) ** 2
        weights[weights.sum(axis=1) == 0, 0] = 1.0
        weights /= weights.sum(axis=1, keepdims=True)
        place, column = np.nonzero(weights > 1e-12)
        order = np.argsort(near[place, column], kind="stable")
        place, column = place[order], column[order]
        cuts = np.searchsorted(near[place, column], np.arange(1, len(self.centres)))
        return list(zip(np.split(place, cuts), np.split(weights[place, column], cuts), strict=True))

    @cached_property
    def own_shares(self) -> list[tuple[Ints, Floats]]:
        return self.shares(self.points)

    @cached_property
    def _members(self) -> list[Ints]:
        tree = self._trees[0]
        radius = tree.query(self.centres, [min(MEMBERS, len(self.points))])[0][:, 0]
        near = tree.query_ball_point(self.centres, radius * (1 + 1e-9))
        pairs = zip(near, self.own_shares, strict=True)
        return [pd.unique(np.append(served, each)) for each, (served, _) in pairs]

    def members(self, tile: int) -> Ints:
        """The sites that a tile serves, and then the others nearest its centre, with any ties."""
        return self._members[tile]


def tile_centres(points: Floats) -> Floats:
    share = len(points) / _CORE
    count = 1 if len(points) <= MEMBERS else round(np.clip(_FEW, share, 2 * share))
    return group_means(points, partition(points, count))


def group_means(values: Floats, group: Ints, weights: Floats | None = None) -> Floats:
    """(groups, columns) means of (sites, columns) values."""
    weights = np.ones(len(values)) if weights is None else weights
    sums = [np.bincount(group, weights * column) for column in values.T]
    return np.column_stack(sums) / np.bincount(group, weights)[:, None]


def neighbourhoods(points: Floats, size: int, most: int) -> Ints:
    """(groups, sites): at most so many compact groups of about `size`, from all over the network.

    If the network has more, a third of the groups come from a thinned copy, for its long ranges.
    """
    if len(points) <= MEMBERS:
        return np.arange(len(points))[None]
    count = round(len(points) / size)
    group = partition(points, count)
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    compact = order[(np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.min())]
    if count <= most:
        return compact
    thinned = spread_sample(points, most // 3 * sizes.min())[0]
    wide = thinned[np.argsort(partition(points[thinned], most // 3), kind="stable")]
    kept = most - most // 3
    evenly = (2 * np.arange(kept) + 1) * count // (2 * kept)
    return np.vstack([compact[evenly], wide.reshape(most // 3, -1)])


def canonical_order(points: Floats, tiebreak: Floats) -> Ints:
    """An order of the sites that does not depend on the one they came in."""
    return np.lexsort((tiebreak, *points.T))
