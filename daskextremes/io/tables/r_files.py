"""R data files: a data frame, or a matrix with its coordinates, ids and years beside it."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.files import File
from daskextremes.io.locations import reading
from daskextremes.io.notes import file_name
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import series_dataset
from daskextremes.io.tables.columns import has_coordinates, named
from daskextremes.io.tables.joining import attach_sites
from daskextremes.io.tables.layouts import holds_values, table_to_dataset
from daskextremes.io.tables.sites import SiteTable, site_table
from daskextremes.io.tables.table import Table, from_frame
from daskextremes.io.tables.text import NOT_UNICODE
from daskextremes.observations.dates import parse_times
from daskextremes.observations.labels import as_text, numbered_sites


def r_objects(file: File, options: ReadOptions | None = None) -> dict[str, Any]:
    """The file's visible objects by name, with the members of lists among them."""
    import rdata

    def dates(unit: str) -> Any:
        def convert(numbers: Any, attributes: Any) -> np.ndarray:
            moments = pd.to_datetime(np.ma.filled(numbers.astype(float), np.nan), unit=unit)
            zone = np.ravel(attributes.get("tzone", ""))[0] or "UTC"
            return moments.tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()

        return convert

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates("D"), "POSIXct": dates("s")}
    with reading(file.name, "R data"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that it reads as their plain content
        parsed = rdata.parser.parse_data(file.content, extension=f".{file.kind}")
        series = partial(_dated_series, set(_time_zones(parsed.object)))
        classes |= dict.fromkeys(["zoo", "xts", "ts", "mts"], series)
        convert = partial(rdata.conversion.convert, parsed, classes)
        try:
            warnings.filterwarnings("error", "Exception while decoding")
            content = convert(default_encoding="utf-8")
        except (UnicodeDecodeError, UserWarning):  # R saves text in a code page without saying so
            options = options or ReadOptions()
            encoding = options.encoding or "cp1252"
            content = convert(default_encoding=encoding, force_default_encoding=True)
            options.notes.add(file.name, NOT_UNICODE, not options.encoding)
    objects = {}
    pending = [(PurePath(file.name).stem, content)]
    for name, member in pending:
        if isinstance(member, dict):
            pending += [(str(key), value) for key, value in member.items()]
        elif not name.startswith("."):
            masked = np.ma.isMaskedArray(member) and member.dtype.kind in "iuf"
            objects[name] = member.astype(float).filled(np.nan) if masked else member
    return objects


def _time_zones(parsed: Any) -> Iterator[str]:
    """Those that a file names. rdata's conversion drops that of an xts object's times."""
    pending = [parsed]
    for node in pending:
        members = node.value if isinstance(node.value, list | tuple) else []
        pending += [each for each in (node.attributes, *members) if hasattr(each, "attributes")]
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        if symbol and getattr(symbol.value, "value", None) == b"tzone":
            yield from (text.value.decode() for text in members[0].value[:1] if text.value)


def _dated_series(zones: set[str], values: Any, attributes: Any) -> pd.DataFrame:
    """R's zoo, xts and ts, which keep their times in an attribute."""
    cells: np.ndarray = np.ma.filled(
        np.ma.asarray(getattr(values, "values", values), dtype=float), np.nan
    )
    cells = cells.reshape(len(cells), -1)
    if "index" in attributes:
        times = np.asarray(attributes["index"])
        if "xts" in attributes["class"] and times.dtype.kind != "M":
            if len(zones) > 1:
                raise InputError(
                    f"An xts series is in one of the time zones {listed(zones)}; save it alone."
                )
            moments = pd.to_datetime(times, unit="s", utc=True)
            times = moments.tz_convert(next(iter(zones), "UTC")).tz_localize(None).to_numpy()
    else:
        start, _, per_year = attributes["tsp"]
        times = start + np.arange(len(cells)) / per_year
        if per_year == 365.25:  # day after day, from the first
            first = pd.Timestamp(int(start), 1, 1) + pd.Timedelta(days=round(start % 1 * per_year))
            times = pd.date_range(first, periods=len(cells)).to_numpy()
    names = _dimension_names(values, 1) if np.ndim(values) == 2 else None
    names = names or (["value"] if cells.shape[1] == 1 else numbered_sites(cells.shape[1]).tolist())
    return pd.DataFrame(cells, pd.Index(times, name="time"), names)


def r_site_table(objects: dict[str, Any], name: str, options: ReadOptions) -> Table | None:
    """The one data frame or matrix that has coordinates but no times."""
    tables = [
        from_frame(f, name) for value in objects.values() if (f := _as_frame(value)) is not None
    ]
    placing = [
        table
        for table in tables
        if has_coordinates(options.roles(table.frame.columns, name)) and not holds_values(table)
    ]
    return placing[0] if len(placing) == 1 else None


def _as_frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, xr.DataArray) and value.ndim == 2:
        value = value.to_pandas().rename_axis(index=None, columns=None)
    if not isinstance(value, pd.DataFrame) or value.empty:
        return None
    # Row names that rise by a few at a time are what is left of a larger table's row numbers.
    numbered = value.index.dtype.kind in "iu" and value.index.max() < 10 * len(value)
    return value.reset_index(drop=True) if numbered else value


