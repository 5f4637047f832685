"""Time exact simulation on one core.

    python benchmarks/simulation.py [--large]

"First" includes factorising for the sites, "again" is the median of later calls, and neither
includes compilation. Memory is the process's peak so far.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from daskextremes.api.simulation import grid_sites, simulate

GAUGES = Path(__file__).resolve().parents[2] / "shared" / "data" / "hcdn-annual" / "sites.csv"


def report(name: str, sites: pd.DataFrame, n: int, alpha: float, phi: float, calls: int) -> None:
    seconds = []
    for seed in range(calls):
        started = time.perf_counter()
        simulate(sites, n, alpha=alpha, phi=phi, seed=seed)
        seconds.append(time.perf_counter() - started)
    again = f"{np.median(seconds[1:]):.3f}" if calls > 1 else "-"
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"{name:8}{len(sites):7,}{n:7,}{alpha:7}{phi:5}{seconds[0]:10.3f}{again:>10}{peak:7.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--large", action="store_true", help="add the most sites allowed")
    large = parser.parse_args().large
    simulate(grid_sites(2, 2), 1, alpha=1, phi=1)
    print(
        f"{'':8}{'sites':>7}{'n':>7}{'alpha':>7}{'phi':>5}{'first s':>10}{'again s':>10}{'GB':>7}"
    )
    with threadpool_limits(1):
        report("grid", grid_sites(20, 20), 1000, 0.8, 10, calls=8)
        report("grid", grid_sites(30, 30), 1000, 1.0, 10, calls=4)
        if GAUGES.exists():
            report("gauges", pd.read_csv(GAUGES), 72, 0.6, 42, calls=6)
            report("gauges", pd.read_csv(GAUGES), 850, 0.6, 42, calls=1)
        report("grid", grid_sites(100, 50), 100, 1.0, 10, calls=1)
        if large:
            report("grid", grid_sites(100, 100), 100, 1.0, 10, calls=1)


if __name__ == "__main__":
    main()
