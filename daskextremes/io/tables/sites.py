"""Site tables: ids, coordinates and covariates."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from daskextremes.errors import InputError, listed
from daskextremes.io.fills import likely_fill, numeric_codes, without_codes
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import (
    COORDINATES,
    covariate_name,
    has_coordinates,
    role_of,
    simplified,
)
from daskextremes.io.tables.numbers import degrees_in, numbers_in, try_numbers
from daskextremes.io.tables.table import Table
from daskextremes.observations.labels import numbered_sites, site_key

# Columns that name groups, even when every name is a number.
_LABELS = re.compile(
    r"huc\d*|(eco|sub)?(region|zone|basin)|block|group|cluster|class|state|county|district|fips"
    r"|\w+attributes"
)
_CODE_SUFFIX = re.compile(r"(.*[\W_])?(id|code|cd)", re.IGNORECASE)


@dataclass(frozen=True)
class SiteTable:
    """Coordinates and covariates, indexed by site id."""

    name: str
    frame: pd.DataFrame
    has_ids: bool

    @cached_property
    def _keys(self) -> set[str]:
        return set(map(site_key, self.frame.index.tolist()))

    def __contains__(self, name: str) -> bool:
        return self.has_ids and site_key(name) in self._keys


def site_table(table: Table, options: ReadOptions, need_coordinates: bool = True) -> SiteTable:
    table = _upright(table)
    roles = options.roles(table.frame.columns, table.name)
    if need_coordinates and not has_coordinates(roles):
        raise no_coordinates(table)
    id_column = roles.get("site", "" if "" in table.frame else None)
    first = table.frame.columns[0]
    if id_column is None and names_an_id(first) and table.frame[first].is_unique:
        id_column = first
    ids = numbered_sites(len(table.frame)) if id_column is None else site_ids(table, id_column)
    index = pd.Index(ids, name="site")
    if not index.is_unique:
        position = int(np.argmax(index.duplicated()))
        raise InputError(f"{table.place(position)}: site {ids[position]} is listed twice.")
    columns = site_columns(table, roles, {id_column}, options)
    return SiteTable(table.name, pd.DataFrame(columns, index), id_column is not None)


def names_an_id(column: str) -> bool:
    """Whether a column is called something like ``basin_id``."""
    return bool(re.fullmatch(r".+[\W_](id|no|number|code)", column, re.IGNORECASE))


def _upright(table: Table) -> Table:
    """A table with a column for each site and a row for each attribute, turned."""
    corner = table.frame.columns[0]
    if role_of(corner) != "site" or len(table.frame) > 1000:
        return table
    attributes = table.texts(corner).tolist()
    if not {"lon", "lat"} <= set(map(role_of, attributes)) or len({corner, *attributes}) <= len(
        attributes
    ):
        return table
    turned = table.frame.drop(columns=corner).T.set_axis(attributes, axis="columns")
    return replace(table, frame=turned.rename_axis(corner).reset_index(), separator=None)


def no_coordinates(table: Table | SiteTable) -> InputError:
    return InputError(
        f"{table.name} has no coordinates among its columns {listed(table.frame.columns, 8)}; "
        "call them lon and lat or x and y, or name them with columns= (--column lon=NAME)."
    )


def site_ids(table: Table, column: str) -> np.ndarray:
    codes, labels = table.coded(column)
    ids = np.array(labels, dtype=object)
    if (blank := (ids == "")[codes]).any():
        raise InputError(f"{table.place(int(np.argmax(blank)))} has no site id.")
    return ids[codes]


def site_columns(
    table: Table, roles: dict[str, str], taken: Iterable[str | None], options: ReadOptions
) -> dict[str, np.ndarray]:
    """The coordinates under their usual names, then every column not `taken` as a covariate."""
    columns = {}
    for role in COORDINATES:
        if role in roles:
            if role in ("x", "y"):
                values = numbers_in(table, [roles[role]], options)[:, 0]
            else:
                values = degrees_in(table, roles[role], options)
            fill = likely_fill(values) if role in ("x", "y") else None
            fills = [fill] if fill is not None and fill < 0 and options.missing != () else []
            columns[role] = without_codes(values, numeric_codes(options.missing) + fills)
    passed = {"", *taken, *(roles[role] for role in columns)}
    if "lon" in columns and "x" not in columns and _are_metres(columns["lon"], columns["lat"]):
        options.notes.add(
            table.name, "lon and lat are far past degrees, so they are read as x and y."
        )
        columns = {"x": columns["lon"], "y": columns["lat"]}
    for column in table.frame.columns:
        if column not in passed:
            # In a formula, `year` is the time's and not, say, that of a gauge's opening.
            columns["year_" if column == "year" else covariate_name(column)] = _covariate(
                table, column, options
            )
    return columns


def _are_metres(lon: np.ndarray, lat: np.ndarray) -> bool:
    """Whether these are projected, as LamaH's are, and cannot be degrees written as DDMMSS."""
    both = np.abs(np.concatenate([lon, lat]))
    both = both[np.isfinite(both)]
    packed = (both % 100 < 60).all() and (both % 10_000 < 6000).all() and np.abs(lat).max() <= 9e5
    return bool(both.size and both.min() >= 1e5 and both.max() < 2e7 and not packed)


def _covariate(table: Table, column: str, options: ReadOptions) -> np.ndarray:
    cells = table.frame[column]
    categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    if categorical or _LABELS.fullmatch(simplified(column)) or _CODE_SUFFIX.fullmatch(column):
        return labels_of(table.texts(column), column)
    if cells.dtype.kind not in "iuf":
        texts = table.texts(column)
        if any(re.fullmatch(r"0\d+", text) for text in pd.unique(texts)):
            return labels_of(texts, column)
    values, unread = (array[:, 0] for array in try_numbers(table, [column], options))
    if unread.any() or np.isnan(values).all():
        if unread.sum() < 0.2 * np.isfinite(values).sum():
            position = int(np.argmax(unread))
            message = (
                f"'{cells.iloc[position]}' is not a number, so the column {column} is read as text."
            )
            options.notes.add(table.place(position), message)
        return labels_of(table.texts(column), column)
    values = without_codes(values, numeric_codes(options.missing))
    # Most covariates are never used, so a doubt about one should not stop the reading.
    if options.missing != () and (fill := likely_fill(values)) is not None and fill < 0:
        message = f"{fill:g} in the column {column} is read as missing; --missing none keeps it."
        options.notes.add(table.name, message)
        values = without_codes(values, [fill])
    return values


def labels_of(texts: np.ndarray, column: str) -> np.ndarray:
    """Group labels in one spelling: beside ``02``, ``2`` is ``02`` and ``1`` is ``01``."""
    codes, labels = pd.factorize(texts)
    padded = Counter(len(label) for label in labels if re.fullmatch(r"0\d+", label))
    width = max(padded, key=padded.__getitem__, default=0)
    if hydrologic_unit := re.fullmatch(r"huc(\d+)", simplified(column)):
        width = int(hydrologic_unit[1])
    spelt = [(text.lstrip("0") or "0").zfill(width) if text.isdigit() else text for text in labels]
    return np.array(spelt, dtype=str)[codes]
