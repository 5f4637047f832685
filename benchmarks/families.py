"""The CPU time of a whole warm fit under each family, beside Brown-Resnick's, on one core.

python benchmarks/families.py VALUES [--sites SITES.csv] [--method pooled] [--families NAME ...]
"""

import argparse
import logging
import time

import dask
from threadpoolctl import threadpool_limits

import daskextremes as dx


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("values")
    parser.add_argument("--sites")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--families", nargs="+", default=["mixture", "extremal-t"])
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    args = parser.parse_args()
    observations = dx.read(args.values, sites=args.sites).load()
    seconds: dict[str, list[float]] = {name: [] for name in ["brown-resnick", *args.families]}
    logging.disable(logging.WARNING)
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        for _ in range(args.repeats):  # in turns, so that a busy spell slows them all
            for name, times in seconds.items():
                start = time.process_time()
                dx.fit(observations, dependence=name, method=args.method, progress=False)
                times.append(time.process_time() - start)
    for name, times in seconds.items():
        print(
            f"{name:24}{min(times):7.2f} s {min(times) / min(seconds['brown-resnick']):5.1f} times"
        )


if __name__ == "__main__":
    main()
