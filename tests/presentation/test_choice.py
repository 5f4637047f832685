"""The atlas on the choice of distribution."""

import re
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import daskextremes as dx
from daskextremes.diagnostics import alternatives
from daskextremes.presentation.report import choice, exhibits, sites
from tests import records
from tests.kinds import fit_of, trend_observations
from tests.presentation.test_report import numbers_in, search_for


def low_flows():
    obs = records.floods(12, 60, shape=-0.1)
    dry = np.random.default_rng(0).random(obs["value"].shape) < 0.1 * (np.arange(12) < 3)
    return records.with_values(obs, np.where(dry, 0, obs["value"])).assign_attrs(extreme="minima")


def frosts():
    obs = records.annual(12, 50, location=5, scale=3, shape=-0.2)
    obs = obs.assign(value=(-obs["value"]).assign_attrs(units="°C"))
    return obs.assign_attrs(extreme="minima")


KINDS = {
    "floods": lambda: records.fit(records.floods(12, 60)),
    "lp3": lambda: records.fit(records.floods(12, 60), distribution="lp3"),
    "low flows": lambda: records.fit(low_flows()),
    "lp3 low flows": lambda: records.fit(low_flows(), distribution="lp3"),
    "frosts": lambda: records.fit(frosts()),
    "monthly": lambda: records.fit(records.temperatures()),
    "trend": lambda: records.fit(trend_observations(), "site + year", "site"),
    "joint": lambda: records.fit(records.annual(8, 60, location=9), shrink=False, threshold=None),
    "lone": lambda: records.fit(records.floods(12, 60).isel(site=[0])),
    "short": lambda: records.fit(records.floods(12, 7)),
    "gumbel": lambda: records.fit(records.floods(12, 60), distribution="gumbel"),
    "heavy": lambda: records.fit(records.floods(12, 200, shape=1.2)),
    "censored": lambda: fit_of("plain"),
}


@cache
def fit_for(kind):
    return KINDS[kind]()


