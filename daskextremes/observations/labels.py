"""Ids and times as text."""

import re
from typing import Any

import numpy as np
import pandas as pd

_NUMBERED = re.compile(r"(?:usgs[-: ]?|x)?0*(\d+)(?:\.0)?")
_DEGREES = r"(°|º|deg(rees?)?)?[ _.]?(c|f|celsius|fahrenheit|centigrade)|℃|℉"


def as_text(label: Any) -> str:
    """A label as text. Whole numbers lose the ``.0`` that a float column gave them."""
    if isinstance(label, str):
        return label
    if isinstance(label, bytes):
        return label.decode(errors="replace").strip("\0 ")
    if label is None or pd.isna(label) is True:
        return ""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def time_label(time: Any) -> str:
    """A time as people write it, for messages."""
    if isinstance(time, np.datetime64):
        time = pd.Timestamp(time)
    return str(time).removesuffix(" 00:00:00")


def numbered_sites(count: int) -> np.ndarray:
    """Names for sites that have none: 1, 2, 3 and so on."""
    return np.arange(1, count + 1).astype(f"U{len(str(count))}")


def in_degrees(units: object) -> bool:
    """Celsius or Fahrenheit, whose zero is no bound."""
    return bool(re.fullmatch(_DEGREES, str(units or "").strip(), re.IGNORECASE))


def site_key(name: str) -> str:
    """What is left of an id once spreadsheets, R and the USGS have had their way with it."""
    folded = " ".join(name.casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").split())
    number = _NUMBERED.fullmatch(folded)
    return number[1] if number else folded
