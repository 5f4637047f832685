"""Finding input files, and telling their kind from their content rather than their name."""

import bz2
import glob
import gzip
import io
import lzma
import os
import zipfile
from dataclasses import dataclass
from typing import IO, Any

from daskextremes.errors import InputError, listed
from daskextremes.io import limits
from daskextremes.io.locations import Location, absolute, filesystem, is_remote, is_web, reading
from daskextremes.io.zarr_io import is_store

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "parquet": (b"PAR1",),
    "rdata": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
    "rds": (b"X\n\0\0",),
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; decompress it, or use gzip",
    b"GRIB": "a GRIB file; open it with xarray and pass the Dataset",
}


@dataclass(frozen=True)
class File:
    """A file's decompressed content. Stores and NetCDF are opened lazily, so they have none."""

    name: str
    kind: str  # "zarr", "netcdf", "parquet", "xlsx", "rdata", "rds" or "text"
    content: bytes = b""


def expand(location: Location) -> list[str]:
    """The files or stores that a path, URL or pattern stands for."""
    name = os.fspath(location)
    if not glob.has_magic(name) or is_web(name):
        return [name]
    store, inner = filesystem(name)
    with reading(name):
        if store.exists(inner):
            return [name]
        if is_remote(name):
            found = [store.unstrip_protocol(path) for path in store.glob(inner)]
        else:
            found = glob.glob(absolute(name), recursive=True)
    if not found:
        raise InputError(f"No file matches {name}.")
    return sorted(found)


def open_file(location: Location) -> File:
    name = os.fspath(location)
    store, inner = filesystem(name)
    with reading(name):
        query = is_web(name) and "?" in name  # a service may answer whatever follows it
        if name.rstrip("/").endswith(".zarr") or (not query and is_store(name)):
            return File(name, "zarr")
        if not is_web(name) and store.isdir(inner):
            raise InputError(
                f"{name} is a folder but not a Zarr store; name the files in it, "
                f"as in {name.rstrip('/')}/*.nc."
            )
        with store.open(inner, "rb") as stream:
            content = stream.read(8)
            if content.startswith(_SIGNATURES["netcdf"]):
                return File(name, "netcdf")
            limits.check_file_size(name, store.size(inner) or 0)
            content += _read_within_limit(stream, name)
    with reading(name, "a compressed file"):
        return _unpack(name, content)


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(2**24):
        pieces.append(piece)
        limits.check_file_size(name, size := size + len(piece))
    return b"".join(pieces)


def _unpack(name: str, content: bytes) -> File:
    for signature, decompress in _DECOMPRESSORS.items():
        if content.startswith(signature):
            content = _read_within_limit(decompress(io.BytesIO(content)), name)
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        limits.check_file_size(name, sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return File(name, "xlsx", content)
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if len(members) != 1:
            raise InputError(f"{name} holds {listed(members)}, not one file; unpack it first.")
        content = archive.read(members[0])
        if content.startswith(b"PK\x03\x04") and members[0].lower().endswith(".xlsx"):
            return _unpack(name, content)
    if content.startswith(_SIGNATURES["netcdf"]):
        raise InputError(f"{name} is a compressed NetCDF file; decompress it first.")
    for signature, advice in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    kinds = (kind for kind, signatures in _SIGNATURES.items() if content.startswith(signatures))
    return File(name, next(kinds, "text"), content)
