"""A model's design columns, and their values at any sites and times."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats
from daskextremes.dependence.model import Dependence
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError
from daskextremes.model import expressions
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.longitudes import without_jump
from daskextremes.model.options import PARTS

# Who has a coefficient for a column: the whole fit, each block, or each site.
SHARED, BLOCK, SITE = range(3)


def labels(values: Any) -> Any:
    """Categories as text, with 2.0 as "2", and "" where missing."""
    values = np.asarray(values)
    codes, distinct = pd.factorize(values.ravel())
    whole = (int(v) if isinstance(v, float | np.floating) and v % 1 == 0 else v for v in distinct)
    return np.array([*map(str, whole), ""], dtype=object)[codes].reshape(values.shape)


@dataclass(frozen=True)
class Factor:
    """An expression's value or, with a `category`, whether it is that one."""

    text: str
    category: str | None = None

    @property
    def variables(self) -> set[str]:
        return expressions.variables(expressions.parse(self.text))

    def value(self, covariates: Mapping[str, Any], learned: dict[str, Any]) -> Any:
        value = expressions.evaluate(expressions.parse(self.text), covariates, learned)
        if self.category is None:
            return np.asarray(value, float)
        found = labels(value)
        known = np.isin(found, np.array(learned[self.text], dtype=object))
        return np.where(known, found == self.category, np.nan)


@dataclass(frozen=True)
class Smooth:
    """The arguments of smooth(); None leaves the choice to each block."""

    knots: int | None
    bandwidth: float | None


@dataclass(frozen=True)
class Column:
    """The product of `factors`, less `centre`; times each function of a smooth's basis, if any."""

    part: int  # location, log scale, shape or scaling
    name: str
    level: int
    factors: tuple[Factor, ...]
    smooth: int | None
    centre: float

    @property
    def label(self) -> str:
        return f"{(*PARTS, 'scaling')[self.part]}.{self.name}"


@dataclass(frozen=True)
class Model:
    """The dependence, and the margins' formulas expanded. Columns are in order of level."""

    columns: tuple[Column, ...]
    smooths: tuple[Smooth, ...]
    learned: dict[str, Any]  # categories, the constants of center() and scale(), and lon's seam
    per_year: int
    geographic: bool
    sign: float  # -1 for minima, whose negatives are fitted
    dependence_choice: DependenceChoice
    # For shrunken margins alone; `model.shrinking` has their values.
    attributes: tuple[Column, ...] = field(default=(), kw_only=True)
    scaling: tuple[Column, ...] = field(default=(), kw_only=True)
    separation: tuple[Column, ...] = field(default=(), kw_only=True)  # for the variogram alone

    @property
    def has_directions(self) -> bool:
        """Whether north is much the same direction at all the sites."""
        return not self.geographic or bool(self.dependence_choice.centre)

    def locations(self, points: Floats, covariates: Mapping[str, Any], names: Any) -> Locations:
        """Sites as the variogram sees them, from covariates that are (1, sites)."""
        separating = self.values(covariates, 1, len(points), self.separation)[0]
        if not np.isfinite(separating).all():
            site, column = np.argwhere(~np.isfinite(separating))[0]
            raise InputError(
                f"separation's {self.separation[column].name} has no value at site {names[site]}."
            )
        return self.dependence_choice.locations(points, separating)

    @cached_property
    def dependence(self) -> Dependence:
        return self.dependence_choice.build()

    @cached_property
    def columns_of(self) -> tuple[tuple[Column, ...], ...]:
        """The shared, block and site columns, under SHARED, BLOCK and SITE."""
        return tuple(tuple(c for c in self.columns if c.level == level) for level in range(3))

    @cached_property
    def variables(self) -> list[str]:
        columns = (*self.columns, *self.attributes, *self.scaling, *self.separation)
        factors = (factor for column in columns for factor in column.factors)
        return sorted(set().union(*(factor.variables for factor in factors)))

    @property
    def names(self) -> list[str]:
        """The shared parameters."""
        return [
            *self.dependence.names,
            *(column.label for column in (*self.columns_of[SHARED], *self.scaling)),
        ]

    @property
    def has_locals(self) -> bool:
        return len(self.columns_of[SHARED]) < len(self.columns)

    def values(
        self,
        covariates: Mapping[str, Any],
        times: int,
        sites: int,
        columns: tuple[Column, ...] | None = None,
    ) -> Floats:
        """(times, sites, columns), from covariates that broadcast to (times, sites)."""
        columns = self.columns if columns is None else columns
        covariates = without_jump(covariates, self.learned)
        values = np.empty((times, sites, len(columns)))
        with np.errstate(all="ignore"):
            for number, column in enumerate(columns):
                value = math.prod(f.value(covariates, self.learned) for f in column.factors)
                sign = self.sign if column.part == 0 else 1.0
                values[:, :, number] = sign * (value - column.centre)
        return values

    def uncentring(self) -> Floats:
        """The matrix from fitted to reported shared coefficients, the dependence's included."""
        shared, first = self.columns_of[SHARED], self.dependence.count
        matrix = np.eye(first + len(shared) + len(self.scaling))
        for row, column in enumerate(shared, first):
            if not column.factors:
                matrix[row, first : first + len(shared)] -= [
                    other.centre * (other.part == column.part) for other in shared
                ]
        return matrix

    def keeping(self, shared: Flags) -> "Model":
        """Without the shared columns that are not flagged."""
        kept = [
            column for column, keep in zip(self.columns_of[SHARED], shared, strict=True) if keep
        ]
        return replace(self, columns=(*kept, *self.columns_of[BLOCK], *self.columns_of[SITE]))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Model":
        columns = {
            kind: tuple(
                Column(**column | {"factors": tuple(Factor(**f) for f in column["factors"])})
                for column in stored.get(kind, ())
            )
            for kind in ("columns", "attributes", "scaling", "separation")
        }
        smooths = tuple(Smooth(**smooth) for smooth in stored["smooths"])
        fields: dict[str, Any] = stored | columns | {"smooths": smooths}
        fields["dependence_choice"] = DependenceChoice.from_json(stored["dependence_choice"])
        return cls(**fields)
