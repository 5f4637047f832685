"""Everything that a fit knows, as data. `store` writes it, and the rest of `results` reads it."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from daskextremes import __version__
from daskextremes.arrays import Floats
from daskextremes.estimation.shrinkage.margins import ShrunkMargins
from daskextremes.geometry.points import coordinate_names, embed
from daskextremes.model.columns import Model
from daskextremes.model.design import Layout
from daskextremes.results import intervals
from daskextremes.results.state import (
    BlockEstimates,
    DoubtfulSites,
    Facts,
    SharedEstimates,
    SiteEstimates,
)


@dataclass(frozen=True)
class Record:
    layout: Layout
    facts: Facts
    shared: SharedEstimates
    by_block: BlockEstimates
    by_site: SiteEstimates
    doubtful: DoubtfulSites
    sites: xr.Dataset  # the fitted sites' variables, any grid, and the observations' attributes
    sample: xr.Dataset  # the observations at some or all sites, and the variables on time
    # If not None, these are the margins, and `by_site` has no coefficients for them.
    shrunk: ShrunkMargins | None = None

    @property
    def model(self) -> Model:
        return self.layout.model

    @property
    def units(self) -> str | None:
        return self.sample["value"].attrs.get("units")

    @property
    def margins_are_censored(self) -> bool:
        """Shrunken margins of the first order heed every value, whatever the pairs' threshold."""
        if self.shrunk is not None:
            return self.shrunk.scale.order > 1
        return self.facts.quantile is not None

    @cached_property
    def coordinates(self) -> Floats:
        names = coordinate_names(self.sites.variables)
        return np.column_stack([self.sites.variables[name].values for name in names])

    @cached_property
    def points(self) -> Floats:
        return embed(self.coordinates, self.model.geographic)

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    @property
    def critical_value(self) -> float:
        return float(stdtrit(self.facts.freedom or np.inf, 0.975))

    def offsets(self, std_error: Floats, bias: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """See `intervals.offsets`."""
        return intervals.offsets(self.critical_value, std_error, bias, shift)


@cache
def versions() -> dict[str, str]:
    others = ("numpy", "scipy", "numba", "xarray", "dask")
    return {"daskextremes": __version__} | {name: metadata.version(name) for name in others}
