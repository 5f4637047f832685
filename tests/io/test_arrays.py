"""NetCDF, Zarr and xarray objects."""

import functools
import pickle
from http.server import SimpleHTTPRequestHandler

import dask
import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.geometry.points import distances, site_points
from daskextremes.io.arrays import netcdf
from daskextremes.observations import grids
from daskextremes.observations.grids import is_gridded, to_grid
from daskextremes.observations.periods import periods_of
from tests.io.samples import SITES, assert_same, daily_grid, refusal, stations

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


def as_map(observations):
    return to_grid(observations[["value"]], observations)["value"]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_monthly_maxima_of_many_files(tmp_path, monkeypatch, calendar):
    monkeypatch.setattr(netcdf, "_CHUNK_BYTES", 4000)
    grid = daily_grid(400, calendar)
    grid.isel(time=slice(100, None)).to_netcdf(tmp_path / "a.nc")
    grid.isel(time=slice(100)).to_netcdf(tmp_path / "b.nc")
    result = dx.read(tmp_path / "*.nc", maxima="month")
    assert result["value"].chunks is not None
    assert result["value"].attrs["units"] == "mm"
    assert result.sizes["site"] == 11
    expected = grid["pr"].resample(time="MS").max()
    expected[-1] = np.nan
    xr.testing.assert_equal(as_map(pickle.loads(pickle.dumps(result))), expected)
    assert periods_of(result).per_year == 12


def test_tiles_and_files_of_one_day(tmp_path):
    grid = daily_grid(3)
    for day in range(3):
        for name, columns in {"west": slice(2), "east": slice(2, 4)}.items():
            grid.isel(time=day, lon=columns).to_netcdf(tmp_path / f"{name}{day}.nc")
    xr.testing.assert_equal(as_map(dx.read(tmp_path / "*.nc")), grid["pr"])


def test_files_that_do_not_belong_together():
    grid, later = daily_grid(4).isel(time=[0, 1]), daily_grid(4).isel(time=[2, 3])
    assert "2000-01-01 appears more than once" in refusal([grid, grid])
    assert "neither on one grid" in refusal([grid, later.assign_coords(lon=later["lon"] + 0.5)])
    inches = later.assign(pr=later["pr"].assign_attrs(units="in"))
    assert "differ in their units" in refusal([grid, inches])
    assert "differ in their kind of time" in refusal([grid, daily_grid(4, "360_day")])


@pytest.mark.parametrize("lon", [(178, 179, 180, 181), (178, 179, -180, -179), (358, 359, 0, 1)])
def test_neighbours_across_a_seam_are_near(lon):
    def spacing(lon):
        points = site_points(dx.read(daily_grid(2, lon=lon)))
        return distances(points, points)

    np.testing.assert_allclose(spacing(lon), spacing((10, 11, 12, 13)), atol=1e-8)


def test_curvilinear_grid_comes_back_as_a_map(tmp_path):
    grid = daily_grid(3).rename(lat="rlat", lon="rlon")
    for axis, name in {"rlat": "grid_latitude", "rlon": "grid_longitude"}.items():
        grid[axis].attrs = {"standard_name": name, "units": "degrees"}
    east, north = grid["rlon"] + 0.1 * grid["rlat"], grid["rlat"] - 0.1 * grid["rlon"]
    grid = grid.assign_coords(
        XLONG=(("rlat", "rlon"), east.T.values, {"units": "degree_east"}),
        XLAT=(("rlat", "rlon"), north.values, {"standard_name": "latitude"}),
    )
    grid["pole"] = ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"})
    grid["pr"].attrs["grid_mapping"] = "pole"
    grid.to_netcdf(tmp_path / "rotated.nc")
    stored = dx.ingest(tmp_path / "rotated.nc", tmp_path / "obs.zarr")
    assert stored.sel(site="r1c2")["lon"] == 12 + 4.1
    some = stored[["value"]].sel(site=["r2c3", "r0c1"]).rename(time="period")
    to_grid(some, stored.drop_dims("time")).to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as opened:
        assert opened["value"].dims == ("period", "rlat", "rlon")
        assert opened["value"].count() == 6
        np.testing.assert_array_equal(opened["value"][:, 2, 3], grid["pr"][:, 2, 3])
        xr.testing.assert_equal(opened["XLONG"], grid["XLONG"])
        assert (
            opened[opened["value"].attrs["grid_mapping"]].attrs.items()
            >= grid["pole"].attrs.items()
        )
    with pytest.raises(dx.InputError, match="r9c9 is not a cell"):
        to_grid(some.assign_coords(site=["r9c9", "r0c1"]), stored)
    assert not is_gridded(stations([1, 2]))


def test_projected_grid_with_time_last_and_a_height():
    grid = daily_grid(3).drop_attrs().rename(lon="x", lat="y", time="t")
    result = dx.read(grid["pr"].expand_dims(height=[2]).transpose("x", "height", "y", "t"))
    cell = result.isel(site=(result["x"] == 12) & (result["y"] == 41))
    np.testing.assert_array_equal(cell["value"][:, 0], grid["pr"].sel(x=12, y=41))
    assert "further dimension level" in refusal(grid.expand_dims(level=[1, 2]))


@pytest.mark.parametrize("band_bytes", [1, 2**27])
def test_lazy_objects_are_not_computed_early(monkeypatch, band_bytes):
    def forbidden(*args, **kwargs):
        raise AssertionError("computed early")

    monkeypatch.setattr(grids, "_BAND_BYTES", band_bytes)
    grid = daily_grid(731)
    with dask.config.set(scheduler=forbidden):
        result = dx.read(grid.chunk(time=100, lat=2, lon=3), minima="year")
        periods_of(result)
    np.testing.assert_array_equal(as_map(result), grid["pr"].groupby("time.year").min())


