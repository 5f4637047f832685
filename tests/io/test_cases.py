"""Invented files in the layouts of real sources, each of which was once misread or refused."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import daskextremes as dx
from tests.io.samples import assert_same, refusal

PEAKS = [[111.5, 211.5, 311.5], [122.5, 222.5, 322.5]]


@pytest.fixture(autouse=True)
def cases(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases")


@pytest.mark.parametrize(
    ("files", "sites", "variable", "units"),
    [
        ("ghcn_csv/*", None, "PRCP", None),
        ("ghcn_long/*", "ghcn_long/sites.csv", "PRCP", "mm"),
        ("bom/*", "bom/sites.csv", None, "millimetres"),
        ("grdc/*.txt", None, None, "m³/s"),
        ("grdc/*.txt", "grdc/sites.csv", None, "m³/s"),
        ("camels_us/*qc.txt", "camels_us/topo.txt", None, "cfs"),
        ("camels_us/*forcing.txt", "camels_us/topo.txt", "PRCP", "mm/day"),
        ("camels_gb/h*", "camels_gb/sites.csv", "discharge_vol", None),
        ("caravan_nc/*.nc", "caravan_nc/sites.csv", None, None),
        ("hydat/9*", "hydat/sites.csv", "Flow", "m3/s"),
        ("ragged/*", "ragged/sites.csv", "flow", "m3/s"),
        ("ecad/*", "ecad/stations.txt", "RR", "mm"),
        ("dwd/p*", "dwd/sites.csv", "RS", "mm"),
        ("nrfa_am/*.AM", "nrfa_am/sites.csv", None, "m3/s"),
        ("basins.nc", None, None, None),
    ],
)
def test_an_archive_gives_its_peaks(files, sites, variable, units):
    obs = dx.read(files, sites, variable=variable, maxima="year")
    assert obs["time"].values.tolist() == [2001, 2002]
    assert obs["value"].values.tolist() == PEAKS
    assert obs["value"].attrs.get("units") == units
    assert_allclose(obs["lon"], [-7, -7.25, -7.5] if "ecad" in files else [7.1, 7.4, 7.9])


@pytest.mark.parametrize(
    ("files", "sites", "variable", "code", "highest"),
    [
        ("ghcn_csv/*", None, "PRCP", "quality", 882),
        ("bom/*", "bom/sites.csv", None, "multi-day", 452),
        ("nrfa_am/*.AM", "nrfa_am/sites.csv", None, "rejected", 900),
    ],
)
def test_flagged_values_are_counted_and_can_be_kept(caplog, files, sites, variable, code, highest):
    dx.read(files, sites, variable=variable)
    assert f"left out (3); to keep them, give flagged={{'{code}': 'keep'}}" in caplog.text
    assert (
        dx.read(files, sites, variable=variable, flagged={code: "keep"})["value"].max() == highest
    )


def test_a_string_variable_does_not_crash_later_reads(shared, request):
    program = (
        "import daskextremes as dx, os, sys, xarray as xr\n"
        "os.chdir(sys.argv[1])\n"
        "own = xr.open_dataset('era5_new.nc', engine='netcdf4')\n"
        "kept = [dx.read('era5_new.nc', maxima='year') for _ in range(2)]\n"
        "print(len({dx.read('era5_new.nc')['value'].values.tobytes() for _ in range(8)}))"
    )
    command = [sys.executable, "-c", program, shared / "cases"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=request.config.rootpath)
    assert (done.returncode, done.stdout) == (0, "1\n"), done.stderr


def test_historic_peaks_are_no_ordinary_years(caplog):
    peaks = dx.read("usgs_peaks/peaks.rdb", "usgs_peaks/sites.csv", maxima="year")
    assert "(code 7) are left out (10)" in caplog.text
    assert_same(peaks, dx.read("usgs_peaks/peaks_systematic.rdb", "usgs_peaks/sites.csv"))
    assert peaks.attrs["first_month"] == 10
    assert (
        dx.read("usgs_peaks/peaks.rdb", "usgs_peaks/sites.csv", flagged="keep")["time"][0] == 1889
    )


def test_flow_and_level_are_not_merged(caplog):
    for files in ("hydat/web*", "hydat/web*[23].csv"):
        assert "select={'PARAM': '1'}" in refusal(files, "hydat/sites.csv")
    flows = dx.read("hydat/web*", "hydat/sites.csv", select={"PARAM": 1}, maxima="year")
    assert_array_equal(flows["value"], [[111.5, 211.5], [np.nan, 222.5]])
    assert "web_99ZZ003.csv: files with none of these values are passed over (1)" in caplog.text
    assert_same(dx.read("hydat/web*", "hydat/sites.csv", variable="Flow", maxima="year"), flows)


def test_two_series_of_one_gauge_are_joined(caplog):
    obs = dx.read("usgs_two_series/daily.rdb", "usgs_two_series/sites.csv")
    assert obs["value"][:, 0].values.tolist() == [10, 10, 10, 12, 12, 12]
    assert "joined with values from its others (3)" in caplog.text


def test_a_stale_valid_range_is_counted_and_can_be_ignored(caplog):
    with xr.open_dataset("stale_range.nc") as raw:
        above = int((raw["pr"] > 50).sum())
    assert dx.read("stale_range.nc")["value"].isnull().sum() == above > 0
    assert f"0 to 50, are left out ({above})" in caplog.text
    for option in ({"flagged": {"valid_range": "keep"}}, {"missing": []}):
        assert dx.read("stale_range.nc", **option)["value"].notnull().all()


def test_packed_integers():
    unwritten = dx.read("unwritten.nc", maxima="year")["value"]
    assert unwritten[-2:].isnull().all() and (unwritten[:-2] > 0).all()
    unsigned = dx.read("unsigned.nc", maxima="year")["value"]
    assert unsigned.count() == 80 and abs(unsigned.mean() - 30) < 3


def test_coordinates_and_ids():
    assert_allclose(dx.read("radians.nc")["lat"], [50, 51, 52, 53])
    assert dx.read("basins.nc")["site"].values.tolist() == ["inv_99001", "inv_99002", "inv_99003"]
    wrf = dx.read("wrf.nc", maxima="year")
    assert wrf["value"].shape == (2, 4)
    assert_allclose(wrf["lat"], [47, 47, 47.1, 47.1])


def test_time_bounds():
    years = dx.read("integer_bounds.nc", maxima="year")["time"]
    assert years.values.tolist() == list(range(1980, 2000))
    years = dx.read("empty_first_interval.nc", maxima="year")["time"]
    assert years.values.tolist() == [1980, 1981]


def test_recent_months_under_a_second_expver_are_merged(caplog):
    obs = dx.read("era5_expver.nc")
    with xr.open_dataset("era5_expver.nc") as raw:
        assert_array_equal(obs["value"], raw["tp"].max("expver").values.reshape(730, 4))
        assert f"from expver 5 ({int(raw['tp'].sel(expver=5).count())})" in caplog.text


def test_stations_with_times_of_their_own():
    obs = dx.read("time_by_station.nc", maxima="year")
    with xr.open_dataset("time_by_station.nc") as raw:
        for number in range(4):
            record = obs["value"][:, number].dropna("time")
            assert_array_equal(record, raw["pr"][number])
            assert_array_equal(record["time"], raw["time"][number].dt.year)


@pytest.mark.parametrize(
    ("file", "options", "expected", "said"),
    [
        ("r_zoo/rain.RData", {}, [49.4, 46.9, 33.1, 61.1, 37.1, 37.2], ""),
        (
            "workbook_wrong_sheet/alder.xlsx",
            {"sheet": "Daily"},
            [205.5, 147.3, 227.4, 277.4, 249],
            "",
        ),
        ("gesla/alder-ald-xxx-test", {"variable": "column_3"}, [4.1195, np.nan], "do not use"),
        ("flags_eccc/eccc.csv", {"variable": "Total Precip"}, [49.7], "A (accumulated)"),
        ("flags_eccc/eccc.csv", {"flagged": "drop"}, [49.7], "A (accumulated)"),
        ("flags_ignored/hubeau.csv", {}, [8997], "Douteuse"),
        ("knmi_tenths/neerslaggeg_ELS_901.txt", {"variable": "RD"}, [19.5, 32.4], "to give mm"),
        ("trace/rain.csv", {}, [38.4, 40], "T marks a trace"),
        ("days_across/plain.csv", {"sites": None}, [26.4, 32.1], ""),
        ("days_across/chuvas_C_09990001.csv", {}, [34.9, 21.2, 62.3], "highest NivelConsistencia"),
        ("two_header_blocks/smhi_999010.csv", {"variable": "Nederbördsmängd"}, [27.9], ""),
        ("nrfa_pt_cd3/99001.PT", {}, [31.1, 40.3, 27.4], ""),
        ("one_odd_row/moved.csv", {"sites": None}, [33.1, 35.8], "moved a little"),
        ("one_odd_row/clock_change.csv", {"min_coverage": 0}, [0.99], "an hour comes twice"),
        (
            "usgs_stage/peaks.rdb",
            {"variable": "stage"},
            [13.1, 8.25, 7.3],
            "(in 2001): values that are stages at another",
        ),
    ],
)
def test_a_file_gives_its_maxima(caplog, file, options, expected, said):
    sites = Path(file).with_name("sites.csv")
    obs = dx.read(file, **{"sites": sites if sites.exists() else None, "maxima": "year"} | options)
    assert_array_equal(obs["value"].values.ravel(), expected)
    assert said in caplog.text and said in obs.attrs["reading"]


@pytest.mark.parametrize("file", ["one_on_1_october", "two_in_october"])
@pytest.mark.parametrize("maxima", [None, "year", "water-year"])
def test_annual_peaks_stay_annual_with_two_in_one_year(caplog, file, maxima):
    rows = pd.read_csv(f"peaks_as_monthly/{file}.csv", parse_dates=["date"])
    years = rows["date"].dt.year + (rows["date"].dt.month >= 10)
    obs = dx.read(f"peaks_as_monthly/{file}.csv", "peaks_as_monthly/sites.csv", maxima=maxima)
    assert (
        obs["value"].to_series().dropna().to_dict()
        == rows.groupby([years, "site"])["peak"].max().to_dict()
    )
    assert "(1: G1 in 1982)" in caplog.text


def test_what_must_be_asked_is():
    assert "sheet=" in refusal("workbook_wrong_sheet/alder.xlsx", "workbook_wrong_sheet/sites.csv")
    flows = "fill_as_present/flow.csv", "fill_as_present/sites.csv"
    assert "missing=-28316.818" in refusal(*flows, minima="year")
    assert dx.read(*flows, minima="year", missing=-28316.818)["value"].min() > 0


@pytest.mark.parametrize(
    ("file", "shape", "place", "units"),
    [
        ("atlas14/dur01d_ams.txt", (20, 3), (-96.2, 30.1), "inches"),
        ("watstore/pk09999001.txt", (20, 1), (-89 - 15.5 / 60, 45 + 10 / 60 + 20 / 3600), "cfs"),
        ("gesla/alder-ald-xxx-test", (730, 1), (-1.2, 50.1), "m"),
        ("two_header_blocks/smhi_999010.csv", (365, 1), (17.1, 62.1), "millimeter"),
    ],
)
def test_a_file_places_and_names_its_own_sites(file, shape, place, units):
    obs = dx.read(file)
    assert (obs["value"].shape, obs["value"].attrs["units"]) == (shape, units)
    assert_allclose([obs["lon"][0], obs["lat"][0]], place)
    assert obs["name"].values[0].lower().startswith("al")


def test_a_historic_peak_in_watstore_is_set_apart():
    peaks = dx.read("watstore/pk09999001.txt", flagged={"7": "keep"})["value"]
    assert peaks.sel(time=[1950, 1981]).values.ravel().tolist() == [5011, 4338]


def test_a_file_of_descriptors_is_a_site_table():
    obs = dx.read("nrfa_pt_cd3/99001.*", "nrfa_pt_cd3/99001.CD3")
    assert obs["value"].to_pandas()["99001"].to_dict() == {1991: 31.1, 1992: 40.3, 1993: 27.4}
    assert [obs[name].item() for name in ("x", "y", "area")] == [400050, 300050, 119.5]


@pytest.mark.parametrize(
    ("column", "count", "first"), [("flom_DOGN", 11, 47.5), ("flom_TIME", 10, 57.5)]
)
def test_values_take_the_dates_that_are_named_like_them(column, count, first):
    values = dx.read("wrong_date_column/peaks.csv", "wrong_date_column/sites.csv", variable=column)
    assert (values["value"].count(), values["value"][0, 0]) == (count, first)


def test_a_date_without_its_day(caplog):
    obs = dx.read("one_odd_row/unknown_day.csv", "one_odd_row/sites.csv", maxima="year")
    assert obs["value"].sel(time=1901).item() == 910
    assert "line 2: dates with 00" in caplog.text


def test_r_files_as_people_save_them():
    assert dx.read("r_files/peaks.csv", "r_files/latin1.RData")["river"][0] == "Bjørkfoss"
    for columns in (None, {"x": "CEast", "y": "CNorth"}):
        obs = dx.read("r_files/peaks.csv", "r_files/ids_in_row_names.rda", columns=columns)
        assert obs["y"].sel(site="902") == 320_000
    for columns, first in ((None, "p1"), ({"site": "Name"}, "Alder")):
        assert (
            dx.read("r_files/code_and_name.rda", columns=columns)["value"].sel(site=first)[0] == 81
        )
