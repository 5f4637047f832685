"""Large fits from Zarr: time and memory of the whole command, and where the time goes.

    python benchmarks/scale.py fit 10000 100000 --model shared default --workers 2 1
    python benchmarks/scale.py profile 100000 --model shared

The data are a grid by 500 times, made of independently simulated tiles of 10 by 10 sites. Stores
are kept under runs/scale.
"""

import argparse
import json
import pickle
import subprocess
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import dask
import dask.array
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from dask.callbacks import Callback
from scipy.stats import genextreme

import daskextremes as dx
from daskextremes.estimation import newton
from daskextremes.likelihood import sweep

RUNS, TIMES, TILE, TILES_PER_CHUNK = Path("runs/scale"), 500, 10, 25
COLUMNS = {10_000: 100, 100_000: 400, 1_000_000: 1000}
TRUTH = {"alpha": 1, "phi": 10, "location.x": 0.05, "location.y": 0.05}
TRUTH |= {"location.Intercept": 20, "scale.Intercept": 1.5, "shape.Intercept": 0.2}
MODELS = {"shared": {"location": "x + y", "scale": "1"}, "default": {}}
BANDWIDTH, TASK_OVERHEAD = 125e6, 1e-3  # for the projection: bytes a second, and seconds a task


def simulate_tiles(seed: int, x: np.ndarray, y: np.ndarray, times: int) -> np.ndarray:
    tile = pd.DataFrame({"x": x[: TILE**2], "y": y[: TILE**2]}) % TILE
    margins = {"location": 20, "scale": np.exp(1.5), "shape": 0.2}
    draws = dx.simulate(tile, times * TILES_PER_CHUNK, alpha=1, phi=10, seed=seed, **margins)
    return np.hstack(np.split(draws["value"].values, TILES_PER_CHUNK)) + 0.05 * (x + y)


def store(sites: int, times: int = TIMES) -> Path:
    path = RUNS / f"{sites}-by-{times}.zarr"
    if not path.exists():
        tile, cell = np.divmod(np.arange(sites), TILE**2)
        corner = np.divmod(tile, COLUMNS[sites] // TILE)
        y, x = TILE * np.array(corner, float) + np.divmod(cell, TILE)
        width, make = TILES_PER_CHUNK * TILE**2, dask.delayed(simulate_tiles)
        runs = [make(k, x[k : k + width], y[k : k + width], times) for k in range(0, sites, width)]
        values = dask.array.hstack(
            [dask.array.from_delayed(r, (times, width), float) for r in runs]
        )
        RUNS.mkdir(parents=True, exist_ok=True)
        coords = {"x": ("site", x), "y": ("site", y)}
        dx.ingest(xr.Dataset({"value": (("time", "site"), values)}, coords), path)
    return path


def rounded_store(sites: int) -> Path:
    """With the values rounded to a third of their scale."""
    path, step = RUNS / f"{sites}-rounded.zarr", np.exp(1.5) / 3
    if not path.exists():
        obs = dx.read(store(sites))
        dx.ingest(obs.assign(value=(obs["value"] / step).round() * step), path)
    return path


def fit(sites: int, model: str, cluster: str, workers: int, errors: str, rounded: bool) -> None:
    """Memory is the peak of the resident sizes of all the command's processes, added up.

    That counts shared libraries once for each process.
    """
    source = rounded_store(sites) if rounded else store(sites)
    command = [sys.executable, "-m", "daskextremes", "fit", source, "--threshold=0.9"]
    command += [f"--{name}={formula}" for name, formula in MODELS[model].items()]
    command += [f"--cluster={cluster}", f"--workers={workers}", f"--errors={errors}", "--json"]
    command += [f"--out={RUNS / 'fit.zarr'}", "--overwrite"]
    started, peak = time.perf_counter(), 0
    with (RUNS / "progress.log").open("w") as log:
        process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=log)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.2)
    wall, result = time.perf_counter() - started, json.loads(process.stdout.read())
    print(f"\n{sites:,} sites, {model} margins, {workers} {cluster}, {result['errors']} errors:")
    print(f"{wall:.1f} s, {peak / 1e9:.2f} GB")
    table = pd.DataFrame(result["params"]).T
    print(table.assign(truth=pd.Series(TRUTH)).to_string(float_format="{:.5f}".format), flush=True)
    check_levels()