def test_packing_valid_range_and_unwritten_values(tmp_path):
    data = stations([1, 2, 3], np.array([[1.5, 100.0], [100.5, np.nan], [-0.5, 0.0]]))
    data["value"].attrs["valid_range"] = np.array([-20, 180], "i2")
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -32767}
    data.to_netcdf(tmp_path / "packed.nc", encoding={"value": packing})
    expected = [[1.5, 100], [np.nan, np.nan], [np.nan, 0]]
    np.testing.assert_array_equal(dx.read(tmp_path / "packed.nc")["value"], expected)
    unwritten = stations([1], np.array([[1, 9.969209968386869e36]], "f4"))
    unwritten.to_netcdf(tmp_path / "gap.nc", encoding={"value": {"_FillValue": None}})
    np.testing.assert_array_equal(dx.read(tmp_path / "gap.nc")["value"], [[1, np.nan]])


def test_an_undeclared_fill_value_is_questioned(tmp_path):
    daily_grid(3).fillna(-999.9).to_netcdf(path := tmp_path / "filled.nc")
    assert "missing=-999.9" in refusal(path)
    assert dx.read(path, missing=-999.9).sizes["site"] == 11


def test_unusual_time_axes():
    def times(values, **attrs):
        data = stations(("time", values, attrs), np.ones((2, 2)))
        data["ends"] = (("time", "two"), [[0, 1], [1, 2]])
        return [str(time)[:10] for time in dx.read(data)["time"].values]

    assert times([0.5, 13.5], units="months since 1960-01-01") == ["1960-01-01", "1961-02-01"]
    assert times([0, 1], units="years since 1960-1-1") == ["1960", "1961"]
    assert times([1, 2], units="days since 2000-12-31", bounds="ends") == [
        "2000-12-31",
        "2001-01-01",
    ]
    with pytest.raises(dx.InputError, match="Cannot read the times"):
        times([0, 1], units="fortnights since the flood")


@pytest.mark.parametrize("layout", ["contiguous", "indexed"])
def test_ragged_stations(layout):
    ragged = xr.Dataset(
        {"flow": ("obs", [1.0, 2, 3]), "time": ("obs", pd.to_datetime(["2000", "2001", "2001"]))},
        {"name": ("station", ["A", "B"]), "x": ("station", [0.0, 1]), "y": ("station", [0.0, 2])},
    )
    if layout == "contiguous":
        ragged["length"] = ("station", [2, 1], {"sample_dimension": "obs"})
    else:
        ragged["owner"] = ("obs", [0, 0, 1], {"instance_dimension": "station"})
    expected = stations(pd.to_datetime(["2000", "2001"]), np.array([[1, np.nan], [2, 3]]))
    assert_same(dx.read(ragged), expected)


def test_stations_that_come_and_go_between_lazy_files():
    data = stations(np.arange(4))
    result = dx.read([data.isel(time=[0, 1], site=[1]).chunk(), data.isel(time=[2, 3]).chunk()])
    data["value"][:2, 0] = np.nan
    assert_same(result.sortby("site"), data)


def test_one_row_of_a_grid():
    result = dx.read(daily_grid(3).isel(lat=1))
    assert result["lon"].values.tolist() == [10, 11, 12, 13]
    assert result["lat"].values.tolist() == [41] * 4


def test_single_stations_and_stations_placed_by_a_table():
    data = stations(np.arange(3))
    assert_same(dx.read([data.isel(site=0), data.isel(site=1)]), data)
    assert_same(dx.read(data["value"].drop_vars(["x", "y"]), SITES), data)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT", "zarr"])
def test_through_fsspec(tmp_path, form):
    grid = daily_grid(3)
    url = f"memory://{tmp_path.name}/grid"
    if form == "zarr":
        grid.to_zarr(url)
    else:
        grid.to_netcdf(tmp_path / "grid.nc", format=form)
        fsspec.filesystem("memory").put_file(tmp_path / "grid.nc", url)
    result = dx.read(f"memory://{tmp_path.name}/g*")
    assert result["value"].chunks is not None
    xr.testing.assert_equal(as_map(result), grid["pr"])


def test_over_http(tmp_path, serve):
    data = stations(np.arange(1950, 1953))
    data["value"].to_pandas().to_csv(tmp_path / "values.csv.gz")
    data.to_zarr(tmp_path / "data.zarr")
    address = serve(functools.partial(SimpleHTTPRequestHandler, directory=tmp_path))
    assert_same(dx.read(f"{address}/values.csv.gz", SITES), data)
    assert_same(dx.read(f"{address}/data.zarr"), data)
    assert "does not exist" in refusal(f"{address}/absent.csv")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_truncated_netcdf(tmp_path, write, form, unlimited):
    path = tmp_path / "whole.nc"
    daily_grid(400).to_netcdf(path, format=form, engine="netcdf4", unlimited_dims=unlimited)
    assert dx.read(path).sizes["time"] == 400
    for length in (30, 5000, -40):
        assert "truncated" in refusal(write(path.read_bytes()[:length], f"cut{length}.nc"))


def test_arrays_that_cannot_be_used():
    grid = daily_grid(3)
    assert "has no variable tas" in refusal(grid, variable="tas")
    assert "has no time" in refusal(grid.isel(time=0, drop=True))
    assert "has no coordinates" in refusal(grid.drop_vars(["lon", "lat"]))
    assert "no numeric variable" in refusal(grid.astype(str))
    assert "pr is empty" in refusal(grid.isel(time=[]))
    axis = np.linspace(0, 80, 4000)
    coords = {"time": [1, 2], "lat": axis, "lon": axis}
    assert "16,000,000 grid cells" in refusal(xr.DataArray(da.ones((2, 4000, 4000)), coords))
