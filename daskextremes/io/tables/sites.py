"""Site tables: ids, coordinates and covariates, and how they join the values."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.fills import likely_fill, numeric_codes, without_codes
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.cells import Table
from daskextremes.io.tables.columns import COORDINATES, covariate_name, has_coordinates, simplified
from daskextremes.io.tables.numbers import numbers_in, try_numbers
from daskextremes.observations.labels import numbered_sites

logger = logging.getLogger("daskextremes")

# Columns that name groups, even when every name is a number.
_LABELS = re.compile(
    r"huc\d*|(eco|sub)?(region|zone|basin)|block|group|cluster|class|state|county|district|fips"
)
_CODE_SUFFIX = re.compile(r"(.*[\W_])?(id|code|cd)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:usgs[-: ]?|x)?0*(\d+)(?:\.0)?")


def site_key(name: str) -> str:
    """What is left of an id once spreadsheets, R and the USGS have had their way with it."""
    folded = " ".join(name.casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").split())
    number = _NUMBERED.fullmatch(folded)
    return number[1] if number else folded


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
    roles = options.roles(table.frame.columns, table.name)
    if need_coordinates and not has_coordinates(roles):
        raise no_coordinates(table)
    id_column = roles.get("site", "" if "" in table.frame else None)
    ids = numbered_sites(len(table.frame)) if id_column is None else site_ids(table, id_column)
    index = pd.Index(ids, name="site")
    if not index.is_unique:
        position = int(np.argmax(index.duplicated()))
        raise InputError(f"{table.place(position)}: site {ids[position]} is listed twice.")
    columns = site_columns(table, roles, {id_column}, options)
    return SiteTable(table.name, pd.DataFrame(columns, index), id_column is not None)


def no_coordinates(table: Table | SiteTable) -> InputError:
    return InputError(
        f"{table.name} has no coordinates among its columns {listed(table.frame.columns, 8)}; "
        "call them lon and lat or x and y, or name them with columns= (--column lon=NAME)."
    )


def site_ids(table: Table, column: str) -> np.ndarray:
    ids = table.texts(column)
    if (blank := ids == "").any():
        raise InputError(f"{table.place(int(np.argmax(blank)))} has no site id.")
    return ids


def site_columns(
    table: Table, roles: dict[str, str], taken: Iterable[str | None], options: ReadOptions
) -> dict[str, np.ndarray]:
    """The coordinates under their usual names, then every column not `taken` as a covariate."""
    columns = {}
    for role in COORDINATES:
        if role in roles:
            values = numbers_in(table, [roles[role]], options)[:, 0]
            fill = likely_fill(values) if role in ("x", "y") else None
            fills = [fill] if fill is not None and fill < 0 and options.missing != () else []
            columns[role] = without_codes(values, numeric_codes(options.missing) + fills)
    passed = {"", *taken, *(roles[role] for role in columns)}
    for column in table.frame.columns:
        if column not in passed:
            # In a formula, `year` is the time's and not, say, that of a gauge's opening.
            columns["year_" if column == "year" else covariate_name(column)] = _covariate(
                table, column, options
            )
    return columns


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
            message = "%s: '%s' is not a number, so the column %s is read as text."
            logger.warning(message, table.place(position), cells.iloc[position], column)
        return labels_of(table.texts(column), column)
    values = without_codes(values, numeric_codes(options.missing))
    # Most covariates are never used, so a doubt about one should not stop the reading.
    if options.missing != () and (fill := likely_fill(values)) is not None and fill < 0:
        message = "%s: %g in the column %s is read as missing; --missing none keeps it."
        logger.warning(message, table.name, fill, column)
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


def attach_sites(observations: xr.Dataset, sites: SiteTable) -> xr.Dataset:
    """Give each site of the values its row of the site table."""
    names = observations["site"].values.tolist()
    frame = sites.frame
    ids = frame.index.tolist()
    rows = _match(names, ids, sites.name)
    for column in frame.select_dtypes(exclude="number") if (rows < 0).all() else ():
        # The values may go by another column of the table, such as the stations' names.
        if frame[column].is_unique and set(names) <= set(frame[column]):
            ids = frame[column].tolist()
            rows = _match(names, ids, sites.name)
    if (rows < 0).any():
        observations, rows = _without_unknown(observations, rows, sites)
        names = observations["site"].values.tolist()
    spelt = [_fuller(name, ids[row]) for name, row in zip(names, rows.tolist(), strict=True)]
    columns = {name: ("site", _plain(cells)[rows]) for name, cells in frame.items()}
    coords = {name: columns.pop(name) for name in COORDINATES if name in columns}
    replaced = [*columns, *(COORDINATES if coords else ())]
    observations = observations.drop_vars(replaced, errors="ignore")
    return observations.assign_coords({"site": np.array(spelt), **coords}).assign(columns)


def _plain(cells: pd.Series) -> np.ndarray:
    return cells.to_numpy() if cells.dtype.kind == "f" else np.array(cells.tolist(), dtype=str)


def _fuller(name: str, listed_as: str) -> str:
    """The table's spelling of an id, unless it is the one that has lost its zeros."""
    return name if name.isdigit() and len(name) > len(listed_as.removesuffix(".0")) else listed_as


def _match(names: Sequence[str], ids: Sequence[str], origin: str) -> np.ndarray:
    """Each name's position among the ids, or -1. Only an unambiguous likeness counts."""
    rows = pd.Index(ids).get_indexer(pd.Index(names))
    if (rows >= 0).all():
        return rows
    alike = defaultdict(list)
    for row, name in enumerate(ids):
        alike[site_key(name)].append(row)
    owners = dict(zip(rows.tolist(), names, strict=True))
    for position in np.flatnonzero(rows < 0).tolist():
        name = names[position]
        found = alike.get(site_key(name), [])
        if len(found) > 1:
            choices = listed(ids[row] for row in found)
            raise InputError(
                f"Site {name} could be any of {choices} in {origin}; write it in full."
            )
        if found and owners.setdefault(found[0], name) != name:
            raise InputError(
                f"Sites {name} and {owners[found[0]]} both match {ids[found[0]]} in {origin}; "
                "spell each site one way."
            )
        rows[position] = found[0] if found else -1
    return rows


def _without_unknown(
    observations: xr.Dataset, rows: np.ndarray, sites: SiteTable
) -> tuple[xr.Dataset, np.ndarray]:
    unknown = observations["value"].isel(site=rows < 0)
    names = listed(unknown["site"].values)
    if unknown.chunks is None and (rows >= 0).any() and unknown.isnull().all():
        logger.warning(
            "Site %s has no values and is not in %s, so it is left out.", names, sites.name
        )
        return observations.isel(site=rows >= 0), rows[rows >= 0]
    if not sites.has_ids:
        raise InputError(
            f"{sites.name} has no column of site ids to match {names}; call it site, "
            "or name it with columns= (--column site=NAME)."
        )
    raise InputError(f"Site {names} has values but is not in {sites.name}.")
