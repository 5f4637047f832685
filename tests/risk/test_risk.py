import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import daskextremes as dx
from daskextremes.cli import main
from tests.kinds import KINDS, fit_of, fitted


def passing_sites(fit, sites, period, years, seed, at=None):
    """Brute force: in each simulated year, how many sites pass their own return level."""
    sign = -1 if fit.sites.attrs.get("extreme") == "minima" else 1
    values = sign * fit.simulate(years, sites, seed, at=at)["value"].values
    level = sign * fit.return_levels(period, sites, at)["level"].values
    return (values.reshape(years, -1, len(sites)).max(axis=1) > level).sum(axis=1)


def assert_frequency(happened, chance, error=0):
    spread = np.sqrt(chance * (1 - chance) / len(happened) + error**2)
    assert abs(happened.mean() - chance) < 4 * spread


@pytest.mark.parametrize("kind", [*KINDS, "monthly inverted"])
def test_the_closed_form_matches_counts(kind):
    fit = fit_of(kind)
    sites = [fit.diagnostics.sites[0], fit.diagnostics.sites[-1]]
    counts = passing_sites(fit, sites, 10, 100_000, 1)
    chances = fit.joint_exceedance(sites, 10, [1, 2])
    for least in (1, 2):
        assert_frequency(counts >= least, chances["probability"].sel(at_least=least).item())
    np.testing.assert_allclose(chances["independent"], [0.19, 0.01])
    assert not chances["monte_carlo_error"].any()


@pytest.mark.parametrize("kind", ["plain", "inverted", "monthly", "seasonal minima"])
def test_more_sites_match_counts(kind):
    fit = fit_of(kind)
    sites, least = fit.diagnostics.sites[:5], np.arange(1, 6)
    counts = passing_sites(fit, sites, 20, 40_000, 2)
    chances = fit.joint_exceedance(sites, 20, least, n=40_000, seed=3)
    for row in chances.to_dataframe().itertuples():
        assert_frequency(counts >= row.Index, row.probability, row.monte_carlo_error)
    np.testing.assert_allclose(chances["independent"], stats.binom.sf(least - 1, 5, 0.05))


def test_two_sites_follow_the_textbook_formulas_even_for_rare_levels():
    chance = 1 / np.array([2, 100, 1e6])
    for kind in ("plain", "inverted"):
        fit = fit_of(kind)
        alpha, phi = fit.params["estimate"][["alpha", "phi"]]
        theta = 2 * stats.norm.cdf(np.sqrt((2 / phi) ** alpha / 2))
        plain = 2 * chance + np.expm1(theta * np.log1p(-chance))
        found = fit.joint_exceedance(["s01", "s03"], 1 / chance)["probability"]
        np.testing.assert_allclose(found, plain if kind == "plain" else chance**theta, rtol=1e-9)


@pytest.mark.parametrize("kind", ["plain", "inverted"])
def test_one_place_and_far_places(kind):
    def together(*x):
        return fit_of(kind).joint_exceedance({"x": x, "y": [0] * len(x)}, 50)["probability"].item()

    assert together(1) == pytest.approx(0.02)
    assert together(1, 1) == pytest.approx(0.02)
    assert together(1, 1e9) == pytest.approx(0.02**2)


def test_the_monte_carlo_error_is_the_scatter_over_seeds(caplog):
    fit, sites = fit_of("plain"), ["s01", "s02", "s03"]
    runs = [fit.joint_exceedance(sites, 10, n=2000, seed=seed) for seed in range(100)]
    scatter = np.std([run["probability"] for run in runs], ddof=1)
    assert scatter == pytest.approx(runs[0]["monte_carlo_error"].item(), rel=0.3)
    never = fit.joint_exceedance(sites, 1e9, n=2000)
    assert never["probability"] == 0 < never["monte_carlo_error"]
    assert "only 0 of 2,000 simulated years" in caplog.text


def test_events_have_the_margins_of_the_year_asked_for():
    fit, at = fit_of("trend"), {"year": 2100}
    margins = fit.margins("s07", at).squeeze()
    law = stats.genextreme(-margins["shape"], margins["location"], margins["scale"])
    events = fit.simulate(5000, ["s07", "s01"], seed=1, at=at)
    assert stats.kstest(events["value"].sel(site="s07"), law.cdf).pvalue > 1e-3
    xr.testing.assert_identical(events, fit.simulate(5000, ["s07", "s01"], seed=1, at=at))


