"""Everything that a fit knows. `store` writes it, and the rest of `results` reads it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata

import numpy as np

from daskextremes import __version__
from daskextremes.arrays import Floats
from daskextremes.estimation.shrinkage.margins import Shrinkage
from daskextremes.results.margins.joint import JointMargins
from daskextremes.results.margins.protocol import Margins
from daskextremes.results.margins.shrunk import ShrunkMargins
from daskextremes.results.places import Places
from daskextremes.results.state import FitState


@dataclass(frozen=True)
class Record(FitState):
    # If not None, it holds the margins, and `by_site` has no coefficients for them.
    shrinkage: Shrinkage | None = None

    @cached_property
    def margins(self) -> Margins:
        return JointMargins(self) if self.shrinkage is None else ShrunkMargins(self, self.shrinkage)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Of the values, or for minima of their negatives: zero is one, for flows and rain."""
        polarity = self.margins.polarity or self.model.sign * self.never_negative
        return 0.0 if polarity > 0 else -np.inf, 0.0 if polarity < 0 else np.inf

    def bounded(self, levels: Floats) -> Floats:
        return np.clip(levels, *self.bounds)

    def bounded_rate(self, levels: Floats, rate: Floats) -> Floats:
        """Every year reaches the lower bound, and none passes the upper."""
        return np.where(
            levels <= self.bounds[0], np.inf, np.where(levels > self.bounds[1], 0, rate)
        )

    def in_chunks(self, places: Places, rows: int) -> Iterator[Places]:
        size = self.margins.places_at_once(rows)
        return (places.take(slice(k, k + size)) for k in range(0, len(places.names), size))


@cache
def versions() -> dict[str, str]:
    others = ("numpy", "scipy", "numba", "xarray", "dask")
    return {"daskextremes": __version__} | {name: metadata.version(name) for name in others}
