import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.api.simulation import grid_sites

COLUMNS = ["level", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def observations():
    sites = grid_sites(8, 5)
    location = 30 + sites["x"].to_numpy() + 0.1 * np.arange(70)[:, None]
    drawn = dx.simulate(sites, 70, alpha=1, phi=3, seed=0, location=location, scale=8, shape=0.1)
    return drawn.assign_coords(time=np.arange(1951, 2021))


@pytest.fixture(scope="module")
def store(observations, tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "observations.zarr"
    dx.ingest(observations, path)
    return path


@pytest.fixture(scope="module")
def saved(observations, store):
    path = store.with_name("fit.zarr")
    dx.fit(observations, location="x + year", scale="1", errors="sandwich").save(path)
    return path


def test_a_fit_prints_its_summary_and_leaves_only_its_output(run, refused, store, observations):
    result = run("fit", store, "--out fit.zarr")
    fit = dx.load("fit.zarr")
    pd.testing.assert_frame_equal(fit.params, dx.fit(observations).params, rtol=1e-6)
    assert result.out == f"{fit.summary()}\n"
    assert "fit.zarr" in result.err
    assert [path.name for path in Path().iterdir()] == ["fit.zarr"]
    assert "--overwrite" in refused("fit", store, "--out fit.zarr")
    run("fit", store, "--out fit.zarr --overwrite --errors paper")
    assert dx.load("fit.zarr").errors == "paper"


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--location x+y --scale 1 --threshold none --blocks 2 --method gmm --errors paper",
            {"location": "x+y", "scale": "1", "threshold": None, "blocks": 2}
            | {"method": "gmm", "errors": "paper"},
        ),
        (
            "--location smooth(knots=4) --scale block --penalty 0.5,0 --threshold 0.6 "
            "--block-size 10 --standardize --errors sandwich",
            {"location": "smooth(knots=4)", "scale": "block", "penalty": (0.5, 0)}
            | {"threshold": 0.6, "block_size": 10, "standardize": True, "errors": "sandwich"},
        ),
    ],
)
def test_flags_mirror_the_arguments(run, store, observations, flags, options):
    result = run("fit", store, "--json --quiet", flags)
    printed, expected = json.loads(result.out), dx.fit(observations, **options)
    params = pd.DataFrame.from_dict(printed["params"], orient="index")
    pd.testing.assert_frame_equal(params, expected.params, rtol=1e-6, check_names=False)
    assert printed["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert (printed["method"], printed["blocks"]) == (expected.method, len(expected.blocks))
    assert all(line.startswith("Warning: ") for line in result.err.splitlines())


def test_a_site_that_is_set_aside_is_named_on_standard_error(run, observations):
    observations["value"].to_pandas().assign(s07=np.nan).to_csv("values.csv")
    grid_sites(8, 5).to_csv("sites.csv")
    result = run("fit values.csv --sites sites.csv --json")
    assert any("s07" in warning for warning in json.loads(result.out)["warnings"])
    assert "s07" in result.err


def test_a_local_cluster_gives_the_same_fit_and_its_dashboard(run, store):
    threads, local = (
        run("fit", store, "--json --errors sandwich --workers 1 --cluster", cluster)
        for cluster in ("threads", "local")
    )
    assert "Dashboard: http://127.0.0.1:" in local.err
    params = [pd.DataFrame(json.loads(result.out)["params"]) for result in (threads, local)]
    pd.testing.assert_frame_equal(*params, rtol=1e-9)


def test_an_interrupted_fit_keeps_its_checkpoint_until_it_is_saved(
    run, refused, store, monkeypatch
):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(dx.Fit, "save", interrupt)
        run("fit", store, "--out fit.zarr --no-checkpoint", status=130)
        assert not list(Path().iterdir())
        assert "resume" in run("fit", store, "--out fit.zarr", status=130).err
    assert "checkpoint" in refused("fit", store, "--quiet --out fit.zarr --threshold 0.7")
    assert [path.name for path in Path().iterdir()] == ["fit.zarr.checkpoint"]
    run("fit", store, "--out fit.zarr")
    assert [path.name for path in Path().iterdir()] == ["fit.zarr"]


def test_a_named_checkpoint_is_kept(run, store):
    run("fit", store, "--out fit.zarr --checkpoint work")
    assert list(Path("work").iterdir())


def test_a_failed_fit_leaves_no_checkpoint_to_refuse_the_next(run, store, monkeypatch):
    fit = dx.fit

    def fail(*arguments, **options):
        fit(*arguments, **options)
        raise dx.FitError("No block converged.")

    monkeypatch.setattr(dx, "fit", fail)
    run("fit", store, "--out fit.zarr", status=1)
    assert not list(Path().iterdir())


def test_a_folder_in_the_checkpoints_place_is_left_alone(refused, store):
    Path("fit.zarr.checkpoint").mkdir()
    Path("fit.zarr.checkpoint/notes.txt").write_text("mine")
    assert "checkpoint" in refused("fit", store, "--quiet --out fit.zarr")
    assert Path("fit.zarr.checkpoint/notes.txt").read_text() == "mine"


def test_levels_have_the_promised_columns_and_values(run, saved):
    result = run("levels", saved, "--period 10 --period 50 --at year=2050")
    table = pd.read_csv(io.StringIO(result.out))
    flags = ["below_threshold", "outside_network"]
    assert list(table) == ["site", "x", "y", "period", *COLUMNS, *flags]
    expected = dx.load(saved).return_levels([10, 50], at={"year": 2050})
    found = table.set_index(["period", "site"]).to_xarray()
    for column in COLUMNS:
        np.testing.assert_allclose(found[column], expected[column])
    run("levels", saved, "--period 10 --period 50 --at year=2050 --out levels.csv")
    assert Path("levels.csv").read_text() == result.out


def test_doubtful_levels_are_flagged_on_standard_error(run, saved):
    Path("new.csv").write_text("site,x,y\nnear,2.5,2.5\nfar,90,2\n")
    result = run("levels", saved, "--period 50 --sites new.csv --out levels.nc")
    assert result.out == ""
    assert "beyond the fitted sites at 1 site: far." in result.err
    with xr.open_dataset("levels.nc") as levels:
        assert levels["site"].values.tolist() == ["near", "far"]
    assert "model was not fitted there" in run("levels", saved, "--period 1.1").err


def test_a_gridded_fit_gives_gridded_levels(run, observations):
    values = observations["value"].values.reshape(70, 5, 8).copy()
    values[:, 0, 0] = np.nan
    coords = {
        "time": pd.date_range("1951", periods=70, freq="YS"),
        "lat": ("lat", 40 + np.arange(5.0), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(8.0), {"units": "degrees_east"}),
    }
    grid = xr.Dataset({"pr": (("time", "lat", "lon"), values, {"units": "mm"})}, coords)
    grid.to_netcdf("grid.nc")
    run("fit grid.nc --errors sandwich --out fit.zarr")
    run("levels fit.zarr --period 20 --out levels.nc")
    table = pd.read_csv(io.StringIO(run("levels fit.zarr --period 20").out)).dropna()
    with xr.open_dataset("levels.nc") as levels:
        level = levels["level"].load()
        assert levels.attrs["Conventions"].startswith("CF-")
    assert (level.dims, level.units) == (("period", "lat", "lon"), "mm")
    assert np.isnan(level[0, 0, 0])
    cells = {axis: xr.DataArray(table[axis].to_numpy()) for axis in ("lon", "lat")}
    assert len(table) == 39
    np.testing.assert_allclose(level.sel(period=20, **cells), table["level"])


def test_the_demo_recovers_the_truth_and_can_keep_its_stores(run, refused):
    printed = run("demo --out kept").out.partition("\n\n")[2]
    table = pd.read_csv(io.StringIO(printed), sep=r"\s+")
    assert table["truth"].tolist() == [0.8, 10, 0.5, 0.5, 1.5, 0.2]
    assert (abs(table["estimate"] - table["truth"]) < 4 * table["std_error"]).all()
    saved = dx.load("kept/fit.zarr").params["estimate"]
    np.testing.assert_allclose(table["estimate"], saved[table.index], atol=5e-4)
    assert dx.read("kept/observations.zarr")["value"].shape == (1000, 400)
    assert "--overwrite" in refused("demo --out kept")
