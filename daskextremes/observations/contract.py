"""The observations Dataset: what every reader returns and every fit accepts.

``value(time, site)`` is floating point, NaN where missing, in NumPy or Dask, on its original sign,
with ``units`` among its attributes where known. ``site`` holds unique strings. ``time`` holds
unique, rising dates (NumPy or cftime), years or replicate numbers. ``x`` and ``y``, or ``lon``
and ``lat``, are finite and in memory. Other variables on ``site``, ``time`` or both are covariates.
An ensemble has ``value(member, time, site)``, with unique strings in ``member``. Rain by duration
has ``value(duration, time, site)``: annual maxima of depth, with rising timedeltas in ``duration``.

The Dataset's attributes, all optional:

``maxima``       "month", "season", "year" or "water-year": the period of each value
``first_month``  the month in which a year starts (1 unless stated)
``extreme``      "minima" if each value is its period's lowest; a fit then models its negative
``source``       where the data came from, for summaries

xarray drops a Dataset's attributes in many operations. `with_sampling` therefore repeats the first
three on ``value``, and marks minima with a scalar coordinate too; `validate` reads them back.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import GEOGRAPHIC, coordinate_names
from daskextremes.observations.dates import parse_times
from daskextremes.observations.durations import with_sorted_durations
from daskextremes.observations.labels import as_text, numbered_sites, time_label

EXTREMES = ("maxima", "minima")
SAMPLING = ("maxima", "first_month", "extreme")  # the attributes that say what each value is
_DEGREES = {"lon": (-360.0, 360.0), "lat": (-90.0, 90.0)}


def validate(observations: xr.Dataset) -> xr.Dataset:
    """The same observations in the form above, or an InputError. Lazy values stay lazy."""
    observations = validate_series(observations)
    try:
        names = coordinate_names(observations.variables)
    except InputError:
        raise InputError(
            "The sites need coordinates, x and y or lon and lat: "
            "give a site table with sites= (--sites)."
        ) from None
    for name in names:
        variable = observations.variables[name]
        if variable.dims != ("site",):
            raise InputError(f"{name} must have one value per site, but lies on {variable.dims}.")
        if variable.dtype.kind not in "iuf":
            raise InputError(f"The coordinate {name} must hold numbers, not {variable.dtype}.")
        if variable.chunks is not None or variable.dtype != np.float64:
            loaded = ("site", variable.values.astype(float), variable.attrs)
            observations = observations.assign({name: loaded})
    coordinates = {name: observations.variables[name].values for name in names}
    check_coordinates(coordinates, observations.variables["site"])
    return observations


def validate_series(observations: xr.Dataset) -> xr.Dataset:
    """All of `validate` but the coordinates, which some files leave to a site table."""
    if not isinstance(observations, xr.Dataset) or "value" not in observations.variables:
        raise InputError("Observations must be a Dataset with value(time, site); see dx.read.")
    value = observations.variables["value"]
    if set(value.dims) not in [{"time", "site", more} for more in ("site", "member", "duration")]:
        raise InputError(
            f"value must have the dimensions time and site, not ({listed(value.dims)}); "
            "dx.read converts grids and other layouts."
        )
    for dim, length in value.sizes.items():
        if length == 0:
            raise InputError(f"The observations hold no {dim}s.")
    if value.dtype.kind not in "iuf":
        raise InputError(f"value must hold numbers, not {value.dtype}.")
    if value.dtype not in (np.float32, np.float64):
        observations = observations.assign(value=value.astype(float))
    observations = _with_times(_with_site_names(sampling_as_attributes(observations)))
    if "member" in value.dims:
        return _with_member_names(observations).transpose("member", "time", "site", ...)
    if "duration" in value.dims:
        return with_sorted_durations(observations).transpose("duration", "time", "site", ...)
    if any(variable.dims[:2] == ("site", "time") for variable in observations.variables.values()):
        observations = observations.transpose("time", "site", ...)
    return observations


def extreme_of(observations: xr.Dataset, stated: str | None = None) -> str:
    """Whether these are "maxima" or "minima": as `stated`, or else as they say themselves."""
    claims = [stated]
    if stated is None:
        claims = [observations.attrs.get("extreme")]
        if "value" in observations.variables:
            claims.append(observations.variables["value"].attrs.get("extreme"))
        if _has_marker(observations):
            claims.append(as_text(observations.variables["extreme"].values.item()))
    claims = [claim for claim in claims if claim is not None]
    for claim in claims:
        if not isinstance(claim, str) or claim not in EXTREMES:
            raise InputError(f'extreme must be "maxima" or "minima", not {claim!r}.')
    if len(set(claims)) > 1:
        raise InputError(
            "These observations are marked both as maxima and as minima; "
            "say which they are with extreme= in dx.fit."
        )
    return "minima" if "minima" in claims else "maxima"


def with_sampling(observations: xr.Dataset, **sampling: Any) -> xr.Dataset:
    """Set any of `SAMPLING`, and repeat them all where xarray's operations keep them."""
    observations = sampling_as_attributes(observations, sampling.pop("extreme", None))
    observations.attrs.update(sampling)
    stated = {key: observations.attrs[key] for key in SAMPLING if key in observations.attrs}
    observations.variables["value"].attrs.update(stated)
    if stated.get("extreme") == "minima" and "extreme" not in observations.variables:
        return observations.assign_coords(extreme="minima")
    return observations