@pytest.mark.parametrize(
    ("kind", "start"), [("monthly", "2000-10-01"), ("seasonal minima", "2000-12-01")]
)
def test_events_can_be_fitted_again(kind, start):
    fit = fit_of(kind)
    events = fit.simulate(400, seed=4)
    assert events["time"][0] == np.datetime64(start)
    again = dx.fit(events, **fit.options)
    assert (abs(again.params - fit.params)["estimate"] < 4 * again.params["std_error"]).all()
    before, after = fit.margins(), again.margins()
    assert (abs(after["location"] - before["location"]) < 4 * after["location_std_error"]).all()
    assert again.diagnostics.return_curve().sizes["rank"] == 400


def test_events_keep_units_grids_and_missing_margins():
    events = fit_of("projected grid").simulate(60, seed=5)
    assert events["value"].attrs["units"] == "mm"
    assert fitted(events).to_grid(events["value"]).shape == (60, 4, 5)
    missing = fit_of("partial").simulate(3, seed=5)["value"].isnull()
    assert missing.all("time").sum() == missing.any("time").sum() == 8


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("simulate", [0], "n must be"),
        ("simulate", [2_000_000], "at most 1,041,666 years"),
        ("simulate", [5, None, -1], "seed must be"),
        ("joint_exceedance", [["s1", "s1"], 10], "s1 twice"),
        ("joint_exceedance", [["s1", "s9"], 10], "Site s9"),
        ("joint_exceedance", [["s1", "s2"], 1], "return period"),
        ("joint_exceedance", [["s1", "s2"], 10, 3], "at_least is 3"),
        ("joint_exceedance", [["s1", "s2"], 10, 1.5], "at_least must be"),
        ("joint_exceedance", [["s1", "s2"], 10, []], "at_least must be"),
    ],
)
def test_bad_requests(name, arguments, message):
    with pytest.raises(dx.InputError, match=message):
        getattr(fit_of("monthly"), name)(*arguments)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit, sites = fit_of("monthly"), ["s1", "s4", "s8"]
    fit.save("fit.zarr")
    chosen = "fit.zarr --site s1 --site s4 --site s8"
    assert main(f"joint-exceedance {chosen} --period 10 --at-least 2 -n 5000".split()) == 0
    (row,) = pd.read_csv(io.StringIO(capsys.readouterr().out)).to_dict("records")
    expected = fit.joint_exceedance(sites, 10, 2, n=5000)
    assert row == pytest.approx({name: expected[name].item() for name in expected.variables})
    events = fit.simulate(300, sites, 7)  # beyond 2262, where dates in nanoseconds end
    for name in ("events.zarr", "events.nc", "events.csv"):
        assert main(f"events {chosen} -n 300 --seed 7 --out {name}".split()) == 0
        back = dx.read(name, events[["x", "y"]].to_dataframe() if "csv" in name else None)
        np.testing.assert_allclose(back["value"], events["value"])
    assert main(f"events {chosen} -n 3 --out events.nc".split()) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_pairs_interval_is_that_of_its_extremal_coefficient():
    fit = fit_of("plain")
    theta = fit.extremal_coefficient(2.0).squeeze()
    chances = fit.joint_exceedance(["s01", "s03"], 10, [1, 2])
    close = 0.05 * (chances["upper"] - chances["lower"])[0].item()  # they agree to first order
    for end, other in (("lower", "upper"), ("upper", "lower")):
        either = 1 - 0.9 ** theta[end].item()
        assert chances[end].sel(at_least=1) == pytest.approx(either, abs=close)
        assert chances[other].sel(at_least=2) == pytest.approx(0.2 - either, abs=close)


def test_a_simulated_interval_holds_the_parameters_uncertainty():
    """Two of the three places coincide, so the answer is a pair's."""
    fit = fit_of("two sites")
    exact = fit.joint_exceedance(fit.sites["site"], [5, 20])
    places = {"x": [0, 1, 1], "y": [0, 0, 0]}
    simulated = fit.joint_exceedance(places, [5, 20], n=400_000)
    for end in ("lower", "upper"):
        assert (abs(simulated[end] - exact[end]) < 6 * simulated["monte_carlo_error"]).all()
    assert (exact["upper"] - exact["lower"] > 20 * simulated["monte_carlo_error"]).all()
