"""Wall times that a user waits for: help, compilation, the 702 gauges, and the third study's fit.

python benchmarks/commands.py VALUES.csv SITES.csv
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import daskextremes as dx

sys.path.insert(0, str(Path(__file__).parents[1]))
from pipelines.studies import third


def seconds(action, repeats: int) -> float:
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        runs.append(time.perf_counter() - started)
    return statistics.median(runs)


def main(values: str, sites: str) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def command(*words: str):
            line = [sys.executable, "-m", "daskextremes", *words]
            empty_cache = os.environ | {"NUMBA_CACHE_DIR": folder}
            return lambda: subprocess.run(line, env=empty_cache, check=True, capture_output=True)

        fit = command("fit", values, "--sites", sites, "--out", f"{folder}/fit.zarr", "--overwrite")
        print(f"--help               {seconds(command('--help'), 5):6.2f} s")
        print(f"fit, the first time  {seconds(fit, 1):6.2f} s")
        print(f"fit                  {seconds(fit, 3):6.2f} s")
        levels = command("levels", f"{folder}/fit.zarr", "--period", "50")
        print(f"levels               {seconds(levels, 3):6.2f} s")
    for case in third.cases()[:2]:
        rng = np.random.default_rng(1)
        obs, _ = case.observe(case.field(rng), rng)
        taken = seconds(lambda obs=obs, case=case: dx.fit(obs, **case.options), 3)
        print(f"third study, {case.name.split()[-1]:7} {taken:6.2f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
