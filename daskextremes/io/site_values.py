"""Small tables of numbers by site: an event's values, and each site's loss against its value."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from daskextremes.arrays import Floats, Texts
from daskextremes.errors import InputError, listed
from daskextremes.io.depths import require_depths
from daskextremes.io.options import ReadOptions
from daskextremes.io.sources import plain_table
from daskextremes.io.tables.columns import CALENDAR, COORDINATES, named, role_of, units_in
from daskextremes.io.tables.durations import split_by_duration
from daskextremes.io.tables.numbers import try_numbers
from daskextremes.io.tables.sites import site_ids
from daskextremes.io.tables.table import Table
from daskextremes.observations.labels import site_key

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def read_event(source: Source) -> pd.Series:
    """Values by site id. A blank is NaN."""
    table, sites, numbers = _read(source, "event", [])
    if (repeats := pd.Index(sites).duplicated()).any():
        row = int(np.argmax(repeats))
        raise InputError(
            f"{table.place(row)}: site {sites[row]} is listed twice; an event has one value for "
            "each site."
        )
    return pd.Series(numbers[:, 0], sites)


def read_storm(source: Source, units: str | None) -> dict[pd.Timedelta, pd.Series | float]:
    """For each duration, the depths by site id; or the one depth, if the table names no sites."""
    options = ReadOptions(durations=())  # which says that there are some, but not their unit
    table = plain_table(source, "storm", options)
    if not (tables := split_by_duration(table, None, options)):
        raise InputError(f"{table.name} needs a column of durations, or a column for each.")
    found: dict[pd.Timedelta, pd.Series | float] = {}
    for duration, own in tables.items():
        frame = own.frame
        for name in (
            name for name in frame if role_of(name) not in ("site", *CALENDAR, *COORDINATES)
        ):
            require_depths(name, units_in(name), units)
        placed = "site" in options.roles(frame.columns, table.name)
        depths = read_event((frame if placed else frame.assign(site="any")).reset_index(drop=True))
        found[duration] = depths if placed else depths.item()
    return found


def read_losses(source: Source) -> pd.DataFrame:
    """The columns `site`, `value` and `loss`, sorted by value."""
    table, sites, numbers = _read(source, "loss function", ["loss"])
    frame = pd.DataFrame({"site": sites, "value": numbers[:, 0], "loss": numbers[:, 1]})
    faults = {
        "lacks its value or its loss": np.isnan(numbers).any(axis=1),
        "has a negative loss": numbers[:, 1] < 0,
        "has a second loss for one value; for a step, use two values that are close together": (
            frame.duplicated(["site", "value"]) & ~frame.duplicated()
        ).to_numpy(),
    }
    for fault, rows in faults.items():
        if rows.any():
            row = int(np.argmax(rows))
            raise InputError(f"{table.place(row)}: site {sites[row]} {fault}.")
    return frame.drop_duplicates().sort_values("value", kind="stable")


def spelt_as(ids: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each id in its known spelling, as after a spreadsheet has dropped its leading zeros."""
    exact = set(known)
    if exact.issuperset(ids):
        return list(ids)
    by_key = pd.Series(list(known), [site_key(name) for name in known])
    unique = by_key[~by_key.index.duplicated(keep=False)].to_dict()
    return [name if name in exact else unique.get(site_key(name), name) for name in ids]


def _read(source: Source, what: str, further: list[str]) -> tuple[Table, Texts, Floats]:
    """The ids, and the numbers in the column of values and then in the `further` ones."""
    options = ReadOptions()
    table = plain_table(source, what, options)
    names = table.frame.columns.tolist()
    roles = options.roles(names, table.name)
    site = roles.get("site", "" if "" in names else None)
    others = [named(name, names) for name in further]
    taken = {site, *others, *(roles.get(role) for role in (*CALENDAR, *COORDINATES))}
    rest = [name for name in names if name not in taken]
    columns = [roles.get("value", rest[0] if len(rest) == 1 else None), *others]
    if site is None or None in columns:
        raise InputError(
            f"{table.name} needs the columns {listed(['site', 'value', *further])}, but has "
            f"{listed(names, 8)}."
        )
    numbers = np.hstack([_numbers(table, str(column), options) for column in columns])
    options.notes.tell()
    return table, site_ids(table, site), numbers


def _numbers(table: Table, column: str, options: ReadOptions) -> Floats:
    """Not `numbers_in`, whose advice names an option that these tables lack."""
    numbers, unread = try_numbers(table, [column], options)
    if unread.any():
        row = int(np.argmax(unread))
        cell = table.frame[column].iloc[row]
        raise InputError(f"{table.place(row)}, column {column}: '{cell}' is not a finite number.")
    return numbers
