"""Names for the array types that pass between layers, and an even sample."""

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
