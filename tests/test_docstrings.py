"""`help()` of every public function and method is complete, and its example runs."""

import ast
import doctest
import inspect
import re
import textwrap

import pytest

import daskextremes as dx
from daskextremes.api.sensitivity import ThresholdSensitivity
from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.presentation.plots import Plots

HOLDERS = {
    "dx": dx,
    "Fit": dx.Fit,
    "plot": Plots,
    "diagnostics": Diagnostics,
    "sensitivity": ThresholdSensitivity,
}
PUBLIC = {
    f"{owner}.{name}": member
    for owner, holder in HOLDERS.items()
    for name in getattr(holder, "__all__", dir(holder))
    if not name.startswith("_") and inspect.isfunction(member := getattr(holder, name))
    if not member.__module__.startswith("daskextremes.io")
}
every_function = pytest.mark.parametrize("function", PUBLIC.values(), ids=PUBLIC)


def sections(function):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@every_function
def test_parameters_and_result_are_described_and_typed(function):
    described = sections(function)
    headings = re.findall(r"^\S.*", described.get("Parameters", ""), flags=re.M)
    parameters = set(inspect.signature(function).parameters) - {"self"}
    assert set(re.findall(r"\w+", " ".join(headings))) == parameters
    assert described["Returns"].strip()
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert not re.search(r"\bAny\b", ast.unparse(definition.args) + ast.unparse(definition.returns))


@every_function
def test_the_example_runs_by_itself(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections(function)["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {}, function.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert failed == 0 < attempted
    assert f".{function.__name__}(" in text
