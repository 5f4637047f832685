"""NOAA's Global Historical Climatology Network: daily files and the station list."""

import io
import logging
import re

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.cells import Table, from_frame
from daskextremes.io.tables.layouts import pivot
from daskextremes.observations.dates import as_dates

logger = logging.getLogger("daskextremes")

_RECORD = re.compile(r"\w{11}\d{4}(0[1-9]|1[0-2])\w{4}[ \d-]{4}\d")
_STATION = re.compile(r"\w{11} [ \d.-]{8} [ \d.-]{9} [ \d.-]{6} ")
_HEAD, _FIELD = 21, 8  # each of 31 days has a value in five characters, then three flags
_WIDTH = _HEAD + 31 * _FIELD

# Each element's divisor, and its units after division.
_ELEMENTS = {
    "PRCP|EVAP|MDPR|MDEV|WESD|WESF|THIC": (10, "mm"),
    r"TMAX|TMIN|TAVG|TAXN|TOBS|MDTX|MDTN|MNPN|MXPN|ADPT|AWBT|S[NX]\d\d": (10, "degC"),
    "AWND|WSF[125GIM]": (10, "m/s"),
    "ASLP|ASTP": (10, "hPa"),
    "SNOW|SNWD": (1, "mm"),
}


def is_daily_file(text: str) -> bool:
    return bool(_RECORD.match(text[:1000].lstrip()))


def is_station_list(text: str) -> bool:
    return bool(_STATION.match(text))


def station_table(text: str, name: str) -> Table:
    fields = {
        "site": (0, 11),
        "lat": (12, 20),
        "lon": (21, 30),
        "elevation": (31, 37),
        "name": (41, 71),
    }
    frame = pd.read_fwf(
        io.StringIO(text), colspecs=list(fields.values()), names=list(fields), dtype=str
    )
    frame["elevation"] = frame["elevation"].replace("-999.9", "")
    return from_frame(frame, name)


def read_daily_file(text: str, name: str, options: ReadOptions) -> xr.Dataset:
    """One element of a ``.dly`` file, in ordinary units, without values that failed a check."""
    lines = {n: line.strip() for n, line in enumerate(text.split("\n"), 1) if line.strip()}
    for number, line in lines.items():
        if not _RECORD.match(line) or not _WIDTH - 3 <= len(line) <= _WIDTH or not line.isascii():
            raise InputError(
                f"{name}, line {number}, is not a GHCN-Daily record of {_WIDTH} characters; "
                "it may be truncated."
            )
    elements = sorted({line[17:_HEAD] for line in lines.values()})
    element = (options.variable or (elements[0] if len(elements) == 1 else "")).upper()
    if element not in elements:
        raise InputError(
            f"{name} holds {listed(elements, 20)}; choose one with variable= (--variable)."
        )
    lines = {number: line for number, line in lines.items() if line[17:_HEAD] == element}
    fields = "".join(line[_HEAD:].ljust(_WIDTH - _HEAD) for line in lines.values()).encode()
    layout = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
    days = np.frombuffer(fields, layout).reshape(-1, 31)
    try:
        values = days["value"].astype(np.int64)
    except ValueError as error:
        raise InputError(f"{name} has a value of {element} that is no number ({error}).") from None
    months = np.array([f"{line[11:15]}-{line[15:17]}" for line in lines.values()], "M8[M]")[:, None]
    dates = months.astype("M8[D]") + np.arange(31)
    real = dates.astype("M8[M]") == months
    failed = (days["quality"] != b" ") & (values != -9999)
    if failed.any():
        logger.info("%s: %d values failed a quality check and are missing.", name, failed.sum())
    known = (scale for pattern, scale in _ELEMENTS.items() if re.fullmatch(pattern, element))
    divisor, units = next(known, (1, None))
    scaled = np.where(failed | (values == -9999), np.nan, values / divisor)
    records = np.nonzero(real)[0]
    ids = np.array([line[:11] for line in lines.values()], dtype=object)[records]
    numbers = np.array(list(lines))[records]
    dataset = pivot(
        scaled[real], as_dates(dates[real]), ids, name, lambda row: f"{name}, line {numbers[row]}"
    )[0]
    dataset["value"].attrs = {"units": units} if units else {}
    return dataset
