"""What the lines above a table say of its gauge: id, name, place, units and missing codes."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from daskextremes.errors import InputError
from daskextremes.io.tables.columns import role_of, simplified, units_in, without_units
from daskextremes.io.tables.numbers import in_hemisphere, sexagesimal
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.units import Scale, scale_in

_LINES_SEARCHED = 400
_NO_MULTIPLIER = re.compile("precision|resolution|accura|round|hours", re.IGNORECASE)
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
# The lazy key takes every cell but the last, as in ``station,id,39065``.
_ENTRY = re.compile(r"(.+?)\s*[:=\uff1a][\s;,]*(.*)|(.+)[;,\t]\s*([^;,\t]+)")
_ABSENT = (
    r"missing[ _]?(?:values?|data|code)|no[ _]?data|null[ _]?values?|fill[ _]?value|fehlwerte?"
    r"|RINVAL|valeurs? manquantes?|datos? faltantes?"
)
_MISSING = re.compile(
    rf"(?:{_ABSENT})(?:[ _]?(?:code|value|are|is|indicated|marked|coded|by|as|with))*[\s:=;,]*"
    rf"({_NUMBER}(?:(?:, | or | and ){_NUMBER})*)(?!\s*[%\w])"
    rf"|(?<![\w.])({_NUMBER}) ?(?:=|means|indicates|denotes) ?(?:an? )?(?:missing|{_ABSENT})",
    re.IGNORECASE,
)
_AREA = re.compile(r"(?:catchment|drainage|basin)area|(?:orogr)?einzugsgebiet")
_UNITS = re.compile(
    r"(?:datatype|ts)?(?:units?(?:ofmeasure(?:ment)?|symbol)?|einheit|enhet|unit[ée]|unidade?)"
)
_MULTIPLIER = re.compile("multiplier|scal(?:e|ing)(?:factor)?|conversionfactor")
_NAME = re.compile(r"(?:site|stations?|gau?ge)nam[en]")
_DEGREES = re.compile(
    r"\b(lat|lon)(?:itude|g|gitude)?\b[\s:=]*([-+]?\d+\.\d+)"
    r"(?: ?(?:°|deg\w*)? ?([NSEW])(?:orth|outh|ast|est)?\b)?",
    re.IGNORECASE,
)
_SPACED_ENTRY = re.compile(r"((?:site|station) (?:code|id|number|name)|units?)\s+(\w.*)", re.I)


@dataclass(frozen=True)
class Preamble:
    ids: list[str]  # the likeliest first
    facts: dict[str, Any]  # coordinates, area and name, under the names that they get in a Dataset
    units: str | None
    missing: list[float]
    multiplier: float
    lines: list[str]

    def description(self, column: str) -> str:
        """From a line such as ``RD = rain in 0.1 mm``, or ``Column 3 Sea level (m)``."""
        name = rf"col(?:umn)?\.? ?{column[7:]}\b ?[:=-]?" if column.startswith("column_") else ""
        name = name or rf"(?:[\d -]+ )?{re.escape(column)} *(?:[:=;]|- )"
        start = re.compile(rf"{name}\s*(.+)", re.IGNORECASE)
        return next((found[1] for line in self.lines if (found := start.match(line))), "")

    def scale_of(self, column: str, alone: bool) -> Scale:
        """From the column's description, else an entry for units, else a line of prose.

        Such a line must name the column, unless that is `alone` in holding measurements.
        """
        description = self.description(column)
        scale = scale_in(description)
        if bracketed := not scale.units and re.fullmatch(r"\((.+)\)", description):
            scale = Scale(bracketed[1])
        if not scale.units and self.units:
            scale = Scale.of_units(self.units)
        if not scale.units and not description:
            scaled = [line for line in self.lines if scale_in(line).divisor != 1]
            name = re.compile(rf"\b{re.escape(without_units(column))}\b", re.IGNORECASE)
            scaled = [line for line in scaled if alone or name.search(line)]
            if len({scale_in(line) for line in scaled}) == 1 and not _NO_MULTIPLIER.search(
                scaled[0]
            ):
                scale = scale_in(scaled[0])
        return scale if self.multiplier == 1 else Scale(scale.units, 1 / self.multiplier, True)


def read_preamble(table: Table) -> Preamble:
    """Files that were joined end to end repeat their preamble, which must then agree."""
    above, later = _parsed(table.preamble), _parsed(table.remarks)
    if above.units and later.units and above.units != later.units:
        raise InputError(
            f"{table.name} states more than one unit ({above.units}, then {later.units}); "
            "convert its values to one."
        )
    if above.ids and later.ids and above.ids[0] != later.ids[0] and not _has_ids(table):
        raise InputError(
            f"{table.name} holds the gauges {above.ids[0]} and {later.ids[0]}, one after the "
            "other; give each a file of its own."
        )
    return above


def _has_ids(table: Table) -> bool:
    return "site" in map(role_of, table.frame.columns)


def _parsed(lines: Sequence[str]) -> Preamble:
    ids: list[tuple[int, str]] = []
    facts: dict[str, Any] = {}
    units: list[str] = []
    missing: list[float] = []
    multiplier = 1.0
    lines = [line[:300].replace('"', "").lstrip("#,; ").strip() for line in lines[:_LINES_SEARCHED]]
    for line in [*_entries_of_tables(lines), *lines]:
        if code := _MISSING.search(line):
            missing += map(_number, re.findall(_NUMBER, code[1] or code[2]))
        ids += [(0, number) for number in re.findall(r"\bSANR(\w+)", line)]  # ZRXP exchange files
        if not (entry := _ENTRY.fullmatch(line) or _SPACED_ENTRY.fullmatch(line)):
            continue
        key, text = ([part for part in entry.groups() if part] + [""])[:2]
        name, role, text = simplified(key), role_of(key), text.strip(" ;,")
        if _NAME.fullmatch(name) and text:
            facts.setdefault("name", text)
        if role == "site" and text:
            ids.append((_rank(name, text), text))
        elif role in ("lon", "lat", "x", "y") and math.isfinite(number := _number(text)):
            facts.setdefault(role, float(in_hemisphere(key, np.array(number))))
        elif _AREA.fullmatch(name) and (area := _number(text)) > 0:
            in_km2 = (units_in(key) or "").startswith("km")
            facts.setdefault("area_km2" if in_km2 else "area", area)
        elif _UNITS.fullmatch(name) and text:
            units.append(text)
        elif _MULTIPLIER.fullmatch(name) and _number(text) > 0:
            multiplier = _number(text)
        elif name.endswith("gridreference"):
            facts |= _british_grid(text)
    # As in "Lat 51.76 Lon -1.26". Several of either are of several stations, or a region's edges.
    spoken = [found for line in lines for found in _DEGREES.findall(line)]
    for axis, number, side in spoken if len(spoken) == 2 else ():
        facts.setdefault(
            axis.lower(), -abs(float(number)) if side.upper() in ("S", "W") else float(number)
        )
    for pair in (("lon", "lat"), ("x", "y")):
        if not all(name in facts and facts[name] not in (-999, -9999) for name in pair):
            facts = {name: fact for name, fact in facts.items() if name not in pair}
    ranked = [text for _, text in sorted(ids, key=lambda ranked_id: ranked_id[0])]
    # "No data: 1975" gives no code, so a positive one must repeat one digit, or be huge.
    codes = [
        code for code in missing if code < 0 or code > 1e9 or len(set(f"{code:.9g}") - {"."}) == 1
    ]
    stated = units[0] if len(set(units)) == 1 else None  # several are of several columns
    return Preamble(
        ranked, facts, stated, [code for code in codes if not 0 < code < 99], multiplier, lines
    )


def _entries_of_tables(lines: list[str]) -> Iterator[str]:
    """A small table's headings with its last row, which is the latest, as ``key: text``."""
    for number, line in enumerate(lines[:-1]):
        spaced = ";" not in line
        keys = line.split() if spaced else line.split(";")
        if len(keys) < 3 or len(keys) > 12 or re.search(r"\d", line):
            continue
        roles = set(map(role_of, keys))
        if not (
            {"lon", "lat"} <= roles
            or (
                not spaced
                and ("site" in roles or any(_UNITS.fullmatch(simplified(key)) for key in keys))
            )
        ):
            continue
        below = (
            row.split(None, len(keys) - 1) if spaced else row.split(";")
            for row in lines[number + 1 :]
        )
        first = next(below)
        rows = [first, *takewhile(lambda row: row and row[0][:1].isdigit(), below)]
        rows = [row for row in rows if len(row) == len(keys)]
        if len(first) == len(keys):
            yield from (
                f"{key}: {cell.rstrip(':')}" for key, cell in zip(keys, rows[-1], strict=True)
            )


