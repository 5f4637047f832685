"""A block's observations as the sweep reads them: sets of times as bits, and the exceedances.

The times at which one site exceeds while another is censored are then one AND of two words, and a
jackknife fold is one more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.compiled.intrinsics import lowest_bit, start_of
from daskextremes.compiled.jit import kernel

WORD = 63  # times in a word; the sign bit stays clear, so that arithmetic on it cannot overflow
SEGMENT_WORDS = 16  # so that the cells of one segment stay in the processor's cache


@dataclass(frozen=True)
class TimeWords:
    """Which time each bit stands for. A segment is some words whose times share a design row."""

    times: Ints  # in the order of the bits
    word_starts: Ints  # (words + 1,): where each word starts in `times`
    segment_starts: Ints  # (segments + 1,): each segment's first word
    segment_class: Ints  # (segments,): its row of the design

    @classmethod
    def of(cls, classes: Ints, used: Flags) -> "TimeWords":
        """For the `used` times, given each time's class."""
        times = np.flatnonzero(used)[np.argsort(classes[used], kind="stable")]
        ordered = classes[times]
        place = np.arange(len(times)) - np.searchsorted(ordered, ordered)  # within the class
        words = np.flatnonzero(place % WORD == 0)
        segments = np.flatnonzero(place[words] % (WORD * SEGMENT_WORDS) == 0)
        ends = np.append(words, len(times)), np.append(segments, len(words))
        return cls(times, *ends, ordered[words[segments]].astype(np.int64))

    def bits(self, chosen: Flags) -> Ints:
        """The set of the `chosen` times, as (words,); or one for each of their rows."""
        starts = self.word_starts
        bit = np.arange(len(self.times)) - np.repeat(starts[:-1], np.diff(starts))
        return np.add.reduceat(chosen.take(self.times, axis=-1) << bit, starts[:-1], axis=-1)

    def flags(self, bits: Ints, times: int) -> Flags:
        """The inverse of `bits`."""
        word = np.repeat(np.arange(len(bits)), np.diff(self.word_starts))
        chosen = np.zeros(times, bool)
        chosen[self.times] = bits[word] >> (np.arange(len(word)) - self.word_starts[word]) & 1
        return chosen

    @cached_property
    def class_starts(self) -> Ints:
        """Each class's first word."""
        return self.segment_starts[
            self.segment_class.searchsorted(np.arange(self.segment_class[-1] + 1))
        ]

    @cached_property
    def all_times(self) -> Ints:
        return (np.int64(-1) << np.diff(self.word_starts)) ^ -1


@dataclass(frozen=True)
class CensoredValues:
    above: Ints  # (words, sites): the times at which each site exceeds
    below: Ints  # (words, sites): those at which it is censored; at the rest it is missing
    starts: Ints  # (words * sites + 1,): where each word's exceedances start in `exceedances`
    exceedances: Floats

    @classmethod
    def of(cls, values: Floats, cuts: Floats, words: TimeWords) -> "CensoredValues":
        """From (times, sites) values, of which those up to each site's cut are censored."""
        values, cuts = np.ascontiguousarray(values, float), np.array(cuts, float)
        above, below = np.zeros((2, len(words.word_starts) - 1, len(cuts)), np.int64)
        starts, kept = np.empty(above.size + 1, np.int64), np.empty(values.size)
        _pack(values, cuts, words.times, words.word_starts, above, below, starts, kept)
        return cls(above, below, starts, kept[: starts[-1]].copy())

    @property
    def nbytes(self) -> int:
        return 3 * self.above.nbytes + self.exceedances.nbytes

    def exceedance_sites(self) -> Ints:
        sites = np.arange(self.above.size) % self.above.shape[1]
        return sites.repeat(self.starts[1:] - self.starts[:-1])

    def dense(self, words: TimeWords, times: int) -> Floats:
        """(times, sites), with -inf for censored values and NaN for missing ones."""

        def cells(bits: Ints) -> tuple[Ints, Ints]:
            flags = np.unpackbits(bits.astype("<i8").view(np.uint8), bitorder="little")
            word, site, bit = np.unravel_index(np.flatnonzero(flags), (*bits.shape, 64))
            return words.times[words.word_starts[word] + bit], site

        values = np.full((times, self.above.shape[1]), np.nan)
        values[cells(self.below)], values[cells(self.above)] = -np.inf, self.exceedances
        return values


@kernel
def _pack(
    values: Floats,
    cuts: Floats,
    times: Ints,
    word_starts: Ints,
    above: Ints,
    below: Ints,
    starts: Ints,
    kept: Floats,
) -> None:
    sites, count = len(cuts), 0
    for word in range(len(above)):
        first = word_starts[word]
        high, low = start_of(above[word]), start_of(below[word])
        for bit in range(word_starts[word + 1] - first):
            row = start_of(values[times[first + bit]])
            for site in range(sites):
                high[site] |= (row[site] > cuts[site]) << bit
                low[site] |= (row[site] <= cuts[site]) << bit
        for site in range(sites):
            starts[word * sites + site], left = count, high[site]
            while left:
                kept[count] = values[times[first + lowest_bit(left)], site]
                left, count = left & (left - 1), count + 1
    starts[len(starts) - 1] = count
