"""Rules for any table: what its header declares, its flags, its layout and its sampling."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskextremes as dx
from tests.io.samples import SITES, refusal

DAYS = pd.date_range("2001", "2002-12-31", name="date")
RAIN = pd.Series(np.random.default_rng(0).gamma(0.4, 9, len(DAYS)).round(1), DAYS)
MAXIMA = RAIN.groupby(DAYS.year).max().tolist()
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def maxima(path, sites=SITES, **options):
    return dx.read(path, sites, maxima="year", **options)["value"].isel(site=0).values.tolist()


@pytest.mark.parametrize(
    ("above", "heading", "units"),
    [
        ("# RR = daily amount in 0.1 mm\n# TX = highest in 0.01 degrees Celsius\n", "RR", "mm"),
        ("Daily rain, in tenths of mm\n\n", "RR", "mm"),
        ("# Unit: 1/10 mm\n", "RR", "mm"),
        ("# Units: mm\n# Multiplier: 0.1\n", "RR", "mm"),
        ("", "RR [0,1 mm]", "mm"),
        ("", "RR\n-;(0.1 °C)", "degC"),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_a_declared_multiplier_is_applied(write, above, heading, units, wide):
    rows = (10 * RAIN).round().astype(int).to_csv(sep=";", header=False)
    text = f"{above}date;{heading}\n{rows}"
    if wide and "[" not in heading:
        text = text.replace("RR", "A")
    obs = dx.read(write(text, "A.csv"), SITES, maxima="year")
    assert obs["value"].values.ravel().tolist() == MAXIMA
    assert obs["value"].attrs["units"] == units


@pytest.mark.parametrize("above", ["# RR = amount in 0.1 mm", "# Read to a precision in 0.1 mm"])
def test_a_precision_is_not_a_multiplier(write, above):
    assert maxima(write(f"{above}\n{RAIN.rename('RR').to_csv()}", "A.csv")) == MAXIMA


def test_a_header_gives_the_place_the_name_and_the_codes(write):
    above = "# STN  LON(east)  LAT(north)  ALT(m)  NAME\n# 260:  5.180  52.100  1.9  De Bilt\n"
    above += (
        "# RH : amount (in 0.1 mm) (-1 for <0.05 mm)\n# No data value -888\n# STN,YYYYMMDD,RH\n"
    )
    obs = dx.read(write(above + "260,20010101,-1\n260,20010102,-888\n260,20010103,25\n"))
    np.testing.assert_equal(obs["value"].values.ravel(), [0, np.nan, 2.5])
    assert (obs["lon"].item(), obs["lat"].item()) == (5.18, 52.1)
    above = "Station name: Alder\nLocation: Lat 51.76 N Lon 1.26 W, 63 metres\n"
    obs = dx.read(write(above + "year,rain\n2001,5\n2002,6\n"))
    assert (obs["lon"].item(), obs["lat"].item(), obs["name"].item()) == (-1.26, 51.76, "Alder")


def flagged(code, usual, heading="quality", value="rain"):
    table = pd.DataFrame({value: RAIN, heading: usual})
    table.loc["2001-07-01"] = 500.0, code
    table.loc["2002-01-15", heading] = code if RAIN["2002-01-15"] < MAXIMA[1] else usual
    return table.to_csv()


@pytest.mark.parametrize(
    ("above", "code", "usual", "heading"),
    [
        ("", "Suspect", "Good", "Quality"),
        ("", "zweifelhaft", "geprüft", "Qualität"),
        ("", "accumulated", "", "rain_flag"),
        ("# status: 0 = valid, 3 = doubtful\n", 3, 0, "status"),
        ("# Quality flags\n# V - valid\n# X - failed a check\n", "X", "V", "QC"),
        ("# Qrain = 1 = not suspect, 2 = suspect\n", 2, 1, "Qrain"),
    ],
)
def test_flags_whose_meaning_is_known_are_applied(write, caplog, above, code, usual, heading):
    path = write(above + flagged(code, usual, heading), "A.csv")
    assert maxima(path, variable="rain") == MAXIMA
    assert "left out (2)" in caplog.text
    assert maxima(path, variable="rain", flagged={code: "keep"})[0] == 500


@pytest.mark.parametrize(("code", "usual"), [("Y", "G"), ("*", ""), (140, 10)])
@pytest.mark.parametrize("value", ["rain", "A"])
def test_unknown_flags_are_named_with_their_codes_on_the_maxima(write, caplog, code, usual, value):
    path = write(flagged(code, usual, "qc", value), "A.csv")
    assert maxima(path)[0] == 500
    assert "the column qc looks like" in caplog.text and f"carry {code} (1)." in caplog.text
    assert maxima(path, flagged={str(code): "drop"}) == MAXIMA
    assert maxima(path, flagged="drop") == MAXIMA
    caplog.clear()
    maxima(path, flagged="keep")
    assert "looks like" not in caplog.text


def test_the_flags_of_another_quantity_are_not_applied(write, caplog):
    table = pd.DataFrame({"rain": RAIN, "rain_flag": "", "snow": 0, "snow_flag": "suspect"})
    assert maxima(write(table.to_csv(), "A.csv"), variable="rain") == MAXIMA
    repeated = table.to_csv(header=["rain", "flag", "snow", "flag"])
    assert maxima(write(repeated, "A.csv"), variable="rain") == MAXIMA
    assert not caplog.text


@pytest.mark.parametrize("code", [-1, -8, -0.5, -2831.4])
def test_a_repeated_negative_among_rain_is_not_data(code):
    rain = RAIN.round().where(DAYS.day > 1, code).rename("A")
    assert f"missing={code}" in refusal(rain, SITES)
    assert dx.read(rain, SITES, missing=code)["value"].min() == 0


@pytest.mark.parametrize("seed", range(20))
def test_temperatures_that_just_reach_below_zero_are_data(seed):
    heat = np.random.default_rng(seed).normal(4, 2.5, (100, 2)).round()
    frame = pd.DataFrame(heat, pd.RangeIndex(1901, 2001, name="year"), ["A", "B"])
    assert dx.read(frame, SITES)["value"].min() == heat.min()


def across(layout):
    rows = pd.DataFrame({"rain": RAIN, "year": DAYS.year, "month": DAYS.month, "day": DAYS.day})
    if layout == "months":
        return rows.pivot(index=["year", "day"], columns="month", values="rain").set_axis(
            MONTHS, axis=1
        )
    by_day = rows.pivot(index=["year", "month"], columns="day", values="rain")
    if layout == "named days":
        by_day = by_day.add_prefix("Day").assign(Total=by_day.sum(axis=1))
    return by_day.fillna(-99.9 if layout == "filled" else np.nan)


@pytest.mark.parametrize("layout", ["days", "named days", "filled", "months"])
def test_days_or_months_across_are_stacked(write, layout):
    obs = dx.read(write(across(layout).to_csv(), "A.csv"), SITES)
    assert obs["value"].to_pandas()["A"].to_dict() == RAIN.to_dict()


def test_the_months_of_a_water_year_and_the_hours_of_a_day(write):
    months = ",".join(MONTHS[9:] + MONTHS[:9])
    obs = dx.read(
        write(f"site,water_year,{months},Annual\nA,1951,{str([*range(1, 14)])[1:-1]}\n"), SITES
    )
    assert obs["value"].sel(time=["1950-10-01", "1951-09-01"]).values.ravel().tolist() == [1, 12]
    hours = str([*range(1, 25)])[1:-1]
    obs = dx.read(write(f"site,date,{hours}\nA,2001-05-20,{hours}\n"), SITES)
    assert obs["value"].sel(time="2001-05-20").values.ravel().tolist() == [*range(1, 25)]


@pytest.mark.parametrize("count", [12, 24, 31])
def test_numbered_sites_are_not_days_or_months(count):
    sites = pd.DataFrame({"site": range(1, count + 1), "x": range(count), "y": 0})
    times = {12: pd.RangeIndex(1950, 1990, name="year"), 24: DAYS[:40]}
    index = times.get(count, pd.date_range("2001", periods=40, freq="MS", name="date"))
    frame = pd.DataFrame(np.random.default_rng(0).gamma(2, 9, (40, count)), index, sites["site"])
    np.testing.assert_array_equal(dx.read(frame, sites)["value"], frame)


@pytest.mark.parametrize(("frequency", "step"), [("YS", 12), ("QS-DEC", 3), ("MS", 1)])
@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("extreme", ["maxima", "minima"])
def test_one_odd_row_does_not_decide_the_sampling(caplog, frequency, step, sites, extreme):
    rng, starts = np.random.default_rng(0), pd.date_range("1950", periods=60, freq=frequency)
    rows = pd.concat(
        pd.DataFrame({"site": site, "q": rng.gamma(9, 9, 60)}).assign(
            date=starts + pd.to_timedelta(rng.integers(1, 27 * step, 60), "D")
        )
        for site in "AB"[:sites]
    )
    options = {extreme: {12: "year", 3: "season", 1: "month"}[step]}
    expected = rows["q"].to_numpy().reshape(sites, 60).T
    odd = pd.DataFrame(
        {"site": ["A"], "q": [0 if extreme == "maxima" else 999.0], "date": starts[[7]]}
    )
    for given in ({"missing": []} | options, {})[: 1 + (extreme == "maxima")]:
        np.testing.assert_array_equal(
            dx.read(pd.concat([rows, odd]), SITES, **given)["value"], expected
        )
    assert "Of two values in one" in caplog.text and "A in 19" in caplog.text


def test_peaks_over_a_threshold_are_not_monthly_maxima():
    rng = np.random.default_rng(0)
    days = pd.to_timedelta(rng.choice(40 * 365, 320, replace=False), "D")
    rows = pd.DataFrame(
        {"site": ["A", "B"] * 160, "date": DAYS[0] + days, "q": rng.gamma(9, 9, 320)}
    )
    with pytest.raises(dx.InputError, match="reduce them first"):
        dx.fit(dx.read(rows, SITES))
    assert "peaks over a threshold" in refusal(rows, SITES, maxima="year")
    found = dx.read(rows, SITES, maxima="year", min_coverage=0)["value"].to_series().dropna()
    assert found.to_dict() == rows.groupby([rows["date"].dt.year, "site"])["q"].max().to_dict()


def test_one_extra_sample_does_not_make_a_weekly_record_daily():
    weekly = pd.concat([RAIN[::7], RAIN.iloc[[1]]]).rename("A")
    assert maxima(weekly) == weekly.groupby(weekly.index.year).max().tolist()


def test_whole_numbers_from_ghcn_are_converted_or_doubted(write, caplog):
    text = 'STATION,DATE,PRCP,PRCP_ATTRIBUTES\nA,2001-01-01,152,",,7"\nA,2001-01-02,0,",,7"\n'
    assert dx.read(write(text), SITES, variable="PRCP")["value"].max() == 152
    assert "probably in tenths of mm" in caplog.text
    renamed = text.replace("PRCP,", "PRCP (0.1 mm),").replace('0,",,7"', '999,",X,7"')
    assert dx.read(write(renamed), SITES, variable="PRCP")["value"].max() == 15.2


@pytest.mark.parametrize("compression", ["zstd", "bzip2"])
def test_netcdf_with_strings_and_a_rarer_compression(tmp_path, compression):
    coords = {"time": range(1950, 1990), "site": ["A"], "x": ("site", [0]), "y": ("site", [0])}
    data = xr.Dataset({"q": (("time", "site"), np.ones((40, 1)))}, coords)
    data.to_netcdf(
        tmp_path / "a.nc", engine="netcdf4", encoding={"q": {"compression": compression}}
    )
    script = (
        "import sys, h5py, daskextremes; print(daskextremes.read(sys.argv[1]).value.sum().values)"
    )
    plain = {key: value for key, value in os.environ.items() if key != "HDF5_PLUGIN_PATH"}
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.nc"], env=plain)
        == b"40.0\n"
    )


def test_a_repeated_negative_among_annual_floods_is_not_data():
    floods = pd.Series(
        np.random.default_rng(0).gumbel(90, 40, 30).round(), range(1950, 1980), name="A"
    )
    floods.iloc[[3, 4]] = -1
    assert "missing=-1" in refusal(floods.rename_axis("year"), SITES)


def test_days_across_with_one_lost_are_refused_as_that(write):
    assert "all of 1 to 31" in refusal(
        write(across("days").drop(columns=7).to_csv(), "A.csv"), SITES
    )


@pytest.mark.parametrize("above", ["Stage in hundredths of feet", "Times are in tenths of hours"])
def test_the_multiplier_of_another_quantity_is_not_applied(write, above):
    path = write(f"# {above}\nyear,flow,stage\n1990,5600,1234\n", "A.csv")
    assert maxima(path, variable="flow") == [5600]
    assert maxima(path, variable="stage") == [12.34 if "Stage" in above else 1234]
    assert maxima(path, variable="stage", units="0.01 feet") == [1234]


@pytest.mark.parametrize(
    "above",
    [
        "Latitude: 33.9 South\nLongitude: 70.6 West",
        "Latitude: 33.9 deg S\nLongitude: 70.6 degrees west",
        "Latitude (S): 33.9\nLongitude (°W): 70.6",
        "Gauge at lat 33.9 south, lon 70.6 west",
    ],
)
def test_south_and_west_are_negative(write, above):
    obs = dx.read(write(f"{above}\nyear,rain\n2001,5\n2002,6\n"))
    assert (obs["lon"].item(), obs["lat"].item()) == (-70.6, -33.9)
    sites = pd.DataFrame({"site": ["A"], "Lat (°S)": [33.9], "Lon (°W)": [70.6]})
    assert dx.read(RAIN.rename("A"), sites)["lon"] == -70.6


@pytest.mark.parametrize(
    "above", ["Missing values are -99 or 888", "888 = missing", "NODATA_value 888", "Fehlwert: 888"]
)
def test_a_declared_code_may_be_positive(write, above):
    rain = RAIN.where(DAYS != "2001-01-09", 888).rename("rain")
    assert maxima(write(f"# {above}\n{rain.to_csv()}", "A.csv")) == MAXIMA


@pytest.mark.parametrize(
    "legend",
    ["X = wrong value corrected", "X = missing value filled", "V = accumulated over a day"],
)
def test_a_flag_that_only_mentions_a_fault_drops_nothing(write, legend):
    assert maxima(write(f"# Flag: {legend}\n{flagged('X', 'V', 'flag')}", "A.csv"))[0] == 500


def test_a_second_gauge_or_unit_further_down_is_not_passed_over(write, caplog):
    block = "Station: {}\nUnits: {}\ndate,rain\n199{}-06-01,5\n"
    first = block.format("A", "mm", 0) + "1991-06-01,6\n"
    assert "one after the other" in refusal(write(first + block.format("B", "mm", 3)), SITES)
    assert "more than one unit" in refusal(write(first + block.format("A", "in", 3)), SITES)
    obs = dx.read(write("date,A,B\n,m3/s,l/s\n2001-04-11,5,5000\n2001-04-12,6,6000\n"), SITES)
    assert "units" not in obs["value"].attrs and "different units" in caplog.text


def test_a_header_below_prose_or_in_a_comment(write):
    above = (
        "Lat 51.76 Lon -1.26\nEstimated data is marked with a * after the value for that month.\n"
    )
    rows = " yyyy mm tmax rain\n degC mm\n 2001 1 8.4 50.5\n 2001 2 9.1 60.5\n 2001 3 9.9 7.5\n"
    assert dx.read(write(above + rows), variable="rain")["value"].max() == 60.5
    above = "SOURCE: AN INSTITUTE\n# RH : amount (in 0.1 mm)\n# STN,YYYYMMDD,TX,RH\n"
    obs = dx.read(write(above + "A,20010101,5,555\nA,20010102,5,0\n"), SITES, variable="RH")
    assert obs["value"].max() == 55.5
    assert maxima(write("year,rain\n,0.1 mm\n2001,555\n2002,666\n", "A.csv")) == [55.5, 66.6]


def test_days_as_decimal_years_stay_in_their_year():
    days = pd.Series(1.0, pd.Index(2001 + np.arange(730) / 365, name="time"), name="A")
    days.iloc[[364, 365]] = 77, 66
    assert maxima(days) == [77, 66]


def test_terminal_colours_do_not_hide_a_multiplier(write):
    text = "\x1b[32mRR = amount in 0.1 mm\x1b[0m\n\nyear,RR\n2001,555\n2002,666\n"
    assert maxima(write(text, "A.csv")) == [55.5, 66.6]


@pytest.mark.parametrize("order", [1, -1])
def test_raw_months_are_kept_where_none_is_checked(write, order):
    header = ["EstacaoCodigo", "NivelConsistencia", "Data", *(f"Chuva{d:02}" for d in range(1, 32))]
    months = [(1, 2001, 9), (2, 2001, 5), (1, 2002, 7)]
    rows = [header, *(["A", rank, f"{year}-01-01", *[rain] * 31] for rank, year, rain in months)]
    text = "".join(";".join(map(str, row[::order])) + "\n" for row in rows)
    assert maxima(write(text), min_coverage=0) == [5, 7]


def test_a_header_with_full_width_signs_gives_its_place_and_units(write):
    text = "Latitude (deg): 35.7\nLongitude (deg): 139.8\n\ndate,rain (mm)\n"
    wide = text.translate({ord(sign): ord(sign) + 0xFEE0 for sign in "():"})
    found = dx.read(write(wide + RAIN.to_csv(header=False)), maxima="year")
    assert (found["lon"].item(), found["lat"].item()) == (139.8, 35.7)
    assert found["value"].attrs["units"] == "mm"
    assert found["value"].values.ravel().tolist() == MAXIMA
