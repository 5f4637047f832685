"""What an archive's tables leave unsaid, in a form that `agencies.archives` fills in."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.io.flags import Flag
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import without_units
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.units import Scale


@dataclass(frozen=True)
class Archive:
    """The conventions of one archive. The default has none."""

    columns: tuple[str, ...] = ()  # patterns, each of which fits one of its simplified headings
    signature: str = ""  # a pattern that is found in its `outline`
    headings: tuple[str, ...] = ()  # for files that have no header
    value: str = ""  # a pattern for the column of values, where `variable=` is not given
    aliases: Mapping[str, str] = field(default_factory=dict)  # names for coded quantities
    missing: tuple[float, ...] = ()
    flags: tuple[Flag, ...] = ()
    scales: Mapping[str, Scale] = field(default_factory=dict)  # by a pattern for the quantity
    # The meaning of each code, in whichever column is called as flags are.
    legend: Mapping[str, str] = field(default_factory=dict)
    # Where only the values can show whether `scales` hold.
    is_scaled: Callable[[Table, str, ReadOptions], bool] | None = None
    precedence: tuple[str, ...] = ()  # columns whose highest number marks a time's best row
    decimal: str | None = "."  # None if its files differ
    corrections: str = ""  # a column whose values, where it has any, replace the usual ones
    peaks_from_month: int | None = None  # for annual peaks, the month that starts their year

    @property
    def is_known(self) -> bool:
        return bool(self.columns or self.signature)

    def fits(self, headings: list[str], outline: str) -> bool:
        named = all(any(re.fullmatch(p, heading) for heading in headings) for p in self.columns)
        return named and bool(re.search(self.signature, outline, re.MULTILINE | re.IGNORECASE))

    def scale_of(self, table: Table, quantity: str, options: ReadOptions) -> Scale:
        if self.is_scaled and not self.is_scaled(table, quantity, options):
            return Scale()
        quantity = quantity.removesuffix(".0")
        fitting = (
            s for key, s in self.scales.items() if re.fullmatch(key, quantity, re.IGNORECASE)
        )
        return next(fitting, Scale())


UNKNOWN_ARCHIVE = Archive()


def outline(table: Table) -> str:
    """The file's name, its preamble, its column names and its first row, a line each."""
    first_row = map(table.label, table.frame.iloc[0, :200].tolist())
    names = table.frame.columns[:200].tolist()
    file_name = re.split(r"[/\\]", table.name)[-1]
    return "\n".join([file_name, *table.preamble[:100], ",".join(names), ",".join(first_row)])


def flagged_rows(
    table: Table, column: str, values: Floats, flags: tuple[Flag, ...], options: ReadOptions
) -> Flags:
    """The rows whose value in `column` is to be left out for its flags."""
    rejected = np.zeros(len(values), dtype=bool)
    coded = {}
    for flag in flags:
        pattern = flag.column.replace("{value}", re.escape(without_units(column)))
        for name in table.frame.columns.tolist():
            if re.fullmatch(pattern, name, re.IGNORECASE):
                if name not in coded:
                    coded[name] = table.coded(name)
                codes, labels = coded[name]
                marked = np.array([bool(re.search(flag.cell, label)) for label in labels])[codes]
                rejected |= flag.rejects(
                    marked & ~np.isnan(values) & ~rejected, table.name, options
                )
    return rejected
