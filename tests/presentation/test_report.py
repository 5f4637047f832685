"""The atlas, as a reader meets it in a browser."""

import io
import re
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.presentation.report import exhibits, sites, wording
from daskextremes.presentation.report.subject import Subject
from tests.diagnostics.test_positions import ROWS, with_history
from tests.kinds import SCRIPT, fit_of

PERIODS = [2, 5, 10, 20, 50, 100, 200, 500]


@pytest.fixture(scope="module")
def report_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")

    def report_of(kind):
        if not (path := folder / f"{kind}.html").exists():
            with pytest.MonkeyPatch.context() as patch:  # the checks take most of the time
                if kind != "seasonal minima":
                    patch.setattr(exhibits, "margin_sections", lambda *_: [])
                    patch.setattr(exhibits, "dependence_sections", lambda *_: [])
                fit_of(kind).report(path)
        return path

    return report_of


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text.replace(",", ""))]


def search_for(page, site):
    page.fill("#search", site)
    page.press("#search", "Enter")


def ring(page):
    box = page.locator(".leaflet-chosen-pane path").last.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def pixels_of(page, fit):
    """Where each site is on the screen, from its coordinates and the rings on two far corners."""
    places = fit.sites.reset_coords()[list(fit.return_levels(10).coords)[-2:]].to_dataframe()
    if "lon" in places:
        places["lon"] %= 360
    ends = [places.sum(axis=1).idxmin(), places.sum(axis=1).idxmax()]
    rings = []
    for site in ends:
        search_for(page, site)
        rings.append(ring(page))
    first, last = places.loc[ends].to_numpy()
    return rings[0] + (places - first) * (rings[1] - rings[0]) / (last - first)


def assert_shows(page, fit, site, at=None):
    assert page.inner_text("#site-id") == site
    shown = np.reshape(numbers_in(page.inner_text("#site-levels")), (-1, 4))
    expected = fit.return_levels(PERIODS, site, at).squeeze()
    assert shown[:, 0].tolist() == PERIODS
    tolerance = 0.07 * expected["std_error"].sel(period=20).item()  # of which two digits show
    np.testing.assert_allclose(
        shown[:, 1:].T, expected[["level", "lower", "upper"]].to_dataarray(), rtol=0, atol=tolerance
    )


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path(), dtype={"site": str})


@pytest.mark.parametrize(
    ("kind", "site", "width"),
    [("trend", 6, 1280), ("date line grid", 11, 360), ("projected grid", 13, 1280)],
)
def test_a_click_shows_the_levels_of_the_site_under_it(visit, report_of, kind, site, width):
    fit, page = fit_of(kind), visit(report_of(kind), width)
    pixel = pixels_of(page, fit).iloc[site]
    (page.mouse.click if width > 500 else page.touchscreen.tap)(*pixel)
    assert_shows(page, fit, pixel.name)
    curve = fit.diagnostics.return_curve(pixel.name)
    for chart in ("#curve", "#series"):
        assert page.locator(f"{chart} circle").count() == curve.sizes["rank"]
    heights = page.eval_on_selector_all(
        "#curve circle", "(all) => all.map((c) => c.cy.baseVal.value)"
    )
    assert np.corrcoef(heights, curve["observed"])[0, 1] < -0.99999
    record = fit.diagnostics.quantiles(pixel.name)["observed"].squeeze().to_series()
    *_, highest, year = numbers_in(page.inner_text("#site-facts"))
    assert (highest, year) == (pytest.approx(record.max(), 1e-3), record.idxmax())


def test_each_layer_colours_the_sites_by_its_values(visit, report_of):
    fit, page = fit_of("projected grid"), visit(report_of("projected grid"))
    pixels = pixels_of(page, fit)
    page.mouse.move(0, 0)
    page.add_style_tag(content=".leaflet-lines-pane, .leaflet-tooltip { display: none }")
    page.select_option("#period", "20")
    levels = fit.return_levels(20).squeeze()
    for layer, title, values in [
        ("level", "20-year level (mm)", levels["level"]),
        ("upper", "20-year level, upper limit (mm)", levels["upper"]),
        ("location", "GEV location (mm)", fit.margins()["location"]),
    ]:
        page.select_option("#layer", layer)
        assert page.inner_text("#legend-title") == title
        shown = numbers_in(page.inner_text("#site-layer"))[-1]
        assert shown == pytest.approx(values.sel(site=page.inner_text("#site-id")).item(), 0.005)
        screen = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        seen = np.array([screen.getpixel(tuple(pixel)) for pixel in pixels.to_numpy(int)])
        expected = colormaps["viridis"]((values - values.min()) / np.ptp(values.values))[:, :3]
        np.testing.assert_allclose(seen / 255, expected, atol=0.04)


