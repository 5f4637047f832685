"""Names for the array types that pass between layers, and a few plain helpers."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bytes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[Any]


def evenly(items: Iterable[int], most: int) -> list[int]:
    """At most so many of the items, evenly spread."""
    items = list(items)
    count = min(most, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def runs_of(rows: NDArray[Any], sizes: Ints) -> list[NDArray[Any]]:
    """Views of consecutive runs of so many rows. `np.split` takes ten times as long."""
    return [rows[start:stop] for start, stop in pairwise([0, *sizes.cumsum().tolist()])]


def midranks(rows: Floats) -> Floats:
    """By row, from 0, with NaN last and ties sharing their mean. SciPy's is slow to import."""
    order, place = np.argsort(rows, axis=1), np.arange(rows.shape[1])
    ordered = np.take_along_axis(rows, order, axis=1)
    edges = np.ones((len(rows), len(place) + 1), bool)
    edges[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(np.where(edges[:, :-1], place, 0), axis=1)
    last = np.minimum.accumulate(np.where(edges[:, 1:], place, place[-1])[:, ::-1], axis=1)
    ranks = np.empty(rows.shape)
    np.put_along_axis(ranks, order, (first + last[:, ::-1]) / 2, axis=1)
    return ranks
