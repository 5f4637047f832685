"""Opening a saved fit or saved curves, whichever a store holds."""

import os

from daskextremes.errors import InputError
from daskextremes.io.zarr_io import open_store
from daskextremes.results import store
from daskextremes.results.curves import record as curves
from daskextremes.results.record import Record


def load(path: str | os.PathLike[str]) -> Record | curves.CurveRecord:
    stored = open_store(path, lazy=True)
    if (kind := stored.attrs.get("format")) not in (store.FORMAT, curves.FORMAT):
        raise InputError(f"{path} is not a saved fit; make one with `daskextremes fit --out`.")
    versions = {"format_version": store.FORMAT_VERSION}
    versions |= {"curves_version": curves.FORMAT_VERSION} if kind == curves.FORMAT else {}
    for name, newest in versions.items():
        if (version := stored.attrs.get(name)) not in range(1, newest + 1):
            raise InputError(
                f"{path} has {name.replace('_', ' ')} {version}, and this release reads up to "
                f"{newest}; upgrade daskextremes."
            )
    try:
        stored = stored.compute(scheduler="synchronous")
        return curves.from_dataset(stored) if kind == curves.FORMAT else store.from_dataset(stored)
    except InputError as error:
        raise InputError(f"{path} holds a formula that cannot be used: {error}.") from None
    except (KeyError, ValueError, TypeError, IndexError, RuntimeError, OSError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}).") from None
