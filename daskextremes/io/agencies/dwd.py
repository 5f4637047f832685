"""The German weather service's station lists, in which spaces both part and fill the cells."""

import re

import pandas as pd

from daskextremes.errors import InputError
from daskextremes.io.tables.table import Table

_HEADER = re.compile(r"\s*Stations_id +von_datum +bis_datum +Stationshoehe +geoBreite", re.I)
_COLUMNS = ["site", "opened", "closed", "elevation", "lat", "lon", "name"]


def is_station_list(text: str) -> bool:
    return bool(_HEADER.match(text[:500]))


def station_table(text: str, name: str) -> Table:
    rows = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" -") or is_station_list(line):
            continue
        cells = line.split(None, len(_COLUMNS) - 1)
        if len(cells) < len(_COLUMNS):
            raise InputError(f"{name}, line {number}, lacks some of a station's first 7 cells.")
        rows[number] = [*cells[:-1], re.split(r"\s{2,}", cells[-1])[0]]
    frame = pd.DataFrame(list(rows.values()), list(rows), _COLUMNS, dtype=object)
    if frame.empty:
        raise InputError(f"{name} lists no station.")
    return Table(name, frame.drop(columns=["opened", "closed"]), " ")
