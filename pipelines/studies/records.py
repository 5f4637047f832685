"""Coverage of the default fit's 10- and 100-year levels, on every kind of ordinary record.

    python -m pipelines.studies.records

It crosses annual, seasonal and monthly data; values that scale and that shift; complete, staggered
and part-year records; with and without a trend; and maxima and minima. Each replicate has new
sites and margins. The true levels come from the product of the periods' distributions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme

import daskextremes as dx
from pipelines.studies import harness

SITES, YEARS, FIRST_YEAR, REPLICATES = 20, 40, 1981, 60
PERIODS = (10, 100)
SAMPLINGS = {"annual": 1, "seasonal": 4, "monthly": 12}


@dataclass(frozen=True)
class Kind:
    sampling: str
    values: str  # "scale" or "shift"
    record: str  # "complete", "staggered" or "part-year"
    trend: bool
    extreme: str

    @property
    def per_year(self) -> int:
        return SAMPLINGS[self.sampling]

    @property
    def sign(self) -> int:
        return 1 if self.extreme == "maxima" else -1


def field(per_year: int, random: np.random.Generator) -> xr.Dataset:
    places = pd.DataFrame(random.uniform(0, 100, (SITES, 2)), columns=["x", "y"])
    simulated = dx.simulate(places, YEARS * per_year, alpha=1, phi=20, seed=random)
    time = pd.date_range(str(FIRST_YEAR), periods=YEARS * per_year, freq=f"{12 // per_year}MS")
    return simulated.assign_coords(time=time)


def true_margins(kind: Kind, east: np.ndarray, random: np.random.Generator) -> Any:
    """A frozen GEV over (years, periods, sites); for minima, of the negatives."""
    elapsed = kind.trend * np.arange(YEARS)[:, None, None]
    phase = (np.arange(kind.per_year)[:, None] + 0.5) / kind.per_year - random.random() - 0.1 * east
    cycle = np.cos(2 * np.pi * phase) * (kind.per_year > 1)
    rough, shape = random.normal(size=(2, SITES)), random.normal(0, 0.03, SITES)
    if kind.values == "shift":
        location = 12 + 4 * east + 0.7 * rough[0] + 9 * cycle + 0.04 * elapsed
        scale = 1.6 * np.exp(0.1 * rough[1] - 0.2 * cycle)
        return genextreme(0.2 - shape, kind.sign * location, scale)
    size = 100 * np.exp(east + rough[0] + 0.6 * cycle + 0.006 * elapsed)
    if kind.extreme == "maxima":
        return genextreme(-0.1 - shape, size, 0.35 * size * np.exp(0.1 * rough[1]))
    shape -= 0.3  # low flows end at a tenth of their size
    return genextreme(-shape, -size, -0.9 * shape * size)


def recorded(kind: Kind, random: np.random.Generator) -> np.ndarray:
    """(years, periods, sites) flags."""
    seen = np.ones((YEARS, kind.per_year, SITES), dtype=bool)
    year = np.arange(YEARS)[:, None, None]
    if kind.record == "staggered":  # 12 to 40 years each, of which a tenth of the values are lost
        length = random.integers(12, YEARS + 1, SITES)
        first = np.where(random.random(SITES) < 0.7, 1, random.random(SITES)) * (YEARS - length)
        seen &= (year >= first) & (year < first + length) & (random.random(seen.shape) > 0.1)
    elif kind.record == "part-year":  # a third of the gauges run for half of each year, any half
        start = random.integers(kind.per_year, size=SITES)
        running = (np.arange(kind.per_year)[:, None] - start) % kind.per_year < kind.per_year / 2
        seen &= running | (np.arange(SITES) % 3 > 0)
    return seen


def true_levels(margins: Any, year: int) -> np.ndarray:
    """(periods, sites), by bisection."""
    own = genextreme(*(each[year] for each in np.broadcast_arrays(*margins.args)))
    chance = 1 - 1 / np.array(PERIODS)[:, None, None]
    low, high = own.ppf(chance).max(axis=1), own.ppf(chance ** (1 / 12)).max(axis=1)
    for _ in range(40):
        middle = (low + high) / 2
        rises = own.cdf(middle[:, None]).prod(axis=1) < chance[:, 0]
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return low


def observe(
    kind: Kind, simulated: xr.Dataset, random: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    margins = true_margins(kind, simulated["x"].values / 100, random)
    frechet = simulated["value"].values.reshape(YEARS, kind.per_year, SITES)
    values = np.where(recorded(kind, random), margins.isf(-np.expm1(-1 / frechet)), np.nan)
    observed = simulated.assign(value=(("time", "site"), kind.sign * values.reshape(-1, SITES)))
    years = (0, YEARS - 1) if kind.trend else (YEARS - 1,)
    truth = {str(FIRST_YEAR + year): kind.sign * true_levels(margins, year) for year in years}
    return observed.assign_attrs(extreme=kind.extreme), truth


def score(fit: dx.Fit, observed: xr.Dataset, truth: harness.Truth) -> Iterator[dict[str, Any]]:
    """With a trend, in the record's first year and in its last. The sites are scored together."""
    for year, true in truth.items():
        levels = fit.return_levels(PERIODS, at={"year": int(year)} if len(truth) > 1 else None)
        for period, own in zip(PERIODS, true, strict=True):
            found = levels.sel(period=period)
            columns = (found[name].values for name in ("level", "std_error", "lower", "upper"))
            yield harness.row(f"{period}-year", own, *columns)


def kinds() -> list[Kind]:
    records, extremes = ("complete", "staggered", "part-year"), ("maxima", "minima")
    every = product(SAMPLINGS, ("scale", "shift"), records, (False, True), extremes)
    return [Kind(*each) for each in every if (each[0], each[2]) != ("annual", "part-year")]


def name(kind: Kind) -> str:
    trend = "trend" if kind.trend else "steady"
    return f"{kind.sampling}, {kind.record}, {trend}; {kind.values}, {kind.extreme}"


def cases(seeds: str = "records") -> list[harness.Case]:
    trends = {"scale": {"scaling": "year"}, "shift": {"location": "site + year"}}
    return [
        harness.Case(
            name(kind),
            REPLICATES,
            partial(field, kind.per_year),
            f"{seeds}: {name(kind)}",
            partial(observe, kind),
            # The levels owe nothing to the dependence's jackknife.
            {"errors": "sandwich"} | (trends[kind.values] if kind.trend else {}),
            score,
        )
        for kind in kinds()
    ]


def report(rows: pd.DataFrame) -> None:
    by_replicate = rows.groupby(["case", "quantity", "replicate"], sort=False)["covered"].mean()
    cells = by_replicate.groupby(["case", "quantity"], sort=False)
    table = cells.mean().map("{:.2f}".format).groupby("case", sort=False).agg(" / ".join)
    table.index = table.index.str.split("; ", expand=True).rename(["record", None])
    harness.show("Coverage of the 10- / 100-year levels", table.unstack(sort=False))
    overall = cells.mean().groupby("quantity").agg(["mean", "min", "max"])
    harness.show("Over the cells", overall.round(3))
    print(f"\nMonte Carlo errors of a cell are at most {cells.sem().max():.3f}.")
    harness.show_failures(rows)


if __name__ == "__main__":
    report(harness.run("records", cases(), harness.arguments(__doc__)))
