"""Opening NetCDF files lazily, in chunks that suit how they lie on disk."""

import math
import mmap
import os
import warnings
from collections.abc import Hashable

import xarray as xr

from daskextremes.io import limits
from daskextremes.io.locations import absolute, filesystem, is_remote, reading

_CHUNK_BYTES = 2**25


def open_netcdf(name: str) -> xr.Dataset:
    """The file with its times still as numbers, and every array of two or more dims in Dask."""
    store, inner = filesystem(name)
    with reading(name, "NetCDF"), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # about several fill values
        with store.open(inner, "rb") as stream:
            signature = stream.read(4)
        classic = signature.startswith(b"CDF")
        if not is_remote(name):
            source = absolute(name)
            engine = "netcdf4" if classic or not _has_string_variable(source) else "h5netcdf"
        elif classic:  # its reader cannot seek in a remote file, and takes all of it
            limits.check_file_size(name, store.size(inner) or 0)
            source, engine = store.cat_file(inner), "scipy"
        else:
            source, engine = store.open(inner, "rb"), "h5netcdf"
        dataset = xr.open_dataset(
            source, engine=engine, decode_times=False, decode_timedelta=False, cache=False
        )
        if classic and not is_remote(name):
            _check_complete(dataset, absolute(name), signature)
        for key, variable in list(dataset.variables.items()):
            if variable.ndim < 2:
                variable.load()
            else:
                chunked = dataset[[key]].chunk(_chunks(variable)).variables[key]
                dataset[key] = chunked
        if not is_remote(name):
            dataset.close()  # it reopens when read, and meanwhile holds no lock on the file
    return dataset


def _has_string_variable(path: str) -> bool:
    """netCDF-C crashes the process if such a file is opened again while it is open elsewhere.

    Lazy arrays keep their file open, and so may the caller. h5netcdf is safe from this, but may
    lack some compression filters, so it reads only these files.
    """
    import h5py
    import netCDF4

    # netCDF4 ships the filters for zstd and bzip2. h5py finds them only if it is told where.
    filters = os.fsencode(os.path.join(os.path.dirname(netCDF4.__file__), "plugins"))
    if os.path.isdir(filters) and filters not in map(h5py.h5pl.get, range(h5py.h5pl.size())):
        h5py.h5pl.append(filters)
    with h5py.File(path, "r") as file:
        arrays = (member for member in file.values() if isinstance(member, h5py.Dataset))
        return any(h5py.check_vlen_dtype(array.dtype) for array in arrays)


def _check_complete(dataset: xr.Dataset, path: str, signature: bytes) -> None:
    """The NetCDF library reads past the end of a classic file as zeros, without complaint."""
    sizes = (v.size * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
    if os.path.getsize(path) < sum(sizes) or not _reaches_last_value(path, signature):
        raise EOFError("it is shorter than its header says")


def _reaches_last_value(path: str, signature: bytes) -> bool:
    import netCDF4
    from scipy.io import netcdf_file

    warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
    with open(path, "rb") as stream:
        try:
            if signature != b"CDF\x05":
                netcdf_file(stream, mmap=True).close()  # maps every variable, but reads none
            elif os.path.getsize(path) > 2**14:  # the library overruns a smaller one by itself
                # SciPy lacks this version, but the library does check a file that is in memory.
                mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                with netCDF4.Dataset(path, memory=mapped) as file:
                    for variable in (v for v in file.variables.values() if v.size):
                        variable[(-1,) * variable.ndim]
        except (ValueError, RuntimeError):
            return False
    return True


def _chunks(variable: xr.Variable) -> dict[Hashable, int]:
    """Whole chunks of the file, joined along its last dimensions first, to about 32 MiB."""
    sizes = list(variable.encoding.get("chunksizes") or [1] * variable.ndim)[: variable.ndim]
    for axis in reversed(range(variable.ndim)):
        room = _CHUNK_BYTES // (math.prod(sizes) * variable.dtype.itemsize or 1)
        sizes[axis] = max(1, min(variable.shape[axis], sizes[axis] * max(1, room)))
    return dict(zip(variable.dims, sizes, strict=True))