def test_the_trend_is_the_change_since_the_record_began(visit, report_of):
    fit, page = fit_of("trend"), visit(report_of("trend"))
    page.select_option("#layer", "trend")
    site = page.inner_text("#site-id")
    first, last = (fit.return_levels(100, site, {"year": y})["level"].item() for y in (1821, 2020))
    change = last - first
    assert numbers_in(page.inner_text("#site-layer"))[-1] == pytest.approx(change, 1e-3)
    assert "year 1821" in page.inner_text("#reading")
    *_, start, mean, _, lower, upper = numbers_in(page.inner_text("#answer"))
    assert start == 1821 and mean == pytest.approx(change, abs=0.05)
    assert lower < 0.05 * (2020 - 1821) < upper


def test_the_choice_of_dependence_and_its_local_range(visit, tmp_path):
    fit = dx.fit(dx.example(), block_size=4, dependence="auto", local_range=True)
    fit.report(tmp_path / "r.html")
    page = visit(tmp_path / "r.html", 360)
    search = fit.dependence_search
    assert page.locator("#dependence tbody th").all_inner_texts() == search.index.tolist()
    gains = numbers_in(page.inner_text("#dependence tbody"))
    np.testing.assert_allclose(gains, search[["gain", "std_error"]][1:].values.ravel(), atol=0.005)
    assert page.inner_text("#dependence .chosen th").startswith(fit.dependence)
    assert fit.diagnostics.joint().attrs["passed"]
    assert "so the fit is accepted" in page.inner_text("#dependence")
    page.select_option("#layer", "range")
    expected = fit.sites["local_range"].sel(site=page.inner_text("#site-id")).item()
    assert numbers_in(page.inner_text("#site-layer")) == [pytest.approx(expected, 1e-3)]
    assert not re.search(r"\*|Censored", page.inner_text("#site") + page.inner_text("#margins"))


def test_a_lone_gauge(visit, tmp_path):
    fit = dx.fit(dx.example().isel(site=[0]))
    fit.report(tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    assert_shows(page, fit, "G01")
    assert page.locator("#dependence").count() == 0
    assert "nan" not in page.inner_text("main").lower().split()


def test_the_keyboard_reaches_every_site(visit, report_of):
    fit, page = fit_of("trend"), visit(report_of("trend"))
    names = fit.sites["site"].values.tolist()
    page.focus("#search")
    page.keyboard.type(names[-1][:-1].upper())
    for key in ("ArrowDown", "ArrowDown", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    assert_shows(page, fit, [name for name in names if name.startswith(names[-1][:-1])][1])
    before = ring(page)
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    page.wait_for_function(
        """(x) => Math.abs(document.querySelector(".leaflet-chosen-pane path:last-child")
            .getBoundingClientRect().x + 90 - x) < 4
            && !document.querySelector(".leaflet-pan-anim")""",
        arg=before[0],
    )
    page.keyboard.press("Enter")
    assert fit.sites["x"].sel(site=page.inner_text("#site-id")) == 3
    linked = visit(report_of("trend"), fragment=f"#{page.url.partition('#')[2]}")
    assert linked.inner_text("#site-id") == page.inner_text("#site-id")


def test_the_command_reports_a_saved_fit(visit, tmp_path, capsys):
    fit, saved, path = fit_of("date line grid"), str(tmp_path / "fit.zarr"), tmp_path / "r.html"
    fit.save(saved)
    periods = ["--period", "250", "--period", "20"]
    command = ["report", saved, *periods, "--out", str(path), "--title", "Bering rain"]
    assert main(command) == 0
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    page = visit(path, 360)
    assert (page.inner_text("h1"), page.input_value("#period")) == ("Bering rain", "250")
    levels = fit.return_levels(250)["level"]
    expected = [250, levels.min(), levels.max()]
    np.testing.assert_allclose(numbers_in(page.inner_text("#answer"))[:3], expected, rtol=0.005)
    assert fit.warnings[0] in page.inner_text("#warnings")
    assert f"numpy\xa0{np.__version__}" in page.inner_text("#fit")
    assert f"{fit.params.loc['alpha', 'estimate']:#.4g}" in page.inner_text("#estimates")
    assert page.locator("img[alt='Cross-validation of the penalties']").count() == 1

    listed = page.locator("#rows th").all_inner_texts()
    while page.is_enabled("#next"):
        page.click("#next")
        listed += page.locator("#rows th").all_inner_texts()
    assert listed == fit.sites["site"].values.tolist()
    page.fill("#search", "R2C3")
    assert page.locator("#rows th").all_inner_texts() == ["r2c3", "r2c32", "r2c34", "r2c35"]
    page.locator("#rows button").last.click()
    assert page.inner_text("#site-id") == "r2c35"
    page.fill("#search", "nowhere")
    assert page.inner_text("#count") == "No site matches"

    every = [word for period in {*PERIODS, 250} for word in ("--period", str(period))]
    assert main(["levels", saved, *every, "--out", str(tmp_path / "levels.csv")]) == 0
    written = pd.read_csv(tmp_path / "levels.csv")
    pd.testing.assert_frame_equal(downloaded(page), written, check_dtype=False, rtol=1e-5)


def test_paper_gets_the_whole_map(visit, report_of):
    page = visit(report_of("projected grid"), 360)
    before = ring(page)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 900})
    assert not page.is_visible("#search")
    sheet = Image.open(io.BytesIO(page.locator("#map > canvas").last.screenshot())).convert("RGB")
    colours = np.array(sheet).reshape(-1, 3) / 255
    for end in (0.0, 1.0):  # the lowest cell and the highest
        assert (np.abs(colours - colormaps["viridis"](end)[:3]).max(axis=1) < 0.04).mean() > 0.01
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 360, "height": 900})
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    np.testing.assert_allclose(ring(page), before, atol=2)


