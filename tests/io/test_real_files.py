"""Every file in the shared raw folder, against values read from it in another way."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.io.reading import read_sites
from daskextremes.observations.grids import to_grid
from tests.io.samples import assert_same, refusal

GAUGES = pd.DataFrame(
    {"site": ["4165500", "09070500", "09071750", "USC00411885"], "x": range(4), "y": 0}
)


@pytest.fixture
def raw(shared, monkeypatch):
    monkeypatch.setenv("DASKEXTREMES_DATA", str(shared / "data/raw"))
    return shared / "data/raw"


def published(shared, name):
    return dx.read(shared / "data" / name / "values.csv", shared / "data" / name / "sites.csv")


def rdb_column(path, site, column):
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    cells = {row[2]: row[column] for row in rows if row[:2] == ["USGS", site]}
    return pd.to_numeric(pd.Series(cells), errors="coerce").rename(pd.Timestamp)


@pytest.mark.parametrize("name", ["hcdn-annual", "hcdn-monthly", "swiss-rainfall"])
def test_wide_tables(shared, name):
    expected = pd.read_csv(shared / "data" / name / "values.csv", index_col=0)
    result = published(shared, name)
    assert result["site"].values.tolist() == expected.columns.tolist()
    np.testing.assert_allclose(result["value"], expected, rtol=1e-15)


def test_hcdn_annual_through_the_catalog(shared, raw):
    result, expected = dx.read("catalog:hcdn-annual"), published(shared, "hcdn-annual")
    # The regions were made for the reference fit, and the coordinates rounded to six decimals.
    rounded = result.assign_coords(lon=result["lon"].round(6), lat=result["lat"].round(6))
    assert_same(rounded, expected.drop_vars("region"))
    assert result["value"].attrs["units"] == "cfs"


def test_swiss_rainfall_through_the_catalog(shared, raw):
    assert_same(dx.catalog.load("swiss-rainfall"), published(shared, "swiss-rainfall"))
    assert "cannot be degrees" in refusal(raw / "rainfall.RData")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_station_table_without_its_zeros(shared, raw, suffix):
    table = raw / f"HCDN-2009_Station_Info.{suffix}"
    assert len(read_sites(table)) == 743
    result = dx.read(shared / "data/hcdn-annual/values.csv", table)
    expected = published(shared, "hcdn-annual")
    np.testing.assert_array_equal(result["site"], expected["site"])
    np.testing.assert_array_equal(result["HUC02"], expected["huc02"])
    for name in ("lon", "lat"):
        np.testing.assert_allclose(result[name], expected[name], atol=1e-6, rtol=0)
    assert result["STATION NAME"].values[0] == "Fish River near Fort Kent, Maine"


def test_rdb_with_words_for_values(raw):
    path = raw / "nwis_04165500.rdb.txt"
    expected = rdb_column(path, "04165500", 3)
    flows = dx.read(path, GAUGES)["value"].sel(site="04165500")
    np.testing.assert_array_equal(flows, expected)
    assert flows.sel(time="1934-05-01") == 380
    assert flows.sel(time="2017-12-29").isnull()
    peaks = dx.read(path, GAUGES, maxima="water-year")["value"][:, 0]
    assert peaks.sel(time=1975) == expected["1974-10":"1975-09"].max()
    assert peaks.sel(time=1934).isnull()
    assert peaks.attrs["units"] == "cfs"


def test_rdb_with_two_gauges(raw, caplog):
    path = raw / "ColoradoRiver2Gages.rdb"
    flows = dx.read(path, GAUGES)["value"]
    np.testing.assert_array_equal(flows.sel(site="09070500"), rdb_column(path, "09070500", 3))
    assert flows.sel(site="09071750").isnull().all()
    assert "no series 00060 at site 09071750" in caplog.text
    warmest = dx.read(path, GAUGES, variable="00010_00001")["value"].sel(site="09071750")
    np.testing.assert_array_equal(warmest, rdb_column(path, "09071750", 3))
    assert "choose one with variable=" in refusal(path, GAUGES, variable="00010")


def test_ogc_page(raw, caplog):
    path = raw / "ogc_daily_02238500.json"
    rows = [feature["properties"] for feature in json.loads(path.read_text())["features"]]
    result = dx.read(path).sel(site="02238500")
    expected = sorted((pd.Timestamp(row["time"]), float(row["value"])) for row in rows)
    assert list(result["value"].to_series().items()) == expected
    assert (result["lon"], result["lat"]) == (-81.8808333333333, 29.0811111111111)
    assert "one page" in caplog.text


def test_ghcn_daily(raw):
    path = raw / "USC00411885.dly"
    expected, flagged = {}, 0
    for line in path.read_text().splitlines():
        for day in range(31) if line[17:21] == "TMAX" else ():
            field = line[21 + 8 * day : 29 + 8 * day]
            flagged += field[6] != " "
            if field[:5] != "-9999" and field[6] == " ":
                expected[pd.Timestamp(f"{line[11:17]}{day + 1:02}")] = int(field[:5]) / 10
    warmest = dx.read(path, GAUGES, variable="tmax")["value"][:, 0]
    assert warmest.to_series().dropna().to_dict() == expected
    assert flagged
    assert warmest.sel(time="1912-01-26") == 22.2
    assert warmest.attrs["units"] == "degC"
    assert "PRCP, TMAX, TMIN" in refusal(path, GAUGES)


def test_cf_grid(raw):
    path = raw / "bcsd_obs_1999.nc"
    with netCDF4.Dataset(path) as file:
        expected = file["pr"][:].filled(np.nan)
    result = dx.read(path, variable="pr", maxima="year")
    assert result.sizes["site"] == np.isfinite(expected[0]).sum() == 2080
    grid = to_grid(result[["value"]], result)
    np.testing.assert_array_equal(grid["value"][0], expected.max(axis=0))
    with xr.open_dataset(path) as original:
        xr.testing.assert_equal(grid["latitude"], original["latitude"])
    assert "pr, tas" in refusal(path)


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("nwis_04165500.rdb.txt", None),
        ("USC00411885.dly", "TMAX"),
        ("ogc_daily_02238500.json", None),
        ("bcsd_obs_1999.nc", "pr"),
        ("HCDN_annual_max.RData", None),
        ("HCDN-2009_Station_Info.xlsx", None),
    ],
)
def test_truncated(raw, write, name, variable):
    cut = write((raw / name).read_bytes()[:-20], name)
    assert "truncated" in refusal(cut, variable=variable)
