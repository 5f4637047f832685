"""Time a warm `dx.fit` on one core beside BRdac and SpatialExtremes, and compare the estimates.

    python benchmarks/peers.py [CASE ...] [--fresh] [--peers-only] [--numpy]

Where R lacks a package, the plain NumPy likelihood of the tests stands in for Brown-Resnick fits.
BRdac takes about half an hour, so each peer's result is kept under runs/peers/, beside its data.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.model.dependence_choice import DependenceChoice

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "runs" / "peers"
SHARED = ROOT.parent / "shared"
PLAIN = "NumPy"


@dataclass(frozen=True)
class Case:
    package: str
    source: Path | None  # None: simulate the paper's Setting I
    location_terms: tuple[str, ...]
    threshold: float | None
    family: str = "brown-resnick"

    @property
    def parameters(self) -> list[str]:
        location = [f"location.{term}" for term in self.location_terms]
        dependence = DependenceChoice(self.family).build().names
        return [*dependence, *location, "scale.Intercept", "shape.Intercept"]


CASES = {
    "swiss-rainfall": Case(
        "SpatialExtremes", SHARED / "data" / "swiss-rainfall", ("Intercept", "x", "y"), None
    ),
    "grid100": Case("BRdac", SHARED / "reference" / "grid100", ("x", "y"), 0.9),
    "setting-1": Case("BRdac", None, ("x", "y"), 0.8),
}
CASES |= {
    f"swiss-{family}": replace(CASES["swiss-rainfall"], family=family)
    for family in ("extremal-t", "schlather", "smith")
}


def write_inputs(case: Case, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if case.source:
        for name in ("sites.csv", "values.csv"):
            shutil.copyfile(case.source / name, folder / name)
        return
    sites = grid_sites(20, 20)
    sites["region"] = (4 * ((sites.x - 1) // 5) + (sites.y - 1) // 5 + 1).astype(int)
    margins = {"location": 0.5 * (sites.x + sites.y), "scale": np.exp(1.5), "shape": 0.2}
    observations = dx.simulate(sites, 1000, alpha=0.8, phi=10, seed=1, **margins)
    sites.to_csv(folder / "sites.csv")
    observations["value"].to_pandas().to_csv(folder / "values.csv")


def r_has(package: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    load = ["Rscript", "-e", f"library({package})"]
    return subprocess.run(load, capture_output=True).returncode == 0


def run_r(case: Case, folder: Path) -> dict[str, Any]:
    driver = Path(__file__).with_suffix(".R")
    one_core = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = ["Rscript", str(driver), case.package, str(folder), str(case.threshold), case.family]
    subprocess.run(command, env=one_core, check=True, stdout=sys.stderr)
    table = pd.read_csv(folder / "r_result.csv")
    (folder / "r_result.csv").unlink()
    return {"wall": table.wall[0], "cpu": table.cpu[0], "estimate": table.estimate.tolist()}


def run_plain(case: Case, folder: Path) -> dict[str, Any]:
    """Maximise each block's likelihood with SciPy and average the estimates."""
    values = pd.read_csv(folder / "values.csv", index_col=0)
    sites = pd.read_csv(folder / "sites.csv", index_col="site").assign(Intercept=1.0)
    blocks = [block for _, block in sites.groupby("region")] if "region" in sites else [sites]
    wall, cpu, estimates = timed(
        lambda: [maximise_plain(case, values[block.index].to_numpy(), block) for block in blocks]
    )
    return {"wall": wall, "cpu": cpu, "estimate": np.mean(estimates, axis=0).tolist()}


