"""This tree beside an earlier release: warm fits on one core, in CPU time, taking turns.

    git worktree add runs/release 9616116
    python benchmarks/release.py runs/release [CASE ...]

Each tree runs in a process of its own, and the two alternate, so that a busy host slows both alike.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
CASES = {"setting-1": 25, "ukcp-pooled": 3, "gauges": 7, "ukcp": 3}  # and how often each is timed


def problem(case: str):
    import daskextremes as dx

    if case == "setting-1":
        y, x = np.divmod(np.arange(400), 20)
        sites = pd.DataFrame({"x": x + 1.0, "y": y + 1.0})
        margins = {"location": 0.5 * (sites.x + sites.y), "scale": np.exp(1.5), "shape": 0.2}
        options = {"location": "0 + x + y", "scale": "1", "threshold": 0.8, "blocks": 16}
        options |= {"method": "gmm", "errors": "paper"}
        return dx.simulate(sites, 1000, alpha=0.8, phi=10, seed=1, **margins), options
    if case == "gauges":
        return dx.read(DATA / "hcdn-annual/values.csv", DATA / "hcdn-annual/sites.csv"), {}
    grid = dx.read(DATA / "climate/ukcp-hourly-rain.nc").load()
    return grid, {"method": "pooled"} if case == "ukcp-pooled" else {}


def serve(case: str) -> None:
    """Fit once for each line of input, and print the time that it took."""
    import dask

    import daskextremes as dx

    logging.disable(logging.WARNING)
    observations, options = problem(case)
    with dask.config.set(scheduler="synchronous"):
        for _ in sys.stdin:
            started = time.process_time()
            dx.fit(observations, **options)
            print(time.process_time() - started, flush=True)


def timings(trees: list[Path], case: str, turns: int, **environment: str) -> np.ndarray:
    """(turns, trees) seconds."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command = [sys.executable, __file__, "--serve", case]
    settings = os.environ | {"OMP_NUM_THREADS": "1"} | environment
    servers = [
        subprocess.Popen(command, env=settings | {"PYTHONPATH": str(t)}, **pipes) for t in trees
    ]

    def one_fit(server) -> float:
        print(file=server.stdin)
        return float(server.stdout.readline())

    seconds = np.array([[one_fit(server) for server in servers] for _ in range(turns)])
    for server in servers:
        server.communicate()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, nargs="?", help="a checkout of the release")
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}, first-run"
    )
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        return serve(args.serve)
    trees = [args.release.resolve(), ROOT]
    for case in args.cases or [*CASES, "first-run"]:
        if case == "first-run":  # the default fit of the gauges, with nothing compiled yet
            with tempfile.TemporaryDirectory() as cache:
                seconds = timings(trees, "gauges", 1, NUMBA_CACHE_DIR=cache)
        else:
            seconds = timings(trees, case, 1 + CASES[case])[1:]
        before, now = np.median(seconds, axis=0)
        ratio = np.median(seconds[:, 0] / seconds[:, 1])
        print(
            f"{case:12} release {before:7.3f} s   now {now:7.3f} s   {ratio:.2f} times as fast",
            flush=True,
        )


if __name__ == "__main__":
    main()
