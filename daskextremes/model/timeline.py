"""How a fit groups its times: by design row, by year, and for the jackknife."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.likelihood.censoring import TimeWords

GROUPS = 12  # of years, for the jackknife and for scoring predictions


@dataclass(frozen=True)
class Timeline:
    """Arrays over all n times. Fold 0 is the whole record; fold f leaves out group f - 1."""

    used: Flags  # whether any site has a value
    classes: Ints  # times of one class share a design row
    examples: Ints  # (classes,): a time of each class
    replicate: Ints  # numbers the used times
    year: Ints  # numbers the years that have used times
    group: Ints  # the jackknife group, -1 if unused
    words: TimeWords
    fold_bits: Ints  # (folds, words): the times that each fold keeps
    fold_sizes: Ints

    @property
    def replicates(self) -> int:
        return int(self.fold_sizes[0])

    @cached_property
    def years(self) -> int:
        return int(self.year.max()) + 1

    @property
    def groups(self) -> int:
        """Of the jackknife; 0 without one."""
        return len(self.fold_bits) - 1

    @cached_property
    def group_years(self) -> Flags:
        """(groups, years): each group's years. There are groups even without a jackknife."""
        groups = self.group.max() + 1
        return np.arange(self.years) % groups == np.arange(groups)[:, None]

    @cached_property
    def group_times(self) -> Flags:
        """(groups, n): likewise each group's times."""
        return self.group == np.arange(len(self.group_years))[:, None]

    @cached_property
    def fold_weights(self) -> Floats:
        """(groups, years): times the years' influence values, each fold's move to first order."""
        return self.group_years / (self.group_years.mean(axis=1, keepdims=True) - 1)

    def packed(self, above: Flags) -> tuple[TimeWords, Ints]:
        """`words` and `fold_bits` for one block, from (n, sites) flags of the exceedances.

        A class's times are sorted by their number. Each kind of pair term then fills a few words,
        and a pass skips the rest.
        """
        times = self.words.times
        if len(self.fold_bits.T) == len(self.examples):  # each class is one word
            return self.words, self.fold_bits
        censored = np.einsum("ts->t", ~above, dtype=np.uint16)  # short integers sort fastest
        order = np.lexsort([censored[times], self.classes[times]])
        words = replace(self.words, times=times[order])
        return words, _fold_bits(words, self.group, self.groups)


def _fold_bits(words: TimeWords, group: Ints, groups: int) -> Ints:
    return words.bits(group != np.arange(-1, groups)[:, None])


def build_timeline(
    year: Ints, used: Flags, covariates: Mapping[str, Any], jackknife: bool
) -> Timeline:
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
    group = np.where(used, numbered_year % GROUPS, -1)
    groups = group.max() + 1 if jackknife else 0
    words = TimeWords.of(classes, used)
    bits = _fold_bits(words, group, groups)
    folds = bits, np.bitwise_count(bits).sum(axis=1, dtype=np.int64)
    replicate = np.maximum(np.cumsum(used) - 1, 0)
    return Timeline(used, classes, times[first], replicate, numbered_year, group, words, *folds)
