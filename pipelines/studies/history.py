"""What 150 historic years add to 30 gauged ones: at a lone gauge, and in a network.

    python -m pipelines.studies.history

In the historic years, every flood above a level is known and the others are known to lie below it.
The lone gauge's peer is censored maximum likelihood, with SciPy's GEV.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import daskextremes as dx
from pipelines.studies import harness

GAUGED, HISTORIC, LAST = 30, 150, 2020
FIRST = LAST + 1 - GAUGED - HISTORIC


def storms(sites: int, reach: float, random: np.random.Generator) -> xr.Dataset:
    places = pd.DataFrame(random.uniform(0, 100, (max(sites, 2), 2)), columns=["x", "y"])
    seed = int(random.integers(2**31))
    field = dx.simulate(places, GAUGED + HISTORIC, alpha=1, phi=reach, seed=seed)
    return field.isel(site=slice(sites)).assign_coords(time=np.arange(FIRST, LAST + 1))


def history_of(site: str, years: np.ndarray, values: np.ndarray, level: float) -> pd.DataFrame:
    """A row for each flood above the level, and one for each quiet spell between them."""
    flood = values > level
    spell = np.cumsum(flood | np.append(True, flood[:-1]))
    rows = pd.DataFrame({"year": years, "lower": np.where(flood, values, np.nan)}).groupby(spell)
    table = rows.agg(start=("year", "min"), end=("year", "max"), lower=("lower", "max"))
    return table.assign(site=site, upper=table["lower"].fillna(level))


def observe(
    every: int,
    shape: float,
    period: float,
    rough: float,
    growth: float,
    field: xr.Dataset,
    random: Any,
) -> tuple[xr.Dataset, harness.Truth]:
    """One site in `every` has a history, of the floods above its level of this return period."""
    places, years = field[["x", "y"]].to_dataframe()[["x", "y"]], field["time"].values
    regional = np.linalg.cholesky(np.exp(-cdist(places, places) / 60))
    smooth, local = random.normal(size=(2, len(places), 3))
    size, spread, tail = (rough * (0.8 * regional @ smooth + 0.6 * local)).T
    location = np.exp(4 + 0.7 * size)
    true = stats.genextreme(-shape - 0.05 * tail, location, 0.35 * location * np.exp(0.15 * spread))
    factor = np.exp(growth * (years - LAST))[:, None]
    values = true.ppf(np.exp(-1 / field["value"].values)) * factor
    levels = true.isf(1 / period) * factor[HISTORIC // 2]
    history = pd.concat(
        history_of(site, years[:HISTORIC], values[:HISTORIC, k], levels[k])
        for k, site in enumerate(field["site"].values)
        if k % every == 0
    )
    observed = field.assign(value=(("time", "site"), values)).isel(time=slice(HISTORIC, None))
    return observed, {"level": true.isf(0.01), "history": history}


def censored_likelihood_level(values: np.ndarray, history: pd.DataFrame) -> float:
    quiet = history[history["lower"].isna()]
    known = np.append(values, history["lower"].dropna()) / values.mean()
    years, level = (quiet["end"] - quiet["start"] + 1).sum(), quiet["upper"].max() / values.mean()

    def loss(theta: np.ndarray) -> float:
        gev = -theta[2], theta[0], np.exp(theta[1])
        found = stats.genextreme.logpdf(known, *gev).sum()
        return min(-found - years * stats.genextreme.logcdf(level, *gev), 1e9)

    location, log_scale, shape = optimize.minimize(loss, [0.8, -1.2, 0.05], method="Nelder-Mead").x
    return stats.genextreme.isf(0.01, -shape, location, np.exp(log_scale)) * values.mean()


def score(plain: dx.Fit, observed: xr.Dataset, truth: harness.Truth) -> Iterator[dict[str, Any]]:
    with dask.config.set(scheduler="synchronous"):
        options = {name: plain.options[name] for name in ("scaling", "errors")}
        historic = dx.fit(observed, history=truth["history"], **options)
    has = np.isin(observed["site"], truth["history"]["site"])
    for name, fit in {"record": plain, "history": historic}.items():
        found = fit.return_levels(100).isel(period=0) / truth["level"]
        for where, sites in {"with": has, "without": ~has}.items():
            if sites.any():
                columns = [found[k].values[sites] for k in ("level", "std_error", "lower", "upper")]
                squared = float(np.mean(np.log(columns[0]) ** 2))
                yield harness.row(f"{name}, {where}", 1, *columns) | {"squared": squared}
    if len(has) == 1 and not options["scaling"]:
        level = censored_likelihood_level(observed["value"].values[:, 0], truth["history"])
        squared = float(np.log(level / truth["level"][0]) ** 2)
        yield {"quantity": "censored likelihood", "squared": squared, "wild": False}


def cases(seeds: str = "history, final") -> list[harness.Case]:
    lone = {
        f"lone, shape {shape}, above {period} years": (400, 1, 10, 1, shape, period, 0, 0)
        for shape, period in [(-0.1, 50), (0.1, 20), (0.1, 50), (0.1, 200), (0.3, 50)]
    }
    lone["lone, with a trend"] = (400, 1, 10, 1, 0.1, 50, 0, 0.002)
    networks = {
        "30 unlike sites": (100, 30, 10, 5, 0.1, 50, 1, 0),
        "30 alike sites": (100, 30, 10, 5, 0.1, 50, 0.2, 0),
        "30 sites that share their storms": (100, 30, 100, 5, 0.1, 50, 1, 0),
        "30 sites with a trend": (500, 30, 10, 5, 0.1, 50, 1, 0.002),
        "shared storms and a trend": (200, 30, 100, 5, 0.1, 50, 1, 0.002),
        "shared storms, all with a history": (100, 30, 100, 1, 0.1, 50, 1, 0),
        "shared storms and a trend, all with a history": (200, 30, 100, 1, 0.1, 50, 1, 0.002),
        "300 sites": (25, 300, 10, 5, 0.1, 50, 1, 0),
    }
    return [
        harness.Case(
            name,
            replicates,
            partial(storms, sites, reach),
            f"{seeds}: {name}",
            partial(observe, *margins),
            {"errors": "sandwich"} | ({"scaling": "year"} if margins[-1] else {}),
            score,
        )
        for name, (replicates, sites, reach, *margins) in (lone | networks).items()
    ]


if __name__ == "__main__":
    rows = harness.run("history", cases(), harness.arguments(__doc__))
    ours = rows[rows["quantity"] != "censored likelihood"]  # the peer has no interval
    harness.show_coverage("Coverage of the 100-year level, at sites with and without history", ours)
    errors = np.sqrt(harness.summarise(rows)["squared"]).unstack().round(3)
    harness.show("The root mean square error of its log", errors.reindex(rows["case"].unique()))
    harness.show_failures(rows)
