"""The default fit's dependence on records with gaps, at sites whose margins differ."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from pipelines.studies import harness

REPLICATES, YEARS, SIDE = 100, 50, 100
MONTHLY_SITES, MONTHLY_YEARS, MONTHLY_TRUTH = 30, 30, {"alpha": 1, "phi": 100}
GAPS = "whole", "scattered", "staggered"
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


def missing(gaps: str, years: int, sites: int, rng: np.random.Generator) -> np.ndarray:
    if gaps == "staggered":
        length = years * 11 // 20
        age = np.arange(years)[:, None] - rng.integers(years - length + 1, size=sites)
        return (age < 0) | (age >= length)
    return rng.random((years, sites)) < (0.2 if gaps == "scattered" else 0)


def observe(
    model: str, gaps: str, field: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    sites, truth = MODELS[model]
    size, spread = rng.lognormal(0, [[0.5], [0.15]], (2, sites))
    observations = harness.with_margins(field, 20 * size, 5 * size * spread, 0.1)
    observations["value"].values[missing(gaps, YEARS, sites, rng)] = np.nan
    return observations, dict(truth)


def monthly_field(rng: np.random.Generator) -> xr.Dataset:
    sites = pd.DataFrame(rng.uniform(0, SIDE, (MONTHLY_SITES, 2)), columns=["x", "y"])
    simulated = dx.simulate(sites, 12 * MONTHLY_YEARS, seed=rng, **MONTHLY_TRUTH)
    return simulated.assign_coords(
        time=pd.date_range("1981", periods=12 * MONTHLY_YEARS, freq="MS")
    )


def observe_months(
    floor: float, gaps: str, field: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    """Values under the `floor` are zero; at 30, that is most of them in the dry season."""
    location = 30 + 10 * np.sin(field["time"].dt.month.values[:, None] * np.pi / 6)
    values = np.maximum(harness.with_margins(field, location, 8, 0.1)["value"] - floor, 0)
    lost = missing(gaps, MONTHLY_YEARS, MONTHLY_SITES, rng).repeat(12, axis=0)
    return field.assign(value=values.where(~lost)), dict(MONTHLY_TRUTH)


def cases() -> list[harness.Case]:
    monthly = [
        harness.Case(
            f"{name}, {gaps}",
            REPLICATES,
            monthly_field,
            "monthly",
            partial(observe_months, floor, gaps),
        )
        for name, floor in (("monthly", -100), ("monthly, often dry", 30))
        for gaps in GAPS
    ]
    return monthly + [
        harness.Case(
            f"{model}, {gaps}",
            REPLICATES,
            partial(field, model),
            model,
            partial(observe, model, gaps),
            family_of(model),
        )
        for model in MODELS
        for gaps in GAPS
    ]


if __name__ == "__main__":
    rows = harness.run("gaps", cases(), harness.arguments(__doc__))
    harness.show_coverage("Coverage of 95% intervals", rows)
    bias = rows.pivot_table("error", "case", "quantity", sort=False)
    print(f"\nMean error\n\n{bias.round(2).to_string()}")
    harness.show_failures(rows)
