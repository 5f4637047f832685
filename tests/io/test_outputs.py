import errno
import io
import os
import shutil

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.io.reading import read_sites
from daskextremes.io.writers.outputs import atomic_output
from daskextremes.io.writers.tables import write_table
from daskextremes.io.zarr_io import open_store, write_store
from tests.io.samples import stations

OLD, NEW = stations([1, 2], seed=1), stations([1, 2, 3], seed=2)
AWKWARD = ["=1+1", "+A1", "-A1", "@SUM(A1)", "'=kept", "#N/A", "# 5", "007", "NA", 'a,"b"', "-5"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "time",
    [
        np.array([1950, 1951]),
        np.array([1950.5, 1951.5]),
        np.array(["1500-01-01", "2500-01-01T12:30"], "M8[s]"),
        pd.date_range("2000", periods=2, freq="h"),
        xr.date_range("2000-02-29", periods=2, calendar="360_day"),
    ],
)
def test_stores_round_trip(tmp_path, time):
    data = stations(time).assign_coords(site=["=1+1", "Zürich"])
    data = data.assign(flag=("site", [True, False]), label="text", none=("k", np.array([], str)))
    write_store(data.assign_attrs(count=np.int64(3)), tmp_path / "a.zarr")
    xr.testing.assert_identical(open_store(tmp_path / "a.zarr"), data.assign_attrs(count=3))


@pytest.fixture(params=["local", "memory"])
def target(request, tmp_path):
    local = request.param == "local"
    return str(tmp_path / "out.zarr") if local else f"memory://{tmp_path.name}/out.zarr"


def siblings(target):
    store, path = fsspec.url_to_fs(target)
    return [name.rpartition("/")[2] for name in store.ls(path.rpartition("/")[0], detail=False)]


def test_overwriting_must_be_asked_for(target):
    write_store(OLD.assign(extra=1), target)
    with pytest.raises(dx.InputError, match="--overwrite"):
        write_store(NEW, target)
    write_store(NEW, target, overwrite=True)
    xr.testing.assert_identical(open_store(target), NEW)
    assert siblings(target) == ["out.zarr"]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), dx.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_keeps_the_old_output(target, failure, raised):
    write_store(OLD, target)
    with pytest.raises(raised), atomic_output(target, overwrite=True) as draft:
        draft.mkdir()
        raise failure
    xr.testing.assert_identical(open_store(target), OLD)
    assert siblings(target) == ["out.zarr"]


def test_a_failed_upload_or_rename_keeps_the_old_output(target, monkeypatch):
    def failing(working):
        def move(*paths, **options):
            if any(".unfinished/" in str(path) for path in paths):
                raise OSError(errno.EIO, "Lost")
            return working(*paths, **options)

        return move

    write_store(OLD, target)
    memory = type(fsspec.filesystem("memory"))
    monkeypatch.setattr(os, "rename", failing(os.rename))
    monkeypatch.setattr(memory, "put_file", failing(memory.put_file))
    with pytest.raises(dx.InputError, match="Lost"):
        write_store(NEW, target, overwrite=True)
    xr.testing.assert_identical(open_store(target), OLD)
    assert siblings(target) == ["out.zarr"]


@pytest.mark.filterwarnings("ignore")
def test_other_folders_are_never_replaced(tmp_path):
    write_store(OLD, tmp_path / "ours.zarr")
    xr.open_zarr(tmp_path / "ours.zarr").to_zarr(tmp_path / "theirs.zarr")
    for folder in (tmp_path, tmp_path / "theirs.zarr"):
        with pytest.raises(dx.InputError, match="not replaced"):
            write_store(NEW, folder, overwrite=True)
    with pytest.raises(dx.InputError, match=r"folder .*absent does not exist"):
        write_store(NEW, tmp_path / "absent" / "out.zarr")


def test_an_incomplete_copy_does_not_open(tmp_path):
    write_store(OLD, path := tmp_path / "a.zarr")
    shutil.rmtree(path / "value" / "c")
    with pytest.raises(dx.InputError, match="chunks of value are missing"):
        dx.read(path)
    (path / "zarr.json").unlink()
    with pytest.raises(dx.InputError, match="not written to the end"):
        dx.read(path)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_awkward_names_stay_text_and_come_back(tmp_path, suffix):
    sites = pd.DataFrame({"x": -np.arange(11.0), "y": 0.5}, pd.Index(AWKWARD, name="site"))
    values = pd.DataFrame(np.ones((2, 11)), pd.Index([1950, 1951], name="year"), AWKWARD)
    write_table(sites, site_path := tmp_path / f"sites.{suffix}")
    write_table(values, value_path := tmp_path / f"values.{suffix}")
    pd.testing.assert_frame_equal(read_sites(site_path), sites)
    assert dx.read(value_path, site_path)["site"].values.tolist() == AWKWARD
    if suffix == "xlsx":
        cells = openpyxl.load_workbook(site_path).active["A"]
        assert {cell.data_type for cell in cells} == {"s"}


def test_csv_guards_formulas_but_not_numbers():
    stream = io.StringIO()
    write_table(pd.DataFrame({"site": ["=1+1", "a"], "=x": [-1.5, 2]}), stream)
    assert stream.getvalue() == "site,'=x\n'=1+1,-1.5\na,2.0\n"
