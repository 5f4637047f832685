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
    return measure_by(options.units or stated, options.notes.value_names)


def measure_by(units: str | None, names: set[str]) -> Measure:
    units = units or _named_units(names)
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
    units = re.sub(r"/ ?\((\S+?)[ *·]+(\w+)\)$", r"/\1/\2", units.strip().replace("\u2212", "-"))
    units = _WATER.sub("mm", units)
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
    ends = {name: _IN_NAME.search(name) for name in sorted(names)}
    found = {end and "/".join(filter(None, end.groups())): name for name, end in ends.items()}
    stated = [units for units in found if units]
    if len(stated) > 1 or (None in found and any("/" in units for units in stated)):
        raise InputError(
            f"{' and '.join(found.values())} are in different units; convert them to one."
        )
    return next(iter(stated), None)


def require_depths(name: str, units: str | None, wanted: str | None) -> None:
    """Of values that are to be set beside depths in the `wanted` units."""
    measure = measure_by(units, {name})
    # Enough to tell mm from cm and m, and to take "in" for "inches".
    own, other = (
        re.sub("illimet.*", "m", str(u).lower())[:2] for u in (measure.depth_units, wanted)
    )
    if measure.per_seconds or (measure.depth_units and wanted and own != other):
        raise InputError(
            f"{name} is in {units or _named_units({name})}; give depths"
            f"{f', in {wanted}' if wanted else ''}."
        )