def check_levels() -> None:
    started = time.perf_counter()
    levels = dx.load(RUNS / "fit.zarr").return_levels(50).isel(period=0)
    wall = time.perf_counter() - started
    truth = 20 + 0.05 * (levels["x"] + levels["y"]) + genextreme.isf(1 / 50, -0.2, 0, np.exp(1.5))
    error = (levels["level"] / truth - 1).values
    covered = ((levels["lower"] <= truth) & (truth <= levels["upper"])).values
    print(
        f"50-year levels, in {wall:.1f} s: mean error {error.mean():+.2%}, root mean square "
        f"{np.sqrt(np.mean(error**2)):.2%}, {covered.mean():.1%} of intervals cover",
        flush=True,
    )


class Meter(Callback):
    """Each graph's task times, and the bytes that its tasks send back."""

    def __init__(self) -> None:
        self.graphs: list[dict[str, list[float]]] = []
        self.sent: Counter[str] = Counter()
        self.own_time = 0.0

    def _start(self, graph: object) -> None:
        self.graphs.append(defaultdict(list))

    def _pretask(self, *_: object) -> None:
        self.started = time.perf_counter()

    def _posttask(self, key: object, result: object, *_: object) -> None:
        ended, stage = time.perf_counter(), dask.utils.key_split(key)
        self.graphs[-1][stage].append(ended - self.started)
        if stage in ("gather", "describe-blocks", "survey-sites"):
            self.sent[stage] += len(pickle.dumps(result))
        self.own_time += time.perf_counter() - ended


def profile(sites: int, model: str, errors: str) -> None:
    """One core, in this process."""
    obs, compiled = dx.read(store(sites)), [0.0]
    options = {"threshold": 0.9, "errors": errors, **MODELS[model]}
    dx.fit(obs.isel(site=slice(50)), **options)

    def timed(function):
        def call(*arguments):
            started = time.perf_counter()
            result = function(*arguments)
            compiled[0] += time.perf_counter() - started
            return result

        return call

    newton._advance, sweep.sweep = timed(newton._advance), timed(sweep.sweep)
    with dask.config.set(scheduler="synchronous"), Meter() as meter:
        started = time.perf_counter()
        dx.fit(obs, **options)
        total = time.perf_counter() - started - meter.own_time
    rows = [(name, len(t), sum(t), max(t)) for graph in meter.graphs for name, t in graph.items()]
    stages = pd.DataFrame(rows, columns=["stage", "tasks", "seconds", "longest"])
    client, sent = total - stages["seconds"].sum(), meter.sent.total()
    waves = np.ceil(stages["tasks"] / 100) * stages["seconds"] / stages["tasks"]
    working, scheduling = waves.sum(), stages["tasks"].sum() * TASK_OVERHEAD
    print(f"\n{sites:,} sites, {model}: {total:.1f} s, {compiled[0] / total:.0%} in kernels")
    print(stages.groupby("stage", sort=False)[["tasks", "seconds"]].sum().round(2).to_string())
    print(
        f"100 workers: {working:.1f} s of tasks + {client:.1f} s on the client + "
        f"{scheduling:.1f} s of scheduling + {2 * sent / BANDWIDTH:.1f} s to move "
        f"{sent / 1e6:.0f} MB each way"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["store", "fit", "profile"])
    parser.add_argument("sites", type=int, nargs="+", choices=COLUMNS)
    parser.add_argument("--model", nargs="+", choices=MODELS, default=["shared"])
    parser.add_argument("--workers", type=int, nargs="+", default=[2])
    parser.add_argument("--cluster", default="local")
    parser.add_argument("--errors", default="auto")
    parser.add_argument("--rounded", action="store_true", help="to a third of the scale")
    args = parser.parse_args()
    for sites in args.sites:
        store(sites)
        for model in args.model:
            if args.action == "profile":
                profile(sites, model, args.errors)
            for workers in args.workers if args.action == "fit" else ():
                fit(sites, model, args.cluster, workers, args.errors, args.rounded)


if __name__ == "__main__":
    main()
