"""`dx.example`: small made-up observations, to try things on without a download."""

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.api.simulation import simulate

_YEARS = np.arange(1971, 2021)


def example(grid: bool = False) -> xr.Dataset:
    """Simulated annual maxima of daily rain in mm, from 1971 to 2020. They are always the same.

    The rain is heavier on higher ground. Its GEV shape is 0.1, and its dependence is Brown-Resnick
    with alpha 1 and phi 40 km. No real place has these values.

    Parameters
    ----------
    grid
        Whether the sites are the cells of a 4 by 5 grid, rather than 12 gauges named G01 to G12.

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
    if not grid:
        return rain
    from daskextremes.io.reading import read

    cells = rain.set_index(site=["lat", "lon"]).unstack("site")
    return read(cells, variable="value")
