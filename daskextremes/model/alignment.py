"""Bring the sites of a block into line in the years that they share.

A site's margins come from its own years. Neighbours with the same years err alike, and the errors
drop out of their differences. With other years they do not, and would pass for weaker dependence.
So a site with gaps is shifted and stretched to match its partners at the times when both are high.
It moves about as far as its missing times could explain, and a site without gaps stays put.

Arrays that start with an axis of 2 hold the shifts, and then the log stretches.
"""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats

_ROUNDS = 3  # the weights sharpen as the sites come into line
_UNRELATED = 2.0  # the mean square difference of two independent sites' excesses
_DOUBT = 0.03  # so many unrelated times join each pair's own, to keep its weight finite
# Of a site's errors, times its number of high values. Shrinking leaves about half of the scale's
# error; a freer scale would match single storms, which overstates a mixture's weight.
_VARIANCES = np.array([[2.0], [0.25]])


class Coupling(NamedTuple):
    """How aligned sites move together when the record changes."""

    pivot: float  # the mean of the high values. A stretch turns about it, and so shifts nothing
    shares: Floats  # (2, sites, sites): of each site's own move, in each one's final move
    pulls: Floats  # (2, times, sites): what each time's differences add to a site's own move

    def shared(self, moves: Floats, pulls: Floats) -> Floats:
        """From the (2, rows, sites) changes of location and scale that each would make alone."""
        own = np.array([moves[0] + self.pivot * moves[1], moves[1]])
        shift, stretch = (own + pulls) @ self.shares.swapaxes(1, 2)
        return np.array([shift - self.pivot * stretch, stretch])


def aligned(values: Floats, location: Floats, quantile: float) -> tuple[Floats, Floats, Coupling]:
    """Each site's location and scale, from its own `location` and the (sites, times) values.

    Values above the standard Gumbel's `quantile` count as high. Each pair's difference is regressed
    on a constant and on the pair's mean.
    """
    present, pivot = values == values, 1 - np.log(-np.log(quantile))
    variances = _VARIANCES / (1 - quantile)
    prior = variances * (1 / present.sum(axis=1) - 1 / present.any(axis=0).sum())
    moved, identity = np.zeros_like(prior), np.eye(len(values))
    for _ in range(_ROUNDS):
        x = (values.T - (location + pivot + moved[0])) / np.exp(moved[1])
        x, high = np.where(x > -1, x, 0), 1.0 * (x > -1)
        terms = np.array([x, x * x / 2])
        weight, information = _links(x, high)
        pulls = prior[:, None] * (terms * (high @ weight) - high * (terms @ weight))
        links = information.sum(axis=2)[..., None] * identity - information
        shares = np.linalg.inv(identity + prior[..., None] * links)
        moved += np.vecdot(shares, (pulls.sum(axis=1) - moved)[:, None])
    scale, coupling = (
        np.exp(moved[1]),
        Coupling(pivot, shares.astype(np.float16), pulls.astype(np.float16)),
    )
    return location + moved[0] + pivot * (1 - scale), scale, coupling


def _links(x: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Each pair's weight, and what it tells of the two sites' moves.

    The weight is the precision of its differences, less that of unrelated sites.
    """
    times, squares, products = high.T @ high, (x * x).T @ high, 2 * x.T @ x
    squares = squares + squares.T
    precision = (times + _DOUBT) / (squares - products + _DOUBT * _UNRELATED)
    weight = np.maximum(precision - 1 / _UNRELATED, 0)
    np.fill_diagonal(weight, 0)
    # A site's pairs tell much the same, so together they count as its best one.
    worth = weight * times
    discount = np.sqrt(worth.max(axis=1) / np.maximum(worth.sum(axis=1), 1e-9))
    weight *= discount * discount[:, None]
    return weight, weight * np.array([times, (squares + products) / 4])
