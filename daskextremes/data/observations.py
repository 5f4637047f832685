"""The observations Dataset: what every reader returns and every fit accepts.

``value(time, site)`` is floating point, NaN where missing, in NumPy or Dask, on its original sign,
with ``units`` among its attributes where known. ``site`` holds unique strings. ``time`` holds
unique, rising dates (NumPy or cftime), years or replicate numbers. ``x`` and ``y``, or ``lon``
and ``lat``, are finite and in memory. Other variables on ``site``, ``time`` or both are covariates.

The Dataset's attributes, all optional:

``maxima``       "month", "season", "year" or "water-year": the period of each value
``first_month``  the month in which a year starts (1 unless stated)
``extreme``      "minima" if each value is its period's lowest; a fit then models its negative
``source``       where the data came from, for summaries
"""

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.model.geometry import coordinate_names


def validate(observations: xr.Dataset) -> xr.Dataset:
    """The same observations in the form above, or an InputError. Lazy values stay lazy."""
    if not isinstance(observations, xr.Dataset) or "value" not in observations:
        raise InputError("Observations must be a Dataset with value(time, site); see dx.read.")
    coordinate_names(observations)
    observations = observations.assign_coords(site=np.asarray(observations["site"]).astype(str))
    if "time" in observations.indexes and not observations.indexes["time"].is_monotonic_increasing:
        observations = observations.sortby("time")
    return observations.transpose("time", "site", ...)
