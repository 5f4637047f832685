"""Text, workbooks, Parquet and DataFrames as one kind of table: named columns of raw cells."""

import io
import logging
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.extras import require
from daskextremes.io.files import File
from daskextremes.io.locations import reading
from daskextremes.io.tables.columns import is_known
from daskextremes.io.tables.text import Row, cells_of, normalized, split
from daskextremes.io.writers.tables import unguarded
from daskextremes.observations.labels import as_text, time_label

logger = logging.getLogger("daskextremes")

_ROWS_SEARCHED = 100  # for the header
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")


@dataclass(frozen=True)
class Table:
    """Cells under unique column names, indexed by line or row number."""

    name: str
    frame: pd.DataFrame
    separator: str | None = None  # of a text file

    def place(self, position: int) -> str:
        """Where a row is, for messages."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.frame.index[position]}"

    def texts(self, column: str) -> np.ndarray:
        """A column as text, empty where it is missing."""
        codes, labels = pd.factorize(self.frame[column])
        return np.array([*map(self.label, labels.tolist()), ""], dtype=object)[codes]

    def label(self, cell: Any) -> str:
        text = time_label(cell) if isinstance(cell, date) else normalized(as_text(cell)).strip()
        return unguarded(text) if self.separator else text


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """An index that says anything becomes the first columns."""
    if isinstance(frame.columns, pd.MultiIndex):
        if frame.columns.nlevels > 2 or frame.columns.get_level_values(0).nunique() > 1:
            raise InputError(f"{name} has several levels of column names; keep only the sites.")
        frame = frame.droplevel(0, axis="columns")
    blank = Table(name, pd.DataFrame())
    frame = frame.set_axis([blank.label(column) for column in frame.columns], axis="columns")
    index = frame.index
    if index.names != [None] or not index.equals(pd.RangeIndex(len(frame))):
        levels = index.to_frame(index=False).set_axis(list(map(as_text, index.names)), axis=1)
        levels = levels.loc[:, ~levels.columns.isin(frame.columns)]
        frame = pd.concat([levels, frame.reset_index(drop=True)], axis="columns")
    _check_names(list(frame.columns), name)
    if frame.empty:
        raise InputError(f"{name} has no rows of data.")
    return Table(name, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))


def from_parquet(file: File) -> Table:
    parquet = require("pyarrow.parquet", "parquet", f"Reading {file.name}")
    with reading(file.name, "Parquet"):
        opened = parquet.ParquetFile(io.BytesIO(file.content))
        limits.check_table_size(file.name, opened.metadata.num_rows, opened.metadata.num_columns)
        return from_frame(opened.read().to_pandas(), file.name)


def from_text(text: str, name: str) -> Table:
    separator, rows = split(text, name)
    return _from_rows(rows, name, separator)


def from_workbook(file: File, sheet: str | None, suits: Callable[[Table], bool]) -> Table:
    """The named sheet, or the only one whose table `suits` the caller."""
    sheets = _sheets(file, sheet)
    tables, failures = {}, []
    for title, rows in sheets.items():
        name = file.name if len(sheets) == 1 else f"{file.name}, sheet {title}"
        try:
            tables[title] = _from_rows(enumerate(rows, 1), name, None)
        except InputError as error:
            failures.append(error)
    suitable = [title for title, table in tables.items() if suits(table)] or list(tables)
    if len(suitable) > 1:
        raise InputError(
            f"{file.name} has tables on the sheets {listed(suitable)}; name the values' sheet "
            "with sheet= (--sheet), and keep a site table on one sheet."
        )
    if not suitable:
        raise failures[0] if failures else InputError(f"{file.name} has no visible sheet.")
    return tables[suitable[0]]


def _sheets(file: File, wanted: str | None) -> dict[str, list[list[Any]]]:
    openpyxl = require("openpyxl", "excel", f"Reading {file.name}")

    def load(results: bool) -> dict[str, list[list[Any]]]:
        book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=results)
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(f"{file.name} has no sheet {wanted}, only {listed(book.sheetnames)}.")
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = visible if wanted is None else [book[wanted]]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs record the wrong ones
        return {sheet.title: [list(map(_cell, row)) for row in sheet.values] for sheet in sheets}

    with reading(file.name, "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        sheets = load(results=False)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            sheets = {title: _results(sheets[title], rows) for title, rows in load(True).items()}
    return sheets


def _results(written: list[list[Any]], results: list[list[Any]]) -> list[list[Any]]:
    """Formulas that were never calculated stay as their text, so they cannot pass for missing."""
    pairs = zip(chain.from_iterable(written), chain.from_iterable(results), strict=True)
    calculated = any(_is_formula(cell) and result not in ("", cell) for cell, result in pairs)
    return results if calculated else written


def _cell(value: Any) -> Any:
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else "Formula" in type(cell).__name__


def _from_rows(rows: Iterable[Row], name: str, separator: str | None) -> Table:
    rows = iter(rows)
    start: list[Row] = []
    comment = None
    for row in rows:
        if not _extent(row[1]):
            continue
        if not _is_remark(row[1]):
            start.append(row)
        elif not start:
            comment = row
        if len(start) == _ROWS_SEARCHED:
            break
    if comment and separator:  # as numpy.savetxt writes its header
        cells = cells_of(comment[1][0].lstrip("# "), separator)
        if start and len(cells) == len(start[0][1]) and not any(map(is_known, start[0][1])):
            start[:0] = [(comment[0], cells)] if any(map(is_known, cells)) else []
    if not start:
        raise InputError(f"{name} is empty.")
    first = _header_position([cells for _, cells in start])
    header, body = start[first][1], start[first + 1 :]
    if separator in (" ", "\t") and body and all(_extent(c) == len(header) + 1 for _, c in body):
        header = ["", *header]  # R leaves the row names without a heading
    if len(body) > 1 and body[0][1] != header and _gives_units(body[0][1], body[1][1]):
        logger.warning("%s: the row under the header holds no numbers, and is skipped.", name)
        del body[0]
    return _assemble(header, chain(body, rows), Table(name, pd.DataFrame(), separator))


def _is_remark(cells: list[Any]) -> bool:
    """A comment, even one that a spreadsheet has padded to the table's width."""
    return isinstance(cells[0], str) and cells[0].startswith("#") and _extent(cells) == 1


