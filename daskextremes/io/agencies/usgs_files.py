"""The U.S. Geological Survey's files: tab-delimited RDB, and pages of its OGC API."""

import json
import logging
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.locations import reading
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.cells import Table, from_frame
from daskextremes.io.tables.layouts import pivot
from daskextremes.io.tables.numbers import numbers_in
from daskextremes.observations.dates import parse_times

logger = logging.getLogger("daskextremes")

DISCHARGE, DAILY_MEAN = "00060", "00003"
_FORMATS = re.compile(r"^\d*[sdn](\t\d*[sdn])+[ \t]*$", re.MULTILINE | re.IGNORECASE)
_SERIES = re.compile(r"\d+_(\d{5})(?:_(\d{5}))?")
_UNITS = {DISCHARGE: "cfs", "00065": "ft", "00010": "degC", "00045": "in", "00095": "uS/cm"}
_PARAMETERS = {"discharge": DISCHARGE, "flow": DISCHARGE, "stage": "00065"}


def is_rdb(text: str) -> bool:
    return bool(_FORMATS.search(text, 0, 2**20))


def rdb_tables(text: str, name: str) -> Iterator[Table]:
    """Each gauge's table. Every one has its own header, and under that a line of field widths."""
    lines = text.split("\n")
    rows = [
        (number, [cell.strip() for cell in line.split("\t")])
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    starts = [n - 1 for n, (line, _) in enumerate(rows) if n and _FORMATS.match(lines[line - 1])]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        header, body = rows[start][1], rows[start + 2 : end]
        for number, cells in body:
            # Editors trim the empty cells at the end of a line, but only a cut leaves one unended.
            cut = len(cells) < (len(header) if number == len(lines) else min(3, len(header)))
            if cut or any(cells[len(header) :]):
                raise InputError(
                    f"{name}, line {number}, has {len(cells)} cells where the header has "
                    f"{len(header)}; it may be truncated."
                )
            cells[:] = (cells + [""] * len(header))[: len(header)]
        if body:
            numbers, grid = zip(*body, strict=True)
            yield Table(name, pd.DataFrame(grid, numbers, header, dtype=object), "\t")


def read_rdb(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    """Daily, instantaneous or peak values. `variable` is a parameter code; discharge by default."""
    tables = list(rdb_tables(text, name))
    if not tables:
        raise InputError(f"{name} has no rows of data.")
    offered = sorted({s for table in tables for s in _series_in(table).values()})
    parameters = {series[:5] for series in offered}
    wanted = options.variable or (min(parameters) if len(parameters) == 1 else DISCHARGE)
    wanted = _PARAMETERS.get(wanted.lower(), wanted)
    pieces: list[pd.DataFrame] = []
    units, lacking = None, []
    for table in tables:
        time_column = next((c for c in ("datetime", "peak_dt") if c in table.frame), None)
        if time_column is None or "site_no" not in table.frame:
            raise InputError(f"{name} has no site_no and datetime columns, so it holds no series.")
        piece = pd.DataFrame({"site": table.texts("site_no")}, table.frame.index)
        piece["time"] = _rdb_times(table, time_column, options)
        if column := _choose_series(table, wanted):
            units = _UNITS.get(_series_in(table)[column][:5])
            piece["value"] = _measurements(table, column, options)
        else:
            piece = piece.drop_duplicates("site").assign(value=np.nan)
            lacking.append(len(pieces))
        pieces.append(piece)
    if len(lacking) == len(pieces):
        raise InputError(
            f"{name} has no series {wanted}; choose from {listed(offered, 12)} with variable= "
            "(--variable)."
        )
    rows = pd.concat(piece for number, piece in enumerate(pieces) if number not in lacking)
    dataset = _to_dataset(Table(name, rows, "\t"), units)
    gauges = pd.concat(piece["site"] for piece in pieces).unique()
    if empty := [gauge for gauge in gauges if gauge not in dataset.indexes["site"]]:
        logger.warning("%s has no series %s at site %s.", name, wanted, listed(empty))
    return dataset.reindex(site=np.array(gauges, dtype=str))


def _series_in(table: Table) -> dict[str, str]:
    """Each column of measurements, and its parameter and statistic as in ``00060_00003``."""
    found = {column: _SERIES.fullmatch(column) for column in table.frame}
    series = {c: "_".join(filter(None, match.groups())) for c, match in found.items() if match}
    return series | ({"peak_va": DISCHARGE} if "peak_va" in table.frame else {})


def _choose_series(table: Table, wanted: str) -> str | None:
    series = _series_in(table)
    found = [column for column, code in series.items() if wanted in (column, code, code[:5])]
    means = [column for column in found if series[column].endswith(f"_{DAILY_MEAN}")]
    if len(found) > 1 and len(means) != 1:
        raise InputError(
            f"{table.name} has the series {listed(found)} at site {table.texts('site_no')[0]}; "
            "choose one with variable= (--variable)."
        )
    return next(iter(means or found), None)


def _rdb_times(table: Table, column: str, options: ReadOptions) -> np.ndarray:
    written = table.frame[column]
    if column == "peak_dt":
        # Old peaks have 00 for an unknown month or day, but each belongs to one water year.
        months = parse_times(written.str[:7].str.replace("-00", "-01"), None, table.place)
        return (months.astype("M8[M]") + 3).astype("M8[Y]").astype(np.int64) + 1970
    times = parse_times(written, options.date_format, table.place)
    if "tz_cd" in table.frame:  # standard time all year, so that no hour comes twice
        summer = table.frame["tz_cd"].str.endswith("DT").to_numpy(bool)
        times = times - summer * np.timedelta64(1, "h")
    return times


def _measurements(table: Table, column: str, options: ReadOptions) -> np.ndarray:
    """Words in place of a value, such as Ice or Eqp, say why it is missing."""
    words = [text for text in pd.unique(table.texts(column)) if not re.search(r"\d", text)]
    options = replace(options, decimal=".", missing=(*words, *(options.missing or ())))
    return numbers_in(table, [column], options)[:, 0]


def _to_dataset(table: Table, units: str | None) -> xr.Dataset:
    value, time, site = (table.frame[column].to_numpy() for column in ("value", "time", "site"))
    dataset = pivot(value, time, site, table.name, table.place)[0]
    dataset["value"].attrs = {"units": units} if units else {}
    return dataset


def read_ogc_page(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    """A saved reply of the daily-values API, in GeoJSON."""
    with reading(name, "a page of USGS daily values"):
        page = json.loads(text)
        rows = pd.DataFrame([feature["properties"] for feature in page["features"]])
        rows["geometry"] = [(f.get("geometry") or {}).get("coordinates") for f in page["features"]]
        if any(link.get("rel") == "next" for link in page.get("links", [])):
            logger.warning("%s is one page of a longer reply; read the others with it.", name)
        return from_ogc_rows(rows, name, options)


def from_ogc_rows(rows: pd.DataFrame, name: str, options: ReadOptions) -> xr.Dataset:
    """Rows of the daily-values API, in any order, with [lon, lat] under `geometry`."""
    if rows.empty:
        raise InputError(f"{name} has no rows of data.")
    codes = rows["parameter_code"] + "_" + rows["statistic_id"]
    wanted = _PARAMETERS.get(str(options.variable).lower(), options.variable)
    chosen = [code for code in codes.unique() if code.startswith(wanted or "")]
    if len(chosen) > 1 and (usual := f"{wanted or DISCHARGE}_{DAILY_MEAN}") in chosen:
        chosen = [usual]
    if len(chosen) != 1:
        raise InputError(
            f"{name} holds the series {listed(codes.unique(), 12)}; choose one with variable=."
        )
    rows = rows[codes == chosen[0]].reset_index(drop=True)
    rows = rows.assign(site=rows["monitoring_location_id"].str.removeprefix("USGS-"))
    rows = _longest_series(rows.drop_duplicates(["time_series_id", "site", "time", "value"]), name)
    table = from_frame(rows[["site", "time", "value"]].reset_index(drop=True), name)
    table.frame["time"] = parse_times(table.frame["time"], None, table.place)
    table.frame["value"] = _measurements(table, "value", options)
    units = rows["unit_of_measure"].iloc[0]
    dataset = _to_dataset(table, "cfs" if units == "ft^3/s" else units)
    points = rows.groupby("site")["geometry"].first().loc[dataset["site"].values]
    if points.isna().any():
        return dataset
    lon, lat = np.array([point[:2] for point in points], dtype=float).T
    return dataset.assign_coords(lon=("site", lon), lat=("site", lat))


def _longest_series(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Where two instruments at a gauge report one day, keep the one with the longer record."""
    length = rows.groupby("time_series_id", dropna=False)["time"].transform("size")
    ranked = rows.assign(length=length).sort_values(["length", "time_series_id"], ascending=False)
    preferred = ranked.groupby(["site", "time"])["time_series_id"].transform("first")
    if (spare := preferred.notna() & (ranked["time_series_id"] != preferred)).any():
        gauges = listed(ranked["site"][spare].unique())
        logger.warning("%s: site %s has overlapping series; the longest is used.", name, gauges)
    return ranked[~spare].sort_index()
