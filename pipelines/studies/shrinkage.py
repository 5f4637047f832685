"""Coverage of the default fit's 100-year levels, for margins that are constant, smooth, rough or
broken by a step.

    python -m pipelines.studies.shrinkage

Each network keeps its sites and its true margins over the replicates, so that each site has a
coverage of its own.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme

import daskextremes as dx
from pipelines.studies import harness

MARGINS = ("constant", "smooth", "rough", "step")
YEARS = (30, 10)


@dataclass(frozen=True)
class Network:
    """Sites scattered over a square of side 100, with Brown-Resnick dependence of range `phi`."""

    sites: int
    phi: float
    shape: float
    origin: float  # added to every value: far from zero, the values shift rather than scale
    replicates: int


NETWORKS = {
    "20 gauges": Network(20, 30, 0.1, 0, 100),
    "40 rivers": Network(40, 5, 0.25, 0, 50),
    "40 thermometers": Network(40, 100, -0.2, 1000, 50),
    "200 gauges": Network(200, 10, 0.1, 0, 25),
}


def true_margins(kind: str, places: pd.DataFrame, shape: float) -> tuple[np.ndarray, ...]:
    x, y = places["x"].to_numpy() / 100, places["y"].to_numpy() / 100
    departures = np.zeros((3, len(x)))  # of log location, log (scale / location) and shape
    if kind == "smooth":
        departures += [0.4 * np.sin(3 * x) + 0.3 * y, 0.2 * np.cos(4 * y), 0.1 * (x - 0.5)]
    elif kind == "rough":
        departures = np.random.default_rng(len(x)).normal(
            0, [[0.3], [0.15], [0.04]], departures.shape
        )
    elif kind == "step":
        departures += np.outer([0.45, 0.2, 0], x > 0.5)
    location = 100 * np.exp(departures[0])
    return location, 0.3 * location * np.exp(departures[1]), shape + departures[2]


def places_of(network: Network) -> pd.DataFrame:
    points = np.random.default_rng(network.sites).uniform(0, 100, (network.sites, 2))
    return pd.DataFrame(points, columns=["x", "y"])


def field(network: Network, years: int, random: np.random.Generator) -> xr.Dataset:
    return dx.simulate(places_of(network), years, alpha=1, phi=network.phi, seed=random)


def observe(
    network: Network, kind: str, simulated: xr.Dataset, _: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    location, scale, shape = true_margins(kind, places_of(network), network.shape)
    truth = genextreme(-shape, network.origin + location, scale)
    values = truth.isf(-np.expm1(-1 / simulated["value"].values))
    return simulated.assign(value=(("time", "site"), values)), {"level_100": truth.isf(0.01)}


def cases() -> list[harness.Case]:
    return [
        harness.Case(
            f"{name}, {years} years, {kind}",
            network.replicates,
            partial(field, network, years),
            f"shrinkage: {name}, {years} years",
            partial(observe, network, kind),
        )
        for (name, network), years, kind in product(NETWORKS.items(), YEARS, MARGINS)
    ]


def worst_tenth(covered: pd.Series) -> float:
    """The sites are ranked on half of the replicates and scored on the other, and then the reverse.

    Ranked and scored on the same ones, they would be the worst partly by chance.
    """
    flags = np.array(covered.tolist())
    halves = [flags[start::2].mean(axis=0) for start in range(min(2, len(flags)))]
    worst = [np.argsort(half, kind="stable")[: len(half) // 10] for half in halves]
    return float(np.mean([half[sites] for half, sites in zip(halves[::-1], worst, strict=True)]))


def main() -> None:
    rows = harness.run("shrinkage", cases(), harness.arguments(__doc__))
    by_case = rows[rows["quantity"] != "fit"].groupby("case", sort=False)
    cells = pd.concat([by_case["covered"].mean(), by_case["by_site"].agg(worst_tenth)], axis=1)
    table = pd.Series([f"{a:.3f} ({b:.2f})" for a, b in cells.to_numpy()], cells.index)
    table.index = table.index.str.rsplit(", ", n=1, expand=True).rename(["network", None])
    harness.show("Coverage (and that of the worst tenth of the sites)", table.unstack(sort=False))
    print(f"\nMonte Carlo errors of the coverage are at most {by_case['covered'].sem().max():.3f}.")
    harness.show_failures(rows)


if __name__ == "__main__":
    main()
