import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.cli import main

SIMULATE = "simulate -n 20 --alpha 1.2 --phi 3 --seed 4"
OPTIONS = {"alpha": 1.2, "phi": 3, "seed": 4}


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.csv", "a.parquet"])
def test_every_output_reads_back_as_the_same_draws(run, name):
    run(SIMULATE, "--grid 4x3 --sites-out sites.csv --out", name)
    found = dx.read(name, sites=None if name.endswith(("zarr", "nc")) else "sites.csv")
    expected = dx.simulate(grid_sites(4, 3), 20, **OPTIONS)
    for variable in ("value", "x", "y", "time"):
        np.testing.assert_allclose(found.sel(site=expected["site"])[variable], expected[variable])


def test_margins_come_from_numbers_and_columns(run):
    sites = pd.DataFrame({"site": ["01", "02"], "lon": [8.0, 8.1], "lat": 47.0, "mu": [5, 500]})
    sites.to_csv("sites.csv", index=False)
    family = "inverted-brown-resnick"
    result = run(SIMULATE, "--sites sites.csv --location mu --shape -0.2 --dependence", family)
    found = pd.read_csv(io.StringIO(result.out), index_col="time")
    expected = dx.simulate(sites, 20, location=[5, 500], shape=-0.2, dependence=family, **OPTIONS)
    assert list(found) == ["01", "02"]
    np.testing.assert_allclose(found, expected["value"])


def test_an_output_is_replaced_only_when_asked(run, refused):
    Path("a.csv").write_text("mine")
    assert "--overwrite" in refused(SIMULATE, "--grid 2x2 --out a.csv")
    assert Path("a.csv").read_text() == "mine"
    run(SIMULATE, "--grid 2x2 --out a.csv --overwrite")
    assert pd.read_csv("a.csv").shape == (20, 5)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--grid 20", "--grid"),
        ("--grid 100000x100000", "at most 10,000 sites"),
        ("--grid 2x2 --alpha 3", "alpha"),
        ("--grid 2x2 --scale height", "--scale height"),
        ("--grid 2x2 --out a.csv --sites-out a.csv", "also uses a.csv"),
    ],
)
def test_bad_requests_are_named(refused, flags, complaint):
    assert complaint in refused(SIMULATE, flags)


def test_a_familys_parameters_have_flags(tmp_path, capsys):
    common = f"simulate --grid 3x2 -n 5 --phi 3 --seed 1 --out {tmp_path}/v.nc --overwrite".split()
    for name, own in [
        ("mixture", {"alpha": 1, "weight": 0.3}),
        ("smith", {"ratio": 2, "angle": 30}),
    ]:
        assert main([*common, "--dependence", name, *(f"--{k}={v}" for k, v in own.items())]) == 0
        expected = dx.simulate(grid_sites(3, 2), 5, phi=3, seed=1, dependence=name, **own)
        np.testing.assert_allclose(dx.read(tmp_path / "v.nc")["value"], expected["value"])
    assert main([*common, "--alpha=1", "--df=3"]) == 2
    assert "has no df" in capsys.readouterr().err
