"""The power variogram with any of its additions. Each keeps it valid, in every combination.

    x = the squared distance: stretched if anisotropic, plus (b_k times a covariate's difference)^2
    power(x) = (x / phi^2)^(alpha / 2)
    capped(x, L) = power(x) + power(L) - power(x + L), which levels off at power(L)
    semivariogram = nugget + (capped(x, L) with a sill, else power(x))

A power is a mixture of Gaussian variograms over all scales, and `capped` is the part of it whose
scales lie below about sqrt(L). A local range multiplies that part of the process, for a fixed
reach R, by a factor c at each site. That is again one valid process, on the whole domain:

    semivariogram += (c1 c2 - 1) capped(x, R) + (c1 - c2)^2 power(R) / 2

Within the reach, the range is then phi c^(-2 / alpha).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import expit

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.parameters import Parameter, Positive
from daskextremes.dependence.variogram import (
    ALPHA,
    HALF_LOG_TWO,
    LAG_WIDTH,
    PHI,
    Locations,
    LogScale,
    PowerVariogram,
    Variogram,
    for_each_pair,
)

NUGGET = Parameter("nugget", "0 or more", step=0.15, bounds=(0.0, math.inf))
# Beyond a sill of 400, Brown-Resnick sites are independent to within any number of digits.
SILL = Positive("sill", "a positive number", bounds=(-3.0, 6.0))
_STEP = 4e-6  # of the differences that give second derivatives; upward, to stay within bounds


@dataclass(frozen=True)
class Ratio(Parameter):
    """Reported as its logarithm, which is 0 or more."""

    def natural(self, fitted: Any) -> Floats:
        return np.exp(np.clip(fitted, 0, 700))

    def slope(self, fitted: Any) -> Floats:
        return self.natural(fitted)

    def fitted(self, natural: float) -> float:
        return math.log(natural) if 1 <= natural < math.inf else math.nan


@dataclass(frozen=True)
class Separation(Parameter):
    """Fitted as (b / unit)^2, in which the likelihood is regular at 0."""

    unit: float = 1.0

    def natural(self, fitted: Any) -> Floats:
        return self.unit * np.sqrt(np.maximum(fitted, 0))

    def slope(self, fitted: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(fitted > 0, 0.5 * self.unit**2 / self.natural(fitted), np.nan)

    def fitted(self, natural: float) -> float:
        return (natural / self.unit) ** 2 if 0 <= natural < math.inf else math.nan


@dataclass(frozen=True)
class ExtendedVariogram(Variogram):
    """A site's covariates are those of `separation`, and then its log c if the range is local.

    Anisotropy is fitted as sinh(log ratio) times (cos, sin) of twice the angle, in which isotropy
    is an ordinary point. On the sphere, directions are those at `centre`.
    """

    smoothness: float | None = None  # an alpha that the family fixes
    nugget: bool = False
    anisotropic: bool = False
    centre: tuple[float, ...] = ()
    separation: tuple[tuple[str, float], ...] = ()  # each covariate's name, and a typical b
    sill: bool = False
    local_reach: float | None = None  # sqrt(R)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        directions = (
            Ratio("ratio", "1 or more", step=0.7),
            Parameter("angle", "in degrees", step=0.7),
        )
        return (
            *([ALPHA] if self.smoothness is None else []),
            PHI,
            *([NUGGET] if self.nugget else []),
            *(directions if self.anisotropic else ()),
            *(
                Separation(f"separation.{name}", "0 or more", 1.0, (0.0, math.inf), unit=unit)
                for name, unit in self.separation
            ),
            *([SILL] if self.sill else []),
        )

    @property
    def joins_coincident_sites(self) -> bool:
        return not (self.nugget or self.separation)

    @cached_property
    def _directions(self) -> slice:
        first = 1 + (self.smoothness is None) + self.nugget
        return slice(first, first + 2 * self.anisotropic)

    def features(self, first: Locations, second: Locations) -> Floats:
        """The squared distance, and then what each addition needs, in the order of `log_scale`."""
        gaps = first.points - second.points
        rows = [np.einsum("pk,pk->p", gaps, gaps)]
        if self.anisotropic:
            east, north = (gaps @ _east_and_north(self.centre) if self.centre else gaps).T
            rows += [east**2 + north**2, east**2 - north**2, 2 * east * north]
        for k, (_, unit) in enumerate(self.separation):
            rows.append((unit * (first.covariates[:, k] - second.covariates[:, k])) ** 2)
        if self.local_reach:
            c1, c2 = np.exp(first.covariates[:, -1]), np.exp(second.covariates[:, -1])
            rows += [c1 * c2 - 1, 0.5 * (c1 - c2) ** 2]
        return np.array(rows)

    def lag_marks(self, features: Floats) -> Floats:
        squared, marks = np.maximum(features[0], 1e-150), features.copy()
        marks[0] = np.log(squared / squared.min())
        directions = slice(1, first := 1 + 3 * self.anisotropic)
        marks[directions] /= squared
        for row in marks[first : first + len(self.separation)]:
            np.log(row / squared + 1e-150, out=row)
        if self.local_reach:
            marks[-2:] = np.log1p(marks[-2]), np.sqrt(marks[-1] / (1 + marks[-2])) * 4
        return np.rint(marks / (2 * LAG_WIDTH))

    def typical_features(self, distance: Floats) -> Floats:
        """Between like sites, where the range is phi, averaged over the directions."""
        others = 3 * self.anisotropic + len(self.separation) + 2 * bool(self.local_reach)
        return np.vstack([distance**2, np.zeros((others, len(distance)))])

    def log_scale(self, own: Floats, features: Floats) -> LogScale:
        size, pairs = len(own), features.shape[1]
        moved = own + _STEP * np.vstack([np.zeros(size), np.eye(size), 2 * np.eye(size)])
        rows = self.slopes(moved, np.tile(features, len(moved)), np.full(len(moved), pairs))
        rows = rows.reshape(1 + size, len(moved), pairs)
        here, one, two = np.split(rows[1:], [1, 1 + size], axis=1)
        hessian = (4 * one - 3 * here - two) / (2 * _STEP)
        return LogScale(rows[0, 0], rows[1:, 0], (hessian + hessian.swapaxes(0, 1)) / 2)

    def slopes(self, own: Floats, features: Floats, counts: Ints) -> Floats:
        variables, rows = iter(for_each_pair(own, counts)), iter(features)
        half: Any = expit(next(variables)) if self.smoothness is None else self.smoothness / 2
        log_phi = next(variables)
        nugget = next(variables) if self.nugget else 0.0
        squared, stretches = next(rows), []  # the slopes of the squared distance
        if self.anisotropic:
            p, q, (plain, along, across) = next(variables), next(variables), islice(rows, 3)
            cosh = np.sqrt(1 + p * p + q * q)
            squared = squared + (p * p + q * q) / (1 + cosh) * plain - p * along - q * across
            stretches += [p / cosh * plain - along, q / cosh * plain - across]
        for _ in self.separation:
            stretches.append(next(rows))
            squared = squared + next(variables) * stretches[-1]
        squared = np.maximum(squared, 1e-150)
        log_x = np.log(squared) - 2 * log_phi  # from here on, lengths are in units of phi
        # The total, and its slopes in log x, log L, alpha / 2 and log R.
        log_cap = next(variables) / half if self.sill else None
        total, by_x, by_cap, by_half = _capped(log_x, log_cap, half)
        by_reach: Any = 0.0
        if self.local_reach:
            log_reach, free = 2 * (math.log(self.local_reach) - log_phi), 1.0
            if log_cap is not None:  # the part that varies must lie within the part that is there
                log_reach, free = -np.logaddexp(-log_reach, -log_cap), expit(log_cap - log_reach)
            factor, apart = next(rows), next(rows) * np.exp(np.minimum(log_reach * half, 300))
            local = [factor * each for each in _capped(log_x, log_reach, half)]
            total, by_x = total + local[0] + apart, by_x + local[1]
            by_half, by_reach = by_half + local[3] + log_reach * apart, local[2] + half * apart
            by_cap, by_reach = by_cap + (1 - free) * by_reach, free * by_reach
        if log_cap is not None:
            by_half = by_half - by_cap * log_cap / half
        gradient = [
            *([by_half * half * (1 - half)] if self.smoothness is None else []),
            -2 * (by_x + by_reach),
            *([np.ones(len(total))] if self.nugget else []),
            *(by_x / squared * each for each in stretches),
            *([by_cap / half] if self.sill else []),
        ]
        total = np.maximum(total + nugget, 1e-150)
        found = np.array([np.log(total) / 2 + HALF_LOG_TWO, *gradient])
        found[1:] *= 0.5 / total
        return found

    def start(self, features: Floats, log_scale: Floats, weights: Floats) -> Floats:
        log_h = 0.5 * np.log(features[:1])
        plain = PowerVariogram().start(log_h, log_scale, weights)
        if self.smoothness is not None:
            plain = np.array(
                [weights @ (log_h[0] - 2 * (log_scale - HALF_LOG_TWO) / self.smoothness)]
            )
        return np.append(plain, [self.neutral(each.name) for each in self.parameters[len(plain) :]])

    def neutral(self, name: str) -> float:
        return 2.5 if name == "sill" else 0.0

    def reported(self, own: Floats) -> tuple[Floats, Floats]:
        values, jacobian, where = np.array(own), np.eye(len(own)), self._directions
        if self.anisotropic:
            p, q = own[where]
            size, degrees = max(math.hypot(p, q), 1e-12), math.degrees(0.5)
            values[where] = math.asinh(size), degrees * math.atan2(q, p) % 180
            jacobian[where, where] = np.array([[p, q], [-q, p]]) / [
                [size * math.hypot(1, size)],
                [size**2 / degrees],
            ]
        return values, jacobian

    def from_reported(self, values: Floats) -> Floats:
        own = np.array(values)
        if self.anisotropic:
            size, turn = (
                math.sinh(values[self._directions][0]),
                math.radians(2 * values[self._directions][1]),
            )
            own[self._directions] = size * math.cos(turn), size * math.sin(turn)
        return own


def _capped(log_x: Floats, log_cap: Floats | None, half: Any) -> tuple[Any, Any, Any, Any]:
    """`capped`, or `power` without a cap; and its slopes in the three arguments."""
    power = np.exp(np.minimum(log_x * half, 300))
    if log_cap is None:
        return power, half * power, 0.0, log_x * power
    # With m the smaller of x and L, and M the larger: m^a - M^a ((1 + m / M)^a - 1).
    sill, below = np.exp(np.minimum(log_cap * half, 300)), log_x < log_cap
    log_small, log_large = np.minimum(log_x, log_cap), np.maximum(log_x, log_cap)
    small, large = np.minimum(power, sill), np.maximum(power, sill)
    excess = np.log1p(np.exp(log_small - log_large))
    grown = np.expm1(half * excess)
    by_small = -half * small * np.expm1((half - 1) * (excess + log_large - log_small))
    by_large = -half * large * np.expm1((half - 1) * excess)
    by_half = small * log_small - large * (log_large * grown + excess * (1 + grown))
    by_x, by_cap = np.where(below, by_small, by_large), np.where(below, by_large, by_small)
    return small - large * grown, by_x, by_cap, by_half


def _east_and_north(centre: tuple[float, ...]) -> Floats:
    """(3, 2): unit vectors along the ground at a point of the sphere."""
    lon, lat = math.atan2(centre[1], centre[0]), math.atan2(centre[2], math.hypot(*centre[:2]))
    east = -math.sin(lon), math.cos(lon), 0.0
    north = -math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)
    return np.array([east, north]).T
