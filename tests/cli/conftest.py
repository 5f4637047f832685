from types import SimpleNamespace

import pytest

from daskextremes.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        words = [
            word for a in arguments for word in (a.split() if isinstance(a, str) else [str(a)])
        ]
        returned = main(words)
        out, err = capsys.readouterr()
        assert returned == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refused(run):
    """Run a command that must fail on its input with one line, and return the line."""

    def refused(*arguments):
        result = run(*arguments, status=2)
        assert result.out == ""
        (line,) = result.err.splitlines()
        return line

    return refused
