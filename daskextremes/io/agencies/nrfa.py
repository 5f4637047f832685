"""The UK National River Flow Archive's files of annual maxima, ``.AM``."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.flags import Flag
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.series import annual_peaks, pivot, water_years
from daskextremes.io.tables.numbers import numbers_in
from daskextremes.io.tables.table import Table
from daskextremes.observations.dates import parse_times

_REJECTED = Flag("rejected", "fall in years that the archive rejects")
_DAY_STARTS = np.timedelta64(9, "h")  # a water day runs from 09:00

Sections = dict[str, dict[int, list[str]]]  # each section's rows, by line number


def is_annual_maxima(text: str) -> bool:
    return bool(re.match(r"\s*\[STATION NUMBER\]", text[:200], re.IGNORECASE))


def read_annual_maxima(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    """Peak flows by water year, or with ``variable="stage"`` their levels."""
    sections = _sections(text, name)
    station = [cells[0] for cells in sections["station number"].values()]
    if "am values" not in sections or len(station) != 1:
        raise InputError(f"{name} needs one [STATION NUMBER] and a section [AM Values].")
    if not (rows := sections["am values"]):
        raise NoValuesError(f"{name} has no rows of data.")
    padded = [[*cells, "", ""][:3] for cells in rows.values()]
    table = Table(name, pd.DataFrame(padded, list(rows), ["date", "flow", "stage"], object), ",")
    column = "stage" if str(options.variable).lower() in ("stage", "level") else "flow"
    values = numbers_in(table, [column], options)[:, 0]
    values[values <= -999] = np.nan
    first_month = _first_month(sections, name)
    years = _years(table, first_month, options)
    # The archive names a water year after the year in which it starts.
    rejected = _in_spans(years - (first_month > 1), sections.get("am rejected", {}), name)
    kept = ~_REJECTED.rejects(rejected, name, options)
    if not kept.any():
        raise NoValuesError(f"Every year of {name} is rejected; flagged='keep' keeps them.")
    ids = np.full(kept.sum(), station[0], dtype=object)
    peaks = pivot(values[kept], years[kept], ids, name, table.rows(kept).place)
    peaks["value"].attrs["units"] = "m3/s" if column == "flow" else "m"
    return peaks.assign_attrs(annual_peaks(first_month))


def _sections(text: str, name: str) -> Sections:
    sections: Sections = {}
    title = None
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.fullmatch(r"\s*\[(.+)\][\s,]*", line):
            title = None if heading[1].lower() == "end" else heading[1].lower()
            if title in sections:
                raise InputError(f"{name}, line {number}, repeats the section [{heading[1]}].")
            sections |= {title: {}} if title else {}
        elif line.strip(" ,\t") and title is None:
            raise InputError(f"{name}, line {number}, lies outside any section.")
        elif line.strip(" ,\t") and title:
            sections[title][number] = [cell.strip() for cell in line.split(",")]
    if title or "station number" not in sections:
        raise InputError(f"{name} lacks the [END] of a section, so it may be truncated.")
    return sections


def _first_month(sections: Sections, name: str) -> int:
    for number, cells in sections.get("am details", {}).items():
        if cells[0].lower() == "year type" and len(cells) > 2 and cells[2]:
            place = f"{name}, line {number}"
            month = parse_times(pd.Series([f"1 {cells[2]} 2000"]), None, lambda _, p=place: p)  # type: ignore[misc]
            return int(month.astype("M8[M]").astype(int)[0] % 12 + 1)
    return 10


def _years(table: Table, first_month: int, options: ReadOptions) -> np.ndarray:
    dates = parse_times(table.frame["date"], options.date_format, table.place)
    if dates.dtype.kind != "M":
        raise InputError(f"{table.place(0)} has no date.")
    return years_of_peaks(dates, np.zeros(len(dates)), first_month)


def years_of_peaks(dates: np.ndarray, gauges: np.ndarray, first_month: int = 10) -> np.ndarray:
    """Each peak's water year, where the dates of each gauge are in order."""
    timed = dates != dates.astype("M8[D]")
    years = water_years(dates - timed * _DAY_STARTS, first_month)
    # With no time of day, only a second peak in its year shows that one came before 09:00.
    earlier = water_years(dates - np.timedelta64(1, "D"), first_month)
    followed = pd.MultiIndex.from_arrays([gauges, years]).duplicated(keep="last")
    return np.where(followed, earlier, years)


def _in_spans(years: np.ndarray, spans: dict[int, list[str]], name: str) -> np.ndarray:
    inside = np.zeros(len(years), dtype=bool)
    for number, cells in spans.items():
        ends = [cell for cell in cells if cell]
        if not all(re.fullmatch("[0-9]{4}", end) for end in ends):
            raise InputError(f"{name}, line {number}, should give a first and a last year.")
        inside |= (int(ends[0]) <= years) & (years <= int(ends[-1]))
    return inside
