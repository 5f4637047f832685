"""`dx.load`."""

import os

from daskextremes.api.curves import Curves
from daskextremes.api.fit import Fit
from daskextremes.results import opening
from daskextremes.results.record import Record


def load(path: str | os.PathLike[str]) -> Fit | Curves:
    """Open a fit or curves that `save` or a command wrote, in this or any earlier release.

    Parameters
    ----------
    path
        The store's path or URL.

    Returns
    -------
    Fit or Curves

    Examples
    --------
    >>> import daskextremes as dx
    >>> fit = dx.fit(dx.example())
    >>> fit.save("fit.zarr")
    >>> dx.load("fit.zarr").params.equals(fit.params)
    True
    """
    record = opening.load(path)
    return Fit(record) if isinstance(record, Record) else Curves(record)
