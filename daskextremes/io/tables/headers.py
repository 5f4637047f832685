"""Which of a table's first rows is its header, and the columns of a table that has none."""

import re
import statistics
from dataclasses import dataclass
from datetime import date
from itertools import groupby, islice, pairwise
from typing import Any

from daskextremes.io.tables.columns import CALENDAR, is_known, role_of
from daskextremes.observations.labels import as_text

Row = list[Any]

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_MONTH_AND_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = r"[^\W\d]{3,9}\.?"
_DATE = re.compile(
    rf"(?:{_YEAR}(?:[-/.]\d\d?[-/.]\d\d?|[-/]\d\d|{_MONTH_AND_DAY}(?:/?\d{{4}}|\d\d)?)"
    rf"|\d\d?[-/.]\d\d?[-/.](?:{_YEAR}|\d\d)|\d\d?[-/. ]+{_MONTH_NAME}[-/ ]+(?:{_YEAR}|\d\d)"
    rf"|{_MONTH_NAME}[- ](?:\d\d?,? )?{_YEAR})(?:[T ,]+\d\d?:\d\d.*)?"
)
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_STARTS_AS_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_COLUMNS_SEARCHED = 8  # for a date
_ROWS_SAMPLED = 40  # to name the columns
_SHORT_RUN = 10  # so few dated rows may be a gauge's history, given above its values


@dataclass(frozen=True)
class Start:
    """Where a table starts among the rows that are not empty."""

    header: int | None  # None if the data come first
    data: int
    dated: bool  # whether its rows carry dates or years
    below_tables: bool = False  # whether small tables about the gauge lie above it


def is_date(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and bool(_DATE.fullmatch(cell)))


def is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell))


def starts_as_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_STARTS_AS_NUMBER.match(cell))


def extent_of(cells: Row) -> int:
    extent = len(cells)
    while extent and cells[extent - 1] == "":
        extent -= 1
    return extent


def date_position(row: Row) -> int | None:
    """The first cell that holds a date, or failing that a year."""
    cells = row[:_COLUMNS_SEARCHED]
    positions = (n for test in (is_date, _is_year) for n, cell in enumerate(cells) if test(cell))
    return next(positions, None)


def _below_small_tables(rows: list[Row], lines: list[int]) -> int | None:
    """The header of a long, dated table that follows shorter ones of other widths, and a gap."""
    edges = [0, *(n for n in range(1, len(rows)) if lines[n] > lines[n - 1] + 1), len(rows)]
    blocks = [rows[start:end] for start, end in pairwise(edges)]
    longest = max(range(len(blocks)), key=lambda number: (len(blocks[number]), number))
    header, *body = blocks[longest]
    tables = [block for block in blocks[:longest] if len(block) > 1 and extent_of(block[0]) > 2]
    distinct = tables and all(block[0][:3] != header[:3] for block in tables)
    worded = extent_of(header) > 1 and not any(map(starts_as_number, header[:3]))
    dated = body and all(any(map(is_date, row[:_COLUMNS_SEARCHED])) for row in body[:5])
    return edges[longest] if distinct and worded and dated else None


def find_start(rows: list[Row], lines: list[int]) -> Start:
    """The header is trusted if it names a time or a place. Otherwise it may be a title, or data.

    `lines` has each row's line number.
    """
    if (below_tables := _below_small_tables(rows, lines)) is not None:
        return Start(below_tables, below_tables + 1, True, True)
    best = _likeliest_header(rows)
    if (data := _first_dated_row(rows)) and _is_prose(rows[best], len(rows[data])):
        near = (n for n in (data - 1, data - 2) if n > best and len(rows[n]) == len(rows[data]))
        best = next((n for n in near if role_of(rows[n][0]) in CALENDAR), best)
    header = rows[best]
    below = any(date_position(row) is not None for row in rows[best + 1 : best + 4])
    roles = set(map(role_of, header))
    if roles & set(CALENDAR) and not _is_metadata(header):
        return Start(best, best + 1, below)
    if {"lon", "lat"} <= roles or {"x", "y"} <= roles:
        return Start(best, best + 1, False)
    if data is None:
        return Start(best, best + 1, False)
    floor = max((n + 1 for n in range(data) if _is_metadata(rows[n])), default=0)
    if not floor <= best < data:
        best = floor + _likeliest_header(rows[floor:])
    # A header lies just above its data, or above a row of units.
    far = data - best > 2 or (data - best == 2 and role_of(rows[best][0]) == "site")
    # A list of keys and values is two cells wide, or three where each key has a group.
    in_list = far and (extent_of(rows[best]) == 2 or rows[best][0] == rows[best + 1][0])
    in_list = in_list and date_position(rows[data]) == 0
    if best < data and not in_list and _spans(rows[best], rows[data:]):
        return Start(best, best + 1, True)
    if names_for(rows[data:], 0) is None:
        return Start(best, best + 1, False)
    return Start(None, data, True)


