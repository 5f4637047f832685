"""What the caller has said about how to read a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from daskextremes.errors import InputError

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


def as_codes(missing: Any) -> tuple[Any, ...] | None:
    """One code or many, as a tuple."""
    if missing is None:
        return None
    many = isinstance(missing, Iterable) and not isinstance(missing, str)
    return tuple(missing) if many else (missing,)
