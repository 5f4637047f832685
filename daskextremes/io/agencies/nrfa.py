"""The UK National River Flow Archive's files: .AM and .PT of peaks, and .CD3 of a site."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.io.flags import Flag
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.series import annual_peaks, pivot, water_years, yearly_peaks
from daskextremes.io.tables.numbers import numbers_in
from daskextremes.io.tables.table import Table
from daskextremes.observations.dates import parse_times

_REJECTED = Flag("rejected", "fall in years that the archive rejects")
_DESCRIPTORS = {"NAME": "name", "LOCATION": "place", "DTM AREA": "area"}
_DAY = np.timedelta64(1, "D")
_DAY_STARTS = np.timedelta64(9, "h")  # a water day runs from 09:00

Sections = dict[str, dict[int, list[str]]]  # each section's rows, by line number


def has_sections(text: str) -> bool:
    return bool(re.match(r"\s*\[(STATION NUMBER|FILE FORMAT)\]", text[:200], re.IGNORECASE))


def descriptors(text: str, name: str) -> Table | None:
    """A catchment's, with the place of its gauge in metres of the national grid."""
    sections = _sections(text, name)
    rows = [*sections.get("cds details", {}).values(), *sections.get("descriptors", {}).values()]
    stated = {cells[0].upper(): cells[1:] for cells in rows if cells[1:]}
    if len(stated.get("IHDTM NGR", [])) < 3:
        return None
    (grid, x, y), site = stated["IHDTM NGR"][:3], _station(sections, name)
    facts = {"site": site, "x": x, "y": y, "national_grid": grid}
    for key, cells in stated.items():
        if not key.endswith("NGR"):
            column = _DESCRIPTORS.get(key, re.sub(r"\W", "_", key))
            facts[column] = "" if re.fullmatch(r"-9[9.]+", cells[0]) else cells[0]
    return Table(name, pd.DataFrame([facts], [1], dtype=object), ",")


def _station(sections: Sections, name: str) -> str:
    if len(rows := list(sections["station number"].values())) != 1:
        raise InputError(f"{name} needs one [STATION NUMBER].")
    return rows[0][0]


def read_peaks(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    """Each water year's peak flow, or with ``variable="stage"`` its level."""
    sections = _sections(text, name)
    station, kind = _station(sections, name), "pot" if "pot values" in sections else "am"
    if "descriptors" in sections:
        raise NoValuesError(f"{name} describes a catchment; give it as sites= (--sites).")
    if f"{kind} values" not in sections:
        raise InputError(f"{name} needs a section [AM Values] or [POT Values].")
    if not (rows := sections[f"{kind} values"]):
        raise NoValuesError(f"{name} has no rows of data.")
    padded = [[*cells, "", ""][:3] for cells in rows.values()]
    table = Table(name, pd.DataFrame(padded, list(rows), ["date", "flow", "stage"], object), ",")
    column = "stage" if str(options.variable).lower() in ("stage", "level") else "flow"
    values = numbers_in(table, [column], options)[:, 0]
    values[values <= -999] = np.nan
    first_month = _first_month(sections, name)
    dates = _dates(table.frame["date"], table.place, options)
    if kind == "pot":
        peaks = _largest_over_threshold(sections, station, dates, values, name, options)
    else:
        years = years_of_peaks(dates, np.zeros(len(dates)), first_month)
        # The archive names a water year after the year in which it starts.
        rejected = _in_spans(years - (first_month > 1), sections.get("am rejected", {}), name)
        kept = ~_REJECTED.rejects(rejected, name, options)
        if not kept.any():
            raise NoValuesError(f"Every year of {name} is rejected; flagged='keep' keeps them.")
        ids = np.full(kept.sum(), station, dtype=object)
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


def _dates(cells: pd.Series, place: Callable[[int], str], options: ReadOptions) -> np.ndarray:
    dates = parse_times(cells, options.date_format, place)
    if dates.dtype.kind != "M":
        raise InputError(f"{place(0)} has no date.")
    return dates


def _largest_over_threshold(
    sections: Sections,
    station: str,
    dates: np.ndarray,
    values: Floats,
    name: str,
    options: ReadOptions,
) -> xr.Dataset:
    """In each water year that was watched for long enough."""

    def days_of(spans: list[list[str]]) -> np.ndarray:
        ends = [
            _dates(pd.Series(span[:2]), lambda _: name, options).astype("M8[D]") for span in spans
        ]
        return np.concatenate(
            [np.zeros(0, "M8[D]"), *(np.arange(e[0], e[-1] + _DAY) for e in ends)]
        )

    years = water_years(dates - (dates != dates.astype("M8[D]")) * _DAY_STARTS, 10)
    details = sections.get("pot details", {}).values()
    watched = days_of([cells[1:] for cells in details if cells[0].lower() == "record period"])
    gaps, rejected = (
        days_of(list(sections.get(f"pot {k}", {}).values())) for k in ("gaps", "rejected")
    )
    count = np.isin(dates.astype("M8[D]"), rejected).sum()
    if _REJECTED.note(count, name, options):
        values = np.where(np.isin(dates.astype("M8[D]"), rejected), np.nan, values)
        gaps = np.append(gaps, rejected)
    covered, days = np.unique(water_years(np.setdiff1d(watched, gaps), 10), return_counts=True)
    covered = covered[days >= options.min_coverage * 365] if len(watched) else np.unique(years)
    kept = np.isin(years, covered) & ~np.isnan(values)
    message = "years with too few days of record are missing ({count}); see --min-coverage."
    options.notes.add(name, message, len(np.setdiff1d(years, covered)))
    message = (
        "years with no peak over the threshold are missing ({count}). They were the lowest, so the "
        "common levels will come out too high; read the .AM file instead."
    )
    options.notes.add(name, message, len(np.setdiff1d(covered, years)))
    if not kept.any():
        raise NoValuesError(f"{name} has no peak in a year with enough days; see --min-coverage.")
    options.notes.decide(
        name, "Sampling", "the largest of each water year's peaks over a threshold"
    )
    rows = pd.DataFrame({"site": station, "time": years, "value": values})
    return yearly_peaks(rows[kept], 10, name, None)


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
