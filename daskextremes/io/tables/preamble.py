"""What the lines above a table say of its gauge: id, place, area, units and missing codes."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from daskextremes.errors import InputError
from daskextremes.io.tables.columns import role_of, simplified, units_in
from daskextremes.io.tables.numbers import sexagesimal
from daskextremes.io.tables.table import Table

_LINES_SEARCHED = 400
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
# The lazy key takes every cell but the last, as in ``station,id,39065``.
_ENTRY = re.compile(r"(.+?)\s*[:=][\s;,]*(.*)|(.+)[;,\t]\s*([^;,\t]+)")
_MISSING = re.compile(
    rf"(?:missing[ _]?(?:values?|data|code)|no[ _]?data|fill[ _]?value|fehlwerte?|RINVAL)"
    rf"(?:[ _]?(?:code|value|are|is|indicated|marked|coded|by|as|with))*"
    rf"[\s:=;,]*({_NUMBER})(?!\s*[%\w])",
    re.IGNORECASE,
)
_AREA = re.compile(r"(?:catchment|drainage|basin)area|(?:orogr)?einzugsgebiet")
_UNITS = re.compile(r"(?:datatype|ts)?(?:units?(?:ofmeasure(?:ment)?|symbol)?|einheit)")


@dataclass(frozen=True)
class Preamble:
    ids: list[str]  # the likeliest first
    facts: dict[str, float]  # coordinates and area, under the names that they get in a Dataset
    units: str | None
    missing: list[float]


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


def _parsed(lines: Iterable[str]) -> Preamble:
    ids: list[tuple[int, str]] = []
    facts: dict[str, float] = {}
    units: list[str] = []
    missing = []
    for line in list(lines)[:_LINES_SEARCHED]:
        line = line[:300].replace('"', "").lstrip("#,; ").strip()
        if code := _MISSING.search(line):
            missing.append(float(code[1].replace(",", ".")))
        ids += [(0, number) for number in re.findall(r"\bSANR(\w+)", line)]  # ZRXP exchange files
        if not (entry := _ENTRY.fullmatch(line)):
            continue
        key, text = entry[1] or entry[3], (entry[2] or entry[4] or "").strip(" ;,")
        name, role = simplified(key), role_of(key)
        if role == "site" and text:
            ids.append((_rank(name, text), text))
        elif role in ("lon", "lat", "x", "y") and math.isfinite(number := _number(text)):
            facts.setdefault(role, number)
        elif _AREA.fullmatch(name) and (area := _number(text)) > 0:
            in_km2 = (units_in(key) or "").startswith("km")
            facts.setdefault("area_km2" if in_km2 else "area", area)
        elif _UNITS.fullmatch(name) and text:
            units.append(text)
        elif name.endswith("gridreference"):
            facts |= _british_grid(text)
    for pair in (("lon", "lat"), ("x", "y")):
        if not all(name in facts and facts[name] not in (-999, -9999) for name in pair):
            facts = {name: fact for name, fact in facts.items() if name not in pair}
    ranked = [text for _, text in sorted(ids, key=lambda ranked_id: ranked_id[0])]
    # "No data: 1975" gives no code, so a positive one must be made of nines or be huge.
    codes = [code for code in missing if code < 0 or code > 1e9 or set(f"{code:g}") <= set("9.")]
    stated = units[0] if len(set(units)) == 1 else None  # several are of several columns
    return Preamble(ranked, facts, stated, [code for code in codes if not 0 < code < 99])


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
