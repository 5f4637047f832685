"""Where and when a question is asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.geometry.points import coordinate_names
from daskextremes.results.state import FitState


@dataclass(frozen=True)
class Year:
    """The periods of one year. If the formulas treat them alike, one row stands for all."""

    months: Ints | None  # each period's first month; None for annual maxima
    covariates: dict[str, Any]  # those on time, as (rows, 1)
    rows: int
    periods: Ints  # each row's place among the periods that have data
    fixed: dict[str, Any]  # the values that covariates on time are held at, for the reader

    @property
    def month_numbers(self) -> Ints:
        """`months`, with 0 for a whole year."""
        return np.zeros(1, dtype=int) if self.months is None else self.months

    @property
    def count(self) -> int:
        return len(self.month_numbers)

    @property
    def repeats(self) -> int:
        """How many periods each row stands for."""
        return self.count // self.rows


@dataclass(frozen=True)
class Places:
    """Sites to predict at. Arrays have one entry for each."""

    names: Any
    coordinates: Floats  # (sites, 2)
    covariates: dict[str, Any]  # (1 or the year's rows, sites)
    block: Ints
    nearest: Ints  # the fitted site that it is, or is nearest to
    new: bool
    outside: Flags
    gauged: Flags | None = None  # if `new`: those that are their `nearest` site after all

    @property
    def is_gauge(self) -> Flags:
        return np.full(len(self.names), not self.new) if self.gauged is None else self.gauged

    def take(self, which: Any) -> "Places":
        return Places(
            self.names[which],
            self.coordinates[which],
            {name: values[:, which] for name, values in self.covariates.items()},
            self.block[which],
            self.nearest[which],
            self.new,
            self.outside[which],
            None if self.gauged is None else self.gauged[which],
        )

    def labels(self, state: FitState) -> dict[Any, Any]:
        """The coordinates of a result over these sites."""
        names = coordinate_names(state.sites.variables)
        return {"site": self.names} | {
            name: ("site", values, state.sites.variables[name].attrs)
            for name, values in zip(names, self.coordinates.T, strict=True)
        }
