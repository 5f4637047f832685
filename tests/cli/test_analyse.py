import json
import multiprocessing
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.cli import second_process
from daskextremes.fitting.stages import telling_of_margins
from daskextremes.io.writers.geojson import write_geojson
from tests import samples
from tests.kinds import SCRIPT, fit_of


@pytest.fixture
def gauges(run):
    """Two files in the command's folder. Longitudes run from 0 to 360."""
    sites = samples.scattered(12, side=2.0).set_axis(["lon", "lat"], axis=1) + np.array([350, 50])
    obs = dx.simulate(sites, 40, alpha=1, phi=80, location=30, scale=8, shape=0.1, seed=0)
    obs["value"].assign_coords(time=1981 + np.arange(40)).to_pandas().to_csv("values.csv")
    sites.assign(site=obs["site"].values).to_csv("sites.csv", index=False)
    return "values.csv --sites sites.csv --units mm"


def test_files_become_a_fit_its_levels_and_an_atlas(run, refused, gauges):
    result = run("analyse", gauges, "--out new/results")
    written = {path.name for path in Path("new/results").iterdir()}
    assert written == {"fit.zarr", "levels.csv", "levels.geojson", "report.html"}
    fit = dx.load("new/results/fit.zarr")
    assert fit.options["dependence"] == "auto" and "Shrinkage" in fit.summary()
    assert "Warning" not in result.err
    assert result.out == f"{fit.summary()}\n\nOpen new/results/report.html in a browser.\n"
    levels, table = fit.return_levels([10, 50, 100]), pd.read_csv("new/results/levels.csv")
    assert list(table)[-3:] == ["upper", "below_threshold", "outside_network"]
    np.testing.assert_allclose(table["level"], levels["level"].T.values.ravel())

    features = json.loads(Path("new/results/levels.geojson").read_text())["features"]
    points = [feature["geometry"]["coordinates"] for feature in features]
    np.testing.assert_allclose(points, np.transpose([levels["lon"] - 360, levels["lat"]]))
    fields = pd.DataFrame([feature["properties"] for feature in features])
    assert fields["site"].tolist() == levels["site"].values.tolist()
    np.testing.assert_allclose(fields["upper_50"], levels["upper"].sel(period=50))
    assert set(fields["units"]) == {"mm"}
    assert "--overwrite" in refused("analyse", gauges, "--out new/results")


def test_a_grid_gets_its_levels_as_a_grid(run):
    values = samples.plane(samples.grid(4), 40)["value"].values.reshape(40, 4, 4)
    axes = {"time": 1981 + np.arange(40), "lat": 50 + np.arange(4.0), "lon": np.arange(4.0)}
    xr.DataArray(values, axes, name="rain").to_netcdf("rain.nc")
    run("analyse rain.nc --location site+year --at year=2050 --period 25")
    expected = dx.load("analysis/fit.zarr").return_levels(25, "r1c2", {"year": 2050})["level"]
    with xr.open_dataset("analysis/levels.nc") as levels:
        assert levels["level"].sel(lat=51, lon=2).item() == pytest.approx(expected.item())
    assert "25-year level for year 2050" in Path("analysis/report.html").read_text("utf-8")


def test_a_refused_analysis_leaves_nothing(refused, gauges):
    assert "absent.csv" in refused("analyse absent.csv")
    assert "above 1" in refused("analyse", gauges, "--period 0.5")
    assert "there are year" in refused("analyse", gauges, "--quiet --at yr=2050")
    assert "no covariate on time" in refused("analyse", gauges, "--quiet --at month=7")
    assert "one number" in refused("analyse", gauges, "--quiet --at year=soon")
    assert "Cannot make the folder" in refused("analyse", gauges, "--out values.csv")
    assert "also uses" in refused("analyse levels.csv --out . --overwrite")
    assert {path.name for path in Path().iterdir()} == {"values.csv", "sites.csv"}


def test_a_lone_gauge(run, gauges):
    pd.read_csv("values.csv").iloc[:, :2].to_csv("values.csv", index=False)
    run("analyse", gauges)
    expected = dx.fit(dx.read("values.csv", sites="sites.csv")).return_levels([10, 50, 100])
    found = pd.read_csv("analysis/levels.csv")["level"]
    np.testing.assert_allclose(found, expected["level"].values.ravel())


