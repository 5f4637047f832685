"""Each remedy that a reading error suggests is followed, and leads to the right values.

Every case holds the values 11 and 22 at one site. `then` changes the arguments or the files.
"""

import gzip
import io
import json
import re
import shlex
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

import daskextremes as dx
from daskextremes.cli import _parser
from daskextremes.cli.reading import reading_options
from daskextremes.io import limits
from tests.io.samples import daily_grid, refusal

AS_TOLD = "the first flag that the message spells out"
PLACES = "site,x,y\nA,0,0\nB,0,1\n"
WIDE, LONG = "year,A\n1950,11\n1951,22\n", "site,year,q\nA,1950,11\nA,1951,22\n"
RDB = "agency_cd\tsite_no\tdatetime\t1_00010_00001\t2_00010_00002\n5s\t5s\t20d\t14n\t14n\n"
RDB += "USGS\tA\t1950-01-01\t11\t1\nUSGS\tA\t1950-01-02\t22\t2\n"
PEAKS = "agency_cd\tsite_no\tpeak_dt\tpeak_va\n5s\t5s\t9d\t8s\n"
PEAKS += "USGS\tA\t1950-03-01\t11\nUSGS\tA\t1951-03-01\t22\n"
API_PEAKS = (
    "monitoring_location_id,parameter_code,water_year,value\nA,00060,1950,11\nA,00060,1951,22\n"
)
RDB_SITES = "agency_cd\tsite_no\tdec_lat_va\tdec_long_va\n5s\t5s\t9s\t9s\nUSGS\tA\t40\t-80\n"
CD3 = "[STATION NUMBER]\nA\n[END]\n[DESCRIPTORS]\nIHDTM NGR,GB,400050,300050\n[END]\n"
SEASONS = "date,A\n" + "".join(
    f"{month:%Y-%m-%d},{ {1: 11, 5: 22}.get(number, 1) }\n"
    for number, month in enumerate(pd.date_range("1950", periods=8, freq="QS"))
)
WATER_YEARS = "site,date,q\nA,1949-12-01,11\nA,1950-12-01,\nA,1951-01-01,22\n" + "".join(
    f"B,{date},1\n"
    for date in ("1950-03-01", "1950-10-02", "1952-09-01", "1952-11-01", "1954-02-01", "1954-12-01")
)
TABLE = pd.DataFrame({"year": [1950, 1951], "A": [11.0, 22.0]})
GRID = xr.Dataset(
    {"q": (("time", "j", "i"), np.multiply.outer([11.0, 22], np.ones((2, 2))))}
    | {"u": (("j", "i"), [[0.0, 1], [0, 1]]), "v": (("j", "i"), [[0.0, 0], [1, 1]])},
    {"time": [1950, 1951]},
)
DAYS = ",".join(f"{name}{day}" for name in ("rain", "snow") for day in range(1, 32))
ACROSS = f"site,year,month,{DAYS}\nA,1950,2,11,22{',' * 29}{',0' * 28},,,\n"


def dly(element, *values):
    days = [f"{value:5}   " for value in (*values, *[-9999] * 29)]
    return f"XX000000001195001{element}{''.join(days)}\n"


def page(*series):
    rows = [
        {"monitoring_location_id": "A", "parameter_code": code, "time": f"1950-01-0{day}"}
        | {"value": value, "unit_of_measure": units}
        for code, day, value, units in series
    ]
    return json.dumps({"features": [{"properties": row} for row in rows]})


def array(*further, time="time", **variables):
    values = np.multiply.outer([11.0, 22.0], np.ones([2] * len(further)))[..., None]
    dims, labels = (time, *further, "site"), {name: ["one", "two"] for name in further}
    coords = {time: [1950, 1951], "site": ["A"]} | labels
    return xr.Dataset(
        {"q": (dims, values)} | {k: (dims, v * values) for k, v in variables.items()}, coords
    )


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook():
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        for name, values in (("peaks", [11, 22]), ("means", [1, 2])):
            pd.DataFrame({"year": [1950, 1951], "A": values}).to_excel(
                writer, sheet_name=name, index=False
            )
    return content.getvalue()


