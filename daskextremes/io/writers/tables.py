"""Results as tables, in which no spreadsheet will take a name for a formula."""

import csv
import os
import re
from pathlib import Path
from typing import IO, Any

import pandas as pd

from daskextremes.errors import InputError
from daskextremes.io.extras import require
from daskextremes.io.locations import Location
from daskextremes.io.writers.outputs import atomic_output

# What a spreadsheet would evaluate. Leading apostrophes count, so that the guard can be undone.
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?!\d*\.?\d*$))")


def write_table(frame: pd.DataFrame, target: Location | IO[str], overwrite: bool = False) -> None:
    """Write a frame's columns, and its index if that has a name, as CSV, TSV, xlsx or Parquet.

    A stream gets CSV. There, text that a spreadsheet would run gains a leading apostrophe, which
    `unguarded` takes off again.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    if not isinstance(target, str | os.PathLike):
        _write_text(frame, target, ",")
        return
    suffix = Path(target).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise InputError(f"Cannot write {target}: a table ends in .csv, .tsv, .xlsx or .parquet.")
    with atomic_output(target, overwrite) as draft:
        if suffix == ".xlsx":
            _write_workbook(frame, draft)
        elif suffix == ".parquet":
            require("pyarrow", "parquet", "Writing Parquet")
            frame.to_parquet(draft, index=False)
        else:
            with draft.open("w", encoding="utf-8", newline="") as stream:
                _write_text(frame, stream, "," if suffix == ".csv" else "\t")


def unguarded(text: str) -> str:
    """Text without the apostrophe that kept a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_text(frame: pd.DataFrame, stream: IO[str], separator: str) -> None:
    frame = frame.rename(columns=_guarded)
    texts = frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns
    for name in texts:
        frame[name] = frame[name].astype(object).map(_guarded)
    # Unquoted, a row that starts with # would read as a comment.
    first = [*frame.columns[:1], *(frame.iloc[:, 0] if frame.columns[0] in texts else [])]
    hashed = any(str(cell).startswith("#") for cell in first)
    quoting = csv.QUOTE_NONNUMERIC if hashed else csv.QUOTE_MINIMAL
    frame.to_csv(stream, sep=separator, index=False, lineterminator="\n", quoting=quoting)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    openpyxl = require("openpyxl", "excel", "Writing xlsx")
    if len(frame) >= 2**20 or frame.shape[1] > 2**14:
        raise InputError(f"{path.name} would be larger than a worksheet; write .csv or .parquet.")
    try:
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            frame.to_excel(writer, index=False)
            for row in writer.book.active.iter_rows():
                for cell in row:
                    if cell.data_type in ("f", "e"):
                        cell.data_type = "s"
                        cell.quotePrefix = True
    except openpyxl.utils.exceptions.IllegalCharacterError:
        raise InputError(f"{path.name} cannot hold control characters; write .csv.") from None
