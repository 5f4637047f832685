"""From a Zarr store of 60 years to a saved default fit and its 100-year levels, on all cores.

    python benchmarks/atlas_grid.py 100000 1000000 [--gaps]
    python benchmarks/atlas_grid.py --xclim

The grids are those of `scale.py`. Each is fitted in a process of its own, whose start counts.
`--gaps` takes out a fifth of the values, at random.
`--xclim` sets the UKCP grid's 100-year levels beside xclim's, which fits each cell alone. It needs
xclim 1.0 or later.
"""

import argparse
import logging
import resource
import subprocess
import sys
import time
from pathlib import Path

import dask.array
from release import DATA
from scale import RUNS, store

import daskextremes as dx


def fit_and_map(path: str) -> None:
    fit = dx.fit(dx.read(path), progress=True)
    fit.save(RUNS / "fit.zarr", overwrite=True)
    levels = fit.return_levels(100)["level"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{levels.count().item():,} levels, {peak:.2f} GB, ", end="")


def gappy_store(cells: int) -> Path:
    if not (path := RUNS / f"{cells}-with-gaps.zarr").exists():
        whole = dx.read(store(cells, 60))
        draws = dask.array.random.default_rng(0).random(
            whole["value"].shape, chunks=whole["value"].chunks
        )
        dx.ingest(whole.assign(value=whole["value"].where(draws > 0.2)), path)
    return path


def beside_xclim() -> None:
    from xclim.compute import stats

    grid = dx.read(DATA / "climate/ukcp-hourly-rain.nc").load()
    values = grid["value"].reset_coords(drop=True).isel(site=slice(None, None, 10))
    rivals = {
        "ours": lambda: dx.fit(grid).return_levels(100),
        "xclim, on every tenth cell": lambda: stats.fa(values, 100, "genextreme", "max", "ML"),
    }
    dx.fit(grid.isel(site=slice(720)))
    for name, work in rivals.items():
        started = time.perf_counter()
        with dask.config.set(scheduler="synchronous"):
            work().load()
        print(f"{name}: {time.perf_counter() - started:.1f} s on one core", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cells", type=int, nargs="*")
    parser.add_argument("--gaps", action="store_true")
    parser.add_argument("--xclim", action="store_true")
    parser.add_argument("--fit", help=argparse.SUPPRESS)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    if args.fit:
        fit_and_map(args.fit)
    if args.xclim:
        beside_xclim()
    for cells in args.cells:
        path = gappy_store(cells) if args.gaps else store(cells, 60)
        started = time.perf_counter()
        subprocess.run([sys.executable, __file__, "--fit", path], check=True)
        print(f"{time.perf_counter() - started:.1f} s", flush=True)


if __name__ == "__main__":
    main()