def r_file(**objects):
    with tempfile.TemporaryDirectory() as folder:
        rdata.write_rda(path := Path(folder, "data.rda"), objects)
        return path.read_bytes()


def case(source, says, then, **first):
    return pytest.param({"source": source, "sites": PLACES} | first, says, then, id=says)


CASES = [
    # An argument settles it.
    case(WIDE + "1952,-9999\n", "missing=-9999", AS_TOLD),
    case(WIDE + "1952,-28316.818\n1953,-28316.818\n", "missing=-28316.818", AS_TOLD),
    case(
        "year,A,B\n1950,11,-7.1\n1951,22,-7.1\n1952,-3.3,12\n1953,-3.3,13\n",
        "missing=[-7.1, -3.3]",
        {"missing": [-7.1, -3.3]},
    ),
    case(WIDE + "1952,Ice\n", "missing='Ice'", AS_TOLD),
    case("site,year,param,q\nA,1950,1,11\nA,1951,1,22\nA,1950,2,5\n", "select={'param'", AS_TOLD),
    case(
        "site,year,q,unit\nA,1950,11,mm\nA,1951,22,mm\nA,1952,1,in\n",
        "select={'unit': 'mm'}",
        {"select": {"unit": "mm"}},
    ),
    case(
        "site,year,kind,value\nA,1950,a,11\nA,1951,a,22\nA,1950,b,5\n",
        "choose by it with select=",
        {"select": {"kind": "a"}},
    ),
    case("Pegel,year,q\nA,1950,11\nA,1951,22\nB,1950,1\n", "--column site=Pegel", AS_TOLD),
    case(
        "site_id,station_id,year,q\nA,7,1950,11\nA,7,1951,22\n",
        "could be the site",
        AS_TOLD,
        variable="q",
    ),
    case(
        "site,when,q\nA,1950,11\nA,1951,22\n", "--column time=NAME", {"columns": {"time": "when"}}
    ),
    case("k,A\n1,11\n3,22\n2,\n", "if it is the time", {"columns": {"time": "k"}}),
    case("month,A\n1,11\n2,22\n", "as plain replicates", AS_TOLD),
    case("site,year,q,h\nA,1950,11,1\nA,1951,22,2\n", "could hold the values", {"variable": "q"}),
    case(LONG, "name one of them with variable=", {"variable": "q"}, variable="flow"),
    case(
        "site,year,area,height\nA,1950,5,11\nA,1951,5,22\n",
        "name it with variable=",
        {"variable": "height"},
    ),
    case(ACROSS, "any of rain, snow", {"variable": "rain"}),
    case("year;A\n1950;11,000\n1951;22,000\n", "give the decimal mark", {"decimal": ","}),
    case(
        "date,A\n01/02/1950,11\n01/03/1950,22\n",
        'give date_format="%d/%m/%Y"',
        {"date_format": "%d/%m/%Y"},
    ),
    case("date,A\n01/02/50,11\n01/03/50,22\n", "has no four-digit year", AS_TOLD),
    case("date,A\n18295,11\n18296,22\n", "spreadsheet's day number", AS_TOLD),
    case("date,A\n25121950,11\n26121950,22\n", "give date_format=", {"date_format": "%d%m%Y"}),
    case(
        "date,A\n1950d100,11\n1950d101,22\n",
        "if it is, give date_format=",
        {"date_format": "%Yd%j"},
    ),
    case(
        "year,A,Заметки\n1950,11,да\n1951,22,да\n".encode("cp1251"),
        "name its encoding",
        {"encoding": "cp1251"},
    ),
    case(workbook(), "name the values' sheet", {"sheet": "peaks"}),
    case(
        dly("PRCP", 110, 220) + dly("TMAX", 1, 2),
        "holds PRCP, TMAX",
        {"variable": "PRCP"},
        sites=PLACES.replace("A", "XX000000001"),
    ),
    case(RDB, "has the series", {"variable": "1_00010_00001"}),
    case(RDB, "choose from 00010_00001", {"variable": "00010_00001"}, variable="00065"),
    case(PEAKS, "leave out variable= for peak_va", {"variable": None}, variable="00010"),
    case(API_PEAKS, "choose from 00060", {"variable": "00060"}, variable="00065"),
    case(
        page(("1", 1, "11", "m"), ("1", 2, "22", "m"), ("2", 1, "5", "m")),
        "holds the series",
        {"variable": "1"},
    ),
    case(array(h=2), "holds q, h", {"variable": "q"}),
    case(array().rename(q="value"), "leave out variable=", {"variable": None}, variable="h"),
    case(array("level"), "--select level=one", AS_TOLD),
    case(array(time="when"), "no time among its dimensions", {"columns": {"time": "when"}}),
    case(
        WIDE + "1952,33\n",
        "--select time=FIRST:LAST",
        {"select": {"time": slice(1950, 1951)}},
        covariates=pd.DataFrame({"year": [1950, 1951], "gmst": [0, 1]}),
    ),
    case(WIDE, "Give maxima= or minima=", {"minima": None}, maxima="year", minima="year"),
    case(
        "date,A\n1950-01-01,11\n1950-01-02,3\n1951-01-01,22\n1951-01-05,1\n",
        "to 0 if these are peaks",
        {"min_coverage": 0},
        maxima="year",
    ),
    case(WATER_YEARS, "--first-month 10", AS_TOLD, first_month=1),
    case(
        "date,A\n1950-03-01,11\n1950-11-01,22\n",
        "two of which fall in one year",
        {"first_month": 10},
        maxima="year",
    ),
    case(SEASONS, "These seasons straddle", {"first_month": 1}, maxima="water-year", first_month=2),
    case(PEAKS, "leave out first_month=", {"first_month": None}, first_month=1),
    # A site table settles it.
    case(WIDE, "give a site table with sites=", {"sites": PLACES}, sites=None),
    case(LONG, "has no coordinates; give a site table", {"sites": PLACES}, sites=None),
    case(
        "site,year,lon,lat,q\nA,1950,7,46,11\nA,1951,7,47,22\n",
        "more than one lat",
        {"sites": PLACES},
        sites=None,
    ),
    case(
        WIDE, "--column lon=NAME", {"columns": {"lon": "e", "lat": "n"}}, sites="site,e,n\nA,7,46\n"
    ),
    case(
        WIDE,
        "columns={'x': 'lon', 'y': 'lat'}",
        {"columns": {"x": "lon", "y": "lat"}},
        sites="site,lon,lat\nA,700,460\n",
    ),
    case(
        WIDE,
        "columns are swapped",
        {"columns": {"lon": "lat", "lat": "lon"}},
        sites="site,lon,lat\nA,46,120\n",
    ),
    case(
        LONG + "B,1950,1\nC,1950,1\n",
        "--column site=NAME",
        {"columns": {"site": "who"}},
        sites="who,x,y\nA,0,0\nb,1,1\nc,2,2\n",
    ),
    case(WIDE, "add it there", {"sites": PLACES}, sites="site,x,y\nB,0,0\n"),
    case(
        WIDE,
        "call that column site",
        {"sites": [PLACES, "site,area\nA,5\n"]},
        sites=[PLACES, "who,area\nA,5\n"],
    ),
    case(
        "year,1\n1950,11\n1951,22\n",
        "write it in full",
        {"source": "year,01\n1950,11\n1951,22\n"},
        sites="site,x,y\n01,0,0\n001,1,1\n",
    ),
    case("site,year,q\nA,1950,11\na,1951,22\n", "spell each site one way", {"source": LONG}),
    case(PLACES, "if it is a table of sites", {"source": WIDE}),
    case(RDB_SITES, "if it lists sites", {"source": WIDE, "sites": RDB_SITES}),
    case(CD3, "describes a catchment", {"source": WIDE, "sites": CD3}),
    # The file must change.
    case(WIDE + "1951,5\n", "remove the repeats", {"source": WIDE}),
    case(
        "1950-01-01,11\n1950-01-02,22\n",
        "put its id in the file's name",
        {"source": {"A.csv": "1950-01-01,11\n1950-01-02,22\n"}},
    ),
    case(
        {"A_B.csv": "year,q\n1950,11\n1951,22\n"},
        "rename the file",
        {"source": {"A.csv": "year,q\n1950,11\n1951,22\n"}},
    ),
    case("year;A\n1950;11.0\n1951;22,0\n", "mixes decimal marks", {"source": WIDE}),
    case(
        "year,A\n1950,11\n1951,22,5\n",
        "name every column",
        {"source": "year,A,B\n1950,11,\n1951,22,5\n"},
    ),
    case(
        "year A B\n1950 11 1\n1951 22\n",
        "write NA for it",
        {"source": "year A B\n1950 11 1\n1951 22 NA\n"},
    ),
    case(
        "year,k,day,A\n1950,1,1,11\n1950,1,2,22\n",
        "call its column month",
        {"source": "year,month,day,A\n1950,1,1,11\n1950,1,2,22\n"},
    ),
    case(
        "wy,month,A\n1950,1,11\n1950,2,22\n",
        "add a column of dates",
        {"source": "wy,month,date,A\n1950,1,1950-01-01,11\n1950,2,1950-02-01,22\n"},
    ),
    case(
        {"A.csv": "# Unit: m\nyear,q\n1950,11\n# Unit: cm\n1951,2200\n"},
        "convert its values",
        {"source": {"A.csv": "# Unit: m\nyear,q\n1950,11\n# Unit: m\n1951,22\n"}},
    ),
    case(
        "# Station: A\nyear,q\n1950,11\n1951,22\n# Station: B\n1952,1\n",
        "a file of its own",
        {"source": ["# Station: A\nyear,q\n1950,11\n1951,22\n", "# Station: B\nyear,q\n1952,1\n"]},
    ),
    case(
        page(("1", 1, "11", "m"), ("1", 2, "2200", "cm")),
        "convert them",
        {"source": page(("1", 1, "11", "m"), ("1", 2, "22", "m"))},
    ),
    case(
        '{"year": [1950, 1951], "A": [11, 22]}',
        "load it with pandas",
        {"source": pd.read_json(io.StringIO('{"year": [1950, 1951], "A": [11, 22]}'))},
    ),
    case(zipped(one=WIDE, two=PLACES), "unpack it first", {"source": WIDE}),
    case(
        b"\xd0\xcf\x11\xe0" + bytes(9),
        "save it as .xlsx or CSV",
        {"source": workbook(), "sheet": "peaks"},
    ),
    case(b"\x28\xb5\x2f\xfd" + bytes(9), "or use gzip", {"source": gzip.compress(WIDE.encode())}),
    case(b"GRIB" + bytes(9), "pass the Dataset", {"source": array()}),
    case(
        gzip.compress(bytes(array().to_netcdf(engine="scipy"))),
        "decompress it first",
        {"source": bytes(array().to_netcdf(engine="scipy"))},
    ),
    case(
        WIDE,
        "needs a name",
        {"covariates": pd.Series([0, 1], [1950, 1951], name="gmst")},
        covariates=pd.Series([0, 1], [1950, 1951]),
    ),
    case(
        "site,year,q,gmst\nA,1950,11,0\nA,1951,22,1\n",
        "rename one",
        {"covariates": pd.Series([0, 1], [1950, 1951], name="enso")},
        covariates=[pd.Series([0, 1], [1950, 1951], name="gmst")] * 2,
        variable="q",
    ),
    case(
        "1950,11,1\n1951,22,2\n",
        "add a row of site ids",
        {"source": "year,A,B\n1950,11,1\n1951,22,2\n"},
    ),
    case(
        WIDE, "not one file; unpack it first", {"sites": PLACES}, sites=zipped(a=PLACES, b=PLACES)
    ),
    case(
        "[STATION NUMBER]\nA\n[END]\n[AM Rejected]\n1949,1950\n[END]\n"
        "[AM Values]\n01 Mar 1950,11,1\n01 Mar 1951,22,2\n[END]\n",
        "flagged='keep'",
        {"flagged": "keep"},
    ),
    case(
        r_file(peaks=TABLE, means=TABLE.assign(A=1.0)), "holds peaks, means", {"variable": "peaks"}
    ),
    case(
        r_file(peaks=np.array([[11.0, 1], [22, 2]])),
        "site ids as dimnames",
        {"source": r_file(peaks=pd.DataFrame({"year": [1950, 1951], "A": [11.0, 22]}))},
    ),
    case(
        GRID,
        "--column lon=NAME --column lat=NAME",
        {"columns": {"lon": "u", "lat": "v"}},
        sites=None,
        variable="q",
    ),
    case(
        SEASONS,
        "give one of 1, 4, 7, 10",
        {"first_month": 1, "maxima": "year"},
        first_month=2,
    ),
]


