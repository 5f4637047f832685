"""Thresholds and standardisation for the whole record, and for each of the jackknife's refits."""

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.model.block import Plan
from daskextremes.model.columns import BLOCK, SITE, Model
from daskextremes.model.surfaces import UNPENALISED, knot_count
from daskextremes.model.survey import site_quantiles


def fold_quantiles(plan: Plan, values: Floats, present: Flags) -> Floats:
    """Each fold's thresholds and standardisation, as (folds, 3, sites)."""
    timeline = plan.timeline
    kept = timeline.group != np.arange(-1, len(timeline.orders) - 1)[:, None]
    kept[0] = True
    again = kept if plan.standardize else kept[:1]
    ordered = np.where(again[:, None, :], values.T, np.nan) if len(again) > 1 else values.T.copy()
    ordered = ordered.reshape(-1, len(values))
    ordered.sort(axis=1)
    count = (again.astype(float) @ present).astype(np.int64).ravel()
    found = (
        site_quantiles(ordered, count, plan.quantile).reshape(3, len(again), -1).transpose(1, 0, 2)
    )
    quantiles = np.empty((len(kept), *found.shape[1:]))
    quantiles[:] = np.where(found[:, 2:] > 0, found, found[0])
    quantiles[:, 0] = found[0, 0]
    if len(kept) > 1 and plan.quantile is not None:
        freedom = _location_freedom(plan.layout.model, values.shape[1])
        quantiles[1:, 0] = thresholds_without_groups(values, found[0, 0], timeline.group, freedom)
    return quantiles


def thresholds_without_groups(
    values: Floats, threshold: Floats, group: Ints, freedom: float
) -> Floats:
    """(groups, sites): thresholds moved so that the jackknife sees the bias that they cause.

    A sample quantile lies a share f of the way across the gap between two values. If each site has
    its own location (`freedom` 1), that biases the fit as f exceedances too many at the threshold
    would; if none has (`freedom` 0), as 1 - f too few would. Fixed thresholds would shrink this
    along with the record, and new quantiles would jump about with f. These moves keep it the same
    size on average, as it is in a shorter record.
    """
    groups = group.max() + 1
    above = np.where((values > threshold) & (group >= 0)[:, None], values, np.inf)
    first = above.argmin(axis=0)
    lowest = above[first, np.arange(values.shape[1])]
    following = np.where(group[:, None] == group[first], np.inf, above).min(axis=0)
    below = np.where(values <= threshold, values, -np.inf).max(axis=0)
    with np.errstate(invalid="ignore"):
        gap = np.nan_to_num(lowest - below, posinf=0)
        rise = np.nan_to_num((threshold - below) / gap * (following - lowest), posinf=0)
    left_out = np.arange(groups)[:, None] == group[first]
    return threshold + left_out * rise - (1 - freedom) * gap / (groups - 1)


def _location_freedom(model: Model, sites: int) -> float:
    """About how many location coefficients a block has for each of its sites."""
    if any(column.part == 0 for column in model.columns_of[SITE]):
        return 1.0
    smooths = [c.smooth for c in model.columns_of[BLOCK] if c.part == 0]
    widths = [
        1 if k is None else UNPENALISED + knot_count(model.smooths[k], sites) for k in smooths
    ]
    return max(widths, default=0) / sites
