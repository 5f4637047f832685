"""This tree beside an earlier release, taking turns.

    git worktree add runs/release 94185ea
    python benchmarks/release.py runs/release [CASE ...]

Fits are warm and on one core. `analyse` is the whole command, on all cores, with each tree's own
compile cache empty or full. `threads` sets this tree on two threads beside itself on one, and
then says what the machine allows: the same ratio for plain matrix products. A virtual machine
that is idle itself may share a busy host, so each case also says how much time the host took.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
GAUGES = DATA / "hcdn-annual/values.csv", DATA / "hcdn-annual/sites.csv"
# Each is timed so often, since single turns differ by a tenth or more.
FITS = {"ukcp": 9, "ukcp-auto": 5, "gauges": 5, "gauges-auto": 7, "setting-1": 61}
ANALYSES, THREAD_TURNS = 5, 25


def problem(case: str):
    import daskextremes as dx

    if case == "setting-1":
        y, x = np.divmod(np.arange(400), 20)
        sites = pd.DataFrame({"x": x + 1.0, "y": y + 1.0})
        margins = {"location": 0.5 * (sites.x + sites.y), "scale": np.exp(1.5), "shape": 0.2}
        options = {"location": "0 + x + y", "scale": "1", "threshold": 0.8, "blocks": 16}
        options |= {"method": "gmm", "errors": "paper"}
        return dx.simulate(sites, 1000, alpha=0.8, phi=10, seed=1, **margins), options
    options = {"dependence": "auto"} if case.endswith("auto") else {}
    if case.startswith("gauges"):
        return dx.read(*GAUGES), options
    grid = dx.read(DATA / "climate/ukcp-hourly-rain.nc").load()
    return grid, options | ({"scaling": "year"} if options else {})


def serve(case: str, threads: int) -> None:
    """Fit once for each line of input, and print the time that it took."""
    import dask

    import daskextremes as dx

    logging.disable(logging.WARNING)
    observations, options = problem(case)
    with dask.config.set(scheduler="threads" if threads > 1 else "sync", num_workers=threads):
        dx.fit(observations.isel(site=slice(720)), **options)
        print(flush=True)
        for _ in sys.stdin:
            started = time.perf_counter()
            dx.fit(observations, **options)
            print(time.perf_counter() - started, flush=True)


def fit_timings(rivals: list[tuple[Path, int]], case: str, turns: int) -> np.ndarray:
    """(turns, rivals) seconds. Each rival is a tree and its threads, in a process of its own."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", case, str(threads)],
            env=os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(tree)},
            **pipes,
        )
        for tree, threads in rivals
    ]
    for server in servers:
        server.stdout.readline()  # it is ready

    def one_fit(server) -> float:
        print(file=server.stdin)
        return float(server.stdout.readline())

    seconds = np.array([[one_fit(server) for server in servers] for _ in range(turns)])
    for server in servers:
        server.communicate()
    return seconds


def product_timings(turns: int = 9) -> np.ndarray:
    """(turns, 2) seconds of the same work, which needs no lock, on one thread and on two."""
    matrix = np.ones((400, 400))

    def timed(threads: int) -> float:
        started = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: (matrix @ matrix)[0, 0], range(200)))
        return time.perf_counter() - started

    with threadpool_limits(1):
        return np.array([[timed(1), timed(2)] for _ in range(turns)])


def analyse_timings(tree: Path) -> list[float]:
    """With an empty compile cache, and then with a full one."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "daskextremes", "analyse", GAUGES[0], "--sites", GAUGES[1]]
        settings = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": folder}
        # An installed package has its bytecode, whatever this shell's settings.
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", tree / "daskextremes"], check=True
        )
        for name in ("empty", "full"):
            started = time.perf_counter()
            options = {"env": settings, "cwd": folder, "capture_output": True}
            subprocess.run([*command, "--out", name], check=True, **options)
            seconds.append(time.perf_counter() - started)
    return seconds


def stolen_seconds() -> float:
    """How long the cores have waited for the host, where the system counts that."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def show(case: str, seconds: np.ndarray) -> None:
    (before, now), ratio = np.median(seconds, axis=0), np.median(seconds[:, 0] / seconds[:, 1])
    print(f"{case:20} {before:8.2f} s   {now:7.2f} s   {ratio:.2f} times as fast", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    every = [*FITS, "analyse", "threads"]
    parser.add_argument("release", type=Path, nargs="?", help="a checkout of the release")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(every)}")
    parser.add_argument("--serve", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        return serve(args.serve[0], int(args.serve[1]))
    trees = [args.release.resolve(), ROOT]
    for case in args.cases or every:
        started, stolen = time.perf_counter(), stolen_seconds()
        if case == "analyse":
            seconds = np.array([list(map(analyse_timings, trees)) for _ in range(ANALYSES)])
            show("analyse, empty cache", seconds[..., 0])
            show("analyse, full cache", seconds[..., 1])
        elif case == "threads":
            show(case, fit_timings([(ROOT, 1), (ROOT, 2)], "ukcp", THREAD_TURNS))
            show("matrix products", product_timings())
        else:
            show(case, fit_timings([(tree, 1) for tree in trees], case, FITS[case]))
        share = (stolen_seconds() - stolen) / (time.perf_counter() - started)
        print(f"{'':20} the host took {share:.0%} of a core", flush=True)


if __name__ == "__main__":
    main()
