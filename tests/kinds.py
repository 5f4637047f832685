"""Small fits of every kind, to data whose truth is known. Each is made once."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from daskextremes.api.simulation import grid_sites

ALPHA, PHI = 1.0, 3.0
INVERTED = "inverted-brown-resnick"
SCRIPT = "<script>window.hacked=1</script><img src=x onerror=hacked=2>$\\bad{$"


def observe(sites, n, seed, phi=PHI, **options):
    margins = {"location": 10, "scale": 2, "shape": 0.1}
    return dx.simulate(sites, n, alpha=ALPHA, phi=phi, seed=seed, **margins | options)


def fitted(obs, location="1", scale="1", **options):
    return dx.fit(obs, location, scale, **{"errors": "sandwich", "block_size": 8} | options)


def with_gaps(obs, share, seed):
    lost = np.random.default_rng(seed).random(obs["value"].shape) < share
    return obs.assign(value=obs["value"].where(~lost))


@cache
def monthly_observations():
    """Water years. The wet season comes three months later in the east than in the west."""
    sites = grid_sites(4, 2)
    time = pd.date_range("1900-10-01", periods=12 * 100, freq="MS")
    angle = 2 * np.pi * (time.month.to_numpy()[:, None] - sites["x"].to_numpy()) / 12
    obs = observe(sites, len(time), 3, location=10 + 4 * np.cos(angle))
    return obs.assign_coords(time=time).assign_attrs(maxima="month", first_month=10)


@cache
def trend_observations():
    years = np.arange(1821, 2021)
    obs = observe(grid_sites(4, 4), 200, 4, location=10 + 0.05 * (years[:, None] - 2020))
    return obs.assign_coords(time=years)


def _gridded(values, rows, columns):
    shape = -1, len(rows[1]), len(columns[1])
    coords = [("time", np.arange(1961, 1961 + len(values))), rows, columns]
    return xr.DataArray(values.reshape(shape), coords, name="rain", attrs={"units": "mm"})


def _plain():
    return fitted(with_gaps(observe(grid_sites(6, 4), 600, 1), 0.2, 1), threshold=0.7)


def _inverted():
    obs = observe(grid_sites(4, 4), 600, 2, dependence=INVERTED)
    return fitted(obs, dependence=INVERTED, threshold=0.7)


def _monthly(**options):
    return fitted(monthly_observations(), "site * season(1)", threshold=0.6, **options)


def _trend():
    return fitted(trend_observations(), "site + year", "site", threshold=None)


def _seasonal_minima():
    time = pd.date_range("1950-12-01", periods=4 * 60, freq="3MS")
    winter = 5.0 * (time.month.to_numpy()[:, None] == 12)
    obs = observe(grid_sites(4, 4), len(time), 5, location=winter, shape=-0.1)
    obs = obs.assign(value=(-obs["value"]).assign_attrs(units="°C")).assign_coords(time=time)
    obs = obs.assign_attrs(extreme="minima", maxima="season")
    return fitted(obs, "C(month)", threshold=0.5)


def _local_covariate():
    wetness = np.random.default_rng(6).normal(size=(150, 8))
    obs = observe(grid_sites(4, 2), 150, 6, location=10 + 3 * wetness)
    wetness[0, 0] = obs["value"][0, 0] = np.nan
    return fitted(obs.assign(wetness=(("time", "site"), wetness)), "wetness", threshold=None)


def _date_line_grid():
    """Longitudes run from -180 to 180, and the only land lies around the date line."""
    lon, lat = np.arange(-175.0, 180, 10), np.array([60.0, 50, 40, 30])
    sites = pd.DataFrame({"lon": np.tile(lon, 4), "lat": np.repeat(lat, 36)})
    values = observe(sites, 60, 7, phi=2000, location=sites["lat"] / 3)["value"].values
    grid = _gridded(values, ("lat", lat), ("lon", lon))
    grid = grid.where((abs(grid["lon"]) > 140) & (grid["lon"] != 155))
    return fitted(
        dx.read(grid.to_dataset()), "smooth(knots=3)", block_size=14, penalty_grid=[0.1, 10]
    )


def _projected_grid():
    x, y = 100.0 * np.arange(5), 100.0 * np.arange(4)
    east, north = np.meshgrid(x, y)
    lon, lat = 10 + (east + 0.3 * north) / 75, 47 + (north - 0.3 * east) / 111
    sites = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()})
    values = observe(sites, 60, 8, phi=300, location=east.ravel() / 50)["value"].values
    grid = _gridded(values, ("y", y, {"units": "km"}), ("x", x, {"units": "km"}))
    grid = grid.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    grid = grid.assign_attrs(grid_mapping="crs").to_dataset()
    grid["crs"] = (), 0, {"grid_mapping_name": "lambert_conformal_conic"}
    return fitted(dx.read(grid), "site", standardize=True)


def _two_sites():
    sites = pd.DataFrame({"site": [SCRIPT, "b"], "x": [0, 1], "y": [0, 0], "name": ["", SCRIPT]})
    obs = observe(sites, 80, 9).assign_attrs(source=SCRIPT)
    return fitted(obs.assign(value=obs["value"].assign_attrs(units=SCRIPT)), "site")


def _partial():
    """As a huge fit would be: one block was left out, and half of the other was not kept."""
    record = fitted(
        trend_observations(), "site + year", "site", threshold=None, shrink=False
    )._record
    lost, errors = record.by_site.block == 1, np.full_like(record.by_block.std_error, np.nan)
    by_block = replace(record.by_block, used=np.array([True, False]), std_error=errors)
    coefficient = np.where(lost[:, None], np.nan, record.by_site.coefficient)
    by_site = replace(record.by_site, coefficient=coefficient)
    sample = record.sample.drop_isel(site=np.flatnonzero(~lost)[:4])
    return dx.Fit(replace(record, by_block=by_block, by_site=by_site, sample=sample))


KINDS = {
    "plain": _plain,
    "inverted": _inverted,
    "monthly": _monthly,
    "trend": _trend,
    "seasonal minima": _seasonal_minima,
    "local covariate": _local_covariate,
    "date line grid": _date_line_grid,
    "projected grid": _projected_grid,
    "two sites": _two_sites,
    "partial": _partial,
}


@cache
def fit_of(kind):
    if kind == "monthly inverted":
        return _monthly(dependence=INVERTED)
    return KINDS[kind]()
