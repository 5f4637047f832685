"""`levels --grid`: stations in, a map out."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from rasterio import warp

import daskextremes as dx
from daskextremes.io.rasters import regular_grid
from tests import samples


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """Two clusters of stations in the Alps, with and without their elevation."""
    folder, sites = tmp_path_factory.mktemp("fits"), samples.scattered(24, side=1)
    sites = sites.assign(lon=7 + sites["x"] + 3 * (np.arange(24) % 2), lat=46 + sites["y"])
    sites = sites[["lon", "lat"]].assign(elevation=np.linspace(300, 2000, 24))
    location = 40 + sites["elevation"].to_numpy() / 50
    obs = dx.simulate(sites, 30, alpha=1, phi=20, location=location, scale=12, seed=0)
    dx.fit(obs).save(folder / "plain.zarr")
    dx.fit(obs, attributes="elevation").save(folder / "relief.zarr")
    return folder


def level_at(path, **place):
    sites = {name: [float(value)] for name, value in place.items()}
    return dx.load(path).return_levels(100, sites=sites)["level"].item()


def test_a_spacing_gives_the_same_masked_map_in_both_formats(run, fits):
    for name in ("map.nc", "map.tif"):
        run("levels", fits / "plain.zarr", "--period 10 --period 100 --grid 0.25 --out", name)
    levels = xr.load_dataset("map.nc")["level"].sel(period=100)
    assert levels.sel(lon=9, lat=46.5).isnull()
    expected = level_at(fits / "plain.zarr", lon=7.5, lat=46.25)
    assert_allclose(levels.sel(lon=7.5, lat=46.25), expected)
    with rasterio.open("map.tif") as raster:
        band = raster.read(raster.descriptions.index("level_100") + 1)
        assert raster.crs.to_epsg() == 4326
        assert_allclose(raster.xy(*raster.index(7.5, 46.25)), (7.5, 46.25))
        assert_allclose(band[raster.index(7.5, 46.25)], expected, rtol=1e-6)
        assert np.isnan(band).sum() == levels.isnull().sum()
    run("levels", fits / "plain.zarr", "--period 100 --grid 0.25 --no-mask --out all.nc")
    assert xr.load_dataset("all.nc")["level"].notnull().all()


def test_covariates_come_from_a_projected_geotiff_or_from_netcdf(run, fits):
    heights = np.array([[500, 900, -1], [1300, 1700, 700]], dtype="int16")
    affine = rasterio.Affine(10_000, 0, 370_000, 0, -10_000, 5_160_000)
    profile = {"count": 1, "height": 2, "width": 3, "dtype": "int16", "nodata": -1}
    with rasterio.open("dem.tif", "w", crs="EPSG:32632", transform=affine, **profile) as raster:
        raster.write(heights, 1)
    run("levels", fits / "relief.zarr", "--period 100 --grid dem.tif --out map.tif")
    (lon,), (lat,) = warp.transform("EPSG:32632", "EPSG:4326", [385_000], [5_145_000])
    expected = level_at(fits / "relief.zarr", lon=lon, lat=lat, elevation=1700)
    with rasterio.open("map.tif") as raster:
        assert (raster.crs.to_epsg(), raster.transform) == (32632, affine)
        assert_allclose(raster.read(1)[1, 1], expected, rtol=1e-6)
        assert (np.isnan(raster.read(1)) == (heights < 0)).all()
    axes = {"latitude": [lat + 0.1, lat], "longitude": [lon - 0.1, lon, lon + 0.1]}
    xr.Dataset({"elevation": (tuple(axes), heights)}, axes).to_netcdf("dem.nc")
    run("levels", fits / "relief.zarr", "--period 100 --grid dem.nc --out map.nc")
    assert_allclose(xr.load_dataset("map.nc")["level"][0, 1, 1], expected)


def test_a_grid_spans_the_date_line_by_the_short_way():
    grid = regular_grid(np.array([[178.2, -17], [-179.4, -16]]), ("lon", "lat"), 1.0)
    assert grid["lon"].values.tolist() == [178, 179, 180, 181]


@pytest.mark.parametrize(
    ("fit", "flags", "message"),
    [
        ("plain", "--grid 0.5", "needs --out"),
        ("plain", "--grid 0 --out map.nc", "above 0"),
        ("plain", "--grid 0.00001 --out map.nc", "wider spacing"),
        ("plain", "--grid absent.tif --out map.nc", "absent.tif"),
        ("plain", "--out map.tif", "give --grid"),
        ("relief", "--grid 0.5 --out map.nc", "uses elevation"),
    ],
)
def test_impossible_maps_are_refused(refused, fits, fit, flags, message):
    assert message in refused("levels", fits / f"{fit}.zarr", "--period 100", flags)
