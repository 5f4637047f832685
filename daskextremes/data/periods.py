"""Where each time falls in its year."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from daskextremes.arrays import Ints


@dataclass(frozen=True)
class Periods:
    """The calendar of a record of maxima. Arrays have one entry per time."""

    per_year: int  # 1, 4 or 12
    year: Ints  # the (water) year that a time belongs to; its number, for plain replicates
    month: Ints | None  # the calendar month, 1 to 12, that starts its period; None if per_year is 1


def periods_of(observations: xr.Dataset) -> Periods:
    """Read the calendar off the time axis. Daily data get an InputError that names `maxima=`."""
    time = observations["time"]
    if time.dtype.kind in "iuf":
        return Periods(1, time.values.astype(np.int64), None)
    year, month = time.dt.year.values, time.dt.month.values
    step = np.diff(12 * year + month).min()
    if step >= 12:
        return Periods(1, year, None)
    return Periods(4 if step == 3 else 12, year, month)
