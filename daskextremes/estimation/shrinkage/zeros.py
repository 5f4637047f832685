"""Each site's chance of exactly zero. The shrinking sees only its other values.

The chance is kept as the angle whose squared sine it is, because that angle's sampling variance is
1 / (4 n) whatever the chance. A gauge has its own record's, since being dry is a local matter.
Where the margins move with time, the angle follows the same columns.
"""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Flags, Floats

_NEIGHBOURS = 8
_LEAST_TO_JUDGE = 8  # other values, before zeros can be called slips
_MOST_SLIPS = 2
# A slope's prior is as wide as if it were equally likely to be any that keeps the angle within its
# quarter turn, over a record that spans the square root of 12 standard deviations of its column.
_SLOPE_PRECISION = 3 / (np.pi / 2 / np.sqrt(12)) ** 2


@dataclass(frozen=True)
class ZeroChances:
    side: int  # the sign of the other values
    # The slopes on the standardised columns on time, and then the angle where those are zero.
    mean: Floats  # (sites, coefficients)
    covariance: Floats  # (sites, coefficients, coefficients)

    @classmethod
    def of(cls, side: int, sums: Floats, points: Floats) -> "ZeroChances":
        """From `zero_sums`. A site without values takes its neighbours' chance."""
        gram, with_zeros = sums[:, :, :-1], sums[:, :, -1]
        zeros, values = with_zeros[:, -1], gram[:, -1, -1]
        count = np.maximum(values, 1)
        angle, variance = np.arcsin(np.sqrt(zeros / count)), (zeros > 0) / (4 * count)
        # Where all are zero, this gives Wilson's limit; if so everywhere, no wet value is known.
        variance[zeros == count] *= 4 * (zeros < values).any()
        # One step of Fisher's scoring, from no trend. A record of one kind of value shows none.
        mixed, middle = (zeros > 0) & (zeros < count), gram[:, -1, :-1] / count[:, None]
        spread = gram[:, :-1, :-1] - middle[:, :, None] * gram[:, -1:, :-1]
        doubt = np.linalg.inv(4 * spread + _SLOPE_PRECISION * np.eye(middle.shape[1]))
        pull = 4 * (with_zeros[:, :-1] - middle * zeros[:, None])
        pull /= np.where(mixed, np.sin(2 * angle), np.inf)[:, None]
        # The angle was that at the middle of the site's own record.
        moves = np.concatenate([np.eye(middle.shape[1]) + 0 * doubt, -middle[:, None]], axis=1)
        mean = (moves @ doubt @ pull[:, :, None])[:, :, 0]
        covariance = mixed[:, None, None] * moves @ doubt @ moves.swapaxes(1, 2)
        mean[:, -1] += angle
        covariance[:, -1, -1] += variance
        if not (known := values > 0).all():
            near = cls(side, mean[known], covariance[known]).between(points[known], points[~known])
            mean[~known], covariance[~known] = near.mean, near.covariance
        return cls(side, mean, covariance)

    @property
    def possible(self) -> Flags:
        """The sites that may have a zero."""
        return np.abs(self.mean).sum(axis=1) > 0

    def between(self, gauges: Floats, points: Floats) -> "ZeroChances":
        """At other places: the nearest gauges' mean and scatter, by weights that fade smoothly."""
        from scipy.spatial import KDTree

        count = min(_NEIGHBOURS + 1, len(gauges))
        gaps, near = KDTree(gauges).query(points, list(range(1, count + 1)))
        reach = np.maximum(gaps[:, -1:], 1e-300) if count > _NEIGHBOURS else np.inf
        weights = (1 - gaps / reach) ** 2 + 1e-30
        weights /= weights.sum(axis=1, keepdims=True)
        mean = np.einsum("pn,pnc->pc", weights, self.mean[near])
        apart = self.mean[near] - mean[:, None]
        scatter = apart[..., None] * apart[..., None, :] + self.covariance[near]
        return ZeroChances(self.side, mean, np.einsum("pn,pncd->pcd", weights, scatter))


def zero_sums(zero: Flags, seen: Flags, columns: Floats) -> Floats:
    """By site, the products of the columns and a column of ones: with each other, and with `zero`.

    The flags are (years, sites), and the sums (sites, columns + 1, columns + 2).
    """
    design = np.column_stack([columns, np.ones(len(columns))])
    gram = np.tensordot(seen, design[:, :, None] * design[:, None], axes=(0, 0))
    return np.dstack([gram, zero.T @ design])


def set_apart(values: Floats, may_be_dry: Flags, least: int, order: int) -> tuple[Floats, Flags]:
    """(years, sites) values with NaN for zeros, and the flags of the zeros that count.

    A site needs `least` zeros. One or two far from all its other values are left in, as slips.
    So are those of a site with too few others for a mean of this order.
    """
    zero, count = (values == 0) & may_be_dry, (values == values).sum(axis=0)
    if not zero.any():
        return values, zero
    others, rest = np.where(zero, np.nan, np.abs(values)), count - zero.sum(axis=0)
    nearest, farthest = np.fmin.reduce(others), np.fmax.reduce(others)
    slips = (rest >= _LEAST_TO_JUDGE) & (count - rest <= _MOST_SLIPS)
    slips &= nearest > 2 * (farthest - nearest)
    zero &= ~slips & (count - rest >= least)
    return np.where(zero & (rest >= order), np.nan, values), zero
