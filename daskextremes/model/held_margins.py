"""Values for fitting the dependence alone, once a step of their own has fitted the margins.

Values go to the standard Gumbel scale through those margins, which removes each site's shape, trend
and season. Each site is then shifted so that its upper half has the Gumbel's mean: what shrinking
has left of its own level would otherwise pass for weaker dependence. Its scale is left alone, since
matching that too makes sites agree at the threshold, which passes for a dependence that weakens
with the level. Sites with gaps need more; see `alignment`.

The margins are not known, though. So in each jackknife fold, and in the scores, a site's location
and scale both move as estimates from its own upper half would.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import exp1

from daskextremes.arrays import Floats

_LOWEST = -5.0
_RANKS = 16  # a lower rank's error counts as this one's


def tamed_variates(gumbel: Floats, times: int) -> Floats:
    """Standard Gumbel values, with those too rare for so many times drawn in, in place.

    Otherwise one wild value, or one beyond an end point, would outweigh all the rest.
    """
    rare = math.log(times) + 3
    beyond = gumbel > rare
    gumbel[beyond] = rare + np.log1p(np.minimum(gumbel[beyond] - rare, 20))
    return np.maximum(gumbel, _LOWEST, out=gumbel)


def as_rare_as_their_ranks(gumbel: Floats, shape: Floats) -> Floats:
    """(times, sites) values, drawn in at the sites whose tails are bounded; in place.

    Near the end of such a tail, a slight misfit makes values seem far rarer than they can be, and
    their gaps from the neighbours' would pass for weaker dependence. So none may lie more than
    -1 / shape standard errors above where its rank puts it.
    """
    if (sites := shape < 0).any():
        ranks = pd.DataFrame(gumbel[:, sites]).rank(ascending=False).to_numpy()
        rate = -np.log1p(-ranks / ((ranks == ranks).sum(axis=0) + 1))
        room = -1 / (shape[sites] * np.sqrt(np.minimum(ranks, _RANKS)))
        gumbel[:, sites] = np.minimum(gumbel[:, sites], room - np.log(rate))
    return gumbel


def tail_standardisation(values: Floats, levels: Floats, kept: Floats) -> Floats:
    """(folds, 2, sites): each site's Gumbel location and scale. The first fold's scale is 1.

    `levels` is (folds, sites), and no value lies between one fold's and another's unless the higher
    has left it out. `kept` (folds, times) is 1 for each time in a fold.
    """
    above, over = values > levels[0], np.fmax(values - levels[0], 0)
    present, count = kept @ (values == values), kept @ above
    excess = kept @ over + count * (levels[0] - levels)
    # A value that is its own threshold has no excess to tell of.
    at_level = (above & (over < 1e-6)).any(axis=0)
    below = np.clip((present - count + at_level) / np.maximum(present + at_level, 1), 0.05, 0.999)
    rate, informative = -np.log(below), count - at_level
    which, rates = pd.factorize(rate.ravel())  # there are few, and `exp1` is slow
    integral = (exp1(rates) + np.log(rates) + np.euler_gamma)[which].reshape(rate.shape)
    mean_excess = integral / (1 - below)  # the standard Gumbel's
    scale = np.where(
        (informative > 0) & (excess > 1e-6), excess / np.maximum(informative, 1) / mean_excess, 1.0
    )
    upper_mean, standard_mean = levels + scale * mean_excess, mean_excess - np.log(rate)
    scale /= scale[0].copy()
    return np.stack([upper_mean - scale * standard_mean, scale], axis=1)


def margin_influence(values: Floats, level: Floats, scale: Floats) -> Floats:
    """(2, times, sites): each time's share of the errors of the locations and the log scales."""
    present, above = values == values, values > level
    excess, count = np.fmax(values - level, 0), np.maximum(above.sum(axis=0), 1)
    stretch = excess / np.maximum(excess.sum(axis=0), 1e-9) - above / count
    times = np.maximum(present.sum(axis=0), 1)
    below = np.clip(1 - count / times, 0.05, 0.999)
    rise = scale * (above - present * count / times) / (times * below * -np.log(below))
    return np.array([rise + scale * np.log(-np.log(below)) * stretch, stretch])
