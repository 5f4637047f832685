"""The observations store that `ingest` writes."""

import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.locations import Location, filesystem, reading
from daskextremes.io.writers.outputs import is_ours
from daskextremes.io.zarr_io import open_store

FORMAT_ATTRIBUTE = "observations_format"
# Format 2 adds members, and format 3 durations. A store has the lowest format that holds it.
FORMAT_VERSION = 3


def open_lazily(path: Location) -> xr.Dataset:
    """Open a Zarr store with everything that lies on time and space left in Dask."""
    dataset = open_store(path, lazy=True)
    version = dataset.attrs.pop(FORMAT_ATTRIBUTE, FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has observations format {version}, but this daskextremes reads up to format "
            f"{FORMAT_VERSION}; upgrade daskextremes."
        )
    with reading(path, "a Zarr store"):
        for variable in dataset.variables.values():
            small = variable.ndim < 2 or ("site" in dataset.dims and "time" not in variable.dims)
            if small and variable.chunks is not None:
                variable.load(scheduler="synchronous")
    return dataset


def is_ingested(path: Location) -> bool:
    """Whether daskextremes wrote this store, and so has checked its values already."""
    return is_ours(*filesystem(path))
