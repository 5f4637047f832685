"""A family with its variogram: the one object that knows the dependence's parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from daskextremes.arrays import Flags, Floats, Ints, runs_of
from daskextremes.dependence import terms
from daskextremes.dependence.family import Family
from daskextremes.dependence.parameters import Parameter
from daskextremes.dependence.variogram import Locations, Variogram
from daskextremes.errors import InputError, listed


@dataclass(frozen=True)
class Dependence:
    """theta starts with the variogram's parameters and then the family's, on their fitting scales.

    Every method takes such a theta, and ignores whatever follows them in it.
    """

    family: Family
    variogram: Variogram

    def __hash__(self) -> int:
        return hash(type(self.family))  # quick, since caches ask at every step

    def __post_init__(self) -> None:
        family = self.family
        if (
            len(family.parameters) > terms.MAX_FAMILY_PARAMETERS
            or family.channels > terms.MAX_CHANNELS
        ):
            raise ValueError(
                "The family has more parameters or channels than `terms` has rows for."
            )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.variogram.parameters, *self.family.parameters)

    @cached_property
    def count(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def steps(self) -> Floats:
        return np.array([parameter.step for parameter in self.parameters])

    @cached_property
    def bounds(self) -> Floats:
        """(count, 2)."""
        return np.array([parameter.bounds for parameter in self.parameters])

    @cached_property
    def fragile(self) -> Flags:
        return np.array([parameter.fragile for parameter in self.parameters])

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The variogram's parameters, and the family's."""
        size = len(self.variogram.parameters)
        return theta[:size], theta[size : self.count]

    def run_off(self, theta: Floats) -> list[Parameter]:
        """The parameters that have run to an end of their range."""
        pairs = zip(self.parameters, theta, strict=False)
        return [each for each, at in pairs if not each.interior[0] < at < each.interior[1]]

    def on_a_bound(self, theta: Floats, within: Any = 1e-9) -> Flags:
        """Which of all theta's elements lie on one of their bounds, or `within` so much of it."""
        room = np.full(len(theta), np.inf)
        room[: self.count] = np.abs(theta[: self.count, None] - self.bounds).min(axis=1)
        return room < within

    def within_bounds(self, theta: Floats) -> Floats:
        return np.append(np.clip(theta[: self.count], *self.bounds.T), theta[self.count :])

    def reported(self, theta: Floats) -> tuple[Floats, Floats]:
        """theta on the scales on which intervals are made, and the Jacobian of that change."""
        values, jacobian, size = np.array(theta), np.eye(len(theta)), len(self.variogram.parameters)
        values[:size], jacobian[:size, :size] = self.variogram.reported(theta[:size])
        return values, jacobian

    def from_reported(self, values: Floats) -> Floats:
        size = len(self.variogram.parameters)
        return np.append(self.variogram.from_reported(values[:size]), values[size:])

    def carried_over(self, other: "Dependence", theta: Floats) -> Floats:
        """A start near `other`'s theta."""
        known = dict(zip(other.names, theta, strict=False))
        spatial = [self.variogram.neutral(each.name) for each in self.variogram.parameters]
        return np.array(
            [
                known.get(*each)
                for each in zip(self.names, [*spatial, *self.family.start], strict=True)
            ]
        )

    def rival_start(self, theta: Floats) -> tuple[Floats, Flags] | None:
        """Where to look for a higher peak than the one at theta, and which elements moved.

        A parameter with a `rival` moves to that, or to the family's usual start if that is further.
        """
        start = np.array(theta)
        usual_starts = [np.nan] * len(self.variogram.parameters) + [*self.family.start]
        for place, (parameter, usual) in enumerate(zip(self.parameters, usual_starts, strict=True)):
            if parameter.rival is not None:
                nearer = abs(theta[place] - parameter.rival) < abs(theta[place] - usual)
                start[place] = usual if nearer else parameter.rival
        return (start, start != theta) if (start != theta).any() else None

    def natural(self, theta: Floats) -> Floats:
        """A `reported` theta, along the last axis, with the dependence as users read it."""
        values = np.array(theta, dtype=float)
        for place, parameter in enumerate(self.parameters):
            values[..., place] = parameter.natural(values[..., place])
        return values

    def slopes(self, theta: Floats) -> Floats:
        """The derivatives of `natural`."""
        slopes = np.ones(np.shape(theta))
        for place, parameter in enumerate(self.parameters):
            slopes[..., place] = parameter.slope(theta[..., place])
        return slopes

    def from_natural(self, given: Mapping[str, Any]) -> Floats:
        """theta, from the parameters by name."""
        if unknown := [name for name in given if name not in self.names]:
            raise InputError(
                f"This dependence has no {listed(unknown)}; it takes {listed(self.names, 20)}."
            )
        theta = []
        for parameter in self.parameters:
            value = given.get(parameter.name)
            theta.append(parameter.fitted(float(value)) if isinstance(value, Real) else math.nan)
            if math.isnan(theta[-1]):
                raise InputError(f"{parameter.name} must be {parameter.allowed}, not {value!r}.")
        return self.from_reported(np.array(theta))

    def start(self, features: Floats, below: Floats, both_below: Floats, times: Floats) -> Floats:
        """From the share of so many `times` at which one site of each pair is low, and both."""
        log_scale = np.log(self.family.rough_scale(below, both_below))
        own = self.variogram.start(features, log_scale, times / times.sum())
        return np.concatenate([own, self.family.start])

    def slopes_of_scale(self, theta: Floats, features: Floats) -> Floats:
        """`Variogram.slopes`, at one theta."""
        own = self.split(theta)[0][None]
        return self.variogram.slopes(own, features, np.array(features.shape[1:]))

    def is_determined(self, theta: Floats, features: Floats) -> bool:
        """Whether these pairs tell the variogram's parameters apart; one distance cannot."""
        return bool(self.are_determined(theta[None], features, np.array(features.shape[1:]))[0])

    def are_determined(self, thetas: Floats, features: Floats, counts: Ints) -> Flags:
        """Likewise for several thetas, each with a run of so many of the `features`."""
        spatial = np.ascontiguousarray(thetas[:, : len(self.variogram.parameters)])
        gradient = self.variogram.slopes(spatial, features, counts)[1:]
        grams = np.array([own.T @ own for own in runs_of(gradient.T, counts)])
        # Scaled to a unit diagonal, each must have no eigenvalue below 1e-13.
        lessened = grams * (1 - 1e-13 * np.eye(len(gradient)))
        return np.isfinite(grams.sum(axis=(1, 2))) & [not dpotrf(each)[1] for each in lessened]

    def for_sweep(self, theta: Floats, features: Floats) -> tuple[Floats, Floats]:
        """Rows over the pairs (a, then log a's gradient and Hessian), and the family's numbers."""
        spatial, own = self.split(theta)
        rows = self.variogram.stacked(spatial, features)
        np.exp(np.minimum(np.maximum(rows[0], -50.0), 50.0), out=rows[0])
        return rows, np.array(self.family.constants(own), float)

    def scale(self, theta: Floats, first: Locations, second: Locations) -> Floats:
        """a for each pair of a first and a second site; all but zero where they coincide."""
        apart, log_a = (first.points != second.points).any(axis=1), np.full(len(first), -300.0)
        apart |= not self.variogram.joins_coincident_sites
        features = self.variogram.features(first[apart], second[apart])
        log_a[apart] = self.slopes_of_scale(theta, features)[0]
        return np.exp(np.clip(log_a, -300, 300))

    def joint_gain(self, theta: Floats, rates: Floats, scale: Any) -> Floats:
        """See `Family.joint_gain`."""
        return self.family.joint_gain(np.maximum(rates, 1e-150), scale, self.split(theta)[1])
