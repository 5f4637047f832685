"""Outputs that appear whole or not at all, and never replace anything unasked."""

import csv
import json
import math
import os
import re
import shutil
import tempfile
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.data.extras import require
from daskextremes.data.locations import Location, absolute, filesystem, is_remote, is_web, reading
from daskextremes.data.observations import as_text
from daskextremes.errors import InputError

# xarray hides attributes that start with _nc, so a copy that it makes does not inherit this one.
_STAMP = {"_nc_written_by": "daskextremes"}
_ROOT = "zarr.json"  # without it a store does not open, so it is uploaded last
_UNFINISHED = ".daskextremes-unfinished"

# What a spreadsheet would evaluate. Leading apostrophes count, so that the guard can be undone.
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?!\d*\.?\d*$))")


def check_output(path: Location, overwrite: bool = False) -> None:
    """Raise now the InputError that writing to `path` would raise after the work."""
    store, inner = filesystem(path)
    if not is_remote(path):
        folder = Path(inner).parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")
    with _writing(path):
        if not store.exists(inner):
            return
        if not overwrite:
            raise InputError(f"{path} already exists; give --overwrite (overwrite=True).")
        if not store.isfile(inner) and not _is_replaceable(store, inner):
            raise InputError(
                f"{path} is not a file or store that daskextremes wrote, so it is not replaced "
                "even with --overwrite."
            )


