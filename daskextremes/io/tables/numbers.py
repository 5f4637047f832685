"""Cells to numbers, whichever way the decimal mark and the thousands are written."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats
from daskextremes.errors import InputError, listed
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import simplified, units_in
from daskextremes.io.tables.table import Table

_MINUS = "\N{MINUS SIGN}"
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "m"}
_MISSING |= {"-", "--", "---", ".", "?", "\N{EN DASH}", "\N{EM DASH}"}
_MISSING |= {"lücke", "luecke"}
_TRACE = re.compile(r"t|tr\.?|traces?|spur|ip|< ?(?:0?[.,]\d+|1)", re.IGNORECASE)
_SPACERS = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
_OTHER = {".": ",", ",": "."}


def _number(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACERS}]\d{{3}})+"
    return rf"[-+{_MINUS}]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


_NUMBER = {mark: re.compile(_number(mark)) for mark in _OTHER}
_PROOF = {
    mark: re.compile(rf"^(?=.*[.,])(?!{_number(other)}$){_number(mark)}$", re.MULTILINE)
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(rf"^[-+{_MINUS}]?[1-9]\d{{0,2}}([.,])\d{{3}}$", re.MULTILINE)
_DEGREES = re.compile("lon|lat|declon|declat")
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]? ?){_PART}(?:[:°ºd ] ?{_PART}(?:[:'\u2032\u2019m ] ?{_PART})?)?"
    r"[^\w.,:-]{0,3}([NSEW]?)",
    re.IGNORECASE,
)


def numbers_in(table: Table, columns: Sequence[str], options: ReadOptions) -> Floats:
    """The columns as floats (rows, columns). A cell that is not a number is an error."""
    values, unread = try_numbers(table, columns, options)
    if unread.any():
        raise _unreadable(table, columns, unread)
    return values


def values_in(table: Table, columns: Sequence[str], options: ReadOptions) -> Floats:
    """As `numbers_in`, for measurements: a trace, too small to measure, is zero and no gap."""
    values, unread = try_numbers(table, columns, options)
    if not unread.any():
        return values
    codes, cells = pd.factorize(table.frame[list(columns)].to_numpy(object)[unread])
    traces = np.array([bool(_TRACE.fullmatch(str(cell))) for cell in cells])
    if not traces.all():
        unread[unread] = ~traces[codes]
        raise _unreadable(table, columns, unread)
    message = f"{listed(cells, 3)} marks a trace, and is read as 0 ({{count}})."
    options.notes.add(table.name, message, unread.sum())
    return np.where(unread, 0.0, values)


def _unreadable(table: Table, columns: Sequence[str], unread: Flags) -> InputError:
    row, column = np.argwhere(unread)[0]
    cell = table.frame[columns[column]].iloc[row]
    return InputError(
        f"{table.place(row)}, column {columns[column]}: '{cell}' is not a finite number; if it "
        f"means a missing value, give missing='{cell}' (--missing={cell})."
    )


def try_numbers(table: Table, columns: Sequence[str], options: ReadOptions) -> tuple[Floats, Flags]:
    """The columns as floats, and which cells are neither numbers nor known to mean missing."""
    block = table.frame[list(columns) if len(columns) != 1 else columns[0]]
    if all(
        dtype.kind in "iuf" for dtype in (set(block.dtypes) if block.ndim > 1 else [block.dtype])
    ):
        values = block.to_numpy(float, na_value=np.nan)
    elif (plain := _plain_numbers(block.to_numpy(object).ravel(), options)) is not None:
        values = plain
    else:
        codes, labels = pd.factorize(block.to_numpy(object).ravel())
        cells = labels.tolist()
        mark = _decimal_mark(cells, table, columns, options)
        missing = _MISSING | {str(code).lower() for code in options.missing or ()}
        values = np.array([*(_parse(cell, mark, missing) for cell in cells), np.nan])[codes]
    values = values.reshape(len(block), len(columns))
    unread = np.isinf(values)
    return np.where(unread, np.nan, values), unread


def degrees_in(table: Table, column: str, options: ReadOptions) -> Floats:
    """Longitudes or latitudes, written as numbers or like ``-007:15:00`` or ``47°06'N``."""
    codes, labels = table.coded(column)
    angles = np.array([sexagesimal(label) for label in labels])[codes]
    plain = np.isnan(angles)
    if plain.any():
        angles[plain] = numbers_in(table.rows(plain), [column], options)[:, 0]
    return in_hemisphere(column, angles)


