"""`fit.plot`. Importing this package imports Matplotlib, so nothing else does at module level."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.errors import InputError
from daskextremes.model.options import PARTS, choose
from daskextremes.presentation.plots import estimates, maps, margins, style
from daskextremes.results import levels
from daskextremes.results.record import Record

At = Mapping[str, Any] | None


class Plots:
    """Each method returns a new Figure, which needs no display and which pyplot does not hold.

    Stations are drawn as points and grids as rasters. `sites`, `at` and `blend` are those of
    `Fit.return_levels`; the checks take the arguments of their namesakes in `fit.diagnostics`.
    """

    def __init__(self, record: Record, diagnostics: Diagnostics) -> None:
        self._record, self._diagnostics = record, diagnostics

    def map(self, values: xr.DataArray, title: str | None = None) -> Figure:
        """Any variable over `site`, with a panel for each entry of a second dimension."""
        attrs = getattr(values, "attrs", {})
        name = str(attrs.get("long_name") or getattr(values, "name", None) or "value")
        label = style.with_units(name, attrs.get("units"))
        return maps.values_map(self._record, values, name if title is None else title, label)

    def blocks(self) -> Figure:
        """The sites, coloured by block. Blocks that were left out are grey."""
        return maps.blocks_map(self._record)

    def margins(
        self, parameter: str = "location", sites: Any = None, at: At = None, *, blend: bool = False
    ) -> Figure:
        """The GEV's "location", "scale" or "shape", by month if it varies within the year."""
        choose("parameter", parameter, PARTS)
        found = levels.margins(self._record, sites, at, blend)
        values = found[parameter]
        if "month" in values.dims and not (values.std("month") > 1e-12 * abs(values).max()).any():
            values = values.isel(month=0)
        return self.map(values, f"GEV {parameter}{_when(found)}")

    def return_levels(
        self, period: float = 100, sites: Any = None, at: At = None, *, blend: bool = False
    ) -> Figure:
        """The level for one return period."""
        found = self._levels(period, sites, at, blend)
        return self.map(found["level"], f"{float(period):g}-year level{_when(found)}")

    def return_level_errors(
        self, period: float = 100, sites: Any = None, at: At = None, *, blend: bool = False
    ) -> Figure:
        """Its standard error; in percent if the levels span orders of magnitude."""
        found = self._levels(period, sites, at, blend)
        error, units = found["std_error"], self._record.units
        if style.calls_for_log(found["level"].values):
            error, units = 100 * error / abs(found["level"]), "% of the level"
        title = f"Error of the {float(period):g}-year level{_when(found)}"
        label = style.with_units("standard error", units)
        return maps.values_map(self._record, error, title, label, "magma_r")

    def return_curve(self, site: Any = None, at: At = None) -> Figure:
        """One site's return levels, with their interval and its annual maxima."""
        curve = self._diagnostics.return_curve(site, at)
        return margins.return_curve(self._record, curve, _when(curve))

    def quantiles(self, sites: Any = None, probabilities: Any = (0.5, 0.85, 0.95)) -> Figure:
        """Observations against fitted quantiles: by month, or by year for annual maxima."""
        found = self._diagnostics.quantiles(sites, probabilities)
        if found.sizes["site"] > 24:
            raise InputError(f"A figure holds up to 24 sites, not {found.sizes['site']:,}.")
        return margins.quantiles(self._record, found)

    def pit(self, bins: int = 20) -> Figure:
        """The histogram of the probability integral transform."""
        return margins.pit(self._diagnostics.pit(bins))

    def extremal_coefficient(self, bins: int = 15) -> Figure:
        """The binned empirical extremal coefficient against the fitted curve."""
        table = self._diagnostics.extremal_coefficient(bins)
        return estimates.extremal_coefficient(self._record, table)

    def block_estimates(self) -> Figure:
        """Each block's own estimates of the shared parameters, beside the merged ones."""
        return estimates.block_estimates(self._record, self._diagnostics.block_estimates())

    def penalties(self) -> Figure:
        """The GCV surface, with the chosen penalties marked."""
        return estimates.penalties(self._record, self._diagnostics.penalties())

    def _levels(self, period: float, sites: Any, at: At, blend: bool) -> xr.Dataset:
        if np.ndim(period):
            raise InputError(f"period must be one number of years, not {period!r}.")
        return levels.return_levels(self._record, period, sites, at, blend)


def held_at(result: xr.Dataset) -> str:
    """The values of the covariates on time that a result describes, such as ``year 2050``."""
    fixed = json.loads(result.attrs.get("at", "{}"))
    return ", ".join(f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}" for k, v in fixed.items())


def _when(result: xr.Dataset) -> str:
    return f" ({text})" if (text := held_at(result)) else ""
