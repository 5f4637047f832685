"""The highest or lowest value of each month, season or year."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError
from daskextremes.observations.dates import as_dates
from daskextremes.observations.periods import (
    MONTHS_IN,
    USUAL_FIRST_MONTH,
    decimal_year_months,
    month_numbers,
    period_starts,
    periods_of,
    year_of,
)

logger = logging.getLogger("daskextremes")


@dataclass(frozen=True)
class Reduction:
    """Which extreme to take, over which periods."""

    extreme: str  # "maxima" or "minima"
    period: str
    first_month: int
    min_coverage: float

    @classmethod
    def of(
        cls, maxima: str | None, minima: str | None, first_month: int | None, min_coverage: float
    ) -> "Reduction | None":
        if first_month is not None and first_month not in range(1, 13):
            raise InputError(f"first_month= (--first-month) is from 1 to 12, not {first_month!r}.")
        if not isinstance(min_coverage, int | float) or not 0 <= min_coverage <= 1:
            raise InputError(
                f"min_coverage= (--min-coverage) is from 0 to 1, not {min_coverage!r}."
            )
        if maxima is not None and minima is not None:
            raise InputError("Give maxima= or minima=, not both.")
        extreme, period = ("maxima", maxima) if minima is None else ("minima", minima)
        if period is None:
            return None
        if not isinstance(period, str) or period not in MONTHS_IN:
            raise InputError(f"{extreme}= is one of {', '.join(MONTHS_IN)}, not {period!r}.")
        return cls(extreme, period, int(first_month or USUAL_FIRST_MONTH[period]), min_coverage)

    @property
    def attributes(self) -> dict[str, Any]:
        extreme = {"extreme": "minima"} if self.extreme == "minima" else {}
        return {"maxima": self.period, "first_month": self.first_month, **extreme}


def reduce_to_extremes(
    observations: xr.Dataset,
    reduction: Reduction,
    count_short: Callable[[int], None] = lambda count: None,
) -> xr.Dataset:
    """One value for each period, or NaN where too few of its days are present.

    Years are labelled by number, and months and seasons by their first day. Numeric covariates on
    time become their means. Lazy values stay lazy, and are reduced chunk by chunk. Of others,
    `count_short` is told how many periods have values, but too few.
    """
    attrs = observations.attrs
    if "maxima" in attrs and attrs.get("extreme", "maxima") != reduction.extreme:
        held = attrs.get("extreme", "maxima")
        raise InputError(f"These data are already {held}, so their {reduction.extreme} are lost.")
    time = observations["time"].values
    length = MONTHS_IN[reduction.period]
    if time.dtype.kind == "f" and time[0] >= 1000 and (np.diff(np.floor(time)) == 0).any():
        time = _dates_of_decimal_years(time)
    months, step = _months_and_step(observations.assign_coords(time=time), reduction)
    if step > length:
        raise InputError(
            f"{reduction.extreme}={reduction.period!r} needs dates at most a {reduction.period} "
            f"apart, but these times are {'seasons' if step == 3 else 'years or replicates'}."
        )
    if time.dtype.kind in "iuf":
        if attrs.get("first_month", reduction.first_month) != reduction.first_month:
            raise InputError(f"These data are already by years from month {attrs['first_month']}.")
        if len(time) > 300 and not attrs.get("maxima"):
            raise InputError(f"{reduction.extreme}= needs dates, but these times are numbers.")
        return observations.assign_attrs(reduction.attributes)
    starts, periods = np.unique(
        period_starts(months, length, reduction.first_month), return_inverse=True
    )
    days: Ints
    if step:
        days, expected = np.arange(len(time)), np.full(len(starts), length // step)
    else:
        days = _day_numbers(time)
        spacing = _usual_gap(np.diff(np.unique(days)))
        ends, begins = (_day_numbers(first_days(m, time)) for m in (starts + length, starts))
        expected = (ends - begins) // spacing
    needed = np.maximum(1, np.ceil(reduction.min_coverage * expected - 1e-9))
    value = observations["value"]
    pick = np.fmax if reduction.extreme == "maxima" else np.fmin
    extremes = _reduce(value.data, periods, days, needed, pick, count_short)
    possible = (np.bincount(periods[run_starts(days)]) >= needed).any()
    if not possible or (value.chunks is None and np.isnan(extremes).all()):
        raise InputError(
            f"No {reduction.period} has {reduction.min_coverage:.0%} of its days; "
            "lower min_coverage= (--min-coverage), to 0 if these are peaks over a threshold."
        )
    labels = year_of(starts, reduction.first_month) if length == 12 else first_days(starts, time)
    reduced = by_periods(observations, periods, labels, reduction)
    return reduced.assign(value=(("time", "site"), extremes, value.attrs))


def by_periods(
    observations: xr.Dataset, periods: Ints, labels: np.ndarray, reduction: Reduction
) -> xr.Dataset:
    """All but the values, given the number of each time's period."""
    reduced = observations.drop_dims("time").assign_coords(time=labels)
    for name, variable in observations.variables.items():
        if variable.dims == ("time",) and variable.dtype.kind in "iuf" and name != "time":
            means = xr.DataArray(variable.values).groupby(xr.DataArray(periods, name="p")).mean()
            reduced[name] = ("time", means.values, variable.attrs)
    return reduced.assign_attrs(reduction.attributes)


