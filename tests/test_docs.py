"""Every example in the manual runs, page by page, in an empty folder."""

import glob
import re
import shlex
from pathlib import Path

import pytest

from daskextremes.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"(<!-- needs: \w+ -->\n)?```(python|sh)\n(.*?)```", re.S)


def examples(page):
    return [(kind, code) for needs, kind, code in EXAMPLE.findall(page.read_text()) if not needs]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, request):
    if "catalog" in "".join(code for _, code in examples(page)):
        monkeypatch.setenv("DASKEXTREMES_DATA", str(request.getfixturevalue("shared") / "data/raw"))
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(code, namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True) or ["daskextremes"]
            words = [path for word in words for path in sorted(glob.glob(word)) or [word]]
            assert program == "daskextremes", line
            assert not words or main(words) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
