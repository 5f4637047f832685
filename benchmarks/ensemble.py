"""Time and peak memory of a fit to an ensemble, from its NetCDF file to its levels.

    python benchmarks/ensemble.py [--members 30] [--years 100] [--side 100] [--threads 2]

The grid is made of tiles of 10 by 10 cells, each with the same simulated years in another order.
The location rises by 2 for each degree of warming, which the fit should find.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import daskextremes as dx

TILE, SLOPE = 10, 2.0
SECONDS, PEAK_BYTES = 180, 3e9

FIT = """
import json, resource, sys, time
start = time.perf_counter()
import dask, daskextremes as dx
folder = sys.argv[1]
with dask.config.set(num_workers=int(sys.argv[2])):
    options = {"members": "run", "covariates": f"{folder}/gmst.csv"}
    obs = dx.ingest(f"{folder}/runs.nc", f"{folder}/obs.zarr", **options)
    fit = dx.fit(obs, location="site + gmst", progress=False)
    assert fit.return_levels(100)["level"].notnull().all()
usage = resource.getrusage(resource.RUSAGE_SELF)
times = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
print(json.dumps([*times, 1024 * usage.ru_maxrss, fit.params.to_string()]))
"""


def write_ensemble(folder: Path, members: int, years: int, side: int) -> None:
    rng, count = np.random.default_rng(0), members * years
    cells = pd.DataFrame(np.indices((TILE, TILE)).reshape(2, -1).T, columns=["y", "x"])
    margins = {"location": 30, "scale": 2, "shape": -0.1}
    tile = dx.simulate(cells, count, alpha=1, phi=5, seed=0, **margins)["value"].values
    tile = tile.astype("f4").reshape(count, TILE, TILE)
    tiles = range(side // TILE)
    values = np.block([[rng.permutation(tile) for _ in tiles] for _ in tiles])
    warming = pd.Series(np.linspace(0, 2, years), pd.RangeIndex(1921, 1921 + years, name="year"))
    values = values.reshape(members, years, side, side)
    values += SLOPE * warming.to_numpy("f4")[:, None, None]
    axes = {"run": range(members), "time": warming.index.values, "y": range(side), "x": range(side)}
    xr.DataArray(values, axes, name="heat").to_netcdf(folder / "runs.nc")
    warming.rename("gmst").to_csv(folder / "gmst.csv")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"members": 30, "years": 100, "side": 100, "threads": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_ensemble(Path(folder), args.members, args.years, args.side)
        command = [sys.executable, "-c", FIT, folder, str(args.threads)]
        wall, cpu, peak, params = json.loads(subprocess.check_output(command))
    print(f"{params}\n{wall:.0f} s, {cpu:.0f} s of CPU, {peak / 1e9:.2f} GB")
    return 0 if wall <= SECONDS and peak <= PEAK_BYTES else 1


if __name__ == "__main__":
    sys.exit(main())