def _dates_of_decimal_years(time: Floats) -> np.ndarray:
    months = decimal_year_months(time)
    if np.diff(months).all():
        return as_dates((months - 12 * 1970).astype("M8[M]"))
    years = np.floor(time + 1e-6)
    first, following = (
        (years + k - 1970).astype(int).astype("M8[Y]").astype("M8[s]") for k in (0, 1)
    )
    return as_dates(first + (following - first) * (time + 1e-6 - years))


def _usual_gap(gaps: np.ndarray) -> int:
    """The days from one value to the next, as 7 for weekly samples. One odd row does not decide."""
    if not len(gaps):
        return 1
    usual = int(np.median(gaps))
    usual = usual if np.mean(gaps < usual) < 0.1 else int(gaps.min())
    return usual if usual <= 10 else 1


def _months_and_step(observations: xr.Dataset, reduction: Reduction) -> tuple[Ints, int]:
    """Each time's month number, and how many months a value stands for: 0 for daily data."""
    time = observations["time"].values
    if time.dtype.kind in "iuf":
        return np.array([], dtype=int), 12
    months = month_numbers(time)
    if (np.diff(months) == 0).any():
        return months, 0
    if len(time) == 1 or (np.diff(_day_numbers(time)) < 28).any():  # or dates of monthly peaks
        return months, 1 if len(time) > 2 else 0
    periods = periods_of(observations)
    if periods.per_year == 1 and (np.diff(year_of(months, reduction.first_month)) == 0).any():
        raise InputError(
            f"These are annual values, two of which fall in one {reduction.period}; "
            "give the month that starts their year with first_month= (--first-month)."
        )
    if periods.per_year == 4 and periods.month is not None:
        months = months - (months + 1 - periods.month) % 12
        if ((months + 1 - reduction.first_month) % 3).any() and reduction.period != "month":
            raise InputError(
                f"These seasons straddle a {reduction.period} that starts in month "
                f"{reduction.first_month}; give first_month={periods.month[0]} (--first-month)."
            )
    return months, 12 // periods.per_year


def _day_numbers(time: np.ndarray) -> Ints:
    if time.dtype.kind == "M":
        return time.astype("M8[D]").astype(np.int64)
    return np.array([date.toordinal() for date in time], dtype=np.int64)


