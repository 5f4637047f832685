"""Sites whose own estimates are far from their neighbours', as when one is in other units.

Kriging takes differences between sites as Gaussian, so one such site would widen the priors and
move everyone. It lends nothing instead, and keeps its own estimates.
"""

import numpy as np
from scipy.special import ndtri

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.shrinkage.tiles import MEMBERS

_NEIGHBOURS = 8
_USUAL = 0.9
# In standard deviations: 1% of Gaussian networks of so many sites have one as far off.
# The bar rises with the sites in a tile, as one site's share of their sum of squares falls.
_BAR, _SMALL = 3.6, 30
_REMOTE = 10  # times the median distance from the network's middle


def discordant(values: Floats, errors: Floats, attributes: Floats, near: Ints, far: Flags) -> Flags:
    """From (sites, quantities) estimates, NaN if unknown, and their standard errors.

    `near` has the sites' `neighbours`, and `far` those that are `remote`.
    """
    odd, known = np.zeros(len(values), dtype=bool), np.isfinite(values)
    if not (judged := known.sum(axis=0) > _NEIGHBOURS // 2).any():
        return odd
    for _ in range(1 if attributes.shape[1] == 1 else 2):  # again, without their pull on the slopes
        scores = []
        for value, error, has in zip(
            values.T[judged], errors.T[judged], known.T[judged], strict=True
        ):
            rest = (
                value - attributes @ np.linalg.lstsq(attributes[has & ~odd], value[has & ~odd])[0]
            )
            rest = np.where(has, rest, np.median(rest[has]))
            gap = np.abs(rest - _row_medians(rest[near]))
            # From a high quantile, since real networks have many moderately unusual sites.
            usual = np.quantile(gap[has], _USUAL, method="lower") / ndtri((1 + _USUAL) / 2)
            scores.append(np.where(has, gap / np.maximum(usual, error), 0))
        odd = np.max(scores, axis=0) > _BAR * np.sqrt(
            np.clip(len(values), _SMALL, MEMBERS) / _SMALL
        )
    # One or two remote sites would count for as much as all the rest, which share their storms.
    return odd | (far & (far.sum() < 3))


def _row_medians(table: Floats) -> Floats:
    """For short rows, a sort is several times as fast as NumPy's median."""
    ordered, count = np.sort(table, axis=1), table.shape[1]
    return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2


def neighbours(points: Floats) -> Ints:
    from scipy.spatial import KDTree

    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(points)) + 1)
    return KDTree(points).query(points, ranks)[1][:, 1:].astype(np.int32)


def remote(points: Floats) -> Flags:
    """The sites that lie so far off that they would set the network's scale of distance."""
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return distance > (_REMOTE * np.median(distance) or np.inf)
