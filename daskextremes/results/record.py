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
from daskextremes.results.state import (
    BlockEstimates,
    DoubtfulSites,
    Facts,
    SharedEstimates,
    SiteEstimates,
)

_LEAST_REACH = 0.25  # the least that an interval reaches past its estimate, in standard errors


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
        """The ends of a 95% interval, less the estimate.

        It is centred on the estimate less its bias, then stretched by the shift, and if need be
        to hold the estimate.
        """
        reach, least = self.critical_value * std_error, _LEAST_REACH * std_error
        below, above = np.minimum(shift, 0) - bias - reach, np.maximum(shift, 0) - bias + reach
        return np.minimum(below, -least), np.maximum(above, least)


@cache
def versions() -> dict[str, str]:
    others = ("numpy", "scipy", "numba", "xarray", "dask")
    return {"daskextremes": __version__} | {name: metadata.version(name) for name in others}
