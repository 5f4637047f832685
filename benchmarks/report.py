"""The time and size of `daskextremes report`, from the start of its process to the end.

    python benchmarks/report.py gauges grid stations [--keep FOLDER]

`gauges` is the catalog's 702. `grid` and `stations` have 100,000 sites and 60 years, tiled from a
small simulation. Fits in the kept folder are used again.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import daskextremes as dx
from daskextremes.api.simulation import grid_sites

ROWS, COLUMNS, TILE, YEARS = 250, 400, 25, 60


def tiled_grid() -> xr.Dataset:
    tile = dx.simulate(grid_sites(TILE, TILE), YEARS, alpha=1, phi=4, shape=0.1, seed=1)["value"]
    values = np.tile(tile.values.reshape(YEARS, TILE, TILE), (1, ROWS // TILE, COLUMNS // TILE))
    lat, lon = 35 + 0.05 * np.arange(ROWS), 0.0625 * np.arange(COLUMNS)
    wetness = np.exp(0.5 * np.sin(lon / 2) * np.cos(lat[:, None] / 1.5))
    coords = {"time": np.arange(1961, 1961 + YEARS), "lat": lat, "lon": lon}
    rain = xr.DataArray(wetness * (40 + 10 * values), coords, attrs={"units": "mm"})
    return dx.read(rain.to_dataset(name="rain"))


def stations() -> xr.Dataset:
    """The same cells as points, with names as long as gauges have."""
    cells = tiled_grid().reset_coords()[["value", "lon", "lat"]]
    return cells.assign_coords(site=[f"{number:011}" for number in range(ROWS * COLUMNS)])


CASES = {"gauges": lambda: dx.catalog.load("hcdn-annual"), "grid": tiled_grid, "stations": stations}


def measure(case: str, folder: Path) -> None:
    saved, page = folder / f"{case}.zarr", folder / f"{case}.html"
    if not saved.exists():
        dx.fit(CASES[case](), errors="sandwich").save(saved)
    command = [sys.executable, "-m", "daskextremes", "report", saved, "--out", page, "--overwrite"]
    before, started = os.times(), time.perf_counter()
    subprocess.run(command, check=True)
    wall, after = time.perf_counter() - started, os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])
    print(f"{case:<9} {wall:5.1f} s wall {cpu:5.1f} s CPU {page.stat().st_size / 1e6:5.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--keep", type=Path, help="a folder for the fits and reports")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for case in args.cases:
            measure(case, folder)


if __name__ == "__main__":
    main()