def _rank(key: str, text: str) -> int:
    """An agency's number, then a database's id, then a name."""
    if re.search("(no|nr|num|number|nummer|code)$", key):
        return 0
    return 1 if key.endswith("id") else 2 if re.fullmatch(r"\S*\d\S*", text) else 3


def _number(text: str) -> float:
    if re.fullmatch(_NUMBER, text):
        return float(text.replace(",", "."))
    return sexagesimal(text)


def _british_grid(reference: str) -> dict[str, float]:
    """A National Grid reference such as ``SU642916``, as x and y in km."""
    parts = re.fullmatch(r"([HNOST][A-HJ-Z])((?:\d\d){2,5})", reference.replace(" ", ""))
    if not parts:
        return {}
    # Each letter names one of five by five squares, from the north-west: of 500 km, then 100 km.
    squares = [divmod("ABCDEFGHJKLMNOPQRSTUVWXYZ".index(letter), 5) for letter in parts[1]]
    (major_row, major_column), (row, column) = squares
    half = len(parts[2]) // 2
    east, north = (100 * float(f"0.{digits}") for digits in (parts[2][:half], parts[2][half:]))
    return {
        "x": 500 * (major_column - 2) + 100 * column + east,
        "y": 500 * (3 - major_row) + 100 * (4 - row) + north,
    }
