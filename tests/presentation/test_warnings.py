"""Warnings come where a fit has a weakness, and not otherwise."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import daskextremes as dx
from tests import samples


def warns(fit, words):
    return any(words in text for text in fit.warnings)


@pytest.mark.parametrize(("extreme", "sign"), [("maxima", 1), ("minima", -1)])
@pytest.mark.parametrize(
    ("slip", "options", "named"),
    [
        (2000, {"method": "pooled"}, True),
        (2000, {**samples.PLANE, "method": "gmm"}, True),
        (2000, {**samples.PLANE, "threshold": None}, True),
        (-999, {"shrink": False, "threshold": None, "blocks": 4}, True),
        (-999, samples.PLANE, False),  # it is censored
    ],
)
def test_a_joint_fit_names_a_wild_value_that_it_uses(slip, options, named, extreme, sign):
    obs = samples.plane(samples.grid(6), 200, missing=0.1)
    obs = obs.assign(value=sign * obs["value"]).assign_attrs(extreme=extreme)
    assert not warns(dx.fit(obs, **options, errors="sandwich"), "Far beyond")
    obs["value"].values[5, 7] = sign * slip
    words = f"record: {sign * slip} at site {obs['site'].values[7]} in {obs['time'].values[5]}."
    assert warns(dx.fit(obs, **options, errors="sandwich"), words) == named


MONTHS = pd.date_range("1991", periods=360, freq="MS")
SEASONS = 12 * np.cos(np.pi * MONTHS.month.to_numpy() / 6)[:, None]


@pytest.mark.parametrize(
    ("offset", "options", "slips", "named"),
    [
        (0, {}, [999, 999], 2),
        (0, {}, [999, -999], 1),
        (-290, {}, [0], 1),
        (SEASONS, {}, [150], 1),
        (np.arange(360)[:, None], {"location": "site + year"}, [600], 1),
    ],
    ids=["a code twice", "beside a censored code", "a zero", "seasons", "a trend"],
)
def test_a_joint_fits_wild_value_is_not_hidden(offset, options, slips, named):
    obs = samples.plane(samples.grid(3), 360, shape=-0.1).assign_coords(time=MONTHS)
    obs["value"].values += offset
    assert not warns(dx.fit(obs, shrink=False, **options), "Far beyond")
    obs["value"].values[100 : 100 + len(slips), 3] = slips
    warning = dx.fit(obs, shrink=False, **options).warnings[0]
    assert warning.count(f" {slips[0]} at site {obs['site'].values[3]} in 1999") == named


@pytest.mark.parametrize("step", [-1.0, 1.0])
def test_a_merged_estimate_far_from_every_block(step):
    obs = samples.plane(samples.grid(8), 400)
    fit = dx.fit(obs, **samples.PLANE, blocks=4, method="gmm", errors="paper")
    assert not warns(fit, "outside every block")
    record = fit._record
    moved = record.shared.coefficient.copy()
    moved[0] += step
    distorted = dx.Fit(replace(record, shared=replace(record.shared, coefficient=moved)))
    assert warns(distorted, "estimate of alpha lies well outside every block")


@pytest.mark.parametrize("blocks", [1, 4])
@pytest.mark.parametrize(("ratio", "angle"), [(1, 0), (2.5, 0), (2.5, 60)])
def test_a_merged_anisotropy_is_judged_on_the_scale_of_the_merge(blocks, ratio, angle):
    """At an angle of 0 the blocks' own lie near both 0 and 180 degrees."""
    obs = samples.plane(samples.grid(8), 400, ratio=ratio, angle=angle)
    options = {"blocks": blocks, "method": "gmm", "errors": "paper", "anisotropic": True}
    fit = dx.fit(obs, **samples.PLANE, **options)
    assert not warns(fit, "outside every block")
    record = fit._record
    moved = record.shared.coefficient.copy()
    moved[2:4] -= 1
    distorted = dx.Fit(replace(record, shared=replace(record.shared, coefficient=moved)))
    assert warns(distorted, "estimate of ratio, angle lies well outside every block")


@pytest.mark.parametrize(
    ("location", "n", "expected"),
    [("smooth()", 300, True), ("smooth()", 100, False), ("x + y", 300, False)],
)
def test_smooth_margins_on_a_long_record(location, n, expected):
    fit = dx.fit(samples.plane(samples.grid(5), n), location, "1", errors="sandwich")
    assert warns(fit, "more knots") == expected


@pytest.mark.parametrize(
    ("years", "shape", "expected"), [(30, -0.1, True), (30, 0.4, False), (60, -0.1, False)]
)
def test_a_light_tail_on_a_short_record(years, shape, expected):
    fit = dx.fit(samples.plane(samples.scattered(50, side=60), years, shape=shape), shrink=False)
    assert warns(fit, "wider than it need be") == expected


@pytest.mark.parametrize(
    ("location", "years", "expected"), [("1", 50, True), ("1", 120, False), ("site", 50, False)]
)
def test_shared_margins_on_a_short_record(location, years, expected):
    fit = dx.fit(samples.plane(samples.grid(4), years), location, "1")
    assert warns(fit, "can be too narrow") == expected


def test_minima_are_described_as_minima():
    obs = samples.monthly(samples.scattered(6), 30)
    obs["value"] = -obs["value"]
    obs["value"][1:, 5] = np.nan
    fit = dx.fit(obs, "site + season(1)", extreme="minima", shrink=False, errors="sandwich")
    summary = " ".join(fit.summary().split())
    assert "values above each site's 15% quantile are censored" in summary
    assert "Set aside 1 site" in summary
    assert not re.search("maxim|exceed|too high", summary)
    share = (obs["value"] > fit.sites["threshold"]).mean().item()
    assert share == pytest.approx(0.85, abs=0.01)

    margins, level = fit.margins(), fit.return_levels(50)["level"].squeeze()
    assert margins.attrs["distribution"].startswith(
        "P(minimum > y) = exp(-(1 + shape (location - y)"
    )
    z = 1 + margins["shape"] * (margins["location"] - level) / margins["scale"]
    above = np.exp(-(z.clip(0) ** (-1 / margins["shape"]))).prod("month")
    np.testing.assert_allclose(above, 1 - 1 / 50)


@pytest.mark.parametrize("network", ["hcdn-annual", "swiss-rainfall", "uk-floods"])
def test_the_default_fit_of_a_real_network_has_none(shared, network):
    assert dx.fit(samples.read_shared(shared / "data", network)).warnings == []
