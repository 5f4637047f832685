"""How a fit groups its times: by design row, by year, and for the jackknife."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Ints


@dataclass(frozen=True)
class Timeline:
    """Arrays over all n times. Fold 0 is the whole record; fold r leaves out group r - 1."""

    used: Flags  # whether any site has a value
    classes: Ints  # times of one class share a design row
    examples: Ints  # (classes,): a time of each class
    replicate: Ints  # numbers the used times
    year: Ints  # numbers the years that have used times
    group: Ints  # the jackknife group, -1 if unused
    orders: tuple[tuple[Ints, Ints], ...]  # for each fold: its times by class, and their starts

    @property
    def replicates(self) -> int:
        return len(self.orders[0][0])

    @property
    def years(self) -> int:
        return int(self.year.max()) + 1


def build_timeline(year: Ints, used: Flags, covariates: Mapping[str, Any], groups: int) -> Timeline:
    """`covariates` are those in the formulas: (n, 1) on time, (1, d) on site, None on both."""
    classes = np.zeros(len(used), dtype=np.int64)
    for values in covariates.values():
        if values is None:
            classes = np.arange(len(used))
        elif values.shape[0] > 1:
            codes = pd.factorize(values[:, 0], use_na_sentinel=False)[0]
            classes = pd.factorize(classes * len(used) + codes)[0].astype(np.int64)
    times = np.flatnonzero(used)
    _, first, numbered = np.unique(classes[times], return_index=True, return_inverse=True)
    classes, numbered_year = np.zeros((2, len(used)), dtype=np.int64)
    classes[times] = numbered
    numbered_year[times] = np.unique(year[times], return_inverse=True)[1]
    # Dealt out in turn, so that each group spans the record and no short one loses all its years.
    group = np.where(used, numbered_year % max(groups, 1), -1)
    by_class = times[np.argsort(numbered, kind="stable")]
    orders = []
    for left_out in range(-1, groups):
        kept = by_class[group[by_class] != left_out]
        orders.append((kept, np.searchsorted(classes[kept], np.arange(len(first) + 1))))
    replicate = np.maximum(np.cumsum(used) - 1, 0)
    return Timeline(used, classes, times[first], replicate, numbered_year, group, tuple(orders))