def names_for(rows: list[Row], width: int) -> list[str] | None:
    """Names for the columns of these first rows of data, or None if they show no time."""
    rows = rows[:_ROWS_SAMPLED]
    rows = [row for row in rows if len(row) > 1 and any(map(_has_digit, row[:3]))] or rows
    texts = [[as_text(cell) for cell in row[:_COLUMNS_SEARCHED]] for row in rows]
    columns = list(zip(*texts, strict=False))
    if not (calendar := _calendar_of(columns)):
        return None
    first, names = calendar
    after = columns[first + len(names) :][:1]
    repeats = len(set(zip(*columns[: first + len(names)], strict=True))) < len(rows)
    if after and all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cell) for cell in after[0]):
        names = [*names, "time"]
    elif after and repeats and len(names) == 3 and _all_within(after[0], 0, 24):
        names = [*names, "hour"]
    counts_rows = all(map(str.isdigit, columns[0])) and len(set(columns[0])) == len(rows) > 1
    lead = ["site" if not counts_rows or len(set(columns[first])) == 1 else ""][:first]
    known = dict(enumerate(lead)) | dict(enumerate(names, first))
    return [known.get(n, f"column_{n + 1}") for n in range(width)]


def _has_digit(cell: Any) -> bool:
    return not isinstance(cell, str) or any(map(str.isdigit, cell[:12]))


def _is_year(cell: Any) -> bool:
    return bool(re.fullmatch(_YEAR, cell if isinstance(cell, str) else as_text(cell)))


def _is_metadata(row: Row) -> bool:
    """A row such as ``Unit:;m3/s`` or ``data,first,1970-07-01``."""
    cells = [cell for cell in row if cell != ""]
    keys = [isinstance(cell, str) and cell.endswith(":") for cell in cells]
    # A gauge's number in a header may look like a date of eight digits.
    dates = [is_date(cell) and not str(cell).isdigit() for cell in cells[:50]]
    return 0 < sum(keys) < max(2, len(keys)) or sum(dates) == 1


def _is_prose(row: Row, width: int) -> bool:
    """Whether a row is too long to head the data, or states a place, as ``Lat 51.8 Lon -1.3``."""
    places = (after for cell, after in pairwise(row[:8]) if role_of(cell) in ("lon", "lat"))
    return len(row) > width + 1 or any(map(starts_as_number, places))


def _spans(row: Row, below: list[Row]) -> bool:
    # One cell short, because the corner of a table is often left without a name.
    usual = statistics.median_low(len(other) - other.count("") for other in below)
    return len(row) - row.count("") >= max(2, usual - 1) or len(row) == usual == extent_of(row) > 1


def _likeliest_header(rows: list[Row]) -> int:
    """Of the rows that span the table, the one with the most usual column names."""
    extents = list(map(extent_of, rows))
    filled = [len(row) - row.count("") for row in rows]
    best, best_score = 0, (-1, 0)
    for position, row in enumerate(rows[:-1]):
        below = slice(position + 1, None)
        if filled[position] < max(2, statistics.median_low(filled[below]) - 1):
            continue
        known = sum(map(is_known, row[:50]))
        if not known and starts_as_number(row[0]):
            return best if best_score[0] >= 0 else position  # the data have begun
        if known <= best_score[0] - 1:
            continue
        score = known, extents[position] >= statistics.median_low(extents[below])
        if score > best_score:
            best, best_score = position, score
    return best


def _first_dated_row(rows: list[Row]) -> int | None:
    """The start of the first run of rows that have their dates in one column."""
    positions = (date_position(row) if len(row) > 1 else None for row in rows)
    runs, start = [], 0
    for position, members in groupby(positions):
        length = len(list(islice(members, None if position is None else _SHORT_RUN + 1)))
        if position is not None and (length > 1 or starts_as_number(rows[start][0])):
            runs.append((start, start + length, position))
            if length > _SHORT_RUN:
                break
        start += length
    for (start, end, position), (following, _, moved) in pairwise(runs):
        keyed = any(str(cell).endswith(":") for row in rows[end:following] for cell in row)
        labelled = position != moved and not starts_as_number(rows[start][0])
        if not (keyed or labelled):
            return start
    return runs[-1][0] if runs else None


def _all_within(cells: tuple[str, ...], low: int, high: int) -> bool:
    return all(re.fullmatch("[0-9]{1,4}", cell) and low <= int(cell) <= high for cell in cells)


def _calendar_of(columns: list[tuple[str, ...]]) -> tuple[int, list[str]] | None:
    """The first of the columns that give the time, and their names."""
    options = []
    for first in (0, 1):
        for order in (["year", "month", "day"], ["day", "month", "year"], ["month", "day", "year"]):
            if (step := _usual_step(dict(zip(order, columns[first:], strict=False)))) is not None:
                options.append((step, first, order))
    if options:
        return min(options, key=lambda option: option[0])[1:]
    if dated := [first for first, cells in enumerate(columns[:3]) if all(map(is_date, cells))]:
        return max(dated, key=lambda first: len(set(columns[first]))), ["date"]
    for first, years in enumerate(columns[:2]):
        if not all(map(_is_year, years)):
            continue
        steps = [int(later) - int(year) for year, later in pairwise(years)] or [1]
        monthly = first + 2 < len(columns) and _all_within(columns[first + 1], 1, 12)
        if monthly and statistics.median_low(steps) == 0:
            return first, ["year", "month"]
        if abs(statistics.median_low(steps)) == 1 or (first and not any(steps[:1])):
            return first, ["year"]
    return None


def _usual_step(parts: dict[str, tuple[str, ...]]) -> int | None:
    """The days from one row to the next, if these columns are a year, a month and a day."""
    if len(parts) < 3 or not _all_within(parts["year"], 1600, 2299):
        return None
    try:
        triples = zip(parts["year"], parts["month"], parts["day"], strict=True)
        days = [date(*map(int, triple)).toordinal() for triple in triples]
    except (ValueError, OverflowError):
        return None
    step = statistics.median_low([abs(b - a) for a, b in pairwise(days)] or [366])
    return step if step <= 31 else None
