"""Depths of rain, told from intensities by their units or by their column's name."""

import re
from dataclasses import dataclass

from daskextremes.errors import InputError
from daskextremes.io.options import ReadOptions
from daskextremes.observations.durations import UNIT, unit_seconds
from daskextremes.observations.labels import in_degrees

_WATER = re.compile(r"kg[ .*]*m(?:\*\*|\^)?-2|(?:kg|l) ?/ ?m(?:\*\*|\^)?[2²]", re.IGNORECASE)
_PER_HECTARE = re.compile(r"l\W+(?:s\W+ha|ha\W+s)\W*", re.IGNORECASE)  # 1 mm in 10,000 seconds
_RATE = re.compile(
    rf"(.+?)(?: ?/ ?| per )(\d*) ?({UNIT})|(.+?)[ .*·]+()({UNIT})(?:(?:\*\*|\^)?-1|⁻¹)", re.I
)
_IN_NAME = re.compile(rf"(?:^|[_ ])(mm|cm|in|inch|inches)(?:[_ /]*(?:per[_ ]?)?({UNIT}))?$", re.I)
_RATE_NAME = re.compile(r"intens|(?<![a-z])rate|rainrate", re.IGNORECASE)


@dataclass(frozen=True)
class Measure:
    depth_units: str | None
    per_seconds: float | None  # None for a depth


def measure_of(stated: str | None, options: ReadOptions) -> Measure:
    """By `units=`, else by the units that the source states, else by the values' name."""
    names = options.notes.value_names
    units = options.units or stated or _named_units(names)
    if units is None:
        for name in filter(_RATE_NAME.search, sorted(names)):
            raise InputError(
                f"{name} looks like an intensity, but its units are not stated; give them, as in "
                "units='mm/h' (--units mm/h), or units='mm' if each value is a depth."
            )
        return Measure(None, None)
    if in_degrees(units) or units == "K":
        raise InputError(
            f"Durations are for amounts that add up, such as rain, and not for {units}."
        )
    if _PER_HECTARE.fullmatch(units):
        return Measure("mm", 10_000)
    units = _WATER.sub("mm", units.strip())
    if rate := _RATE.fullmatch(units):
        depth, count, unit = rate.groups()[:3] if rate[1] else rate.groups()[3:]
        return Measure(depth, int(count or 1) * (unit_seconds(unit) or 1))
    if re.search(r"/|-1\b| per ", units):
        raise InputError(
            f"The units {units} look like a rate, but its time is not understood; give them as in "
            "units='mm/h' (--units mm/h), or units='mm' if each value is a depth."
        )
    return Measure(units, None)


def _named_units(names: set[str]) -> str | None:
    """As in ``depth_mm`` and ``intensity_mm_h``."""
    found = {"/".join(filter(None, end.groups())) for n in names if (end := _IN_NAME.search(n))}
    return found.pop() if len(found) == 1 else None
