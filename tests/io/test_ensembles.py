"""Ensembles and covariates on time, from the file to the fit."""

import shlex
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.observations.grids import to_grid
from tests import samples
from tests.io.samples import SITES, assert_same, daily_grid, refusal, stations

RUNS = ["r1", "r2", "r3"]
VERSION_2 = Path(__file__).parents[1] / "fixtures" / "observations-v2.zarr"


def ensemble_grid():
    grids = [daily_grid(731, seed=seed) for seed in range(3)]
    grid = xr.concat(grids, pd.Index(RUNS, name="run")).transpose("time", "run", ...)
    grid["pr"][:400, 1] = np.nan
    return grid


def annual_maxima(grid):
    years = grid["pr"].groupby("time.year")
    return years.max().where(years.count() > 300).transpose("run", ...).values


def test_members_stay_lazy_and_keep_their_own_gaps():
    grid = ensemble_grid()
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed early")):
        obs = dx.read(grid.chunk(time=200, run=2), members="run", maxima="year")
    assert obs["value"].dims == ("member", "time", "site")
    assert obs["member"].values.tolist() == RUNS
    assert_array_equal(to_grid(obs[["value"]], obs)["value"], annual_maxima(grid))


def test_members_from_files_of_one_run_and_through_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = ensemble_grid()
    for run in RUNS:
        own = grid.sel(run=run, drop=True).assign_attrs(variant_label=run)
        own.isel(time=slice(400, None)).to_netcdf(f"{run}-late.nc")
        if run != "r2":
            own.isel(time=slice(400)).to_netcdf(f"{run}-early.nc")
    assert main(shlex.split("ingest *.nc --members variant_label --maxima year --out o.zarr")) == 0
    stored = dx.read("o.zarr")
    assert stored["value"].chunks is not None and stored.sizes["site"] == 11
    assert_array_equal(to_grid(stored[["value"]], stored)["value"], annual_maxima(grid))
    assert dx.read("o.zarr", select={"member": ["r1", "r3"]}).sizes["member"] == 2


def test_members_in_a_column(write):
    text = "run,year,A,B\nx,1950,1,2\nx,1951,3,4\ny,1951,5,6\n"
    obs = dx.read(write(text), SITES, members="run")
    assert_array_equal(obs["value"], [[[1, 2], [3, 4]], [[np.nan, np.nan], [5, 6]]])
    assert_same(dx.read(VERSION_2).sortby("site"), obs)
    assert "no dimension, column or attribute model" in refusal(
        write("year,A\n1950,1\n"), SITES, members="model"
    )


def test_a_further_dimension_is_selected_or_merged(caplog):
    grid = ensemble_grid()
    assert "select={'run': 'r1'}" in refusal(grid) and "members='run'" in refusal(grid)
    unplaced = stations([1, 2])["value"].drop_vars(["x", "y"]).expand_dims(run=RUNS)
    assert "members='run'" in refusal(unplaced, SITES)
    assert "it has r1, r2, r3" in refusal(grid, select={"run": "r9"})
    assert_same(dx.read(grid, select={"run": "r3"}), dx.read(grid.sel(run="r3", drop=True)))
    merged = dx.read(grid, select={"run": ["r2", "r3"], "lon": slice(11, 12)})
    expected = grid["pr"].sel(run="r2").fillna(grid["pr"].sel(run="r3")).sel(lon=[11, 12])
    assert_array_equal(merged["value"], expected.values.reshape(731, 6))
    assert "with values from run r3 (2,400)" in caplog.text


