"""The rainfall atlas in a browser, and the curves' figures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.cli.levels import as_table
from daskextremes.presentation.report import exhibits
from tests.presentation.test_report import PERIODS, numbers_in, search_for


@pytest.fixture(scope="module")
def curves():
    obs = dx.example(durations=["10min", "1h", "6h", "24h"])
    obs["value"].values[:-1, :, 2] = np.nan
    return dx.fit_idf(obs, scaling="year", errors="sandwich")


@pytest.fixture(scope="module")
def report(curves, tmp_path_factory):
    path = tmp_path_factory.mktemp("rain") / "report.html"
    with pytest.MonkeyPatch.context() as patch:  # the anchor's checks take most of the time
        patch.setattr(exhibits, "margin_sections", lambda *_: [])
        patch.setattr(exhibits, "dependence_sections", lambda *_: [])
        curves.report(path, at={"year": 2040})
    return path


@pytest.mark.parametrize(("site", "width"), [("G07", 1280), ("G03", 360)])
def test_a_sites_table_and_download_are_its_levels(visit, curves, report, site, width):
    page, expected = visit(report, width), curves.return_levels(PERIODS, site, {"year": 2040})
    search_for(page, site)
    cells = numbers_in(" ".join(page.locator("#duration-rows td").all_inner_texts()))
    three = (
        expected[["level", "lower", "upper"]].to_dataarray().squeeze().transpose(..., "variable")
    )
    assert_allclose(cells, three.values.ravel(), rtol=0.01)
    with page.expect_download() as download:
        page.click("#download-site")
    pd.testing.assert_frame_equal(
        pd.read_csv(download.value.path()), as_table(expected), check_dtype=False, rtol=1e-5
    )


def test_the_map_and_the_panel_follow_the_chosen_duration(visit, curves, report):
    page, expected = visit(report), curves.return_levels(100, "G07", {"year": 2040}).squeeze()
    search_for(page, "G07")
    page.select_option("#duration", label="10 min")
    assert page.inner_text("#legend-title") == "100-year level over 10 min (mm)"
    assert numbers_in(page.inner_text("#site-layer"))[-1] == pytest.approx(
        expected["level"].values[0], 0.01
    )
    highest = dx.example(durations="10min")["value"].sel(site="G07").max().item()
    assert numbers_in(page.inner_text("#site-facts"))[-2] == pytest.approx(highest)
    page.select_option("#layer", "intensity")
    shown = numbers_in(page.inner_text("#site-layer"))[-1]
    assert shown == pytest.approx(expected["intensity"].values[0], 0.01)
    ticks = numbers_in(page.inner_text("#ticks").replace("\n", " "))
    assert ticks[0] / 2 < shown < 2 * ticks[-1]


def test_the_figures_draw_the_levels(curves):
    depths, intensities = curves.plot.curves("G07", [2, 100]).axes
    expected = curves.return_levels(100, "G07").squeeze()
    for axes, name in ((depths, "level"), (intensities, "intensity")):
        assert_allclose(axes.lines[1].get_ydata()[[0, -1]], expected[name][[0, -1]])
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    (bars,) = curves.plot.design_storm(100, "6h", "1h", "G07").axes[0].patches
    assert bars.get_data().values.sum() == pytest.approx(expected["level"].values[2])
