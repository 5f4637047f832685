"""Lines without quotation marks, split into cells with NumPy.

Making a Python string of every cell is most of the cost of reading a table. Most cells are short
and repeat, so here each is first read as one integer, and only the distinct ones become strings.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Ints

_SHORT = 8  # bytes, which fit in an integer
_MASKS = np.array([256**length - 1 for length in range(_SHORT + 1)], np.uint64)
_SHARED_FROM = 2**19  # bytes; in a batch of a large file, long cells share their strings too


def split_unquoted(text: str, separator: str) -> tuple[np.ndarray, Ints]:
    """The stripped cells of whole lines, end to end, and how many each line has."""
    content = text.removesuffix("\n").encode(errors="replace") + b"\n"
    codes = np.frombuffer(content, np.uint8)
    line_ends = codes == ord("\n")
    if separator == " ":
        changes = np.flatnonzero(np.diff(codes > ord(" "), prepend=False))
        starts, ends = changes[::2], changes[1::2]
    else:
        ends = np.flatnonzero(line_ends | (codes == ord(separator)))
        starts = np.append(0, ends[:-1] + 1)
    lengths = np.diff(np.searchsorted(ends, np.flatnonzero(line_ends), side="right"), prepend=0)
    if separator != " " and (b" " in content or b"\t" in content):
        _strip(codes, starts, ends)
    return _texts(content, starts, ends), lengths


def _strip(codes: np.ndarray, starts: Ints, ends: Ints) -> None:
    """Move the cells' starts and ends past their spaces."""
    for edges, step, inside in ((starts, 1, 0), (ends, -1, -1)):
        padded = np.flatnonzero((codes[edges + inside] <= ord(" ")) & (starts < ends))
        while len(padded):
            edges[padded] += step
            still = (codes[edges[padded] + inside] <= ord(" ")) & (starts[padded] < ends[padded])
            padded = padded[still]


def _texts(content: bytes, starts: Ints, ends: Ints) -> np.ndarray:
    sizes = ends - starts
    from_each_byte = np.ndarray(len(content), "<u8", content + bytes(_SHORT), strides=(1,))
    long = np.flatnonzero(sizes > _SHORT)
    sizes[long] = 0
    codes, keys = pd.factorize(from_each_byte[starts] & _MASKS[sizes], size_hint=1024)
    short = b"\n".join(keys.astype("<u8").view("S8").tolist()).decode().split("\n")
    strip: Any = iter if content.isascii() else partial(map, str.strip)  # Unicode has more spaces
    cells = np.fromiter(strip(short), object, len(short))[codes]
    if len(long):
        # Each long cell with the byte after it, which becomes a line's end.
        spans = ends[long] - starts[long] + 1
        joined_ends = np.cumsum(spans)
        positions = np.repeat(ends[long] + 1 - joined_ends, spans) + np.arange(joined_ends[-1])
        joined = np.frombuffer(content, np.uint8)[positions]
        joined[joined_ends - 1] = ord("\n")
        texts = strip(joined.tobytes().decode().split("\n"))
        shared = map(sys.intern, texts) if len(content) > _SHARED_FROM else texts
        cells[long] = np.fromiter(shared, object, len(long))
    return cells
