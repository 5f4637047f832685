"""Rows to a table: the header, the data below it, and the text around them."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Ints
from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.notes import Notes
from daskextremes.io.options import NoValuesError
from daskextremes.io.tables import headers
from daskextremes.io.tables.columns import is_known
from daskextremes.io.tables.flag_columns import is_flags
from daskextremes.io.tables.headers import Row, extent_of, is_number, starts_as_number
from daskextremes.io.tables.rows import Rows, cells_of, split
from daskextremes.io.tables.table import Table, check_names
from daskextremes.io.tables.units import scale_in

_ROWS_SEARCHED = 100  # for the header


def from_text(text: str, name: str, notes: Notes) -> Table:
    return from_rows(split(text, name), name, notes)


def from_rows(rows: Rows, name: str, notes: Notes) -> Table:
    blank = Table(name, pd.DataFrame(), rows.separator)
    remarks = dict(rows.comments)
    used = rows.extents > 0
    for position in np.flatnonzero(rows.extents == 1).tolist():
        # A spreadsheet pads its comments to the table's width.
        if isinstance(cell := rows[position][0], str) and cell.startswith("#"):
            remarks[int(rows.numbers[position])] = cell
            used[position] = False
    positions = np.flatnonzero(used)
    if not len(positions):
        raise (NoValuesError if remarks else InputError)(f"{name} is empty.")
    top = [rows[position] for position in positions[:_ROWS_SEARCHED].tolist()]
    header = _commented_header(remarks, int(rows.numbers[positions[0]]), top[0], rows.separator)
    if header:
        start = headers.Start(None, 0, headers.date_position(top[0]) is not None)
    else:
        start = headers.find_start(top, rows.numbers[positions[:_ROWS_SEARCHED]].tolist())
        if start.header is None:
            first = int(rows.numbers[positions[start.data]])
            header = _commented_header(remarks, first, top[start.data], rows.separator)
        else:
            header = top[start.header]
    above = top[: start.data if start.header is None else start.header]
    if not start.below_tables:
        _note_dated_rows(above, name, notes)
    body: Ints = positions[start.data :]
    units: list[str] = []
    first_rows = top[start.data :]
    spaced = rows.separator in (" ", "\t") and first_rows
    if header and spaced and all(extent_of(row) == len(header) + 1 for row in first_rows):
        header = ["", *header]  # R leaves the row names without a heading
    if header and len(body) > 1 and first_rows[1:] and _gives_units(header, *first_rows[:2]):
        notes.add(name, "the row under the header holds no numbers, and is skipped.")
        units = [
            f"{key} = ({cell.strip('()[]')})"
            for key, cell in zip(header, first_rows[0], strict=False)
            if re.search(r"\w", cell)
        ]
        body = body[1:]
    every = body
    body = _without_text(rows, body, start.dated, extent_of(header) if header else 2, blank, notes)
    # Text among the data may start another gauge, or change the units.
    skipped = np.setdiff1d(every, body).tolist() if len(body) < len(every) else []
    remarks |= {int(rows.numbers[position]): str(rows[position][0]) for position in skipped}
    if not len(body):
        raise NoValuesError(f"{name} has no rows of data below a header.")
    width = extent_of(header) if header else int(rows.extents[body].max())
    if header and not rows.separator:  # a sheet's cells cannot slip, so some just lack a name
        width = max(width, int(rows.extents[body].max()))
        header = (header + [""] * width)[:width]
    names = header or headers.names_for(first_rows, max(2, width)) or []
    frame = _frame(rows, body, names[: max(width, 0 if header else 2)], bool(header), blank, notes)
    joiner = " " if rows.separator == " " else ";"
    preamble = [joiner.join(map(blank.label, row[: extent_of(row)])) for row in above]
    first_line = rows.numbers[body[0]]
    preamble += [text for line, text in remarks.items() if line < first_line]
    preamble += units + [column for column in frame.columns[:50] if ": " in column]
    later = tuple(text for line, text in remarks.items() if line > first_line)
    unit = "line" if rows.separator else "row"
    where = (
        "none"
        if not header
        else "the last comment"
        if start.header is None
        else f"{unit} {rows.numbers[positions[start.header]]}"
    )
    notes.decide(name, "Header", f"{where}; the data start on {unit} {first_line}")
    return Table(name, frame, rows.separator, tuple(preamble), later, bool(header))


def _commented_header(
    remarks: dict[int, str], first_line: int, first_row: Row, separator: str | None
) -> Row | None:
    """A header in the last comment above the data, as numpy.savetxt writes it."""
    above = [text for line, text in sorted(remarks.items()) if line < first_line and text != "#"]
    if not above or not separator or any(map(is_known, first_row)):
        return None
    cells = cells_of(above[-1].lstrip("# "), separator)
    keyed = any(cell.endswith(":") for cell in cells)
    fits = len(cells) == len(first_row) and any(map(is_known, cells)) and not keyed
    return cells if fits else None


def _note_dated_rows(above: list[Row], name: str, notes: Notes) -> None:
    like_data = [row for row in above if headers.is_date(row[0]) and extent_of(row) > 1]
    message = "dated lines above the start of the table are taken as metadata ({count})."
    notes.add(name, message, len(like_data))


def _gives_units(header: Row, row: Row, below: Row) -> bool:
    """Whether the row under the header has only words, some of them above numbers."""
    if any(isinstance(cell, str) and scale_in(f"({cell})").divisor != 1 for cell in row):
        return True
    if row == header or any(starts_as_number(cell) or re.search(r"\d{4}", cell) for cell in row):
        return False
    if not any(re.search(r"\w", cell) for cell in row):  # a rule, or dashes for no units
        return True
    words = (cell for cell, under in zip(row, below, strict=False) if starts_as_number(under))
    return any(word.lower() not in ("", "na", "nan", "-") for word in words)


def _without_text(
    rows: Rows, body: Ints, dated: bool, width: int, blank: Table, notes: Notes
) -> Ints:
    """The rows of data, without a footer and without notes or rules among them."""
    end = len(body)
    while dated and end > 1 and _is_footer(rows[int(body[end - 1])]):
        end -= 1
    lone = body[:end][rows.extents[body[:end]] == 1].tolist() if width > 1 else []
    skipped = [position for position in lone if _reads_as_note(rows[position][0])]
    skipped += body[end:].tolist()
    if not skipped:
        return body
    where = f"{'line' if blank.separator else 'row'} {listed(rows.numbers[skipped], 3)}"
    message = "lines that are text, not data, are skipped ({count})."
    notes.add(f"{blank.name} ({where})", message, len(skipped))
    return body[~np.isin(body, skipped)]


def _is_footer(row: Row) -> bool:
    """Whether a row at the end of a dated table is prose, or at least has no date and no value."""
    words = isinstance(row[0], str) and len(re.findall(r"[^\W\d]{2,}[ :]", f"{row[0]} "))
    if words > 2 and not any(map(headers.is_date, row)) and not any(map(is_number, row[1:2])):
        return not any(map(is_number, row[1:])) or words > 4 or ":" in row[0]
    return headers.date_position(row) is None and not any(map(is_number, row[1:]))


def _reads_as_note(cell: Any) -> bool:
    """A remark or a rule, as against a date or a site's id with nothing beside it."""
    if starts_as_number(cell) or re.fullmatch(r"[^\W\d]+[ .,]+[\d ,]*\d{4}", cell):
        return False
    return bool(re.search(r"\w\W* \W*\w|:", cell)) or not re.search(r"\w", cell)


