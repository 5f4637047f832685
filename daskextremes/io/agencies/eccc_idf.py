"""Environment Canada's IDF files, of which the first table has a station's annual maxima."""

import re

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.durations import lasting
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.series import annual_peaks
from daskextremes.observations.durations import as_duration

_TABLE = re.compile(r"Table 1 ?: ?Annual Maximum \((\w+)\)")
_PLACE = re.compile(
    r"^ *(\S.*?) +([A-Z]{2,4}) +(\w{7})\b.*\n\s*(?:\(.*\)\s*)?"  # a composite says so below
    r"Latitude: *(\d+) +(\d+)' *N\s+Longitude: *(\d+) +(\d+)' *W(?:\s+\S+: *(-?[\d.]+))?",
    re.MULTILINE,
)
_HEADER = re.compile(r"^ *Year((?: +\d+ ?(?:min|h))+) *$", re.MULTILINE)


def is_idf_file(text: str) -> bool:
    return bool(_TABLE.search(text[:4000]))


def read_idf_file(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    title, place = _TABLE.search(text), _PLACE.search(text)
    header = title and _HEADER.search(text, title.end())
    if not (title and place and header):
        raise InputError(f"{name} lacks its station's place, or the heading of its Table 1.")
    durations = [as_duration(each, name) for each in re.findall(r"\d+ ?\w+", header[1])]
    body, rule, _ = text[header.end() :].partition("-----")
    if not rule:
        raise InputError(f"{name} stops within its Table 1, so it may be truncated.")
    rows = []
    for number, line in enumerate(body.split("\n"), text.count("\n", 0, header.end()) + 1):
        if re.fullmatch(rf" *\d{{4}}( +-?\d*\.?\d+){{{len(durations)}}} *", line):
            rows.append(list(map(float, line.split())))
        elif re.search(r"\d", line):
            raise InputError(f"{name}, line {number}, is not a year and {len(durations)} depths.")
    if not rows:
        raise NoValuesError(f"{name} has no rows of data.")
    years, *depths = np.array(rows).T
    missing = np.array(depths) < 0
    options.notes.decide(name, "Missing", "negative depths ({count} values)", missing.sum())
    options.notes.decide(name, "Not used", "the files' own fits, in Tables 2 and 3")
    north, west = (int(place[k]) + int(place[k + 1]) / 60 for k in (4, 6))
    values = np.where(missing, np.nan, depths)[:, :, None]
    content = {
        "value": (("member", "time", "site"), values, {"units": title[1]}),
        "name": ("site", [place[1]]),
        "province": ("site", [place[2]]),
        "elevation": ("site", [float(place[8] or "nan")]),
    }
    coords = {"time": years.astype(int), "site": [place[3]]}
    coords |= {"lon": ("site", [-west]), "lat": ("site", [north])}
    return lasting(xr.Dataset(content, coords, annual_peaks(1)), durations, options)