def _extent(cells: list[Any]) -> int:
    extent = len(cells)
    while extent and cells[extent - 1] == "":
        extent -= 1
    return extent


def _is_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.match(cell))


def _header_position(rows: list[list[Any]]) -> int:
    """Of the rows that span the table, the one with the most usual column names."""
    extents = list(map(_extent, rows))
    filled = [len(row) - row.count("") for row in rows]
    best, best_score = 0, (-1, 0)
    for position, row in enumerate(rows[:-1]):
        below = slice(position + 1, None)
        # One cell short, because the corner of a table is often left without a name.
        if filled[position] < max(2, statistics.median_low(filled[below]) - 1):
            continue
        known = sum(map(is_known, row[:50]))
        if not known and _is_numeric(row[0]):
            return best if best_score[0] >= 0 else position  # the data have begun
        score = known, extents[position] >= statistics.median_low(extents[below])
        if score > best_score:
            best, best_score = position, score
    return best


def _assemble(header: list[Any], rows: Iterable[Row], blank: Table) -> Table:
    unit = "line" if blank.separator else "row"
    width = _extent(header)
    header = header[:width]
    cells: list[Any] = []
    numbers: list[int] = []
    notes: list[int] = []
    for number, row in rows:
        if len(row) != width or row[-1] == "":  # one cheap test passes nearly every row
            extent = _extent(row)
            if extent == 0 or _is_remark(row):
                continue
            if extent == 1 < width and _reads_as_note(row[0]):
                notes.append(number)
                continue
            if extent > width or (len(row) < width and blank.separator):
                cause = "it may be truncated" if len(row) < width else "a cell may need quotes"
                raise InputError(
                    f"{blank.name}, {unit} {number}, has {len(row)} cells where the header has "
                    f"{width}; {cause}."
                )
            row = (row + [""] * (width - len(row)))[:width]
        if row != header:  # files that were joined end to end repeat it
            cells += row
            numbers.append(number)
    if not numbers:
        raise InputError(f"{blank.name} has no rows of data below a header.")
    if notes:
        logger.warning(
            "%s: %s %s is text, not data, and is skipped.", blank.name, unit, listed(notes)
        )
    grid = np.fromiter(cells, object, len(cells)).reshape(-1, width)
    names = [blank.label(cell) for cell in header]
    used = [name != "" or (grid[:, column] != "").any() for column, name in enumerate(names)]
    names = [name for name, keep in zip(names, used, strict=True) if keep]
    _check_names(names, blank.name)
    frame = pd.DataFrame(grid if all(used) else grid[:, used], numbers, names, dtype=object)
    return Table(blank.name, frame, blank.separator)


def _reads_as_note(cell: Any) -> bool:
    """A footer or a rule, as against a date or a site's id with nothing beside it."""
    if _is_numeric(cell) or re.fullmatch(r"[^\W\d]+[ .,]+[\d ,]*\d{4}", cell):
        return False
    return bool(re.search(r"\w\W* \W*\w|:", cell)) or not re.search(r"\w", cell)


def _gives_units(row: list[Any], below: list[Any]) -> bool:
    """Whether the row under the header has only words, some of them above numbers."""
    if any(_is_numeric(cell) or re.search(r"\d{4}", cell) for cell in row):
        return False
    words = (cell for cell, under in zip(row, below, strict=False) if _is_numeric(under))
    return any(word.lower() not in ("", "na", "nan", "-") for word in words)


def _check_names(names: list[str], origin: str) -> None:
    if "" in names[1:]:
        raise InputError(f"In {origin}, column {names.index('', 1) + 1} has no name.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"In {origin}, the column {listed(repeated)} appears more than once.")
