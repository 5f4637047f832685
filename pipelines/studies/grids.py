"""What the paper's three studies share: square grids, and the margins of the first two."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gamma, kv

import daskextremes as dx
from pipelines.studies.harness import Case, Truth, with_margins

PARAMETERS = ["alpha", "phi", "location.x", "location.y", "scale.Intercept", "shape.Intercept"]
PAPER = {"method": "gmm", "errors": "paper"}
AUTO_REPLICATES = 400


def grid_field(side: int, n: int, alpha: float, rng: np.random.Generator) -> xr.Dataset:
    y, x = np.divmod(np.arange(side * side), side)
    sites = pd.DataFrame({"x": x + 1.0, "y": y + 1.0})
    # Ten equal rectangles of 4 by 10: compact blocks would be ragged, unlike the paper's.
    sites["tenth"] = (x // 4 + 5 * (y // 10)).astype(str)
    return dx.simulate(sites, n, alpha=alpha, phi=10, seed=rng)


def plane(alpha: float, shape: float, field: xr.Dataset, _: Any) -> tuple[xr.Dataset, Truth]:
    location = 0.5 * (field["x"] + field["y"]).values
    truth = dict(zip(PARAMETERS, [alpha, 10, 0.5, 0.5, 1.5, shape], strict=True))
    return with_margins(field, location, np.exp(1.5), shape), truth


def plane_case(
    name: str, replicates: int, side: int, alpha: float, shape: float, **options: Any
) -> Case:
    return Case(
        name,
        replicates,
        partial(grid_field, side, 1000, alpha),
        f"side {side}, alpha {alpha}",
        partial(plane, alpha, shape),
        {"location": "0 + x + y", "scale": "1", **options},
    )


@cache
def matern_root() -> np.ndarray:
    """The Cholesky factor of the third study's Matérn covariance, on its grid."""
    y, x = np.divmod(np.arange(400), 20)
    distance = np.maximum(np.hypot(x - x[:, None], y - y[:, None]), 1e-9)
    return np.linalg.cholesky(distance**5 * kv(5, distance) / (2**4 * gamma(5)))
