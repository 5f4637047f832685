"""Time and peak memory of loss curves at the 702 gauges, and of an attribution over a grid.

    python benchmarks/events.py [--years 100000 ...] [--onset 10]

Losses start at each gauge's level of `--onset` years, and the time falls as that rises. Each is
measured in a process of its own, from loading a saved fit.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import daskextremes as dx

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LOSS_SECONDS, LOSS_BYTES, ATTRIBUTION_SECONDS = 60, 1e9, 5

MEASURE = """
import json, sys, time
import dask, daskextremes as dx
dask.config.set(scheduler="synchronous")
folder = sys.argv[1]
fit = dx.load(f"{folder}/fit.zarr")
start = time.perf_counter(), time.process_time()
%s
wall, cpu = time.perf_counter() - start[0], time.process_time() - start[1]
# Unlike getrusage, this does not count the process that started this one.
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([wall, cpu, 1024 * int(peak.split()[1])]))
"""


def measure(name: str, folder: str, statement: str) -> tuple[float, float]:
    command = [sys.executable, "-c", MEASURE % statement, folder]
    wall, cpu, peak = json.loads(subprocess.check_output(command))
    print(f"{name:32}{wall:8.1f} s{cpu:8.1f} s of CPU{peak / 1e9:8.2f} GB", flush=True)
    return wall, peak


def losses(folder: str, lengths: list[int], onset: float) -> bool:
    gauges = DATA / "hcdn-annual"
    fit = dx.fit(dx.read(gauges / "values.csv", sites=gauges / "sites.csv"), progress=False)
    fit.save(f"{folder}/fit.zarr", overwrite=True)
    table = fit.return_levels([onset, 100, 1000])["level"].to_dataframe("value").reset_index()
    table["loss"] = table["period"].map({onset: 0, 100: 1, 1000: 3})
    table[["site", "value", "loss"]].to_csv(f"{folder}/losses.csv", index=False)
    statement = "fit.loss_curve(f'{folder}/losses.csv', [10, 100], n=%d)"
    costs = {n: measure(f"losses, {n:,} years", folder, statement % n) for n in lengths}
    return all(
        wall <= LOSS_SECONDS * max(n / 1e5, 1) and peak <= LOSS_BYTES
        for n, (wall, peak) in costs.items()
    )


def attribution(folder: str) -> bool:
    rain = dx.read(DATA / "climate" / "ukcp-hourly-rain.nc")
    dx.fit(rain, scaling="site:year", progress=False).save(f"{folder}/fit.zarr", overwrite=True)
    measure("return periods, 14,400 cells", folder, "fit.return_period(year=2080)")
    statement = "fit.attribution(year=2080, at={'year': 2080}, versus={'year': 1981})"
    return measure("attribution, 14,400 cells", folder, statement)[0] <= ATTRIBUTION_SECONDS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, nargs="*", default=[10_000, 100_000])
    parser.add_argument("--onset", type=float, default=10)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        met = [losses(folder, args.years, args.onset), attribution(folder)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
