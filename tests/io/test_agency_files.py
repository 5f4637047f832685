import numpy as np
import pandas as pd

import daskextremes as dx

SITE_FILE = (
    "agency_cd\tsite_no\tstation_nm\tdec_lat_va\tdec_long_va\n5s\t15s\t50s\t16s\t16s\n"
    "USGS\t01000000\tA RIVER\t45.5\t-70.25\n"
)


def test_rdb_peaks_go_by_water_year(write):
    peaks = (
        "agency_cd\tsite_no\tpeak_dt\tpeak_va\n5s\t15s\t10d\t8s\n"
        "USGS\t01000000\t1889-00-00\t900\nUSGS\t01000000\t1950-03-04\t100\n"
        "USGS\t01000000\t1950-11-26\t200\n"
    )
    result = dx.read(write(peaks), write(SITE_FILE, "sites.rdb"))
    assert result["value"][:, 0].to_series().to_dict() == {1889: 900, 1950: 100, 1951: 200}
    assert (result["lon"].item(), result["lat"].item()) == (-70.25, 45.5)


def test_rdb_instantaneous_values_keep_standard_time(write):
    values = (
        "agency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\n5s\t15s\t20d\t6s\t14n\n"
        "USGS\t01000000\t2020-11-01 01:30\tEDT\t1\nUSGS\t01000000\t2020-11-01 01:30\tEST\t2\n"
    )
    result = dx.read(write(values), write(SITE_FILE, "sites.rdb"))
    assert result.get_index("time").strftime("%H:%M").tolist() == ["00:30", "01:30"]


def test_ghcn_flags_scales_and_station_list(write):
    days = "  123  7" + "  456 X7" + "-9999   " * 29
    daily = write(f"ZZC00000001190102PRCP{days}\nZZC00000001190102SNOW{days}\n", "a.dly")
    stations = write("ZZC00000001  45.5000  -70.2500 -999.9    A HILL\n", "stations.txt")
    rain, snow = (dx.read(daily, stations, variable=element) for element in ("PRCP", "SNOW"))
    assert rain.get_index("time")[-1] == pd.Timestamp("1901-02-28")
    np.testing.assert_equal(rain["value"].values[:3, 0], [12.3, np.nan, np.nan])
    assert snow["value"].values[0, 0] == 123
    assert (rain["lon"].item(), rain["name"].item()) == (-70.25, "A HILL")
