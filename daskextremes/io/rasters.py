"""Grids to predict on, from NetCDF or GeoTIFF; and maps as GeoTIFF."""

from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.io.arrays.netcdf import open_netcdf
from daskextremes.io.extras import require
from daskextremes.io.locations import filesystem, reading
from daskextremes.io.writers.outputs import atomic_output

GEOTIFF = (".tif", ".tiff")
MOST_CELLS = 25_000_000
_DEGREES = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}
_BANDS = ("level", "std_error", "lower", "upper")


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
    return grid if crs is None else grid.assign(crs=((), 0, {"crs_wkt": crs.to_wkt()}))


def write_geotiff(levels: xr.Dataset, path: str, overwrite: bool) -> None:
    """One band for each period of the level, then of its standard error and its two limits."""
    bands = {
        f"{name}_{period:g}": levels[name].isel(period=number, drop=True)
        for name in _BANDS
        for number, period in enumerate(levels["period"].values)
    }
    write_bands(levels.drop_dims("period").assign(bands), list(bands), path, overwrite)


def write_bands(grid: xr.Dataset, names: list[str], path: str, overwrite: bool) -> None:
    """A GeoTIFF of these variables."""
    rasterio = require("rasterio", "geotiff", f"Writing {path}")
    row, column = grid[names[0]].dims
    if str(row).lower().startswith(("lon", "x")):
        row, column = column, row
    width, height = _spacing(grid, column), _spacing(grid, row)
    grid = grid.sortby(column).sortby(row, ascending=False).transpose(..., row, column)
    west, north = grid[column].values[0] - width / 2, grid[row].values[0] + height / 2
    given = [v.attrs["crs_wkt"] for v in grid.variables.values() if "crs_wkt" in v.attrs]
    bands = np.array([grid[name].values for name in names]).astype(np.float32)
    profile: dict[str, Any] = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile |= {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "compress": "deflate"}
    profile["transform"] = rasterio.Affine(width, 0, west, 0, -height, north)
    profile["crs"] = given[0] if given else "EPSG:4326" if row in ("lat", "latitude") else None
    with atomic_output(path, overwrite) as draft, rasterio.open(draft, "w", **profile) as raster:
        raster.write(bands)
        raster.descriptions = names
        raster.units = [grid[name].attrs.get("units", "") for name in names]
        raster.update_tags(**grid.attrs)


def _spacing(grid: xr.Dataset, dim: Any) -> float:
    steps = np.diff(np.sort(grid[dim].values.astype(float))) if dim in grid.coords else np.zeros(0)
    if not len(steps) or np.ptp(steps) > 0.01 * steps.mean():
        raise InputError(
            f"A GeoTIFF needs two or more evenly spaced coordinates along {dim}; write a .nc file, "
            "or give --grid a spacing."
        )
    return float(steps.mean())
