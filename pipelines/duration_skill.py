"""How well depth-duration-frequency curves predict years and sites that they have not seen.

    python -m pipelines.duration_skill MAXIMA --sites SITES.csv [--ungauged --attributes elevation]

Skill is as in `skill.py`, averaged over the durations, for six halves of the years. With
--ungauged, a fifth of the sites at a time is left out, or is cut down to its longest duration.
"""

import argparse
import logging
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from daskextremes.cli.reading import add_reading_flags, read_observations
from daskextremes.geometry.points import site_points
from daskextremes.observations.durations import duration_label
from pipelines.skill import FOLDS, LEAST_YEARS, halves, moments_of, peer_levels, quantile_loss

HALVES = 6


def gumbel_by_moments(annual: np.ndarray, period: float) -> np.ndarray:
    """Environment Canada's method."""
    factor = np.sqrt(6) / np.pi * (-np.log(-np.log1p(-1 / period)) - np.euler_gamma)
    return np.nanmean(annual, axis=0) + factor * np.nanstd(annual, axis=0, ddof=1)


def gauged_skill(maxima: xr.Dataset, period: float = 50, **options: Any) -> pd.Series:
    values, points, losses = maxima["value"].values, site_points(maxima), []
    for years in islice(halves(values.shape[1]), HALVES):
        sites = (np.isfinite(values[:, years]).sum(axis=1) >= LEAST_YEARS).all(axis=0)
        curves = dx.fit_idf(maxima.isel(time=years), **options)
        ours = curves.return_levels(period, maxima["site"].values[sites])["level"].values[:, 0]
        for annual, own in zip(values[:, :, sites], ours, strict=True):
            levels = peer_levels(annual[years], points[sites], period, True)
            levels |= {"gumbel": gumbel_by_moments(annual[years], period), "daskextremes": own}
            unit = moments_of(annual)[:, 1]
            losses.append(
                {k: quantile_loss(annual[~years], v, period, unit) for k, v in levels.items()}
            )
    mean = pd.DataFrame(losses).mean()
    return 100 * (1 - mean.drop("at site") / mean["at site"])


def ungauged_errors(maxima: xr.Dataset, **options: Any) -> pd.DataFrame:
    """The factorial error of the 2-year depth against each site's median, by duration."""
    maxima = maxima.isel(site=(maxima["value"].count("time") >= LEAST_YEARS).all("duration").values)
    fold, found = np.random.default_rng(0).permutation(maxima.sizes["site"]) % FOLDS, {}
    for new in (xr.DataArray(fold == number, dims="site") for number in range(FOLDS)):
        longest = maxima["duration"] == maxima["duration"][-1]
        cut = maxima.assign(value=maxima["value"].where(longest | ~new))
        for name, known in {"no gauge": maxima.isel(site=~new), "longest alone": cut}.items():
            places = maxima.drop_dims(["duration", "time"]).isel(site=new)
            levels = dx.fit_idf(known, **options).return_levels(2, places)["level"]
            found.setdefault(name, []).append(levels.isel(period=0))
    median = maxima["value"].median("time")
    squares = {name: np.log(xr.concat(each, "site") / median) ** 2 for name, each in found.items()}
    errors = {name: np.exp(np.sqrt(each.mean("site").values)) for name, each in squares.items()}
    return pd.DataFrame(errors, list(map(duration_label, maxima["duration"].values)))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("values", help="maxima by duration, or a series with --durations")
    parser.add_argument("--attributes", help="a formula of site covariates, as in dx.fit")
    parser.add_argument("--ungauged", action="store_true", help="hold out sites rather than years")
    add_reading_flags(parser)
    args = parser.parse_args(arguments)
    score = ungauged_errors if args.ungauged else gauged_skill
    maxima = read_observations(args.values, args).compute()
    # The levels owe nothing to the dependence's jackknife.
    scores = score(maxima, attributes=args.attributes, errors="sandwich", progress=False)
    print(scores.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    logging.getLogger("daskextremes").setLevel(logging.ERROR)
    main()
