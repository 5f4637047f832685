"""Networks across the date line, and records with a jump or a hole."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx

QUICK = {"errors": "sandwich", "progress": False}


@pytest.mark.parametrize(
    ("options", "centre", "west"),
    [({"location": "lon + lat", "scale": "1"}, 180, -180), ({"attributes": "scale(lon)"}, 0, 0)],
)
def test_a_trend_in_longitude_runs_across_a_seam(tmp_path, options, centre, west):
    obs = dx.example()
    offset = obs["lon"] - obs["lon"].mean()
    obs["value"] = obs["value"] + 8 * offset
    plain = dx.fit(obs.assign_coords(lon=offset + 90), **options, **QUICK)
    wrapped = obs.assign_coords(lon=(offset + centre - west) % 360 + west)
    assert np.ptp(wrapped["lon"].values) > 300
    dx.fit(wrapped, **options, **QUICK).save(tmp_path / "fit.zarr")
    fit = dx.load(tmp_path / "fit.zarr")
    assert_allclose(fit.return_levels(50)["level"], plain.return_levels(50)["level"], rtol=1e-4)
    new = pd.DataFrame({"lon": [-0.1, 0.1], "lat": float(obs["lat"].mean())})
    assert_allclose(
        fit.return_levels(50, new.assign(lon=new["lon"] - centre))["level"],
        plain.return_levels(50, new.assign(lon=new["lon"] + 90))["level"],
        rtol=1e-4,
    )


@pytest.mark.parametrize("factor", [35.3, 1 / 25.4, 3.28])
def test_a_gauge_whose_units_change_is_named(factor):
    obs = dx.example()
    obs["value"].loc[1996:, "G03"] *= factor
    (warning,) = (text for text in dx.fit(obs, **QUICK).warnings if "units changed" in text)
    assert "site G03 from" in warning and "in 1996" in warning and warning.count("site G") == 1


def test_sound_records_show_no_jump(shared):
    folder = shared / "data/hcdn-annual"
    obs = dx.read(folder / "values.csv", folder / "sites.csv").isel(site=slice(None, None, 5))
    assert not any("jumps" in text for text in dx.fit(obs, **QUICK).warnings)


def test_a_gauge_with_no_januaries_costs_only_its_own_levels(tmp_path):
    sites = pd.DataFrame({"site": list("ABCD"), "x": [0, 1, 0, 1], "y": [0, 0, 1, 1]})
    soil = np.random.default_rng(0).normal(size=(240, 4))
    obs = dx.simulate(sites, 240, alpha=1, phi=1, location=10 + soil, scale=1, seed=1)
    obs = obs.assign_coords(time=pd.date_range("2001", periods=240, freq="MS"))
    obs["soil"] = (("time", "site"), soil)
    for name in ("value", "soil"):
        obs[name][::12, 1] = np.nan
    fit = dx.fit(obs, location="soil", **QUICK)
    assert fit.return_levels(20)["level"].isnull().values.ravel().tolist() == [0, 1, 0, 0]
    assert fit.margins()["location"].isnull().sum() == 1
    assert fit.return_levels(20, at={"soil": 0})["level"].notnull().all()
    assert any("soil is never known at B" in text for text in fit.warnings)
    fit.report(tmp_path / "report.html")


def test_the_margins_of_minima_say_which_way_they_run():
    fit = dx.fit(dx.example(), extreme="minima", **QUICK)
    margins, level = fit.margins(), fit.return_levels(50)["level"].squeeze()
    assert "P(minimum > y) = exp(-(1 + shape (location - y) / scale)" in margins.distribution
    reduced = 1 + margins["shape"] * (margins["location"] - level) / margins["scale"]
    assert_allclose(np.exp(-(reduced ** (-1 / margins["shape"]))), 1 - 1 / 50)
