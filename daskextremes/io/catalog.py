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
    """A data set, and the published file that it is made from."""

    name: str
    description: str
    units: str
    credit: str
    file: str
    url: str
    sha256: str


def entries() -> dict[str, Entry]:
    """Every data set in the catalog.

    Returns
    -------
    dict
        An `Entry` for each name.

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
    paths = sorted(folder.glob("*.toml"))
    return {p.stem: Entry(p.stem, **tomllib.loads(p.read_text(encoding="utf-8"))) for p in paths}


def load(name: str) -> "xr.Dataset":
    """A data set of the catalog, as observations.

    Its file is looked for in the folder that DASKEXTREMES_DATA names, then in the user's cache, and
    is otherwise downloaded to the cache.

    Parameters
    ----------
    name
        One of `entries`; or ``"usgs:01013500,01022500"`` for those gauges' daily flows.

    Returns
    -------
    xarray.Dataset
        Observations, with the data's `credit` as an attribute.

    Examples
    --------
    >>> import daskextremes as dx
    >>> dx.catalog.load("swiss-rainfall")["value"].shape
    (47, 79)
    """
    from daskextremes.io.downloads import fetch

    if str(name).startswith("usgs:"):
        return usgs(name.removeprefix("usgs:"))
    known = entries()
    if name not in known:
        raise InputError(f"The catalog has no {name}, only {listed(known, 20)}.")
    entry = known[name]
    observations = _BUILDERS[name](fetch(entry.file, entry.url, entry.sha256))
    observations["value"].attrs["units"] = entry.units
    return observations.assign_attrs(source=f"catalog:{name}", credit=entry.credit)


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


def _read_r(path: Path, variable: str, **columns: str) -> "xr.Dataset":
    from daskextremes.io.files import open_file
    from daskextremes.io.options import ReadOptions
    from daskextremes.io.tables.r_files import read_r
    from daskextremes.observations.contract import validate

    return validate(read_r(open_file(path), None, ReadOptions(variable, columns)))


def _hcdn_annual(path: Path) -> "xr.Dataset":
    return _read_r(path, "Y").rename(HUC02="huc02", drain="area_km2")


def _hcdn_monthly(path: Path) -> "xr.Dataset":
    import numpy as np
    import pandas as pd

    from daskextremes.io.agencies.usgs_service import Span, daily_flows
    from daskextremes.observations.maxima import Reduction, reduce_to_extremes

    gauges = _hcdn_annual(path).drop_dims("time")
    span = Span.of(1950, 2020)
    days = pd.date_range(span.start, span.end, unit="ns")
    values = np.full((len(days), gauges.sizes["site"]), np.nan)
    for gauge, flows in daily_flows(gauges["site"].values.tolist(), span):
        column = gauges.get_index("site").get_loc(gauge)
        values[:, column] = flows["value"].reindex(time=days).values[:, 0]
    daily = gauges.assign_coords(time=days).assign(value=(("time", "site"), values))
    return reduce_to_extremes(daily, Reduction("maxima", "month", 1, min_coverage=0.8))


def _swiss_rainfall(path: Path) -> "xr.Dataset":
    import numpy as np

    # The file calls its kilometres lon and lat, and has neither station ids nor years.
    rain = _read_r(path, "rain", x="lon", y="lat").rename(alt="elevation")
    names = [f"CH{number:02}" for number in range(1, rain.sizes["site"] + 1)]
    return rain.assign_coords(site=names, time=1962 + np.arange(rain.sizes["time"]))


_BUILDERS = {
    "hcdn-annual": _hcdn_annual,
    "hcdn-monthly": _hcdn_monthly,
    "swiss-rainfall": _swiss_rainfall,
}
