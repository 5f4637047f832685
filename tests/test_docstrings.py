"""`help()` of every public function and method is complete, and its example runs."""

import ast
import inspect
import re
import textwrap

import pytest

import daskextremes as dx
from daskextremes.api.sensitivity import ThresholdSensitivity
from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.presentation.plots import Plots
from daskextremes.presentation.plots.curves import CurvePlots
from tests.docstrings import assert_example_runs, sections

HOLDERS = {
    "dx": dx,
    "catalog": dx.catalog,
    "Fit": dx.Fit,
    "plot": Plots,
    "Curves": dx.Curves,
    "curves.plot": CurvePlots,
    "diagnostics": Diagnostics,
    "sensitivity": ThresholdSensitivity,
}
PUBLIC = {
    f"{owner}.{name}": member
    for owner, holder in HOLDERS.items()
    for name in getattr(holder, "__all__", dir(holder))
    if not name.startswith("_") and inspect.isfunction(member := getattr(holder, name))
}
# tests/io/test_catalog.py runs the one that is left out, against a server of its own.
OFFLINE = {name: function for name, function in PUBLIC.items() if name != "catalog.usgs"}


@pytest.mark.parametrize("function", PUBLIC.values(), ids=PUBLIC)
def test_parameters_and_result_are_described_and_typed(function):
    described = sections(function)
    headings = re.findall(r"^\S.*", described.get("Parameters", ""), flags=re.M)
    parameters = set(inspect.signature(function).parameters) - {"self"}
    assert set(re.findall(r"\w+", " ".join(headings))) == parameters
    assert described["Returns"].strip()
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert not re.search(r"\bAny\b", ast.unparse(definition.args) + ast.unparse(definition.returns))


@pytest.mark.parametrize("function", OFFLINE.values(), ids=OFFLINE)
def test_the_example_runs_by_itself(function, tmp_path, monkeypatch, request):
    if function is dx.catalog.load:
        monkeypatch.setenv("DASKEXTREMES_DATA", str(request.getfixturevalue("shared") / "data/raw"))
    monkeypatch.chdir(tmp_path)
    assert_example_runs(function)
