"""Small data sets, and ways to compare them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx

SITES = pd.DataFrame({"site": ["A", "B"], "x": [0.0, 1.0], "y": [0.0, 2.0]})


def stations(time, values=None, seed=0):
    """Observations at the two SITES."""
    if values is None:
        values = np.random.default_rng(seed).gamma(2, 10, (len(time), 2))
    coords = {"time": time, "site": ["A", "B"], "x": ("site", [0.0, 1]), "y": ("site", [0.0, 2])}
    return xr.Dataset({"value": (("time", "site"), values)}, coords)


def daily_grid(days=800, calendar="standard", lon=(10.0, 11, 12, 13), seed=0):
    """Rain on 3 by 4 cells, of which the first is always missing."""
    time = xr.date_range("2000-01-01", periods=days, calendar=calendar)
    rain = np.random.default_rng(seed).gamma(2, 10, (days, 3, len(lon))).astype("f4")
    rain[:, 0, 0] = np.nan
    coords = {
        "time": time,
        "lat": ("lat", [40.0, 41, 42], {"units": "degrees_north"}),
        "lon": ("lon", list(lon), {"units": "degrees_east"}),
    }
    return xr.Dataset({"pr": (("time", "lat", "lon"), rain, {"units": "mm"})}, coords)


def assert_same(actual, expected):
    """Equal values, labels, coordinates and covariates, wherever they came from."""
    xr.testing.assert_equal(actual.reset_coords(), expected.reset_coords())


def refusal(*args, **options):
    """The one-line message with which `dx.read` refuses its input."""
    with pytest.raises(dx.InputError) as caught:
        dx.read(*args, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)
