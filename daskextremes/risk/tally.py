"""The distribution of any number of simulated losses, in a space that does not grow with them."""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Floats, Ints

_BIN_WIDTH = 1e-3  # on the log scale


@dataclass(frozen=True)
class Tally:
    """Narrow bins in rising order. Each keeps its ends, so rare and repeated losses stay exact."""

    count: Ints
    least: Floats
    most: Floats
    total: float
    squares: float  # about the mean

    @classmethod
    def of(cls, losses: Floats) -> "Tally":
        bins = _binned(np.ones(len(losses), dtype=np.int64), losses, losses)
        return cls(*bins, float(losses.sum()), float(losses.var() * len(losses)))

    def __add__(self, other: "Tally") -> "Tally":
        bins = _binned(
            np.append(self.count, other.count),
            np.append(self.least, other.least),
            np.append(self.most, other.most),
        )
        between = (self.mean - other.mean) ** 2 / (1 / self.years + 1 / other.years)
        return Tally(*bins, self.total + other.total, self.squares + other.squares + between)

    @property
    def years(self) -> int:
        return int(self.count.sum())

    @property
    def mean(self) -> float:
        return self.total / self.years

    @property
    def mean_error(self) -> float:
        return float(np.sqrt(self.squares / max(self.years - 1, 1) / self.years))

    def passed_with(self, chance: Floats) -> tuple[Floats, Floats]:
        """The loss that a year passes with each chance, and its Monte Carlo error.

        The error is a quarter of the span of the ranks that hold the true loss 95% of the time.
        """
        rank = np.ceil(self.years * (1 - chance) - 1e-9)
        reach = 2 * np.sqrt(self.years * chance * (1 - chance))
        return self._ranked(rank), (self._ranked(rank + reach) - self._ranked(rank - reach)) / 4

    def _ranked(self, rank: Floats) -> Floats:
        last = np.cumsum(self.count)
        ranks = np.column_stack([last - self.count + 1, last]).ravel()
        return np.interp(rank, ranks, np.column_stack([self.least, self.most]).ravel())


def _binned(count: Ints, least: Floats, most: Floats) -> tuple[Ints, Floats, Floats]:
    order = np.argsort(least, kind="stable")
    with np.errstate(divide="ignore"):
        starts = np.unique(np.floor(np.log(least[order]) / _BIN_WIDTH), return_index=True)[1]
    return (
        np.add.reduceat(count[order], starts),
        least[order][starts],
        np.maximum.reduceat(most[order], starts),
    )
