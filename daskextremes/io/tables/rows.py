"""Delimited text to rows of cells."""

import csv
import io
import re
import sys
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from daskextremes.arrays import Ints
from daskextremes.errors import InputError
from daskextremes.io.tables.columns import is_known

# Commas may be decimal marks, and titles are full of spaces, so those must win by a margin.
_SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.9, " ": 0.6}
_SAMPLE_CHARACTERS = 200_000
_BATCH = 2**20


@dataclass(frozen=True)
class Rows:
    """Rows of any lengths, laid end to end. A list for each row would take twice as long."""

    cells: np.ndarray
    edges: Ints  # row i is cells[edges[i] : edges[i + 1]]
    numbers: Ints  # each row's line or row number
    separator: str | None = None  # of a text file
    comments: dict[int, str] = field(default_factory=dict)  # by line number
    ends_mid_line: bool = False

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "Rows":
        edges = np.cumsum([0, *map(len, rows)])
        cells = np.fromiter(chain.from_iterable(rows), object, edges[-1])
        return cls(cells, edges, np.arange(1, len(rows) + 1))

    def __getitem__(self, position: int) -> list[Any]:
        return list(self.cells[self.edges[position] : self.edges[position + 1]])

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.edges)

    @cached_property
    def extents(self) -> Ints:
        """Each row's length without the empty cells at its end."""
        filled = np.append(-1, np.flatnonzero(self.cells != ""))
        last = filled[np.searchsorted(filled, self.edges[1:]) - 1]
        return np.maximum(0, last + 1 - self.edges[:-1])

    def grid(self, positions: Ints, width: int) -> np.ndarray:
        """These rows, cut or padded to one width."""
        grid = np.full((len(positions), width), "", dtype=object, order="F")
        starts, lengths = self.edges[positions], self.lengths[positions]
        for column in range(width):
            reached = lengths > column
            grid[reached, column] = self.cells[starts[reached] + column]
        return grid


def split(text: str, name: str) -> Rows:
    """The rows of a text, with each cell stripped and the comments set apart."""
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    separator, width = _separator(text, declared[1] if declared else None)
    comments: dict[int, str] = {}
    if "#" in text:  # one stray quote in a comment would swallow the table
        text = _without_comments(text, separator, width, comments)
    reader = _reader(chain.from_iterable(_batches(text, separator)), separator)
    cells: list[str] = []
    batch: list[str] = []
    lengths, last_lines = array("q"), array("q", [0])
    try:
        for row in reader:
            batch += row
            lengths.append(len(row))
            last_lines.append(reader.line_num)
            if len(batch) > _BATCH:  # ids and dates repeat, and would otherwise fill the memory
                cells += map(sys.intern, map(str.strip, batch))
                batch.clear()
    except csv.Error as error:
        raise InputError(f"{name}, line {last_lines[-1] + 1}, is malformed: {error}.") from None
    cells += map(str.strip, batch)
    rows = Rows(
        np.fromiter(cells, object, len(cells)),
        np.append(0, np.cumsum(lengths, dtype=np.int64)),
        np.array(last_lines)[:-1] + 1,
        separator,
        comments,
        ends_mid_line=not text.endswith("\n"),
    )
    for position in np.flatnonzero(np.diff(last_lines) > 1).tolist():
        _check_quotes(rows[position], f"{name}, line {rows.numbers[position]},", separator, width)
    return rows


def cells_of(line: str, separator: str) -> list[str]:
    try:
        cells: list[str] = next(
            _reader(chain.from_iterable(_batches(line, separator)), separator), []
        )
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = map(str.strip, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _batches(text: str, separator: str = "") -> Iterator[Iterable[str]]:
    """The lines. Not one StringIO, which would copy the whole text at four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BATCH) + 1 or len(text)
        batch = text[start:end]
        yield io.StringIO(batch.replace("\t", " ") if separator == " " else batch)
        start = end


def _separator(text: str, declared: str | None) -> tuple[str, int]:
    """The separator that gives a header and the most lines one width, and that width."""
    lines = chain.from_iterable(_batches(text))
    sample: list[str] = []
    size = 0
    for line in islice((s for s in lines if s.strip() and s.lstrip()[0] != "#"), 100):
        sample.append(line)
        size += len(line)
        if len(sample) >= 8 and size > _SAMPLE_CHARACTERS:
            break

    unquoted = [re.sub(r'"([^"]*)"', lambda cell: re.sub(r"\W", "", cell[1]), s) for s in sample]
    trials = {}
    for separator in [declared] if declared else _SEPARATORS:
        rows = [line.split(None if separator == " " else separator) for line in unquoted]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        count, width = max(((count, width) for width, count in widths.items()), default=(0, 1))
        # A header is longer than rows that omit their last cells, but so is any sentence.
        spanning = (r for r in rows if len(r) == width > 1 or (separator != " " and len(r) > width))
        headed = any(any(map(_is_heading, row[:20])) for row in spanning)
        trials[separator] = (headed, count * _SEPARATORS.get(separator, 1), width)
    most = max(count for _, count, _ in trials.values())
    plausible = [separator for separator, trial in trials.items() if trial[1] >= most / 4]
    best = max(plausible, key=lambda separator: trials[separator][:2])
    return best, trials[best][2]


def _is_heading(cell: str) -> bool:
    return not cell[:1].isdigit() and is_known(cell)


def _without_comments(text: str, separator: str, width: int, comments: dict[int, str]) -> str:
    """The text with its comment lines emptied. They are put in `comments`."""
    pieces, copied, counted, number = [], 0, 0, 1
    mark = text.find("#")
    while mark >= 0:
        start = text.rfind("\n", 0, mark) + 1
        end = text.find("\n", mark) if text.find("\n", mark) >= 0 else len(text)
        line = text[start:end].strip()
        if _is_comment(line, separator, width):
            number, counted = number + text.count("\n", counted, start), start
            comments[number] = line
            pieces.append(text[copied:start])
            copied = end
        mark = text.find("#", end)
    return "".join([*pieces, text[copied:]])


def _is_comment(line: str, separator: str, width: int) -> bool:
    """A full row such as ``#12,1950,3`` is data, of a site whose name starts with #."""
    if not line.startswith("#"):
        return False
    return bool(re.match(r'#(\s|[#,;]")', line)) or len(cells_of(line, separator)) < max(2, width)


def _check_quotes(cells: list[str], place: str, separator: str, width: int) -> None:
    """A cell may span lines, but not whole rows: then its quote was never closed."""
    for line in (line for cell in cells for line in cell.split("\n")[1:]):
        prose = len(re.findall(r"[^\W\d]{2,} ", line)) > 2 * width + 4
        if line.count(separator) >= width - 1 > 0 and not prose:
            raise InputError(f"{place} opens a quotation that it does not close.")
