"""Coverage of depth-duration-frequency curves, from continuous hourly series.

    python -m pipelines.studies.durations

Rain is the sum of brief, local showers and long, wide fronts, whose sizes differ from site to site.
Its maxima follow no GEV exactly, and no polynomial in duration. The true levels come from 30,000
years of the same process.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import daskextremes as dx
from pipelines.studies import harness

OBSERVED, SCORED = (1, 2, 3, 6, 12, 24, 48), (1, 4, 24)  # hours
PERIODS = (10, 100)
WET_HOURS, FIRST_YEAR, TRUE_YEARS, UNGAUGED = 1000, 1981, 30_000, 5
# Of showers and of fronts: the hours and kilometres over which they fade.
KINDS = (1.2, 8.0), (10.0, 120.0)


@dataclass(frozen=True)
class Network:
    sites: int = 25
    years: int = 30
    staggered: bool = False
    daily: bool = False  # whether half of the gauges give only their totals of one and two days
    growth: float = 0.0  # each year


NETWORKS = {
    "30 years": (Network(), 60),
    "8 years": (Network(years=8), 60),
    "staggered": (Network(years=40, staggered=True), 60),
    "half daily": (Network(sites=40, daily=True), 60),
    "trend": (Network(years=40, growth=0.005), 60),
    "150 gauges": (Network(sites=150, years=25), 20),
}


def showers_and_fronts(places: np.ndarray, years: int, random: np.random.Generator) -> np.ndarray:
    """(2, years, wet hours, sites). The air's moisture changes slowly, and alike at all sites."""

    def field(hours: float, covariance: np.ndarray) -> np.ndarray:
        kept, noise = (
            np.exp(-1 / hours),
            random.standard_normal((years, WET_HOURS, len(covariance))),
        )
        noise[:, 1:] *= np.sqrt(1 - kept**2)
        return lfilter([1], [1, -kept], noise @ np.linalg.cholesky(covariance).T, axis=1)

    moisture, distance = np.exp(0.25 * field(48, np.eye(1))), cdist(places, places)
    fields = (field(hours, np.exp(-distance / reach)) for hours, reach in KINDS)
    return np.array([moisture * np.maximum(each - 0.8, 0) ** 1.6 for each in fields])


@cache
def true_depths() -> CubicSpline:
    """Log depths over (durations, periods) where fronts are 1, against the showers' log size."""
    random, sizes, maxima = np.random.default_rng(0), np.linspace(0, 2.4, 5), []
    for _ in range(TRUE_YEARS // 1000):
        showers, fronts = showers_and_fronts(np.zeros((1, 2)), 1000, random)[..., 0].cumsum(axis=2)
        sums = np.pad(np.exp(sizes)[:, None, None] * showers + fronts, [(0, 0), (0, 0), (1, 0)])
        maxima.append([(sums[..., n:] - sums[..., :-n]).max(axis=2) for n in SCORED])
    levels = np.quantile(np.concatenate(maxima, axis=2), 1 - 1 / np.array(PERIODS), axis=2)
    return CubicSpline(sizes, np.log(levels).T)


def series(network: Network, random: np.random.Generator) -> xr.Dataset:
    """Hourly rain, with each site's `front` and the log size of its `shower`, beside that."""
    places = random.uniform(0, 100 * np.sqrt(network.sites / 25), (network.sites + UNGAUGED, 2))
    regional = np.linalg.cholesky(np.exp(-cdist(places, places) / 80))
    smooth, rough = random.normal(size=(2, len(places), 2))
    front, shower = (0.2 * regional @ smooth + 0.06 * rough).T
    front, shower = np.exp(front + 0.7), np.clip(1.2 + shower - 0.7 * front, 0, 2.4)
    showers, fronts = showers_and_fronts(places, network.years, random)
    growth = np.exp(network.growth * (np.arange(network.years) - network.years + 1))
    rain = growth[:, None, None] * front * (np.exp(shower) * showers + fronts)
    # The rest of each year is dry, and is left out.
    starts = np.datetime64(f"{FIRST_YEAR}", "Y") + np.arange(network.years)
    time = (starts.astype("M8[h]")[:, None] + np.arange(3000, 3000 + WET_HOURS)).ravel()
    on_site = {"x": places[:, 0], "y": places[:, 1], "front": front, "shower": shower}
    content = {name: ("site", values) for name, values in on_site.items()}
    return xr.Dataset(
        {"value": (("time", "site"), np.vstack(list(rain)))} | content, {"time": time}
    )


def observe(
    network: Network, rain: xr.Dataset, random: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    durations = pd.to_timedelta(OBSERVED, unit="h")
    maxima = dx.read(rain, durations=durations, min_coverage=0, interval_correction=False)
    values, site = maxima["value"].values, np.arange(rain.sizes["site"])
    if network.staggered:  # 5 to 40 years of each kind of duration, less a tenth
        first = random.integers(0, network.years - 4, (2, len(site)))
        first = np.where(np.array(OBSERVED)[:, None] < 24, first.max(axis=0), first[0])
        values[np.arange(network.years)[:, None] < first[:, None]] = np.nan
        values[:, random.random(values.shape[1:]) < 0.1] = np.nan
    kinds = np.where(network.daily & (site % 2 == 1), "daily gauges", "gauges")
    values[: OBSERVED.index(24), :, kinds == "daily gauges"] = np.nan
    depths = rain["front"].values * np.exp(true_depths()(rain["shower"].values)).transpose(1, 2, 0)
    truth = {
        "depths": depths,
        "kinds": np.where(site < network.sites, kinds, "no gauge"),
        "places": maxima[["x", "y"]],
    }
    return maxima.isel(site=slice(network.sites)), truth


def score(curves: Any, observed: xr.Dataset, truth: harness.Truth) -> Iterator[dict[str, Any]]:
    """With a trend, in the last year. The sites of each kind are scored together."""
    found = curves.return_levels(PERIODS, truth["places"], durations=[f"{n}h" for n in SCORED])
    for kind in np.unique(truth["kinds"]):
        for d, p in np.ndindex(len(SCORED), len(PERIODS)):
            where = d, p, truth["kinds"] == kind
            columns = (
                found[name].values[where] for name in ("level", "std_error", "lower", "upper")
            )
            yield harness.row(
                f"{kind}; {SCORED[d]} h; {PERIODS[p]}", truth["depths"][where], *columns
            )


def cases(seeds: str = "durations") -> list[harness.Case]:
    return [
        harness.Case(
            name,
            replicates,
            partial(series, network),
            f"{seeds}: {name}",
            partial(observe, network),
            # The levels owe nothing to the dependence's jackknife.
            {"errors": "sandwich"} | ({"scaling": "year"} if network.growth else {}),
            score,
        )
        for name, (network, replicates) in NETWORKS.items()
    ]


def report(rows: pd.DataFrame) -> None:
    keys = rows["quantity"].str.split("; ", expand=True).set_axis(["at", "duration", "T"], axis=1)
    cells = rows.join(keys).groupby(["case", "at", "duration", "T"], sort=False)["covered"]
    table = cells.mean().map("{:.2f}".format).groupby(level=[0, 1, 2], sort=False).agg(" / ".join)
    harness.show("Coverage of the 10- / 100-year depths", table.unstack(sort=False))
    harness.show("Over the cells", cells.mean().groupby(["at", "T"]).mean().round(3).unstack())
    print(f"\nMonte Carlo errors of a cell are at most {cells.sem().max():.3f}.")
    harness.show_failures(rows)


if __name__ == "__main__":
    report(harness.run("durations", cases(), harness.arguments(__doc__)))
