"""Event sets below the threshold, and given one site's value."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.cli import main
from tests.kinds import fit_of, fitted, observe
from tests.samples import read_shared

LEVEL = 1e-4


@cache
def flows(kind="annual"):
    """Rivers that run dry in a fifth of the years, where the fitted GEV is far below zero."""
    time = pd.date_range("1900", periods=1200, freq="MS") if kind == "monthly" else np.arange(300)
    location = {
        "monthly": 2 + 1.5 * np.cos(np.arange(len(time)) * np.pi / 6)[:, None],
        "trend": np.linspace(0, 3, len(time))[:, None],
    }.get(kind, 1)
    obs = observe(grid_sites(3, 3), len(time), 15, location=location).assign_coords(time=time)
    if kind == "minima":
        return obs.assign(value=(14 - obs["value"]).clip(0)).assign_attrs(extreme="minima")
    return obs.assign(value=obs["value"].clip(0))


@pytest.mark.parametrize(
    ("kind", "location"), [("annual", "site"), ("minima", "site"), ("monthly", "site * season(1)")]
)
def test_values_below_the_threshold_follow_the_observations(kind, location):
    obs, sign = flows(kind), -1 if kind == "minima" else 1
    events = fitted(obs, location, "site", threshold=0.6).simulate(3000, seed=1)
    assert events["value"].min() == 0
    for site in ("s1", "s5"):
        threshold = events["threshold"].sel(site=site).item()
        for period in (slice(0, None, 12), slice(6, None, 12)) if kind == "monthly" else [...]:
            seen, drawn = (data["value"].sel(site=site).values[period] for data in (obs, events))
            if kind == "monthly":  # above a month's median the fit serves
                threshold = min(events["threshold"].sel(site=site).item(), np.median(drawn))
            seen, drawn = (values[sign * values <= sign * threshold] for values in (seen, drawn))
            # Lines between the observations move the distribution by half a step.
            assert stats.ks_2samp(seen, drawn).statistic < 1 / len(seen) + 2.2 / len(drawn) ** 0.5


def test_a_trend_moves_the_values_below_the_threshold_too():
    fit = fitted(flows("trend"), "site + year", threshold=0.8)
    for year, location in ((50, 0.5), (250, 2.5)):
        values = fit.simulate(4000, seed=1, at={"year": year})["value"]
        assert values.min() == 0
        assert values.median() == pytest.approx(stats.genextreme.median(-0.1, location, 2), abs=0.4)


def test_new_sites_and_those_not_kept_borrow_from_the_nearest():
    fit = fitted(flows(), threshold=0.6)
    large = dx.Fit(replace(fit._record, sample=fit._record.sample.isel(site=[0, 1])))
    nearest = flows()["value"].sel(site="s2").values  # and the margins are the same everywhere
    for events in (fit.simulate(4000, {"x": [2.2], "y": [0.9]}, 1), large.simulate(4000, "s9", 1)):
        seen, drawn = (values[values < 2] for values in (nearest, events["value"].values))
        assert stats.ks_2samp(seen, drawn).statistic < 1 / len(seen) + 2.2 / len(drawn) ** 0.5


def test_an_uncensored_fit_ends_at_zero_unless_it_is_in_degrees():
    obs = flows()
    assert fitted(obs, threshold=None).simulate(2000, seed=1)["value"].min() == 0
    obs = obs.assign(value=obs["value"].assign_attrs(units="degC"))
    assert fitted(obs, threshold=None).simulate(2000, seed=1)["value"].min() < 0


def test_the_gauges_events_stay_within_their_records_below(shared):
    obs = read_shared(shared, "data/hcdn-annual").isel(site=slice(0, None, 6))
    events = dx.fit(obs).simulate(500, seed=1)
    assert (events["value"].min("time") >= obs["value"].min("time")).all()


@pytest.mark.parametrize(
    ("kind", "chance"),
    [("plain", 0.9), ("inverted", 0.2), ("monthly", 0.8), ("seasonal minima", 0.5)],
)
def test_years_given_a_value_are_like_the_years_near_it(kind, chance):
    fit, sign = fit_of(kind), -1 if "minima" in kind else 1
    sites = fit.diagnostics.sites[:3]
    free = sign * fit.simulate(60_000, sites, 1)["value"].values.reshape(60_000, -1, 3)
    low, level, high = np.quantile(free[..., 0].max(axis=1), chance + np.array([-0.01, 0, 0.01]))
    near = free[(free[..., 0].max(axis=1) >= low) & (free[..., 0].max(axis=1) <= high)]
    given = fit.simulate(3000, sites, 2, given={sites[0]: sign * level})["value"].values
    given = sign * given.reshape(3000, -1, 3)
    np.testing.assert_allclose(given[..., 0].max(axis=1), level, rtol=1e-5)
    for summary in (lambda x: x[..., 1].max(axis=1), lambda x: x[..., 2].mean(axis=1)):
        assert stats.ks_2samp(summary(near), summary(given)).pvalue > LEVEL
    assert stats.ks_2samp(near[..., 0].argmax(axis=1), given[..., 0].argmax(axis=1)).pvalue > LEVEL


@pytest.mark.parametrize("kind", ["annual", "minima"])
def test_a_dry_river_may_be_given_and_need_not_be_drawn(kind):
    fit = fitted(flows(kind), threshold=0.6)
    free = fit.simulate(20_000, ["s1", "s2"], 1)["value"].values
    given = fit.simulate(3000, "s2", 2, given={"s1": 0})["value"].values
    assert stats.ks_2samp(free[free[:, 0] == 0, 1], given[:, 0]).pvalue > LEVEL


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"s1": 1, "s2": 2}, "one site"),
        (3, "one site"),
        ({"s1": "high"}, "one number"),
        ({"s1": np.nan}, "one number"),
        ({"s0": 3}, "Site s0"),
        ({"s1": -1}, "cannot have a year"),
    ],
)
def test_bad_givens(given, message):
    with pytest.raises(dx.InputError, match=message):
        fitted(flows(), threshold=0.6).simulate(5, given=given)


def test_the_command_takes_a_given_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted(flows(), threshold=0.6).save("fit.zarr")
    assert main(["events", "fit.zarr", "-n", "20", "--given", "s4=12.5", "--out", "e.nc"]) == 0
    assert (dx.read("e.nc")["value"].sel(site="s4") == 12.5).all()
