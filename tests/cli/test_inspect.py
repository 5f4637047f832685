"""The record of a reading: in `inspect`, in `analyse` and in the atlas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import daskextremes as dx
from tests.io.samples import daily_grid


@pytest.fixture
def files(tmp_path):
    days = pd.date_range("1981", "2000-12-31", name="date")
    folder = tmp_path / "private folder"
    folder.mkdir()
    for number in range(3):
        rain = np.random.default_rng(number).gamma(0.4, 9, len(days)).round(1)
        table = pd.DataFrame({"rain (mm)": rain, "snow": 0, "quality": "good"}, days)
        table.iloc[:2, 0], table.iloc[400, 0], table.iloc[500] = -999, 150.5, (400, 0, "suspect")
        above = f"# Station: G{number}\n# Lat: 4{number}\n# Lon: 7\n# Missing value: -999\n"
        (folder / f"G{number}.csv").write_text(above + table.to_csv())
    return folder / "*.csv"


def test_inspect_shows_the_decisions_and_each_sites_largest_values(run, files):
    out = " ".join(run("inspect", files, "--variable rain --maxima year").out.split())
    for said in (
        "Header line 5; the data start on line 6",
        "values from rain (mm); time from date; flags from quality",
        "Units mm",
        "-999, which the header declares (6 values)",
        "flag suspect in quality are left out (3)",
        "a value every day",
        "maxima are taken by year",
        "Not used the column snow",
        "G1 7 41 1981-01-03 2000-12-31 7,302 20 150.5 (1982-02-05),",
    ):
        assert said in out
    assert "smallest" in run("inspect", files, "--variable rain --minima year").out


def test_inspect_shows_how_far_a_failed_reading_got(run, files):
    result = run("inspect", files, status=2)
    assert "Header" in result.out and "choose one with variable=" in result.err


def test_inspect_needs_no_site_table_and_lists_a_grids_highest_cells(run):
    Path("wide.csv").write_text("year,A,B\n1950,1,2\n1951,3,\n")
    assert run("inspect wide.csv").out.split()[-6:] == ["B", "1950", "1950", "1", "2", "(1950)"]
    grid = daily_grid(lon=range(10))
    grid["pr"][5, 2, 7] = 777
    grid.to_netcdf("grid.nc")
    lines = run("inspect grid.nc").out.splitlines()
    assert lines[-22].startswith("The 20 of 29 cells") and "777 (2000-01-06)" in lines[-20]


def test_the_record_reaches_the_terminal_the_store_and_the_atlas_without_folders(run, files):
    run("ingest", files, "--variable rain --maxima year --out obs.zarr")
    assert "Columns   values from rain (mm)" in run("analyse obs.zarr").err
    page, record = (
        Path("analysis/report.html").read_text(),
        dx.load("analysis/fit.zarr").sites.attrs["reading"],
    )
    for text in (page, record):
        assert "flag suspect in quality are left out (3)" in text and "private folder" not in text
    for notice in ("How the data were read", "LGPL-3.0-or-later", "MERCHANTABILITY"):
        assert notice in page
