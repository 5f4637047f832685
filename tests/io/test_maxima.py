import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daskextremes as dx
from daskextremes.observations.periods import periods_of
from tests.io.samples import SITES, assert_same, refusal, stations

PANDAS_PERIODS = {
    ("month", None): "M",
    ("season", None): "Q-NOV",
    ("season", 10): "Q-SEP",
    ("year", None): "Y-DEC",
    ("water-year", None): "Y-SEP",
    ("water-year", 4): "Y-MAR",
}


@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.sampled_from(list(PANDAS_PERIODS)),
    st.sampled_from(["maxima", "minima"]),
    st.sampled_from(["D", "8h"]),
    st.sampled_from([None, 47, 500]),
)
def test_against_pandas(seed, choice, extreme, step, chunk):
    rng = np.random.default_rng(seed)
    time = pd.date_range("1999-03-17", "2002-11-03", freq=step)
    data = stations(time, rng.normal(size=(len(time), 2)))
    gap = rng.integers(len(time))
    data["value"][gap : gap + len(time) // 9, 0] = np.nan
    data = data.isel(time=rng.random(len(time)) > 0.1)
    options = {extreme: choice[0], "first_month": choice[1]}
    result = dx.read(data.chunk(time=chunk) if chunk else data, **options)

    days = data["value"].to_pandas().resample("D").agg(extreme[:3])
    periods = days.groupby(days.index.to_period(PANDAS_PERIODS[choice]))
    expected = periods.agg(extreme[:3])
    lengths = (expected.index.end_time - expected.index.start_time).days + 1
    expected = expected.where(periods.count().div(lengths, axis=0) >= 0.8)
    np.testing.assert_array_equal(result["value"], expected)
    assert result.attrs.get("extreme", "maxima") == extreme
    calendar = periods_of(result)
    if calendar.per_year == 1:
        np.testing.assert_array_equal(calendar.year, expected.index.year)
    else:
        np.testing.assert_array_equal(calendar.year, expected.index.qyear)
        np.testing.assert_array_equal(calendar.month, expected.index.start_time.month)


def test_a_half_empty_year_is_missing_unless_allowed():
    data = stations(pd.date_range("2000", "2001-06-30"))
    assert dx.read(data, maxima="year")["value"].sel(time=2001).isnull().all()
    allowed = dx.read(data, maxima="year", min_coverage=0.4)["value"].sel(time=2001)
    np.testing.assert_array_equal(allowed, data["value"].sel(time="2001").max("time"))
    assert "min_coverage=" in refusal(data.sel(time="2001"), maxima="year")


@pytest.mark.parametrize(("shorter", "first_month"), [("month", 10), ("season", 12)])
def test_maxima_of_maxima(shorter, first_month):
    data = stations(pd.date_range("1999-12-01", "2003-11-30"))
    options = {"maxima": "year", "first_month": first_month}
    assert_same(dx.read(dx.read(data, maxima=shorter), **options), dx.read(data, **options))


def test_reductions_that_cannot_be_made():
    data = stations(pd.date_range("2000", "2003-12-31"))
    annual, seasonal = dx.read(data, maxima="year"), dx.read(data, maxima="season")
    assert "years or replicates" in refusal(annual, maxima="month")
    assert "already maxima" in refusal(annual, minima="year")
    assert "already by years from month 1" in refusal(annual, maxima="water-year")
    assert "straddle" in refusal(seasonal, maxima="year")
    assert "not both" in refusal(data, maxima="year", minima="year")


def test_a_table_of_annual_minima_is_marked_and_keeps_its_sign():
    data = stations(np.arange(1950, 1960))
    result = dx.read(data, minima="year", units="cfs")
    assert_same(result, data.assign_coords(extreme="minima"))
    assert (result.attrs["extreme"], result["value"].attrs["units"]) == ("minima", "cfs")
    assert not data.attrs and not data["value"].attrs


def test_time_covariates_become_means():
    data = stations(pd.date_range("2001", "2002-12-31")).assign(index=("time", np.arange(730.0)))
    assert dx.read(data, maxima="year")["index"].values.tolist() == [182, 547]


def test_first_month_cannot_relabel_seasons_or_years():
    daily = stations(pd.date_range("1999-12-01", "2003-11-30"))
    seasonal = dx.read(daily, maxima="season")
    unmarked = stations(seasonal["time"].values)
    for data in (seasonal, unmarked):
        assert "give one of 3, 6, 9, 12" in refusal(data, first_month=10)
        assert periods_of(dx.read(data, first_month=9)).month[:2].tolist() == [12, 3]
    assert "already by years" in refusal(dx.read(daily, maxima="year"), first_month=10)


def test_peaks_in_two_seasons_give_the_maxima_of_calendar_years():
    dates = [f"{y}-{m}-{d}" for d in (10, 20) for y in range(2001, 2009) for m in ("03", "10")]
    peaks = pd.DataFrame({"site": ["A"] * 16 + ["B"] * 16, "date": dates, "peak": np.arange(32.0)})
    found = dx.read(peaks, SITES, maxima="year", min_coverage=0)["value"]
    assert found.values.T.ravel().tolist() == list(range(1, 32, 2))
