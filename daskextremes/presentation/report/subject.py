"""What an atlas is made from."""

from concurrent.futures import Future
from dataclasses import dataclass

import pandas as pd

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.presentation.plots import Plots
from daskextremes.results.record import Record


@dataclass(frozen=True)
class Subject:
    record: Record
    diagnostics: Diagnostics
    joint_check: Future[pd.DataFrame]  # `diagnostics.joint`, which is slow, so is asked for last

    @property
    def plot(self) -> Plots:
        return Plots(self.record, self.diagnostics)
