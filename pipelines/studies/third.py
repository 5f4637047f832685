"""The paper's third study: 400 sites, n = 2,000, and surfaces of location and log scale."""

from functools import partial

import numpy as np
import xarray as xr

from pipelines.studies import harness, published
from pipelines.studies.grids import AUTO_REPLICATES, PAPER, grid_field, matern_root

SURFACE = f"smooth(knots=10, bandwidth={10**0.5})"  # the paper's exp(-0.05 h^2)
OPTIONS = {"location": SURFACE, "scale": SURFACE, "threshold": 0.9, "penalty_grid": (0, 0.05, 0.1)}


def surfaces(
    setting: str, field: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    x, y = field["x"].values, field["y"].values
    if setting == "I":
        location, log_scale = (x**4 + y**4 + x * y) / 400**2, np.hypot(x, y) / 10
    else:
        location, log_scale = rng.standard_normal((2, 400)) @ matern_root().T
    truth = {"alpha": 1, "phi": 10, "shape.Intercept": 0.2}
    margins = {"location": location, "scale": np.exp(log_scale)}
    return harness.with_margins(field, **margins, shape=0.2), truth | margins


def cases() -> list[harness.Case]:
    field = partial(grid_field, 20, 2000, 1.0)
    kinds = [("paper", 100, OPTIONS | PAPER), ("auto", AUTO_REPLICATES, OPTIONS)]
    designs = [(setting, *kind) for setting in ("I", "II") for kind in kinds]
    # The paper's basis is too coarse for the rough surfaces, which biases alpha.
    finer = SURFACE.replace("knots=10", "knots=16")
    designs.append(("II", "16 knots, auto", 100, OPTIONS | {"location": finer, "scale": finer}))
    return [
        harness.Case(
            f"{setting}, K=16, {kind}", count, field, "third", partial(surfaces, setting), options
        )
        for setting, kind, count, options in designs
    ]


if __name__ == "__main__":
    published.report(harness.run("third", cases(), harness.arguments(__doc__)), published.THIRD)
