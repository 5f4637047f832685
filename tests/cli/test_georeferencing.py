"""Every kind of map is opened with GDAL, and every NetCDF file is checked against CF."""

from importlib.metadata import entry_points

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from cf_units import Unit
from compliance_checker.runner import CheckSuite, ComplianceChecker
from rasterio import warp

import daskextremes as dx
from daskextremes.observations.conventions import conforming
from tests import samples

BRITISH = {
    "grid_mapping_name": "transverse_mercator",
    "latitude_of_projection_origin": 49.0,
    "longitude_of_central_meridian": -2.0,
    "scale_factor_at_central_meridian": 0.9996012717,
    "false_easting": 400_000.0,
    "false_northing": -100_000.0,
    "semi_major_axis": 6377563.396,
    "inverse_flattening": 299.3249646,
}
BRITISH_KM = BRITISH | {"false_easting": 400.0, "false_northing": -100.0}
BRITISH_PROJ = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=4e5 +y_0=-1e5 +ellps=airy"
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
COLUMNS, ROWS = np.arange(5), np.arange(4)


def unrotated(rlon, rlat):
    """By spherical trigonometry, so as not to rest on PROJ as the product does."""
    rlon, rlat, tilt = np.radians(rlon), np.radians(rlat), np.radians(90 - 39.25)
    x, y, z = np.cos(rlon) * np.cos(rlat), np.sin(rlon) * np.cos(rlat), np.sin(rlat)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    return 18 + np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))


def british(x, y):
    return pyproj.Proj(BRITISH_PROJ)(x, y, inverse=True)


# Each grid's axes, their units, its mapping, and how to find a cell on the earth.
GRIDS = {
    "degrees": ({"lat": 46 + ROWS / 2, "lon": -3 + COLUMNS / 2}, None, None, None),
    "north first": ({"latitude": 46 - ROWS / 2, "longitude": 7 + COLUMNS / 2}, None, None, None),
    "0 to 360": ({"lat": 46 + ROWS / 2, "lon": 280 + COLUMNS / 2}, None, None, None),
    "Greenwich": ({"lat": 46 + ROWS / 2, "lon": np.array([0.0, 1, 2, 358, 359])}, None, None, None),
    "global": ({"lat": 20.0 * ROWS, "lon": 36 + 72.0 * COLUMNS}, None, None, None),
    "metres": ({"y": 3e5 + 12e3 * ROWS, "x": 42e4 + 12e3 * COLUMNS}, "m", BRITISH, british),
    "km": (
        {"y": 300.0 + 12 * ROWS, "x": 420.0 + 12 * COLUMNS},
        *("km", BRITISH_KM, lambda x, y: british(1000 * x, 1000 * y)),
    ),
    "km, from an origin in metres": (
        {"y": 300.0 + 12 * ROWS, "x": 420.0 + 12 * COLUMNS},
        *("km", BRITISH, lambda x, y: british(1000 * x, 1000 * y)),
    ),
    "km, with WKT": (
        {"y": 300.0 + 12 * ROWS, "x": 420.0 + 12 * COLUMNS},
        *("km", pyproj.CRS(BRITISH_PROJ).to_cf(), lambda x, y: british(1000 * x, 1000 * y)),
    ),
    "rotated": ({"rlat": 2 + 0.44 * ROWS, "rlon": -9 + 0.44 * COLUMNS}, "degrees", POLE, unrotated),
}


def assert_conforms(path, tmp_path):
    version = xr.load_dataset(path).attrs["Conventions"].removeprefix("CF-")
    suites = entry_points(group="compliance_checker.suites")
    CheckSuite.checkers[f"cf:{version}"] = suites[f"cf-{version}"].load()
    report = tmp_path / "compliance.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(path), [f"cf:{version}"], 0, "normal", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()


def found_by_gdal(path, lon, lat):
    with rasterio.open(f"netcdf:{path}:level" if path.endswith(".nc") else path) as raster:
        (x,), (y,) = warp.transform("EPSG:4326", raster.crs or "EPSG:4326", [lon], [lat])
        turned = path.endswith(".nc") and raster.bounds.right == 360  # as the data have it
        row, column = raster.index(x % 360 if turned else x, y)
        assert 0 <= row < raster.height and 0 <= column < raster.width
        return raster.read(1)[row, column]


@pytest.mark.parametrize("kind", GRIDS)
def test_a_cell_of_the_datas_own_grid_is_at_its_true_place(run, tmp_path, kind):
    axes, units, mapping, on_earth = GRIDS[kind]
    (row, ys), (column, xs) = axes.items()
    rain = np.random.default_rng(0).gumbel(40 + 9 * np.arange(20).reshape(4, 5), 8, (30, 4, 5))
    attrs = {"units": "mm/day"} | ({"grid_mapping": "crs"} if mapping else {})
    coords = {
        name: (name, values, {"units": units} if units else {}) for name, values in axes.items()
    }
    grid = xr.Dataset(
        {"pr": (("time", row, column), rain, attrs)}, coords | {"time": range(1991, 2021)}
    )
    lon, lat = (on_earth or (lambda x, y: (x, y)))(*np.meshgrid(xs, ys))
    if mapping:
        grid["crs"] = (), 0, mapping
        grid = grid.assign_coords(lon=((row, column), lon), lat=((row, column), lat))
    fit = dx.fit(dx.read(grid), errors="sandwich")
    fit.save("fit.zarr")
    levels = fit.return_levels(100)
    fit.to_grid(levels).to_netcdf("python.nc")
    for name in ("map.nc", "map.tif"):
        run("levels fit.zarr --period 100 --out", name)
    # to_grid keeps the data's own axes, and GDAL misplaces those data too.
    for name in (
        "map.nc",
        "map.tif",
        *["python.nc"] * (kind not in ("km", "km, with WKT", "Greenwich")),
    ):
        for r, c in ((0, 1), (3, 4)):
            found = found_by_gdal(name, (lon[r, c] + 180) % 360 - 180, lat[r, c])
            assert found == pytest.approx(levels["level"].sel(site=f"r{r}c{c}").item(), rel=1e-6)
    for name in ("map.nc", "python.nc"):
        assert_conforms(name, tmp_path)


