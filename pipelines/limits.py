"""The figures that the manual gives for where the default fit falls short.

    python -m pipelines.limits [NAME ...] [--monthly VALUES.csv SITES.csv] [--replicates N]

Without a name, it runs all the simulations. `--monthly` adds the checks on real monthly maxima.
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import daskextremes as dx
from daskextremes.distributions import DISTRIBUTIONS
from daskextremes.distributions.lmoments import sample_lmoments
from pipelines.studies import gaps, harness

Rows = Iterator[dict[str, Any]]  # each has a `case`; its other values are averaged by case


def lone_gauge(values: np.ndarray, **options: Any) -> dx.Fit:
    place = {"x": ("site", [0.0]), "y": ("site", [0.0]), "site": ["gauge"]}
    record = xr.Dataset(
        {"value": (("time", "site"), values[:, None])},
        place | {"time": 1951 + np.arange(len(values))},
    )
    return dx.fit(record, **options)


def network(sites: int, years: int, rng: np.random.Generator, **truth: Any) -> xr.Dataset:
    places = pd.DataFrame(rng.uniform(0, 10, (sites, 2)), columns=["x", "y"])
    return dx.simulate(places, years, location=30, scale=8, shape=0.1, seed=rng, **truth)


def covers(fit: dx.Fit, level: float) -> bool:
    found = fit.return_levels(100).squeeze()
    return bool(found["lower"] <= level <= found["upper"])


def heavy_tails(rng: np.random.Generator) -> Rows:
    """A lone gauge's 100-year interval."""
    for shape, years in product((0.5, 0.7), (30, 60)):
        truth = stats.genextreme(-shape, 100, 40)
        covered = covers(lone_gauge(truth.rvs(years, rng)), truth.isf(0.01))
        yield {"case": f"shape {shape}, {years} years", "covered": covered}


def skewed_records(rng: np.random.Generator) -> Rows:
    """A lone gauge's 100-year level over that of plain L-moments, by the record's L-skewness."""
    values = rng.lognormal(4, rng.uniform(0.6, 1.8), 40)
    mean, spread, skewness = sample_lmoments(np.sort(values)[None], np.array([len(values)]))[0]
    for name in ("gumbel", "glo", "gno", "pe3"):
        fit, distribution = lone_gauge(values, distribution=name), DISTRIBUTIONS[name]
        own = distribution.with_moments(mean, spread, distribution.shape_of(skewness))
        plain = distribution.quantile(-np.log(-np.log(0.99)), own)
        ratio = fit.return_levels(100)["level"].item() / plain
        yield {"case": f"L-skewness {skewness:.1f}, {name}", "ratio": ratio}


def trickles(rng: np.random.Generator) -> Rows:
    """Log-Pearson III with a trend that is truly zero, at a lone gauge with trickles."""
    logs = stats.pearson3(-0.3, 5, 0.6)
    for years, share in product((40, 70), (0.2, 0.25)):
        values = np.exp(logs.rvs(years, rng))
        values[values < np.exp(logs.ppf(share))] *= 1e-3
        fit = lone_gauge(values, distribution="lp3", scaling="year")
        trend = fit.params.iloc[-1]
        yield {
            "case": f"{years} years, {share:.0%} trickles",
            "covered": covers(fit, np.exp(logs.isf(0.01))),
            "trend's squared miss, in errors": (trend["estimate"] / trend["std_error"]) ** 2,
        }


def smooth_fields(rng: np.random.Generator) -> Rows:
    """Alpha at 100 sites by 60 years, on a square of side 10."""
    for alpha, phi in product((1.9, 1.99), (20, 200)):
        found = dx.fit(network(100, 60, rng, alpha=alpha, phi=phi)).params.loc["alpha"]
        yield {
            "case": f"alpha {alpha}, phi {phi}",
            "reaches below 0.5": found["lower"] < 0.5,
            "ran to 2": found["estimate"] > 1.995,
            "error": found["std_error"],
            "miss": abs(found["estimate"] - alpha),
        }


def weights(rng: np.random.Generator) -> Rows:
    """The mixture's weight at 100 sites by 30 years."""
    for weight in (0.3, 0.7, 0.9):
        truth = {"dependence": "mixture", "weight": weight, "alpha": 1, "phi": 3}
        found = dx.fit(network(100, 30, rng, **truth), dependence="mixture").params.loc["weight"]
        yield {
            "case": f"weight {weight}",
            "covered": found["lower"] <= weight <= found["upper"],
            "error": found["std_error"],
            "squared miss": (found["estimate"] - weight) ** 2,
        }


def few_values(rng: np.random.Generator) -> Rows:
    """Alpha over its true value, where a site has only a few values to go on."""
    annual, truth = gaps.observe("smooth", "whole", gaps.field("smooth", rng), rng)
    monthly, monthly_truth = gaps.observe_months(52, "whole", gaps.monthly_field(rng), rng)
    for case, fit, alpha in (
        ("three over the threshold", dx.fit(annual, threshold=0.94), truth["alpha"]),
        ("about seven above zero in the wettest month", dx.fit(monthly), monthly_truth["alpha"]),
    ):
        yield {"case": case, "ratio": fit.params.loc["alpha", "estimate"] / alpha}


def uneven_months(observations: xr.Dataset, _: np.random.Generator) -> Rows:
    """Each gauge's calendar months, by whether their standard deviation is over twice the mean."""
    for name in ("gev", "lp3"):
        fit = dx.fit(observations, distribution=name)
        for month, values in observations["value"].groupby("time.month"):
            level = fit.return_levels([2, 100], at={"month": month})["level"]
            uneven = values.std("time", ddof=1) > 2 * values.mean("time")
            passed = (values > level.sel(period=100)).sum("time") / values.count("time")
            median = values.median("time")
            far = (level.sel(period=2) > 3 * median).where(median > 0)
            yield {
                "case": name,
                "uneven": uneven.mean().item(),
                "times too often": 100 * passed.where(uneven).mean().item(),
                "2-year level over three medians": far.mean().item(),
            }


def missing_months(observations: xr.Dataset, rng: np.random.Generator) -> Rows:
    """The median gauge's 10-year level with 60% of the months removed, over that with all."""
    for extreme in ("maxima", "minima"):
        whole = observations.assign_attrs(extreme=extreme)
        gappy = whole.assign(value=whole["value"].where(rng.random(whole["value"].shape) > 0.6))
        levels = [dx.fit(each).return_levels(10)["level"] for each in (gappy, whole)]
        yield {"case": extreme, "ratio": (levels[0] / levels[1]).median().item()}


def show(check: Callable[..., Rows], replicates: int, *data: xr.Dataset) -> None:
    rows = [row for seed in range(replicates) for row in check(*data, np.random.default_rng(seed))]
    harness.show(str(check.__doc__), pd.DataFrame(rows).groupby("case").mean().round(3))


if __name__ == "__main__":
    checks = heavy_tails, skewed_records, trickles, smooth_fields, weights, few_values
    named = {check.__name__: check for check in checks}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=", ".join(named))
    parser.add_argument("--monthly", nargs=2, metavar=("VALUES", "SITES"))
    parser.add_argument("--replicates", type=int, default=200)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(named):
        parser.error(f"no check is named {min(unknown)}; choose from {', '.join(named)}")
    logging.getLogger("daskextremes").disabled = True
    for name in arguments.names or named:
        show(named[name], arguments.replicates)
    if arguments.monthly:
        monthly = dx.read(*arguments.monthly)
        show(uneven_months, 1, monthly)
        show(missing_months, min(arguments.replicates, 20), monthly)
