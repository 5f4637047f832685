"""One data set, written in every form, reads back as the same Dataset."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import daskextremes as dx
from tests.io.samples import assert_same

NAMES = ["01013500", "09423350", "Zürich", "St. Mary's, east", "NA", "a;b", "x", "7", "#12"]
TIMES = {
    "years": np.arange(1990, 2006),
    "months": pd.date_range("1999-11-01", periods=16, freq="MS"),
    "days": pd.date_range("1999-12-25", periods=16),
}
SPELLINGS = {
    "years": ["{}", "{}.0", "WY{}"],
    "months": ["{:%Y-%m-%d}", "{:%Y-%m}", "{:%b %Y}", "{:%Y%m}", "{:%d.%m.%Y}", "{:%m/%Y}"],
    "days": [
        "{:%Y-%m-%d}", "{:%Y/%m/%d}", "{:%Y%m%d}", "{:%d/%m/%Y}", "{:%m/%d/%Y %I:%M %p}",
        "{:%d-%b-%Y}", "{:%A, %B %d, %Y}", "{:%Y-%m-%dT%H:%M:%S}+09:00",
    ],
}  # fmt: skip
HEADINGS = [
    ("site", "time", "lon", "lat"),
    ("STATION ID", "DATE", "LONG_GAGE", "LAT_GAGE"),
    ("station", "Date", "Longitude", "Latitude (deg N)"),
]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


@st.composite
def data_sets(draw, steps=tuple(TIMES)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sites = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=6, unique=True))
    step = draw(st.sampled_from(steps))
    values = np.round(rng.gamma(2, 900, (16, len(sites))) - 500, 2)
    values[rng.random(values.shape) < 0.1] = np.nan
    lon, lat = np.round(rng.uniform(-80, 80, (2, len(sites))), 4)
    return xr.Dataset(
        {"value": (("time", "site"), values), "area": ("site", np.arange(len(sites)) + 0.25)},
        {"time": TIMES[step], "site": sites, "lon": ("site", lon), "lat": ("site", lat)},
        {"step": step},
    )


dialects = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "thousands": st.booleans(),
        "missing": st.sampled_from(["", "NA", "NaN", "-"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "above": st.sampled_from([[], ["Peak flows, by gauge; 2020", ""], ['# a "note', "#"]]),
        "below": st.sampled_from([[], ["", ""], ["Source: a river authority"]]),
        "padding": st.sampled_from(["", " "]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "compress": st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
    }
)


def as_text(frame, path, dialect):
    def cell(value):
        if isinstance(value, float):
            number = f"{value:,}" if dialect["thousands"] else f"{value}"
            swapped = number.translate(str.maketrans(".,", ",."))
            value = number if dialect["decimal"] == "." else swapped
            value = dialect["missing"] if value == "nan" else value
        return f"{value}{dialect['padding']}"

    stream = io.StringIO()
    writer = csv.writer(
        stream, delimiter=dialect["separator"], quoting=dialect["quoting"], lineterminator="\n"
    )
    writer.writerows([map(cell, row) for row in [frame.columns, *frame.to_numpy(object)]])
    lines = stream.getvalue().splitlines()
    lines = [*dialect["above"], *lines[:2], "", *lines[2:], *dialect["below"], ""]
    content = dialect["line_end"].join(lines).encode(dialect["encoding"])
    path.write_bytes(dialect["compress"](content))
    return path


def tables(data, layout, headings, spelling=None):
    """The table of values, and the site table if the layout needs one."""
    site, time, lon, lat = headings
    times = data.get_index("time")
    times = [spelling.format(each) for each in times] if spelling else times
    columns = {site: "site", lon: "lon", lat: "lat", "area": "area"}
    sites = pd.DataFrame({heading: data[name].values for heading, name in columns.items()})
    wide = pd.DataFrame(data["value"].values, pd.Index(times, name=time), sites[site].tolist())
    if layout == "wide":
        return wide.reset_index(), sites[::-1]
    if layout == "sites down":
        return sites.join(wide.T, on=site), None
    long = wide.reset_index().melt(time, var_name=site, value_name="flow")
    return (long, sites[::-1]) if layout == "long" else (long.merge(sites), None)


layouts = st.sampled_from(["wide", "long", "long with coordinates", "sites down"])


@settings(max_examples=120)
@given(data_sets(), layouts, st.sampled_from(HEADINGS), dialects, dialects, st.data())
def test_text(data, layout, headings, dialect, site_dialect, extra):
    spelling = extra.draw(st.sampled_from(SPELLINGS[data.attrs["step"]]))
    values, sites = tables(data, layout, headings, spelling)
    with tempfile.TemporaryDirectory() as folder:
        path = as_text(values, Path(folder, "values.txt"), dialect)
        if sites is not None:
            sites = as_text(sites, Path(folder, "sites.txt"), site_dialect)
        assert_same(dx.read(path, sites), data)


@pytest.mark.parametrize("form", ["xlsx", "parquet", "pandas"])
@given(data_sets(), layouts, st.sampled_from(HEADINGS))
def test_typed_tables(form, data, layout, headings):
    def saved(frame, path):
        if frame is None or form == "pandas":
            return frame
        if form == "xlsx":
            frame.to_excel(path, index=False, startrow=2, startcol=1)
        else:
            frame.rename(columns=str).to_parquet(path, index=False)
        return path

    values, sites = tables(data, layout, headings)
    with tempfile.TemporaryDirectory() as folder:
        values, sites = saved(values, f"{folder}/v.{form}"), saved(sites, f"{folder}/s.{form}")
        assert_same(dx.read(values, sites), data)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "zarr 2", "zarr 3", "object"])
@settings(max_examples=5)
@given(data_sets(), st.sampled_from([None, "time", "station"]))
def test_station_arrays(form, data, split):
    cf = data.rename(value="flow", lon="longitude", lat="latitude").rename_dims(site="station")
    cf = cf.drop_indexes("site").rename(site="label").transpose()
    cf["label"].attrs["cf_role"] = "timeseries_id"
    parts = [cf.isel({split: cut}) for cut in (slice(1), slice(1, None))] if split else [cf]
    with tempfile.TemporaryDirectory() as folder:
        for number, part in enumerate(parts):
            if form.startswith("zarr"):
                part.to_zarr(f"{folder}/{number}", zarr_format=int(form[-1]))
            elif form != "object":
                part.to_netcdf(f"{folder}/{number}", format=form)
        result = dx.read(parts if form == "object" else f"{folder}/*")
        assert (result["value"].chunks is None) == (form == "object")
        assert_same(result, data)


@settings(max_examples=8)
@given(data_sets(steps=["years"]), st.sampled_from(["matrix", "transposed", "frame"]))
def test_r_files(data, form):
    long, sites = tables(data, "long", HEADINGS[0])
    as_r = {"stations": sites[::-1].astype({"site": object}).reset_index(drop=True)}
    if form == "frame":
        as_r["flows"] = long.astype({"site": object})
    else:
        values = data["value"].values
        as_r |= {"Y": values if form == "matrix" else values.T, "year": data["time"].values}
    with tempfile.TemporaryDirectory() as folder:
        rdata.write_rda(f"{folder}/data.RData", as_r)
        assert_same(dx.read(f"{folder}/data.RData"), data)


@pytest.mark.parametrize("form", ["rdb", "dly", "file per gauge"])
@settings(max_examples=5)
@given(data_sets(steps=["days"]))
def test_agency_files(form, data):
    data = data.assign_coords(site=[f"USC0000000{n}" for n in range(data.sizes["site"])])
    data["value"] = (data["value"] / 10).round(1)
    with tempfile.TemporaryDirectory() as folder:
        for site, series in data["value"].to_pandas().items():
            Path(folder, f"{site}.txt").write_text(WRITERS[form](site, series))
        variable = "PRCP" if form == "dly" else None
        result = dx.read(f"{folder}/*.txt", data.drop_dims("time"), variable=variable)
    assert_same(result.sel(time=data["time"]), data)
    assert result["value"].count() == data["value"].count()


def as_rdb(site, series):
    header = "# note\nagency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd\n"
    rows = (f"USGS\t{site}\t{day:%F}\t{value}\tA\n" for day, value in series.items())
    return header + "5s\t15s\t20d\t14n\t10s\n" + "".join(rows).replace("nan", "Ice")


def as_dly(site, series):
    lines = []
    for month, days in series.dropna().groupby(lambda day: f"{day:%Y%m}"):
        tenths = {day.day: round(10 * value) for day, value in days.items()}
        fields = (f"{tenths.get(day, -9999):5}   " for day in range(1, 32))
        lines.append(f"{site}{month}PRCP{''.join(fields)}\n")
    return "".join(lines)


WRITERS = {
    "rdb": as_rdb,
    "dly": as_dly,
    "file per gauge": lambda site, series: series.rename("flow").to_frame().assign(q="A").to_csv(),
}


@settings(max_examples=6)
@given(data_sets(), st.integers(1, 16), st.integers(1, 6))
def test_ingested_store(data, times, sites):
    with tempfile.TemporaryDirectory() as folder:
        dx.ingest(data.chunk(time=times, site=sites), f"{folder}/obs.zarr")
        assert_same(dx.read(f"{folder}/obs.zarr").sel(site=data["site"]), data)
