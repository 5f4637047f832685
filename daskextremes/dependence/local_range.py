"""The factor c of a local range, as a smooth field through the blocks' own estimates of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from daskextremes.arrays import Floats

REACH = 6.0  # in the radii of a typical block


@dataclass(frozen=True)
class RangeField:
    """log c = sum(K w e) / (sum(K w) + ridge), over knots with estimates e and weights w.

    K falls smoothly to zero at each knot's radius, so the field has no seam, and far from every
    knot the range is the shared one.
    """

    knots: list[list[float]]  # rows of the estimate, the weight, the radius, and then the point
    ridge: float
    reach: float  # the distance within which the local range acts

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.knots)

    def log_factor(self, points: Floats) -> Floats:
        estimate, weight, radius = self._table[:, :3].T
        near = kernel_weights(points, self._table[:, 3:], radius)
        return near @ (weight * estimate) / (near @ weight + self.ridge)


def kernel_weights(points: Floats, centres: Floats, radii: Floats) -> sparse.csr_array:
    """(points, centres): Wendland's function of each distance over that centre's radius."""
    outside = np.linalg.norm(
        centres - np.clip(centres, points.min(axis=0), points.max(axis=0)), axis=1
    )
    near = np.flatnonzero(outside < radii)
    within = KDTree(points).query_ball_point(centres[near], radii[near])
    rows = np.concatenate([np.zeros(0), *within]).astype(np.int64)
    columns = np.repeat(near, [len(each) for each in within])
    share = np.linalg.norm(points[rows] - centres[columns], axis=1) / radii[columns]
    return sparse.csr_array(
        ((1 - share) ** 4 * (1 + 4 * share), (rows, columns)), (len(points), len(centres))
    )