def _has_marker(observations: xr.Dataset) -> bool:
    return "extreme" in observations.coords and not observations.variables["extreme"].ndim


def sampling_as_attributes(observations: xr.Dataset, extreme: str | None = None) -> xr.Dataset:
    """A copy that has `SAMPLING` among the Dataset's attributes, and nowhere else."""
    extreme = extreme_of(observations, extreme)
    observations = (
        observations.drop_vars("extreme") if _has_marker(observations) else observations
    ).copy()
    on_value = observations.variables["value"].attrs
    repeated = {key: on_value.pop(key) for key in SAMPLING if key in on_value}
    observations.attrs = {**repeated, **observations.attrs, "extreme": extreme}
    if extreme == "maxima":
        del observations.attrs["extreme"]
    return observations


def check_coordinates(coordinates: dict[str, Floats], sites: Any) -> None:
    """Refuse missing coordinates, and longitudes or latitudes that cannot be degrees."""
    for name, values in coordinates.items():
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"{name} is missing at site {listed(np.asarray(sites)[~finite])}.")
    if tuple(coordinates) != GEOGRAPHIC:
        return
    for name, values in coordinates.items():
        low, high = _DEGREES[name]
        if values.min() < low or values.max() > high:
            worst = np.argmax(np.abs(values))
            swapped = name == "lat" and np.abs(coordinates["lon"]).max() <= 90
            advice = (
                "if the columns are swapped, give columns={'lon': 'lat', 'lat': 'lon'}"
                if swapped and abs(values[worst]) <= 360
                else "if the coordinates are planar, call them x and y, or give "
                "columns={'x': 'lon', 'y': 'lat'} (--column x=lon --column y=lat)"
            )
            raise InputError(
                f"{name} is {values[worst]:g} at site {np.asarray(sites)[worst]}, "
                f"which cannot be degrees; {advice}."
            )


def _with_site_names(observations: xr.Dataset) -> xr.Dataset:
    if "site" not in observations.variables:
        return observations.assign_coords(site=numbered_sites(observations.sizes["site"]))
    index = observations.get_index("site")
    if isinstance(index, pd.MultiIndex):
        raise InputError("site is a stacked index; pass the unstacked grid to dx.read instead.")
    if index.inferred_type != "string" or index.hasnans:
        labels = observations.variables["site"].values
        names = np.array([as_text(label) for label in labels.tolist()], dtype=str)
        observations = observations.assign_coords(site=names)
        index = observations.get_index("site")
    if not index.is_unique:
        raise InputError(f"Site {listed(index[index.duplicated()].unique())} appears twice.")
    if "" in index:
        raise InputError(f"Site number {index.get_loc('') + 1} has no name.")
    return observations


def _with_member_names(observations: xr.Dataset) -> xr.Dataset:
    labels = numbered_sites(observations.sizes["member"])
    if "member" in observations.variables:
        labels = np.array([as_text(label) for label in observations["member"].values], dtype=str)
    if len(set(labels)) < len(labels):
        raise InputError(f"The members {listed(labels)} do not all have different names.")
    return observations.assign_coords(member=labels)


def _with_times(observations: xr.Dataset) -> xr.Dataset:
    if "time" not in observations.variables:
        return observations.assign_coords(time=np.arange(1, observations.sizes["time"] + 1))
    index = observations.get_index("time")
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM"
    if not plain and not isinstance(index, xr.CFTimeIndex):
        observations = observations.assign_coords(time=parse_times(index.to_series(name="time")))
        index = observations.get_index("time")
    if index.hasnans or (index.dtype.kind == "f" and np.isinf(index).any()):
        raise InputError("The time coordinate has a missing value.")
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"The time {listed(map(time_label, repeated))} appears more than once.")
    return observations if index.is_monotonic_increasing else observations.sortby("time")