def gauges(planar):
    sites = samples.scattered(15, side=1)
    x, y = 42e4 + 4e4 * sites["x"], 3e5 + 4e4 * sites["y"]
    places = {"x": x, "y": y} if planar else dict(zip(["lon", "lat"], british(x, y), strict=True))
    location = 400 + (x + 2 * y - 1e6).to_numpy() / 200
    obs = dx.simulate(pd.DataFrame(places), 30, alpha=1, phi=9, location=location, scale=60, seed=0)
    obs = obs.assign_coords(time=range(1991, 2021))
    obs["value"].attrs["units"] = "cfs"
    fit = dx.fit(obs, scaling="year", errors="sandwich")
    fit.save("fit.zarr")
    return fit


@pytest.mark.parametrize("planar", [True, False])
def test_a_map_from_gauges_lies_where_its_raster_does(run, tmp_path, planar):
    fit, crs = gauges(planar), pyproj.CRS(BRITISH_PROJ).to_wkt()
    profile = {"count": 1, "height": 4, "width": 5, "dtype": "int16", "crs": crs}
    affine = rasterio.Affine(8000, 0, 420_000, 0, -8000, 340_000)
    with rasterio.open("dem.tif", "w", transform=affine, **profile) as raster:
        raster.write(np.ones((1, 4, 5), "int16"))
    lon, lat = british(448_000, 336_000)
    place = {"x": [448_000], "y": [336_000]} if planar else {"lon": [lon], "lat": [lat]}
    expected = fit.return_levels(100, sites=place)["level"].item()
    for name in ("map.nc", "map.tif"):
        run("levels fit.zarr --period 100 --no-mask --grid dem.tif --out", name)
        assert found_by_gdal(name, lon, lat) == pytest.approx(expected, rel=1e-6)
    assert_conforms("map.nc", tmp_path)


@pytest.mark.parametrize("planar", [True, False])
def test_a_map_of_a_spacing_has_the_gauges_coordinates(run, tmp_path, planar):
    fit = gauges(planar)
    spacing, place = (
        (5000, {"x": 430e3, "y": 335e3}) if planar else (0.05, {"lon": -1.5, "lat": 52.85})
    )
    expected = fit.return_levels(100, sites={k: [v] for k, v in place.items()})["level"].item()
    for name, layer in (("map.nc", "netcdf:map.nc:level"), ("map.tif", "map.tif")):
        said = run(f"levels fit.zarr --period 100 --no-mask --grid {spacing} --out", name).err
        assert ("no coordinate system" in said) == (planar and name == "map.tif")
        with rasterio.open(layer) as raster:
            assert raster.read(1)[raster.index(*place.values())] == pytest.approx(
                expected, rel=1e-6
            )
    assert_conforms("map.nc", tmp_path)


@pytest.mark.parametrize("planar", [True, False])
def test_results_at_gauges_conform(run, tmp_path, planar):
    gauges(planar)
    for number, command in enumerate(
        [
            "levels fit.zarr --period 10 --period 100",
            "period fit.zarr --year 2000",
            "attribute fit.zarr --period 50 --at year=2020 --versus year=1991",
        ]
    ):
        run(command, f"--out {number}.nc")
        assert_conforms(f"{number}.nc", tmp_path)
    assert xr.load_dataset("0.nc")["level"].attrs["original_units"] == "cfs"
    assert xr.load_dataset("0.nc")["level"].sel(site="3").shape == (2,)
    run("events fit.zarr --n 5 --out events.nc")  # CF has no time axis of numbered years
    assert "Conventions" not in xr.load_dataset("events.nc").attrs
    assert dx.read("events.nc")["value"].shape == (5, 15)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *[("cfs", "ft^3/s"), ("m³/s", "m^3/s"), ("°C", "celsius"), ("C", "celsius")],
        *[("kg m-2 s-1", "kg/m^2/s"), ("mm/day", "mm/d"), ("inches", "in"), ("ML/d", "1e6 L/d")],
        *[("km/h", "km/hr"), ("millimetres", "mm"), ("m above datum", None), ("oktas", None)],
    ],
)
def test_units_are_respelt_or_set_aside(written, meant):
    attrs = conforming(xr.Dataset({"level": ("site", [1.0], {"units": written})}))["level"].attrs
    assert attrs.get("original_units", attrs.get("units")) == written
    assert Unit(attrs["units"]) == Unit(meant) if meant else "units" not in attrs
