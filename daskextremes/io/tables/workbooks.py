"""The tables of an Excel workbook."""

import io
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Any

from daskextremes.errors import InputError, listed
from daskextremes.io.extras import require
from daskextremes.io.files import File
from daskextremes.io.locations import reading
from daskextremes.io.notes import Notes
from daskextremes.io.tables.assembly import from_rows
from daskextremes.io.tables.rows import Rows
from daskextremes.io.tables.table import Table

_FEW_ROWS = 10


def from_workbook(
    file: File, sheet: str | None, suits: Callable[[Table], bool], notes: Notes
) -> Table:
    """The named sheet, or the only one whose table `suits` the caller."""
    sheets = _sheets(file, sheet)
    tables, failures, unread = {}, [], []
    for title, rows in sheets.items():
        name = file.name if len(sheets) == 1 else f"{file.name}, sheet {title}"
        try:
            tables[title] = from_rows(Rows.of(rows), name, own_notes := Notes()), own_notes
        except InputError as error:
            failures.append(error)
            # A sheet full of numbers may be the one that is meant, though it cannot be read.
            if sum(any(isinstance(cell, int | float) for cell in row) for row in rows) >= _FEW_ROWS:
                unread.append(title)
    suitable = [title for title, (table, _) in tables.items() if suits(table)] or list(tables)
    if suitable and len(rivals := suitable + unread) > 1:
        raise InputError(
            f"{file.name} has tables on the sheets {listed(rivals)}; name the values' sheet "
            "with sheet= (--sheet), and keep a site table on one sheet."
        )
    if not suitable:
        raise failures[0] if failures else InputError(f"{file.name} has no visible sheet.")
    table, own_notes = tables[title := suitable[0]]
    notes.include(own_notes)
    notes.decide(file.name, "Sheet", title)
    notes.leave(file.name, "sheet", [other for other in sheets if other != title])
    return table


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
