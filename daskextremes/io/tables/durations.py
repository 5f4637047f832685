"""Tables of maxima by duration: a column of durations, or a column for each."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.combining import combine
from daskextremes.io.durations import labelled_durations, lasting
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import (
    CALENDAR,
    COORDINATES,
    named,
    role_of,
    units_in,
    without_units,
)
from daskextremes.io.tables.sites import SiteTable
from daskextremes.io.tables.table import Table
from daskextremes.observations.durations import (
    UNIT,
    duration_in,
    duration_label,
    parsed,
    unit_seconds,
)

_NAME = re.compile(
    rf"(?:\w+[_ ])?(?:duration|dur|dur[ée]e|dauer(?:stufe)?|duraci[oó]n|durata|varighet|window|d)"
    rf"(?:[_ .]*(?:in[_ ])?({UNIT}))?|(minutes|hours|days)",
    re.IGNORECASE,
)
_HEIGHT = re.compile(r"(?!.*(?:rain|prec|depth|max))[^\W\d]+[_ ]?\d+ ?m", re.I)  # as in wind_10m
_MOST_DURATIONS = 60


def duration_name(name: str) -> tuple[bool, str | None]:
    """Whether this is the name of a column or dimension of durations, and any unit in it."""
    found = _NAME.fullmatch(without_units(name))
    return bool(found), found and (units_in(name) or found[1] or found[2])


def split_by_duration(
    table: Table, sites: SiteTable | None, options: ReadOptions
) -> dict[pd.Timedelta, Table]:
    """A table for each duration; none, if this one does not say or one was chosen."""
    names = [n for n in table.frame.columns.tolist() if sites is None or n not in sites]
    if options.members or len(names) > 1000:
        return {}
    return _across(table, names, options) or _down(table, names, options)


def joined_by_duration(
    table: Table, datasets: dict[pd.Timedelta, xr.Dataset], options: ReadOptions
) -> xr.Dataset:
    """From what its parts were read as, with the sites in the table's own order."""
    if len(datasets) == 1:  # the duration matters only if other files have others
        ((duration, dataset),) = datasets.items()
        dataset["value"].attrs["duration"] = duration_label(duration)
        return dataset
    parts = (
        (f"{table.name} ({duration_label(duration)})", lasting(dataset, [duration], options))
        for duration, dataset in datasets.items()
    )
    joined = combine(parts, options.notes)
    if column := options.roles(table.frame.columns, table.name).get("site"):
        order = pd.Index(table.coded(column)[1]).unique().get_indexer(joined["site"].values)
        joined = joined.isel(site=order.argsort(kind="stable"))
    return joined


def _down(table: Table, names: list[str], options: ReadOptions) -> dict[pd.Timedelta, Table]:
    for column in names:
        suits, unit = duration_name(column)
        if not suits or column == options.variable or options.selections([column]):
            continue
        codes, labels = table.coded(column)
        if len(labels) == 2 and (only := parsed(labels[0]) or parsed(f"{labels[0]}{unit or ''}")):
            return {only: table}
        if len(labels) > _MOST_DURATIONS or not _tells_rows_apart(table, column, names, options):
            continue
        if (codes < 0).any() or "" in labels[:-1]:
            row = table.texts(column).tolist().index("")
            raise InputError(f"{table.place(row)}: the column {column} has no duration.")
        if durations := labelled_durations(labels[:-1], unit, table.name, options):
            options.notes.decide(table.name, "Columns", f"durations from {column}")
            of_rows = pd.TimedeltaIndex(durations)[codes]
            return {d: table.rows(of_rows == d).without([column]) for d in sorted(set(durations))}
    return {}


def _tells_rows_apart(table: Table, column: str, names: list[str], options: ReadOptions) -> bool:
    """A flood's length, say, is only a covariate: each site and time has one row without it."""
    roles = options.roles(names, table.name)
    if column in roles.values():
        return False
    keys = pd.DataFrame(
        {r: table.coded(roles[r])[0] for r in ("site", *COORDINATES, *CALENDAR) if r in roles},
        range(len(table.frame)),
    ).assign(all=0)
    if keys.duplicated().mean() > 0.1:
        return True
    # Each duration's maximum may have a time of its own. Then a year has each duration once.
    if "time" in roles and "year" not in roles:
        keys["year"] = pd.Series(table.texts(roles["time"])).str.extract(r"(\d{4})")[0]
    keys = keys.drop(columns=[role for role in CALENDAR if role != "year"], errors="ignore")
    once = keys.assign(duration=table.coded(column)[0]).duplicated().mean() < 0.02
    return bool(once and keys.duplicated().mean() > 0.3)


def _across(table: Table, names: list[str], options: ReadOptions) -> dict[pd.Timedelta, Table]:
    """Each duration keeps its own columns, such as its flags and dates, and the common ones."""
    unit = options.durations if unit_seconds(options.durations) else ""
    found = {}
    for name in names:
        bare = re.fullmatch(r"(?:[^\W\d]+[_ ]?)?\d{1,5}(?:\.\d+)?", name)
        if own := duration_in(f"{name}{unit}" if bare else name):
            rest = re.sub(r"[(\[]\s*[)\]]", "", own[1]).strip(" _-.")
            rest = re.sub(r"([_ ])[_ ]+", r"\1", rest)
            found[name] = own[0], rest if re.match(r"\w", rest) else f"value {rest}".strip()
    shared = Counter(without_units(rest) for _, rest in set(found.values()))
    chosen = named(options.variable, names) if options.variable else "value" in map(role_of, names)
    heights = all(_HEIGHT.fullmatch(name) for name in found) and options.durations is None
    if max(shared.values(), default=0) < 2 or chosen or heights:
        return {}
    found = {name: own for name, own in found.items() if shared[without_units(own[1])] > 1}
    tables = {}
    for duration in sorted({duration for duration, _ in found.values()}):
        own_names = {name: rest for name, (each, rest) in found.items() if each == duration}
        if len(set(own_names.values())) < len(own_names):
            raise InputError(
                f"In {table.name}, the columns {' and '.join(own_names)} are of one duration, "
                f"{duration_label(duration)}; remove one."
            )
        others = [
            n for n in table.frame if n not in own_names and n in (*found, *own_names.values())
        ]
        tables[duration] = replace(
            table, frame=table.without(others).frame.rename(columns=own_names)
        )
    options.notes.decide(table.name, "Columns", "a column for each duration")
    return tables