@pytest.fixture
def atlas(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(exhibits, "margin_sections", lambda *_: [])
    monkeypatch.setattr(exhibits, "dependence_sections", lambda *_: [])

    def atlas(fit, width=1280, at=None):
        fit.report(tmp_path / "r.html", at=at)
        page = visit(tmp_path / "r.html", width)
        assert not re.search(r"\b(nan|inf|undefined)\b", page.text_content("main"), re.I)
        return page

    return atlas


def panel(page):
    page.evaluate("document.getElementById('alternatives').open = true")
    rows = page.locator("#alternatives-rows tr").all()
    return {
        row.locator("th").inner_text(): numbers_in(
            " ".join(row.locator("td").all_inner_texts()[::2])
        )
        for row in rows
    }


@pytest.mark.parametrize("kind", list(KINDS)[:10])
def test_a_sites_pearson_level_has_the_moments_of_its_fitted_years(atlas, kind):
    """The moments come from the public levels, and Pearson III from SciPy."""
    fit, at = fit_for(kind), {"year": 2060} if kind == "trend" else None
    page, site = atlas(fit, 360, at), fit.sites["site"].values[-1]
    search_for(page, site)
    shown, own = panel(page), fit.return_levels([100, 500], site, at).squeeze()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    chance = (np.arange(2000) + 0.5) / 2000
    years = fit.return_levels(1 / chance, site, at)["level"].values[:, 0]
    mean, spread, skewness, _ = records.lmoments(years)
    skews = np.linspace(-3, 5, 161)
    ratios = np.array([records.lmoments(stats.pearson3.ppf(chance, k)) for k in skews])
    skew, unit = (np.interp(skewness, ratios[:, 2], each) for each in (skews, ratios[:, 1]))
    pearson, rare = stats.pearson3(skew, mean, spread / unit), np.array([0.01, 0.002])
    expected = pearson.ppf(rare) if kind.endswith(("flows", "frosts")) else pearson.isf(rare)
    assert_allclose(shown["Pearson III"], expected, atol=0.1 * spread)
    fitted = page.inner_text("#alternatives .chosen th")
    assert fitted == ("Log-Pearson III" if "lp3" in kind else "GEV")
    assert_allclose(shown[fitted], own["level"], atol=0.1 * spread)
    assert ("Log-Pearson III" in shown) == (kind not in ("frosts", "trend"))  # which go below zero
    assert page.locator("#distributions img").count() == (kind != "short")
    if kind == "frosts":
        assert "%" not in page.inner_text("#alternatives") + page.inner_text("#distributions table")


@pytest.mark.parametrize("kind", ["low flows", "lp3 low flows"])
def test_a_stream_that_often_dries_does_so_under_every_distribution(kind):
    fit = fit_for(kind)
    dry = fit.sites["site"].values[:3]
    assert (fit.return_levels(100, dry)["level"] == 0).all()
    assert (alternatives.shifts(fit._record, 100, dry, None) == 0).all()


def test_the_section_gives_the_goodness_of_fit_and_the_typical_span(atlas):
    fit = fit_for("floods")
    page, ratios = atlas(fit), fit.diagnostics.lmoment_ratios()
    cells = page.locator("#distributions tbody td").all_inner_texts()
    z = numbers_in(" ".join(cells[1::4]).replace("\N{MINUS SIGN}", "-"))
    assert_allclose(z, ratios["z"], atol=0.05)
    assert [word == "suits" for word in cells[::4]] == (abs(ratios["z"]) <= 2).values.tolist()
    spans = []
    for site in fit.diagnostics.sites:
        search_for(page, site)
        shown = panel(page)
        del shown["Gumbel"]
        spans.append(100 * np.ptp(list(shown.values()), axis=0) / shown["GEV"])
        discordancy = numbers_in(page.inner_text("#site-remarks"))[-1]
        assert discordancy == pytest.approx(ratios["discordancy"].sel(site=site).item(), abs=0.1)
    told = numbers_in(page.locator("#distributions > p").last.inner_text())[1:4:2]
    assert_allclose(told, np.median(spans, axis=0), atol=1)


@pytest.mark.parametrize(
    ("kind", "at", "why"),
    [
        ("gumbel", None, "skewness"),
        ("heavy", None, "too heavy for L-moments"),
        ("censored", None, "threshold"),
        ("monthly", {"month": 7}, "one month"),
    ],
)
def test_levels_that_would_mislead_are_left_out(atlas, kind, at, why):
    page = atlas(fit_for(kind), at=at)
    assert why in page.inner_text("#distributions") and not page.is_visible("#alternatives")
    assert page.locator("#distributions img").count() == 1


def test_a_huge_fit_is_sampled(atlas, monkeypatch):
    monkeypatch.setattr(sites, "MOST_EXACT", 0)
    monkeypatch.setattr(choice, "_MOST_TESTED", 500)
    monkeypatch.setattr(choice, "_MOST_DRAWN", 2)
    fit = fit_of("partial")
    page = atlas(fit)
    assert "2 evenly chosen sites" in page.inner_text("#distributions")
    assert "One site in 2" in page.inner_text("#distributions")
    for site in fit.sites["site"].values:
        search_for(page, site)
        assert page.is_visible("#alternatives") == (site in fit.diagnostics.sites)


def test_the_panel_follows_the_chosen_duration(atlas):
    curves = dx.fit_idf(dx.example(durations=["10min", "1h", "24h"]), errors="sandwich")
    page = atlas(curves)
    search_for(page, "G07")
    for label in ("10 min", "24 h"):
        page.select_option("#duration", label=label)
        fit = curves.at_duration(label.replace(" ", ""))
        location, scale, shape = (
            fit.margins("G07")[n].item() for n in ("location", "scale", "shape")
        )
        mean, spread = records.lmoments(
            stats.genextreme.ppf((np.arange(20_000) + 0.5) / 20_000, -shape, location, scale)
        )[:2]
        gumbel = mean + spread / np.log(2) * (stats.gumbel_r.isf([0.01, 0.002]) - np.euler_gamma)
        assert_allclose(panel(page)["Gumbel"], gumbel, 0.01)
