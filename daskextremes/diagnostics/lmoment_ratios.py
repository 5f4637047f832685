"""Each site's L-moment ratios and discordancy, and how well each distribution suits the network."""

from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.special import ndtri

from daskextremes.arrays import Floats, Ints
from daskextremes.distributions import DISTRIBUTIONS, GEV, GUMBEL, PE3, Distribution, ratio_curves
from daskextremes.distributions.ratio_curves import sample_ratios
from daskextremes.errors import InputError

LEAST_YEARS = 8
DISCORDANT = 3  # Hosking and Wallis's bar for 15 sites or more
_LEAST_SITES = 5  # with four, every site's discordancy is 1
_GROUPS = 30  # of years, each of which the jackknife leaves out in turn
_SAMPLES, _LENGTHS = 8000, 5  # simulated, as a Latin hypercube, to find the bias


def ratios(
    maxima: Floats, sign: float, names: list[str], most_tested: float = np.inf
) -> xr.Dataset:
    """From (years, sites) maxima with gaps. For minima they are the negatives, and `sign` is -1.

    The goodness of fit takes every so many sites, if they have more than `most_tested` values.
    """
    count = np.isfinite(maxima).sum(axis=0)
    moments = np.where(count >= LEAST_YEARS, sample_ratios(maxima), np.nan)
    mean, spread, skewness, kurtosis = moments
    known = np.isfinite(mean)
    if not known.any():
        raise InputError(f"L-moment ratios need a site with {LEAST_YEARS} complete years.")
    values = maxima[:, known]
    positive = not (sign * values <= 0).any()
    variation = spread / (sign * mean) if positive else np.full(len(mean), np.nan)
    distance = np.full(len(mean), np.nan)
    features = np.column_stack([variation if positive else spread, skewness, kurtosis])
    distance[known] = discordancy(features[known])
    values = values[:, :: 1 + int(count[known].sum() / most_tested)]
    fits = _misfits(values, [each for each in DISTRIBUTIONS.values() if not each.of_logs])
    fits["lp3"] = np.nan, np.nan
    if positive:
        fits["lp3"] = _misfits(sign * np.log(sign * values), [PE3])["pe3"]
    gap, error = np.array(list(fits.values())).T
    by_site = {
        "years": count,
        "mean": sign * mean,
        "l_scale": spread,
        "l_cv": variation,
        "l_skewness": skewness,
        "l_kurtosis": kurtosis,
        "discordancy": distance,
    }
    by_distribution = {"gap": gap, "std_error": error, "z": gap / error}
    return xr.Dataset(
        {name: ("site", each) for name, each in by_site.items()}
        | {name: ("distribution", each) for name, each in by_distribution.items()},
        {"site": names, "distribution": list(fits)},
        {"tested": values.shape[1]},
    )


def discordancy(features: Floats) -> Floats:
    """Hosking and Wallis's D, from (sites, 3) ratios. It averages 1."""
    if len(features) < _LEAST_SITES:
        return np.full(len(features), np.nan)
    centred = features - features.mean(axis=0)
    centred /= np.maximum(centred.std(axis=0), 1e-300)
    return len(features) / 3 * (centred * np.linalg.pinv(centred).T).sum(axis=1)


def _misfits(values: Floats, candidates: list[Distribution]) -> dict[str, tuple[float, float]]:
    """Each distribution's mean gap less its bias, and the standard error of that.

    The jackknife leaves out whole years, so sites that share their storms count for less.
    """
    count = np.isfinite(values).sum(axis=0)
    weights, whole = count / count.sum(), sample_ratios(values)
    # By rank among the years with data, so that empty years change nothing.
    values = values[np.isfinite(values).any(axis=1)]
    groups = min(len(values), _GROUPS)
    group = np.arange(len(values)) % groups
    partial = np.array([sample_ratios(values[group != each]) for each in range(groups)])
    partial = np.where(np.isnan(partial), whole, partial).swapaxes(0, 1)
    found = {}
    for candidate in candidates:
        bias = _bias(candidate, weights @ whole[2], count)
        error = np.sqrt((groups - 1) * np.var(_gaps(candidate, partial) @ weights))
        found[candidate.name] = float((_gaps(candidate, whole) - bias) @ weights), float(error)
    return found


def _gaps(candidate: Distribution, moments: Floats) -> Floats:
    """How far each L-kurtosis lies above the curve; for Gumbel's one point, each L-skewness.

    Each site is set against the curve at its own L-skewness, so the sites need not be alike.
    """
    if candidate is GUMBEL:
        return moments[2] - GEV.skewness_of(0.0)
    return moments[3] - np.interp(moments[2], *ratio_curves.curve(candidate))


def _bias(candidate: Distribution, skewness: float, count: Floats) -> Floats:
    """The mean gap in samples of these lengths from the distribution itself."""
    lengths = np.unique(np.geomspace(count.min(), count.max(), _LENGTHS).round().astype(int))
    # The bias falls as one over the length, so long records need no samples as long as they are.
    drawn = np.minimum(lengths, 150)
    quantiles = ratio_curves.quantiles(candidate, candidate.shape_of(skewness))
    strata = np.interp(
        ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES), ratio_curves.SCORES, quantiles
    )
    scaled = []
    for size, sample in zip(drawn, _sorted_strata(tuple(drawn)), strict=True):
        moments = ratio_curves.rank_weights(size) @ strata.take(sample).T
        # As in `sample_ratios`, a spread that is only rounding error gives no ratios.
        spread = np.where(moments[1] > 1e-12 * np.abs(moments[0]), moments[1], np.nan)
        scaled.append(size * _gaps(candidate, moments / spread).mean())
    return np.interp(count, lengths, scaled) / count


@lru_cache(maxsize=1)
def _sorted_strata(sizes: tuple[int, ...]) -> list[Ints]:
    """(samples, size) for each size. Quantiles keep their order, so all distributions share it."""
    strata = np.tile(np.arange(_SAMPLES, dtype=np.int32), (sizes[-1], 1))
    drawn = np.random.default_rng(0).permuted(strata, axis=1).T
    return [np.sort(drawn[:, :size].copy()).astype(np.intp) for size in sizes]
