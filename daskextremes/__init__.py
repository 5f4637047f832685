"""Max-stable models of spatial extremes at thousands of sites, fitted on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daskextremes.errors import FitError, InputError

if TYPE_CHECKING:
    from daskextremes.data import catalog
    from daskextremes.data.ingest import ingest
    from daskextremes.data.reading import read
    from daskextremes.fitting import fit
    from daskextremes.fitting.sensitivity import threshold_sensitivity
    from daskextremes.results.comparison import compare
    from daskextremes.results.fit import Fit, load
    from daskextremes.simulation.fields import simulate

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "FitError",
    "InputError",
    "catalog",
    "compare",
    "fit",
    "ingest",
    "load",
    "read",
    "simulate",
    "threshold_sensitivity",
]

# Imported on first use, so that `daskextremes --help` does not wait for Numba and xarray.
_HOMES = {
    "Fit": "results.fit",
    "compare": "results.comparison",
    "fit": "fitting",
    "ingest": "data.ingest",
    "load": "results.fit",
    "read": "data.reading",
    "simulate": "simulation.fields",
    "threshold_sensitivity": "fitting.sensitivity",
}


def __getattr__(name: str) -> Any:
    if name == "catalog":
        return import_module("daskextremes.data.catalog")
    if name in _HOMES:
        return getattr(import_module(f"daskextremes.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'daskextremes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
