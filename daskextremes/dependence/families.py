"""The dependence families by name. Their modules, which import Numba, are loaded on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

from daskextremes.errors import InputError

if TYPE_CHECKING:
    from daskextremes.dependence.model import Dependence

# Each family's module, which holds it as FAMILY.
FAMILIES = {
    "brown-resnick": "brown_resnick",
    "inverted-brown-resnick": "inverted_brown_resnick",
    "mixture": "mixture",
    "extremal-t": "extremal_t",
    "schlather": "schlather",
    "smith": "smith",
}
_registered: dict[str, "Dependence"] = {}


def register(name: str, dependence: "Dependence") -> None:
    """Let `dependence=name` stand for a family and variogram that were defined elsewhere."""
    _registered[name] = dependence


def dependence_named(name: str) -> "Dependence":
    from daskextremes.dependence.model import Dependence
    from daskextremes.dependence.variogram import PowerVariogram

    if not isinstance(name, str) or name not in FAMILIES | _registered:
        known = [*FAMILIES, *_registered]
        raise InputError(f"dependence must be one of {', '.join(known)}, not {name!r}.")
    if name in _registered:
        return _registered[name]
    return Dependence(import_module(f"{__package__}.{FAMILIES[name]}").FAMILY, PowerVariogram())
