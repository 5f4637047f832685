"""What an atlas is made from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.observations.durations import duration_label
from daskextremes.presentation.plots import Plots
from daskextremes.results.arguments import At
from daskextremes.results.curves import levels as curve_levels
from daskextremes.results.curves.record import CurveRecord
from daskextremes.results.levels import return_levels
from daskextremes.results.record import Record


@dataclass(frozen=True)
class Subject:
    record: Record
    diagnostics: Diagnostics
    # Waits for their simulation, which is under way elsewhere; so it is called once, and last.
    joint_events: Callable[[], pd.DataFrame]
    curves: CurveRecord | None = None  # of a rainfall atlas, whose `record` is their anchor

    @cached_property
    def records(self) -> list[Record]:
        """With the margins and observations of each duration."""
        curves = self.curves
        return list(map(curves.margins_at, curves.durations)) if curves else [self.record]

    @property
    def anchor(self) -> int:
        """Which of those `record` is."""
        return self.curves.tied.basis.anchor if self.curves else 0

    @property
    def over(self) -> str:
        """Such as " over 24 h", for what is told of the anchor alone."""
        return f" over {duration_label(self.curves.anchor_duration, ' ')}" if self.curves else ""

    def levels(self, periods: Any, sites: Any, at: At) -> xr.Dataset:
        """Over (duration, period, site); an ordinary fit has one duration, without a label."""
        if self.curves:
            return curve_levels.return_levels(self.curves, periods, sites, at, None)
        found = return_levels(self.record, periods, sites, at, False)
        return found.assign({k: v.expand_dims("duration") for k, v in found.items() if v.ndim > 1})

    @property
    def plot(self) -> Plots:
        return Plots(self.record, self.diagnostics)
