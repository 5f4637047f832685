"""The cost of the default fit, of its margins alone, and of a map of a million cells.

    python benchmarks/margins.py VALUES [reading flags] [--map]

Times are CPU seconds on one core, after a first fit has compiled the kernels.
"""

import argparse
import logging
import resource
import time
from collections import Counter

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.callbacks import Callback
from threadpoolctl import threadpool_limits

import daskextremes as dx
from daskextremes.cli.reading import add_reading_flags, read_observations
from daskextremes.observations.periods import periods_of

MARGIN_TASKS = ("read-sites", "describe-network", "pose-", "learn-field", "regress", "krige")
MARGIN_TASKS += ("blend-tiles", "shrink-margins", "weigh-history")


class Meter(Callback):
    def __init__(self) -> None:
        super().__init__()
        self.seconds: Counter[bool] = Counter()

    def _pretask(self, *_) -> None:
        self.started = time.process_time()

    def _posttask(self, key, *_) -> None:
        self.seconds[str(key[0]).startswith(MARGIN_TASKS)] += time.process_time() - self.started


def peak_memory() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB at the peak"


def time_map(fit: dx.Fit) -> None:
    axes = ("lon", "lat") if "lon" in fit.sites.coords else ("x", "y")
    ends = {axis: np.percentile(fit.sites[axis], [0, 100]) for axis in axes}
    grid = xr.Dataset(coords={axis: np.linspace(*ends[axis], 1000) for axis in axes})
    started = time.process_time()
    fit.return_levels(100, sites=grid)
    print(f"A million cells: {time.process_time() - started:.1f} s, {peak_memory()}")


def made_up_history(observations: xr.Dataset) -> pd.DataFrame:
    """At a fifth of the sites: 150 years, with three floods above the record's second largest."""
    first, rows = int(periods_of(observations).year[0]) - 150, []
    for site, values in observations["value"][:, ::5].to_pandas().items():
        level = values.nlargest(2).min()
        for start, factor in zip(range(first, first + 150, 50), (1.1, 1.5, 1.2), strict=True):
            rows.append((site, start, start + 48, None, level))
            rows.append((site, start + 49, start + 49, factor * level, factor * level))
    return pd.DataFrame(rows, columns=["site", "start", "end", "lower", "upper"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("values")
    parser.add_argument("--threshold", type=float, help="default: that of dx.fit")
    parser.add_argument("--distributions", nargs="+", default=[], help="to time in turns")
    parser.add_argument("--history", action="store_true", help="also time a made-up one")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest counts")
    parser.add_argument("--map", action="store_true")
    add_reading_flags(parser)
    args = parser.parse_args()
    observations = read_observations(args.values, args)
    options = {"threshold": args.threshold or "auto", "progress": False}
    choices = {name: {"distribution": name} for name in args.distributions} or {"default": {}}
    if args.history:
        choices["history"] = {"history": made_up_history(observations)}
    for choice in choices.values():
        dx.fit(observations, **options, **choice)
    runs = {name: [] for name in choices}
    for _ in range(args.repeats):  # in turns, so that a slow spell of the host falls on all alike
        for name, choice in choices.items():
            started = time.process_time()
            with Meter() as meter:
                fit = dx.fit(observations, **options, **choice)
            runs[name].append((time.process_time() - started, meter.seconds[True]))
    first = np.array(next(iter(runs.values())))[:, 0]
    for name, times in runs.items():
        whole, margins = min(times)
        share = f", of which the margins take {margins:.2f} s" if margins else ""
        if len(runs) > 1:
            share += (
                f"; {np.median(np.array(times)[:, 0] / first):.2f} times the first, turn by turn"
            )
        sites = observations.sizes["site"]
        print(f"{sites:,} sites: {whole:.2f} s{share} ({name}); {peak_memory()}")
    if args.map:
        time_map(fit)


if __name__ == "__main__":
    logging.getLogger("daskextremes").setLevel(logging.ERROR)
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        main()