def in_hemisphere(name: str, degrees: Floats) -> Floats:
    """Under a name such as ``Longitude (°W)``, numbers without a sign are negative."""
    behind = re.search(r"\b(w|s|west|south)$", (units_in(name) or "").strip(), re.IGNORECASE)
    return -degrees if behind and not (degrees < 0).any() else degrees


def sexagesimal(text: str) -> float:
    """An angle with minutes, a degree sign or a hemisphere, in degrees. NaN for other text."""
    spelt = re.sub(r"(?i) ?(?:deg\w* ?)?\b([nsew])(?:orth|outh|ast|est)?$", r" \1", text)
    angle = _ANGLE.fullmatch(spelt.replace(_MINUS, "-"))
    if not angle or _NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text):
        return math.nan
    parts = [float((part or "0").replace(",", ".")) for part in angle.group(2, 3, 4)]
    if max(parts[1:]) > 60:
        return math.nan
    negative = {angle[1].strip().upper(), angle[5].upper()} & {"-", "S", "W"}
    return (parts[0] + parts[1] / 60 + parts[2] / 3600) * (-1 if negative else 1)


def _plain_numbers(cells: np.ndarray, options: ReadOptions) -> Floats | None:
    """The usual case, quickly: Python reads every cell, and no point could group thousands."""
    try:
        text = "\n".join(["", *cells.tolist(), ""])
        if "_" in text or ("." in text and options.decimal != "." and not _PROOF["."].search(text)):
            return None
        for gap in ("", "NA"):
            if f"\n{gap}\n" in text:
                cells = np.where(cells == gap, "nan", cells)
        return cells.astype(float)
    except (TypeError, ValueError):
        return None


def _parse(cell: Any, mark: str, missing: set[str]) -> float:
    """NaN for a missing value, and infinity for a cell that cannot be read."""
    if not isinstance(cell, str):
        with suppress(TypeError, ValueError):
            return math.inf if isinstance(cell, bool | np.bool_) else float(cell)
        return math.inf
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = cell.strip()
    if cell.lower() in missing:
        return math.nan
    if not _NUMBER[mark].fullmatch(cell):
        return math.inf
    digits = re.sub(f"[{_OTHER[mark]}{_SPACERS}]", "", cell)
    return float(digits.replace(",", ".").replace(_MINUS, "-"))


def _joined(cells: list[Any]) -> str:
    return "\n".join(cell.strip() for cell in cells if isinstance(cell, str))


def _proofs(text: str) -> dict[str, str]:
    """For each decimal mark, a number that can only be read with it."""
    return {mark: proof[0] for mark in _OTHER if (proof := _PROOF[mark].search(text))}


def _decimal_mark(
    cells: list[Any], table: Table, columns: Sequence[str], options: ReadOptions
) -> str:
    text = _joined(cells)
    if "," not in text and options.decimal == ".":
        return "."
    proofs = _proofs(text)
    if len(proofs) > 1:
        raise InputError(
            f"{table.name} mixes decimal marks, as in {proofs['.']} and {proofs[',']}; use one."
        )
    if proofs or not (doubtful := _EITHER.search(text)):
        return next(iter(proofs), ".")
    if _DEGREES.match(simplified(columns[0])):
        return doubtful[1]
    if options.decimal:
        return options.decimal
    elsewhere = _proofs(_joined(pd.unique(table.frame.to_numpy(object).ravel()).tolist()))
    if list(elsewhere) == [doubtful[1]] or (len(elsewhere) == 1 and len(columns) == 1):
        return next(iter(elsewhere))
    # Points group thousands only where commas are decimal marks, and so are not separators.
    among_whole_numbers = table.separator == "\t" and re.search(r"^\d{1,3}$", text, re.MULTILINE)
    if "," not in text and table.separator != ";" and not among_whole_numbers:
        return "."
    raise InputError(
        f"In {table.name}, {doubtful[0]} could be a decimal or have a thousands separator; "
        'give the decimal mark with decimal="." or "," (--decimal).'
    )
