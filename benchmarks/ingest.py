"""Time and peak memory of reducing a daily NetCDF grid to maxima, at two sizes a factor 10 apart.

    python benchmarks/ingest.py [--gigabytes 4.2] [--maxima month] [--folder DIR]

The grids are random numbers, chunked by day as climate models write them. They are written to a
temporary folder, which needs that much room, and deleted afterwards.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

ROWS, COLUMNS = 240, 400
SEA = 40  # masked rows
PEAK_BYTES = 1.5e9

# The child times itself, so that its start-up does not flatter the ratio of the two sizes.
INGEST = """
import sys, time
import dask.array, zarr
from daskextremes import ingest
start, cpu = time.perf_counter(), time.process_time()
ingest(sys.argv[1], sys.argv[2], maxima=sys.argv[3])
print(time.perf_counter() - start, time.process_time() - cpu)
"""


def write_grid(path: Path, years: int) -> None:
    rain = np.random.default_rng(0).standard_exponential((73, ROWS, COLUMNS), dtype=np.float32)
    with netCDF4.Dataset(path, "w") as grid:
        for name, values, units in (
            ("time", np.arange(365 * years), "days since 1981-01-01"),
            ("lat", np.linspace(25, 49, ROWS), "degrees_north"),
            ("lon", np.linspace(240, 290, COLUMNS), "degrees_east"),
        ):
            grid.createDimension(name, len(values))
            grid.createVariable(name, "f8", name)[:] = values
            grid[name].units = units
        grid["time"].calendar = "noleap"
        pr = grid.createVariable(
            "pr", "f4", ("time", "lat", "lon"), chunksizes=(1, ROWS, COLUMNS), fill_value=1e20
        )
        pr.units = "mm"
        for day in range(0, 365 * years, len(rain)):
            scaled = rain * np.float32(5 + math.sin(day))
            scaled[:, :SEA] = 1e20
            pr[day : day + len(rain)] = scaled


def check(grid: Path, store: Path, period: str) -> None:
    """One cell's maxima, against xarray's own."""
    with xr.open_dataset(grid) as daily:
        series = daily["pr"][:, 100, 200].load()
    expected = series.resample(time={"month": "MS", "year": "YS"}[period]).max()
    stored = xr.open_zarr(store, consolidated=False)["value"]
    assert stored.sizes["site"] == (ROWS - SEA) * COLUMNS
    np.testing.assert_array_equal(stored[:, stored["site"].values == "r100c200"][:, 0], expected)


def measure(folder: Path, years: int, period: str) -> tuple[float, float]:
    grid, store = folder / f"daily-{years}.nc", folder / f"maxima-{years}.zarr"
    # A process of its own, since a child starts with its parent's peak memory on its account.
    subprocess.run([sys.executable, __file__, "--write", grid, str(years)], check=True)
    start = time.perf_counter()
    command = [sys.executable, "-c", INGEST, str(grid), str(store), period]
    child = subprocess.Popen(command, stdout=subprocess.PIPE)
    _, status, usage = os.wait4(child.pid, 0)
    whole = time.perf_counter() - start
    assert status == 0, "the ingest failed"
    wall, cpu = map(float, child.stdout.read().split())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    check(grid, store, period)
    print(
        f"{grid.stat().st_size / 1e9:5.2f} GB: {wall:5.1f} s, {cpu:5.1f} s of CPU, "
        f"{whole:5.1f} s with start-up, peak memory {peak / 1e9:.2f} GB"
    )
    grid.unlink()
    return wall, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=4.2, help="of the larger grid")
    parser.add_argument("--maxima", choices=["month", "year"], default="month")
    parser.add_argument("--folder", help="for the temporary files")
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.write:
        return write_grid(Path(args.write[0]), int(args.write[1]))
    years = math.ceil(args.gigabytes * 1e8 / (365 * ROWS * COLUMNS * 4))
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        (small, _), (large, peak) = (
            measure(Path(folder), n, args.maxima) for n in (years, 10 * years)
        )
    print(f"Ten times the input took {large / small:.1f} times as long (target: at most 12).")
    print(f"Peak memory was {peak / 1e9:.2f} GB (target: at most {PEAK_BYTES / 1e9}).")


if __name__ == "__main__":
    main()
