"""Each site's threshold, by either rule, for the whole record and for the jackknife's folds.

The paper's threshold, an interpolated sample quantile, depends on the highest censored value, and
that biases the shape by about 1 / exceedances however many sites there are. The `exceedance` rule
counts down from the top until it has as many values, and stops there. It then depends on observed
values alone, and the censored likelihood is exact.
"""

import numpy as np

from daskextremes.arrays import Floats, Ints

RULES = ("auto", "quantile", "exceedance")


def _places(count: Ints, chances: list[float]) -> Floats:
    place = np.multiply.outer(chances, np.maximum(count - 1, 0))
    nearest = np.rint(place)  # 0.9 * 30 must land on a value, not a rounding error below it
    return np.where(np.abs(place - nearest) < 1e-9, nearest, place)


def sample_quantiles(ordered: Floats, count: Ints, chances: list[float]) -> Floats:
    """(chances, sites) by linear interpolation, from (sites, times) rows sorted with NaN last."""
    place, last = _places(count, chances), np.maximum(count - 1, 0)
    below, rows = place.astype(np.int64), np.arange(len(ordered))
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    return low + (place - below) * (high - low)


def centre_and_spread(ordered: Floats, count: Ints) -> Floats:
    """Each site's median, and its range from the 5% to the 95% quantile."""
    median, low, high = sample_quantiles(ordered, count, [0.5, 0.05, 0.95])
    return np.array([median, high - low])


def exceedance_thresholds(ordered: Floats, count: Ints, quantile: float) -> Floats:
    """Just below the smallest exceedance or, if the values are rounded, half a step below it.

    Values that tie with the smallest exceedance exceed too, since leaving them out would again let
    censored values move the threshold. A site's lowest value, often a run of zeros, never exceeds.
    """
    rows, last = np.arange(len(ordered)), np.maximum(count - 1, 0)
    place = _places(count, [quantile])[0].astype(np.int64) + 1
    place = np.maximum(place, (ordered == ordered[:, :1]).sum(axis=1))
    smallest = np.where(place > last, np.inf, ordered[rows, np.minimum(place, last)])
    gaps = np.diff(ordered, axis=1)
    rounded = ((gaps == 0) & (ordered[:, 1:] > ordered[:, :1])).any(axis=1)
    # Where values keep a few significant figures, the step grows with them.
    near = (gaps > 0) & (ordered[:, 1:] >= smallest[:, None])
    step = np.where(rounded, gaps.min(axis=1, where=near, initial=np.inf), 0)
    threshold = np.minimum(smallest - step / 2, np.nextafter(smallest, -np.inf))
    return np.where(place > last, ordered[rows, last], threshold)


def fold_thresholds(values: Floats, threshold: Floats, group: Ints) -> Floats:
    """(groups, sites): the `exceedance` rule's thresholds when each group of times is left out.

    Only the fold that loses a site's smallest exceedance moves its threshold, up to the next one.
    """
    above = np.where((values > threshold) & (group >= 0)[:, None], values, np.inf)
    first = above.argmin(axis=0)
    following = np.where(group[:, None] == group[first], np.inf, above).min(axis=0)
    rise = np.where(following < np.inf, following - above[first, np.arange(len(first))], 0)
    raised = np.minimum(threshold + rise, np.nextafter(following, -np.inf))  # despite rounding
    return np.where(np.arange(group.max() + 1)[:, None] == group[first], raised, threshold)


def fold_standardisation(values: Floats, whole: Floats, group: Ints) -> Floats:
    """(groups, 2, sites): `centre_and_spread` when each group of times is left out."""
    kept = group != np.arange(group.max() + 1)[:, None]
    ordered = np.sort(np.where(kept[:, None, :], values.T, np.nan).reshape(-1, len(values)))
    again = centre_and_spread(ordered, (ordered == ordered).sum(axis=1))
    again = again.reshape(2, len(kept), -1).transpose(1, 0, 2)
    return np.where(again[:, 1:] > 0, again, whole)
