"""The series of annual maxima behind NOAA Atlas 14: a line for each station, then its years."""

import re

import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.series import yearly_peaks

_TITLE = re.compile(
    r"\W*([^,\n]+), *Annual Maximum, *WaterYear *= *(\d+)[^\n]*?Units in (\w+)", re.I
)
_NUMBER = r"-?\d*\.?\d+"
_STATION = re.compile(rf"([^,]+),(.*),[^,]*, *({_NUMBER}) *, *({_NUMBER}) *, *({_NUMBER})")
# An unknown month or day is written as -9, 99 or 00.
_PEAK = re.compile(rf"(-?\d\d?)/ ?-?\d\d?/(\d{{4}})[\s,]+({_NUMBER})")


def is_series(text: str) -> bool:
    return bool(_TITLE.match(text[:300]))


def read_series(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    title = _TITLE.match(text)
    assert title
    duration, first_month, units = title[1], int(title[2]), title[3].lower()
    if not 1 <= first_month <= 12:
        raise InputError(f"{name} starts its year in month {first_month}, which does not exist.")
    stations, rows, site = {}, [], None
    for number, line in enumerate(text.strip().split("\n")[1:], 2):
        line = line.strip(" \t,")
        if (peak := _PEAK.fullmatch(line)) and site:
            late = 1 < first_month <= int(peak[1]) <= 12
            rows.append((site, int(peak[2]) + late, float(peak[3])))
        elif station := _STATION.fullmatch(line):
            site = station[1].strip()
            stations[site] = station[2].strip(), *map(float, station.group(3, 4, 5))
        elif line:
            raise InputError(f"{name}, line {number}, is neither a station nor a date and a depth.")
    peaks = pd.DataFrame(rows, columns=["site", "time", "value"])
    missing = peaks["value"] < 0
    options.notes.decide(name, "Missing", "negative depths ({count} values)", missing.sum())
    if missing.all():
        raise NoValuesError(f"{name} has no rows of data.")
    options.notes.decide(name, "Layout", f"the duration is {duration}")
    dataset = yearly_peaks(peaks[~missing], first_month, name, options.notes)
    dataset["value"].attrs.update(units=units, duration=duration)
    table = pd.DataFrame.from_dict(stations, "index", columns=["name", "lat", "lon", "elevation"])
    table = table.loc[dataset["site"].values]
    known = table["elevation"].where(table["elevation"] > -999)
    dataset = dataset.assign(
        name=("site", table["name"].to_numpy(str)), elevation=("site", known.to_numpy())
    )
    return dataset.assign_coords(
        {axis: ("site", table[axis].to_numpy()) for axis in ("lon", "lat")}
    )
