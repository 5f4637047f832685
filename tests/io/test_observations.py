"""The checks and the calendar that every fit starts with."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from daskextremes.observations.contract import extreme_of, validate, with_sampling
from daskextremes.observations.periods import periods_of
from tests.io.samples import assert_same, stations

DATA = stations([1950, 1951, 1952], np.arange(6.0).reshape(3, 2))


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (DATA["value"], "must be a Dataset"),
        (DATA.isel(time=0), "dimensions time and site"),
        (DATA.isel(site=[]), "no sites"),
        (DATA.isel(site=[0, 0]), "Site A appears twice"),
        (DATA.assign_coords(site=["A", None]), "Site number 2 has no name"),
        (DATA.isel(time=[0, 1, 0]), "time 1950 appears more than once"),
        (DATA.assign_coords(time=[1950, np.nan, 1952]), "missing value"),
        (DATA.assign(value=DATA["value"].astype(str)), "must hold numbers"),
        (DATA.drop_vars("y"), "need coordinates"),
        (DATA.assign_coords(x=("site", [0, np.inf])), "x is missing at site B"),
        (DATA.assign_coords(x=("site", ["a", "b"])), "x must hold numbers"),
        (DATA.assign_coords(x=("time", [1, 2, 3])), "one value per site"),
        (DATA.assign(lon=DATA["x"] * 700, lat=DATA["y"]), "lon is 700 at site B"),
    ],
)
def test_refusals(broken, words):
    with pytest.raises(dx.InputError, match=words):
        validate(broken)


def test_repairs():
    untidy = DATA.astype(int).isel(time=[2, 0, 1]).transpose()
    result = validate(untidy.assign_coords(time=["1952", "1950", "1951"]))
    assert_same(result, DATA)
    assert result["value"].dtype == float
    assert validate(DATA.assign_coords(site=[7.0, 8.0]))["site"].values.tolist() == ["7", "8"]
    assert validate(DATA.drop_vars("time"))["time"].values.tolist() == [1, 2, 3]


def test_lazy_values_stay_lazy():
    lazy = DATA.assign(value=DATA["value"].variable.astype(int).chunk().T)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        assert periods_of(validate(lazy)).per_year == 1


def dates(*texts):
    return pd.to_datetime(list(texts))


@pytest.mark.parametrize(
    ("time", "attrs", "per_year", "year", "month"),
    [
        ([1950.0, 1951.5], {}, 1, [1950, 1951], None),
        ([0.1, 0.2, 0.3], {}, 1, [1, 2, 3], None),
        ([1950.917, 1951.0, 1951.083], {}, 12, [1950, 1951, 1951], [12, 1, 2]),
        (dates("1950-12-30", "1951-01-02", "1952-06-01"), {}, 1, [1950, 1951, 1952], None),
        (dates("1950-03-01", "1950-11-05", "1952-04-01"), {}, 1, [1950, 1951, 1952], None),
        (dates("1949-10-01", "1950-10-01"), {"maxima": "water-year"}, 1, [1950, 1951], None),
        (dates("1950-08-31", "1950-09-30", "1950-10-31"), {"first_month": 10}, 12,
         [1950, 1950, 1951], [8, 9, 10]),
        (dates("1950-06-01", "1951-06-01"), {"maxima": "season"}, 1, [1950, 1951], None),
        (dates("1950-06-01", "1950-09-01", "1950-12-01"), {}, 4, [1950, 1950, 1951], [6, 9, 12]),
        (dates("1951-01-16", "1951-04-16", "1951-07-16"), {}, 4, [1951] * 3, [12, 3, 6]),
        (dates("1951-02-28", "1951-05-31", "1951-08-31"), {}, 4, [1951] * 3, [12, 3, 6]),
        (dates("1951-01-01", "1951-04-01", "1951-07-01"), {}, 4, [1951] * 3, [1, 4, 7]),
        (xr.date_range("2000-01-30", periods=3, freq="ME", calendar="360_day"), {}, 12,
         [2000] * 3, [1, 2, 3]),
    ],
)  # fmt: skip
def test_periods(time, attrs, per_year, year, month):
    periods = periods_of(validate(stations(time).assign_attrs(attrs)))
    assert (periods.per_year, periods.year.tolist()) == (per_year, year)
    np.testing.assert_equal(periods.month, month)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_daily_data_point_to_maxima(calendar):
    with pytest.raises(dx.InputError, match="maxima="):
        periods_of(stations(xr.date_range("2000", periods=40, calendar=calendar)))


def test_annual_maxima_with_an_extra_one_do_not_pass_for_monthly():
    time = dates("1950-03-01", "1951-03-01", "1951-05-01", "1952-03-01", "1953-03-01")
    with pytest.raises(dx.InputError, match="1951-03-01 and 1951-05-01 fall in one year"):
        periods_of(stations(time))


@pytest.mark.parametrize(
    "operation",
    [
        lambda obs: obs["value"].to_dataset(),
        lambda obs: xr.merge([xr.Dataset({"area": ("site", [1.0, 2.0])}), obs]),
        lambda obs: (obs["value"] - 273.15).drop_attrs().to_dataset(name="value"),
        lambda obs: obs.reset_coords("extreme", drop=True)["value"].to_dataset(),
        lambda obs: dx.read(obs["value"].rename("cold")),
    ],
)
def test_minima_stay_minima_when_the_attributes_are_lost(operation):
    lows = dx.read(stations(np.arange(1990, 2000)), minima="year")
    assert extreme_of(operation(lows)) == "minima"
    assert validate(operation(lows)).attrs["extreme"] == "minima"


def test_an_unknown_or_contradicted_extreme_is_refused():
    obs = stations(np.arange(1990, 2000))
    assert (extreme_of(obs), extreme_of(obs, "minima")) == ("maxima", "minima")
    with pytest.raises(dx.InputError, match="not 'min'"):
        validate(obs.assign_attrs(extreme="min"))
    contradicted = dx.read(obs, minima="year").assign_attrs(extreme="maxima")
    with pytest.raises(dx.InputError, match="extreme="):
        validate(contradicted)
    assert extreme_of(with_sampling(contradicted, extreme="maxima")) == "maxima"