def test_names_that_look_like_markup_stay_text(visit, tmp_path):
    fit = fit_of("two sites")
    fit.report(tmp_path / "r.html", title=SCRIPT)
    page = visit(tmp_path / "r.html", 360)
    assert page.locator("#rows th").all_text_contents() == [SCRIPT, f"b{SCRIPT}"]
    page.fill("#search", "<script>")
    assert page.locator("#matches li").all_text_contents() == [SCRIPT, f"b {SCRIPT}"]
    page.locator("#matches li").first.click()
    page.mouse.click(*ring(page))
    assert page.text_content(".leaflet-tooltip").startswith(f"{SCRIPT}: ")
    assert page.text_content("#site-id") == page.text_content("h1") == SCRIPT
    assert page.text_content("#legend-title") == f"100-year level ({SCRIPT})"
    assert downloaded(page)["site"].unique().tolist() == [SCRIPT, "b"]
    assert page.evaluate("[window.hacked, document.scripts.length]") == [None, 3]


def test_a_spreadsheet_runs_no_name_of_the_download(visit, tmp_path):
    record, names = fit_of("two sites")._record, {"site": ['=SUM(1,"2")', "#é\n"]}
    renamed = {part: getattr(record, part).assign_coords(names) for part in ("sites", "sample")}
    dx.Fit(replace(record, **renamed)).report(tmp_path / "r.html")
    table = downloaded(visit(tmp_path / "r.html"))
    assert table["site"].unique().tolist() == ['\'=SUM(1,"2")', "#é\n"]


