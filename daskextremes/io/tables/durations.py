"""Tables of maxima by duration: a column of durations, or a column for each."""

import re
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import replace

import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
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
from daskextremes.io.tables.quantities import element_column, selected_rows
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
    r"(?:\w+[_ ])?(?:duration|dur|dur[ée]e|dauer(?:stufe)?|duraci[oó]n|durata|varighet)"
    rf"(?:[_ .]*(?:in[_ ])?({UNIT}))?",
    re.IGNORECASE,
)
# These name other things too, such as the number of days that a year has.
_VAGUE_NAME = re.compile(rf"(?:window|interval|d)(?:[_ .]+({UNIT}))?|(minutes|hours|days)", re.I)
_RAIN = re.compile(r"(?:[pidr]|value|.*(?:rain|prec|depth|intens).*)(?: \(.*\))?", re.IGNORECASE)
_MOST_DURATIONS = 60


def duration_name(name: str) -> tuple[bool, str | None]:
    """Whether this may name a column or dimension of durations, and any unit in it."""
    found = _NAME.fullmatch(without_units(name)) or _VAGUE_NAME.fullmatch(without_units(name))
    return bool(found), found and (units_in(name) or next(filter(None, found.groups()), None))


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
        (suits, unit), plain = duration_name(column), bool(_NAME.fullmatch(without_units(column)))
        labelled = duration_in(first := table.first(column)) and not first.endswith("m")
        if not (suits or labelled) or column == options.variable or options.selections([column]):
            continue
        table, roles = selected_rows(table, options), options.roles(names, table.name)
        codes, labels = table.coded(column)
        if len(labels) > _MOST_DURATIONS or column in roles.values():
            continue
        asked = plain and options.durations is not None
        if plain and len(labels) == 2:
            if only := parsed(labels[0]) or parsed(f"{labels[0]}{unit or ''}"):
                covariate = (options.variable or "value" in roles) and not asked
                return {only: table if covariate else table.without([column])}
        elif asked or _tells_rows_apart(table, column, roles, plain):
            if (codes < 0).any() or "" in labels[:-1]:
                row = table.texts(column).tolist().index("")
                raise InputError(f"{table.place(row)}: the column {column} has no duration.")
            durations = labelled_durations(labels[:-1], unit, table.name, options)
            if plain and not durations:
                label = next(each for each in labels if not parsed(each))
                place = table.place(table.texts(column).tolist().index(label))
                raise InputError(f"{place}: {label!r} is no duration, as '5min' and '1 h' are.")
            if durations and not _are_hours_of_the_day(durations, roles):
                options.notes.decide(table.name, "Columns", f"durations from {column}")
                own = pd.TimedeltaIndex(durations)[codes]
                return {d: table.rows(own == d).without([column]) for d in sorted(set(durations))}
    return {}


def _tells_rows_apart(table: Table, column: str, roles: dict[str, str], plain: bool) -> bool:
    """A flood's length, say, is only a covariate: each site and time has one row without it."""
    keys = {r: roles[r] for r in ("site", *COORDINATES, *CALENDAR) if r in roles}
    if element := element_column(table, set()):
        keys["element"] = element
    rows = pd.DataFrame(
        {role: table.coded(name)[0] for role, name in keys.items()}
        | {"duration": table.coded(column)[0], "all": 0}
    )
    if rows.drop(columns="duration").duplicated().sum() > 2 * rows.duplicated().sum():
        return True
    if not plain or "time" not in roles:
        return False
    # Each duration's maximum may have a time of its own. Then a year has each duration once.
    year = pd.Series(table.texts(roles["time"])).str.extract(r"(\d{4})")[0]
    years = len(
        rows.drop(columns=["duration", *CALENDAR], errors="ignore")
        .assign(year=year)
        .drop_duplicates()
    )
    return bool(
        max(0.6 * rows["duration"].nunique(), 1.5)
        < len(rows) / years
        < rows["duration"].nunique() + 0.5
    )


def _are_hours_of_the_day(durations: Iterable[pd.Timedelta], roles: Container[str]) -> bool:
    every_hour = {pd.Timedelta(hours=hour) for hour in range(1, 24)} <= set(durations)
    return every_hour and ("day" in roles or ("time" in roles and "year" not in roles))


def _across(table: Table, names: list[str], options: ReadOptions) -> dict[pd.Timedelta, Table]:
    """Each duration keeps its own columns, such as its flags and dates, and the common ones."""
    unit = options.durations if unit_seconds(options.durations) else ""
    found = {}
    for name in names:
        bare = re.fullmatch(r"(?:[^\W\d]+[_ ]?)?\d{1,5}(?:\.\d+)?", name)
        if own := duration_in(f"{name}{unit}" if bare else name):
            rest = re.sub(r"[(\[]\s*[)\]]", "", own[1]).strip(" _-.*")
            rest = re.sub(r"([_ ])[_ ]+", r"\1", rest)
            found[name] = own[0], rest if re.match(r"\w", rest) else f"value {rest}".strip()
    shared = Counter(without_units(rest) for _, rest in set(found.values()))
    chosen = named(options.variable, names) if options.variable else "value" in map(role_of, names)
    if max(shared.values(), default=0) < 2 or chosen:
        return {}
    in_metres = all(re.search(r"\d ?m(?![a-z])", name) for name in found)  # as in wind_10m
    if in_metres and options.durations is None and not any(map(_RAIN.fullmatch, shared)):
        return {}
    if _are_hours_of_the_day((own[0] for own in found.values()), options.roles(names, table.name)):
        return {}
    if odd := [name for name, own in found.items() if shared[without_units(own[1])] == 1]:
        message = (
            f"{listed(odd)} is not named as the other durations are, and is not taken for one."
        )
        options.notes.add(table.name, message)
    found = {name: own for name, own in found.items() if name not in odd}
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
