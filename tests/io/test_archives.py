"""Gauge archives as they are downloaded. Every id and value is invented."""

import io
import json
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.io.reading import read_sites
from tests.io.samples import SITES, refusal

GAUGES = pd.DataFrame({"site": ["0101", "12", "2004"], "x": [0.0, 1, 2], "y": 0.0})
NAN = np.nan


def record(obs):
    return obs["value"].values[:, 0].tolist()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("0101.csv", "2001-03-01,1.5\n2001-03-02,\n2001-03-03,3\n"),
        ("q_0101.txt", "2001 3 1 1.5 A\n2001 3 2 NA\n2001 3 3 3\n"),
        ("a.txt", "101\t1\t3\t2001\t1.5\n101\t2\t3\t2001\t\n101\t3\t3\t2001\t3\n"),
        ("STAID000101.txt", "A title\n\n20010301 1.5\n20010302 -\n20010303 3\n"),
        ("ID_101.csv", "YYYY;MM;DD;qobs;ckhs\n2001;3;1;1.500;1\n2001;3;2;-999;0\n2001;3;3;3;1\n"),
        ("0101_v2_2001-03-12.csv", "Y,M,D,q\n2001,3,1,1.5\n2001,3,2,\n2001,3,3,3\n"),
        ("0101.csv", "YEAR,DD,q\n2001,60,1.5\n2001,61,\n2001,62,3\nDISCLAIMER\nNo, a, b, c\n"),
        ("0101.csv", "when,q,note\n1 Mar 2001,1.5,ok\n2 Mar 2001\n3 Mar 2001,3\n"),
        ("a.csv", "# Station number: 101\n# missing value = -1\nday,q\n2001-03-01,1.5\n"
                  "2001-03-02,-1\n2001-03-03,3\n"),
        ("a.csv", "database,id,nrfa\nstation,id,101\ndata,first,2001-03-01\ndata,last,2001-03-03\n"
                  "2001-03-01,1.5\n2001-03-02,,M\n2001-03-03,3\n"),
        ("a.csv", "HZB-Nummer: ;101\nPegel:\n seit: ;Höhe:\n 01.01.1976 ;316,7\n"
                  " 01.01.1988 ;315,7\nWerte:\n01.03.2001 00:00 ; 1,5\n"
                  "02.03.2001 00:00 ;Lücke\n03.03.2001 00:00 ; 3\n"),
        ("a.csv", "Station,101\nRiver,Au\nBasin,Inn\n2001-03-01,1.5\n2001-03-02,\n2001-03-03,3\n"),
        ("a.txt", "gauge_id\t0101\t12\n2001-03-01\t1.5\t1\n2001-03-02\t \t1\n2001-03-03\t3\t1\n"),
        ("a.csv", "robin_id,date,q\n101,2001-03-01,1.5\n101,2001-03-02,\n101,2001-03-03,3\n"),
        ("streamflow_MLd.csv", "year,month,day,0101\n2001,3,1,1.5\n2001,3,2,-99.99\n2001,3,3,3\n"),
        ("a.day", "# GRDC-No.: 101\nYYYY-MM-DD;hh:mm; Original; Calculated; Flag\n"
                  "2001-03-01;--:--;1.500;-999.000;-999\n2001-03-02;--:--;7.000;-999.000;99\n"
                  "2001-03-03;--:--;-999.000;3.000;900\n"),
        ("a.txt", "24-28 TX : Maximum temperature in 0.1 C\nSTAID, SOUID, DATE, TX, Q_TX\n"
                  "101,7,20010301,15,0\n101,7,20010302,990,1\n101,7,20010303,30,0\n"),
    ],
)  # fmt: skip
def test_layouts_of_one_record(write, name, text):
    obs = dx.read(write(text, name), GAUGES)
    assert obs["site"][0] == "0101"
    assert_array_equal(obs["time"], pd.date_range("2001-03-01", periods=3))
    assert_array_equal(record(obs), [1.5, NAN, 3])


@pytest.mark.parametrize(
    "text",
    [
        "USC00000001,20010301,PRCP,15,,,7,\nUSC00000001,20010301,TMAX,7,,,7,\n"
        "USC00000001,20010302,PRCP,0,P,,7,\nUSC00000001,20010303,PRCP,990,,X,7,0700\n",
        "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,PRCP,PRCP_ATTRIBUTES\n"
        'USC00000001,2001-03-01,1,2,3,"A, B",   15,",,7"\n'
        'USC00000001,2001-03-02,1,2,3,"A, B",    0,"P,,7"\n'
        'USC00000001,2001-03-03,1,2,3,"A, B",  990,",X,7,0700"\n',
        "USC00000001200103PRCP   15  7    0P 7  990 X7" + "-9999   " * 28 + "\n",
    ],
)
def test_ghcn_in_each_of_its_layouts(write, caplog, text):
    sites = {"site": ["USC00000001"], "x": [0], "y": [0]}
    assert_array_equal(record(dx.read(write(text), sites, variable="PRCP"))[:3], [1.5, NAN, NAN])
    assert "quality check are left out (1)" in caplog.text
    assert "presumed zero, are left out (1)" in caplog.text
    assert record(dx.read(write(text), sites, variable="PRCP", flagged="keep"))[:3] == [1.5, 0, 99]


