"""Time and peak memory of reducing daily gauge files to annual maxima, at two sizes.

    python benchmarks/archives.py [--files 1000] [--layout grdc] [--folder DIR]

Each file has 40 years of random daily flows, in the layout of one archive. The smaller run reads a
tenth of the files.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = pd.date_range("1981", "2020-12-31")
SECONDS_PER_THOUSAND, PEAK_BYTES, GROWTH = 30, 1e9, 12

# The file's name, what stands above its rows, and a row.
LAYOUTS = {
    "grdc": (
        "{gauge}_Q_Day.Cmd.txt",
        "# GRDC-No.: {gauge}\n# Unit of measure: m3/s\n# DATA\nYYYY-MM-DD;hh:mm; Value\n",
        "%Y-%m-%d;--:--;{:11.3f}",
    ),
    "camels": ("{gauge}_streamflow_qc.txt", "", "GAUGE %Y %m %d {:8.2f} A"),
    "hydat": ("{gauge}_ts.csv", " ID,PARAM,Date,Flow,SYM\n", "GAUGE,1,%Y/%m/%d,{:.2f},"),
    "plain": ("flow_{gauge}.csv", "date,flow\n", "%Y-%m-%d,{:.2f}"),
}

# The child times itself, so that its start-up does not flatter the ratio of the two sizes.
READ = """
import glob, json, resource, sys, time
from daskextremes import read
files = sorted(glob.glob(sys.argv[1] + "/gauges/*"))[: int(sys.argv[2])]
start, cpu = time.perf_counter(), time.process_time()
maxima = read(files, sys.argv[1] + "/sites.csv", maxima="year")["value"]
times = time.perf_counter() - start, time.process_time() - cpu
peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([*times, peak, maxima.shape, maxima[:, -1].values.tolist()]))
"""


def flows(number: int) -> np.ndarray:
    return np.random.default_rng(number).gamma(2, 50, len(DAYS)).round(2)


def write_archive(folder: Path, count: int, layout: str) -> None:
    name, above, row = LAYOUTS[layout]
    rows = "\n".join(DAYS.strftime(row)) + "\n"
    gauges = [f"{9000000 + number}" for number in range(count)]
    (folder / "gauges").mkdir()
    for number, gauge in enumerate(gauges):
        text = above.format(gauge=gauge) + rows.replace("GAUGE", gauge).format(
            *flows(number).tolist()
        )
        (folder / "gauges" / name.format(gauge=gauge)).write_text(text)
    sites = pd.DataFrame({"site": gauges, "x": range(count), "y": 0})
    sites.to_csv(folder / "sites.csv", index=False)


def measure(folder: Path, count: int) -> tuple[float, float]:
    """CPU seconds and peak bytes, once the last gauge's maxima are known to be right."""
    command = [sys.executable, "-c", READ, str(folder), str(count)]
    wall, cpu, peak, shape, last = json.loads(subprocess.check_output(command))
    assert shape == [40, count]
    assert last == pd.Series(flows(count - 1)).groupby(DAYS.year).max().tolist()
    print(f"{count:6,} files: {wall:5.1f} s, {cpu:5.1f} s of CPU, {peak / 1e9:.2f} GB")
    return cpu, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("--layout", choices=LAYOUTS, default="grdc")
    parser.add_argument("--folder", help="where to write the files, about 0.4 MB each")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        write_archive(Path(folder), args.files, args.layout)
        (few, _), (cpu, peak) = (measure(Path(folder), n) for n in (args.files // 10, args.files))
    print(f"Ten times the files take {cpu / few:.1f} times as long.")
    thousands = max(1, args.files / 1000)
    quick = cpu <= SECONDS_PER_THOUSAND * thousands and cpu <= GROWTH * few
    return 0 if quick and peak <= PEAK_BYTES * thousands else 1


if __name__ == "__main__":
    sys.exit(main())
