"""Where each time falls in its year."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError
from daskextremes.observations.labels import time_label

MONTHS_IN = {"month": 1, "season": 3, "year": 12, "water-year": 12}
USUAL_FIRST_MONTH = {"month": 1, "season": 12, "year": 1, "water-year": 10}

# Calendar years, then the United States' water years, then every other start.
YEAR_STARTS = (1, 10, 9, 11, 7, 4, 8, 12, 6, 5, 3, 2)


@dataclass(frozen=True)
class Periods:
    """The calendar of a record of maxima. Arrays have one entry per time."""

    per_year: int  # 1, 4 or 12
    year: Ints  # the (water) year that a time belongs to; its number, for plain replicates
    month: Ints | None  # the calendar month, 1 to 12, that starts its period; None if per_year is 1
    member: Ints | None = None  # in an ensemble laid out along time, the member's number

    @property
    def replicate(self) -> Ints:
        """Rising, and equal for the times of one year of one member."""
        return (
            self.year if self.member is None else self.year * (self.member.max() + 1) + self.member
        )


def periods_of(observations: xr.Dataset) -> Periods:
    """Read the calendar off the time axis. Daily data get an InputError that names `maxima=`."""
    time = observations.variables["time"].values
    stated = observations.attrs.get("maxima")
    stated = stated if isinstance(stated, str) and stated in MONTHS_IN else None
    first_month = observations.attrs.get("first_month")
    if first_month is not None and first_month not in range(1, 13):
        raise InputError(f"first_month must be a number from 1 to 12, not {first_month!r}.")
    if time.dtype.kind in "iuf":
        periods = _numbered_periods(time, first_month or 1)
        coded = time.min() > 100_000 and np.isin(time % 100, range(1, 32)).all()  # as in 195001
        if periods.per_year == 1 and (stated in ("month", "season") or coded):
            raise InputError(
                "These values seem to come more often than yearly, but their times are plain "
                "numbers; give the time axis as dates."
            )
        return periods
    months = month_numbers(time)
    annual = stated in ("year", "water-year")
    first_month = first_month or (USUAL_FIRST_MONTH[stated] if stated == "water-year" else None)
    one_part_of_each_year = len(months) > 1 and not (np.diff(months) % 12).any()
    if annual or stated is None or one_part_of_each_year:
        for start in [first_month] if first_month else YEAR_STARTS:
            if _all_differ(years := year_of(months, start)):
                return Periods(1, years, None)
        years = year_of(months, first_month or 1)
        # Read as monthly, such a record would give return periods that are twelve times off.
        if annual or len(years) < 1.5 * len(np.unique(years)):
            second = int(np.argmin(np.diff(years))) + 1
            raise InputError(
                f"These look like annual maxima, but {time_label(time[second - 1])} and "
                f"{time_label(time[second])} fall in one year; remove one, or give the month that "
                "starts the year with first_month= (--first-month)."
            )
    if not _all_differ(months):
        second = int(np.argmin(np.diff(months))) + 1
        raise InputError(
            f"The times {time_label(time[second - 1])} and {time_label(time[second])} fall in one "
            "month, so these look like daily data; reduce them first with "
            'dx.read(..., maxima="year") or "month" (--maxima year).'
        )
    if stated != "month" and (starts := _season_starts(time, months, first_month)) is not None:
        usual = 12 if starts[0] % 3 == 2 else 1
        return Periods(4, year_of(starts, first_month or usual), starts % 12 + 1)
    return Periods(12, year_of(months, first_month or 1), months % 12 + 1)


def month_numbers(time: np.ndarray) -> Ints:
    """Months since January of the year 0, for NumPy or cftime dates."""
    if time.dtype.kind == "M":
        return time.astype("datetime64[M]").astype(np.int64) + 12 * 1970
    return np.array([12 * date.year + date.month - 1 for date in time], dtype=np.int64)


def year_of(months: Ints, first_month: int) -> Ints:
    """The year of each month number. A year is named after the calendar year in which it ends."""
    return (months + (13 - int(first_month)) % 12) // 12


def period_starts(months: Ints, length: int, first_month: int) -> Ints:
    """The number of the month that starts each month's period of `length` months."""
    return months - (months - (int(first_month) - 1)) % length


def decimal_year_months(time: Floats) -> Ints:
    """Month numbers of times such as 1950.083. The margin allows for their rounding."""
    return np.floor(12 * time.astype(float) + 0.1).astype(np.int64)


def _all_differ(rising: Ints) -> bool:
    return bool((rising[1:] != rising[:-1]).all())


def _numbered_periods(time: np.ndarray, first_month: int) -> Periods:
    whole = np.floor(time).astype(np.int64)
    if _all_differ(whole):
        return Periods(1, whole, None)
    if whole[0] < 1000:
        return Periods(1, np.arange(1, len(time) + 1), None)
    months = decimal_year_months(time)
    if not _all_differ(months):
        raise InputError(
            "The times are decimal years less than a month apart; give dates instead, "
            'and reduce them with dx.read(..., maxima="year") or "month" (--maxima year).'
        )
    per_year = 12 if (np.diff(months) % 3).any() else 4
    return Periods(per_year, year_of(months, first_month), months % 12 + 1)


def _season_starts(time: np.ndarray, months: Ints, first_month: int | None) -> Ints | None:
    """The first month of each time's season, or None if the times are not seasonal."""
    starts = period_starts(months, 3, first_month or 12)
    if (np.diff(months) % 3).any():
        # Dates of the peaks. A record of a few chosen months is monthly, however they fall.
        return starts if _all_differ(starts) and len(np.unique(months % 12)) > 4 else None
    if first_month:
        return starts
    day = xr.DataArray(time).dt.day.values
    if (day == 1).all():
        return months
    return months - 2 if (day >= 28).all() else starts