def first_days(months: Ints, like: np.ndarray) -> np.ndarray:
    """The first day of each month number, on the calendar of `like`."""
    if like.dtype.kind == "M":
        return as_dates((months - 12 * 1970).astype("M8[M]"))
    midnight = like[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return np.array([midnight.replace(year=m // 12, month=m % 12 + 1) for m in months.tolist()])


def run_starts(labels: Ints) -> Ints:
    return np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))


def _reduce(
    values: Any,
    periods: Ints,
    days: Ints,
    needed: Floats,
    pick: np.ufunc,
    count_short: Callable[[int], None],
) -> Any:
    """Each chunk yields its part of each period; the parts are then joined.

    Putting a whole period in one chunk first would be simpler, but a year of a fine grid does not
    fit in memory.
    """
    if isinstance(values, np.ndarray):
        summary = _summarize(values, periods, days, pick)
        extremes = _join(summary, np.unique(periods), needed, pick)
        if count := np.count_nonzero(np.isnan(extremes) & (summary[:, :, 1] > 0)):
            message = "Periods with too few days at a site are missing (%s); see --min-coverage."
            logger.info(message, f"{count:,}")
            count_short(int(count))
        return extremes
    import dask.array as da

    values = values.rechunk({0: _whole_runs(values.chunks[0], days)})
    edges = np.cumsum([0, *values.chunks[0]])
    owners = [np.unique(periods[start:end]) for start, end in pairwise(edges)]
    parts = da.blockwise(
        *(_summarize, "tsk", values, "ts"),
        *(da.from_array(periods, values.chunks[:1]), "t"),
        *(da.from_array(days, values.chunks[:1]), "t"),
        pick=pick,
        new_axes={"k": 2},
        adjust_chunks={"t": tuple(map(len, owners))},
        meta=np.empty((0, 0, 0), values.dtype),
    )
    owner = np.concatenate(owners)
    parts = parts.rechunk({0: _whole_runs(parts.chunks[0], owner)})
    edges = np.cumsum([0, *parts.chunks[0]])
    return da.blockwise(
        *(_join, "ts", parts, "tsk"),
        *(da.from_array(owner, parts.chunks[:1]), "t"),
        needed=needed,
        pick=pick,
        concatenate=True,
        adjust_chunks={"t": tuple((owner[edges[1:] - 1] - owner[edges[:-1]] + 1).tolist())},
        meta=np.empty((0, 0), values.dtype),
    )


def _whole_runs(chunks: tuple[int, ...], labels: Ints) -> tuple[int, ...]:
    """The chunks, with each edge moved back to the start of a run of equal labels."""
    starts = np.append(run_starts(labels), len(labels))
    edges = starts[np.searchsorted(starts, np.cumsum(chunks), side="right") - 1]
    return tuple(np.diff(np.unique([0, *edges])).tolist())


def _summarize(values: Floats, periods: Ints, days: Ints, pick: np.ufunc) -> Floats:
    """(periods, sites, 2): the extreme, and the number of days that have a value."""
    edges = np.append(run_starts(periods), len(periods))
    summary = np.empty((len(edges) - 1, values.shape[1], 2), values.dtype)
    for row, span in enumerate(map(slice, edges, edges[1:])):
        present = ~np.isnan(values[span])
        if len(firsts := run_starts(days[span])) < len(present):
            present = np.logical_or.reduceat(present, firsts)
        summary[row, :, 0] = pick.reduce(values[span])
        summary[row, :, 1] = present.sum(axis=0, dtype=np.int16)
    return summary


def _join(parts: Floats, periods: Ints, needed: Floats, pick: np.ufunc) -> Floats:
    edges = np.append(run_starts(periods), len(periods))
    extremes = np.empty((len(edges) - 1, parts.shape[1]), parts.dtype)
    for row, span in enumerate(map(slice, edges, edges[1:])):
        enough = parts[span, :, 1].sum(axis=0) >= needed[periods[span.start]]
        extremes[row] = np.where(enough, pick.reduce(parts[span, :, 0]), np.nan)
    return extremes
