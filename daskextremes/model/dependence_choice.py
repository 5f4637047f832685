"""Which dependence a model has, in values that JSON can hold."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.dependence.extended_variogram import ExtendedVariogram
from daskextremes.dependence.families import FAMILIES, dependence_named
from daskextremes.dependence.local_range import RangeField
from daskextremes.dependence.model import Dependence
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError
from daskextremes.model.options import Options


@dataclass(frozen=True)
class DependenceChoice:
    """A family, and the additions to its variogram; see `ExtendedVariogram`."""

    family: str
    nugget: bool = False
    anisotropic: bool = False
    centre: tuple[float, ...] = ()
    separation: tuple[tuple[str, float], ...] = ()
    sill: bool = False
    range_field: RangeField | None = None

    @property
    def additions(self) -> list[str]:
        present = {
            "nugget": self.nugget,
            "anisotropy": self.anisotropic,
            "separation": self.separation,
        }
        present |= {"sill": self.sill, "local range": self.range_field is not None}
        return [name for name, has in present.items() if has]

    @property
    def label(self) -> str:
        return " + ".join([self.family, *self.additions])

    def build(self) -> Dependence:
        plain = dependence_named(self.family)
        smoothness = plain.family.smoothness
        if not self.additions and smoothness is None:
            return plain
        if self.family not in FAMILIES:
            raise InputError(f"{self.family} has a variogram of its own, which takes no additions.")
        if self.sill or self.range_field:
            refuse_bends(self.family)
        reach = self.range_field.reach if self.range_field else None
        additions = self.nugget, self.anisotropic, self.centre, self.separation, self.sill, reach
        return Dependence(plain.family, ExtendedVariogram(smoothness, *additions))

    def locations(self, points: Floats, separating: Floats) -> Locations:
        """`separating` holds the (sites, columns) values of `separation`."""
        if self.range_field is not None:
            separating = np.column_stack([separating, self.range_field.log_factor(points)])
        return Locations(points, separating)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "DependenceChoice":
        field = stored.get("range_field")
        tuples = {
            "centre": tuple(stored.get("centre", ())),
            "separation": tuple(map(tuple, stored.get("separation", ()))),
        }
        given: Any = stored | tuples | {"range_field": field and RangeField(**field)}
        return cls(**given)


def refuse_bends(family: str) -> None:
    if dependence_named(family).family.smoothness is not None:
        raise InputError(
            f"{family} takes no sill or local range, as its storms all have one shape and size."
        )


def first_choice(
    options: Options, points: Floats, separating: dict[str, Floats]
) -> DependenceChoice:
    """With the additions asked for. `separating` has columns over the sites."""
    if options.local_range:
        refuse_bends(options.first_family)
    centre = points.mean(axis=0)
    spherical = points.shape[1] == 3
    compact = spherical and np.linalg.norm(centre) > 0.7 * np.linalg.norm(points[0])
    if options.anisotropic and spherical and not compact:
        raise InputError(
            "anisotropic needs one north for all sites, but these span much of the globe."
        )
    # A typical b makes a covariate's spread count as much as the distance across a block.
    width, units = (
        math.sqrt(points.var(axis=0).sum() * min(options.block_size / len(points), 1)),
        [],
    )
    for name, values in separating.items():
        if not (spread := values[np.isfinite(values)].std()) > 0:
            raise InputError(f"separation's {name} is the same at all sites, so it separates none.")
        units.append((name, float(width / spread)))
    directions = tuple(centre.tolist()) if compact else ()
    choice = DependenceChoice(
        options.first_family,
        bool(options.nugget),
        bool(options.anisotropic),
        directions,
        tuple(units),
        bool(options.sill),
    )
    choice.build()  # refuses what cannot be built
    return choice
