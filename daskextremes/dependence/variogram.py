"""What a variogram must provide, and the paper's: a power of the distance."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.parameters import Parameter, Positive, Smoothness

_PAIRS_AT_ONCE = 50_000
HALF_LOG_TWO = 0.5 * math.log(2)
LAG_WIDTH = 0.02  # in the log of the distance, and in radians

# As alpha nears 0, phi runs out of all bounds, so the search stops at an alpha of 0.095. Beyond an
# omega of 6, alpha is within 0.005 of 2.
ALPHA = Smoothness(
    "alpha", "above 0 and at most 2", bounds=(-3.0, math.inf), interior=(-2.99, 6.0), fragile=True
)
PHI = Positive("phi", "a positive distance")


class LogScale(NamedTuple):
    """log a for each pair, with its derivatives in the variogram's parameters."""

    value: Floats  # (pairs,)
    gradient: Floats  # (parameters, pairs)
    hessian: Floats  # (parameters, parameters, pairs)


@dataclass(frozen=True)
class Locations:
    """Sites as a variogram sees them."""

    points: Floats  # (sites, 2) in the plane, or (sites, 3) in km on the sphere
    covariates: Floats  # (sites, covariates)

    @classmethod
    def at(cls, points: Floats) -> "Locations":
        return cls(points, np.zeros((len(points), 0)))

    def __getitem__(self, which: Any) -> "Locations":
        if isinstance(which, np.ndarray) and which.dtype.kind == "i":  # several times as fast
            return Locations(self.points.take(which, axis=0), self.covariates.take(which, axis=0))
        return Locations(self.points[which], self.covariates[which])

    def __len__(self) -> int:
        return len(self.points)


class Variogram(ABC):
    """Each pair's scale a = sqrt(2 semivariogram). `own` holds `parameters`, as they are fitted."""

    parameters: tuple[Parameter, ...]

    @property
    def joins_coincident_sites(self) -> bool:
        """Whether two sites at one point always have the same extremes."""
        return True

    def features(self, first: Locations, second: Locations) -> Floats:
        """(features, pairs): all that `log_scale` needs of pairs of distinct sites.

        It is worked out once for each pair. By default it is the log distance.
        """
        gaps = first.points - second.points
        return 0.5 * np.log(np.einsum("pk,pk->p", gaps, gaps))[None]

    def typical_features(self, distance: Floats) -> Floats:
        """The features of ordinary pairs so far apart."""
        return np.log(distance)[None]

    def lag_marks(self, features: Floats) -> Floats:
        """(marks, pairs). Pairs whose marks are all equal may be given their mean features."""
        return features

    @abstractmethod
    def log_scale(self, own: Floats, features: Floats) -> LogScale: ...

    def slopes(self, own: Floats, features: Floats, counts: Ints) -> Floats:
        """(1 + parameters, pairs): log a and its gradient. `own` has a row for each count."""
        parts = np.split(features, np.cumsum(counts)[:-1], axis=1)
        return np.hstack([np.vstack(each[:2]) for each in map(self.log_scale, own, parts)])

    @abstractmethod
    def start(self, features: Floats, log_scale: Floats, weights: Floats) -> Floats:
        """Where a search begins, from rough values of the pairs' log a. The weights sum to 1."""

    def stacked(self, own: Floats, features: Floats) -> Floats:
        """`log_scale` as the rows of one array."""
        value, gradient, hessian = self.log_scale(own, features)
        return np.vstack([value, gradient, hessian.reshape(-1, len(value))])

    def neutral(self, name: str) -> float:
        """Where to start a parameter that a simpler variogram lacked."""
        return 0.0

    def reported(self, own: Floats) -> tuple[Floats, Floats]:
        """`own` as `parameters` name it, if it is fitted otherwise; and the Jacobian."""
        return own, np.eye(len(own))

    def from_reported(self, values: Floats) -> Floats:
        return values

    def matrix(self, own: Floats, locations: Locations) -> Floats:
        """The semivariogram between all of some distinct sites."""
        sites = len(locations)
        matrix, rows = np.zeros((sites, sites)), max(1, _PAIRS_AT_ONCE // sites)
        for top in range(1, sites, rows):
            i, j = np.nonzero(np.arange(top, min(top + rows, sites))[:, None] > np.arange(sites))
            features = self.features(locations[top + i], locations[j])
            log_a = self.slopes(own[None], features, np.array([len(i)]))[0]
            with np.errstate(over="ignore"):
                matrix[top + i, j] = matrix[j, top + i] = 0.5 * np.exp(2 * log_a)
        return matrix


def for_each_pair(rows: Floats, counts: Ints) -> Floats:
    """(columns, pairs), or just (columns, 1) if one row serves them all."""
    return rows.T if len(rows) == 1 else rows.T.repeat(counts, axis=1)


@dataclass(frozen=True)
class PowerVariogram(Variogram):
    """The semivariogram (h / phi) ** alpha."""

    parameters = (ALPHA, PHI)

    def lag_marks(self, features: Floats) -> Floats:
        return np.rint((features - features.min()) / LAG_WIDTH)

    def log_scale(self, own: Floats, features: Floats) -> LogScale:
        rows = self.stacked(own, features)
        return LogScale(rows[0], rows[1:3], rows[3:].reshape(2, 2, -1))

    def slopes(self, own: Floats, features: Floats, counts: Ints) -> Floats:
        half, zeta = for_each_pair(np.array([expit(own[:, 0]), own[:, 1]]).T, counts)
        rows = np.empty((3, features.shape[1]))
        np.multiply(half, features[0] - zeta, out=rows[0])
        rows[1], rows[2] = (1 - half) * rows[0], -half
        rows[0] += HALF_LOG_TWO
        return rows

    def stacked(self, own: Floats, features: Floats) -> Floats:
        omega, zeta = own.tolist()
        half = 0.5 + 0.5 * math.tanh(0.5 * omega)  # alpha / 2
        slope = half * (1 - half)
        bend = slope * (1 - 2 * half)
        # Every row is linear in the log distance.
        factors = np.array([half, slope, 0.0, bend, 0.0, 0.0, 0.0])[:, None]
        constants = np.array([HALF_LOG_TWO, 0.0, -half, 0.0, -slope, -slope, 0.0])[:, None]
        return factors * (features[0] - zeta) + constants

    def matrix(self, own: Floats, locations: Locations) -> Floats:
        # Rounded, which undoes the trip through the fitting scale: a seed's draws on a symmetric
        # grid depend on the last digit.
        alpha, phi = (
            float(f"{p.natural(x):.14g}") for p, x in zip(self.parameters, own, strict=True)
        )
        matrix = cdist(locations.points, locations.points)
        with np.errstate(over="ignore"):
            matrix /= phi
            matrix **= alpha
        return matrix

    def start(self, features: Floats, log_scale: Floats, weights: Floats) -> Floats:
        """By regressing log a on the log distance, with a pull toward an alpha of 1."""
        mean_a, mean_h = weights @ log_scale, weights @ features[0]
        centred = weights * (features[0] - mean_h)
        slope = (centred @ log_scale + 0.0005) / (centred @ features[0] + 0.001)
        alpha = min(max(2 * slope, 0.3), 1.7)
        return np.array([ALPHA.fitted(alpha), mean_h - 2 * (mean_a - HALF_LOG_TWO) / alpha])
