"""Small simulated data sets."""

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx

PLANE = {"location": "x + y", "scale": "1"}


def grid(columns, rows=None):
    y, x = np.divmod(np.arange(columns * (rows or columns)), columns)
    return pd.DataFrame({"x": x + 1.0, "y": y + 1.0})


def scattered(count, seed=0, side=10.0):
    return pd.DataFrame(
        np.random.default_rng(seed).uniform(0, side, (count, 2)), columns=["x", "y"]
    )


def plane(sites, n, seed=0, shape=0.1, alpha=1.0, phi=3.0, missing=0.0, **options):
    """Location 10 + 0.5 x - 0.2 y and scale 2."""
    location = (10 + 0.5 * sites["x"] - 0.2 * sites["y"]).to_numpy()
    margins = {"location": location, "scale": 2.0, "shape": shape}
    obs = dx.simulate(sites, n, alpha=alpha, phi=phi, seed=seed, **margins, **options)
    obs["value"].values[np.random.default_rng(seed).random(obs["value"].shape) < missing] = np.nan
    return obs


def monthly(sites, years, seed=0, shape=0.1, trend=0.0):
    """A yearly cycle in location and scale; the location also rises along x and with the years."""
    time = pd.date_range("1951", periods=12 * years, freq="MS")
    angle = 2 * np.pi * (time.month.to_numpy()[:, None] - 0.5) / 12
    location = 10 + 0.3 * sites["x"].to_numpy() + 1.5 * np.sin(angle)
    location = location + trend * (time.year.to_numpy()[:, None] - 1951)
    margins = {"location": location, "scale": 2 * np.exp(0.2 * np.cos(angle)), "shape": shape}
    obs = dx.simulate(sites, len(time), alpha=1.0, phi=3.0, seed=seed, **margins)
    return obs.assign_coords(time=time)


def far_apart_copies(tile, copies, n, seed=0, alpha=1.0, **options):
    """Independent fields on so many copies of some sites, far apart in rows of 20."""
    values = dx.simulate(tile, n * copies, alpha=alpha, seed=seed, **options)["value"].values
    row, column = np.divmod(np.repeat(np.arange(copies), len(tile)), 20)
    coords = {
        axis: ("site", np.tile(tile[axis], copies) + 1e4 * shift)
        for axis, shift in [("x", column), ("y", row)]
    }
    return dx.read(
        xr.Dataset({"value": (("time", "site"), np.hstack(np.split(values, copies)))}, coords)
    )


def read_shared(shared, name):
    return dx.read(shared / name / "values.csv", sites=shared / name / "sites.csv")


def assert_same_fit(first, second, tolerance=1e-4):
    """Estimates, errors and intervals agree to a small share of a standard error."""
    gaps = (first.params - second.params).abs().div(first.params["std_error"], axis=0)
    assert gaps.to_numpy().max() < tolerance, gaps
    assert_same_levels(first.return_levels(50), second.return_levels(50), tolerance)


def assert_same_levels(first, second, tolerance=1e-4, factor=1.0):
    second = second.sel(site=first["site"])
    for name in ("level", "std_error", "lower", "upper"):
        gaps = abs(first[name].values - second[name].values / factor) / first["std_error"].values
        assert gaps.max() < tolerance, name
