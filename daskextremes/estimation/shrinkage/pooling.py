"""Values of unlike seasons, brought to one distribution without reordering them.

Standardising each value by its own season would let a dry month's freshet count as much as a wet
month's flood. Real dry months have the heavier tails, and yearly levels would come out far too
high. So each value is mapped through the model's distribution of all the site's times together,

    steady = G^-1(mean over t of F_t(value)),

where G is the GEV at the columns' means. The largest values then stay the largest, and G is what
the steady values follow if the model is right.
"""

import numpy as np
from scipy.special import exprel

from daskextremes.arrays import Floats
from daskextremes.estimation.shrinkage import lmoments
from daskextremes.estimation.shrinkage.trends import TimeTerms, detrended

_STRATA = 24  # times that stand for a site's record
_ROUNDS = 3


def pooled_values(
    values: Floats, terms: TimeTerms, columns: Floats, location: Floats, slopes: Floats, order: int
) -> Floats:
    """As `detrended`. G is not known beforehand, so it is refitted a few times."""
    steady, seen = detrended(values, terms, columns, location, slopes), np.isfinite(values)
    count, effects = seen.sum(axis=0), np.array(terms.effects(columns, slopes))
    places = ((np.arange(_STRATA)[:, None] + 0.5) / _STRATA * count).astype(int)
    for _ in range(_ROUNDS):
        mean, spread, skewness = lmoments.sample_lmoments(np.sort(steady.T), count, order).T
        shape = np.clip(lmoments.shape_of(skewness), -0.4, 0.6)
        location, log_scale, _ = lmoments.gev_of(mean, spread, shape, order).T
        shift, stretch, rate = effects
        high = np.exp(rate) * (location + shift + 3 * np.exp(log_scale + stretch))
        times = np.take_along_axis(np.argsort(np.where(seen, high, np.nan), axis=0), places, 0)
        strata = np.take_along_axis(effects, times[None], 1).swapaxes(0, 1)
        standard = _pooled_quantile(values, strata, location, np.exp(log_scale), shape)
        steady = np.where(np.isnan(shape), steady, location + np.exp(log_scale) * standard)
    return steady


def _pooled_quantile(
    values: Floats, strata: Floats, location: Floats, scale: Floats, shape: Floats
) -> Floats:
    """On G's standard scale. It lies among the strata's own residuals, even beyond the support."""
    shape = np.where(np.abs(shape) < 1e-6, 1e-6, shape)
    above, least, most = (
        np.zeros(values.shape),
        *np.multiply.outer([np.inf, -np.inf], values * 0 + 1),
    )
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for shift, stretch, rate in strata:
            residual = (values * np.exp(-rate) - (location + shift)) / (scale * np.exp(stretch))
            above -= np.expm1(-(np.maximum(1 + shape * residual, 0) ** (-1 / shape)))
            least, most = np.minimum(least, residual), np.maximum(most, residual)
        gumbel = np.clip(-np.log(-np.log1p(-np.minimum(above / len(strata), 1))), -100, 100)
    return np.clip(gumbel * exprel(shape * gumbel), least, most)
