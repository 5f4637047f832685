"""Maps as GeoTIFF, with their place on the earth."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.extras import require
from daskextremes.io.writers.geojson import by_period
from daskextremes.io.writers.outputs import atomic_output
from daskextremes.observations.conventions import axis_role, for_gdal, is_mapping, usual_longitudes

logger = logging.getLogger("daskextremes")

_BANDS = ("level", "std_error", "lower", "upper")
_METRES = {"m": 1.0, "met": 1.0, "km": 1000.0, "kil": 1000.0}  # by the start of a unit's name


def write_geotiff(levels: xr.Dataset, path: str, overwrite: bool) -> None:
    """One band for each period of the level, then of its standard error and its two limits."""
    parts = by_period(levels, "g").items()
    bands = {f"{name}_{suffix}": part[name] for name in _BANDS for suffix, part in parts}
    write_bands(levels.drop_dims("period").assign(bands), list(bands), path, overwrite)


def write_bands(grid: xr.Dataset, names: list[str], path: str, overwrite: bool) -> None:
    """A GeoTIFF of these variables."""
    rasterio = require("rasterio", "geotiff", f"Writing {path}")
    row, column = grid[names[0]].dims
    if _role(grid, row) in ("lon", "rlon", "x"):
        row, column = column, row
    grid = for_gdal(grid)
    crs, stretch = _projection(grid, column, path)
    if _role(grid, column) == "lon":
        grid = grid.assign_coords({column: usual_longitudes(grid[column].values)})
    width, height = stretch * _spacing(grid, column), stretch * _spacing(grid, row)
    grid = grid.sortby(column).sortby(row, ascending=False).transpose(..., row, column)
    west, north = (stretch * float(grid[dim].values[0]) for dim in (column, row))
    affine = rasterio.Affine(width, 0, west - width / 2, 0, -height, north + height / 2)
    bands = np.array([grid[name].values for name in names]).astype(np.float32)
    if crs is not None and crs.is_geographic and crs.is_derived:
        logger.warning(
            "A GeoTIFF cannot hold a rotated pole, so %s is in longitude and latitude, and each of "
            "its pixels has the value of the cell that it lies in. A .nc file keeps the grid.",
            path,
        )
        bands, affine, crs = *_unrotated(bands, affine, crs), crs.source_crs
    profile: dict[str, Any] = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile |= {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "compress": "deflate"}
    profile |= {"transform": affine, "crs": crs and crs.to_wkt()}
    with atomic_output(path, overwrite) as draft, rasterio.open(draft, "w", **profile) as raster:
        raster.write(bands)
        raster.descriptions = names
        stated = (grid[name].attrs for name in names)
        raster.units = [attrs.get("original_units", attrs.get("units", "")) for attrs in stated]
        raster.update_tags(**{k: each for k, each in grid.attrs.items() if k != "Conventions"})


def _role(grid: xr.Dataset, dim: Any) -> str | None:
    return axis_role(dim, grid.variables[dim]) if dim in grid.variables else None


def _projection(grid: xr.Dataset, column: Any, path: str) -> tuple[Any, float]:
    """Its pyproj CRS, and how many of that one's units there are in one of the grid's."""
    pyproj = require("pyproj", "geotiff", f"Writing {path}")
    mapping = next((dict(v.attrs) for v in grid.variables.values() if is_mapping(v)), {})
    if _role(grid, column) == "lon" and "crs_wkt" not in mapping:
        return pyproj.CRS("EPSG:4326"), 1.0
    units = str(grid[column].attrs.get("units", "")).lower()
    metres = _METRES.get(units if units in _METRES else units[:3])
    try:
        crs = pyproj.CRS.from_cf(mapping)
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        _spacing(grid, column)  # a grid without axes gets that error, and no warning
        logger.warning(
            "%s has no coordinate system, since its grid states none that is known. Its axes are "
            "as in the data; give it their system in your GIS.",
            path,
        )
        return None, 1.0
    in_lengths = crs.is_projected and metres
    return crs, metres / crs.axis_info[0].unit_conversion_factor if in_lengths else 1.0


def _unrotated(bands: np.ndarray, affine: Any, crs: Any) -> tuple[np.ndarray, Any]:
    """On pixels of half a cell's size, so that no cell is lost."""
    import pyproj

    _, rows, columns = bands.shape
    to_earth = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True)
    edges = affine.c + affine.a * np.arange(columns + 1), affine.f + affine.e * np.arange(rows + 1)
    lon, lat = to_earth.transform(*np.meshgrid(*edges))
    lon = min(lon, lon % 360, key=np.ptp)
    step = min(affine.a, -affine.e) / 2
    pixels = np.arange(lon.min(), lon.max(), step), np.arange(lat.max(), lat.min(), -step)
    centres = np.meshgrid(pixels[0] + step / 2, pixels[1] - step / 2)
    x, y = to_earth.transform(centres[0], centres[1], direction="INVERSE")
    column, row = np.floor([(x - affine.c) % 360 / affine.a, (y - affine.f) / affine.e]).astype(int)
    inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
    picked = np.where(inside, bands[:, row * inside, column * inside], np.float32("nan"))
    return picked, type(affine)(step, 0, lon.min(), 0, -step, lat.max())


def _spacing(grid: xr.Dataset, dim: Any) -> float:
    steps = np.diff(np.sort(grid[dim].values.astype(float))) if dim in grid.coords else np.zeros(0)
    if not len(steps) or np.ptp(steps) > 0.01 * steps.mean():
        raise InputError(
            f"A GeoTIFF needs two or more evenly spaced coordinates along {dim}; write a .nc file, "
            "or give --grid a spacing."
        )
    return float(steps.mean())