def test_a_huge_fit_says_what_its_report_lacks(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(sites, "MOST_EXACT", 0)
    monkeypatch.setattr(exhibits, "_HEAVY_BYTES", 0)
    fit, at = fit_of("partial"), {"year": 2050}
    fit.report(tmp_path / "r.html", at=at)
    page = visit(tmp_path / "r.html")
    assert "4 of the 16 sites" in page.inner_text("#margins")
    assert "for year 2050" in page.inner_text("#answer")
    assert page.get_attribute("#margins img", "src").startswith("data:image/jpeg")
    levels = fit.return_levels(100, at=at)["level"].squeeze().to_series()
    search_for(page, levels.index[levels.isna()][0])
    assert "no levels" in page.inner_text("#site-remarks")
    unkept = levels.dropna().index.difference(fit.diagnostics.sites)[0]
    search_for(page, unkept)
    assert "only some sites" in page.inner_text("#site-remarks")
    assert_shows(page, fit, unkept, at)


def test_too_large_a_grid_is_shown_coarser(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(sites, "MOST_LEVELS", 9 * 10)
    fit_of("projected grid").report(tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    assert "6 of the 20 sites" in page.inner_text("#atlas")
    cells = [f"r{row}c{column}" for row in (0, 2) for column in (0, 2, 4)]
    assert page.locator("#rows th").all_inner_texts() == cells


def test_minima_are_described_as_minima(visit, report_of):
    fit, page = fit_of("seasonal minima"), visit(report_of("seasonal minima"))
    assert_shows(page, fit, page.inner_text("#site-id"))
    assert "lowest" in page.inner_text("#site-facts")
    assert "falling below" in page.inner_text("#reading")
    assert not re.search(r"maxim|exceed|\bpass|highest", page.inner_text("body"))
    assert page.locator("img[alt='GEV location']").count() == 1  # by season
    assert page.locator("img[alt='GEV scale']").count() == 0  # one number, which the estimates give


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("/home/private/flows.csv", "flows.csv"),
        ("C:\\Users\\private, too\\flows.csv", "flows.csv"),
        ("../private/a.csv, ../private/b.csv and 7 more", "b.csv and other files"),
        ("https://private:key@example.org/private/rain.nc?token=private", "rain.nc"),
        ("/home/private/", None),
        ("catalog:hcdn-annual", "catalog:hcdn-annual"),
    ],
)
def test_the_authors_folders_stay_private(source, shown):
    record = fit_of("plain")._record
    record = replace(record, sites=record.sites.assign_attrs(source=source))
    facts = wording.facts(Subject(record, dx.Fit(record).diagnostics, Future()))
    assert facts.get("Source") == shown


def test_no_part_of_the_page_names_a_folder(tmp_path):
    record = fit_of("plain")._record
    facts = replace(record.facts, notes=["Read /home/private/a.csv in m3/s."])
    placed = record.sites.assign_attrs(source="/home/private/a.csv")
    (tmp_path / "private").mkdir()
    dx.Fit(replace(record, sites=placed, facts=facts)).report(tmp_path / "private/r.html")
    text = (tmp_path / "private/r.html").read_text(encoding="utf-8")
    assert "Read a.csv in m3/s." in text
    assert "private" not in text and "daskextremes/" not in text


def test_a_bad_request_writes_nothing(tmp_path):
    for options, message in [
        ({"periods": [0.5]}, "return period"),
        ({"at": {"enso": 1}}, "enso"),
        ({"title": 3}, "title"),
    ]:
        with pytest.raises(dx.InputError, match=message):
            fit_of("plain").report(tmp_path / "r.html", **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("sign", "width"), [(1, 1280), (-1, 360)])
def test_historic_floods_stand_at_their_positions(visit, tmp_path, monkeypatch, sign, width):
    monkeypatch.setattr(exhibits, "margin_sections", lambda *_: [])
    monkeypatch.setattr(exhibits, "dependence_sections", lambda *_: [])
    fit, names = with_history(sign, [(1001, 1820, np.nan, 100), *ROWS])
    fit.report(tmp_path / "r.html")
    page, curve = visit(tmp_path / "r.html", width), fit.diagnostics.return_curve(names[0])
    search_for(page, names[0])
    marks = page.eval_on_selector_all(
        "#curve :has(> title)",
        "(all) => all.map((m) => [m.getBBox().x + m.getBBox().width / 2, m.textContent])",
    )
    across, titles = zip(*marks, strict=True)
    variate = -np.log(-np.log1p(-1 / curve["observed_period"]))
    assert np.corrcoef(across, variate)[0, 1] > 0.999999
    floods = ["1850: 120 to 160", "1971: at least 100", "2011: 95", "1972: 80"]
    lows = ["1850: 40 to 80", "1971: at most 100", "2011: 105", "1972: 120"]
    assert list(titles[:4]) == (floods if sign > 0 else lows)
    assert page.locator("#curve .historic:has(title)").count() == 3
    assert "Hirsch and Stedinger" in page.inner_text("#site-history")
    assert page.locator("#site-levels th").last.inner_text() == "2000 years"  # the rarest is 1,930
    search_for(page, names[1])
    assert page.locator("#curve .historic").count() == 0 and not page.is_visible("#site-history")
