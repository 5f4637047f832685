"""Grids to predict on, from NetCDF or GeoTIFF."""

from pathlib import PurePath

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.io.arrays.netcdf import open_netcdf
from daskextremes.io.extras import require
from daskextremes.io.locations import filesystem, reading

GEOTIFF = (".tif", ".tiff")
MOST_CELLS = 25_000_000
_DEGREES = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}


def regular_grid(coordinates: Floats, axes: tuple[str, str], spacing: float) -> xr.Dataset:
    """Cells at multiples of the spacing, over all these (sites, 2) coordinates."""
    columns, rows = coordinates.T
    if axes[0] == "lon":  # a network may straddle the date line, or Greenwich
        columns = min(columns, columns % 360, (columns + 180) % 360 - 180, key=_rounded_span)
    ends = [(np.floor(v.min() / spacing), np.ceil(v.max() / spacing)) for v in (columns, rows)]
    _check_size(np.prod([last - first + 1 for first, last in ends]), "a wider spacing")
    x, y = (spacing * np.arange(first, last + 1) for first, last in ends)
    y = y[np.abs(y) <= 90] if axes[0] == "lon" else y
    return xr.Dataset(
        coords={a: (a, v, _DEGREES.get(a)) for a, v in zip(axes, (x, y), strict=True)}
    )


def _rounded_span(values: Floats) -> float:
    return round(float(np.ptp(values)), 6)


def _check_size(cells: float, remedy: str) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"The grid has {cells:,.0f} cells, and the most is {MOST_CELLS:,}; use {remedy}."
        )


def read_raster(name: str, geographic: bool, covariates: list[str]) -> xr.Dataset:
    """A grid of covariates, with lon and lat if `geographic` and its projection is known."""
    if not name.lower().endswith(GEOTIFF):
        grid = open_netcdf(name)
        _check_size(max((v.size for k, v in grid.items() if k in covariates), default=0), "fewer")
        return grid
    rasterio = require("rasterio", "geotiff", f"Reading {name}")
    from rasterio import warp

    with reading(name, "GeoTIFF"):
        files, path = filesystem(name)
        with rasterio.MemoryFile(files.cat_file(path)) as memory, memory.open() as raster:
            _check_size(raster.width * raster.height, "a coarser raster")
            bands = raster.read(masked=True).astype(float).filled(np.nan)
            bands = bands * np.reshape(raster.scales, (-1, 1, 1)) + np.reshape(
                raster.offsets, (-1, 1, 1)
            )
            affine, crs, labels = raster.transform, raster.crs, list(raster.descriptions)
    if affine.b or affine.d:
        raise InputError(f"{name} is rotated; warp it to a grid with north up.")
    if len(labels) == 1 and labels[0] not in covariates:
        labels = covariates if len(covariates) == 1 else [PurePath(name).stem]
    x = affine.c + affine.a * (np.arange(bands.shape[2]) + 0.5)
    y = affine.f + affine.e * (np.arange(bands.shape[1]) + 0.5)
    projected = crs is not None and not crs.is_geographic
    dims = ("lat", "lon") if geographic and not projected else ("y", "x")
    content = {label: (dims, band) for label, band in zip(labels, bands, strict=True) if label}
    grid = xr.Dataset(
        content, {d: (d, v, _DEGREES.get(d)) for d, v in zip(dims, (y, x), strict=True)}
    )
    if geographic and projected:
        placed = warp.transform(crs, "EPSG:4326", *(each.ravel() for each in np.meshgrid(x, y)))
        for axis, values in zip(_DEGREES, placed, strict=True):
            grid.coords[axis] = dims, np.reshape(values, bands.shape[1:]), _DEGREES[axis]
    if crs is None:
        return grid
    system = require("pyproj", "geotiff", f"Reading {name}").CRS(crs.to_wkt())
    if projected:
        metres = system.axis_info[0].unit_conversion_factor
        for dim in dims:
            grid[dim].attrs["units"] = "m" if metres == 1 else f"{metres:.15g} m"
    return grid.assign(crs=((), 0, system.to_cf()))