def as_files(content, stem):
    """Text and bytes become files, and a mapping gives their names."""
    if isinstance(content, list):
        return [as_files(each, f"{stem}_{'xyz'[number]}") for number, each in enumerate(content)]
    if not isinstance(content, str | bytes | dict):
        return content
    ((name, content),) = content.items() if isinstance(content, dict) else [(stem, content)]
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def arguments_of(given):
    return given | {key: as_files(given[key], key) for key in ("source", "sites")}


@pytest.mark.parametrize(("given", "says", "then"), CASES)
def test_a_remedy_leads_to_the_right_values(tmp_path, monkeypatch, given, says, then):
    monkeypatch.chdir(tmp_path)
    message = refusal(**arguments_of(given))
    assert says in message
    if then is AS_TOLD:
        flags = shlex.split(re.search(r"\((--[^()]+)\)", message)[1])
        then = reading_options(_parser().parse_args(["inspect", "file", *flags]))
    values = dx.read(**arguments_of(given | then))["value"].isel(site=0).dropna("time")
    assert values.values.tolist() == [11, 22]


def test_a_folder_is_read_by_the_pattern_that_is_suggested(tmp_path):
    array().assign_coords(x=("site", [0]), y=("site", [0])).to_netcdf(tmp_path / "a.nc")
    pattern = refusal(tmp_path).split()[-1].rstrip(".")
    assert dx.read(pattern)["value"].values.ravel().tolist() == [11, 22]


