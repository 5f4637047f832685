import argparse
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.cli import data_commands
from daskextremes.geometry.partition import block_order
from daskextremes.geometry.points import site_points
from daskextremes.io import ingest, stores
from tests.io.samples import assert_same, daily_grid, refusal, stations

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "observations-v1.zarr"


@pytest.mark.parametrize("chunks", [None, {"time": 3}, {"time": 4, "site": 70}])
def test_chunks_hold_whole_records_in_block_order(tmp_path, monkeypatch, chunks):
    monkeypatch.setattr(ingest, "_CHUNK_BYTES", 50 * 10 * 8)
    rng = np.random.default_rng(0)
    data = xr.Dataset(
        {name: (("time", "site"), rng.random((10, 220))) for name in ("value", "soil")},
        {"site": [f"s{n}" for n in range(220)], "time": np.arange(10)},
    ).assign_coords(x=("site", rng.random(220)), y=("site", rng.random(220)))
    stored = dx.ingest(data.chunk(chunks) if chunks else data, tmp_path / "obs.zarr")
    assert stored["value"].chunks == stored["soil"].chunks == ((10,), (50, 50, 50, 50, 20))
    assert stored["x"].chunks is None
    assert_same(pickle.loads(pickle.dumps(stored)), data.isel(site=block_order(site_points(data))))
    assert [path.name for path in tmp_path.iterdir()] == ["obs.zarr"]


def test_masked_cells_of_a_lazy_grid_are_left_out(tmp_path):
    stored = dx.ingest(daily_grid().chunk(time=90), tmp_path / "obs.zarr", minima="season")
    assert stored.sizes["site"] == 11
    assert stored["value"].attrs["units"] == "mm"
    assert (stored.attrs["extreme"], stored.attrs["maxima"]) == ("minima", "season")


def test_a_store_can_replace_itself(tmp_path):
    path = tmp_path / "obs.zarr"
    dx.ingest(daily_grid(), path)
    stored = dx.ingest(path, path, maxima="year", overwrite=True)
    assert_same(stored, dx.read(daily_grid(), maxima="year"))


KILLED = """
import os, sys
from daskextremes.io import ingest, stores
from tests.io.samples import daily_grid
ingest._Spill._load = lambda self, sites: os._exit(9)
ingest.ingest(daily_grid().chunk(time=90), sys.argv[1])
"""


def test_a_killed_ingest_leaves_nothing_that_opens(tmp_path):
    command = [sys.executable, "-c", KILLED, tmp_path / "obs.zarr"]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == 9
    assert "does not exist" in refusal(tmp_path / "obs.zarr")
    (draft,) = tmp_path.glob(".*.unfinished/obs.zarr")
    assert "damaged" in refusal(draft)


def test_a_source_that_fails_halfway(tmp_path):
    def unreadable(block):
        raise RuntimeError("NetCDF: HDF error")

    data = stations(np.arange(4)).chunk(time=2)
    data["value"].data = data["value"].data.map_blocks(unreadable, meta=np.empty((0, 0)))
    with pytest.raises(dx.InputError, match="HDF error"):
        dx.ingest(data, tmp_path / "obs.zarr")
    assert not list(tmp_path.iterdir())


def test_format_1_still_opens():
    stored = dx.read(VERSION_1)
    assert stored["site"].values.tolist() == ["007", "=1+1"]
    np.testing.assert_array_equal(stored["value"], [[1.5, np.nan], [3, 4]])
    assert str(stored["time"].values[1]).startswith("2000-02-01")
    assert (stored["value"].attrs["units"], stored.attrs["maxima"]) == ("mm", "month")


def test_a_newer_format_is_refused(tmp_path):
    root = shutil.copytree(VERSION_1, tmp_path / "new.zarr") / "zarr.json"
    metadata = json.loads(root.read_text())
    metadata["attributes"]["observations_format"] = stores.FORMAT_VERSION + 1
    root.write_text(json.dumps(metadata))
    assert "upgrade daskextremes" in refusal(root.parent)


def run(*words):
    parser = argparse.ArgumentParser()
    data_commands.register(parser.add_subparsers())
    args = parser.parse_args(list(map(str, words)))
    args.run(args)


def test_commands(tmp_path, write, capsys):
    values = write("Pegel;Tag;e;n;q\nA;01/02/1950;0;0;1,5\nA;02/02/1950;0;0;-9999\n")
    flags = "--column site=Pegel --column x=e --column y=n --column time=Tag --missing=-9999 "
    flags += "--date-format %d/%m/%Y --maxima month --min-coverage 0 --units m3/s"
    run("ingest", values, "--out", tmp_path / "obs.zarr", *flags.split())
    assert "1 sites by 1 times" in capsys.readouterr().out
    assert dx.read(tmp_path / "obs.zarr")["value"].values.tolist() == [[1.5]]
    with pytest.raises(dx.InputError):
        run("ingest", values, "--out", values, "--overwrite", *flags.split())
    assert values.is_file()
    run("catalog", "list")
    assert "swiss-rainfall" in capsys.readouterr().out
