"""The calendar of values that are extremes already."""

import logging

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.observations.maxima import first_days, run_starts
from daskextremes.observations.periods import (
    MONTHS_IN,
    YEAR_STARTS,
    month_numbers,
    period_starts,
    periods_of,
    year_of,
)

logger = logging.getLogger("daskextremes")


def align_peaks(observations: xr.Dataset, first_month: int | None) -> xr.Dataset:
    """Put maxima that each site has stamped with its own date on one axis of periods."""
    value, time = observations["value"], observations["time"].values
    if value.chunks is not None or time.dtype.kind != "M" or value.shape[1] < 2:
        return observations
    present = ~np.isnan(value.values)
    months = month_numbers(time)
    if present.mean() > 0.75 or not 3 <= present.sum(axis=0).max() <= len(np.unique(months)):
        return observations
    sites, rows = np.nonzero(present.T)
    same_site = np.diff(sites) == 0
    if not (np.diff(months[rows])[same_site] > 0).all():
        return observations
    choices = [("year", start) for start in ([first_month] if first_month else YEAR_STARTS)]
    for period, start in [*choices, ("season", first_month or 12), ("month", first_month or 1)]:
        starts = period_starts(months, MONTHS_IN[period], start)
        if (np.diff(starts[rows])[same_site] > 0).all():
            break
    if (np.diff(starts) > 0).all():
        return observations
    logger.warning(
        "Each site has at most one value a %s, so they are lined up by %s%s.",
        *(period, period, f", from month {start}" if start > 1 else ""),
    )
    distinct, periods = np.unique(starts, return_inverse=True)
    labels = year_of(distinct, start) if period == "year" else first_days(distinct, time)
    aligned = observations.drop_dims("time").assign_coords(time=labels)
    extremes = np.fmax.reduceat(value.values, run_starts(periods))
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
