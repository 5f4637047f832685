"""Windows' paths and code pages, simulated."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from fsspec.implementations.local import LocalFileSystem

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.io import zarr_io
from tests.io.samples import assert_same, stations


class Backslashes(LocalFileSystem):
    """As on Windows, takes backslashes in a path and lists files with forward slashes."""

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).replace("\\", "/"))


def test_a_store_under_a_backslashed_path_is_damaged_only_if_it_is(tmp_path, monkeypatch):
    obs = stations(np.arange(1990, 2000))
    zarr_io.write_store(obs, path := tmp_path / "obs.zarr")
    monkeypatch.setattr(zarr_io, "filesystem", lambda p: (Backslashes(), str(p).replace("/", "\\")))
    assert_same(zarr_io.open_store(path), obs)
    (path / "value" / "c" / "0" / "0").unlink()
    with pytest.raises(dx.InputError, match="damaged"):
        zarr_io.open_store(path)


def test_csv_on_a_cp1252_pipe_keeps_every_letter(tmp_path, monkeypatch):
    sites = pd.DataFrame({"site": ["Łódź", "b", "c"], "x": [0, 1, 0], "y": [0, 0, 1]})
    obs = dx.simulate(sites, 40, alpha=1, phi=2, seed=1)
    dx.fit(obs, errors="sandwich", progress=False).save(tmp_path / "fit.zarr")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), "cp1252"))
    assert main(["levels", str(tmp_path / "fit.zarr"), "--period", "10"]) == 0
    assert "Łódź," in pipe.getvalue().decode()
