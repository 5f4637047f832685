"""How often neighbouring gauges pass their return levels in the same year: fitted and observed.

    python pipelines/neighbours.py

Each of the 702 gauges is paired with its five nearest. Both columns of fitted chances are set
against the years in which both gauges passed the Brown-Resnick fit's levels.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import daskextremes as dx
from daskextremes.geometry.points import site_points

NEIGHBOURS = 5
PERIODS = [10, 50]
DISTANCES = [0, 25, 50, 100, 200, np.inf]  # km
REGIONS = {  # by the first two digits of the hydrologic unit
    "Atlantic coast": (1, 3),
    "Great Lakes to Gulf": (4, 9),
    "Plains and Texas": (10, 13),
    "Interior West": (14, 16),
    "Pacific coast": (17, 18),
}


def neighbouring_pairs(sites) -> pd.DataFrame:
    points = site_points(sites)
    near = KDTree(points).query(points, NEIGHBOURS + 1)[1]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(near) for b in row if a != b}
    first, second = np.array(sorted(pairs)).T
    km = np.linalg.norm(points[first] - points[second], axis=1)
    unit = np.array([int(code[:2]) for code in sites["huc02"].values[first]])
    regions = pd.IntervalIndex.from_tuples(list(REGIONS.values()), closed="both")
    table = pd.DataFrame({"first": first, "second": second, "km": km})
    return table.assign(region=np.array(list(REGIONS))[regions.get_indexer(unit)])


def compare(pairs: pd.DataFrame, passed: np.ndarray) -> pd.Series:
    """`passed` is (years, gauges): 1, 0 or NaN. Only years count as independent replicates."""
    first, second = passed[:, pairs["first"]], passed[:, pairs["second"]]
    both = first * second
    present = ~np.isnan(both)
    hits, counts = np.nansum(both, axis=1), present.sum(axis=1)
    observed = hits.sum() / counts.sum()
    percent = {
        "observed": observed,
        "std_error": np.linalg.norm(hits - observed * counts) / counts.sum(),
        "fitted": np.average(pairs["fitted"], weights=present.sum(axis=0)),
        "inverted": np.average(pairs["inverted"], weights=present.sum(axis=0)),
        "one_gauge": np.nanmean(first + second) / 2,
    }
    medians = {"pairs": len(pairs), "median_km": pairs["km"].median()}
    return pd.concat([pd.Series(medians), 100 * pd.Series(percent)])


def main() -> None:
    obs = dx.catalog.load("hcdn-annual")
    fits = {  # the kind of errors changes no estimate
        "fitted": dx.fit(obs, errors="sandwich"),
        "inverted": dx.fit(obs, errors="sandwich", dependence="inverted-brown-resnick"),
    }
    levels = fits["fitted"].return_levels(PERIODS)["level"]
    obs = obs.sel(site=levels["site"].values)
    pairs = neighbouring_pairs(obs)
    names = obs["site"].values[pairs[["first", "second"]]]
    chances = {
        label: np.array([fit.joint_exceedance(pair, PERIODS)["probability"] for pair in names])
        for label, fit in fits.items()
    }
    for column, period in enumerate(PERIODS):
        passed = (obs["value"] > levels.sel(period=period)).where(obs["value"].notnull()).values
        pairs = pairs.assign(**{label: chance[:, column] for label, chance in chances.items()})
        groups = [("all", pairs), *pairs.groupby(pd.cut(pairs["km"], DISTANCES), observed=True)]
        groups += list(pairs.groupby("region"))
        table = pd.DataFrame({str(name): compare(group, passed) for name, group in groups}).T
        print(f"Percent of years in which both gauges pass their {period}-year level")
        print(f"(under independence, {100 / period**2:g})")
        print(table.round(2).astype({"pairs": int}).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
