"""Max-stable models of spatial extremes at thousands of sites, fitted on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daskextremes.errors import FitError, InputError

if TYPE_CHECKING:
    from daskextremes.api.comparison import compare
    from daskextremes.api.curves import Curves, fit_idf
    from daskextremes.api.example import example
    from daskextremes.api.fit import Fit
    from daskextremes.api.fitting import fit
    from daskextremes.api.loading import load
    from daskextremes.api.sensitivity import threshold_sensitivity
    from daskextremes.api.simulation import simulate
    from daskextremes.io import catalog
    from daskextremes.io.history import read_history
    from daskextremes.io.ingest import ingest
    from daskextremes.io.reading import read

__version__ = "0.8.8"
__all__ = [
    "Curves",
    "Fit",
    "FitError",
    "InputError",
    "catalog",
    "compare",
    "example",
    "fit",
    "fit_idf",
    "ingest",
    "load",
    "read",
    "read_history",
    "simulate",
    "threshold_sensitivity",
]

# Imported on first use, so that `daskextremes --help` does not wait for Numba and xarray.
_HOMES = {
    "Curves": "api.curves",
    "Fit": "api.fit",
    "compare": "api.comparison",
    "example": "api.example",
    "fit": "api.fitting",
    "fit_idf": "api.curves",
    "ingest": "io.ingest",
    "load": "api.loading",
    "read": "io.reading",
    "read_history": "io.history",
    "simulate": "api.simulation",
    "threshold_sensitivity": "api.sensitivity",
}


def __getattr__(name: str) -> Any:
    if name == "catalog":
        return import_module("daskextremes.io.catalog")
    if name in _HOMES:
        return getattr(import_module(f"daskextremes.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'daskextremes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
