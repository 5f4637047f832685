"""The two errors that users see, and help in wording them."""

from collections.abc import Iterable, Sized


class InputError(ValueError):
    """The data or an option cannot be used. The message names the site, column or option."""


class FitError(RuntimeError):
    """The input was valid, but the fit could not be completed."""


def listed(names: Iterable[object], most: int = 5) -> str:
    """Join names for a message, as in ``a, b and 3 more``."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(items: Sized, noun: str) -> str:
    """As in ``1 site`` and ``1,200 sites``."""
    return f"{len(items):,} {noun}{'s' * (len(items) != 1)}"
