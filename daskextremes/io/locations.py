"""Local paths and fsspec URLs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import fsspec

from daskextremes.errors import InputError
from daskextremes.io.extras import missing_extra

Location: TypeAlias = str | os.PathLike[str]


def is_remote(location: Location) -> bool:
    text = os.fspath(location)
    return "://" in text and not text.startswith(("file://", "local://"))


def is_object(name: str) -> bool:
    """Whether a source's name in messages is that of a pandas or xarray object, not of a file."""
    return name in ("the DataFrame", "the Series", "the Dataset", "the DataArray")


def is_web(location: Location) -> bool:
    return os.fspath(location).startswith(("http://", "https://"))


def absolute(location: Location) -> str:
    """A form of the location that means the same on a worker with another working folder."""
    text = os.fspath(location)
    if is_remote(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.expanduser(text.split("://", 1)[-1]))


def filesystem(location: Location) -> tuple[Any, str]:
    """The fsspec file system that holds a location, and the path within it."""
    text = absolute(location)
    if not is_remote(text):
        return fsspec.filesystem("file"), text
    try:
        return fsspec.url_to_fs(text)
    except ImportError as error:
        if is_web(text) or text.startswith("s3:"):
            raise missing_extra("aiohttp and s3fs", "remote", f"Opening {text}") from None
        raise InputError(f"Cannot open {text}: {error}.") from None
    except ValueError as error:
        raise InputError(f"Cannot open {text}: {error}.") from None


@contextmanager
def reading(location: object, kind: str = "") -> Iterator[None]:
    """Turn whatever a library raises on an unreadable file into one sentence that names it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError(f"{location} does not exist.") from None
    except Exception as error:  # parsers raise every type there is on damaged bytes
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        reason = str(reason).splitlines()[0][:200].rstrip(".")
        if getattr(error, "status", None) in (401, 403) or isinstance(error, PermissionError):
            kind = ""
            reason += "; it may need a key or a login" if is_remote(str(location)) else ""
        damaged = f" as {kind}, so it may be truncated or damaged" if kind else ""
        raise InputError(f"Cannot read {location}{damaged} ({reason}).") from error
