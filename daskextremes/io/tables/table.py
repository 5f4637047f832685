"""The one kind of table that every format becomes: named columns of raw cells."""

import io
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Ints
from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.extras import require
from daskextremes.io.files import File
from daskextremes.io.locations import reading
from daskextremes.io.options import NoValuesError
from daskextremes.io.tables.text import normalized
from daskextremes.io.writers.tables import unguarded
from daskextremes.observations.labels import as_text, time_label


@dataclass(frozen=True)
class Table:
    """Cells under unique column names, indexed by line or row number."""

    name: str
    frame: pd.DataFrame
    separator: str | None = None  # of a text file
    preamble: tuple[str, ...] = ()  # the comments and other lines above the header
    remarks: tuple[str, ...] = ()  # the comments among and below the data
    has_header: bool = True  # if not, the columns were named after their content
    values: str = ""  # their column, if the layout has settled that
    _coded: dict[str, tuple[Ints, list[str]]] = field(default_factory=dict, init=False)

    def place(self, position: int) -> str:
        """Where a row is, for messages."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.frame.index[position]}"

    def coded(self, column: str) -> tuple[Ints, list[str]]:
        """A column as positions among its distinct texts. The last, empty, is for missing cells."""
        if column not in self._coded:
            cells = self.frame[column]
            codes, labels = pd.factorize(cells.to_numpy() if cells.dtype == object else cells.array)
            self._coded[column] = codes, [*map(self.label, labels.tolist()), ""]
        return self._coded[column]

    def texts(self, column: str) -> np.ndarray:
        """A column as text, empty where it is missing."""
        codes, labels = self.coded(column)
        return np.array(labels, dtype=object)[codes]

    def first(self, column: str) -> str:
        return self.label(self.frame[column].iat[0])

    def label(self, cell: Any) -> str:
        is_time = isinstance(cell, date) and cell is not pd.NaT
        text = time_label(cell) if is_time else normalized(as_text(cell)).strip()
        return unguarded(text) if self.separator else text

    def rows(self, wanted: Flags) -> "Table":
        return self if wanted.all() else replace(self, frame=self.frame[wanted])

    def without(self, columns: list[str]) -> "Table":
        return replace(self, frame=self.frame.drop(columns=columns)) if columns else self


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
    check_names(list(frame.columns), name)
    if frame.empty:
        raise NoValuesError(f"{name} has no rows of data.")
    return Table(name, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))


def from_parquet(file: File) -> Table:
    parquet = require("pyarrow.parquet", "parquet", f"Reading {file.name}")
    with reading(file.name, "Parquet"):
        opened = parquet.ParquetFile(io.BytesIO(file.content))
        limits.check_table_size(file.name, opened.metadata.num_rows, opened.metadata.num_columns)
        return from_frame(opened.read().to_pandas(), file.name)


def check_names(names: list[str], origin: str) -> None:
    if "" in names[1:]:
        raise InputError(f"In {origin}, column {names.index('', 1) + 1} has no name.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"In {origin}, the column {listed(repeated)} appears more than once.")
