"""How often `dependence="auto"` keeps each part of a model, with 60 years at 200 sites."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from pipelines.studies import harness

REPLICATES, SITES, YEARS, SIDE = 30, 200, 60, 40
TRUTHS = {
    "brown-resnick": lambda x: {"phi": 6},
    "mixture": lambda x: {"phi": 6, "dependence": "mixture", "weight": 0.5},
    "anisotropy": lambda x: {"phi": 6, "ratio": 2, "angle": 60},
    "local range": lambda x: {"phi": 6 * np.exp(np.cos(np.pi * x / SIDE))},
    "monthly brown-resnick": lambda x: {"phi": 6},
    "monthly mixture": lambda x: {"phi": 6, "dependence": "mixture", "weight": 0.9},
}


def field(truth: str, rng: np.random.Generator) -> xr.Dataset:
    sites = pd.DataFrame(rng.uniform(0, SIDE, (SITES, 2)), columns=["x", "y"])
    model = TRUTHS[truth](sites["x"].to_numpy())
    if not truth.startswith("monthly"):
        return dx.simulate(sites, YEARS, alpha=1, seed=rng, **model)
    months = pd.date_range("1961", periods=12 * YEARS, freq="MS")
    return dx.simulate(sites, len(months), alpha=1, seed=rng, **model).assign_coords(time=months)


def observe(field: xr.Dataset, _: object) -> tuple[xr.Dataset, harness.Truth]:
    return harness.with_margins(field, 10, 2, 0.1), {}


def kept(fit: dx.Fit, *_: object) -> list[dict[str, object]]:
    return [{"quantity": "model", "kept": fit.dependence_search.query("kept").index[-1]}]


def cases() -> list[harness.Case]:
    options = {"dependence": "auto"}
    return [
        harness.Case(name, REPLICATES, partial(field, name), name, observe, options, kept)
        for name in TRUTHS
    ]


if __name__ == "__main__":
    rows = harness.run("choice", cases(), harness.arguments(__doc__))
    harness.show(
        "The models kept (rows) for each truth (columns)", pd.crosstab(rows["kept"], rows["case"])
    )