@contextmanager
def atomic_output(path: Location, overwrite: bool = False) -> Iterator[Path]:
    """Yield a local path at which to create a file or folder; on success it becomes `path`.

    The yielded path does not exist yet and has the same name as `path`. Its parent is a scratch
    folder that is removed whatever happens.
    """
    check_output(path, overwrite)
    remote = is_remote(path)
    target = Path(absolute(path)) if remote else Path(absolute(path)).resolve()
    with _writing(path):
        beside = None if remote else target.parent
        scratch = Path(tempfile.mkdtemp(".unfinished", f".{target.name[:100]}.", beside))
        try:
            draft = scratch / Path(absolute(path)).name
            yield draft
            check_output(path, overwrite)
            if remote:
                _upload(draft, *filesystem(path))
            else:
                _move_into_place(draft, target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _writing(path: Location) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        from_store = type(error).__module__.startswith(("botocore", "aiohttp"))
        if not isinstance(error, OSError) and not from_store:
            raise
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(f"Cannot write {path}: {reason.rstrip('.')}.") from error


def _is_replaceable(store: Any, folder: str) -> bool:
    if not store.isdir(folder):
        return False
    return not store.ls(folder) or store.exists(f"{folder}/{_UNFINISHED}") or is_ours(store, folder)


def is_ours(store: Any, folder: str) -> bool:
    try:
        attributes = json.loads(store.cat_file(f"{folder}/{_ROOT}"))["attributes"]
        return bool(_STAMP.items() <= attributes.items())
    except Exception:  # each file system has errors of its own
        return False


def _move_into_place(draft: Path, target: Path) -> None:
    if not target.exists() or (draft.is_file() and target.is_file()):
        os.replace(draft, target)
        return
    # A rename cannot replace a folder. The old one waits outside the scratch folder, so that it
    # survives even if it cannot be put back.
    old = draft.parent.with_suffix(".old")
    try:
        os.rename(target, old)
        os.rename(draft, target)
    except BaseException:
        if not target.exists():
            os.rename(old, target)
        raise
    if old.is_dir():
        shutil.rmtree(old, ignore_errors=True)
    else:
        old.unlink()


def _upload(draft: Path, store: Any, target: str) -> None:
    """Object stores cannot rename, so the old output goes only once the new one is beside it."""
    if draft.is_file() and not store.isdir(target):
        store.put_file(str(draft), target)
        return
    if draft.is_file():
        raise IsADirectoryError("it is a folder")
    names = [file.relative_to(draft).as_posix() for file in draft.rglob("*") if file.is_file()]
    local = [str(draft / name) for name in names]
    if not store.exists(target):
        _transfer(store, store.put, dict(zip(names, local, strict=True)), target)
        return
    spare = f"{target}.{uuid.uuid4().hex[:8]}.new"
    _transfer(store, store.put, dict(zip(names, local, strict=True)), spare)
    try:
        if store.exists(f"{target}/{_ROOT}"):
            store.pipe_file(f"{target}/{_UNFINISHED}", b"")
            store.rm_file(f"{target}/{_ROOT}")
        store.rm(target, recursive=True)
        _transfer(store, store.copy, {name: f"{spare}/{name}" for name in names}, target)
    except OSError as error:
        raise OSError(f"{error}; the new output is complete at {spare}") from error
    store.rm(spare, recursive=True)


def _transfer(store: Any, send: Any, sources: dict[str, str], target: str) -> None:
    try:
        for folder in {f"{target}/{name}".rpartition("/")[0] for name in sources}:
            if not store.async_impl:  # object stores have no folders, and would make a bucket
                store.makedirs(folder, exist_ok=True)
        store.pipe_file(f"{target}/{_UNFINISHED}", b"")
        for names in ([name for name in sources if name != _ROOT], sources.keys() & {_ROOT}):
            if names:
                send([sources[name] for name in names], [f"{target}/{name}" for name in names])
        store.rm_file(f"{target}/{_UNFINISHED}")
    except BaseException:
        with suppress(Exception):
            store.rm(target, recursive=True)
        raise


def write_store(dataset: xr.Dataset, path: Location, overwrite: bool = False) -> None:
    """Write any Dataset as a Zarr 3 store. `open_store` gives it back."""
    with atomic_output(path, overwrite) as draft:
        write_draft(dataset, draft)


def write_draft(dataset: xr.Dataset, draft: Path) -> None:
    """Write a store at a path that `atomic_output` gave."""
    stored = xr.Dataset(
        {name: _storable(dataset.variables[name]) for name in dataset.data_vars},
        {name: _storable(dataset.variables[name]) for name in dataset.coords},
        _plain_attributes(dataset.attrs) | _STAMP,
    )
    if awkward := [name for name in stored.variables if not _is_array_name(name)]:
        raise InputError(f"A Zarr store cannot hold a variable named {awkward[0]!r}; rename it.")
    # Empty chunks are written too, so that an absent one can only mean damage.
    pending = stored.to_zarr(
        draft, mode="w-", zarr_format=3, consolidated=False, write_empty_chunks=True, compute=False
    )
    if any(variable.chunks is not None for variable in stored.variables.values()):
        pending.compute(scheduler="threads")  # a cluster's workers may not see the draft


def _is_array_name(name: object) -> bool:
    return isinstance(name, str) and "/" not in name and name not in ("", ".", "..", _ROOT)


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
    return any(store.isfile(f"{inner}/{name}") for name in (_ROOT, ".zgroup", ".zmetadata"))


def _check_chunks(dataset: xr.Dataset, path: Location) -> None:
    """Zarr reads an absent chunk as missing values, which would hide an incomplete copy."""
    store, inner = filesystem(path)
    files = [file.removeprefix(inner).strip("/").split("/") for file in store.find(inner)]
    found = Counter(parts[0] for parts in files if parts[1:2] == ["c"])
    for name, variable in dataset.variables.items():
        chunks = variable.encoding.get("chunks") or variable.shape
        counts = [
            -(-size // max(1, step)) for size, step in zip(variable.shape, chunks, strict=True)
        ]
        if found[name] < math.prod(counts):
            raise InputError(f"{path} is damaged: some chunks of {name} are missing.")


def write_table(frame: pd.DataFrame, target: Location | IO[str], overwrite: bool = False) -> None:
    """Write a frame's columns, and its index if that has a name, as CSV, TSV, xlsx or Parquet.

    A stream gets CSV. There, text that a spreadsheet would run gains a leading apostrophe, which
    `unguarded` takes off again.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    if not isinstance(target, str | os.PathLike):
        _write_text(frame, target, ",")
        return
    suffix = Path(target).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise InputError(f"Cannot write {target}: a table ends in .csv, .tsv, .xlsx or .parquet.")
    with atomic_output(target, overwrite) as draft:
        if suffix == ".xlsx":
            _write_workbook(frame, draft)
        elif suffix == ".parquet":
            require("pyarrow", "parquet", "Writing Parquet")
            frame.to_parquet(draft, index=False)
        else:
            with draft.open("w", encoding="utf-8", newline="") as stream:
                _write_text(frame, stream, "," if suffix == ".csv" else "\t")


def unguarded(text: str) -> str:
    """Text without the apostrophe that kept a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_text(frame: pd.DataFrame, stream: IO[str], separator: str) -> None:
    frame = frame.rename(columns=_guarded)
    texts = frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns
    for name in texts:
        frame[name] = frame[name].astype(object).map(_guarded)
    # Unquoted, a row that starts with # would read as a comment.
    first = [*frame.columns[:1], *(frame.iloc[:, 0] if frame.columns[0] in texts else [])]
    hashed = any(str(cell).startswith("#") for cell in first)
    quoting = csv.QUOTE_NONNUMERIC if hashed else csv.QUOTE_MINIMAL
    frame.to_csv(stream, sep=separator, index=False, lineterminator="\n", quoting=quoting)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    openpyxl = require("openpyxl", "excel", "Writing xlsx")
    if len(frame) >= 2**20 or frame.shape[1] > 2**14:
        raise InputError(f"{path.name} would be larger than a worksheet; write .csv or .parquet.")
    try:
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            frame.to_excel(writer, index=False)
            for row in writer.book.active.iter_rows():
                for cell in row:
                    if cell.data_type in ("f", "e"):
                        cell.data_type = "s"
                        cell.quotePrefix = True
    except openpyxl.utils.exceptions.IllegalCharacterError:
        raise InputError(f"{path.name} cannot hold control characters; write .csv.") from None
