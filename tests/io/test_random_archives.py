"""Gauges written in random mixes of layouts read back exactly; damaged files are refused."""

import logging
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daskextremes as dx

IDS = ["01013500", "4203870", "05BB001", "DE110000", "camels_12"]
SITES = pd.DataFrame({"site": IDS, "x": np.arange(5.0), "y": 0.0})
NAMES = ["{}.csv", "{}_daily_1990-01-01.txt", "flow_v2_{}.dat", "Q-{}-mean.csv"]
DATES = [
    (["date"], ["%Y-%m-%d"]), (["Datum"], ["%d.%m.%Y"]), (["MESS_DATUM"], ["%Y%m%d"]),
    (["Date", "Time"], ["%Y/%m/%d", "00:00"]), (["when"], ["%d-%b-%Y"]),
    (["Year", "Mnth", "Day"], ["%Y", "%m", "%d"]), (["YYYY", "MM", "DD"], ["%Y", "%-m", "%-d"]),
    (["dia", "mes", "agno"], ["%-d", "%-m", "%Y"]),
]  # fmt: skip
ABOVE = [[], ["Daily flows of a river", ""], ["# River: Au, upper", "# DATA"], ["47.2", "353.0"]]
BELOW = [[], ["", "DISCLAIMER", '"No warranty, of any kind."'], ["Source: an agency"]]

layouts = st.fixed_dictionaries(
    {
        "id_in": st.sampled_from(["name", "comment", "key", "column"]),
        "name": st.sampled_from(NAMES),
        "dates": st.sampled_from(DATES),
        "separator": st.sampled_from([",", ";", "\t", " ", ";  "]),
        "header": st.booleans(),
        "above": st.sampled_from(ABOVE),
        "below": st.sampled_from(BELOW),
        "missing": st.sampled_from(["", "NA", "-999"]),
        "flags": st.sampled_from(["none", "all", "omitted where empty"]),
        "elements": st.booleans(),
        "line_end": st.sampled_from(["\n", "\r\n"]),
    }
)


def record(rng):
    days = pd.date_range(
        pd.Timestamp(1990, 1, 1) + pd.Timedelta(days=rng.integers(400)), periods=45
    )
    flows = pd.Series(rng.gamma(2, 900, len(days)).round(2), days)
    return flows.mask(rng.random(len(days)) < 0.1)


def written(folder, gauge, flows, layout):
    """One gauge's file. Its values are called flow, in a heading or in a column of elements."""
    separator, (headings, formats) = layout["separator"], layout["dates"]
    missing = layout["missing"] or ("NA" if separator == " " else "")
    elements = layout["elements"] and layout["header"]
    lead = [gauge] if layout["id_in"] == "column" else []
    header = ["station"][: len(lead)] + headings + (["element", "value"] if elements else ["flow"])
    rows = (
        [[*header, "quality"] if layout["flags"] != "none" else header] if layout["header"] else []
    )
    for day, flow in flows.items():
        start = lead + [day.strftime(form) for form in formats]
        flag = {"none": [], "all": ["A"]}.get(layout["flags"], ["E"] * (day.day % 3 == 0))
        rows.append(start + ["flow"] * elements + [missing if np.isnan(flow) else str(flow), *flag])
        rows += [[*start, "level", "0.5", *flag]] * elements
    stated = {"comment": [f"# Station number: {gauge}"], "key": [f"Gauge no.:{separator}{gauge}"]}
    above = layout["above"] + stated.get(layout["id_in"], [])
    above += ["# missing values are -999"] * (missing == "-999")
    lines = [*above, *(separator.join(row) for row in rows), *layout["below"], ""]
    name = layout["name"].format(gauge if layout["id_in"] == "name" else "abcde"[IDS.index(gauge)])
    path = Path(folder, name)
    path.write_bytes(layout["line_end"].join(lines).encode())
    return path


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.lists(layouts, min_size=1, max_size=3))
def test_a_mix_of_layouts_reads_back_exactly(seed, mix):
    rng = np.random.default_rng(seed)
    records = {gauge: record(rng) for gauge in rng.permutation(IDS)[: len(mix)].tolist()}
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            written(folder, *pair, layout)
            for pair, layout in zip(records.items(), mix, strict=True)
        ]
        obs = dx.read(paths, SITES, variable="flow")
    expected = pd.concat(records, axis="columns", sort=True)
    assert obs["site"].values.tolist() == list(records)
    np.testing.assert_array_equal(obs["time"], expected.index)
    np.testing.assert_array_equal(obs["value"], expected)


def mutated(content, rng):
    """Cut short, or with a few bytes or lines changed, dropped, doubled or put in."""
    oddments = [
        b"",
        b'"',
        b",",
        b";",
        b"\t",
        b" ",
        b"\n",
        b"#",
        b"-",
        b":",
        b"9" * 30,
        b"\xff",
        b"[",
        b"e",
    ]
    for _ in range(rng.integers(1, 4)):
        lines, kind = content.split(b"\n"), rng.integers(5)
        # Most damage goes near the top, where the layout is decided.
        at, line = (int(size * rng.random() ** 3) for size in (len(content), len(lines)))
        if kind == 0:
            content = content[:at]
        elif kind == 1:
            content = b"\n".join(lines[:line] + lines[line + 1 :])
        elif kind == 2:
            content = b"\n".join(lines[: line + 1] + lines[line:])
        else:
            content = content[:at] + rng.choice(oddments) + content[at + rng.integers(3) :]
    return content


def read_or_refuse(path, content, rng, tries, *args, **options):
    """The number of mutants that were read. Any exception but InputError fails the test."""
    read = 0
    for _ in range(tries):
        path.write_bytes(mutated(content, rng))
        with suppress(dx.InputError):
            read += dx.read(path, *args, **options)["value"].ndim == 2
    return read


@settings(max_examples=40)
@given(st.integers(0, 2**32), layouts)
def test_a_damaged_layout_is_read_or_refused(seed, layout):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = written(folder, IDS[0], record(rng), layout)
        assert read_or_refuse(path, path.read_bytes(), rng, 8, SITES, variable="flow") <= 8


ARCHIVES = [
    ("grdc/9900101_Q_Day.Cmd.txt", "sites.csv", None),
    ("ecad/RR_STAID009901.txt", "stations.txt", "RR"),
    ("bom/rain_099001.csv", "sites.csv", None),
    ("camels_us/09900101_streamflow_qc.txt", "topo.txt", None),
    ("dwd/produkt_nieder_tag_09901.txt", "sites.csv", "RS"),
    ("ghcn_csv/XX009900.csv", "../ghcn_long/sites.csv", "PRCP"),
    ("ghcn_long/XX009900.csv", "sites.csv", "PRCP"),
    ("hydat/web_99ZZ001.csv", "sites.csv", "Flow"),
    ("nrfa_am/99001.AM", "sites.csv", None),
    ("usgs_peaks/peaks.rdb", "sites.csv", None),
    ("usgs_two_series/daily.rdb", "sites.csv", None),
]


@pytest.mark.parametrize(("file", "sites", "variable"), ARCHIVES)
def test_a_damaged_archive_is_read_or_refused(shared, tmp_path, caplog, file, sites, variable):
    caplog.set_level(logging.ERROR, "daskextremes")
    source, rng = shared / "cases" / file, np.random.default_rng(0)
    content = b"".join(source.read_bytes().splitlines(keepends=True)[:30])
    arguments = tmp_path / source.name, content, rng, 30, source.parent / sites
    assert 0 < read_or_refuse(*arguments, variable=variable) < 30
