"""The commands `period`, `attribute` and `losses`."""

import io
import json

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.cli import main

CLIMATES = "--at year=2020 --versus year=1971"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "fit.zarr"
    dx.fit(dx.example(grid=True), scaling="year").save(path)
    return path


@pytest.fixture
def ask(saved, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        command, *words = line.split()
        assert main([command, str(saved), *words]) == status
        return capsys.readouterr()

    return run


def test_period_prints_a_table_and_the_events_extent(ask, saved, tmp_path):
    (tmp_path / "event.csv").write_text("site,value\nr0c0,150\nr1c1,40\n")
    printed = ask("period --values event.csv --extent 10")
    expected = dx.load(saved).return_period({"r0c0": 150, "r1c1": 40})
    assert_allclose(pd.read_csv(io.StringIO(printed.out))["period"], expected["period"])
    assert "1 of 2 sites (50%) passed their 10-year level. At least so many do once" in printed.err


def test_attribute_writes_every_format(ask, saved):
    expected = dx.load(saved).attribution(year=2007, at={"year": 2020}, versus={"year": 1971})
    ratio = expected["probability_ratio"].values
    for suffix in ("nc", "geojson", "png", "csv"):
        printed = ask(f"attribute --year 2007 {CLIMATES} --out out.{suffix}")
    assert f"ratio is {float(expected['regional_probability_ratio']):.3g} (95%" in printed.err
    assert_allclose(pd.read_csv("out.csv")["probability_ratio"], ratio)
    assert_allclose(xr.load_dataset("out.nc")["probability_ratio"], ratio.reshape(4, 5))
    with open("out.geojson") as points, open("out.png", "rb") as picture:
        assert json.load(points)["features"][3]["properties"]["probability_ratio"] == ratio[3]
        assert picture.read(4) == b"\x89PNG"
    rasterio = pytest.importorskip("rasterio")
    ask(f"attribute --year 2007 {CLIMATES} --out out.tif")
    with rasterio.open("out.tif") as raster:
        assert raster.descriptions[0] == "probability_ratio"
        assert_allclose(raster.read(1), ratio.reshape(4, 5)[::-1], rtol=1e-6)


def test_losses_prints_the_curve(ask, saved, tmp_path):
    (tmp_path / "l.csv").write_text(
        "site,value,loss\nr0c0,60,0\nr0c0,150,9\nr1c1,60,0\nr1c1,90,5\n"
    )
    printed = ask("losses --losses l.csv -n 2000 --period 50")
    expected = dx.load(saved).loss_curve("l.csv", 50, n=2000).to_dataframe().reset_index()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed.out)), expected)
    assert "yearly index" in printed.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("period", "--values --year is required"),
        ("period --values absent.csv", "absent.csv"),
        ("period --year 2007 --out out.doc", "must end in"),
        ("attribute --period 10 --at year=2020", "both climates"),
        ("losses --losses absent.csv", "absent.csv"),
    ],
)
def test_bad_requests_get_one_sentence(ask, line, message):
    error = ask(line, 2).err
    assert message in error and error.count("\n") == 1
