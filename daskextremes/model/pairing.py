"""Which pairs of a block's sites enter its likelihood."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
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


def pair_up(points: Floats, max_distance: float | None, homes: Ints | None) -> Pairing:
    """With `homes`, each site's ordinary block, the pairs within those are left out."""
    pairs = every_pair(len(points))
    first, second = points.take(pairs.T, axis=0)
    squares = np.square(first - second) @ np.ones(points.shape[1])
    apart = squares > (1e-14 * np.abs(points).max()) ** 2
    wanted = apart if max_distance is None else apart & (squares <= max_distance**2 * (1 + 1e-12))
    if homes is not None:
        wanted = wanted & (homes[pairs[:, 0]] != homes[pairs[:, 1]])
    counted, logs = pairs if wanted.all() else pairs[wanted], np.log(squares[wanted])
    close = logs < logs.sum() / max(len(logs), 1) + 2 * np.log(_CLOSE)
    return Pairing(counted, pairs[~apart], counted[close])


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
    (both, low1), (low2, times) = np.bitwise_count(first[:, None] & second).sum(axis=2, dtype=float)
    times += 1.0
    return 0.5 * (low1 + low2 + 1.0) / times, (both + 0.25) / times, times