def maximise_plain(case: Case, values: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
    sys.path.insert(0, str(ROOT))
    from tests import plain

    distance = cdist(sites[["x", "y"]], sites[["x", "y"]])
    thresholds = np.full(len(sites), -np.inf)
    if case.threshold:
        thresholds = np.quantile(values, case.threshold, axis=0)
    # An orthonormal design in units of the data's spread, without which BFGS crawls.
    basis, triangle = np.linalg.qr(sites[list(case.location_terms)].to_numpy(float))
    spread = np.subtract(*np.quantile(values, [0.75, 0.25], axis=0)).mean() / 1.6
    unit = spread * np.sqrt(len(sites))

    def natural(free: np.ndarray) -> tuple[float, float, np.ndarray, float, float]:
        alpha = 2 / (1 + np.exp(-free[0]))
        return alpha, np.exp(free[1]), unit * basis @ free[2:-2], np.exp(free[-2]), free[-1]

    def loss(free: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            total = plain.log_likelihood(
                values, thresholds, distance, *natural(free), "brown-resnick"
            )
        return -total / (values.size * len(sites)) if np.isfinite(total) else 1e3

    location = basis.T @ np.quantile(values, np.exp(-1), axis=0) / unit
    start = [0.0, np.log(np.median(distance)), *location, np.log(spread), 0.1]
    free = minimize(loss, start, method="BFGS", options={"gtol": 1e-6}).x
    alpha, phi, *_ = natural(free)
    return np.r_[alpha, phi, np.linalg.solve(triangle, unit * free[2:-2]), free[-2:]]


def peer_result(case: Case, folder: Path, numpy: bool) -> tuple[str, dict[str, Any]]:
    kept = folder / f"{case.package}.json"
    peer = case.package if not numpy and (kept.exists() or r_has(case.package)) else PLAIN
    kept = folder / f"{peer}.json"
    if not kept.exists():
        print(f"Running {peer} on {folder.name} ...", file=sys.stderr)
        kept.write_text(json.dumps((run_plain if peer == PLAIN else run_r)(case, folder)))
    return peer, json.loads(kept.read_text())


def timed(work: Callable[[], Any]) -> tuple[float, float, Any]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return time.perf_counter() - wall, time.process_time() - cpu, result


def time_fit(case: Case, folder: Path, repeats: int) -> tuple[float, float, pd.DataFrame]:
    """The median wall and CPU seconds of a warm fit, and its parameters."""
    observations = dx.read(folder / "values.csv", sites=folder / "sites.csv")
    options = {
        "location": "x + y" if "Intercept" in case.location_terms else "0 + x + y",
        "scale": "1",
        "threshold": case.threshold,
        "blocks": "region" if "region" in observations else 1,
        "method": "gmm" if case.package == "BRdac" else "auto",
        "errors": "paper",
        "dependence": case.family,
    }
    with dask.config.set(scheduler="synchronous"):
        params = dx.fit(observations, **options).params.loc[case.parameters]
        runs = [timed(lambda: dx.fit(observations, **options))[:2] for _ in range(repeats)]
    wall, cpu = np.median(runs, axis=0)
    return wall, cpu, params


def compare(name: str, arguments: argparse.Namespace) -> None:
    case, folder = CASES[name], RUNS / name
    if case.source and not case.source.is_dir():
        print(f"{name}: skipped, because {case.source} is missing")
        return
    has_peer = (folder / f"{case.package}.json").exists() or r_has(case.package)
    if case.family != "brown-resnick" and (arguments.numpy or not has_peer):
        print(f"{name}: skipped, because only {case.package} can stand beside it")
        return
    if arguments.fresh or not (folder / "values.csv").exists():
        shutil.rmtree(folder, ignore_errors=True)
        write_inputs(case, folder)
    peer, theirs = peer_result(case, folder, arguments.numpy)
    print(f"{name}\n  {peer:16}{theirs['wall']:10.3f} s wall {theirs['cpu']:10.3f} s CPU")
    if arguments.peers_only:
        return
    wall, cpu, params = time_fit(case, folder, arguments.repeats)
    gaps = ((params["estimate"] - theirs["estimate"]) / params["std_error"]).abs()
    print(f"  {'daskextremes':16}{wall:10.3f} s wall {cpu:10.3f} s CPU")
    print(f"  {'ratio':16}{theirs['wall'] / wall:10,.0f}   wall {theirs['cpu'] / cpu:10,.0f}   CPU")
    print(f"  estimates differ by at most {gaps.max():.3f} standard errors ({gaps.idxmax()})")
    if peer == PLAIN and case.package == "BRdac":
        print("  (NumPy's is the plain average of the blocks, a different estimator)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--fresh", action="store_true", help="discard the kept results")
    parser.add_argument("--peers-only", action="store_true", help="do not time dx.fit")
    parser.add_argument("--numpy", action="store_true", help="use NumPy even if R has the peers")
    parser.add_argument("--repeats", type=int, default=7, help="timed runs of dx.fit")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case is named {', '.join(unknown)}")
    with threadpool_limits(1):
        for name in arguments.cases or CASES:
            compare(name, arguments)


if __name__ == "__main__":
    main()
