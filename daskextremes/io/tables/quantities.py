"""Which rows and which column of a table hold the quantity that is wanted, and in what units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskextremes.arrays import Floats
from daskextremes.errors import InputError, listed
from daskextremes.io.fills import without_codes
from daskextremes.io.options import NoValuesError, ReadOptions
from daskextremes.io.selection import matching
from daskextremes.io.tables.columns import named, simplified, units_in
from daskextremes.io.tables.conventions import Archive, flagged_rows
from daskextremes.io.tables.numbers import numbers_in, try_numbers
from daskextremes.io.tables.preamble import Preamble
from daskextremes.io.tables.table import Table

_ELEMENT = re.compile(
    r"element|param(eter)?(code|cd|id|name|paramètre)?|variable|datatype|quantity"
)
_UNITS = re.compile("units?|unitofmeasure|einheit")
_DESCRIBES_SITE = re.compile(
    r"elev(ation)?|alt(itude)?|height|(drain(age)?)?area\w*|drain\w+|huc\d*|region|block|zone"
)
_QUALIFIES_VALUE = re.compile(r"(.*[\W_])?(q?flags?|qc|qual\w*|cd|sym|attributes)([\W_].*)?", re.I)


@dataclass(frozen=True)
class Measurements:
    values: Floats
    attrs: dict[str, str]
    spent: list[str]  # the columns that gave the values, their units or their flags


def selected_rows(table: Table, options: ReadOptions) -> Table:
    """The rows that `select=` asks for."""
    for column, wanted in options.selections(table.frame.columns).items():
        if column.lower() != "time":  # times are chosen once they have been parsed
            table = _rows_with(table, column, wanted, "select= (--select)")
    return table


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
    options: ReadOptions,
) -> str:
    """The column that `variable` names, or else the `usual` one, or the only one with numbers."""
    if variable and (column := named(variable, candidates)):
        return column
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
            if not _DESCRIBES_SITE.fullmatch(simplified(name))
            and not _QUALIFIES_VALUE.fullmatch(name)
        ]
    if len(candidates) > 1:
        numeric = [name for name in candidates if _has_numbers(table, name, options)]
        candidates = numeric or candidates[: 0 if table.has_header else 1]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{table.name} has no column of values; name it with variable=.")
    raise InputError(
        f"In {table.name}, any of {listed(candidates, 8)} could hold the values; "
        "choose one with variable= (--variable)."
    )


def _has_numbers(table: Table, column: str, options: ReadOptions) -> bool:
    if re.fullmatch(r"-?\d+(\.\d+)?", table.first(column)):
        return True
    has_digits = any(re.search(r"\d", label) for label in table.coded(column)[1])
    return has_digits and bool(np.isfinite(try_numbers(table, [column], options)[0]).any())


def measurements(
    table: Table,
    column: str,
    element: str | None,
    archive: Archive,
    preamble: Preamble,
    options: ReadOptions,
) -> Measurements:
    """A column's values, with the archive's codes, flags and scale applied."""

    def numbers(name: str) -> Floats:
        codes = (*archive.missing, *preamble.missing)
        return without_codes(numbers_in(table, [name], options)[:, 0], codes)

    values = numbers(column)
    if archive.corrections in table.frame and archive.corrections and not options.variable:
        corrected = numbers(archive.corrections)
        changed = ~np.isnan(corrected) & (corrected != values)
        message = f"values of {archive.corrections} stand in for those of {column} ({{count}})"
        options.notes.add(table.name, f"{message}; variable={column} keeps these.", changed.sum())
        values = np.where(changed, corrected, values)
    values = np.where(flagged_rows(table, column, values, archive.flags, options), np.nan, values)
    scale = archive.scale_of(table, table.first(element) if element else column)
    if scale.divisor != 1:
        options.notes.add(
            table.name, f"the values are divided by {scale.divisor:g}, to give {scale.units}."
        )
    attrs = {"quantity": f"{element} {table.first(element)}"} if element else {}
    if element and element in options.selections([element]):
        attrs = {}
    unit_columns = [c for c in table.frame.columns.tolist() if _UNITS.fullmatch(simplified(c))][:1]
    stated = _units_of_rows(table, unit_columns[0], values) if unit_columns else None
    if units := scale.units or units_in(column) or stated or preamble.units:
        attrs["units"] = units
    patterns = [flag.column.replace("{value}", ".*") for flag in archive.flags]
    flags = [
        c for c in table.frame.columns.tolist() if any(re.fullmatch(p, c, re.I) for p in patterns)
    ]
    spent = [column, *unit_columns, *flags, *filter(None, [element, archive.corrections])]
    return Measurements(values / scale.divisor, attrs, spent)


def _units_of_rows(table: Table, column: str, values: Floats) -> str | None:
    texts = table.texts(column)
    stated = (texts != "") & ~np.isnan(values)
    units = pd.unique(texts[stated])
    if len(units) > 1:
        change = int(np.argmax(stated & (texts == units[1])))
        raise InputError(
            f"{table.place(change)}: the values are in mixed units ({listed(units)}); convert "
            f"them, or keep one with select={{'{column}': '{units[0]}'}} (--select)."
        )
    return next(iter(units), None)
