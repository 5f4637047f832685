"""What a column holds, told from its name."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from daskextremes.errors import InputError, listed

_PLACE = "(?:site|station|stn|sta|gauge|gage|location|monitoringlocation|cell|point)"
_DEGREES = (
    "(?:dec|decimal|nav|site|station|gauge|gage)?(?:{})(?:gage|gauge|va|dd|deg|degrees|wgs84)?"
)
_AXIS = "{0}ing|(?:coord|utm|proj){1}|{1}(?:coord|coordinate|km|m|utm|proj)"

# For each role, patterns from the most to the least telling.
_NAMES = {
    "site": (
        "site",
        f"{_PLACE}(?:id|no|nr|num|number|code)",
        _PLACE,
        "id|identifier",
        f"{_PLACE}(?:name|nm)",
        "name|code",
    ),
    "time": (
        "datetime|timestamp|validtime",
        "date|datum|fecha|dates|obsdate|peakdt|peakdate|yearmonth",
        "time",
        "replicate|replication|rep",
    ),
    "year": ("wateryear|wy|hydroyear|hydrologicalyear", "year|years|yr|yyyy|jahr|ann[eé]e|a[nñ]o"),
    "month": ("month|mon|mo|monat|mois|mes", "season"),
    "day": ("day|dy|dd|tag|jour|d[ií]a",),
    "doy": ("doy|dayofyear|yday",),
    "hour": ("hour|hr",),
    "lon": ("lon", "longitude", _DEGREES.format("lon|long|lng|longitude")),
    "lat": ("lat", "latitude", _DEGREES.format("lat|latitude")),
    "x": ("x", _AXIS.format("east", "x")),
    "y": ("y", _AXIS.format("north", "y")),
    "value": ("values?",),
}
_KNOWN = re.compile("|".join(pattern for patterns in _NAMES.values() for pattern in patterns))
_UNITS = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]$")
CALENDAR = ("time", "year", "month", "day", "doy", "hour")
COORDINATES = ("lon", "lat", "x", "y")


@lru_cache(maxsize=4096)
def simplified(name: str) -> str:
    """A name without its case, punctuation or bracketed units."""
    return re.sub(r"[\W_]", "", _UNITS.sub("", name).casefold())


def units_in(name: str) -> str | None:
    """The units in a name such as ``flow (cfs)``."""
    found = _UNITS.search(name)
    return found[1] if found else None


def is_known(name: Any) -> bool:
    return isinstance(name, str) and bool(_KNOWN.fullmatch(simplified(name)))


def named(wanted: str, names: Iterable[str]) -> str | None:
    """The name that the user means by `wanted`, in whatever letter case, if only one fits."""
    names = list(names)
    if wanted in names:
        return wanted
    alike = [name for name in names if simplified(name) == simplified(str(wanted))]
    return alike[0] if len(alike) == 1 else None


def find_roles(names: Iterable[str], chosen: Mapping[str, str], origin: str) -> dict[str, str]:
    """The column for each role that has one. `chosen` overrides the usual names where it fits."""
    names = list(names)
    roles = {role: name for role, wanted in chosen.items() if (name := named(wanted, names))}
    free = [name for name in names if name not in roles.values() and is_known(name)]
    # Chosen planar coordinates must not lose to a longitude and latitude that also exist.
    passed_over = ("lon", "lat") if "x" in roles and "lon" not in roles else ()
    for role, patterns in _NAMES.items():
        for pattern in () if role in roles or role in passed_over else patterns:
            found = [name for name in free if re.fullmatch(pattern, simplified(name))]
            if len(found) > 1 and role not in found and role in ("site", "time", *COORDINATES):
                raise InputError(
                    f"In {origin}, any of {listed(found)} could be the {role}; choose one with "
                    f"columns={{'{role}': '{found[0]}'}} (--column {role}={found[0]})."
                )
            if found:
                roles[role] = role if role in found else found[0]
                break
    for first, second in (("lon", "lat"), ("x", "y")):
        if (first in roles) != (second in roles):
            roles.pop(first, None), roles.pop(second, None)
    return roles


def has_coordinates(roles: Mapping[str, str]) -> bool:
    return "lon" in roles or "x" in roles


def covariate_name(column: str) -> str:
    """A name that a store can hold, and that does not hide one of the Dataset's own."""
    reserved = ("value", "time", "site", *COORDINATES)
    return f"{column}_" if column in reserved else column.replace("/", "_")
