"""Pairs gathered into lags: those that the variogram can hardly tell apart, under one theta."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.dependence.variogram import Variogram

_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Lags:
    ends: Ints  # as in `lookups.Pass`
    spans: Ints  # its `lags`
    features: Floats
    counts: Ints  # how many lags each theta has

    @classmethod
    def of(cls, variogram: Variogram, ends: Ints, features: Floats, counts: Ints) -> "Lags":
        """Each theta has a run of so many pairs."""
        owner = np.arange(len(counts)).repeat(counts)
        key = owner.astype(np.uint64) * _MIXER
        for row in np.ascontiguousarray(variogram.lag_marks(features) + 0.0).view(np.uint64):
            key = (key ^ row) * _MIXER  # a hash of the marks' bits
            key ^= key >> 32
        lag = pd.factorize(key)[0]
        sizes = np.bincount(lag)
        order = np.argsort(lag.astype(np.min_scalar_type(len(sizes))), kind="stable")
        first = np.cumsum(sizes) - sizes
        spans = np.column_stack([np.arange(len(sizes)), first, sizes, owner[order[first]]])
        means = np.array([np.bincount(lag, row) for row in features]) / sizes
        return cls(ends.take(order, axis=0), spans, means, np.bincount(spans[:, 3]))

    def only(self, wanted: Flags) -> "Lags":
        """Those of some of the thetas. They keep their numbers."""
        if wanted.all():
            return self
        kept, counts = wanted.repeat(self.counts), self.counts[wanted]
        spans = self.spans[kept]
        spans[:, 3] = np.arange(len(counts)).repeat(counts)
        return Lags(self.ends, spans, self.features[:, kept], counts)
