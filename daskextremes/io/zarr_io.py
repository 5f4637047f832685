"""Datasets to Zarr stores and back, with a check that nothing is missing."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.locations import Location, absolute, filesystem, is_web, reading
from daskextremes.io.writers.outputs import ROOT, STAMP, atomic_output, is_ours
from daskextremes.observations.labels import as_text

_SMALL_BYTES = 20e6  # a smaller store is made in memory, where Zarr takes half the time


def write_store(dataset: xr.Dataset, path: Location, overwrite: bool = False) -> None:
    """Write any Dataset as a Zarr 3 store. `open_store` gives it back."""
    with atomic_output(path, overwrite) as draft:
        write_draft(dataset, draft)


def write_draft(dataset: xr.Dataset, draft: Path) -> None:
    """Write a store at a path that `atomic_output` gave."""
    from zarr.storage import MemoryStore  # Zarr is slow to import

    stored = xr.Dataset(
        {name: _storable(dataset.variables[name]) for name in dataset.data_vars},
        {name: _storable(dataset.variables[name]) for name in dataset.coords},
        _plain_attributes(dataset.attrs) | STAMP,
    )
    if awkward := [name for name in stored.variables if not _is_array_name(name)]:
        raise InputError(f"A Zarr store cannot hold a variable named {awkward[0]!r}; rename it.")
    lazy = any(variable.chunks is not None for variable in stored.variables.values())
    files: dict[str, Any] = {}
    store = draft if lazy or stored.nbytes > _SMALL_BYTES else MemoryStore(files)
    # Empty chunks are written too, so that an absent one can only mean damage.
    pending = stored.to_zarr(
        store, mode="w-", zarr_format=3, consolidated=False, write_empty_chunks=True, compute=False
    )
    if lazy:
        pending.compute(scheduler="threads")  # a cluster's workers may not see the draft
    for key, content in files.items():
        (draft / key).parent.mkdir(parents=True, exist_ok=True)
        (draft / key).write_bytes(content.to_bytes())


def _is_array_name(name: object) -> bool:
    return isinstance(name, str) and "/" not in name and name not in ("", ".", "..", ROOT)


def _storable(variable: xr.Variable) -> xr.Variable:
    data = variable.data
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "OSUT":
        data = np.asarray(variable.values, dtype=object)
        if not (data.size and hasattr(data.flat[0], "calendar")):
            texts = [as_text(label) for label in data.ravel().tolist()]
            data = np.array(texts, dtype=np.dtypes.StringDType()).reshape(data.shape)
    elif variable.chunks is not None:
        data = data.rechunk(data.chunksize)  # Zarr's chunks are all of one size
    encoding = {}
    if data.ndim > 1 and data.dtype.kind == "f":
        from zarr.codecs import BloscCodec

        # Several times faster to decode than Zarr's default, Zstandard.
        encoding["compressors"] = [BloscCodec(cname="lz4", shuffle="shuffle")]
    return xr.Variable(variable.dims, data, _plain_attributes(variable.attrs), encoding)


def _plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return dict(json.loads(json.dumps(dict(attributes), default=plain)))


def open_store(path: Location, lazy: bool = False) -> xr.Dataset:
    """Open a Zarr store, in memory or with `lazy` as Dask arrays. Text is always in memory."""
    store, inner = filesystem(path)
    with reading(path, "a Zarr store"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*[Cc]onsolidated metadata")
        ours = is_ours(store, inner)
        if not ours and not is_store(path):
            if not store.exists(inner):
                raise FileNotFoundError
            raise InputError(f"{path} is not a Zarr store, or was not written to the end.")
        dataset = xr.open_dataset(
            absolute(path),
            engine="zarr",
            chunks={} if lazy else None,
            consolidated=False if ours else None,
            # Nanoseconds, the default, reach only from 1678 to 2262.
            decode_times=xr.coders.CFDatetimeCoder(time_unit="us") if ours else True,
            decode_timedelta=None if ours else False,
        )
        if ours and not is_web(path):  # a web server may not list its files
            _check_chunks(dataset, path)
        for name, variable in list(dataset.variables.items()):
            if variable.dtype.kind == "T":
                texts = np.array(variable.values.tolist(), dtype=str)
                dataset[name] = (variable.dims, texts, variable.attrs)
        return dataset if lazy else dataset.load()


def is_store(path: Location) -> bool:
    store, inner = filesystem(path)
    return any(store.isfile(f"{inner}/{name}") for name in (ROOT, ".zgroup", ".zmetadata"))


def _check_chunks(dataset: xr.Dataset, path: Location) -> None:
    """Zarr reads an absent chunk as missing values, which would hide an incomplete copy."""
    store, inner = filesystem(path)
    root = store.info(inner)["name"]  # as its listing spells it: with forward slashes on Windows
    files = [file.removeprefix(root).strip("/").split("/") for file in store.find(inner)]
    stored = Counter(parts[0] for parts in files if parts[1:2] == ["c"])
    for name, variable in dataset.variables.items():
        chunks = variable.encoding.get("chunks") or variable.shape
        counts = [
            -(-size // max(1, step)) for size, step in zip(variable.shape, chunks, strict=True)
        ]
        if stored[name] < math.prod(counts):
            raise InputError(f"{path} is damaged: some chunks of {name} are missing.")
