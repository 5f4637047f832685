"""How well the default fit predicts years and sites that it has not seen, beside L-moment methods.

    python pipelines/skill.py VALUES --sites SITES.csv
    python pipelines/skill.py VALUES --sites SITES.csv --ungauged --attributes "log(area) + rain"

At gauges, each method is fitted to half of the years and scored on the rest, for ten halves. Its
skill is the percent less quantile loss than at-site L-moments. Most of the loss is irreducible, so
a few percent is much. With --ungauged, a fifth of the sites is left out at a time instead.
"""

import argparse
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import daskextremes as dx
from daskextremes.cli.reading import add_reading_flags, read_observations
from daskextremes.distributions import GEV, lmoments
from daskextremes.geometry.points import site_points
from daskextremes.observations.contract import extreme_of
from daskextremes.observations.periods import periods_of

LEAST_YEARS = 10  # that a site needs in the half that is fitted
POOLED_YEARS = 500  # station-years in each site's pooling group
FOLDS = 5


@dataclass(frozen=True)
class Network:
    observations: xr.Dataset
    year: np.ndarray  # each time's row of `annual`
    annual: np.ndarray  # (years, sites) maxima of the complete years; for minima, of the negatives
    sign: float

    @classmethod
    def of(cls, observations: xr.Dataset) -> "Network":
        periods, sign = periods_of(observations), -1 if extreme_of(observations) == "minima" else 1
        by_year = pd.DataFrame(sign * observations["value"].values.astype(float)).groupby(
            periods.year
        )
        counts = by_year.count()
        annual = by_year.max().where(counts == counts.max().clip(upper=periods.per_year)).to_numpy()
        return cls(observations, by_year.ngroup().to_numpy(), annual, sign)


def moments_of(annual: np.ndarray) -> np.ndarray:
    return lmoments.sample_lmoments(np.sort(annual.T), np.isfinite(annual).sum(axis=0))


