"""What the caller has said about how to read a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from daskextremes.errors import InputError
from daskextremes.io.tables.columns import find_roles, named

ROLES = ("site", "time", "lon", "lat", "x", "y")


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read` that the readers of single files need."""

    variable: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[Any, ...] | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    # A name in `columns` may belong to any of several files, so only the end shows a wrong one.
    columns_found: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not set(self.columns) <= set(ROLES):
            raise InputError(
                f"columns= (--column) maps any of {', '.join(ROLES)} to a column's name, "
                f"but is {self.columns!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal= must be "." or ",", not {self.decimal!r}.')
        try:
            b"text".decode(self.encoding or "utf-8", errors="ignore")
        except LookupError:
            raise InputError(f"encoding= (--encoding) {self.encoding} is not known.") from None

    def roles(self, names: Iterable[str], origin: str, **declared: str) -> dict[str, str]:
        """The column for each role: as the caller says, else as the file declares, else by name."""
        names = list(names)
        self.columns_found.update(role for role, name in self.columns.items() if named(name, names))
        return find_roles(names, {**declared, **self.columns}, origin)

    def check_columns_found(self) -> None:
        for role in self.columns.keys() - self.columns_found:
            raise InputError(
                f"There is no column {self.columns[role]}, which columns= (--column) gives "
                f"as the {role}."
            )


def as_codes(missing: Any) -> tuple[Any, ...] | None:
    """One code or many, as a tuple."""
    if missing is None:
        return None
    many = isinstance(missing, Iterable) and not isinstance(missing, str)
    return tuple(missing) if many else (missing,)
