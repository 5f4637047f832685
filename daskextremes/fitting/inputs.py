"""The observations Dataset as the plain arrays that the layers below work on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.data.observations import validate
from daskextremes.data.periods import Periods, periods_of
from daskextremes.errors import InputError, listed
from daskextremes.graph.loading import Source
from daskextremes.model.columns import Model
from daskextremes.model.formulas import build_model
from daskextremes.model.geometry import GEOGRAPHIC, coordinate_names
from daskextremes.model.options import Options


@dataclass(frozen=True)
class Inputs:
    observations: xr.Dataset
    periods: Periods
    model: Model
    quantile: float | None
    covariates: dict[str, Any]  # those in the formulas: (n, 1), (1, d), or None if on both
    source: Source
    regions: Any  # the site variable that `blocks` names


def gather_inputs(observations: xr.Dataset, options: Options) -> Inputs:
    observations = validate(observations)
    periods, variables = periods_of(observations), observations.variables
    if min(observations.sizes["site"], observations.sizes["time"]) < 2:
        raise InputError("A fit needs at least two sites, and more than one time.")
    available = _covariates(observations, periods)
    coordinates = coordinate_names(variables)
    sign = -1.0 if observations.attrs.get("extreme") == "minima" else 1.0
    model = build_model(options, available, periods.per_year, coordinates == GEOGRAPHIC, sign)
    covariates = {name: available[name] for name in model.variables}
    on_both = [name for name, values in covariates.items() if values is None]
    source = Source(
        variables["site"].values,
        np.array([variables[name].values for name in coordinates]),
        {name: v for name, v in covariates.items() if v is not None and len(v) == 1},
        {name: variables[name].data for name in ["value", *on_both]},
    )
    automatic = 0.5 if periods.per_year == 1 else 0.85
    quantile = automatic if isinstance(options.threshold, str) else options.threshold
    regions = _regions(options.blocks, observations) if isinstance(options.blocks, str) else None
    return Inputs(observations, periods, model, quantile, covariates, source, regions)


def _covariates(observations: xr.Dataset, periods: Periods) -> dict[str, Any]:
    found: dict[str, Any] = {"year": periods.year[:, None]}
    for name, variable in observations.variables.items():
        if name in ("value", "site") or variable.dtype.kind in "mM":
            continue
        if variable.dims == ("site",):
            found[str(name)] = variable.values[None, :]
        elif variable.dims == ("time",) and (name != "time" or variable.dtype.kind != "O"):
            found[str(name)] = variable.values[:, None]
        elif variable.dims == ("time", "site") and variable.dtype.kind in "biuf":
            found[str(name)] = None
    if periods.month is not None:
        found["month"] = periods.month[:, None]
    return found


def _regions(name: str, observations: xr.Dataset) -> Any:
    on_site = [key for key, v in observations.variables.items() if v.dims == ("site",)]
    if name not in on_site:
        known = listed(sorted(str(key) for key in on_site if key != "site"), 20)
        raise InputError(f"blocks={name!r} is not a site variable; these data have {known}.")
    return observations.variables[name].values
