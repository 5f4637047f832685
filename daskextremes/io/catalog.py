"""Public data sets by name: downloaded once, checked against a checksum, and credited."""

import logging
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from daskextremes.errors import InputError, listed

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Entry", "entries", "load", "usgs"]

logger = logging.getLogger("daskextremes")
_USGS_CREDIT = "U.S. Geological Survey, Water Data for the Nation."


@dataclass(frozen=True)
class Entry:
    """A data set, and the published files that it is made from."""

    name: str
    description: str
    units: str
    credit: str
    file: str
    url: str
    sha256: str
    licence: str = "None is stated."
    further_files: tuple[tuple[str, str, str], ...] = ()  # each one's name, URL and checksum
    is_covariate: bool = False  # a series for `covariates=`, with no sites


def entries() -> dict[str, Entry]:
    """Every data set in the catalog.

    Returns
    -------
    dict
        For each name, an entry with its `description`, `units`, `credit` and `licence`.

    Examples
    --------
    >>> import daskextremes as dx
    >>> dx.catalog.entries()["swiss-rainfall"].units
    'mm'
    """
    package = Path(__file__).resolve().parents[1]
    # The wheel has the folder inside the package, and a checkout has it beside the package.
    folder = next(
        f for f in (package / "data_catalog", package.parent / "data_catalog") if f.is_dir()
    )
    listing = []
    for path in sorted(folder.glob("*.toml")):
        fields = tomllib.loads(path.read_text(encoding="utf-8"))
        further = tuple(map(tuple, fields.pop("further_files", ())))
        listing.append(Entry(path.stem, **fields, further_files=further))
    return {entry.name: entry for entry in sorted(listing, key=lambda entry: entry.is_covariate)}


def load(name: str) -> "xr.Dataset":
    """A data set of the catalog, downloaded if need be.

    Files are looked for in the folder that DASKEXTREMES_DATA names, then in the user's cache, and
    are otherwise downloaded to the cache.

    Parameters
    ----------
    name
        One of `entries`; or ``"usgs:01013500,01022500"`` for those gauges' daily flows.

    Returns
    -------
    xarray.Dataset
        Observations, with `credit` and `licence` among their attributes. "gmst" is instead a
        series by year, for ``covariates=``.

    Examples
    --------
    >>> import daskextremes as dx
    >>> dx.catalog.load("swiss-rainfall")["value"].shape
    (47, 79)
    """
    from daskextremes.io.downloads import fetch
    from daskextremes.io.published import BUILDERS
    from daskextremes.observations.contract import with_sampling

    if str(name).startswith("usgs:"):
        return usgs(name.removeprefix("usgs:"))
    known = entries()
    if name not in known:
        raise InputError(f"The catalog has no {name}, only {listed(known, 20)}.")
    entry = known[name]
    files = [(entry.file, entry.url, entry.sha256), *entry.further_files]
    data = BUILDERS[name](*(fetch(*file) for file in files))
    data[name if entry.is_covariate else "value"].attrs["units"] = entry.units
    data = data.assign_attrs(source=f"catalog:{name}", credit=entry.credit, licence=entry.licence)
    return data if entry.is_covariate else with_sampling(data)


def usgs(
    gauges: Iterable[str | int] | str,
    start: int | str | date = 1850,
    end: int | str | date | None = None,
) -> "xr.Dataset":
    """Daily mean discharge at USGS gauges, downloaded from its service.

    Each gauge is cached as it arrives, so an interrupted download resumes where it stopped.

    Parameters
    ----------
    gauges
        The gauges' numbers.
    start, end
        Years or dates, both included. `end` is last year unless given.

    Returns
    -------
    xarray.Dataset
        Daily values in cfs, with the gauges' longitudes and latitudes.

    Examples
    --------
    >>> import daskextremes as dx
    >>> daily = dx.catalog.usgs(["01013500", "01022500"], start=2020, end=2020)
    >>> daily["site"].values.tolist()
    ['01013500', '01022500']
    """
    from daskextremes.io.agencies.usgs_service import Span, daily_flows, gauge_numbers
    from daskextremes.io.combining import combine
    from daskextremes.io.notes import Notes
    from daskextremes.observations.contract import validate

    numbers = gauge_numbers(gauges)
    span = Span.of(start, date.today().year - 1 if end is None else end)
    flows = dict(daily_flows(numbers, span))
    if empty := [gauge for gauge in numbers if gauge not in flows]:
        message = f"The USGS has no daily discharge at {listed(empty)}, {span.start} to {span.end}."
        if not flows:
            raise InputError(message)
        logger.warning(message)
    observations = validate(combine(flows.items(), Notes()))
    return observations.assign_attrs(source="USGS daily values", credit=_USGS_CREDIT)
