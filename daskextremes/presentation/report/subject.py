"""What an atlas is made from."""

from dataclasses import dataclass

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.presentation.plots import Plots
from daskextremes.results.record import Record


@dataclass(frozen=True)
class Subject:
    record: Record
    diagnostics: Diagnostics

    @property
    def plot(self) -> Plots:
        return Plots(self.record, self.diagnostics)
