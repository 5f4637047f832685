"""The default fit's dependence on records with gaps, at sites whose margins differ."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from pipelines.studies import harness

REPLICATES, YEARS, SIDE = 100, 50, 100
MODELS = {
    "smooth": (50, {"alpha": 1.5, "phi": 100}),
    "smooth, 200 sites": (200, {"alpha": 1.5, "phi": 100}),
    "rough": (50, {"alpha": 0.8, "phi": 10}),
    "mixture": (50, {"alpha": 1.2, "phi": 60, "weight": 0.5}),
}


def family_of(model: str) -> dict[str, str]:
    return {"dependence": "mixture"} if "weight" in MODELS[model][1] else {}


def field(model: str, rng: np.random.Generator) -> xr.Dataset:
    count, truth = MODELS[model]
    sites = pd.DataFrame(rng.uniform(0, SIDE, (count, 2)), columns=["x", "y"])
    return dx.simulate(sites, YEARS, seed=rng, **truth, **family_of(model))


def missing(gaps: str, sites: int, rng: np.random.Generator) -> np.ndarray:
    if gaps == "staggered":
        length = YEARS * 11 // 20
        age = np.arange(YEARS)[:, None] - rng.integers(YEARS - length + 1, size=sites)
        return (age < 0) | (age >= length)
    return rng.random((YEARS, sites)) < (0.2 if gaps == "scattered" else 0)


def observe(
    model: str, gaps: str, field: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    sites, truth = MODELS[model]
    size, spread = rng.lognormal(0, [[0.5], [0.15]], (2, sites))
    observations = harness.with_margins(field, 20 * size, 5 * size * spread, 0.1)
    observations["value"].values[missing(gaps, sites, rng)] = np.nan
    return observations, dict(truth)


def cases() -> list[harness.Case]:
    return [
        harness.Case(
            f"{model}, {gaps}",
            REPLICATES,
            partial(field, model),
            model,
            partial(observe, model, gaps),
            family_of(model),
        )
        for model in MODELS
        for gaps in ("whole", "scattered", "staggered")
    ]


if __name__ == "__main__":
    rows = harness.run("gaps", cases(), harness.arguments(__doc__))
    harness.show_coverage("Coverage of 95% intervals", rows)
    bias = rows.pivot_table("error", "case", "quantity", sort=False)
    print(f"\nMean error\n\n{bias.round(2).to_string()}")
    harness.show_failures(rows)
