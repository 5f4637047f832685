"""A tiny run of each pipeline, and the streamflow analysis in full."""

import json
import logging
import re
import runpy
import sys

import pytest

import daskextremes as dx
from pipelines import streamflow
from tests.samples import read_shared


@pytest.fixture
def run(monkeypatch, capsys):
    def module(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_module(f"pipelines.{name}", run_name="__main__")
        return capsys.readouterr().out

    return module


@pytest.fixture
def catalog(shared, monkeypatch):
    monkeypatch.setenv("DASKEXTREMES_DATA", str(shared / "data/raw"))


@pytest.mark.parametrize(
    ("study", "only", "papers_error", "fits"),
    [
        ("first", "III, K=16", "(99.09)", 2),
        ("second", "II,", "(150)", 2),
        ("third", "II,", "(71)", 3),
    ],
)
def test_the_papers_studies(run, tmp_path, study, only, papers_error, fits):
    out = run(
        f"studies.{study}", "--out", tmp_path, "--replicates=1", "--workers=0", "--only", only
    )
    assert papers_error in out and 'errors="auto"' in out
    assert f"{fits} fits: 0 failed or lost a block; 0 missed" in out


def test_the_study_of_distributions(run, tmp_path):
    arguments = "--out", tmp_path, "--replicates=1", "--workers=0", "--only=trend"
    assert "6 fits: 0 failed" in run("studies.distributions", *arguments)


def test_the_fourth_study_resumes_and_is_the_same_on_dask(run, tmp_path, catalog):
    def study(folder, *arguments):
        return run("studies.fourth", "--out", tmp_path / folder, "--only=50 gauges, 50", *arguments)

    whole = study("whole", "--replicates=2", "--workers=1")
    study("resumed", "--replicates=1", "--workers=0")
    path = tmp_path / "resumed/fourth.jsonl"
    path.write_text(path.read_text()[:-20])  # interrupted in mid-line
    assert study("resumed", "--replicates=2", "--workers=0") == whole and "6 fits" in whole
    lines = path.read_text().strip().splitlines()
    assert len(lines) == 7 and json.loads(lines[-1])["replicate"] == 1


def test_the_study_of_the_rule_lies_on_both_sides_of_it(run, tmp_path, catalog):
    out = run("studies.rule", "--out", tmp_path, "--replicates=1", "--workers=0", "--only=auto")
    assert re.findall(r"auto \| 1 \| (\w+)", out) == ["jackknife"] * 3 + ["sandwich"]


def test_a_failed_fit_is_counted(run, tmp_path, monkeypatch):
    def fit(obs, threshold, real=dx.fit, **options):
        if threshold == 0.9:
            raise dx.FitError("no")
        return real(obs, threshold=threshold, **options)

    monkeypatch.setattr(dx, "fit", fit)
    arguments = "--replicates=1", "--workers=0", "--only=K=16, paper"
    assert "3 fits: 2 failed" in run("studies.first", "--out", tmp_path, *arguments)


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_streamflow(run, tmp_path, shared):
    folder = shared / "data/hcdn-monthly"
    out = run(
        "streamflow", folder / "values.csv", "--sites", folder / "sites.csv", "--out", tmp_path
    )
    assert "join a neighbour" in out and (tmp_path / "levels-85.nc").exists()
    fits = {name: dx.load(tmp_path / f"fit-{name}.zarr") for name in (85, 90, 95)}
    assert all((fit.blocks["status"] == "converged").all() for fit in fits.values())
    shares = streamflow.share_above_quantile(fits[85], read_shared(shared, "data/hcdn-monthly"))
    assert len(shares) == 12 and shares.between(0.03, 0.07).all()


def test_joint_events(run, catalog):
    printed = run("joint_events", "catalog:swiss-rainfall", "--dependence", "brown-resnick")
    assert 0.8 < float(re.search(r"both in top tenth +\S+ +(\S+)", printed)[1]) < 1.2


def test_the_limits(run, monkeypatch):
    monkeypatch.setattr(logging.getLogger("daskextremes"), "disabled", False)  # to restore it
    printed = run("limits", "--replicates=1")
    assert printed.count("| case |") == 6 and "nan" not in printed and "|  |" not in printed


def test_the_study_of_records(run, tmp_path):
    only = "--only=seasonal, part-year, trend"
    out = run("studies.records", "--out", tmp_path, "--replicates=2", "--workers=0", only)
    assert "shift, minima" in out and "8 fits: 0 failed or lost a block; 0 missed" in out
