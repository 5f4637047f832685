"""The commands on rain by duration."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import daskextremes as dx
from tests.cli.test_georeferencing import assert_conforms


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "curves.zarr"
    dx.fit_idf(dx.example(durations=["5min", "1h", "6h", "24h"]), errors="sandwich").save(path)
    return path


def test_from_a_series_to_levels(run):
    days = pd.date_range("1991", "2010-12-31", name="date")
    rain = pd.DataFrame(np.random.default_rng(0).gamma(0.3, 9, (len(days), 3)), days, list("ABC"))
    rain.round(1).to_csv("rain.csv")
    pd.DataFrame({"site": list("ABC"), "lon": [7, 8, 9], "lat": 47}).to_csv("s.csv", index=False)
    reading = "--durations 1d 2d 5d rain.csv --sites s.csv --maxima year"
    assert "Weiss" in run("inspect", reading).out
    assert "Weiss" not in run("analyse", reading, "--no-interval-correction --errors sandwich").err
    table, curves = pd.read_csv("analysis/levels.csv"), dx.load("analysis/fit.zarr")
    expected = curves.return_levels([10, 50, 100]).transpose("site", ...)
    assert_allclose(table["level"], expected["level"].values.ravel())
    assert_allclose(table["intensity"] * table["duration_minutes"] / 60, table["level"])
    with open("analysis/levels.geojson") as stream:
        first = json.load(stream)["features"][0]["properties"]
    assert first["level_2d_100"] == pytest.approx(expected["level"].values[0, 1, 2])


def test_a_map_has_a_layer_for_each_duration(run, saved, tmp_path):
    asked = "--period 10 100 --durations 15min 1h --grid 0.2 --no-mask"
    run("levels", saved, asked, "--out map.nc")
    run("levels", asked, saved, "--out map.tif")
    assert_conforms(tmp_path / "map.nc", tmp_path)
    found = xr.load_dataset("map.nc", decode_timedelta=True)
    expected = dx.load(saved).return_levels(100, found[["lat", "lon"]], durations="15min")["level"]
    assert_allclose(found["level"].sel(duration="15min", period=100), expected[0, 0])
    with rasterio.open("map.tif") as raster:
        band = raster.read(raster.descriptions.index("level_15min_100") + 1)
    assert_allclose(band[::-1], expected[0, 0], 1e-6)


def test_a_storm_is_a_row_for_each_step(run, saved):
    run("storm", saved, "--site G01 --period 100 --duration 6h --step 5min --out storm.csv")
    storm = pd.read_csv("storm.csv")
    assert storm["start_minutes"].tolist() == list(range(0, 360, 5))
    depth = dx.load(saved).return_levels(100, "G01", durations="6h")["level"].item()
    assert storm["depth"].sum() == pytest.approx(depth)


def test_other_commands_take_one_duration(run, refused, saved):
    assert "--duration 24h" in refused("period", saved, "--values 30")
    found = pd.read_csv(io.StringIO(run("period", saved, "--values 30 --duration 1h").out))
    assert_allclose(found["period"], dx.load(saved).return_period({"1h": 30})["period"][0], 1e-2)
    assert "say nothing of 2d" in refused("levels", saved, "--period 10 --durations 2d")
