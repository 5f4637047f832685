"""Whole fits against other implementations, and on the real gauges."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from tests.samples import read_shared


def assert_matches(params, estimate, std_error):
    estimate, std_error = pd.Series(estimate), pd.Series(std_error)
    assert list(params.index) == list(estimate.index)
    assert ((params["estimate"] - estimate).abs() < 0.03 * std_error).all()
    assert_allclose(params["std_error"], std_error, rtol=0.02)


def test_grid100_matches_brdac(shared):
    expected = json.loads((shared / "reference/grid100/brdac.json").read_text())
    options = {"threshold": 0.9, "method": "gmm", "errors": "paper"}
    obs = read_shared(shared, "reference/grid100")
    for blocks in ("region", None):  # the default partition is the paper's squares
        fit = dx.fit(obs, location="0 + x + y", scale="1", blocks=blocks, **options)
        assert_matches(fit.params, expected["estimate"], expected["std_error"])


def test_swiss_rainfall_matches_spatialextremes(shared):
    obs = read_shared(shared, "data/swiss-rainfall")
    fit = dx.fit(obs, location="x + y", scale="1", threshold=None, blocks=1, errors="paper")
    expected = pd.DataFrame(
        {
            "alpha": [0.655052, 0.0448],
            "phi": [21.8320, 7.21],
            "location.Intercept": [28.190, 6.59],
            "location.x": [0.045103, 0.00781],
            "location.y": [-0.131245, 0.0157],
            "scale.Intercept": [np.log(9.90001), 0.779 / 9.90001],
            "shape.Intercept": [0.179336, 0.0433],
        }
    )
    assert_matches(fit.params, expected.iloc[0], expected.iloc[1])
    assert fit.log_likelihood == pytest.approx(-1124915.31377, rel=1e-9)


def test_gauges_match_the_scalar_implementation(shared):
    obs = read_shared(shared, "data/hcdn-annual")
    options = {"threshold": 0.5, "threshold_rule": "quantile", "blocks": "region"}
    fit = dx.fit(obs, method="pooled", errors="sandwich", **options)
    assert_matches(
        fit.params, **json.loads((shared / "reference/hcdn-annual/pooled.json").read_text())
    )
    expected = pd.read_csv(shared / "reference/hcdn-annual/level50.csv", dtype={"site": str})
    expected = expected.set_index("site")
    levels = fit.return_levels(50).isel(period=0).to_dataframe()
    assert_matches(
        levels.assign(estimate=levels["level"]), expected["level"], expected["std_error"]
    )


def test_the_defaults_give_every_gauge_a_level(shared):
    fit = dx.fit(read_shared(shared, "data/hcdn-annual"))
    assert (fit.blocks["status"] == "converged").all()
    levels = fit.return_levels(50)
    assert levels.sizes["site"] == 702
    assert ((levels["lower"] > 0) & (levels["lower"] < levels["level"])).all()
    assert (levels["level"] < levels["upper"]).all()


def test_levels_from_alternate_years_predict_the_others(shared):
    obs = read_shared(shared, "data/hcdn-annual")
    losses = []
    for first in (0, 1):
        fit = dx.fit(obs.isel(time=slice(first, None, 2)), errors="sandwich")
        level = fit.return_levels(50)["level"].isel(period=0)
        assert level.sizes["site"] == 702
        miss = (obs["value"].isel(time=slice(1 - first, None, 2)) - level) / obs["value"].mean(
            "time"
        )
        losses.append(float(np.maximum(0.98 * miss, -0.02 * miss).mean()))
    assert np.mean(losses) <= 0.0710
