"""What the caller has said about how to read a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from daskextremes.errors import InputError
from daskextremes.io.notes import Notes
from daskextremes.io.tables.columns import find_roles, named

ROLES = ("site", "time", "lon", "lat", "x", "y")
_VERDICTS = ("keep", "drop")


class NoValuesError(InputError):
    """A sound file that has nothing of what was asked for. Among others, it is passed over."""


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
    select: Mapping[str, Any] = field(default_factory=dict)
    flagged: str | Mapping[str, str] | None = None
    members: str | None = None
    units: str | None = None
    durations: Any = None  # as it was given
    minima: bool = False
    min_coverage: float = 0.8
    needs_places: bool = True  # `inspect` can do without coordinates
    file_names: Sequence[str] = ()  # of all the files that are read together
    notes: Notes = field(default_factory=Notes)
    # A name may belong to any of several files, so only the end shows that one is wrong.
    roles_seen: set[str] = field(default_factory=set)
    selections_seen: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not set(self.columns) <= set(ROLES):
            raise InputError(
                f"columns= (--column) maps any of {', '.join(ROLES)} to a column's name, "
                f"but is {self.columns!r}."
            )
        if not isinstance(self.select, Mapping):
            raise InputError(
                "select= (--select) maps a column or dimension to the label that is wanted, as in "
                f"{{'PARAM': 1}}, but is {self.select!r}."
            )
        if not isinstance(self.members, str | None):
            raise InputError(f"members= names a dimension or a column, not {self.members!r}.")
        verdicts = self.flagged.values() if isinstance(self.flagged, Mapping) else [self.flagged]
        if self.flagged is not None and any(verdict not in _VERDICTS for verdict in verdicts):
            raise InputError(
                'flagged= (--flagged) is "keep" or "drop", or gives one of them for each code, '
                f"as in {{'7': 'keep'}}, but is {self.flagged!r}."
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
        self.roles_seen.update(role for role, name in self.columns.items() if named(name, names))
        return find_roles(names, {**declared, **self.columns}, origin)

    def selections(self, names: Iterable[str]) -> dict[str, Any]:
        """The part of `select` that concerns these columns or dimensions, in their spelling."""
        names = list(names) if self.select else []
        matches = {key: name for key in self.select if (name := named(key, names))}
        self.selections_seen.update(matches)
        return {name: self.select[key] for key, name in matches.items()}

    def drops(self, code: str, by_default: bool) -> bool:
        """Whether values with this flag become missing."""
        verdict = self._verdict(code)
        return by_default if verdict is None else verdict == "drop"

    def judges(self, code: str) -> bool:
        """Whether the caller has said what becomes of this flag."""
        return self._verdict(code) is not None

    def names(self, code: str) -> bool:
        """Whether the caller has said so of this very code, and not of all."""
        return isinstance(self.flagged, Mapping) and self.judges(code)

    def _verdict(self, code: str) -> str | None:
        if not isinstance(self.flagged, Mapping):
            return self.flagged
        return {str(key).lower(): said for key, said in self.flagged.items()}.get(code.lower())

    def check_all_used(self) -> None:
        for role in self.columns.keys() - self.roles_seen:
            raise InputError(
                f"There is no column {self.columns[role]}, which columns= (--column) gives "
                f"as the {role}."
            )
        for key in self.select.keys() - self.selections_seen:
            raise InputError(f"There is no column or dimension {key}, which select= names.")


def as_codes(missing: Any) -> tuple[Any, ...] | None:
    """One code or many, as a tuple."""
    if missing is None:
        return None
    many = isinstance(missing, Iterable) and not isinstance(missing, str)
    return tuple(missing) if many else (missing,)
