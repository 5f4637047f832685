"""The paper's streamflow analysis, on any monthly maxima.

Standardised flows, with two harmonics whose effects vary in space within each HUC02 region, at
thresholds of 85, 90 and 95%. For each it saves the fit, the 50-year levels and the probability
integral transform.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme

import daskextremes as dx

THRESHOLDS = (0.85, 0.9, 0.95)
SURFACES = "smooth() * season(2)"
MIN_GAUGES = 10  # in a region; smaller ones join a neighbour


def fit_model(obs: xr.Dataset, threshold: float, regions: str | None) -> dx.Fit:
    return dx.fit(
        obs,
        location=SURFACES,
        scale=SURFACES,
        threshold=threshold,
        threshold_rule="quantile",
        blocks=regions,
        min_block_size=MIN_GAUGES,
        standardize=True,
    )


def share_above_quantile(fit: dx.Fit, obs: xr.Dataset, level: float = 0.95) -> pd.Series:
    """By calendar month, where the fitted quantile is above the threshold."""
    margins = fit.margins()
    fitted = genextreme.ppf(level, -margins["shape"], margins["location"], margins["scale"])
    quantile = margins["location"].copy(data=fitted).sel(month=obs["time"].dt.month)
    values = obs["value"].sel(site=margins["site"]).compute()
    counted = values.notnull() & (quantile > fit.sites["threshold"])
    above = (values > quantile) & counted
    return (above.groupby("month").sum(...) / counted.groupby("month").sum(...)).to_series()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("values", nargs="?", default="catalog:hcdn-monthly")
    parser.add_argument("--sites", help="the site table, if the values need one")
    parser.add_argument("--regions", default="huc02", help="the site column that names the blocks")
    parser.add_argument("--out", type=Path, default=Path("runs/streamflow"))
    parser.add_argument("--overwrite", action="store_true")
    args = parser.parse_args()
    started = time.perf_counter()
    obs = dx.read(args.values, sites=args.sites)
    regions = args.regions if args.regions in obs.variables else None
    if regions is None:
        print(
            f"There is no {args.regions} column, so the blocks are compact ones.", file=sys.stderr
        )
    args.out.mkdir(parents=True, exist_ok=True)
    shares = {}
    for threshold in THRESHOLDS:
        fit, name = fit_model(obs, threshold, regions), f"{100 * threshold:.0f}"
        fit.save(args.out / f"fit-{name}.zarr", args.overwrite)
        levels = fit.return_levels(50)
        levels.to_netcdf(args.out / f"levels-{name}.nc")
        fit.plot.pit().savefig(args.out / f"pit-{name}.png")
        shares[f"{name}%"] = 100 * share_above_quantile(fit, obs)
        relative = np.nanmedian(levels["std_error"] / levels["level"])
        print(f"{fit.summary()}\n\nThe 50-year levels' median error is {relative:.0%}.\n")
    print("Percent of values above the fitted 95% quantile, by month and threshold:")
    print(pd.DataFrame(shares).T.round(1).to_string())
    print(f"\nWrote {args.out} in {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    try:
        main()
    except (dx.InputError, dx.FitError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, dx.InputError) else 1)
