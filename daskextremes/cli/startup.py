"""How a command that fits sets up a process of its own, so as to start soon."""

import argparse
import os
import sys
import threading
from importlib import import_module

from daskextremes import process


def get_ready(args: argparse.Namespace) -> None:
    if not args.own_process:
        return
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # BLAS's spare threads would only spin
    process.keep_spare_pages()
    process.compile_sooner()
    with process.garbage_collector_paused():
        import_module("daskextremes.api.fitting")
    from daskextremes.distributions import GEV
    from daskextremes.estimation.shrinkage.sampling import sampling_table

    # Most fits need this table first, and it can be made while the files are read.
    threading.Thread(target=sampling_table, args=(GEV, 0)).start()
    if all(str(path).endswith((".csv", ".csv.gz")) for path in args.values):
        do_without_dask_arrays()


def do_without_dask_arrays() -> None:
    """For data that are not read lazily. xarray would import Dask's arrays just to check for them.

    It tries that once, so it is enough to hide them from its first check.
    """
    import xarray as xr

    if "dask.array" not in sys.modules:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        xr.DataArray(0)
        del sys.modules["dask.array"]
