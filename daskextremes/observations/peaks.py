"""The calendar of values that are extremes already."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from daskextremes.arrays import Ints
from daskextremes.errors import InputError, listed
from daskextremes.observations.labels import time_label
from daskextremes.observations.maxima import first_days, run_starts
from daskextremes.observations.periods import (
    MONTHS_IN,
    YEAR_STARTS,
    month_numbers,
    period_starts,
    periods_of,
    year_of,
)

# The share of the values that may fall in a period with another, if there is to be one for each.
# Archives of annual peaks mix their kinds of year. Peaks over a threshold must not pass as monthly.
_SHARED = {"year": 0.1, "season": 0.02, "month": 0.02}
_LEAST_FOR_A_SLIP = 6  # values


def align_peaks(
    observations: xr.Dataset,
    first_month: int | None,
    seasons_from: int,
    minima: bool,
    tell: Callable[[str], None],
) -> xr.Dataset:
    """Put extremes that each site has stamped with its own date on one axis of periods.

    The period is the longest that nearly all values have to themselves.
    """
    value, time = observations["value"], observations["time"].values
    if value.chunks is not None or time.dtype.kind != "M" or "maxima" in observations.attrs:
        return observations
    present, months = ~np.isnan(value.values), month_numbers(time)
    counts = present.sum(axis=0)
    if counts.max() < 3 or counts.sum() > 1.2 * len(counts) * len(np.unique(months)):
        return observations
    sites, rows = np.nonzero(present.T)

    def sharing(period: str, start: int) -> Ints:
        """The values that follow another of their site and period."""
        starts = period_starts(months, MONTHS_IN[period], start)[rows]
        return 1 + np.flatnonzero((np.diff(starts) == 0) & (np.diff(sites) == 0))

    def fits(period: str, start: int) -> bool:
        return len(sharing(period, start)) <= max(
            _SHARED[period] * len(rows), len(rows) >= _LEAST_FOR_A_SLIP
        )

    best = min(YEAR_STARTS, key=lambda start: len(sharing("year", start)))
    if first_month and fits("year", best) and not fits("year", first_month):
        raise InputError(
            f"These are annual values, of years that start in month {best} and not {first_month}; "
            f"give first_month={best} (--first-month {best})."
        )
    choices = (
        ("year", first_month or best),
        ("season", first_month or seasons_from),
        ("month", first_month or 1),
    )
    if not (choice := next((each for each in choices if fits(*each)), None)):
        return observations
    period, start = choice
    starts, seconds = period_starts(months, MONTHS_IN[period], start), sharing(period, start)
    if (np.diff(starts) > 0).all():
        return observations
    distinct, periods = np.unique(starts, return_inverse=True)
    labels = year_of(distinct, start) if period == "year" else first_days(distinct, time)
    tell(
        f"Each site has {'about' if len(seconds) else 'at most'} one value a {period}, so they are "
        f"lined up by {period}{f', from month {start}' * (start > 1)}."
    )
    if len(seconds):
        pairs = zip(
            observations["site"].values[sites[seconds]], labels[periods[rows[seconds]]], strict=True
        )
        where = listed(f"{site} in {time_label(label)}" for site, label in pairs)
        tell(
            f"Of two values in one {period} the {'smaller' if minima else 'larger'} is kept "
            f"({len(seconds):,}: {where})."
        )
    aligned = observations.drop_dims("time").assign_coords(time=labels)
    extremes = (np.fmin if minima else np.fmax).reduceat(value.values, run_starts(periods))
    aligned["value"] = (("time", "site"), extremes, value.attrs)
    return aligned.assign_attrs(first_month=start)


def with_first_month(observations: xr.Dataset, first_month: int) -> xr.Dataset:
    """Say when years start, unless that would move periods that the values already have."""
    stated = observations.attrs.get("first_month")
    period = observations.attrs.get("maxima")
    if period in ("year", "water-year") and stated not in (None, first_month):
        raise InputError(
            f"These data are already by years from month {stated}; leave out first_month=, "
            "or read the daily values."
        )
    season_start = _season_start(observations)
    if season_start is not None and (season_start - first_month) % 3:
        fitting = ", ".join(str(month) for month in range(1, 13) if (month - season_start) % 3 == 0)
        raise InputError(
            f"These are seasons, and none starts in month {first_month}; give one of {fitting} "
            "as first_month= (--first-month), or read the daily values."
        )
    return observations.assign_attrs(first_month=first_month)


def _season_start(observations: xr.Dataset) -> int | None:
    """A month that starts a season, if the times are seasons and their labels show which."""
    time = observations["time"].values
    if time.dtype.kind in "iuf" or len(time) < 2:
        return None
    steps = np.diff(month_numbers(time))
    days = observations["time"].dt.day.values
    at_an_end = (days == 1).all() or (days >= 28).all()
    if (steps % 3).any() or not steps.all() or not (at_an_end or "maxima" in observations.attrs):
        return None
    months = periods_of(observations).month
    return None if months is None or observations.attrs.get("maxima") == "month" else int(months[0])
