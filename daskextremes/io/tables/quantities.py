"""Which rows and which column of a table hold the quantity that is wanted."""

import re

import numpy as np
import pandas as pd

from daskextremes.errors import InputError, listed
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.selection import matching
from daskextremes.io.tables.columns import CALENDAR, named, simplified
from daskextremes.io.tables.conventions import Archive
from daskextremes.io.tables.flag_columns import is_flags
from daskextremes.io.tables.numbers import try_numbers
from daskextremes.io.tables.preamble import Preamble
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.times import roles_with_time

_ELEMENT = re.compile(
    r"element|param(eter)?(code|cd|id|name|paramètre)?|variable|datatype|quantity"
)
_DESCRIBES_SITE = re.compile(
    r"elev(ation)?|alt(itude)?|height|(drain(age)?)?area\w*|drain\w+|huc\d*|region|block|zone"
)


def selected_rows(table: Table, options: ReadOptions) -> Table:
    """The rows that `select=` asks for."""
    for column, wanted in options.selections(table.frame.columns).items():
        if column.lower() != "time":  # times are chosen once they have been parsed
            table = _rows_with(table, column, wanted, "select= (--select)")
    return table


def preferred_rows(table: Table, archive: Archive, options: ReadOptions) -> Table:
    """Where an archive gives a time's values more than once, as raw and as checked, the best."""
    ranks = [name for key in archive.precedence if (name := named(key, table.frame.columns))]
    if not ranks:
        return table
    roles = roles_with_time(table, table.frame.columns.tolist(), options)
    keys = [table.coded(roles[role])[0] for role in ("site", *CALENDAR) if role in roles]
    rank = pd.Series(
        np.nan_to_num(try_numbers(table, ranks, options)[0]) @ 10.0 ** -np.arange(len(ranks))
    )
    best = (rank == rank.groupby(keys).transform("max")).to_numpy()
    message = (
        f"where a time has several rows, that with the highest {ranks[0]} is used ({{count}} "
        f"others are left out); select= (--select {ranks[0]}=1) chooses others."
    )
    options.notes.add(table.name, message, (~best).sum())
    return table.rows(best)


def element_column(table: Table, taken: set[str]) -> str | None:
    """The column that says what each row measures, in a table of several quantities."""
    names = (name for name in table.frame.columns.tolist() if name not in taken)
    return next((name for name in names if _ELEMENT.fullmatch(simplified(name))), None)


def one_element(table: Table, column: str, archive: Archive, options: ReadOptions) -> Table:
    """The rows of the element that `variable=` names, or of the only one."""
    wanted = options.variable
    if wanted and not named(wanted, table.frame.columns):
        return _rows_with(table, column, archive.aliases.get(wanted.lower(), wanted), "variable=")
    elements = [label for label in dict.fromkeys(table.coded(column)[1]) if label]
    if len(elements) > 1 and not options.selections([column]):
        raise InputError(
            f"{table.name} holds several quantities, whose {column} is {listed(elements, 20)}; "
            f"choose one with select={{'{column}': '{elements[0]}'}} "
            f"(--select {column}={elements[0]})."
        )
    return table


def _rows_with(table: Table, column: str, wanted: object, option: str) -> Table:
    texts = table.texts(column)
    if not (chosen := matching(texts, wanted)).any():
        raise NoValuesError(
            f"{table.name} has no row whose {column} is {wanted}, as {option} asks; "
            f"it has {listed(pd.unique(texts), 20)}."
        )
    return table.rows(chosen)


def value_column(
    table: Table,
    candidates: list[str],
    usual: str | None,
    variable: str | None,
    archive: Archive,
    preamble: Preamble,
    options: ReadOptions,
) -> str:
    """The column that `variable` names, or else the `usual` one, or the only one with numbers."""
    if variable and (column := named(variable, candidates)):
        return column
    if table.values:  # `variable` has chosen among the runs of columns, or names an element
        return table.values
    if variable and (table.has_header or variable.startswith("column_")):
        refusal = NoValuesError if archive.is_known else InputError
        raise refusal(
            f"{table.name} has no column {variable}, only {listed(candidates, 12)}; "
            "name one of them with variable= (--variable)."
        )
    if usual:
        return usual
    if archive.value:
        candidates = [c for c in candidates if re.fullmatch(archive.value, c, re.I)] or candidates
    if len(candidates) > 1:
        candidates = [
            name
            for name in candidates
            if not _DESCRIBES_SITE.fullmatch(simplified(name)) and not is_flags(name, preamble)
        ]
    if len(candidates) > 1:
        numeric = [name for name in candidates if _has_numbers(table, name, options)]
        candidates = numeric or candidates[: 0 if table.has_header else 1]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{table.name} has no column of values; name it with variable=.")
    if (
        sum(bool(re.fullmatch(r"\D*[0-3]?\d", name)) for name in candidates) > 20
        and table.has_header
    ):
        raise InputError(
            f"{table.name} seems to have a column for each day. To be read so, it needs all of 1 "
            "to 31, beside columns called year and month, or one of dates."
        )
    raise InputError(
        f"In {table.name}, any of {listed(candidates, 8)} could hold the values; "
        "choose one with variable= (--variable)."
    )


def _has_numbers(table: Table, column: str, options: ReadOptions) -> bool:
    if re.fullmatch(r"-?\d+(\.\d+)?", table.first(column)):
        return True
    has_digits = any(re.search(r"\d", label) for label in table.coded(column)[1])
    return has_digits and bool(np.isfinite(try_numbers(table, [column], options)[0]).any())