@pytest.mark.parametrize("lazy", [False, True])
def test_members_are_fitted_as_further_years_with_their_own_covariates(lazy, tmp_path):
    warming = np.linspace(0, 1, 20)
    long = samples.plane(samples.scattered(6), 60).assign(gmst=("time", warming.repeat(3)))
    long["value"] += 2 * long["gmst"]
    long["value"][1:20:3, :2] = np.nan
    values = long["value"].values.reshape(20, 3, 6)
    runs = long.drop_dims("time").assign(value=(("time", "run", "site"), values))
    runs = runs.assign_coords(time=np.arange(2000, 2020))
    table = pd.DataFrame({"year": runs["time"], "gmst": warming})
    obs = dx.read(runs.chunk(run=1) if lazy else runs, members="run", covariates=table)
    dx.fit(obs, "site + gmst", progress=False).save(tmp_path / "fit.zarr")
    fit, expected = dx.load(tmp_path / "fit.zarr"), dx.fit(long, "site + gmst", progress=False)
    assert_allclose(fit.params, expected.params, rtol=1e-9)
    assert_allclose(fit.return_levels(50)["upper"], expected.return_levels(50)["upper"], rtol=1e-9)
    assert_allclose(
        fit.diagnostics.pit().select_dtypes("number"),
        expected.diagnostics.pit().select_dtypes("number"),
        rtol=1e-9,
    )
    assert fit.diagnostics.quantiles()["member"].values[:4].tolist() == ["1", "2", "3", "1"]
    if not lazy:
        fit.report(tmp_path / "report.html")
        assert "2000 to 2019" in (tmp_path / "report.html").read_text()


def test_the_paris_ensemble(shared):
    folder = shared / "data/climate"
    options = {"members": "run", "covariates": folder / "gmst.csv"}
    path = folder / "paris-heat-ensemble.nc"
    obs = dx.read(path, select={"period": "historical"}, **options)
    assert obs["value"].shape[::2] == (8, 12) and obs["gmst"].sel(time=1850) == -0.4177
    assert "no gmst for 2025" in refusal(path, select={"period": "ssp245"}, **options)


MONTHS = pd.date_range("1999-10", "2001-12", freq="MS")


@pytest.mark.parametrize(
    ("reduction", "table", "expected"),
    [
        ({"maxima": "year"}, {"year": [2001, 2000, 1999], "index": [3, 2, 1]}, [2, 3]),
        ({"maxima": "year"}, {"date": ["2000-07-01", "2001-07-01"], "index": [2, 3]}, [2, 3]),
        ({"maxima": "year"}, {"date": MONTHS, "index": range(27)}, [8.5, 20.5]),
        ({"maxima": "water-year"}, {"date": MONTHS, "index": range(27)}, [5.5, 17.5]),
        ({"maxima": "month"}, {"year": [2000, 2001], "index": [2, 3]}, [2] * 12 + [3] * 12),
        ({"maxima": "month"}, {"month": MONTHS[3:], "index": range(24)}, range(24)),
        ({}, {"date": pd.date_range("2000", periods=731), "index": range(731)}, range(731)),
        ({"maxima": "season"}, {"date": MONTHS, "index": range(27)}, range(3, 27, 3)),
    ],
)
def test_a_covariate_takes_its_row_or_its_mean_over_the_period(reduction, table, expected):
    daily = stations(pd.date_range("2000", "2001-12-31"))
    obs = dx.read(daily, covariates=pd.DataFrame(table), **reduction)
    assert_array_equal(obs["index"], expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,gmst\n1950,1\n1952,3\n", "no gmst for 1951"),
        ("year,gmst\n1950,1\n1951,\n1952,3\n", "no gmst for 1951"),
        ("year,gmst\n1950,1\n1951,-999\n1952,3\n", "no gmst for 1951"),
        ("date,gmst\n1950-01,1\n1950-02,1\n", "no gmst for 1950, 1951, 1952"),
        ("year,gmst\n1950,1\n1950,2\n", "1950 appears twice"),
        ("year,area\n1950,1\n1951,1\n1952,1\n", "has area, as the data do"),
        ("era,gmst\nold,1\n", "no year or date"),
    ],
)
def test_a_table_of_covariates_that_does_not_fit(write, text, words):
    obs = stations([1950, 1951, 1952]).assign(area=("site", [1, 2]))
    assert words in refusal(obs, covariates=write(text))
