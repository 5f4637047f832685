"""The atlas's numbers as one compressed text, which scripts/data.js unpacks.

It is base 64 of gzip of: the length of a JSON text, that text, and then the bytes of its arrays.
In the JSON, ``{"$floats": [offset, count]}`` stands for a flat float32 array. An array's first
bytes come together, then its second bytes and so on, since like bytes compress better.
"""

import base64
import gzip
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskextremes.arrays import Floats


def packed(content: dict[str, Any]) -> str:
    arrays = bytearray()

    def set_apart(array: np.ndarray) -> dict[str, list[int]]:
        offset = len(arrays)
        with np.errstate(over="ignore"):  # an interval without end
            arrays.extend(array.astype("<f4").ravel().view(np.uint8).reshape(-1, 4).T.tobytes())
        return {"$floats": [offset, array.size]}

    text = json.dumps(content, default=set_apart, separators=(",", ":"), allow_nan=False).encode()
    whole = len(text).to_bytes(4, "little") + text + arrays
    return base64.b64encode(gzip.compress(whole, 5, mtime=0)).decode()


def coarsened(values: Floats, step: ArrayLike) -> Floats:
    """Rounded to a power of two no larger than `step`. The bits that become zero take no room."""
    usable = np.isfinite(step) & (np.asarray(step) > 0)
    unit = np.exp2(np.floor(np.log2(np.where(usable, step, 1))))
    return np.where(usable, np.round(values / unit) * unit, values)
