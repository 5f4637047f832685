"""Files, URLs and objects to the observations Dataset."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypedDict, Unpack

import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.geometry.points import coordinate_names
from daskextremes.io.covariates import join_covariates
from daskextremes.io.duration_maxima import maxima_by_duration
from daskextremes.io.durations import durations_of
from daskextremes.io.flags import warn_of_unknown_codes
from daskextremes.io.gathering import cataloged, gather
from daskextremes.io.locations import Location
from daskextremes.io.notes import ATTRIBUTE, Notes
from daskextremes.io.options import ReadOptions, as_codes
from daskextremes.io.sampling import by_period
from daskextremes.io.site_tables import read_site_tables, site_sources
from daskextremes.io.tables.columns import has_coordinates
from daskextremes.io.tables.sites import no_coordinates
from daskextremes.observations.contract import (
    check_coordinates,
    with_sampling,
)
from daskextremes.observations.durations import Duration, Durations
from daskextremes.observations.maxima import Reduction

Data: TypeAlias = Location | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
Source: TypeAlias = Data | Iterable[Data]
Sites: TypeAlias = Location | pd.DataFrame | xr.Dataset | Mapping[str, Sequence[object]]


_COVERAGE = 0.8


class Reading(TypedDict, total=False):
    """The keyword arguments of `read`."""

    variable: str | None
    maxima: str | None
    minima: str | None
    first_month: int | None
    min_coverage: float
    units: str | None
    columns: Mapping[str, str] | None
    missing: float | str | Iterable[float | str] | None
    date_format: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    select: Mapping[str, object] | None
    members: str | None
    covariates: Data | Sequence[Data] | None
    flagged: str | Mapping[str, str] | None
    durations: Durations | None
    interval_correction: bool | Duration


def read(
    source: Source,
    sites: Sites | Sequence[Sites] | None = None,
    *,
    variable: str | None = None,
    maxima: str | None = None,
    minima: str | None = None,
    first_month: int | None = None,
    min_coverage: float = 0.8,
    units: str | None = None,
    columns: Mapping[str, str] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    select: Mapping[str, object] | None = None,
    members: str | None = None,
    covariates: Data | Sequence[Data] | None = None,
    flagged: str | Mapping[str, str] | None = None,
    durations: Durations | None = None,
    interval_correction: bool | Duration = True,
) -> xr.Dataset:
    """Read observations as a Dataset with ``value(time, site)``. NetCDF and Zarr stay lazy.

    Whatever is left out, merged or converted is counted in a warning on the "daskextremes" logger.
    The attribute `reading` has the record of all that was decided.

    Parameters
    ----------
    source
        A path, URL, pattern, ``"catalog:NAME"``, pandas or xarray object, or a list of them.
    sites
        A table of site ids, coordinates and covariates, if the source has no coordinates.
        Several tables are joined on their ids.
    variable
        The variable, column, GHCN element or USGS parameter code that holds the values.
    maxima, minima
        Reduce to the extreme of each "month", "season", "year" or "water-year".
    first_month
        The month that starts a year: 10 for water years, 12 for seasons, and otherwise 1.
    min_coverage
        A period with a smaller share of its days present is missing.
    units
        The values' units, in place of any that the source states.
    columns
        Names for columns that are not recognised, by role: site, time, lon, lat, x or y.
    missing
        Numbers or words that mean a missing value. ``[]`` takes every number at face value.
    date_format
        A `strptime` format, or "excel" for a spreadsheet's day numbers.
    decimal
        The decimal mark, for a table whose numbers leave it in doubt.
    encoding
        The encoding of text that is not Unicode.
    sheet
        The worksheet that holds the values.
    select
        For a dimension or a column, the label to keep: one, a list, or a slice with both ends.
    members
        The dimension, column or file attribute that tells the runs of an ensemble apart.
    covariates
        A table by year or date, or several, to join on time. A gap in it is an error.
    flagged
        "keep" or "drop" for values that an agency has flagged, or one of them for each code, as
        in ``{"7": "keep"}``. By default each agency's legend decides.
    durations
        Such as ``["1h", "6h", "24h"]``: each year's largest total of a series of rain over each.
        Of maxima that have durations, those to keep; or a unit, as "min", if they are bare numbers.
    interval_correction
        Whether to raise totals of a series by Weiss's factor, since fixed hours split storms. For
        maxima that are read as such, give the step at which they were measured, as "1d".

    Returns
    -------
    xarray.Dataset
        ``value(time, site)``, with coordinates and covariates. An ensemble has `member` before
        these, and rain by duration has `duration`.

    Examples
    --------
    >>> import pandas as pd
    >>> import daskextremes as dx
    >>> days = pd.date_range("2001", "2002-12-31", name="date")
    >>> flows = pd.DataFrame({"A": days.day_of_year, "B": days.month}, days)
    >>> sites = {"site": ["A", "B"], "lon": [7.1, 7.4], "lat": [47.2, 47.6]}
    >>> dx.read(flows, sites, maxima="year")["value"].values.tolist()
    [[365.0, 12.0], [365.0, 12.0]]
    """
    given = locals()
    return read_in_stages(source, sites, **{key: given[key] for key in Reading.__annotations__})[1]


def read_in_stages(
    source: Source,
    sites: Sites | Sequence[Sites] | None,
    notes: Notes | None = None,
    **given: Unpack[Reading],
) -> tuple[xr.Dataset, xr.Dataset]:
    """The values with their own dates, and what `read` makes of them.

    With `notes` they need no coordinates, and the caller tells what was noted.
    """
    first_month, units = given.get("first_month"), given.get("units")
    extremes = given.get("maxima"), given.get("minima")
    reduction = Reduction.of(*extremes, first_month, given.get("min_coverage", _COVERAGE))
    options = ReadOptions(
        variable=given.get("variable"),
        columns=given.get("columns") or {},
        missing=as_codes(given.get("missing")),
        date_format=given.get("date_format"),
        decimal=given.get("decimal"),
        encoding=given.get("encoding"),
        sheet=given.get("sheet"),
        select=given.get("select") or {},
        flagged=given.get("flagged"),
        members=given.get("members"),
        units=units,
        durations=given.get("durations"),
        minima=extremes[1] is not None,
        min_coverage=given.get("min_coverage", _COVERAGE),
        needs_places=notes is None,
        notes=notes or Notes(),
    )
    try:
        dated = gather(source, sites, options)
        correction = given.get("interval_correction", True)
        if options.durations is not None or durations_of(dated) is not None:
            observations = maxima_by_duration(dated, reduction, first_month, correction, options)
            units = None  # they have been applied
        elif not isinstance(correction, bool):
            raise InputError("interval_correction= needs durations= (--durations).")
        else:
            observations = by_period(dated, reduction, first_month, options.notes)
            warn_of_unknown_codes(observations, options.notes)
        if (covariates := given.get("covariates")) is not None:
            tables = covariates if isinstance(covariates, list | tuple) else [covariates]
            observations = _with_covariates(observations, list(tables), options)
    finally:  # a note may explain an error
        if notes is None:
            options.notes.tell()
    if units is not None:
        observations = observations.assign(value=observations["value"].assign_attrs(units=units))
    stated = observations["value"].attrs.get("units")
    said = f"{stated}, as units= gives" if units else stated or "none are stated; units= gives them"
    options.notes.decide("", "Units", str(said))
    # Observations that were read before, as those of a store were, keep the record of that.
    record = dated.attrs.get(ATTRIBUTE) or ""
    if not record or reduction or options.select or options.durations is not None:
        record = f"{record}\n{options.notes.record()}".strip()
    return dated, with_sampling(observations).assign_attrs({ATTRIBUTE: record})


def _with_covariates(
    observations: xr.Dataset, tables: list[Any], options: ReadOptions
) -> xr.Dataset:
    own = Notes()
    try:
        return join_covariates(
            observations, list(map(cataloged, tables)), replace(options, notes=own)
        )
    finally:
        options.notes.include(own, ("Note",))


def read_sites(
    source: Sites | Sequence[Sites],
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table of sites, indexed by id, with x and y or lon and lat, and any covariates.

    Sites are numbered from 1 if the table has no ids.
    """
    options = ReadOptions(columns=columns or {}, decimal=decimal, encoding=encoding)
    table = read_site_tables(site_sources(source), options)
    options.notes.tell()
    if not has_coordinates(frame := table.frame):
        raise no_coordinates(table)
    options.check_all_used()
    check_coordinates(
        {name: frame[name].to_numpy() for name in coordinate_names(frame)}, frame.index
    )
    return frame
