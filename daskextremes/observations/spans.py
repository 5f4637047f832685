"""The stretch of the calendar that each time stands for."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from daskextremes.arrays import Ints
from daskextremes.observations.periods import (
    decimal_year_months,
    month_numbers,
    periods_of,
    year_of,
)


@dataclass(frozen=True)
class Spans:
    year: Ints  # the (water) year of each time
    first_month: Ints | None  # its first month's number; None for plain replicates
    months: int  # how many months each time covers, and 1 for daily data


def spans_of(observations: xr.Dataset) -> Spans:
    time = observations["time"].values
    numbered = time.dtype.kind in "iuf"
    months = decimal_year_months(time) if numbered else month_numbers(time)
    year_starts = int(observations.attrs.get("first_month") or 1)
    if not numbered and (np.diff(months) == 0).any():
        return Spans(year_of(months, year_starts), months, 1)
    periods = periods_of(observations)
    if periods.month is not None:
        return Spans(
            periods.year, months - (months + 1 - periods.month) % 12, 12 // periods.per_year
        )
    if periods.year.min() < 1000:
        return Spans(periods.year, None, 12)
    return Spans(periods.year, 12 * periods.year - (13 - year_starts) % 12, 12)
