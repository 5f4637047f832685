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
from daskextremes.model.columns import Model
from daskextremes.model.design import Layout
from daskextremes.model.geometry import coordinate_names, embed

_ROOM = 0.25  # the least that an interval reaches past its estimate, in standard errors

# Each array's dimensions. Shared coefficients are omega, zeta, and those of the centred columns.
# A bias is the estimate's; a shift leads to the fit that ignores dependence (see `robustness`).
# With standardisation, a site's last two coefficients are its centre and its log spread.
DIMENSIONS = {
    "shared_coefficient": ("parameter",),
    "shared_bias": ("parameter",),
    "shared_shift": ("parameter",),
    "shared_covariance": ("parameter", "other_parameter"),
    "agreement": ("parameter", "test_result"),
    "block_name": ("block",),
    "block_status": ("block",),
    "block_evaluations": ("block",),
    "block_used": ("block",),
    "block_estimate": ("block", "parameter"),
    "block_std_error": ("block", "parameter"),
    "block_coefficient": ("block", "block_column"),
    "block_bias": ("block", "block_column"),
    "block_shift": ("block", "block_column"),
    "block_covariance": ("block", "block_column", "shared_or_block_column"),
    "block_transform": ("block", "raw_block_column", "block_column"),
    "block_nulls": ("block", "raw_block_column", "block_column"),
    "block_origin": ("block", "axis"),
    "block_knots": ("block", "smooth", "knot", "x_y_bandwidth"),
    "site_block": ("site",),
    "threshold": ("site",),
    "observed_count": ("site",),
    "exceedance_count": ("site",),
    "site_coefficient": ("site", "site_column"),
    "site_bias": ("site", "site_column"),
    "site_shift": ("site", "site_column"),
    "site_covariance": ("site", "site_column", "any_column"),
    "site_nulls": ("site", "site_term", "site_null"),
    "tied_count": ("site",),
    "close_pairs": ("close_pair", "pair_member"),
    "set_aside_site": ("set_aside",),
    "set_aside_reason": ("set_aside",),
    "coincident_pairs": ("coincident_pair", "pair_member"),
}


@dataclass(frozen=True)
class Record:
    layout: Layout
    facts: dict[str, Any]  # plain enough for JSON
    arrays: dict[str, Any]  # see DIMENSIONS
    sites: xr.Dataset  # the fitted sites' variables, any grid, and the observations' attributes
    sample: xr.Dataset  # the observations at some or all sites, and the variables on time

    @property
    def model(self) -> Model:
        return self.layout.model

    @property
    def units(self) -> str | None:
        return self.sample["value"].attrs.get("units")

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
        return float(stdtrit(self.facts["freedom"] or np.inf, 0.975))

    def offsets(self, std_error: Floats, bias: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """The ends of a 95% interval, less the estimate.

        It is centred on the estimate less its bias, then stretched by the shift, and if need be
        to hold the estimate.
        """
        reach, room = self.critical_value * std_error, _ROOM * std_error
        below, above = np.minimum(shift, 0) - bias - reach, np.maximum(shift, 0) - bias + reach
        return np.minimum(below, -room), np.maximum(above, room)


@cache
def versions() -> dict[str, str]:
    others = ("numpy", "scipy", "numba", "xarray", "dask")
    return {"daskextremes": __version__} | {name: metadata.version(name) for name in others}
