"""Tables that are awkward, ambiguous or broken."""

import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import daskextremes as dx
from daskextremes.io import limits
from daskextremes.io.reading import read_sites
from daskextremes.observations.periods import periods_of
from tests.io.samples import SITES, refusal


@pytest.mark.parametrize(
    "text",
    [
        "year,A,B\n1950,1.5,2\n1951,3,4",
        "sep=;\nyear;A;B\n1950;1.5;2\n1951;3;4\n",
        "Flows, in cfs\nBy year, at two sites\nyear;A;B\n1950;1,5;2\n1951;3;4\n",
        "Date,2024-01-01,\nSite,both,\n,,\nyear,A,B\n1950,1.5,2\n1951,3,4\n",
        "year  A    B\n1950  1.5  2\n1951  3    4\n",
        '"A" "B"\n"1950" 1.5 2\n"1951" 3 4\n',
        '"","year","A","B"\n"1",1950,1.5,2\n"2",1951,3,4\n',
        ",A,B\n1950,1.5,2\n1951,3,4\n",
        "Saison,A,B,\n1950,1.5,2,\n1951,3,4,\n",
        "# year,A,B\n1950,1.5,2\n1951,3,4\n",
        "year,A,B\n,mm,mm\n1951,3,4\n1950,1.5,2\n",
        "year,A,B\n1950,1.5,2\nyear,A,B\n1951,3,4\n",
        "year,A,B\n1949/50,1.5,2\n1950/51,3,4\n",
        "year,A,A_flag,B\n1950,1.5,ok,2\n1951,3,e,4\n",
        "site,1950,1951\nA,1.5,3\nB,2,4\n",
        "Messstelle,X1950,X1951\nA,1.5,3\nB,2,4\n",
        "site,year,date,q\nA,1950,1950-03-02,1.5\nB,1950,1950-08-09,2\n"
        "A,1951,1950-12-30,3\nB,1951,1951-01-05,4\n",
    ],
)
def test_forms_of_one_table(write, text):
    result = dx.read(write(text), SITES)
    assert result["time"].values.tolist() == [1950, 1951]
    assert result["site"].values.tolist() == ["A", "B"]
    assert result["value"].values.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("year,A,B\n", "no rows"),
        ("year,A,B\n1950,1,2\n1951,3", "line 3, has 2 cells"),
        ("year,A,B\n1950,1,2\n1951,3,4,5\n1952,1,2\n", "line 3, has 4 cells"),
        ('year,A,B\n1950,"1,2\n1951,3,4\n1952,5,6\n', "line 2, opens a quotation"),
        ("year,A,B\n1950,1,2\n1950,3,4\n", "line 3: the time 1950 appears more than once"),
        ("site,year,q\nA,1950,1\nA,1950,2\n", "1950 appears more than once for site A"),
        ("1950,1,2\n1951,3,4\n", "add a row of site ids"),
        ("day,A,B\n1,1,2\n2,3,4\n", "day holds numbers but no year"),
        ("year,A,A\n1950,1,2\n", "column A appears more than once"),
        ("year,A,C\n1950,1,2\n", "Site C has values but is not in"),
        ("site,year,q\nA,1950,1\nC,1950,2\n", "Site C has values but is not in"),
        ("C,A,B\n7,1,2\n3,3,4\n9,5,6\n", "C is neither a site"),
        ("year,A,B\n1950,1,2\n1951,<50,4\n", "line 3, column A: '<50'"),
        ("year,A,B\n1950,1,inf\n", "column B: 'inf'"),
        ("year,A,B\n1950,1,2\n,3,4\n", "line 3 has no time"),
        ("year,A,B\n1950,1,2\n1951,1,2\nTotal,3,4\n", "line 4: 'Total'"),
        ("date,A,B\n1950-02-30,1,2\n", "not a day of the calendar"),
        ("date,A,B\n13/01/1950,1,2\n01/14/1950,1,2\n", "has its day first"),
        ("year;A;B\n1950;1.5;2,5\n", "mixes decimal marks"),
        ("year,A,B\n1950,,\n", "Every value"),
        ("site,year,q,h\nA,1950,1,2\n", "any of q, h could hold the values"),
        ("site,q\nA,1\n", "has no time"),
        ("site,year,q,units\nA,1950,1,cfs\nB,1950,1,m3/s\n", "mixed units"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"\x00\x01\x02\xff" * 9, "not text"),
        (gzip.compress(b"year,A,B\n1950,1,2\n", mtime=0)[:-6], "truncated"),
        (b"PK\x03\x04 cut short", "truncated"),
        ("year,Zürich\n1950,1".encode() + b"\xb2\n", "line 2, is not UTF-8"),
        (b"PAR1 cut short", "truncated"),
        (b"RDX3\nX\n\0\0", "truncated"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(write, text, words):
    assert words in refusal(write(text), SITES)


@pytest.mark.parametrize(
    ("text", "option", "setting", "time", "value"),
    [
        ("date,A\n01/02/1950,1", "date_format", "%d/%m/%Y", "1950-02-01", 1),
        ("date,A\n01/02/1950,1", "date_format", "%m/%d/%Y", "1950-01-02", 1),
        ("date,A\n01/02/50,1", "date_format", "%d/%m/%y", "1950-02-01", 1),
        ("date,A\n18295,1", "date_format", "excel", "1950-02-01", 1),
        ("year;A\n1950;1.234", "decimal", ",", "1950", 1234),
        ("year;A\n1950;1.234", "decimal", ".", "1950", 1.234),
        ('year,A\n1950,"1,234"', "decimal", ".", "1950", 1234),
        ("year,A\n1950,-9999\n1951,3", "missing", -9999, "1950", np.nan),
        ("year,A\n1950,-9999\n1951,3", "missing", [], "1950", -9999),
        ("year,A\n1950,999.9\n1951,3", "missing", "999.9", "1950", np.nan),
        ("year,A\n1950,1e20\n1951,3", "missing", 1e20, "1950", np.nan),
        ("year,A\n1950,Ice\n1951,3", "missing", "Ice", "1950", np.nan),
        ("Pegel,year,q\nA,1950,1\nA,1951,2", "columns", {"site": "pegel"}, "1950", 1),
        ("site,year,q,h\nA,1950,1,2", "variable", "H", "1950", 2),
        ("year,A,Заметки\n1950,1,да".encode("cp1251"), "encoding", "cp1251", "1950", 1),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(write, text, option, setting, time, value):
    path = write(text)
    assert f"{option}=" in refusal(path, SITES)
    result = dx.read(path, SITES, **{option: setting})
    assert str(result["time"].values[0]).startswith(time)
    np.testing.assert_equal(result["value"].values[0, 0], value)


def test_a_flow_of_999_is_not_a_fill_value_unless_it_keeps_coming_back():
    flows = pd.DataFrame({"A": np.linspace(10, 2000, 60).round(), "B": 5.0})
    flows.loc[7, "A"] = 999
    assert (dx.read(flows, SITES)["value"] == 999).sum() == 1
    flows.loc[:20, "B"] = 999
    assert "missing=999" in refusal(flows, SITES)


def test_dates_from_several_columns(write):
    result = dx.read(write("Year,Month,Day,Hour,A\n1950,Feb,3,6,1\n1950,Feb,3,18,2\n"), SITES)
    assert list(map(str, result.get_index("time"))) == [
        "1950-02-03 06:00:00",
        "1950-02-03 18:00:00",
    ]
    seasons = dx.read(write("year,season,A\n1951,DJF,1\n1951,MAM,2\n1951,JJA,3\n"), SITES)
    assert periods_of(seasons).month.tolist() == [12, 3, 6]
    assert periods_of(seasons).year.tolist() == [1951] * 3


def test_the_hour_that_repeats_in_autumn_is_no_duplicate(write):
    text = "time,A\n2020-10-25T02:00+02:00,1\n2020-10-25T02:00+01:00,2\n"
    assert dx.read(write(text), SITES).get_index("time").hour.tolist() == [1, 2]


def test_peaks_with_their_own_dates_are_lined_up_by_water_year(write):
    dates = {"A": ["1950-03-01", "1950-11-05", "1952-04-01"], "B": ["1949-12-24", "1951-05-05"]}
    rows = [f"{site},{day},{n + 1}" for site in dates for n, day in enumerate(dates[site])]
    result = dx.read(write("\n".join(["site,date,peak (cfs)", *rows])), SITES)
    assert result["time"].values.tolist() == [1950, 1951, 1952]
    np.testing.assert_equal(result["value"].values, [[1, 1], [2, 2], [3, np.nan]])
    assert result["value"].attrs["units"] == "cfs"


def test_other_columns_of_a_long_table_are_covariates(write):
    text = "site,year,value,height,enso,soil\nA,1,5,10,.1,1\nB,1,6,20,.1,2\nA,2,7,10,.3,3\n"
    result = dx.read(write(text), SITES)
    assert result["height"].to_series().to_dict() == {"A": 10, "B": 20}
    assert result["enso"].to_series().to_dict() == {1: 0.1, 2: 0.3}
    np.testing.assert_equal(result["soil"].values, [[1, 2], [3, np.nan]])


def test_ids_that_lost_their_zeros_match_only_if_that_is_unambiguous(write):
    sites = SITES.assign(site=["0101", "102"])
    result = dx.read(write("year,101,0102\n1950,1,2\n"), sites)
    assert result["site"].values.tolist() == ["0101", "0102"]
    assert result["y"].values.tolist() == [0, 2]
    twins = SITES.assign(site=["01", "001"])
    assert "could be any of 01, 001" in refusal(write("year,1\n1950,1\n"), twins)
    assert dx.read(write("year,001,01\n1950,1,2\n"), twins)["y"].values.tolist() == [2, 0]
    assert "both match" in refusal(write("year,0101,101\n1950,1,2\n"), sites)


def test_site_table_types(write, caplog):
    text = "x,y,Region,HUC02,height,kind\n0,0,2,1,10,a\n1,0,02,2,-9999,b\n2,0,3,10L,30,c\n"
    sites = read_sites(write(text))
    assert sites.index.tolist() == ["1", "2", "3"]
    assert sites["Region"].tolist() == ["02", "02", "03"]
    assert sites["HUC02"].tolist() == ["01", "02", "10L"]
    np.testing.assert_equal(sites["height"].to_numpy(), [10, np.nan, 30])
    assert "-9999 in the column height" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site,lon,lat\nA,661.1,233.8\n", "cannot be degrees; if the coordinates are planar"),
        ("site,lon,lat\nA,45,-120\n", "swapped"),
        ("site,x,y\nA,1,\n", "y is missing at site A"),
        ("site,x,y\nA,1,2\nA,3,4\n", "line 3: site A is listed twice"),
        ("site,e,n\nA,1,2\n", "has no coordinates"),
        ("x,y\n1,2\n", "no column of site ids"),
        ("site,long,lng,lat\nA,1,2,3\n", "any of long, lng could be the lon"),
    ],
)
def test_bad_site_tables(write, text, words):
    assert words in refusal(write("year,A\n1950,1\n"), write(text, "sites.csv"))


def test_sheets_and_formulas(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet"])
    for title, rows in {
        "v": [["year", "A"], [1950, 1.5]],
        "s": [["site", "x", "y"], ["A", 3, 4]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert dx.read(path, path)["x"].values.tolist() == [3]
    book.copy_worksheet(book["v"])["B2"] = "=1+1"
    book.save(path)
    assert "sheet=" in refusal(path, path)
    assert dx.read(path, path, sheet="v")["value"].item() == 1.5
    assert "'=1+1' is not a finite number" in refusal(path, path, sheet="v Copy")


def test_overlapping_files_are_refused(write):
    first, second = write("year,A\n1950,1\n", "a.csv"), write("year,A,B\n1950,2,3\n", "b.csv")
    assert "1950 appears more than once for site A" in refusal([first, second], SITES)


def test_bad_sources_and_options(tmp_path, write):
    path = write("year,A\n1950,1\n")
    assert "sites= (--sites)" in refusal(path)
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "No file matches" in refusal(tmp_path / "*.nc")
    assert "is a folder" in refusal(tmp_path)
    assert "Cannot read a ndarray" in refusal(np.ones((2, 2)))
    assert "Cannot open" in refusal("nonsense://a/b.csv")
    bad = {"maxima": "week", "first_month": 13, "min_coverage": 80, "encoding": "klingon"}
    for option, setting in {**bad, "columns": {"place": "A"}, "decimal": ";"}.items():
        assert f"{option}=" in refusal(path, SITES, **{option: setting})
    assert "Pegel" in refusal(path, SITES, columns={"site": "Pegel"})


def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch):
    SITES.to_excel(path := tmp_path / "sites.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert 'pip install ".[excel]"' in refusal(path)


def test_limits(tmp_path, write, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    assert "more than 512 MiB" in refusal(path)
    steps = np.arange(20_000)
    diagonal = pd.DataFrame({"site": steps, "replicate": steps, "value": 1.0})
    assert "20,000 by 20,000 values" in refusal(diagonal)
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    assert "more than 1 MiB" in refusal(write(gzip.compress(bytes(2**21))))
