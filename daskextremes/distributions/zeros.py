"""A chance of exactly zero, as for a stream that is dry in some years.

That chance is signed: positive where zero is the least value, and negative where it is the
greatest, as for the negatives of low flows. The distribution proper describes the other values.
Variates are Gumbel's, as in `distribution`.
"""

from typing import Any

import numpy as np

from daskextremes.arrays import Floats

# The zeros are spread over this many scales for each unit of the variate, just beyond the bound.
# That keeps quantiles and chances each other's inverse, and results stop at the bound anyway.
SPREAD = 1e-7
_SUREST = 1 - 1e-9


def among_all(t: Any, zero: Floats) -> Floats:
    """The variate among all values, from that among the ones that are not zero."""
    rest = 1 - np.minimum(np.abs(zero), _SUREST)
    with np.errstate(all="ignore"):
        rate = np.exp(-t)
        rate = np.where(zero > 0, -np.log1p(rest * np.expm1(-rate)), rate - np.log(rest))
        return -np.log(rate)


def among_the_rest(t: Any, zero: Floats) -> Floats:
    """The inverse of `among_all`; NaN at the zeros."""
    rest = 1 - np.minimum(np.abs(zero), _SUREST)
    with np.errstate(all="ignore"):
        rate = np.exp(-t)
        rate = np.where(zero > 0, -np.log1p(np.expm1(-rate) / rest), rate + np.log(rest))
        return -np.log(rate)


def stretch(t: Floats, among_rest: Floats, zero: Floats) -> Floats:
    """The slope of `among_the_rest`, which gave `among_rest` at t."""
    rest = 1 - np.minimum(np.abs(zero), _SUREST)
    below = np.exp(np.exp(-among_rest) - np.exp(-t)) / rest
    return np.exp(among_rest - t) * np.where(zero > 0, below, 1)
