"""Which pairs of a block's sites enter its likelihood."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints, runs_of
from daskextremes.likelihood.censoring import CensoredValues

_CLOSE = 5e-4  # as a share of the typical distance in the block


class Pairing(NamedTuple):
    """Each is (pairs, 2), in order of the first site."""

    counted: Ints
    coincident: Ints  # apart by no more than rounding error, so that they have no density
    close: Ints  # counted, but so close that they have great sway over alpha


@lru_cache(maxsize=8)
def every_pair(sites: int) -> Ints:
    return np.column_stack(np.triu_indices(sites, 1))


def pair_up(points: Floats, max_distance: float | None) -> Pairing:
    return pair_up_each(points, [np.arange(len(points))], max_distance, None)[0]


def pair_up_each(
    points: Floats, blocks: list[Ints], max_distance: float | None, homes: Ints | None
) -> list[Pairing]:
    """For several blocks of two sites or more, whose pairs number the sites within each.

    With `homes`, each site's ordinary block, the pairs within those are left out.
    """
    every = [every_pair(len(sites)) for sites in blocks]
    sizes, counts = np.array([list(map(len, each)) for each in (blocks, every)])
    sites, first_sites, starts = (
        np.concatenate(blocks),
        sizes.cumsum() - sizes,
        counts.cumsum() - counts,
    )
    pairs = np.concatenate(every)
    ends = sites.take(pairs.T + first_sites.repeat(counts))
    first, second = points.take(ends, axis=0)
    squares = np.square(first - second) @ np.ones(points.shape[1])
    largest = np.maximum.reduceat(np.abs(points[sites]).max(axis=1), first_sites)
    apart = squares > ((1e-14 * largest) ** 2).repeat(counts)
    wanted = apart if max_distance is None else apart & (squares <= max_distance**2 * (1 + 1e-12))
    if homes is not None:
        wanted = wanted & (homes[ends[0]] != homes[ends[1]])
    logs, kept = np.log(np.where(wanted, squares, 1)), np.add.reduceat(wanted, starts, dtype=int)
    typical = np.add.reduceat(logs, starts) / np.maximum(kept, 1)
    close = wanted & (logs < typical.repeat(counts) + 2 * np.log(_CLOSE))
    kinds = (
        runs_of(pairs.compress(flags, axis=0), np.add.reduceat(flags, starts, dtype=int))
        for flags in (wanted, ~apart, close)
    )
    return list(map(Pairing, *kinds))


def times_in_a_pair(values: CensoredValues, pairs: Ints) -> Ints:
    """(words, sites): the times at which a site and at least one of its partners have a value."""
    present = values.above | values.below
    if len(pairs) == len(every_pair(present.shape[1])):  # all are partners, so any two will do
        earlier = np.bitwise_or.accumulate(present, axis=1)[:, :-1]
        return present & np.bitwise_or.reduce(present[:, 1:] & earlier, axis=1, keepdims=True)
    partnered = np.zeros(present.shape[::-1], np.int64)
    np.bitwise_or.at(partnered, pairs.ravel(), present.T[pairs[:, ::-1].ravel()])
    return present & partnered.T


def chances_below(values: CensoredValues, pairs: Ints) -> tuple[Floats, Floats, Floats]:
    """For each pair: how often one site and both are censored, as shares of their common times."""

    few = slice(None, None, 1 + len(values.above) // 100)  # enough for a starting value
    sets = np.array([values.below[few], values.below[few] | values.above[few]])  # low, and present
    first, second = sets.take(pairs[:, 0], axis=2), sets.take(pairs[:, 1], axis=2)
    (both, low1), (low2, times) = np.bitwise_count(first[:, None] & second).sum(
        axis=2, dtype=np.uint16
    )
    times = times + 1.0
    return 0.5 * (low1 + low2 + 1.0) / times, (both + 0.25) / times, times
