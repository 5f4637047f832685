"""Simulated records at the places, and with the gaps, of real gauges."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.special import log_ndtr

import daskextremes as dx
from pipelines.studies import harness

DEPENDENCE = {"alpha": 0.6, "phi": 42.0}  # as fitted to the real gauges
SMALL_NETWORK_CENTRE = (-79.0, 38.5)  # the central Appalachians
GAUSSIAN_RANGE_KM = 300.0


@cache
def network(size: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The gauges' places, and which of their 72 years are missing."""
    gauges = dx.catalog.load("hcdn-annual")
    lon, lat = SMALL_NETWORK_CENTRE
    away = np.hypot((gauges["lon"] - lon) * np.cos(np.radians(lat)), gauges["lat"] - lat).values
    gauges = gauges.isel(site=np.sort(np.argsort(away, kind="stable")[:size]))
    places = pd.DataFrame({axis: gauges[axis].values for axis in ("lon", "lat")})
    return places, np.isnan(gauges["value"].values)


def max_stable(size: int, n: int, rng: np.random.Generator) -> xr.Dataset:
    return dx.simulate(network(size)[0], n, seed=rng, **DEPENDENCE)


@cache
def gaussian_root(size: int) -> np.ndarray:
    lon, lat = np.radians(network(size)[0].to_numpy()).T
    points = 6371 * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    distance = np.linalg.norm(points[:, :, None] - points[:, None, :], axis=0)
    return np.linalg.cholesky(np.exp(-distance / GAUSSIAN_RANGE_KM) + 1e-9 * np.eye(size))


def gaussian(size: int, n: int, rng: np.random.Generator) -> xr.Dataset:
    normal = rng.standard_normal((n, size)) @ gaussian_root(size).T
    coords = {axis: ("site", values) for axis, values in network(size)[0].items()}
    coords |= {"site": np.arange(size).astype(str), "time": np.arange(n)}
    return xr.Dataset({"value": (("time", "site"), -1 / log_ndtr(normal))}, coords)


def wet_spells(size: int, years: int, rng: np.random.Generator) -> xr.Dataset:
    """Monthly fields, dealt out so that their wetness follows an AR(1) series with slope 0.7."""
    field = max_stable(size, 12 * years, rng)
    series = lfilter([1], [1, -0.7], rng.standard_normal(12 * years + 50))[50:]
    by_wetness = np.argsort(np.log(field["value"].values).mean(axis=1))
    field = field.isel(time=by_wetness[series.argsort().argsort()])
    return field.assign_coords(time=pd.date_range("1950", periods=12 * years, freq="MS"))


def observe(
    years: int, per_year: int, shape: float, field: xr.Dataset, _: object
) -> tuple[xr.Dataset, harness.Truth]:
    """The last so many years. With `site` margins, locations and scales do not matter."""
    size = field.sizes["site"]
    observations = harness.with_margins(
        field.isel(time=slice(-years * per_year, None)), 3, 1, shape
    )
    observations["value"].values[np.repeat(network(size)[1][-years:], per_year, axis=0)] = np.nan
    return observations, true_values(size, per_year, shape)


def true_values(size: int, per_year: int, shape: float) -> harness.Truth:
    """The shape and each gauge's 50-year level, for a location of 3 and a scale of 1."""
    frechet = -per_year / np.log1p(-1 / 50)
    level = 3 + ((frechet**shape - 1) / shape if shape else np.log(frechet))
    return {"shape.Intercept": shape, "level": np.full(size, level)}
