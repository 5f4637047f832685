"""Coverage of the families' parameters and of joint chances, and how often the joint check passes.

The sites lie at random, one to 7 square units. To study another model, add its line to MODELS.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx
from pipelines.studies import harness

REPLICATES = 200
# Each model's family and true parameters, as `dx.simulate` takes them.
MODELS: dict[str, dict[str, Any]] = {
    **{
        f"weight {weight}": {"dependence": "mixture", "alpha": 1.2, "phi": 5.0, "weight": weight}
        for weight in (0, 0.3, 0.7, 1)
    },
    "df 4": {"dependence": "extremal-t", "alpha": 1.2, "phi": 15.0, "df": 4.0},
    "Brown-Resnick": {"dependence": "brown-resnick", "alpha": 1.0, "phi": 5.0},
    "smooth Brown-Resnick": {"dependence": "brown-resnick", "alpha": 1.7, "phi": 40.0},
}
_SHARED = {"location": "1", "scale": "1"}
# Sites, years, and the options of `dx.fit`.
FITS = {
    "default": (60, 60, {}),
    "default, many short records": (400, 30, {}),
    "pooled": (60, 60, {"method": "pooled", **_SHARED}),
    "gmm": (40, 400, {"method": "gmm", "threshold": 0.7, **_SHARED}),
}
PERIOD, GROUP = 20, 8  # of the joint events: two near sites, and half of so many
_TRUE_YEARS = 400_000


@cache
def sites(count: int) -> pd.DataFrame:
    """In order of their distance from the centre."""
    points = np.random.default_rng(count).uniform(-0.5, 0.5, (count, 2)) * np.sqrt(7 * count)
    points = points[np.argsort(np.linalg.norm(points, axis=1))]
    return pd.DataFrame(points, [f"s{k}" for k in range(count)], ["x", "y"])


def field(model: str, count: int, years: int, rng: np.random.Generator) -> xr.Dataset:
    return dx.simulate(sites(count), years, seed=rng, **MODELS[model])


@cache
def joint_chances(model: str, count: int) -> harness.Truth:
    group = sites(count)[:GROUP]
    draws = dx.simulate(group, _TRUE_YEARS, seed=0, **MODELS[model])["value"].values
    passed, names = draws > -1 / np.log1p(-1 / PERIOD), list(group.index)
    events = {"pair": (2, 2), "group": (GROUP, GROUP // 2)}
    # Each site's own chance is known, and most of the draws' noise is in that.
    return {
        name: {
            "chance": (passed[:, :size].sum(axis=1) >= least).mean()
            / passed[:, :size].mean()
            / PERIOD,
            "question": {"sites": names[:size], "period": PERIOD, "at_least": least, "n": 20_000},
        }
        for name, (size, least) in events.items()
    }


def observe(model: str, simulated: xr.Dataset, _: object) -> tuple[xr.Dataset, harness.Truth]:
    truth = {name: value for name, value in MODELS[model].items() if name != "dependence"}
    return harness.with_margins(simulated, 10, 2, 0.1), truth


def score_events(model: str, fit: dx.Fit, obs: xr.Dataset, _: object) -> Iterator[dict[str, Any]]:
    for name, event in joint_chances(model, obs.sizes["site"]).items():
        chance = fit.joint_exceedance(**event["question"])
        estimate, lower, upper = (chance[key].item() for key in ("probability", "lower", "upper"))
        yield harness.row(name, event["chance"], estimate, (upper - lower) / 3.92, lower, upper)
    yield {"quantity": "passes check", "covered": float(fit.diagnostics.joint().attrs["passed"])}


def cases() -> list[harness.Case]:
    """The joint events are cases of their own, since they take far longer than the fits."""
    return [
        harness.Case(
            f"{scored}: {model}, {kind}",
            REPLICATES,
            partial(field, model, count, years),
            f"{model}, {years} years",
            partial(observe, model),
            {"dependence": MODELS[model]["dependence"], **options},
            score=partial(score_events, model) if scored == "events" else None,
        )
        for scored in ("parameters", "events")
        for model in MODELS
        for kind, (count, years, options) in FITS.items()
    ]


if __name__ == "__main__":
    rows = harness.run("families", cases(), harness.arguments(__doc__))
    harness.show_coverage("Coverage of 95% intervals", rows)
    harness.show_failures(rows)