def test_ghcn_orders_in_whole_degrees_are_not_tenths(write):
    text = 'STATION,NAME,DATE,TMAX,TMAX_ATTRIBUTES\nA,a,2001-03-01,75,",,7"\n'
    assert record(dx.read(write(text), SITES, variable="TMAX")) == [75]


CODES = {
    "7": "HISTORIC", "O": "OPPORTUNISTIC", "3": "DAMFAILURE", "4": "LESSTHAN", "8": "GREATERTHAN",
    "2": "ESTIMATED", "Bm": "MONTHUNKNOWN",
}  # fmt: skip


def peaks_as_rdb():
    rows = (f"A\t{1999 + n}-11-00\t{n + 1}\t2,{code}\n" for n, code in enumerate(CODES))
    return "site_no\tpeak_dt\tpeak_va\tpeak_cd\n15s\t10d\t8s\t33s\n" + "".join(rows)


def peaks_as_page():
    def feature(year, parameter, value, word):
        properties = {"monitoring_location_id": "USGS-A", "parameter_code": parameter}
        properties |= {"water_year": year, "value": str(value), "qualifier": ["REVISED", word]}
        return {"properties": properties, "geometry": {"coordinates": [-80.5, 30]}}

    peaks = [feature(2000 + n, "00060", n + 1, word) for n, word in enumerate(CODES.values())]
    return json.dumps({"features": [*peaks, feature(2003, "00065", 99, "REVISED")], "links": []})


@pytest.mark.parametrize("text", [peaks_as_rdb(), peaks_as_page()], ids=["rdb", "api"])
def test_usgs_peak_codes(write, caplog, text):
    def peaks(**options):
        return dx.read(write(text), SITES, **options)["value"][:, 0].to_series().to_dict()

    assert peaks() == {2003: 4, 2004: 5, 2005: 6, 2006: 7}
    for code in "7O348":
        assert f"(code {code}) are {'kept' if code in '48' else 'left out'} (1)" in caplog.text
    assert list(peaks(flagged={"O": "keep", 8: "drop"})) == [2001, 2003, 2005, 2006]


def test_a_page_of_peaks_places_its_gauges(write):
    assert dx.read(write(peaks_as_page()))["lon"].values.tolist() == [-80.5]


def test_importing_the_usgs_service_prints_nothing():
    program = "import daskextremes.io.agencies.usgs_service"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_nrfa_peaks_before_nine_belong_to_the_day_before(write):
    values = (
        "2000-10-01 08:45:00Z,1.5,.2\n2000-10-01 09:15:00Z,3,.4\n2002-01-01 12:00:00Z,-9999,1\n"
    )
    obs = dx.read(write(f"[STATION NUMBER]\n101\n[END]\n[AM Values]\n{values}[END]\n"), GAUGES)
    assert obs["time"].values.tolist() == [2000, 2001, 2002]
    assert_array_equal(record(obs), [1.5, 3, NAN])


def test_a_grid_reference_places_a_british_gauge(write):
    obs = dx.read(
        write("station,id,7\nstation,gridReference,SU642916\n2001-03-01,1\n2001-03-02,2\n")
    )
    assert_allclose([obs["x"].item(), obs["y"].item()], [464.2, 191.6])


def test_hours_and_minutes_in_columns(write):
    text = "YYYY;MM;DD;hh;mm;qobs\n2001;3;1;23;0;1\n2001;3;1;23;30;2\n"
    times = dx.read(write(text, "ID_12.csv"), GAUGES).get_index("time")
    assert times.strftime("%d %H:%M").tolist() == ["01 23:00", "01 23:30"]


