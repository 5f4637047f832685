"""Finding input files, and telling their kind from their content rather than their name."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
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
_ZIP = b"PK\x03\x04"
# What holds the values, and what the sites, in zip files of DWD, ECA&D, BoM, GRDC, NRFA and ECCC.
_DATA_MEMBERS = re.compile(
    r"produkt_.*\.txt$|_(STAID|SOUID)\d+\.txt$|_Data\.csv$|_Q_Day\b|\.am$|\.dly$|idf_v.*\.txt$",
    re.IGNORECASE,
)
_SITE_MEMBERS = re.compile(r"(^|/)stations\.txt$|GRDC_Stations\.xlsx$")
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
            matches = [store.unstrip_protocol(path) for path in store.glob(inner)]
        else:
            matches = glob.glob(absolute(name), recursive=True)
    if not matches:
        raise InputError(f"No file matches {name}.")
    return sorted(matches)


def open_file(location: Location) -> File:
    """The one table of sites at a location."""
    files = list(open_files(location, _SITE_MEMBERS))
    if len(files) > 1:
        raise InputError(f"{location} holds {listed(f.name for f in files)}; unpack it first.")
    return files[0]


def open_files(location: Location, members: re.Pattern[str] = _DATA_MEMBERS) -> Iterator[File]:
    """The file at a location, or those `members` of a zip archive of several."""
    name = os.fspath(location)
    store, inner = filesystem(name)
    with reading(name):
        query = is_web(name) and "?" in name  # a service may answer whatever follows it
        if name.rstrip("/").endswith(".zarr") or (not query and is_store(name)):
            yield File(name, "zarr")
            return
        if not is_web(name) and store.isdir(inner):
            raise InputError(
                f"{name} is a folder but not a Zarr store; name the files in it, "
                f"as in {name.rstrip('/')}/*.nc."
            )
        with store.open(inner, "rb") as stream:
            content = stream.read(8)
            if is_netcdf := content.startswith(_SIGNATURES["netcdf"]):
                content = b""
            else:
                limits.check_file_size(name, store.size(inner) or 0)
                content += _read_within_limit(stream, name)
    yield from [File(name, "netcdf")] if is_netcdf else _unpack(name, content, members)


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(2**24):
        pieces.append(piece)
        limits.check_file_size(name, size := size + len(piece))
    return b"".join(pieces)


def _unpack(name: str, content: bytes, wanted: re.Pattern[str]) -> Iterator[File]:
    with reading(name, "a compressed file"):
        content = _decompressed(name, content)
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP) else None
    if archive is None or "xl/workbook.xml" in archive.namelist():
        if archive:
            limits.check_file_size(name, sum(member.file_size for member in archive.infolist()))
        yield File(name, "xlsx", content) if archive else _identified(name, content)
        return
    members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
    chosen = members if len(members) == 1 else sorted(filter(wanted.search, members))
    if not chosen:
        raise InputError(f"{name} holds {listed(members)}, not one file; unpack it first.")
    for member in chosen:
        inner = name if len(members) == 1 else f"{name}/{member}"
        with reading(inner, "a compressed file"), archive.open(member) as stream:
            content = _read_within_limit(stream, inner)
        if content.startswith(_ZIP) and member.lower().endswith(".xlsx"):
            yield from _unpack(inner, content, wanted)
        else:
            yield _identified(inner, content)


def _decompressed(name: str, content: bytes) -> bytes:
    for signature, decompress in _DECOMPRESSORS.items():
        if content.startswith(signature):
            content = _read_within_limit(decompress(io.BytesIO(content)), name)
    return content


def _identified(name: str, content: bytes) -> File:
    if content.startswith(_SIGNATURES["netcdf"]):
        raise InputError(f"{name} is a compressed NetCDF file; decompress it first.")
    for signature, advice in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    kinds = (kind for kind, signatures in _SIGNATURES.items() if content.startswith(signatures))
    return File(name, next(kinds, "text"), content)
