"""The arguments of a fit, checked."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from daskextremes.dependence.families import dependence_named
from daskextremes.distributions import DISTRIBUTIONS
from daskextremes.errors import InputError
from daskextremes.model.thresholds import RULES

PARTS = ("location", "scale", "shape")
METHODS = ("auto", "gmm", "pooled")
WORKING_SCALES = ("auto", "log", "linear")
ERRORS = ("auto", "paper", "sandwich", "jackknife")


@dataclass(frozen=True)
class Options:
    """See `dx.fit`. Every field is plain enough for JSON."""

    location: str
    scale: str
    shape: str
    dependence: str
    threshold: float | str | None
    blocks: int | str | None
    block_size: int
    min_block_size: int
    method: str
    errors: str
    standardize: bool
    penalty: tuple[float, float] | str
    penalty_grid: tuple[float, ...] | None
    threshold_rule: str = "quantile"
    extreme: str | None = None
    shrink: bool | str = False
    attributes: str | None = None
    scaling: str | None = None
    nugget: bool | None = None
    anisotropic: bool | None = None
    local_range: bool | None = None
    sill: bool | None = None
    separation: str | None = None
    max_distance: float | None = None
    working_scale: str = "auto"
    distribution: str = "gev"

    @property
    def first_family(self) -> str:
        """Under "auto", the one that the others must beat."""
        return "brown-resnick" if self.dependence == "auto" else self.dependence

    @property
    def formulas(self) -> str:
        return (
            "; ".join(f"{part} ~ {getattr(self, part)}" for part in PARTS)
            + ("; standardised" if self.standardize else "")
            + (f"; scaling ~ {self.scaling}" if self.scaling else "")
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Options":
        """A field that format 1 lacks has a default, which must describe that format's fits."""
        given: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
        return cls(**given)

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        for part in PARTS:
            if not isinstance(given[part], str):
                raise InputError(f"{part} must be a formula such as '1', not {given[part]!r}.")
        _check_dependence(given)
        choose("threshold_rule", given["threshold_rule"], RULES)
        choose("method", given["method"], METHODS)
        choose("errors", given["errors"], ERRORS)
        if np.ndim(given["standardize"]) or given["standardize"] not in (True, False):
            raise InputError(f"standardize must be True or False, not {given['standardize']!r}.")
        _check_shrinking(given)
        blocks, grid = given["blocks"], given["penalty_grid"]
        named = blocks is None or isinstance(blocks, str)
        given.update(
            threshold=_threshold(given["threshold"]),
            blocks=blocks if named else whole_number("blocks", blocks, 1),
            block_size=whole_number("block_size", given["block_size"], 2),
            min_block_size=whole_number("min_block_size", given["min_block_size"], 2),
            standardize=bool(given["standardize"]),
            penalty=_penalty(given["penalty"]),
            penalty_grid=None if grid is None else tuple(sorted(set(_sizes("penalty_grid", grid)))),
        )
        return cls(**given)


def choose(option: str, value: Any, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{option} must be one of {', '.join(allowed)}, not {value!r}.")


def whole_number(option: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _check_dependence(given: dict[str, Any]) -> None:
    if not isinstance(given["dependence"], str) or given["dependence"] != "auto":
        dependence_named(given["dependence"])
    for name in ("nugget", "anisotropic", "local_range", "sill"):
        if not isinstance(given[name], bool | np.bool_ | None):
            raise InputError(f"{name} must be True, False or None, not {given[name]!r}.")
        given[name] = None if given[name] is None else bool(given[name])
    if not isinstance(given["separation"], str | None):
        raise InputError(
            f"separation must be a formula such as 'log(area)', not {given['separation']!r}."
        )
    if (distance := given["max_distance"]) is not None:
        if isinstance(distance, bool) or not (
            isinstance(distance, Real) and 0 < float(distance) < math.inf
        ):
            raise InputError(f"max_distance must be a positive distance, not {distance!r}.")
        given["max_distance"] = float(distance)


def _check_shrinking(given: dict[str, Any]) -> None:
    choose("working_scale", given.get("working_scale", "auto"), WORKING_SCALES)
    choose("distribution", given.get("distribution", "gev"), tuple(DISTRIBUTIONS))
    shrink = given.get("shrink", False)
    if isinstance(shrink, bool | np.bool_):
        given["shrink"] = bool(shrink)
    elif not isinstance(shrink, str) or shrink != "auto":
        raise InputError(f"shrink must be True, False or 'auto', not {shrink!r}.")
    for name, example in [("attributes", "log(area) + rain"), ("scaling", "gmst")]:
        if not isinstance(given.get(name), str | None):
            raise InputError(f"{name} must be a formula such as {example!r}, not {given[name]!r}.")


def _threshold(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise InputError(
        f"threshold must be a quantile between 0 and 1, 'auto' or None, not {value!r}."
    )


def _penalty(value: Any) -> tuple[float, float] | str:
    if isinstance(value, str) and value == "gcv":
        return value
    sizes = _sizes("penalty", [value, value] if isinstance(value, Real) else value)
    if len(sizes) != 2:
        raise InputError(f"penalty must be 'gcv', a number or (location, scale), not {value!r}.")
    return sizes[0], sizes[1]


def _sizes(option: str, values: Any) -> list[float]:
    try:
        sizes = [] if isinstance(values, str) else [float(value) for value in values]
    except (TypeError, ValueError):
        sizes = []
    if not sizes or not all(0 <= size < math.inf for size in sizes):
        also = "'gcv' or " if option == "penalty" else ""
        raise InputError(f"{option} must be {also}numbers of 0 or more, not {values!r}.")
    return sizes
