"""Programs and stores of a release keep working. A failure here is mended in the package."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.cli import main
from tests import samples
from tests.compatibility import release

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(
    scope="module", params=sorted(FIXTURES.glob("release-*.tar.gz")), ids=lambda p: p.name
)
def released(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(request.param, folder, filter="data")
    return folder, json.loads((folder / "promised.json").read_text())


def test_every_member_keeps_its_parameters(released):
    folder, promised = released
    now = release.signatures(dx.load(folder / "default.zarr"))
    for name, parameters in promised["signatures"].items():
        assert name in now
        before, after = parameters or [], now[name] or []
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[0] for each in after[: len(positional)]] == [each[0] for each in positional]
        by_name = {each[0]: each for each in after}
        for parameter, kind, default in before:
            assert by_name[parameter][1] in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert by_name[parameter][2] == default or "empty" in default, (name, parameter)


def test_every_flag_keeps_its_choices(released):
    now = release.flags()
    for flag, choices in released[1]["flags"].items():
        assert set(choices) <= set(now[flag] or choices), flag


def test_saved_fits_give_the_answers_that_they_gave(released, tmp_path):
    folder, promised = released
    for name, answers in promised["answers"].items():
        opened = dx.load(folder / f"{name}.zarr")
        opened.save(tmp_path / name)
        for fit in (opened, dx.load(tmp_path / name)):
            now = release.answers(fit)
            for quantity, numbers in answers.items():
                assert_allclose(now[quantity], numbers, 1e-9, 1e-13, err_msg=f"{name} {quantity}")
        if name == list(promised["answers"])[-1] or name == "default":  # an atlas takes seconds
            opened.report(tmp_path / f"{name}.html")
        assert opened.simulate(3, seed=1)["value"].notnull().all()


def test_saved_curves_and_stored_durations_open(tmp_path):
    shutil.unpack_archive(FIXTURES / "release-0.7.0.tar.gz", tmp_path, filter="data")
    curves, rain = dx.load(tmp_path / "curves.zarr"), dx.read(tmp_path / "rain.zarr")
    now = release.curve_answers(curves)
    for name, numbers in json.loads((tmp_path / "promised.json").read_text())["curves"].items():
        assert_allclose(now[name], numbers, 1e-9, err_msg=name)
    place = {"lon": [-3.2], "lat": [52.3], "elevation": [300]}
    one = dx.load(tmp_path / "one-duration.zarr").return_levels(100, place)
    assert_allclose(one["level"].values.ravel(), now["fit.level"], 1e-9)
    assert rain["value"].shape == (4, 30, 8) and rain.get_index("duration").equals(curves.durations)


def test_a_monthly_fit_of_format_2_gives_its_levels_in_any_month_climate_and_place(tmp_path):
    shutil.unpack_archive(FIXTURES / "fit-format-2-monthly.tar.gz", tmp_path, filter="data")
    fit = dx.load(tmp_path / "fit.zarr")
    for question, levels in json.loads((tmp_path / "levels.json").read_text()):
        assert_allclose(fit.return_levels([10, 100], **question)["level"], levels, rtol=1e-9)
    assert np.isfinite(dx.compare(fit, fit)["clic"]).all()


def test_a_stored_set_of_observations_opens():
    obs = dx.read(FIXTURES / "observations-v1.zarr")
    assert obs["value"].dims == ("time", "site") and obs["value"].notnull().any()


def test_a_program_that_uses_the_whole_interface(tmp_path):
    simulated = samples.plane(samples.scattered(12), 120)
    obs = dx.ingest(simulated, tmp_path / "obs.zarr")
    assert dx.read(tmp_path / "obs.zarr").sizes == simulated.sizes
    assert "hcdn-annual" in dx.catalog.entries()
    fit = dx.fit(obs, blocks=2, checkpoint=tmp_path / "checkpoint", progress=False)
    assert list(fit.params.index) == ["alpha", "phi", "shape.Intercept"]
    assert list(fit.params) == ["estimate", "std_error", "lower", "upper"]
    assert fit.covariance.shape == (3, 3) and fit.agreement.shape == (3, 3)
    assert fit.method in ("gmm", "pooled") and fit.errors in ("sandwich", "jackknife")
    assert {"size", "converged", "status", "used", "evaluations", *fit.params.index} <= {
        *fit.blocks
    }
    assert {"block", "threshold"} <= {*fit.sites} and fit.set_aside.empty
    assert fit.coincident_pairs == [] and fit.penalty == (0, 0) and fit.penalty_search.empty
    assert (
        fit.options["blocks"] == 2 and "alpha" in fit.summary() and isinstance(fit.warnings, list)
    )
    assert dx.fit(obs, **fit.options).params.equals(fit.params)
    assert np.isfinite([fit.log_likelihood, fit.clic]).all()
    assert all(
        np.isfinite(numbers).all()
        for key, numbers in release.answers(fit).items()
        if "shape" not in key and "agreement" not in key
    )
    assert fit.joint_exceedance(obs["site"], 10, at_least=3, n=2000)["probability"] > 0
    assert dx.fit(fit.simulate(40, seed=1)).sites.sizes["site"] == 12
    for name in [
        "blocks",
        "margins",
        "return_levels",
        "return_level_errors",
        "return_curve",
        "quantiles",
    ]:
        assert isinstance(getattr(fit.plot, name)(), Figure)
    for name in ("pit", "extremal_coefficient", "block_estimates"):
        assert len(getattr(fit.diagnostics, name)()) and isinstance(
            getattr(fit.plot, name)(), Figure
        )

    plane = dx.fit(obs, **samples.PLANE, blocks=2, method="gmm", errors="paper")
    smooth = dx.fit(
        obs, "smooth(knots=1)", "block", blocks=2, method="pooled", penalty_grid=[0.1, 1]
    )
    assert set(plane.overidentification) == {"statistic", "freedom", "p_value"}
    assert isinstance(smooth.plot.penalties(), Figure)
    new = pd.DataFrame({"site": ["new"], "x": [5.0], "y": [5.0]})
    assert smooth.return_levels(50, new, blend=True)["level"].notnull().all()
    assert len(dx.compare(own=fit, plane=plane, smooth=smooth)) == 3
    sensitivity = dx.threshold_sensitivity(obs, [0.4, 0.6], errors="sandwich")
    assert list(sensitivity.fits) == [0.4, 0.6] and len(sensitivity.estimates) == 6
    assert isinstance(sensitivity.plot(), Figure)
    assert issubclass(dx.InputError, ValueError) and issubclass(dx.FitError, RuntimeError)


SCRIPT = """
simulate --grid 4x3 -n 50 --alpha 1 --phi 3 --shape 0.1 --seed 1 --out v.csv --sites-out s.csv
ingest v.csv --sites s.csv --out obs.zarr
fit obs.zarr --block-size 6 --errors sandwich --json --quiet --out fit.zarr
levels fit.zarr --period 10 --period 100 --out levels.csv
joint-exceedance fit.zarr --site s01 --site s02 --period 10 --out joint.csv
events fit.zarr -n 5 --seed 1 --out events.csv
report fit.zarr --out report.html
catalog list
"""


def test_a_script_that_uses_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in SCRIPT.strip().splitlines():
        assert main(shlex.split(line)) == 0, line
    levels = ["site", "x", "y", "period", "level", "std_error", "lower", "upper"]
    joint = ["period", "at_least", "probability", "monte_carlo_error", "independent"]
    assert list(pd.read_csv("levels.csv"))[: len(levels)] == levels
    assert list(pd.read_csv("joint.csv"))[: len(joint)] == joint
    assert pd.read_csv("events.csv", index_col=0).shape == (5, 12)