def _frame(
    rows: Rows, body: Ints, header: Row, written: bool, blank: Table, notes: Notes
) -> pd.DataFrame:
    width = len(header)
    limits.check_table_size(blank.name, len(body), width)
    grid = rows.grid(body, width)
    if written:  # files that were joined end to end repeat their header
        suspects = np.flatnonzero(grid[:, -1] == header[-1]).tolist()
        if repeats := [row for row in suspects if grid[row].tolist() == header]:
            grid, body = np.delete(grid, repeats, axis=0), np.delete(body, repeats)
    if not len(body):
        raise NoValuesError(f"{blank.name} has no rows of data below a header.")
    _check_lengths(rows, body, grid, blank, notes)
    names = [blank.label(cell) for cell in header]
    used = [name != "" or (grid[:, column] != "").any() for column, name in enumerate(names)]
    if not all(used):
        grid, names = grid[:, used], [name for name, keep in zip(names, used, strict=True) if keep]
    if not blank.separator:
        names = [name or (f"column_{n + 1}" if n else "") for n, name in enumerate(names)]
    names = _with_distinct_remarks(names, grid)
    check_names(names, blank.name)
    columns = pd.Index(names, dtype=object)
    return pd.DataFrame(grid, rows.numbers[body], columns, dtype=object, copy=False)


def _with_distinct_remarks(names: list[str], grid: np.ndarray) -> list[str]:
    """Number the repeats of a column that holds no numbers, such as a flag beside each value."""
    seen: Counter[str] = Counter()
    distinct = []
    for column, name in enumerate(names):
        seen[name] += 1
        repeated = name and seen[name] > 1 and not is_known(name)
        if repeated and (is_flags(name) or not any(map(is_number, pd.unique(grid[:, column])))):
            name = f"{name}_{seen[name]}"
        distinct.append(name)
    return distinct


def _check_lengths(rows: Rows, body: Ints, grid: np.ndarray, blank: Table, notes: Notes) -> None:
    """Rows may omit the empty cells at their end, unless a cell seems to have been lost."""
    width = grid.shape[1]
    lengths, extents = rows.lengths[body], rows.extents[body]

    def refuse(row: Any, cause: str) -> InputError:
        unit = "line" if blank.separator else "row"
        return InputError(
            f"{blank.name}, {unit} {rows.numbers[body[row]]}, has {lengths[row]} cells where the "
            f"header has {width}; {cause}."
        )

    if (long := extents > width).any():
        raise refuse(np.argmax(long), "name every column, or quote a cell that holds the separator")
    short = lengths < width
    if not blank.separator or not short.any():
        return
    is_last = body[-1] == len(rows.numbers) - 1
    if rows.ends_mid_line and is_last and lengths[-1] < lengths[:-1].min(initial=width):
        raise refuse(-1, "the file stops within that line, so it may be truncated")
    omitted = grid[:, lengths.min() :]
    if not any(map(is_number, pd.unique(omitted.ravel()))) and short.sum() > 1:
        return  # only flags or remarks are omitted
    if blank.separator == " ":
        raise refuse(np.argmax(short), "between spaces a gap cannot be placed, so write NA for it")
    if (~short & (extents < width)).sum() > short.sum():
        raise refuse(np.argmax(short), "other rows write their empty cells, so one may be lost")
    message = "the cells that short rows lack are taken as missing ({count} rows)."
    notes.add(blank.name, message, short.sum())
