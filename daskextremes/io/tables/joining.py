"""Site tables joined to one another and to the values, by ids that may be spelt differently."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.notes import Notes
from daskextremes.io.tables.columns import COORDINATES
from daskextremes.io.tables.sites import SiteTable
from daskextremes.observations.labels import site_key


def joined(tables: Sequence[SiteTable], notes: Notes) -> SiteTable:
    """Several tables as one, with every site and every column of each."""
    if len(tables) == 1:
        return tables[0]
    for table in tables:
        if not table.has_ids:
            raise InputError(
                f"{table.name} has no column of site ids, so it cannot be joined to the other "
                "site tables; call that column site."
            )
    frame = tables[0].frame
    for table in tables[1:]:
        ids, known = table.frame.index.tolist(), frame.index.tolist()
        rows = _match(ids, known, tables[0].name).tolist()
        spelt = {
            known[row]: _fuller(name, known[row])
            for name, row in zip(ids, rows, strict=True)
            if row >= 0
        }
        frame = frame.rename(index=spelt)
        other = table.frame.set_axis(
            [name if row < 0 else spelt[known[row]] for name, row in zip(ids, rows, strict=True)]
        )
        both = frame.index.intersection(other.index)
        for column in frame.columns.intersection(other.columns):
            pairs = pd.DataFrame({0: frame.loc[both, column], 1: other.loc[both, column]}).dropna()
            message = (
                f"its {column} differs from an earlier table's, which is used ({{count}} sites)."
            )
            notes.add(table.name, message, (pairs[0].astype(str) != pairs[1].astype(str)).sum())
        order = frame.index.append(other.index.difference(frame.index, sort=False))
        columns = frame.columns.append(other.columns.difference(frame.columns, sort=False))
        frame = frame.combine_first(other).reindex(index=order, columns=columns)
    texts = frame.select_dtypes(exclude="number").columns
    frame = frame.fillna(dict.fromkeys(texts, "")).rename_axis("site")
    return SiteTable(listed((table.name for table in tables), 3), frame, True)


def attach_sites(observations: xr.Dataset, sites: SiteTable, notes: Notes) -> xr.Dataset:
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
        observations, rows = _without_unknown(observations, rows, sites, notes)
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
        likes = alike.get(site_key(name), [])
        if len(likes) > 1:
            choices = listed(ids[row] for row in likes)
            raise InputError(
                f"Site {name} could be any of {choices} in {origin}; write it in full."
            )
        if likes and owners.setdefault(likes[0], name) != name:
            raise InputError(
                f"Sites {name} and {owners[likes[0]]} both match {ids[likes[0]]} in {origin}; "
                "spell each site one way."
            )
        rows[position] = likes[0] if likes else -1
    return rows


def _without_unknown(
    observations: xr.Dataset, rows: np.ndarray, sites: SiteTable, notes: Notes
) -> tuple[xr.Dataset, np.ndarray]:
    unknown = observations["value"].isel(site=rows < 0)
    names = listed(unknown["site"].values)
    if unknown.chunks is None and (rows >= 0).any() and unknown.isnull().all():
        notes.add(
            sites.name, f"site {names} has no values and is not in this table, so it is left out."
        )
        return observations.isel(site=rows >= 0), rows[rows >= 0]
    if not sites.has_ids:
        raise InputError(
            f"{sites.name} has no column of site ids to match {names}; call it site, "
            "or name it with columns= (--column site=NAME)."
        )
    raise InputError(
        f"Site {names} has values but is not in {sites.name}; add it there, or leave it out."
    )
