"""A first look at each site: its threshold, and whether it can be fitted."""

from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints

MIN_EXCEEDANCES = 3


class Survey(NamedTuple):
    """One entry for each site, but for `used`."""

    count: Ints  # type: ignore[assignment]
    exceedances: Ints
    ties: Ints  # values equal to the threshold, unless it is the lowest value
    constant: Flags
    infinite: Flags
    flat: Flags  # whether the 5% and 95% quantiles are equal
    checksum: Ints  # of the values
    covariate_checksum: Ints
    used: Flags  # (times,): whether any site that can be fitted has a value


def quantiles(ordered: Floats, count: Ints, levels: list[float]) -> Floats:
    """(levels, sites) by linear interpolation, from (sites, times) rows sorted with NaN last."""
    last = np.maximum(count - 1, 0)
    place = np.multiply.outer(levels, last)
    nearest = np.rint(place)  # 0.9 * 30 must land on a value, not a rounding error below it
    place = np.where(np.abs(place - nearest) < 1e-9, nearest, place)
    below, rows = place.astype(np.int64), np.arange(len(ordered))
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    return low + (place - below) * (high - low)


def site_quantiles(ordered: Floats, count: Ints, quantile: float | None) -> Floats:
    """Each site's threshold, median, and range from the 5% to the 95% quantile."""
    levels = quantiles(ordered, count, [quantile or 0.0, 0.5, 0.05, 0.95])
    levels[2] = levels[3] - levels[2]
    if quantile is None:
        levels[0] = -np.inf
    return levels[:3]


def checksum(values: Floats) -> Ints:
    """A number for each column of (times, sites), which any change of a value alters."""
    bits = np.where(np.isnan(values), np.nan, values).astype(float, copy=False).view(np.uint64)
    bits ^= bits >> np.uint64(29)
    odd = (2 * np.arange(len(bits), dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return np.einsum("t,ts->s", odd, bits)


def survey(values: Floats, covariates: list[Floats], quantile: float | None, sign: float) -> Survey:
    """Look over (times, sites) values, and any covariates of that shape."""
    ordered = np.multiply(values.T, sign, order="C", dtype=float)
    ordered.sort(axis=1)
    present = ~np.isnan(values)
    count = present.sum(axis=0)
    lowest, highest = ordered[:, 0], ordered[np.arange(len(count)), np.maximum(count - 1, 0)]
    with np.errstate(invalid="ignore"):
        threshold, _, spread = site_quantiles(ordered, count, quantile)
    total = np.zeros(len(count), dtype=np.uint64)
    for covariate in covariates:
        total = total * np.uint64(31) + checksum(covariate)
    exceedances = (ordered > threshold[:, None]).sum(axis=1)
    return Survey(
        count,
        exceedances,
        (ordered == threshold[:, None]).sum(axis=1) * (threshold > lowest),
        lowest == highest,
        np.isinf(lowest) | np.isinf(highest),
        spread == 0,
        checksum(values),
        total,
        np.asarray(
            present.any(axis=1, where=(lowest < highest) & (exceedances >= MIN_EXCEEDANCES))
        ),
    )


def join(surveys: list[Survey]) -> Survey:
    """The surveys of consecutive runs of sites, as one."""
    *by_site, used = zip(*surveys, strict=True)
    return Survey._make([*map(np.concatenate, by_site), np.any(used, axis=0)])


def reasons_to_set_aside(found: Survey, least: int, standardize: bool) -> dict[str, Flags]:
    """The sites that cannot be fitted, each under the first reason that applies."""
    reasons = {
        "no values": found.count == 0,
        "constant values": found.constant & (found.count > 1),
        f"fewer than {least} exceedances": found.exceedances < least,
        "no spread to standardise by": found.flat & standardize,
    }
    taken = np.zeros(len(found.count), dtype=bool)
    for reason, flags in reasons.items():
        reasons[reason] = flags & ~taken
        taken |= flags
    return reasons
