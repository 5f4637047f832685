import os
import re
import shutil

import numpy as np
import pytest

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.presentation.report import figures, table
from tests.kinds import SCRIPT, fit_of

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET.split())


@pytest.fixture
def visit(browser):
    """Open a page at a phone's width. It must raise no error and ask for nothing but itself."""
    page, trouble = browser.new_page(viewport={"width": 360, "height": 700}), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))

    def visit(path):
        own = ("data:", path.as_uri())
        page.on("request", lambda sent: sent.url.startswith(own) or trouble.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#rows tr")
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        return page

    yield visit
    page.close()
    assert trouble == []


def site_ids(page):
    return page.locator("#rows th").all_inner_texts()


def figure_titles(path):
    return re.findall('<img alt="([^"]*)"', path.read_text(encoding="utf-8"))


def test_the_command_reports_a_saved_fit_with_a_searchable_table(visit, tmp_path, capsys):
    fit, saved, path = fit_of("date line grid"), str(tmp_path / "fit.zarr"), tmp_path / "r.html"
    fit.save(saved)
    command = ["report", saved, "--period", "200", "--period", "20", "--out", str(path)]
    assert main(command) == 0
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    page = visit(path)
    assert fit.warnings[0] in page.locator("main section").first.inner_text()
    assert f"numpy\xa0{np.__version__}" in page.inner_text("#fit")
    assert f"{fit.params.loc['alpha', 'estimate']:#.4g}" in page.inner_text("#estimates")
    assert {"200-year level", "Cross-validation of the penalties"} < set(figure_titles(path))
    assert page.locator("figcaption").count() == page.locator("img").count() == 10

    first = site_ids(page)
    page.click("#next")
    assert first + site_ids(page) == fit.sites["site"].values.tolist()
    assert page.is_disabled("#next")
    page.fill("#search", "R2C3")
    assert site_ids(page) == ["r2c3", "r2c32", "r2c34", "r2c35"]
    shown = re.findall(r"[\d.]+", page.locator("#rows tr").first.locator("td").last.inner_text())
    expected = fit.return_levels(200, "r2c3")[["level", "lower", "upper"]].to_array()
    np.testing.assert_allclose(np.array(shown, float), expected.squeeze(), atol=0.05)
    page.fill("#search", "nowhere")
    assert (site_ids(page), page.inner_text("#count")) == ([], "No site matches")


def test_names_that_look_like_markup_stay_text(visit, tmp_path):
    fit_of("two sites").report(tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    assert page.locator("#rows th").all_text_contents() == [SCRIPT, f"b{SCRIPT}"]
    assert SCRIPT in page.text_content("#fit")
    assert page.evaluate("[window.hacked, document.scripts.length]") == [None, 2]


def test_a_report_says_what_it_lacks(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_LEVELS", 3 * 10)
    monkeypatch.setattr(figures, "_HEAVY_BYTES", 0)
    fit_of("partial").report(tmp_path / "r.html", at={"year": 2050})
    page = visit(tmp_path / "r.html")
    assert "Left out 1 block" in page.inner_text("#warnings")
    assert "4 of the 16 sites" in page.inner_text("#diagnostics")
    assert "for year 2050" in page.inner_text("#levels")
    assert "first 10 sites" in page.inner_text("#levels")
    assert page.locator("#rows tr", has_text="n/a").count() == 4
    assert page.get_attribute("img", "src").startswith("data:image/jpeg")


def test_seasonal_minima(tmp_path):
    fit_of("seasonal minima").report(tmp_path / "r.html")
    assert "minimum falls below" in (tmp_path / "r.html").read_text(encoding="utf-8")
    titles = figure_titles(tmp_path / "r.html")
    assert "GEV location" in titles
    assert "GEV scale" not in titles  # it is one number, which the estimates give


def test_a_bad_request_writes_nothing(tmp_path):
    for options, message in [({"periods": [0.5]}, "return period"), ({"at": {"enso": 1}}, "enso")]:
        with pytest.raises(dx.InputError, match=message):
            fit_of("plain").report(tmp_path / "r.html", **options)
    assert list(tmp_path.iterdir()) == []
