"""Coverage of return periods and attributions on records of 80 years, and how often stationary
records get the warning of a trend.

    python -m pipelines.studies.attribution

The event is each site's true 50-year level in a climate 1.2 degrees warmer than the first year's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme

import daskextremes as dx
from pipelines.studies import harness

YEARS, PERIOD, AT, VERSUS = 80, 50, {"gmst": 1.2}, {"gmst": 0.0}
REPLICATES = 100
WARMING = 1.2 * np.linspace(0, 1, YEARS) ** 2


@dataclass(frozen=True)
class Setting:
    """Sites scattered over a square of side 100, with Brown-Resnick dependence of range `phi`."""

    sites: int
    phi: float
    scales: bool  # rain that grows by 15% a degree, or else heat that shifts by one scale
    options: dict[str, Any] = field(default_factory=dict)
    varies: bool = False  # whether that doubles from west to east


SHIFT, SCALING = {"location": "site + gmst"}, {"scaling": "gmst"}
SETTINGS = {
    "shift, 20 sites": Setting(20, 30, False, SHIFT),
    "scaling, 20 sites": Setting(20, 30, True, SCALING),
    "shift by site, 20 sites": Setting(20, 10, False, {"location": "site * gmst"}, True),
    "scaling by site, 20 sites": Setting(20, 10, True, {"scaling": "site:gmst"}, True),
    "shift, 1 site": Setting(1, 30, False, SHIFT),
    "scaling, 1 site": Setting(1, 30, True, SCALING),
    "shift, 20 sites, shrink=False": Setting(20, 30, False, SHIFT | {"shrink": False}),
}
STATIONARY = Setting(20, 300, True)


def places_of(setting: Setting) -> pd.DataFrame:
    points = np.random.default_rng(setting.sites).uniform(0, 100, (setting.sites, 2))
    return pd.DataFrame(points, columns=["x", "y"])


def true_margins(setting: Setting, gmst: Any) -> Any:
    x, y = places_of(setting).to_numpy().T / 100
    response = gmst * (2 * (1 + x) / 3 if setting.varies else 1)
    if setting.scales:
        location = 50 * np.exp(np.sin(3 * x) + y + 0.15 * response)
        return genextreme(-0.1, location, 0.25 * location)
    return genextreme(0.15, 305 + 3 * y + 1.5 * response, 1.5 + 0.3 * x)


def simulated(setting: Setting, random: np.random.Generator) -> xr.Dataset:
    return dx.simulate(places_of(setting), YEARS, alpha=1, phi=setting.phi, seed=random)


def observe(
    setting: Setting, gmst: np.ndarray, frechet: xr.Dataset, _: np.random.Generator
) -> tuple[xr.Dataset, harness.Truth]:
    values = true_margins(setting, gmst[:, None]).isf(-np.expm1(-1 / frechet["value"].values))
    now, before = (true_margins(setting, climate["gmst"]) for climate in (AT, VERSUS))
    event = now.isf(1 / PERIOD)
    change = event - before.isf(1 / PERIOD)
    truth = {
        "event": event,
        "probability_ratio": 1 / PERIOD / before.sf(event),
        "intensity_change": change,
        "regional_probability_ratio": 1 / PERIOD / before.sf(event).mean(),
        "regional_intensity_change": change.mean(),
    }
    return frechet.assign(value=(("time", "site"), values), gmst=("time", gmst)), truth


def score(fit: dx.Fit, _: xr.Dataset, truth: harness.Truth) -> Iterator[dict[str, Any]]:
    def row(name: str, true: Any, lower: xr.DataArray, upper: xr.DataArray) -> dict[str, Any]:
        covered = (lower.values <= true) & (true <= upper.values)
        return {"quantity": name, "covered": float(covered.mean()), "wild": False}

    periods = fit.return_period(truth["event"], at=AT)
    yield row("period", PERIOD, periods["lower"], periods["upper"])
    by_values = fit.attribution(truth["event"], at=AT, versus=VERSUS)
    for name in list(truth)[1:]:
        yield row(name, truth[name], by_values[f"{name}_lower"], by_values[f"{name}_upper"])
    by_period, name = fit.attribution(period=PERIOD, at=AT, versus=VERSUS), "probability_ratio"
    yield row(
        "ratio by period", truth[name], by_period[f"{name}_lower"], by_period[f"{name}_upper"]
    )


def warned(fit: dx.Fit, *_: Any) -> Iterator[dict[str, Any]]:
    trend = any("trend that the fit ignores" in warning for warning in fit.warnings)
    yield {"quantity": "no warning", "covered": float(not trend), "wild": False}


def cases() -> list[harness.Case]:
    def case(name: str, setting: Setting, gmst: np.ndarray, scoring: Any) -> harness.Case:
        draw, finish = partial(simulated, setting), partial(observe, setting, gmst)
        return harness.Case(
            name, REPLICATES, draw, f"attribution: {name}", finish, setting.options, scoring
        )

    warming = [case(name, setting, WARMING, score) for name, setting in SETTINGS.items()]
    return [*warming, case("stationary", STATIONARY, 0 * WARMING, warned)]


def main() -> None:
    rows = harness.run("attribution", cases(), harness.arguments(__doc__))
    by_quantity = rows[rows["quantity"] != "fit"].groupby(["case", "quantity"], sort=False)
    covered = by_quantity["covered"]
    harness.show("Coverage", covered.mean().map("{:.3f}".format).unstack(sort=False))
    print(f"\nMonte Carlo errors of the coverage are at most {covered.sem().max():.3f}.")
    harness.show_failures(rows)


if __name__ == "__main__":
    main()
