"""`dx.example`: small made-up observations, to try things on without a download."""

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.api.simulation import simulate
from daskextremes.errors import InputError
from daskextremes.observations.durations import Durations, as_durations, in_hours

_YEARS = np.arange(1971, 2021)
_LADDER = np.array([5 / 60, 0.25, 1, 3, 8, 24, 72, 240])  # hours


def example(grid: bool = False, *, durations: Durations | None = None) -> xr.Dataset:
    """Simulated annual maxima of daily rain in mm, from 1971 to 2020. They are always the same.

    The rain is heavier on higher ground. Its GEV shape is 0.1, and its dependence is Brown-Resnick
    with alpha 1 and phi 40 km. No real place has these values.

    Parameters
    ----------
    grid
        Whether the sites are the cells of a 4 by 5 grid, rather than 12 gauges named G01 to G12.
    durations
        Such as ``["1h", "6h", "24h"]``, from 5 minutes to 10 days: gives the maxima over each.

    Returns
    -------
    xarray.Dataset
        Observations, with `lon`, `lat` and `elevation` at each site.

    Examples
    --------
    >>> import daskextremes as dx
    >>> dx.example()["value"].shape
    (50, 12)
    """
    lat, lon = 51.9 + 0.3 * np.arange(4), -3.9 + 0.3 * np.arange(5)
    if grid:
        sites = pd.MultiIndex.from_product([lat, lon], names=["lat", "lon"]).to_frame(index=False)
    else:
        places = np.random.default_rng(0).uniform([lon[0], lat[0]], [lon[-1], lat[-1]], (12, 2))
        sites = pd.DataFrame(places.round(3), columns=["lon", "lat"])
        sites["site"] = [f"G{number:02}" for number in range(1, 13)]
    sites["elevation"] = np.round(
        60 + 500 * np.exp(-4 * (sites["lon"] + 3.6) ** 2 - 2 * (sites["lat"] - 52.4) ** 2)
    )
    usual = 35 + 0.04 * sites["elevation"].to_numpy()
    margins = {"location": usual, "scale": usual / 4, "shape": 0.1}
    rain = simulate(sites, len(_YEARS), alpha=1, phi=40, seed=0, **margins)
    rain = rain.assign_coords(time=_YEARS).assign_attrs(source="made-up example")
    rain["value"] = rain["value"].round(1).assign_attrs(units="mm")
    if grid:
        from daskextremes.io.reading import read

        rain = read(rain.set_index(site=["lat", "lon"]).unstack("site"), variable="value")
    return rain if durations is None else _by_duration(rain, as_durations(durations))


def _by_duration(daily: xr.Dataset, durations: pd.TimedeltaIndex) -> xr.Dataset:
    """From one rung of a ladder to the next, each year's depth grows as a random power."""
    hours, value = in_hours(durations), daily["value"]
    if hours[0] < _LADDER[0] or hours[-1] > _LADDER[-1]:
        raise InputError("The example has durations from 5min to 10d.")
    powers = np.random.default_rng(1).beta(4, 7, (*value.shape, len(_LADDER) - 1))
    rungs = np.log(_LADDER)
    climbed = np.clip(np.log([*hours, 24])[:, None], rungs[:-1], rungs[1:])
    growth = np.exp(np.einsum("dr,tsr->dts", climbed[:-1] - climbed[-1], powers))
    depths = ("duration", *value.dims), (value.values * growth).round(1), value.attrs
    return daily.assign_coords(duration=durations).assign(value=depths)
