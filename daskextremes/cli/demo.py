"""The command `demo`: Setting I of Hector and Reich's first simulation study."""

import argparse
import logging
import math
import tempfile
import time
from contextlib import ExitStack
from typing import Any

from daskextremes.cli import flags
from daskextremes.cli.cluster import add_cluster_flags, cluster_from

logger = logging.getLogger("daskextremes")

_SIDE, _REPLICATES = 20, 1000
_TRUTH = {
    "alpha": 0.8,
    "phi": 10.0,
    "location.x": 0.5,
    "location.y": 0.5,
    "scale.Intercept": 1.5,
    "shape.Intercept": 0.2,
}
_MODEL: dict[str, Any] = {"location": "0 + x + y", "scale": "1", "threshold": 0.8, "blocks": 16}


def register(subparsers: Any) -> None:
    summary = "simulate 400 sites, fit them, and show the estimates beside the truth"
    parser = flags.add_command(subparsers, "demo", summary, _run)
    flags.add_output_flags(parser, "DIR", "keep observations.zarr, fit.zarr and report.html here")
    parser.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    add_cluster_flags(parser)


def _run(args: argparse.Namespace) -> None:
    import daskextremes as dx
    from daskextremes.cli.outputs import output_folder
    from daskextremes.io.writers.outputs import check_output

    cluster = cluster_from(args)
    with ExitStack() as stack:
        place = output_folder(args.out) if args.out else tempfile.TemporaryDirectory(prefix="demo-")
        folder = stack.enter_context(place)
        store, saved = (f"{folder}/{name}.zarr" for name in ("observations", "fit"))
        report = f"{folder}/report.html"
        for output in (store, saved, report):
            check_output(output, args.overwrite)
        logger.info("Simulating %s replicates at %d sites.", f"{_REPLICATES:,}", _SIDE**2)
        dx.ingest(_simulate(args.seed), store, overwrite=args.overwrite)
        with cluster:
            started = time.perf_counter()
            fit = dx.fit(dx.read(store), progress=not args.quiet, **_MODEL)
            seconds = time.perf_counter() - started
        if args.out:
            fit.save(saved, overwrite=args.overwrite)
            logger.info("Saved %s and %s.", store, saved)
        else:  # the report must outlive the stores' folder
            report = f"{tempfile.mkdtemp(prefix='daskextremes-')}/report.html"
        fit.report(report, overwrite=args.overwrite, title="Demo: 400 simulated sites")

    table = fit.params.loc[list(_TRUTH)].rename_axis(None)
    table.insert(0, "truth", list(_TRUTH.values()))
    print(f"Setting I of Hector and Reich: {_SIDE**2} sites, {_REPLICATES:,} replicates")
    print(f"{len(fit.blocks)} blocks, method {fit.method}, errors {fit.errors}, {seconds:.1f} s")
    print(f"Report: {report}\n")
    print(table.to_string(float_format="{:.3f}".format))


def _simulate(seed: int) -> Any:
    from daskextremes.api.simulation import grid_sites, simulate

    sites = grid_sites(_SIDE, _SIDE)
    return simulate(
        sites,
        _REPLICATES,
        alpha=_TRUTH["alpha"],
        phi=_TRUTH["phi"],
        seed=seed,
        location=_TRUTH["location.x"] * sites["x"] + _TRUTH["location.y"] * sites["y"],
        scale=math.exp(_TRUTH["scale.Intercept"]),
        shape=_TRUTH["shape.Intercept"],
    )
