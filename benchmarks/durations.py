"""The time and size of a rainfall atlas, and the time and memory of moving totals.

    python benchmarks/durations.py atlas MAXIMA.csv SITES.csv
    python benchmarks/durations.py totals [--folder DIR]

`atlas` times `analyse` on all the durations, and on the 24-hour maxima alone. `totals` ingests
eight durations from 30 years of hourly values at 1,000 sites, which take 1 GB on disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

import daskextremes as dx

SITES, HOURS, DURATIONS = 1000, 30 * 8766, (1, 2, 3, 6, 12, 24, 48, 72)
# A file as it is appended to, and one as it is kept for its users.
CHUNKS = {"time": (720, SITES), "site": (HOURS, 10)}


def run(*words: object) -> tuple[float, float]:
    """The whole process's seconds and peak gigabytes."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(
        subprocess.Popen([sys.executable, *map(str, words)], **quiet).pid, 0
    )
    assert status == 0, words
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - started, peak / 1e9


def atlas(folder: Path, maxima: str, sites: str) -> None:
    dx.ingest(dx.read(maxima, sites).sel(duration="24h", drop=True), folder / "daily.zarr")
    sources = {"24 h alone": [folder / "daily.zarr"], "all": [maxima, "--sites", sites]}
    for turn in ("to compile", "timed"):
        for name, source in sources.items():
            seconds, _ = run(
                "-m", "daskextremes", "analyse", *source, "--out", folder, "--overwrite"
            )
            size = (folder / "report.html").stat().st_size / 1e6
            print(f"{name:<10} {seconds:5.1f} s, with a report of {size:.1f} MB ({turn})")


def write_series(path: str, along: str) -> None:
    random, (rows, width) = np.random.default_rng(0), CHUNKS[along]
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", HOURS), file.createDimension("site", SITES)
        file.createVariable("time", "i4", "time")[:] = np.arange(HOURS)
        file["time"].units = "hours since 1991-01-01"
        for axis in ("lon", "lat"):
            file.createVariable(axis, "f8", "site")[:] = random.uniform(40, 50, SITES)
        rain = file.createVariable("rain", "f4", ("time", "site"), chunksizes=(rows, width))
        rain.units = "mm"
        for row, site in np.ndindex(-(-HOURS // rows), SITES // width):
            shape = min(rows, HOURS - row * rows), width
            block = np.maximum(random.standard_exponential(shape, np.float32) - 2, 0)
            block[random.random(shape, np.float32) < 0.01] = np.nan
            rain[row * rows : (row + 1) * rows, site * width : (site + 1) * width] = block


def totals(folder: Path) -> None:
    for along in CHUNKS:
        series, store = folder / "hourly.nc", folder / f"{along}.zarr"
        run(__file__, "write", series, along)  # a child would inherit this process's peak memory
        reading = "--durations", *(f"{n}h" for n in DURATIONS), "--no-interval-correction"
        seconds, peak = run("-m", "daskextremes", "ingest", series, *reading, "--out", store)
        with xr.open_dataset(series) as hourly:
            daily = hourly["rain"][:, 6].to_series().rolling("24h").sum()
        found = dx.read(store)["value"].sel(duration="24h", site="7").values
        np.testing.assert_allclose(found, daily.groupby(daily.index.year).max()[: len(found)], 1e-5)
        print(f"chunked along {along}: {seconds:.1f} s, peak memory {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=["atlas", "totals", "write"])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--folder", help="for the temporary files")
    args = parser.parse_args()
    if args.case == "write":
        return write_series(*args.files)
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        (atlas if args.case == "atlas" else totals)(Path(folder), *args.files)


if __name__ == "__main__":
    main()
