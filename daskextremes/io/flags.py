"""An agency's quality flags, and what becomes of the values that carry them."""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Flags
from daskextremes.io.options import ReadOptions


@dataclass(frozen=True)
class Flag:
    """One entry of an agency's legend."""

    code: str  # its name in `flagged=`
    meaning: str  # completes "Values that ..."
    column: str = ""  # a pattern for its column's name, where {value} is the values' column
    cell: str = ""  # a pattern that is found in the flagged cells
    dropped: bool = True  # unless the caller says otherwise

    def rejects(self, marked: Flags, origin: str, options: ReadOptions) -> Flags:
        """Which of the `marked` values become missing. Either way they are counted in a note."""
        return marked & self.note(int(np.count_nonzero(marked)), origin, options)

    def note(self, count: int, origin: str, options: ReadOptions, always: bool = False) -> bool:
        """Count flagged values in a note, and say whether they are dropped."""
        dropped = options.drops(self.code, self.dropped)
        fate, other = ("left out", "keep") if dropped else ("kept", "drop")
        advice = f"flagged={{'{self.code}': '{other}'}} (--flagged {self.code}={other})"
        message = f"values that {self.meaning} are {fate} ({{count}}); to {other} them, give "
        options.notes.add(origin, f"{message}{advice}.", count, always)
        return dropped