def test_a_zip_file_as_downloaded_and_overlapping_parts(write, caplog):
    header = "STATIONS_ID;MESS_DATUM;QN_6;  RS;eor\n"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("Metadaten_Geographie_00012.txt", "Stations_id;Stationshoehe\n12;3\n")
        archive.writestr("produkt_nieder_tag.txt", f"{header}12;20010301;9;1.5;eor\n")
    recent = write(f"{header}12;20010301;1;1.5;eor\n12;20010302;1;-999;eor\n")
    stations = write(
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname\n"
        "----------- ---------\n"
        "00012 19500101 20200101  44  52.9336  8.2370 Bad Au (Alt)    Bayern\n",
        "stations.txt",
    )
    obs = dx.read([write(buffer.getvalue(), "a.zip"), recent], stations)
    assert_array_equal(record(obs), [1.5, NAN])
    assert (obs["site"].item(), obs["name"].item(), obs["lon"].item()) == (
        "00012",
        "Bad Au (Alt)",
        8.237,
    )
    assert "count once (1)" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("77_v2.csv", "date,value\n2001-03-01,1\n", "Neither the name nor the header"),
        ("12_2004.csv", "date,q\n2001-03-01,1\n", "any of the sites 12, 2004"),
        ("12.csv", "2001-03-01,1,2\n2001-03-02,3,4\n", "any of column_2, column_3"),
        ("12.csv", "date,q,unit\n2001-03-01,1,cfs\n2001-03-02,3,m3/s\n", "mixed units"),
        ("12.csv", "# Unit: cfs\nyear,q\n2001,1\n# Unit: m3/s\n2002,3\n", "more than one unit"),
        ("12.txt", "year q h\n2001 1 2\n2002 3\n", "write NA"),
        ("12.csv", "year,q,h,t\n2001,1,2,\n2002,3,4\n2003,5,6,\n", "one may be lost"),
        ("12.csv", "year,element,value\n2001,a,1\n2002,b,1\n", "select={'element': 'a'}"),
        ("a.json", '{"type": "Topology"}', "not a page of the USGS"),
        ("a.AM", "[STATION NUMBER]\n12\n[END]\n[AM Values]\n1 Mar 2001,1", "truncated"),
    ],
)  # fmt: skip
def test_a_refusal_names_the_true_cause(write, name, text, words):
    message = refusal(write(text, name), GAUGES)
    assert words in message
    assert "truncated" not in message or words == "truncated"


def test_a_gauge_that_changes_its_units_in_a_long_table(write):
    text = "site,year,q,units\nA,1950,1,cfs\nB,1950,2,cfs\nA,1951,3,m3/s\nB,1951,4,cfs\n"
    assert "select={'units': 'cfs'}" in refusal(write(text), SITES)
    assert_array_equal(
        dx.read(write(text), SITES, select={"units": "cfs"})["value"], [[1, 2], [NAN, 4]]
    )


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("-007:15:00", "+47:30:36"),
        ("7°15'W", "47°30'36\"N"),
        ("7.25 W", "N47.51"),
        ("-7 15 0", "47 30 36"),
    ],
)
def test_degrees_minutes_and_seconds(lon, lat):
    assert_allclose(read_sites({"lon": [lon], "lat": [lat]}).iloc[0], [-7.25, 47.51])


def test_site_tables_in_metres_or_on_their_side(write):
    assert list(read_sites(write("ID;lon;lat\n1;4285187;2712899\n2;4301234;2733001\n"))) == [
        "x",
        "y",
    ]
    turned = read_sites(write("gauge_id\t101\t102\ngauge_lat\t-30.5\t-31\ngauge_lon\t-70\t-71\n"))
    assert turned.loc["101"].to_dict() == {"lon": -70, "lat": -30.5}


def test_several_site_tables_are_joined_and_sites_selected(write, caplog):
    values = write("year,0101,12\n1950,1,2\n1951,3,4\n")
    extra = write("gauge_id,area,kind,x,y\n12,5.5,lake,9,0\n101,7,river,0,0\n", "extra.csv")
    obs = dx.read(values, [GAUGES, extra])
    assert obs["area"].to_series().to_dict() == {"0101": 7, "12": 5.5}
    assert obs["x"].values.tolist() == [0, 1] and "its x differs" in caplog.text
    chosen = dx.read(values, [GAUGES, extra], select={"kind": "lake", "time": slice(1951, None)})
    assert chosen["value"].values.tolist() == [[4]]
    assert "no column or dimension colour" in refusal(values, GAUGES, select={"colour": "red"})
    assert "cannot be joined" in refusal(values, [GAUGES, {"area": [1.0]}])


