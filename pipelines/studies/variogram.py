"""The coverage of the variogram's additions, each fitted where it is true: 60 sites, 100 years."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from pipelines.studies import harness

REPLICATES, SITES, YEARS = 100, 60, 100
ADDITIONS = {
    "nugget": ({"nugget": 0.3}, {"nugget": True}),
    "anisotropy": ({"ratio": 2.0, "angle": 60.0}, {"anisotropic": True}),
    "separation": ({"separation.height": 2.0}, {"separation": "height"}),
    "sill": ({"sill": 2.0}, {"sill": True}),
}
SHARED = {"location": "1", "scale": "1"}
METHODS = {
    "default": {},
    "pooled": SHARED | {"method": "pooled"},
    "gmm": SHARED | {"method": "gmm"},
}


def field(addition: str, rng: np.random.Generator) -> xr.Dataset:
    sites = pd.DataFrame(rng.uniform(0, 15, (SITES, 2)), columns=["x", "y"])
    sites["height"] = rng.normal(size=SITES)
    return dx.simulate(sites, YEARS, alpha=1, phi=3, seed=rng, **ADDITIONS[addition][0])


def observe(addition: str, field: xr.Dataset, _: object) -> tuple[xr.Dataset, harness.Truth]:
    return harness.with_margins(field, 10, 2, 0.1), {"alpha": 1, "phi": 3, **ADDITIONS[addition][0]}


def cases() -> list[harness.Case]:
    return [
        harness.Case(
            f"{addition}, {method}",
            REPLICATES,
            partial(field, addition),
            addition,
            partial(observe, addition),
            asked | options,
        )
        for addition, (_, asked) in ADDITIONS.items()
        for method, options in METHODS.items()
    ]


if __name__ == "__main__":
    rows = harness.run("variogram", cases(), harness.arguments(__doc__))
    harness.show_coverage("Coverage of 95% intervals", rows)
    harness.show_failures(rows)
