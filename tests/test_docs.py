"""Every example in the manual runs, page by page, in an empty folder."""

import re

import pytest

from pipelines.manual import ROOT, examples, needs_climate_data, run_examples

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, request):
    code = "".join(code for _, code in examples(page))
    if ".visualize(" in code:
        request.getfixturevalue("graphviz")
    if "catalog" in code:
        monkeypatch.setenv("DASKEXTREMES_DATA", str(request.getfixturevalue("shared") / "data/raw"))
    if needs_climate_data(page):
        request.getfixturevalue("shared")
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