def test_an_interrupt_leaves_no_old_results_beside_the_new_fit(run, gauges, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    Path("analysis").mkdir()
    for name in ("report.html", "levels.csv", "levels.nc", "notes.txt"):
        Path("analysis", name).write_text("old")
    monkeypatch.setattr(dx.Fit, "return_levels", interrupt)
    assert "can finish the work" in run("analyse", gauges, "--overwrite", status=130).err
    assert {path.name for path in Path("analysis").iterdir()} == {"fit.zarr", "notes.txt"}


def test_a_refused_covariate_leaves_the_old_results_whole(run, refused, gauges):
    run("analyse", gauges, "--period 100 1e4")
    before = {path: path.read_bytes() for path in Path("analysis").rglob("*") if path.is_file()}
    refused("analyse", gauges, "--quiet --overwrite --distribution glo --at yr=2050")
    assert before == {path: path.read_bytes() for path in before}
    assert set(pd.read_csv("analysis/levels.csv")["period"]) == {100, 10_000}


def test_an_interrupt_just_after_saving_leaves_no_old_results(run, gauges, monkeypatch):
    def save_and_stop(*arguments, **options):
        save(*arguments, **options)
        raise KeyboardInterrupt

    run("analyse", gauges)
    save = dx.Fit.save
    monkeypatch.setattr(dx.Fit, "save", save_and_stop)
    run("analyse", gauges, "--overwrite --no-checkpoint --distribution glo", status=130)
    assert [path.name for path in Path("analysis").iterdir()] == ["fit.zarr"]


def test_a_refusal_after_the_fit_says_how_to_finish(run):
    obs = samples.monthly(samples.scattered(6), 30)
    dx.ingest(obs.sel(time=obs["time"].dt.month < 7), "spring.zarr")
    error = run("analyse spring.zarr --at month=9", status=2).err.splitlines()[-1]
    assert "at gives month 9," in error and "can finish the work from analysis/fit.zarr" in error
    run("levels analysis/fit.zarr --period 10 --at month=5")


def test_a_warning_is_given_once_and_reaches_the_report(run, gauges):
    told = run("analyse", gauges, "--location site+year --at year=50").err
    assert told.count("Warning: at gives year 50, far outside the record's 1981 to 2020") == 1
    assert "at gives year 50, far outside" in Path("analysis/report.html").read_text("utf-8")


def test_geojson_needs_longitude_and_latitude(refused):
    fit_of("two sites").save("plane.zarr")
    assert ".csv" in refused("levels plane.zarr --period 10 --out levels.geojson")
    assert not Path("levels.geojson").exists()


def test_geojson_holds_any_name_and_no_nan(tmp_path):
    levels = fit_of("projected grid").return_levels(2.5).isel(site=[0, 1])
    levels["upper"][0] = [np.nan, np.inf]
    write_geojson(levels.assign_coords(site=[SCRIPT, "Łódź"]), tmp_path / "a.geojson")
    with (tmp_path / "a.geojson").open(encoding="utf-8") as stream:
        features = json.load(stream, parse_constant=pytest.fail)["features"]
    fields = [(each["properties"]["site"], each["properties"]["upper_2.5"]) for each in features]
    assert fields == [(SCRIPT, None), ("Łódź", None)]


@pytest.mark.parametrize(
    ("sites", "options"),
    [
        (60, {"dependence": "auto", "location": "year"}),  # its margins' part is drawn early
        (30, {"location": "site + year"}),
        (12, {"location": "1", "scale": "1"}),
        (1, {}),
    ],
)
def test_the_second_process_draws_the_same_atlas(sites, options, tmp_path, monkeypatch):
    monkeypatch.setattr(second_process, "_cores", lambda: 2)
    obs = samples.plane(samples.scattered(60), 40, missing=0.1).isel(site=slice(sites))
    with second_process.second_process(True, [10, 50], {}, "Floods") as second:
        with telling_of_margins(second.start_margins):
            fit = dx.fit(obs, **options)
        second.start_atlas(fit)
        fit.report(tmp_path / "own.html", [10, 50], title="Floods")
        assert second.atlas() == (tmp_path / "own.html").read_text("utf-8")


@pytest.mark.parametrize("fault", ["killed", "refused"])
def test_a_second_process_that_fails_leaves_the_atlas_to_the_command(fault, monkeypatch, capfd):
    monkeypatch.setattr(second_process, "_cores", lambda: 2)
    others = set(multiprocessing.active_children())
    periods = [0.5 if fault == "refused" else 10]
    with second_process.second_process(True, periods, {}, None) as second:
        (process,) = set(multiprocessing.active_children()) - others
        if fault == "killed":
            process.kill()
        second.start_atlas(fit_of("plain"))
        assert second.atlas() is None
    assert not process.is_alive() and "Traceback" not in capfd.readouterr().err


def test_analyse_as_a_process_of_its_own(run, gauges):
    command = [sys.executable, "-m", "daskextremes", "analyse", *gauges.split(), "--quiet"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr
    assert "Does it suit the sites together" in Path("analysis/report.html").read_text("utf-8")
    run("analyse", gauges, "--out within")  # without the shortcuts of `cli.startup`
    own, within = (pd.read_csv(f"{folder}/levels.csv") for folder in ("analysis", "within"))
    pd.testing.assert_frame_equal(own, within, rtol=1e-9)
    again = subprocess.run(command, capture_output=True, text=True, check=False)
    assert again.returncode == 2 and len(again.stderr.splitlines()) == 1


def test_the_second_process_draws_curves_while_they_are_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(second_process, "_cores", lambda: 2)
    curves = dx.fit_idf(dx.example(durations=["5min", "1h", "24h"]), errors="sandwich")
    with second_process.second_process(True, [10], {}, None) as second:
        second.start_atlas(curves)
        curves.save(tmp_path / "curves.zarr")
        curves.report(tmp_path / "own.html", [10])
        assert second.atlas() == (tmp_path / "own.html").read_text("utf-8")
