"""Reading rain by duration: tables of maxima, and moving totals of series."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.observations import totals
from pipelines.idf_files import write_idf_files

MINUTES = [5, 60, 1440, 2880]
MAXIMA = dx.example(durations=["5min", "1h", "24h", "2d"]).isel(site=[2, 0, 1], time=slice(8))
SITES = MAXIMA[["lon", "lat"]].to_dataframe().reset_index()
LONG = (
    MAXIMA["value"]
    .assign_coords(duration=MINUTES)
    .to_series()
    .rename_axis(["minutes", "year", "site"])
    .reset_index()
)
WIDE = LONG.pivot_table("value", ["site", "year"], "minutes", sort=False)
HOURS = pd.date_range("2001", "2004", freq="h", inclusive="left", name="time")


def long(labels, column="duration", values="depth", per_minutes=None):
    frame = LONG.assign(value=LONG["value"] * (per_minutes / LONG["minutes"] if per_minutes else 1))
    frame["minutes"] = frame["minutes"].map(dict(zip(MINUTES, labels, strict=True)))
    return frame.rename(columns={"minutes": column, "value": values})


def wide(*labels):
    return WIDE.set_axis(labels, axis=1).reset_index()


def assert_is_the_example(found):
    assert found["value"].dims == ("duration", "time", "site")
    assert (found["duration"] == MAXIMA["duration"]).all()
    assert_allclose(found["value"].sel(site=MAXIMA["site"]), MAXIMA["value"], 1e-6)


@pytest.mark.parametrize(
    ("frame", "options", "units"),
    [
        (long(["5min", "1 h", "24-hr", "2d"]), {}, None),
        (long(["5 Minutes", "60m", "1 day", "48 HRS"], "Dauer", "rain (mm)"), {}, "mm"),
        (long(["PT5M", "01:00:00", "1 days 00:00:00", "P2D"]), {}, None),
        (long(MINUTES, "duration_minutes", "depth_mm"), {}, "mm"),
        (long([0.083, 1, 24, 48], "Duration (h)", "depth_in"), {}, "in"),
        (long(MINUTES), {"durations": "min"}, None),
        (long(["5min", "hourly", "daily", "48:00"], "timescale"), {}, None),
        (long(MINUTES, "dur_min", "i", 1 / 60), {"units": "kg/(m2 s)"}, "mm"),
        (long(MINUTES, "dur_min", "i", 1440), {"units": "mm d\u22121"}, "mm"),
        (wide("p_5m", "p_60m", "p_1440m", "p_2880m*"), {}, None),
        (long(MINUTES, "dur_min", "intensity_mm_h", 60), {}, "mm"),
        (long(MINUTES, "dur_min", "i (in/hr)", 60), {}, "in"),
        (long(MINUTES, "dur_min", "r (l/s/ha)", 10_000 / 60), {}, "mm"),
        (long(MINUTES, "dur_min", "intensity", 1), {"units": "mm/min"}, "mm"),
        (wide("5min", "1h", "24h", "2d"), {}, None),
        (wide("5 min (mm)", "1 h (mm)", "24 h (mm)", "2 d (mm)"), {}, "mm"),
        (wide("P5min", "P60min", "P1440min", "P2880min"), {}, None),
        (wide("max_5m_mm", "max_1h_mm", "max_24h_mm", "max_48h_mm"), {}, "mm"),
        (wide("Depth (5 min)", "Depth (1 h)", "Depth (1 day)", "Depth (2 days)"), {}, None),
        (wide("5", "60", "1440", "2880"), {"durations": "minutes"}, None),
    ],
)
def test_tables_give_depths_by_duration(write, frame, options, units):
    found = dx.read(write(frame.to_csv(index=False)), SITES, **options)
    assert_is_the_example(found)
    assert found["site"].values.tolist() == MAXIMA["site"].values.tolist()
    assert found["value"].attrs.get("units") == units


def test_each_duration_may_have_its_own_dates():
    frame, random = long(["5min", "1h", "24h", "2d"]), np.random.default_rng(0)
    later = pd.to_timedelta(random.integers(300 * 1440, size=len(frame)), unit="min")
    dated = frame.assign(date=pd.to_datetime(frame.pop("year").astype(str)) + later)
    assert_is_the_example(dx.read(dated, SITES))


def test_files_of_one_duration_each_are_joined(tmp_path):
    for label, rows in long(["5min", "1h", "24h", "2d"]).groupby("duration"):
        rows.to_csv(tmp_path / f"{label}.csv", index=False)
        lines = [f"{label}, Annual Maximum, WaterYear=1 (January - December), Units in Inches"]
        for site, own in rows.groupby("site"):
            lines += [f"{site}, A GAUGE , TX,  30.1, -96.{site[-1]}, 100"]
            lines += [
                f"06/11/{year}  {depth}" for year, depth in own[["year", "depth"]].itertuples(False)
            ]
        (tmp_path / f"dur{label}_ams.txt").write_text("\n".join(lines))
    assert_is_the_example(dx.read(tmp_path / "*.csv", SITES))
    assert_is_the_example(dx.read(tmp_path / "dur*_ams.txt"))
    assert dx.read(tmp_path / "dur1h_ams.txt")["value"].dims == ("time", "site")


def test_environment_canadas_files(tmp_path, caplog):
    maxima = dx.example(durations=["5min", "1h", "24h"]).isel(site=[0, 1], time=slice(6))
    maxima = maxima.assign_coords(site=["610A001", "6100002"]).assign(name=("site", ["ÎLE A", "B"]))
    maxima["value"].values[0, 2, 1] = np.nan
    write_idf_files(maxima, tmp_path / "ON")
    with zipfile.ZipFile(tmp_path / "ON.zip", "w") as archive:
        archive.writestr("ON/idf_v3_ON_6100002.pdf", "a figure")
        for path in (tmp_path / "ON").iterdir():
            archive.write(path, f"ON/{path.name}")
    found = dx.read(tmp_path / "ON.zip").sel(site=maxima["site"])
    assert_allclose(found["value"], maxima["value"])
    assert_allclose([found["lon"], found["lat"]], [maxima["lon"], maxima["lat"]], atol=1 / 120)
    assert found["name"].values.tolist() == ["ÎLE A", "B"] and not caplog.text
    path.write_bytes(path.read_bytes()[:-90])
    with pytest.raises(dx.InputError, match="truncated"):
        dx.read(path)


def test_arrays_and_stores_keep_their_durations(tmp_path):
    rates = (MAXIMA["value"] / xr.Variable("duration", np.array(MINUTES) / 60)).rename("i")
    rates = rates.assign_coords(duration=("duration", MINUTES, {"units": "minutes"}))
    rates.assign_attrs(units="mm h-1").to_netcdf(tmp_path / "rates.nc")
    stored = dx.ingest(tmp_path / "rates.nc", tmp_path / "store.zarr").sel(site=MAXIMA["site"])
    assert_is_the_example(stored)
    assert_is_the_example(dx.read(tmp_path / "store.zarr"))
    assert dx.read(tmp_path / "store.zarr", durations=["60min", "1d"]).sizes["duration"] == 2
    assert dx.read(MAXIMA, select={"duration": "1h"})["value"].dims == ("time", "site")


def test_daily_gauges_join_recording_ones():
    daily = LONG.query("minutes == 1440 and site == 'G03'").drop(columns="minutes")
    daily = dx.read(daily, SITES, durations="1d", interval_correction="1d", units="mm")
    found = dx.read([MAXIMA.drop_sel(site="G03"), daily])["value"].sel(site="G03")
    assert found.count("time").values.tolist() == [0, 0, 8, 0]
    assert_allclose(found[2], MAXIMA["value"].sel(site="G03")[2] * 8 / 7)


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (long(MINUTES), {}, "have no unit"),
        (long(["5min", "1h", "a day", "2d"]), {}, "row 49: 'a day' is no duration"),
        (long(MINUTES, "minutes", "x", 60), {}, "look like intensities"),
        (long(MINUTES, "minutes", "intensity", 60), {}, "looks like an intensity"),
        (long(MINUTES, "minutes"), {"units": "mm/h"}, "look like depths"),
        (long(MINUTES, "minutes"), {"units": "mm/pentad"}, "look like a rate"),
        (long(MINUTES, "minutes"), {"durations": ["2h"]}, "has no duration 2h"),
        (long(MINUTES, "minutes"), {"durations": [60]}, "with its unit"),
        (long(MINUTES, "minutes"), {"minima": "year"}, "annual maxima"),
        (wide("5min", "1h", "24h", "1d"), {}, "one duration"),
        (wide(*"abcd")[["site", "year", "a"]], {"durations": ["1h", "2h"]}, "maxima already"),
    ],
)
def test_what_is_in_doubt_is_asked(frame, options, words):
    with pytest.raises(dx.InputError, match=words):
        dx.read(frame, SITES, **options)


def test_a_depth_that_falls_is_named(caplog):
    frame = wide("5min", "1h", "24h", "2d")
    frame.loc[1, "2d"] = 1.5
    assert dx.read(frame, SITES)["value"].sel(site="G03")[3, 1] == 1.5
    assert "site G03 in 1972" in caplog.text and "1.5 in 2d" in caplog.text


@pytest.mark.parametrize(
    "others",
    [{"duration": [3, 1, 2] * 8}, {"days": [1, 2] * 12}, {"wind_2m": 3.0, "wind_10m": 4.0}],
)
def test_a_column_that_only_sounds_like_durations_is_a_covariate(others):
    frame = LONG.query("minutes == 60").drop(columns="minutes").assign(**others)
    found = dx.read(frame, SITES)
    assert found["value"].dims == ("time", "site") and set(others) <= set(found)


def hourly(times=HOURS):
    rain = np.random.default_rng(0).gamma(0.05, 8, (len(times), 3)).round(1)
    return pd.DataFrame(rain, times, SITES["site"].tolist())


def totals_of(source, durations, **options):
    found = dx.read(source, SITES, durations=durations, interval_correction=False, **options)
    return found["value"]


def by_pandas(frame, durations, first_month=1):
    year = frame.index.year + (frame.index.month >= first_month) * (first_month > 1)
    hours = pd.to_timedelta([each.replace("d", "D") for each in durations])
    return np.array([frame.rolling(each).sum().groupby(year).max() for each in hours])


@pytest.mark.parametrize("chunks", [None, {"time": 500}, {"site": 1}, {"time": 7000, "site": 2}])
@pytest.mark.parametrize("gaps", [False, True])
def test_moving_totals_are_those_of_pandas(monkeypatch, chunks, gaps):
    monkeypatch.setattr(totals, "_BLOCK_VALUES", 5000)  # so that a year has several pieces
    frame, durations, random = hourly(), ["1h", "3h", "24h", "10d"], np.random.default_rng(1)
    frame.loc["2001-12-31 22:00":"2002-01-01 01:00", "G01"] = 50  # over the turn of the year
    if gaps:
        frame = frame.mask(random.random(frame.shape) < 0.05)[random.random(len(frame)) > 0.05]
    source = xr.DataArray(frame, dims=["time", "site"], name="rain")
    found = totals_of(source.chunk(chunks) if chunks else source, durations)
    assert bool(found.chunks) == bool(chunks)
    assert_allclose(found, by_pandas(frame, durations), 1e-9)
    if not gaps:
        assert_allclose(found[2], frame.rolling(24).sum().groupby(frame.index.year).max(), 1e-9)
        assert_allclose(found.sel(site="G01")[:2, 1], [50, 150])


def test_a_year_needs_most_of_its_steps():
    frame = hourly()
    frame.loc[(frame.index.year == 2002) & (frame.index.hour < 6), "G01"] = np.nan
    found = totals_of(frame, ["2h"], maxima="water-year")[0]
    assert found["time"].values.tolist() == [2001, 2002, 2003, 2004]
    assert_allclose(found[1:3], by_pandas(frame, ["2h"], 10)[0, 1:3])
    assert found[[0, 3]].isnull().all()
    assert np.isnan(totals_of(frame, ["2h"]).sel(site="G01")[0]).values.tolist() == [0, 1, 0]


def test_a_record_of_wet_steps_alone_needs_no_coverage():
    frame = hourly()
    wet = frame.stack().rename_axis(["time", "site"]).rename("rain").reset_index().query("rain > 2")
    with pytest.raises(dx.InputError, match="min_coverage"):
        totals_of(wet, ["1h", "6h"])
    found = totals_of(wet, ["1h", "6h"], min_coverage=0).sel(site=frame.columns.tolist())
    assert_allclose(found, by_pandas(frame * (frame > 2), ["1h", "6h"]))


def test_each_site_is_corrected_for_its_own_step(caplog):
    frame = hourly()
    frame["G01"] = frame["G01"].rolling(24, 1).sum().where(frame.index.hour == 9)
    found = dx.read(frame, SITES, durations=["1h", "1d", "2d"])["value"]
    ratio = (found / by_pandas(frame, ["1h", "1d", "2d"])).isel(time=1)
    assert_allclose(ratio.sel(site="G01"), [np.nan, 8 / 7, 16 / 15])
    assert_allclose(ratio.sel(site="G02"), [8 / 7, 192 / 191, 384 / 383])
    assert "Weiss" in caplog.text and "interval_correction=False" in caplog.text


def test_a_models_rate_becomes_a_depth_on_its_own_calendar():
    time = xr.date_range("2001", periods=8 * 720, freq="3h", calendar="360_day", use_cftime=True)
    rain = np.random.default_rng(0).gamma(0.1, 8, (len(time), 2, 2))
    coords = {"time": time, "lat": [50.0, 51], "lon": [1.0, 2]}
    grid = xr.DataArray(rain / 10_800, coords, name="pr", attrs={"units": "kg m-2 s-1"})
    found = dx.read(grid, durations="6h", interval_correction=False)["value"]
    pairs = rain + np.roll(rain, 1, axis=0) * (np.arange(len(rain)) > 0)[:, None, None]
    assert_allclose(found[0], pairs.reshape(2, -1, 4).max(axis=1))
    assert found.attrs["units"] == "mm"


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (hourly(), {"durations": ["30min"]}, "shorter than the series' step of 1h"),
        (hourly(), {"durations": ["90min"]}, "no multiple"),
        (hourly(), {"durations": ["1h"], "maxima": "month"}, "annual maxima"),
        (hourly(), {"durations": ["1h"], "units": "degC"}, "amounts that add up"),
        (hourly().cumsum(), {"durations": ["1h"]}, "running totals"),
        (hourly().groupby(HOURS.date).cumsum(), {"durations": ["1h"]}, "running totals"),
        (hourly().assign(G02=hourly()["G02"].cumsum()), {"durations": ["1h"]}, "G02 seldom"),
        (hourly() - 3, {"durations": ["1h"]}, "no amount of rain"),
        (hourly(), {"maxima": "year", "interval_correction": "1h"}, "needs durations"),
    ],
)
def test_a_series_that_gives_no_totals_is_refused(frame, options, words):
    with pytest.raises(dx.InputError, match=words):
        dx.read(frame, SITES, **options)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("alone", [False, True])
def test_a_coarser_stretch_counts_only_toward_the_durations_that_it_fits(lazy, alone):
    frame = hourly()
    frame.loc["2002-01-20", "G01"] = 20
    early, days = frame.index < "2002-02-15", frame["G01"].rolling(24, 1).sum()
    frame["G01"] = frame["G01"].where(~early, days.where(frame.index.hour == 23))
    source = xr.DataArray(frame[["G01"]].dropna() if alone else frame, dims=["time", "site"])
    found = totals_of(source.chunk(site=1) if lazy else source, ["1h", "24h"]).sel(site="G01")
    assert_allclose(found[:, 1], [frame["G01"]["2002-02-15":"2002"].max(), 480], 0.02)
    assert found[:, 0].isnull().values.tolist() == [True, False]


def test_wet_days_alone_keep_their_daily_step():
    days = pd.Timestamp("2001-01-05") + pd.to_timedelta(np.cumsum([0, 1, *[2, 2, 5, 9] * 12]), "D")
    wet = pd.DataFrame({"site": "G01", "date": days, "rain": [30, 20, *[1.0] * 48]})
    found = totals_of(wet, ["1d", "2d"], min_coverage=0, units="mm/day")
    assert_allclose(found.values.ravel(), [30, 50])


def test_the_hour_that_comes_twice_is_not_added_to_itself(write):
    times = pd.date_range("2001", "2001-12-31 23:50", freq="10min", tz="Europe/Berlin", name="time")
    rain = pd.DataFrame({"G01": 0.0}, times)
    rain.loc["2001-10-28 00:00+00:00":"2001-10-28 01:50+00:00"] = 2
    found = totals_of(write(rain.tz_localize(None).to_csv()), ["10min", "1h", "2h"])
    assert_allclose(found.values.ravel(), [2, 12, 24])


def test_files_whose_names_give_different_units_are_not_joined(write):
    first, second = (long(MINUTES, "minutes", name) for name in ("depth_mm", "depth_in"))
    files = [
        write(frame.to_csv(index=False), f"{k}.csv") for k, frame in enumerate([first, second])
    ]
    with pytest.raises(dx.InputError, match="different units"):
        dx.read(files, SITES)


def test_a_few_recording_gauges_may_lie_among_many_daily_ones():
    frame = long(MINUTES, "duration_minutes").query(
        "duration_minutes == 1440 or (site == 'G01' and year == 1971)"
    )
    assert dx.read(frame, SITES)["value"].count(["time", "site"]).values.tolist() == [1, 1, 24, 1]


def test_gauges_of_different_durations_are_not_given_one():
    frame = long(MINUTES, "duration_minutes", "value")
    frame = frame[frame["duration_minutes"] == np.where(frame["site"] == "G01", 60, 1440)]
    assert dx.read(frame, SITES, durations="24h")["value"].sel(site="G01").isnull().all()


def test_a_series_may_state_its_step_as_a_duration():
    frame = hourly()[["G01"]].set_axis(["rain"], axis=1).assign(site="G01", duration_min=60)
    assert_allclose(totals_of(frame, ["3h"]), by_pandas(frame[["rain"]], ["3h"]))


def test_hours_of_the_day_and_counts_of_days_are_no_durations():
    across = pd.DataFrame(
        hourly()["G01"].to_numpy().reshape(-1, 24), columns=[f"{k}h" for k in range(1, 25)]
    )
    found = totals_of(across.assign(site="G01", date=HOURS[::24]), ["1h", "3h"])
    assert_allclose(found, by_pandas(hourly()[["G01"]], ["1h", "3h"]))
    yearly = LONG.query("minutes == 60").drop(columns="minutes")
    both = pd.concat(
        [yearly.assign(element="PRCP", days=365), yearly.assign(element="TX", days=360)]
    )
    assert dx.read(both, SITES, variable="PRCP")["value"].shape == (8, 3)
    models = both.rename(columns={"element": "model"})
    assert dx.read(models, SITES, select={"model": "TX"})["value"].shape == (8, 3)