@pytest.mark.parametrize("remedy", ["split it into several files", "convert it to NetCDF-4"])
def test_a_file_past_the_limit_of_size(tmp_path, monkeypatch, remedy):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(limits, "FILE_BYTES", len(WIDE) - 1)
    sites = pd.read_csv(io.StringIO(PLACES))
    assert remedy in refusal(as_files(WIDE, "values"), sites)
    array().to_netcdf("values.nc")
    parts = as_files(["year,A\n1950,11\n", "year,A\n1951,22\n"], "part")
    obs = dx.read(parts if remedy.startswith("split") else "values.nc", sites)
    assert obs["value"].values.ravel().tolist() == [11, 22]


def test_a_table_past_the_limit_of_values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites = pd.read_csv(io.StringIO(PLACES))
    monkeypatch.setattr(limits, "VALUES_IN_MEMORY", 1)
    assert "use NetCDF or Zarr" in refusal(as_files(WIDE, "values"), sites)
    array().to_netcdf("values.nc")
    assert dx.read("values.nc", sites)["value"].values.ravel().tolist() == [11, 22]


def test_a_grid_past_the_limit_of_cells(monkeypatch):
    monkeypatch.setattr(limits, "GRID_CELLS", 6)
    grid = daily_grid(days=366)
    assert "select a region with xarray" in refusal(grid, maxima="year")
    region = grid.sel(lon=[12, 13])
    maxima = dx.read(region, maxima="year")["value"].values.ravel()
    assert maxima.tolist() == region["pr"].max("time").values.ravel().tolist()


def test_an_xts_series_among_several_time_zones_is_saved_alone():
    """Both files were saved by R, and hold midnights in Tokyo. The first has Lima's too."""
    folder, sites = Path(__file__).parents[1] / "fixtures", pd.read_csv(io.StringIO(PLACES))
    assert "save it alone" in refusal(folder / "two_zones.rda", sites, variable="tokyo")
    series = dx.read(folder / "one_zone.rda", sites)["value"].sel(site="A").to_series()
    assert series.to_dict() == {pd.Timestamp("1950-01-01"): 11, pd.Timestamp("1950-01-02"): 22}
