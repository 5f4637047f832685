"""Delimited text to rows of cells."""

import csv
import io
import re
import sys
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
from daskextremes.io.tables.unquoted import split_unquoted

# Commas may be decimal marks, and titles are full of spaces, so those must win by a margin.
_SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.9, " ": 0.6}
_SAMPLE_CHARACTERS = 200_000
_BATCH = 2**20

Piece = tuple[np.ndarray, Ints, Ints]  # cells, and how many cells and lines each row has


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
        extents, ragged = self.lengths.copy(), np.flatnonzero(self.lengths)
        while len(ragged):
            ragged = ragged[self.cells[self.edges[ragged] + extents[ragged] - 1] == ""]
            extents[ragged] -= 1
            ragged = ragged[extents[ragged] > 0]
        return extents

    def grid(self, positions: Ints, width: int) -> np.ndarray:
        """These rows, cut or padded to one width."""
        starts, lengths = self.edges[positions], self.lengths[positions]
        if (lengths == width).all() and (np.diff(starts) == width).all():
            return self.cells[starts[0] : starts[-1] + width].reshape(-1, width)
        grid = np.full((len(positions), width), "", dtype=object, order="F")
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
    # The CSV reader is slow, so it gets only the stretch of lines that has quotation marks.
    start = end = len(text)
    if not separator.isascii():
        start = 0
    elif '"' in text:
        start = text.rfind("\n", 0, text.find('"')) + 1
        if text.count('"') % 2 == 0:
            end = text.find("\n", text.rfind('"')) + 1 or len(text)
    pieces = [_split_plain(batch, separator) for batch in _batches(text[:start])]
    pieces += _split_quoted(text[start:end], separator, name, text.count("\n", 0, start))
    pieces += [_split_plain(batch, separator) for batch in _batches(text[end:])]
    cells, lengths, heights = map(np.concatenate, zip(*pieces or [_piece([], [], [])], strict=True))
    edges, numbers = np.append(0, np.cumsum(lengths)), np.cumsum(heights) - heights + 1
    rows = Rows(cells, edges, numbers, separator, comments, not text.endswith("\n"))
    for position in np.flatnonzero(heights > 1).tolist():
        _check_quotes(rows[position], f"{name}, line {numbers[position]},", separator, width)
    return rows


def _piece(cells: list[str], lengths: list[int], heights: Any) -> Piece:
    # Ids and dates repeat, and copies of them would fill the memory.
    texts = np.fromiter(map(sys.intern, map(str.strip, cells)), object, len(cells))
    return texts, np.array(lengths, np.int64), np.array(heights, np.int64)


def _split_plain(batch: str, separator: str) -> Piece:
    cells, lengths = split_unquoted(batch, separator)
    return cells, lengths, np.ones(len(lengths), np.int64)


def _split_quoted(text: str, separator: str, name: str, lines_above: int) -> Iterator[Piece]:
    reader = _reader(_lines(text), separator)
    cells: list[str] = []
    lengths, last_lines = [], [0]
    try:
        for row in reader:
            cells += row
            lengths.append(len(row))
            last_lines.append(reader.line_num)
            if len(cells) > _BATCH:
                yield _piece(cells, lengths, np.diff(last_lines))
                cells, lengths, last_lines = [], [], last_lines[-1:]
    except csv.Error as error:
        line = lines_above + last_lines[-1] + 1
        raise InputError(f"{name}, line {line}, is malformed: {error}.") from None
    yield _piece(cells, lengths, np.diff(last_lines))


def cells_of(line: str, separator: str) -> list[str]:
    try:
        cells: list[str] = next(_reader([line], separator), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _batches(text: str) -> Iterator[str]:
    """The text in pieces of whole lines."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BATCH) + 1 or len(text)
        yield text[start:end]
        start = end


def _lines(text: str) -> Iterator[str]:
    """Not one StringIO, which would copy the whole text at four bytes a character."""
    return chain.from_iterable(map(io.StringIO, _batches(text)))


def _separator(text: str, declared: str | None) -> tuple[str, int]:
    """The separator that gives a header and the most lines one width, and that width."""
    lines = (line[0] for line in re.finditer(".+", text))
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
        if separator == " ":  # not the spaces that follow another separator
            rows = [row for row in rows if 2 * sum(cell[-1] in ";|" for cell in row) < len(row)]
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