def read_r(file: File, sites: SiteTable | None, options: ReadOptions) -> xr.Dataset:
    objects = r_objects(file, options)
    own_sites = r_site_table(objects, file.name, options)
    candidates = [
        name
        for name, value in objects.items()
        if getattr(value, "ndim", 0) == 2
        and r_site_table({name: value}, file.name, options) is None
        and (isinstance(value, pd.DataFrame) or value.dtype.kind in "iuf")
    ]
    chosen = named(options.variable, candidates) if options.variable else None
    if chosen:
        options = replace(options, variable=None)
    elif len(candidates) == 1 and (
        not options.variable or hasattr(objects[candidates[0]], "columns")
    ):
        chosen = candidates[0]
    elif candidates:
        raise InputError(
            f"{file.name} holds {listed(candidates)}; choose one with variable= (--variable)."
        )
    else:
        raise InputError(f"{file.name} holds no matrix or data frame, only {listed(objects)}.")
    values = objects.pop(chosen)
    options.notes.decide(file.name, "Layout", f"R's object {chosen}")
    options.notes.leave(file.name, "object", [name for name in candidates if name != chosen])
    if not isinstance(values, pd.DataFrame):
        return _from_matrix(values, objects, own_sites, sites, file.name, options)
    own = site_table(own_sites, options) if own_sites and sites is None else None
    counted = values.index.dtype.kind in "iu" and not values.index.name
    frame = values.reset_index(drop=True) if counted else values
    dataset = table_to_dataset(from_frame(frame, file.name), own or sites, options)
    return attach_sites(dataset, own, options.notes) if own else dataset


def _from_matrix(
    matrix: Any,
    objects: dict[str, Any],
    own_sites: Table | None,
    sites: SiteTable | None,
    name: str,
    options: ReadOptions,
) -> xr.Dataset:
    vectors = {
        key: value for key, value in objects.items() if np.ndim(value) == 1 and len(value) > 1
    }
    roles = options.roles(vectors, name)
    time_vector = vectors.pop(roles.get("time") or roles.get("year", ""), None)
    labels = [_dimension_names(matrix, axis) for axis in range(2)]
    if own_sites:
        count = len(own_sites.frame)
    elif described := roles.get("site") or roles.get("lon") or roles.get("x"):
        count = len(vectors[described])
    else:
        count = len(sites.frame) if sites else 0
    known = [a for a, ids in enumerate(labels) if sites and ids and all(n in sites for n in ids)]
    axes = known or [axis for axis in range(2) if matrix.shape[axis] == count]
    if len(axes) != 1:
        raise InputError(
            f"Cannot tell which side of the {matrix.shape[0]} by {matrix.shape[1]} matrix in "
            f"{name} is the sites; give it site ids as dimnames, and a site table with sites=."
        )
    values = np.moveaxis(np.asarray(matrix, dtype=float), axes[0], 1)
    values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that signals in sums
    if time_vector is None or len(time_vector) != len(values):
        time_vector = labels[1 - axes[0]] or np.arange(1, len(values) + 1)
    times = parse_times(pd.Series(time_vector, name=f"the times of {name}"), options.date_format)

    frame = own_sites.frame.reset_index(drop=True) if own_sites else pd.DataFrame()
    for key, vector in vectors.items():
        if len(vector) == values.shape[1] != len(values) or key in roles.values():
            frame[key] = vector if len(vector) == values.shape[1] else None
    own = site_table(from_frame(frame, name), options, False) if not frame.empty else None
    ids = labels[axes[0]]
    if own and own.has_ids and not any(label in own for label in ids or ()):
        ids = own.frame.index.tolist()
    if ids is None and sites and len(sites.frame) == values.shape[1]:
        message = f"it does not name its sites, so they follow the rows of {file_name(sites.name)}."
        options.notes.add(name, message)
        ids = sites.frame.index.tolist()
    dataset = series_dataset(values, times, np.array(ids or numbered_sites(values.shape[1])))
    if own and not own.has_ids:
        own = SiteTable(name, own.frame.set_axis(dataset["site"].values), True)
    return attach_sites(dataset, own, options.notes) if own else dataset


def _dimension_names(matrix: Any, axis: int) -> list[str] | None:
    """The row or column names, unless they are only R's own V1, V2 and so on."""
    if not isinstance(matrix, xr.DataArray) or matrix.dims[axis] not in matrix.coords:
        return None
    names = [as_text(label) for label in matrix[matrix.dims[axis]].values.tolist()]
    automatic = all(re.fullmatch(f"[VX]{number}", name) for number, name in enumerate(names, 1))
    return None if automatic else names
