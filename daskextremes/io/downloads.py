"""Where downloaded files are kept, and fetching one against its checksum."""

import logging
import os
from pathlib import Path

import pooch

from daskextremes.errors import InputError

logger = logging.getLogger("daskextremes")

DATA_VARIABLE = "DASKEXTREMES_DATA"


def cache_folder() -> Path:
    return Path(pooch.os_cache("daskextremes"))


def own_folder() -> Path | None:
    """The user's folder, which is looked in first and never written to."""
    folder = os.environ.get(DATA_VARIABLE)
    return Path(folder).expanduser() if folder else None


def find(name: str) -> Path | None:
    paths = (folder / name for folder in (own_folder(), cache_folder()) if folder)
    return next((path for path in paths if path.is_file()), None)


def where_to_put() -> str:
    return str(own_folder() or f"{cache_folder()}, or in a folder named by {DATA_VARIABLE}")


def fetch(name: str, url: str, sha256: str) -> Path:
    """A local copy of a published file. A damaged copy in the cache is downloaded again."""
    if copy := find(name):
        if pooch.file_hash(str(copy)) == sha256:
            return copy
        if copy.parent != cache_folder():
            raise InputError(f"{copy} is not the published file (its checksum differs); get {url}.")
    logger.info("Downloading %s", url)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        downloader = pooch.HTTPDownloader(timeout=30)
        return Path(pooch.retrieve(url, sha256, name, cache_folder(), downloader=downloader))
    except (OSError, ValueError) as error:
        reason = "its checksum differs" if "hash" in str(error) else type(error).__name__
        raise InputError(
            f"Cannot download {name} ({reason}); get it from {url} and put it in {where_to_put()}."
        ) from error
