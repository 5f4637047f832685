"""Bytes to text, and delimited text to rows of cells."""

import codecs
import csv
import io
import logging
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeAlias

from daskextremes.errors import InputError
from daskextremes.io.tables.columns import is_known

logger = logging.getLogger("daskextremes")

Row: TypeAlias = tuple[int, list[Any]]  # its line number, and its cells

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t;|, "  # in order of preference, since a comma may be a decimal mark
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_SAMPLE_CHARACTERS = 200_000


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """Text with Unix line ends. `encoding` is for files that are not recognisably Unicode."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    unicode = marked or _unmarked_utf16(content[:400])
    try:
        text = content.decode(unicode or "utf-8")
    except UnicodeDecodeError as error:
        if unicode:
            raise InputError(f"{name} is not valid {unicode}; it may be truncated.") from None
        text = _decode_legacy(content, name, encoding, error.start)
    if "\0" in text:
        raise InputError(f"{name} is not text, nor any other format that daskextremes reads.")
    text = normalized(text)
    if "\r" in text:
        text = re.sub("\r*\n|\r", "\n", text)
    return text.removesuffix("\x1a")


def normalized(text: str) -> str:
    """Text that looks the same, made the same."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")


def _unmarked_utf16(start: bytes) -> str | None:
    for codec, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 and 0 not in start[low::2]:
            return codec
    return None


def _decode_legacy(content: bytes, name: str, encoding: str | None, position: int) -> str:
    if b"\0" in content:
        return "\0"
    line = content.count(b"\n", 0, position) + 1
    text = content.decode(encoding or "cp1252", errors="replace")
    partly_utf8 = not content.decode("utf-8", errors="ignore").isascii()
    # Other alphabets come out of Windows-1252 as runs of accents that no western word has.
    garbled = partly_utf8 or re.search(r"[^\x00-\x7f\xa0]{4}", text)
    if "\ufffd" in text or (garbled and not encoding):
        raise InputError(
            f"{name}, line {line}, is not {encoding or 'UTF-8 or Windows-1252'} text; "
            "name its encoding with encoding= (--encoding)."
        )
    if not encoding:
        logger.warning(
            "%s is not UTF-8, so it is read as Windows-1252; if %r on line %d is misspelt, "
            "give encoding= (--encoding).",
            *(name, re.findall(r"\w*[^\x00-\x7f]\w*", text)[0], line),
        )
    return text


def split(text: str, name: str) -> tuple[str, Iterator[Row]]:
    """The separator, and the rows with each cell stripped. Comments come as one-cell rows."""
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    separator, width = _separator(text, declared[1] if declared else None)
    return separator, _rows(text, name, separator, width)


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(text: str, declared: str | None) -> tuple[str, int]:
    """The separator that gives a header and the most lines one width, and that width."""
    lines = (line for line in _lines(text) if line.strip() and line.lstrip()[0] != "#")
    sample: list[str] = []
    for line in islice(lines, 100):
        sample.append(line)
        if len(sample) >= 8 and sum(map(len, sample)) > _SAMPLE_CHARACTERS:
            break

    unquoted = [re.sub(r'"([^"]*)"', lambda cell: re.sub(r"\W", "", cell[1]), s) for s in sample]
    trials = {}
    for separator in [declared] if declared else _SEPARATORS:
        rows = [line.split(None if separator == " " else separator) for line in unquoted]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        count, width = max(((count, width) for width, count in widths.items()), default=(0, 1))
        headed = any(len(row) == width > 1 and any(map(is_known, row[:20])) for row in rows)
        # Titles and names are full of spaces, so those must win by a margin.
        trials[separator] = (headed, count * (0.6 if separator == " " else 1), width)
    most = max(count for _, count, _ in trials.values())
    plausible = [separator for separator, trial in trials.items() if trial[1] >= most / 3]
    best = max(plausible, key=lambda separator: trials[separator][:2])
    return best, trials[best][2]


def _rows(text: str, name: str, separator: str, width: int) -> Iterator[Row]:
    comments: list[Row] = []

    def without_comments() -> Iterator[str]:
        # Comments never reach the CSV reader: one stray quote in them would swallow the table.
        for number, line in enumerate(_lines(text), 1):
            if "#" in line and _is_comment(line.lstrip(), separator, width):
                comments.append((number, [line.strip()]))
                line = "\n"
            yield line

    reader = _reader(without_comments(), separator)
    intern = sys.intern  # ids and dates repeat, and would otherwise fill the memory
    number = 1
    try:
        for cells in reader:
            if comments:
                yield from comments
                comments.clear()
            if reader.line_num > number:
                _check_quotes(cells, f"{name}, line {number},", separator, width)
            yield number, [intern(cell.strip()) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {number}, is malformed: {error}.") from None


def _lines(text: str) -> Iterator[str]:
    """Not one StringIO, which would copy the whole text at four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _is_comment(line: str, separator: str, width: int) -> bool:
    """A full row such as ``#12,1950,3`` is data, of a site whose name starts with #."""
    if not line.startswith("#"):
        return False
    return line[1:2].isspace() or len(cells_of(line, separator)) < max(2, width)


def _check_quotes(cells: list[str], place: str, separator: str, width: int) -> None:
    """A cell may span lines, but not whole rows: then its quote was never closed."""
    for cell in cells:
        if any(line.count(separator) >= width - 1 > 0 for line in cell.split("\n")[1:]):
            raise InputError(f"{place} opens a quotation that it does not close.")


def cells_of(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line], separator), [])]
