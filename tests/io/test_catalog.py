"""Downloads, against loopback servers only."""

import dataclasses
import functools
import json
import socket
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler
from urllib.parse import parse_qsl, urlencode, urlsplit

import dataretrieval
import numpy as np
import pandas as pd
import pytest
from dataretrieval.waterdata import WaterdataConfiguration

import daskextremes as dx
from daskextremes.io import catalog, downloads, published
from daskextremes.io.agencies import usgs_service
from tests.docstrings import assert_example_runs
from tests.io.samples import refusal, stations

DAYS = pd.date_range("2020-01-01", "2020-02-29")
PAGE = 25


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("DASKEXTREMES_DATA", raising=False)
    monkeypatch.setattr(downloads, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def closed_port(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def flow(gauge, day):
    return int(gauge[-3:]) + day.day_of_year / 4


def feature(gauge, day, series="a"):
    properties = {
        "monitoring_location_id": f"USGS-{gauge}",
        "parameter_code": "00060",
        "statistic_id": "00003",
        "time_series_id": series,
        "time": f"{day:%F}",
        "unit_of_measure": "ft^3/s",
        "value": None if day.day == 13 else str(flow(gauge, day) + (series != "a")),
    }
    geometry = {"type": "Point", "coordinates": [-80.5, int(gauge[-1])]}
    return {"type": "Feature", "properties": properties, "id": f"{day:%j}", "geometry": geometry}


class Service(BaseHTTPRequestHandler):
    """The daily collection: unsorted pages, a next link on each, and an empty page at the end.

    Gauges that end in 9 have no data, and those that end in 8 have a second, shorter series.
    """

    faults: dict
    asked: list

    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        gauge, cursor = (
            query["monitoring_location_id"].removeprefix("USGS-"),
            int(query.get("cursor", 0)),
        )
        self.asked.append((url.path, gauge, query))
        pending = self.faults.get((gauge, cursor // PAGE))
        fault = pending.pop(0) if pending else None
        days = [] if gauge.endswith("9") else DAYS[np.random.default_rng(0).permutation(len(DAYS))]
        features = [feature(gauge, day) for day in days]
        features += [feature(gauge, day, "b") for day in days[:5] if gauge.endswith("8")]
        features = features[cursor : cursor + PAGE]
        following = urlencode(query | {"cursor": cursor + PAGE})
        following = f"http://{self.headers['Host']}{url.path}?{following}"
        page = {
            "type": "FeatureCollection",
            "features": features,
            "numberReturned": len(features),
            "links": [{"rel": "next", "href": following}] if features else [],
        }
        failed = isinstance(fault, int)
        body = json.dumps({"code": fault, "description": "fault"} if failed else page).encode()
        if fault != "hang up":
            self.send_response(fault if failed else 200)
            self.send_header("Content-Type", "application/geo+json")
            self.send_header("Content-Length", str(len(body)))
            if fault == 429:
                self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *args):
        pass


@pytest.fixture
def service(serve, monkeypatch):
    monkeypatch.setattr(usgs_service, "_PAUSE_SECONDS", 0)
    handler = type("Handler", (Service,), {"faults": {}, "asked": []})
    with dataretrieval.configure(WaterdataConfiguration(base_url=serve(handler), retries=1)):
        yield handler


def check_flows(result):
    for gauge in result["site"].values:
        expected = [np.nan if day.day == 13 else flow(gauge, day) for day in DAYS]
        np.testing.assert_array_equal(result["value"].sel(site=gauge), expected)
        assert result["lat"].sel(site=gauge) == int(gauge[-1])
    assert result["value"].attrs["units"] == "cfs"


def test_the_example_in_the_help(service):
    assert_example_runs(dx.catalog.usgs)


def test_pages_are_followed_sorted_and_cached(service, caplog):
    gauges = [1000001, "USGS-01000008", "01000009"]
    result = dx.catalog.usgs(gauges, 2019, 2020)
    assert result["site"].values.tolist() == ["01000001", "01000008"]
    check_flows(result)
    assert "no daily discharge at 01000009" in caplog.text
    path, _, query = service.asked[0]
    assert path == "/ogcapi/v1/collections/daily/items"
    wanted = {"parameter_code": "00060", "statistic_id": "00003", "time": "2019-01-01/2020-12-31"}
    assert wanted.items() <= query.items()
    assert len(service.asked) == 4 + 4 + 1
    check_flows(dx.catalog.usgs(gauges, 2019, 2020))
    assert len(service.asked) == 9


def test_a_refused_request_mentions_the_key(service):
    service.faults["01000001", 0] = [403]
    with pytest.raises(dx.InputError, match=r"HTTP 403.*API_USGS_PAT"):
        dx.catalog.usgs("01000001")


@pytest.mark.parametrize("page", [0, 2])
@pytest.mark.parametrize("fault", [429, 503, "hang up", "cut"])
def test_a_passing_fault_is_retried(service, fault, page):
    service.faults["01000001", page] = [fault]
    check_flows(dx.read("catalog:usgs:01000001"))
    assert not service.faults["01000001", page]


@pytest.mark.parametrize(
    ("fault", "words"), [(429, "API_USGS_PAT"), (502, "HTTP 502"), ("cut", "no complete answer")]
)
def test_a_lasting_fault_stops_and_the_next_run_resumes(service, cache, fault, words):
    service.faults["01000002", 1] = [fault] * 3
    with pytest.raises(dx.InputError, match=f"gauge 01000002.*{words}.*1 of 2 gauges"):
        dx.catalog.usgs("01000001,01000002")
    assert [path.name[:8] for path in (cache / "usgs").iterdir()] == ["01000001"]
    service.asked.clear()
    check_flows(dx.catalog.usgs("01000001,01000002"))
    assert {gauge for _, gauge, _ in service.asked} == {"01000002"}


def test_hcdn_monthly(shared, service, monkeypatch):
    monkeypatch.setenv("DASKEXTREMES_DATA", str(shared / "data/raw"))
    annual = published._hcdn_annual
    monkeypatch.setattr(published, "_hcdn_annual", lambda path: annual(path).isel(site=[0, 1]))
    result = dx.catalog.load("hcdn-monthly")
    assert result["value"].shape == (71 * 12, 2)
    peaks = result["value"].sel(site="01013500").to_series().dropna()
    assert peaks.to_dict() == {DAYS[0]: 500 + 31 / 4, DAYS[31]: 500 + 60 / 4}
    assert result["huc02"].values.tolist() == ["01", "01"]
    assert service.asked[0][2]["time"] == "1950-01-01/2020-12-31"


def test_the_service_offline(closed_port):
    offline = dataretrieval.configure(WaterdataConfiguration(base_url=closed_port, retries=0))
    with offline, pytest.raises(dx.InputError, match=r"put usgs/01000001_.*DASKEXTREMES_DATA"):
        dx.catalog.usgs(["01000001"])


def test_bad_requests():
    with pytest.raises(dx.InputError, match="only hcdn-annual, hcdn-monthly, swiss-rainfall"):
        dx.catalog.load("hcdn")
    with pytest.raises(dx.InputError, match="not a USGS gauge number"):
        dx.catalog.usgs(["../x"])
    with pytest.raises(dx.InputError, match="in order"):
        dx.catalog.usgs(["01000001"], 2020, 1950)


def point_catalog_at(monkeypatch, address):
    entry = catalog.entries()["swiss-rainfall"]
    moved = dataclasses.replace(entry, url=f"{address}/{entry.file}")
    monkeypatch.setattr(catalog, "entries", lambda: {entry.name: moved})


def test_a_file_is_downloaded_once(shared, serve, closed_port, monkeypatch):
    files = functools.partial(SimpleHTTPRequestHandler, directory=shared / "data/raw")
    for address in (serve(files), closed_port):
        point_catalog_at(monkeypatch, address)
        assert dx.catalog.load("swiss-rainfall")["value"].shape == (47, 79)


def test_offline_says_which_file_to_put_where(closed_port, monkeypatch, tmp_path):
    point_catalog_at(monkeypatch, closed_port)
    monkeypatch.setenv("DASKEXTREMES_DATA", str(tmp_path))
    with pytest.raises(dx.InputError) as caught:
        dx.catalog.load("swiss-rainfall")
    assert f"{closed_port}/rainfall.RData and put it in {tmp_path}" in str(caught.value)


def test_another_file_of_the_same_name_is_refused(serve, write, monkeypatch, tmp_path, cache):
    write("not the data", "rainfall.RData")
    files = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    point_catalog_at(monkeypatch, serve(files))
    with pytest.raises(dx.InputError, match="checksum differs"):
        dx.catalog.load("swiss-rainfall")
    assert not list(cache.iterdir())
    monkeypatch.setenv("DASKEXTREMES_DATA", str(tmp_path))
    with pytest.raises(dx.InputError, match="not the published file"):
        dx.catalog.load("swiss-rainfall")


def test_each_entry_states_its_terms(shared, monkeypatch):
    entries = dx.catalog.entries()
    assert set(entries) == set(published.BUILDERS)
    assert all(entry.licence != catalog.Entry.licence for entry in entries.values())
    assert "calendar years with 300 days or more" in entries["hcdn-annual"].description
    monkeypatch.setenv("DASKEXTREMES_DATA", str(shared / "data/raw"))
    assert "GPL" in dx.read("catalog:swiss-rainfall").attrs["licence"]


def test_uk_floods_keeps_long_trusted_british_records(tmp_path, monkeypatch):
    years = {1: 21, 2: 21, 3: 19, 200001: 21}
    rows = [(gauge, f"{1961 + n}-03-01", n) for gauge, count in years.items() for n in range(count)]
    rows[0] = (1, "1961-10-01", 0.5)  # before 09:00, since a later peak has its water year
    peaks = pd.DataFrame(rows, columns=["id", "Date", "Flow"]).astype({"Date": "M8[s]"})
    columns = [*published._UK_DESCRIPTORS.values(), "CEast", "CNorth"]
    catchments = pd.DataFrame(2000.0, list(map(str, years)), columns)
    catchments["Suitability"] = ["Pooling", "QMED", "Pooling", "Pooling"]
    objects = {"AMPF": peaks, "PeakFlowData": catchments}
    monkeypatch.setattr(published, "open_file", lambda path: path)
    monkeypatch.setattr(published, "r_objects", lambda name: {name: objects[name]})
    monkeypatch.setattr(downloads, "fetch", lambda name, url, sha256: name.removesuffix(".rda"))
    floods = dx.read("catalog:uk-floods")
    assert floods["site"].values.tolist() == ["1"] and floods["x"].item() == 2
    assert floods["value"][:2, 0].to_series().to_dict() == {1961: 0.5, 1962: 1}


def test_the_global_temperature_is_a_covariate(write, monkeypatch):
    path = write("Source,Year,Mean\ngcag,1951,0.2\nGISTEMP,1950,9\ngcag,1950,0.1\ngcag,2024,1\n")
    monkeypatch.setattr(downloads, "fetch", lambda *file: path)
    obs = dx.read(stations([1950, 1951]), covariates="catalog:gmst")
    assert obs["gmst"].values.tolist() == [0.1, 0.2]
    assert dx.catalog.load("gmst")["time"].max() == 1951  # its 2024 is only part of a year
    assert "give it as covariates=" in refusal("catalog:gmst")