def peer_levels(
    annual: np.ndarray, points: np.ndarray, period: float, scales: bool
) -> dict[str, np.ndarray]:
    """At-site L-moments, and the two regional methods, pooling each site's nearest gauges."""
    moments, count = moments_of(annual), np.isfinite(annual).sum(axis=0)
    near = KDTree(points).query(points, range(1, min(POOLED_YEARS // LEAST_YEARS, len(count)) + 1))[
        1
    ]
    weights = count[near] * (count[near].cumsum(axis=1) - count[near] < POOLED_YEARS)

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.ma.average(np.ma.masked_invalid(values[near]), 1, weights).filled(np.nan)

    mean, spread, skewness = moments.T
    index = np.abs(mean) if scales else 1.0
    methods = {
        "at site": (spread, skewness),
        "regional shape": (spread, pooled(skewness)),
        "index flood": (index * pooled(spread / index), pooled(skewness)),
    }
    gumbel = -np.log(-np.log1p(-1 / period))
    return {
        name: GEV.quantile(gumbel, GEV.with_moments(mean, spread, GEV.shape_of(skewness)))
        for name, (spread, skewness) in methods.items()
    }


def quantile_loss(annual: np.ndarray, levels: np.ndarray, period: float, unit: np.ndarray) -> float:
    """The mean pinball loss, in each site's `unit`."""
    excess = (annual - levels) / unit
    return float(np.nanmean(np.maximum(excess * (1 - 1 / period), -excess / period)))


def halves(years: int) -> Iterator[np.ndarray]:
    """The even years and four random halves, each with its complement."""
    random = np.random.default_rng(0)
    for split in range(5):
        half = random.permutation(years) < years // 2 if split else np.arange(years) % 2 == 0
        yield from (half, ~half)


def gauged_skill(network: Network, period: float = 50, **options: Any) -> pd.Series:
    """Each method's skill. Where one gives no level, the at-site level stands in."""
    annual, points, losses = network.annual, site_points(network.observations), []
    unit = moments_of(annual)[:, 1]
    scales = (
        np.nanmin(annual) >= 0 or np.nanmax(annual) <= 0
    )  # so that the index flood can divide by the mean
    for years in halves(len(annual)):
        sites = np.isfinite(annual[years]).sum(axis=0) >= LEAST_YEARS
        if not sites.any():
            raise dx.InputError(f"No site has {LEAST_YEARS} years in each half of the record.")
        levels = peer_levels(annual[years][:, sites], points[sites], period, scales)
        seen = network.observations.isel(time=years[network.year], site=sites)
        fit = dx.fit(seen, progress=False, **options)
        for name, predictive in [("daskextremes", False), ("predictive", True)]:
            found = fit.return_levels(period, predictive=predictive)["level"]
            levels[name] = network.sign * found.reindex(site=seen["site"]).values[0]
        rest, own = annual[~years][:, sites], levels["at site"]
        filled = {name: np.where(np.isnan(own + each), own, each) for name, each in levels.items()}
        losses.append({k: quantile_loss(rest, v, period, unit[sites]) for k, v in filled.items()})
    mean = pd.DataFrame(losses).mean()
    return 100 * (1 - mean.drop("at site") / mean["at site"])


def ungauged_skill(network: Network, period: float = 50, **options: Any) -> pd.Series:
    """The error of the 2-year level against each site's median, its coverage, and the loss."""
    observations, annual = network.observations, network.annual
    fold = np.random.default_rng(0).permutation(annual.shape[1]) % FOLDS
    parts = []
    for left_out in (fold == number for number in range(FOLDS)):
        fit = dx.fit(observations.isel(site=~left_out), progress=False, **options)
        parts.append(fit.return_levels([2, period], sites=observations.isel(site=left_out)))
    levels = xr.concat(parts, "site").reindex(site=observations["site"])
    middle, lower, upper = (levels[name].values[0] for name in ("level", "lower", "upper"))
    median, rare = network.sign * np.nanmedian(annual, axis=0), levels["level"].values[1]
    scores = {"root mean square error": np.sqrt(np.nanmean((middle - median) ** 2))}
    if (middle > 0).all() and (median > 0).all():
        scores["factorial error"] = np.exp(np.sqrt(np.mean(np.log(middle / median) ** 2)))
    scores["coverage"] = np.mean((lower < median) & (median < upper))
    scores["loss"] = quantile_loss(annual, network.sign * rare, period, moments_of(annual)[:, 1])
    return pd.Series(scores)


def chosen_sites(observations: xr.Dataset, attributes: str | None, window: list[int]) -> xr.Dataset:
    """Those that have values and every attribute, within any window of a grid."""
    keep = observations["value"].notnull().any("time")
    for name in set(re.findall(r"\w+", attributes or "")) & set(observations.variables):
        keep &= observations[name].notnull()
    for name, first, last in zip(
        ("grid_row", "grid_column"), window[::2], window[1::2], strict=False
    ):
        keep &= (first <= observations[name]) & (observations[name] <= last)
    return observations.isel(site=keep.values).compute()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("values", help="a file, store or catalog:NAME")
    parser.add_argument("--period", type=float, default=50, help="in years (default: 50)")
    parser.add_argument("--attributes", help="a formula of site covariates, as in dx.fit")
    parser.add_argument("--distribution", default="gev", help="as in dx.fit")
    parser.add_argument("--ungauged", action="store_true", help="hold out sites rather than years")
    parser.add_argument("--no-shrink", action="store_true", help="score shrink=False instead")
    parser.add_argument(
        "--window", type=int, nargs=4, default=[], help="a grid's first and last row, and column"
    )
    add_reading_flags(parser)
    args = parser.parse_args(arguments)
    observations = chosen_sites(read_observations(args.values, args), args.attributes, args.window)
    score = ungauged_skill if args.ungauged else gauged_skill
    options = {"attributes": args.attributes, "shrink": False if args.no_shrink else "auto"}
    options["distribution"] = args.distribution
    if not args.no_shrink:  # shrunken levels owe nothing to the dependence's jackknife
        options["errors"] = "sandwich"
    scores = score(Network.of(observations), args.period, **options)
    print(f"{observations.sizes['site']:,} sites\n{scores.to_string(float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    logging.getLogger("daskextremes").setLevel(logging.ERROR)
    main()