def test_the_flags_of_the_command(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("ID,PARAM,Date,Value,SYM\nA,1,2001/03/01,1,\nA,2,2001/03/01,2,\nA,1,2002/03/01,3,\n")
    write("site,area\nA,7\n", "extra.csv"), write("year,gmst\n2001,0.5\n", "gmst.csv")
    SITES.to_csv("sites.csv", index=False)
    flags = (
        "--sites sites.csv --sites extra.csv --select PARAM=1 --select time=:2001 --flagged keep"
    )
    assert main(shlex.split(f"ingest values.csv {flags} --covariates gmst.csv --out o.zarr")) == 0
    obs = dx.read("o.zarr")
    assert [obs[name].values.item() for name in ("value", "area", "gmst")] == [1, 7, 0.5]


def test_an_archive_is_known_in_any_letter_case_and_order(write):
    text = "q flag,Data Value,element,date,id\n,15,prcp,20010301,A\nX,990,prcp,20010302,A\n"
    assert_array_equal(record(dx.read(write(text), SITES)), [1.5, NAN])


def test_a_preamble_is_not_read_for_more_than_it_says(write):
    text = "# No data: 1975\n# Unit: m3/s\n# Unit: cm\nyear,q,h\n2001,1975,1\n"
    obs = dx.read(write(text, "12.csv"), GAUGES, variable="q")
    assert record(obs) == [1975] and "units" not in obs["value"].attrs
    joined = "# Station: 12\nyear,q\n2001,1\n# Station: 0101\nyear,q\n2002,1\n"
    assert "the gauges 12 and 0101" in refusal(write(joined), GAUGES)


@pytest.mark.parametrize(
    ("name", "text", "variable", "sites"),
    [
        ("CAMELS_DE_hydromet_timeseries_DE110000.csv",
         "date,discharge_vol_obs,water_level_obs\n2001-03-01,1.5,\n", "discharge_vol_obs",
         "gauge_id,provider_id,gauge_name,gauge_lat,gauge_lon\nDE110000,105,Au,48,8\n"),
        ("CAMELS_FR_tsd_A105003001.csv",
         "# CAMELS-FR\n# q: streamflow\ntsd_date;tsd_q_l;tsd_val_s\n20010301;1.5;16\n", "tsd_q_l",
         "sta_code_h3;sta_label;sta_x_w84;sta_y_w84\nA105003001;L'Ill;8;48\n"),
        ("10500000_streamflow_m3s.txt",
         "year month day streamflow_m3s qual_control_by_ana qual_flag\n2001 3 1 1.5 1 1\n", None,
         "gauge_id gauge_name gauge_lat gauge_lon\n10500000 a_b 48 8\n"),
        ("streamflow_mmd.csv", "year,month,day,912101A\n2001,3,1,1.5\n", None,
         "station_id,lat_outlet,long_outlet,lat_centroid,long_centroid\n912101A,48,8,47,7\n"),
        ("camelsgb_2001.csv", "date,total_precipitation_sum,streamflow\n2001-03-01,7,1.5\n",
         "streamflow", "gauge_id,gauge_lat,gauge_lon\ncamelsgb_2001,48,8\ncamelscl_2001,0,0\n"),
    ],
)  # fmt: skip
def test_the_camels_family(write, name, text, variable, sites):
    obs = dx.read(write(text, name), write(sites, "sites.txt"), variable=variable)
    assert [obs[key].values.item() for key in ("value", "lon", "lat")] == [1.5, 8, 48]
    assert obs.get_index("time")[0] == pd.Timestamp("2001-03-01")


def test_ids_that_look_like_dates(write):
    sites = GAUGES.assign(site=["16010101", "12", "13"])
    assert record(dx.read(write("year,16010101,12\n1950,1,2\n1951,3,4\n"), sites)) == [1, 3]
    assert record(dx.read(write("16010101,2001-03-01,1\n16010101,2001-03-02,3\n"), sites)) == [1, 3]


def test_a_first_row_of_numbers_is_never_taken_for_a_header(write):
    assert "starts with data" in refusal(write("1,25\n2,35\n3,30\n", "12.csv"), GAUGES)


def test_a_site_table_among_the_sources_is_read_if_it_has_values(write):
    both = write("site,x,y,1950,1951\nA,0,0,1,2\n", "both.csv")
    obs = dx.read([both, write("year,A\n1952,3\n")], both)
    assert record(obs) == [1, 2, 3]


def test_a_site_table_with_dates_keeps_its_first_rows(write):
    text = "site,opened,x,y\n-,-,-,-\nA,,0,0\nB,,1,0\nC,1950-01-01,2,0\nD,1960-01-01,3,0\n"
    assert read_sites(write(text)).index.tolist() == list("ABCD")
    attributes = write("site,opened,area\nA,,1\nB,,2\nC,1950-01-01,3\nD,1960-01-01,4\n", "b.csv")
    assert read_sites([write(text), attributes])["area"].tolist() == [1, 2, 3, 4]
