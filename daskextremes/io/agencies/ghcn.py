"""NOAA's Global Historical Climatology Network: its three layouts, and the station list."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.flags import Flag
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.series import pivot
from daskextremes.io.tables.conventions import Archive
from daskextremes.io.tables.table import Table, from_frame
from daskextremes.io.tables.units import Scale
from daskextremes.observations.dates import as_dates

_RECORD = re.compile(r"\w{11}\d{4}(0[1-9]|1[0-2])\w{4}[ \d-]{4}\d")
_STATION = re.compile(r"\w{11} [ \d.-]{8} [ \d.-]{9} [ \d.-]{6} ")
_HEAD, _FIELD = 21, 8  # each of 31 days has a value in five characters, then three flags
_WIDTH = _HEAD + 31 * _FIELD

_SCALES = {
    "PRCP|EVAP|MDPR|MDEV|WESD|WESF|THIC": Scale("mm", 10),
    r"TMAX|TMIN|TAVG|TAXN|TOBS|MDTX|MDTN|MNPN|MXPN|ADPT|AWBT|S[NX]\d\d": Scale("degC", 10),
    "AWND|WSF[125GIM]": Scale("m/s", 10),
    "ASLP|ASTP": Scale("hPa", 10),
    "SNOW|SNWD": Scale("mm"),
}
_FAILED = Flag("quality", "failed a quality check", "Q.?FLAG", r"\w")
_PRESUMED = Flag("P", "are missing, presumed zero,", "M.?FLAG", "^P")
_SEVERAL_DAYS = Flag("multi-day", "are totals of several days", "M.?FLAG", "^A")

# A row for each day and element.
BY_ROWS = Archive(
    columns=("element", "datavalue"),
    headings=("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"),
    missing=(-9999,),
    flags=(_FAILED, _PRESUMED, _SEVERAL_DAYS),
    scales=_SCALES,
)


def _is_unconverted(table: Table, element: str, options: ReadOptions) -> bool:
    """NOAA's archive holds whole tenths. Its order service gives inches or mm, and says neither.

    Converted rain always has decimals, but whole temperatures may be degrees Fahrenheit.
    """
    if "DATATYPE" in map(str.upper, table.frame.columns):
        return False
    for column in {element, "PRCP"} & set(table.frame.columns):
        if any("." in label for label in table.coded(column)[1]):
            return False
    if table.frame.columns[:6].tolist() == _ARCHIVE_ORDER:
        return True
    if (scale := BY_ROWS.scale_of(table, element, options)).divisor != 1 and not options.units:
        message = (
            f"{element} is in whole numbers, and so probably in tenths of {scale.units}. It is "
            f"left as it is; to convert it, call its column '{element} (0.1 {scale.units})'."
        )
        options.notes.add(table.name, message)
    return False


# A column for each element, and beside it the measurement, quality and source flags.
_ARCHIVE_ORDER = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]
_ATTRIBUTES = "{value}.?ATTRIBUTES|attributes"
BY_COLUMNS = Archive(
    columns=("[a-z0-9]{4}attributes|datatype", "date"),
    # Only daily rows: NOAA's monthly and yearly summaries put other flags in these places.
    signature=r"\b(\d{8}\b|\d+[-/.]\d+[-/.]\d+).*\Z",
    flags=(
        replace(_FAILED, column=_ATTRIBUTES, cell=r"^[^,]*, *\w"),
        replace(_PRESUMED, column=_ATTRIBUTES, cell="^P,"),
        replace(_SEVERAL_DAYS, column=_ATTRIBUTES, cell="^A,"),
    ),
    scales=_SCALES,
    is_scaled=_is_unconverted,
)
WITHOUT_FLAGS = replace(
    BY_COLUMNS, columns=("station", "date", "prcp|tmax|tmin"), signature=r"^[A-Z]{2}\w{9},.*\Z"
)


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
    """One element of a ``.dly`` file, in ordinary units and with its flags applied."""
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
        raise (NoValuesError if element else InputError)(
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
    present = real & (values != -9999)
    for flag, marked in (
        (_FAILED, days["quality"] != b" "),
        (_PRESUMED, days["measurement"] == b"P"),
    ):
        present &= ~flag.rejects(marked & present, name, options)
    scale = next((scale for key, scale in _SCALES.items() if re.fullmatch(key, element)), Scale())
    scaled = np.where(present, values / scale.divisor, np.nan)
    records = np.nonzero(real)[0]
    ids = np.array([line[:11] for line in lines.values()], dtype=object)[records]
    numbers = np.array(list(lines))[records]
    dataset = pivot(
        scaled[real], as_dates(dates[real]), ids, name, lambda row: f"{name}, line {numbers[row]}"
    )
    dataset["value"].attrs = {"units": scale.units} if scale.units else {}
    return dataset
