"""A first look at each site: its threshold, and whether it can be fitted."""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.model import thresholds

MIN_EXCEEDANCES = 3


class Censoring(NamedTuple):
    quantile: float | None
    rule: str  # "quantile" or "exceedance"
    sign: float  # -1 for minima, whose negatives are fitted
    least_exceedances: int = MIN_EXCEEDANCES  # of a site that can be fitted


class Survey(NamedTuple):
    """One entry for each site, but for `used`."""

    count: Ints  # type: ignore[assignment]
    exceedances: Ints
    ties: Ints  # values equal to the threshold, unless it is the lowest value
    quantiles: Floats  # (sites, 4): the threshold, the sample quantile, the median and the spread
    constant: Flags
    infinite: Flags
    flat: Flags  # whether the 5% and 95% quantiles are equal
    checksum: Ints  # of the values
    covariate_checksum: Ints
    used: Flags  # (times,): whether any site that can be fitted has a value


def checksum(values: Floats) -> Ints:
    """A number for each column of (times, sites), which any change of a value alters."""
    bits = values.astype(float)
    bits[np.isnan(bits)] = np.nan  # it has many spellings
    bits = bits.view(np.uint64)
    bits ^= bits >> np.uint64(29)
    odd = (2 * np.arange(len(bits), dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits *= odd[:, None]
    return bits.sum(axis=0)


def site_quantiles(censoring: Censoring, ordered: Floats, count: Ints) -> Floats:
    """The transpose of `Survey.quantiles`, from (sites, times) rows sorted with NaN last."""
    threshold = sample = np.full(len(count), -np.inf)
    with np.errstate(invalid="ignore"):
        if censoring.quantile is not None:
            threshold = sample = thresholds.sample_quantiles(ordered, count, [censoring.quantile])[
                0
            ]
        if censoring.quantile is not None and censoring.rule == "exceedance":
            threshold = thresholds.exceedance_thresholds(ordered, count, censoring.quantile)
        return np.array([threshold, sample, *thresholds.centre_and_spread(ordered, count)])


def survey(censoring: Censoring, values: Floats, *covariates: Floats) -> Survey:
    """Look over (times, sites) values, and any covariates of that shape."""
    values = np.asarray(values)
    ordered = np.multiply(values.T, censoring.sign, order="C", dtype=float)
    ordered.sort(axis=1)
    present = ~np.isnan(values)
    count = present.sum(axis=0)
    lowest, highest = ordered[:, 0], ordered[np.arange(len(count)), np.maximum(count - 1, 0)]
    threshold, *_, spread = quantiles = site_quantiles(censoring, ordered, count)
    total = np.zeros(len(count), dtype=np.uint64)
    for covariate in covariates:
        total = total * np.uint64(31) + checksum(covariate)
    exceedances = (ordered > threshold[:, None]).sum(axis=1)
    return Survey(
        count,
        exceedances,
        (ordered == threshold[:, None]).sum(axis=1) * (threshold > lowest),
        quantiles.T,
        lowest == highest,
        np.isinf(lowest) | np.isinf(highest),
        spread == 0,
        checksum(values),
        total,
        np.asarray(
            present.any(
                axis=1, where=(lowest < highest) & (exceedances >= censoring.least_exceedances)
            )
        ),
    )


def join(surveys: list[Survey]) -> Survey:
    """The surveys of consecutive runs of sites, as one."""
    *by_site, used = zip(*surveys, strict=True)
    return Survey._make([*map(np.concatenate, by_site), np.any(used, axis=0)])


def reasons_to_set_aside(
    surveyed: Survey, least: int, standardize: bool, least_values: int | None = None
) -> dict[str, Flags]:
    """The sites that cannot be fitted, each under the first reason that applies.

    A site needs `least` exceedances or, where the margins are shrunk, just `least_values` values.
    """
    reasons = {
        "no values": surveyed.count == 0,
        "constant values": surveyed.constant & (surveyed.count > 1),
    }
    if least_values is None:
        reasons[f"fewer than {least} exceedances"] = surveyed.exceedances < least
        reasons["no spread to standardise by"] = surveyed.flat & standardize
    else:
        reasons[f"fewer than {least_values} values"] = surveyed.count < least_values
    taken = np.zeros(len(surveyed.count), dtype=bool)
    for reason, flags in reasons.items():
        reasons[reason] = flags & ~taken
        taken |= flags
    return reasons
