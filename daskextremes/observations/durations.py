"""Durations as people write them, and observations that have ``value(duration, time, site)``."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError, listed
from daskextremes.observations.labels import time_label

Duration: TypeAlias = str | timedelta | np.timedelta64
Durations: TypeAlias = Duration | Iterable[Duration]

CORRECTED = "interval_correction"  # an attribute of values that were corrected for fixed hours
RULE = "Weiss (1964)"
_WORDS = {"hourly": "1h", "daily": "1d"}
_SPELLINGS = {
    1: r"s|secs?|seconds?",
    60: r"m|mn|mins?|minut(?:e[sn]?|os?|i)",
    3600: r"h|hrs?|hours?|heures?|horas?|ore|std|stunden?",
    86400: r"d|days?|j|jours?|tage?|d[ií]as?",
}
UNIT = "|".join(_SPELLINGS.values())
# Not the "24h" of "mm/24h", nor the end of an id.
_IN_TEXT = re.compile(rf"(?<![/\d.,])(\d+(?:[.,]\d+)?)[-_ ]?({UNIT})(?![^\W_])", re.IGNORECASE)
_ROUNDING = 1e-5


def unit_seconds(text: Any) -> int | None:
    """Of a word such as "minutes"."""
    word = text.strip() if isinstance(text, str) else ""
    return next((n for n, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word, re.I)), None)


def duration_in(text: str) -> tuple[pd.Timedelta, str] | None:
    """The one duration in a name such as ``depth_15min``, and the rest of that name."""
    if len(found := list(_IN_TEXT.finditer(text))) != 1:
        return None
    (number, unit), (start, end) = found[0].groups(), found[0].span()
    seconds = round(float(number.replace(",", ".")) * (unit_seconds(unit) or 0))
    return (pd.Timedelta(seconds=seconds), text[:start] + text[end:]) if seconds else None


def parsed(given: Any) -> pd.Timedelta | None:
    """From text such as "5min", "1 h", "24-hr" or "PT6H", or any kind of time difference."""
    if isinstance(given, xr.DataArray | np.ndarray) and not given.ndim:
        given = np.asarray(given)[()]
    if isinstance(given, str):
        given = re.sub(r"^(\d\d?:\d\d)$", r"\1:00", _WORDS.get(given.lower(), given))
    if isinstance(given, str) and (found := duration_in(given)) and not found[1].strip():
        return found[0]
    if isinstance(given, str) and not re.search(r"^P.*[DHMS]$|\d:\d\d:\d\d|\dh ?\d+min$", given):
        return None  # pandas would take a bare number for nanoseconds
    try:
        duration = (
            pd.Timedelta(given) if isinstance(given, str | timedelta | np.timedelta64) else None
        )
    except ValueError:
        return None
    return duration.round("s") if duration is not None and duration >= pd.Timedelta("1s") else None


def as_duration(given: Any, what: str) -> pd.Timedelta:
    if (duration := parsed(given)) is None:
        raise InputError(
            f"{what} must be a duration with its unit, such as '5min', '1h' or '2d', not {given!r}."
        )
    return duration


def as_durations(given: Any, what: str = "Each of durations") -> pd.TimedeltaIndex:
    """One or more, rising, and each once."""
    if isinstance(given, xr.DataArray):
        given = np.atleast_1d(given.values)
    several = isinstance(given, Iterable) and not isinstance(given, str)
    found = {as_duration(each, what) for each in (given if several else [given])}
    if not found:
        raise InputError("durations is empty; give some, such as ['1h', '6h', '24h'].")
    return pd.TimedeltaIndex(sorted(found), name="duration").as_unit("ns")


def in_hours(durations: Any) -> Floats:
    return np.asarray(pd.TimedeltaIndex(durations).total_seconds() / 3600)


def in_minutes(durations: Any) -> np.ndarray:
    """For files: whole numbers, if they all are."""
    minutes = np.asarray(pd.TimedeltaIndex(durations).total_seconds() / 60)
    return minutes if (minutes % 1).any() else minutes.astype(np.int32)


def duration_label(duration: Any, space: str = "") -> str:
    """As in "5min", "24h" and "2d"."""
    seconds = round(pd.Timedelta(duration).total_seconds())
    units = [("d", 86400)] * (seconds > 86400) + [("h", 3600), ("min", 60), ("s", 1)]
    return next(f"{seconds // size}{space}{unit}" for unit, size in units if not seconds % size)


def has_durations(observations: xr.Dataset) -> bool:
    return "duration" in observations.variables["value"].dims


def with_sorted_durations(observations: xr.Dataset) -> xr.Dataset:
    """With `duration` as rising time differences, however they were written."""
    if "duration" not in observations.variables:
        raise InputError("The dimension duration needs labels, such as '1h' and '24h'.")
    labels = [as_duration(each, "Each duration") for each in observations["duration"].values]
    index = pd.TimedeltaIndex(labels).as_unit("ns")
    if index.has_duplicates:
        raise InputError(
            f"The duration {duration_label(index[index.duplicated()][0])} comes twice."
        )
    observations = observations.assign_coords(duration=index)
    return observations if index.is_monotonic_increasing else observations.sortby("duration")


def interval_factor(steps: Any) -> Any:
    """How far the true maximum exceeds that of so many steps read at fixed hours (Weiss, 1964)."""
    return steps / (steps - 1 / 8)


def impossible_depths(observations: xr.Dataset) -> str:
    """A sentence on the years whose maxima cannot all be right, if there are any.

    A longer duration has at least a shorter one's depth, and at most as many times that depth as it
    takes to cover it. If most years break either rule, the values are not what their units say.
    """
    value, hours = observations["value"], in_hours(observations["duration"].values)
    depths, slack = value.values, interval_factor(1) if CORRECTED in value.attrs else 1
    found, falls, leaps, pairs = [], 0, 0, 0
    for longer in range(1, len(hours)):
        before, after = depths[longer - 1], depths[longer]
        falling = after * (slack + _ROUNDING) < before
        # A storm over the turn of the year may add to the longer total from the year before.
        most = np.fmax(before, np.roll(before, 1, axis=0) + 0 * before)
        leaping = after > most * np.ceil(hours[longer] / hours[longer - 1]) * (slack + 0.05)
        falls, leaps = falls + falling.sum(), leaps + leaping.sum()
        pairs += np.isfinite(before + after).sum()
        found += [(site, time, longer) for time, site in np.argwhere(falling | leaping).tolist()]
    if falls > pairs / 2:
        raise InputError(
            "These values fall as the duration grows, so they look like intensities, not depths; "
            "give their units, as in units='mm/h' (--units mm/h)."
        )
    if leaps > pairs / 2:
        raise InputError(
            "These values grow faster than the duration, so they look like depths that were taken "
            "for intensities; give their units, as in units='mm' (--units mm)."
        )
    if not found:
        return ""
    labels, sites, times = (
        list(map(duration_label, value["duration"].values)),
        value["site"].values,
        value["time"].values,
    )
    described = (
        f"site {sites[s]} in {time_label(times[t])} has {depths[d - 1, t, s]:.4g} in "
        f"{labels[d - 1]} but {depths[d, t, s]:.4g} in {labels[d]}"
        for s, t, d in sorted(found)
    )
    return (
        "A longer duration's depth is smaller than a shorter one's, or too large for it: "
        f"{listed(described, 3)}."
    )
