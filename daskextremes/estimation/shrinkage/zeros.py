"""Each site's chance of exactly zero. The shrinking sees only its other values.

The chance is kept as the angle whose squared sine it is, because that angle's sampling variance is
1 / (4 n) whatever the chance. A gauge has its own record's, since being dry is a local matter.
"""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Flags, Floats

_NEIGHBOURS = 8
_LEAST_TO_JUDGE = 8  # other values, before zeros can be called slips
_MOST_SLIPS = 2


@dataclass(frozen=True)
class ZeroChances:
    side: int  # the sign of the other values
    angle: Floats  # (sites,)
    variance: Floats

    @classmethod
    def of(cls, side: int, counts: Floats, points: Floats) -> "ZeroChances":
        """From `set_apart`'s counts. A site without values takes its neighbours' chance."""
        zeros, count = counts[:, 0], np.maximum(counts[:, 1], 1)
        angle, variance = np.arcsin(np.sqrt(zeros / count)), (zeros > 0) / (4 * count)
        # Where all are zero, this gives Wilson's limit; if so everywhere, no wet value is known.
        variance[zeros == count] *= 4 * (zeros < counts[:, 1]).any()
        if not (known := counts[:, 1] > 0).all():
            near = cls(side, angle[known], variance[known]).between(points[known], points[~known])
            angle[~known], variance[~known] = near.angle, near.variance
        return cls(side, angle, variance)

    def between(self, gauges: Floats, points: Floats) -> "ZeroChances":
        """At other places: the nearest gauges' mean and scatter, by weights that fade smoothly."""
        from scipy.spatial import KDTree

        count = min(_NEIGHBOURS + 1, len(gauges))
        gaps, near = KDTree(gauges).query(points, list(range(1, count + 1)))
        reach = np.maximum(gaps[:, -1:], 1e-300) if count > _NEIGHBOURS else np.inf
        weights = (1 - gaps / reach) ** 2 + 1e-30
        weights /= weights.sum(axis=1, keepdims=True)
        angle = (weights * self.angle[near]).sum(axis=1)
        scatter = (self.angle[near] - angle[:, None]) ** 2 + self.variance[near]
        return ZeroChances(self.side, angle, (weights * scatter).sum(axis=1))


def set_apart(values: Floats, may_be_dry: Flags, least: int, order: int) -> tuple[Floats, Floats]:
    """(years, sites) values with NaN for zeros, and (sites, 2) counts of the zeros and of all.

    A site needs `least` zeros. One or two far from all its other values are left in, as slips.
    So are those of a site with too few others for a mean of this order.
    """
    zero, count = (values == 0) & may_be_dry, (values == values).sum(axis=0)
    if not zero.any():
        return values, np.column_stack([0.0 * count, count])
    others, rest = np.where(zero, np.nan, np.abs(values)), count - zero.sum(axis=0)
    nearest, farthest = np.fmin.reduce(others), np.fmax.reduce(others)
    slips = (rest >= _LEAST_TO_JUDGE) & (count - rest <= _MOST_SLIPS)
    slips &= nearest > 2 * (farthest - nearest)
    zero &= ~slips & (count - rest >= least)
    counts = np.column_stack([zero.sum(axis=0), count]).astype(float)
    return np.where(zero & (rest >= order), np.nan, values), counts
