"""Each year's largest moving totals of a series of rain, in bounded memory.

A total belongs to the year of its last value, and may reach back into the year before. Missing
steps add nothing to it: what was recorded did fall, so the true total is at least that.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.observations.durations import CORRECTED, duration_label, interval_factor
from daskextremes.observations.maxima import Reduction, by_periods, first_days, run_starts
from daskextremes.observations.periods import month_numbers, period_starts, year_of

_BLOCK_VALUES = 2**21
_LONGEST_STEP = 10 * 86400


@dataclass(frozen=True)
class Totals:
    observations: xr.Dataset
    steps: pd.TimedeltaIndex  # those that the series has
    short_years: int  # with values, but too few; not counted for lazy values


def largest_totals(
    series: xr.Dataset,
    durations: pd.TimedeltaIndex,
    reduction: Reduction,
    per_seconds: float | None,
    corrected: bool,
) -> Totals:
    """The values are the depths in each step, or else rates `per_seconds`. Lazy ones stay lazy."""
    time, values = series["time"].values, series["value"].data
    seconds, windows = _seconds(time), durations.total_seconds().to_numpy(np.int64)
    starts = period_starts(month_numbers(time), 12, reduction.first_month)
    edges, lazy = np.append(run_starts(starts), len(time)), not isinstance(values, np.ndarray)
    starts, years = np.unique(starts, return_inverse=True)
    lengths = _seconds(first_days(starts + 12, time)) - _seconds(first_days(starts, time))
    usual = _usual_gap(seconds)
    if not 0 < usual <= _LONGEST_STEP:
        raise InputError("durations= needs a series at a regular step, of ten days or less.")
    steps = [_usual_gap(seconds[a:b]) if b - a > 30 else usual for a, b in pairwise(edges)]
    summarise = _lazy_year if lazy else _year
    summary = np.stack(
        [
            summarise(values, seconds, *rows, windows, step, length)
            for rows, step, length in zip(pairwise(edges), steps, lengths, strict=True)
        ],
        axis=1,
    )
    totals, count, step = summary[:-2], summary[-2], summary[-1]
    ample = (count * step >= reduction.min_coverage * lengths[:, None] - 0.5) & (count > 0)
    possible = np.diff(edges) * steps >= reduction.min_coverage * lengths - 0.5
    known = np.unique(np.array(steps)[possible] if lazy else step[ample]).astype(np.int64)
    _require_multiples(durations, known, reduction)
    in_steps = windows[:, None, None] / step
    totals = np.where(ample & (in_steps % 1 == 0), totals, np.nan)
    totals = totals * (step / per_seconds if per_seconds else 1)
    totals = totals * (interval_factor(np.maximum(in_steps, 1)) if corrected else 1)
    attrs = series["value"].attrs | ({CORRECTED: "Weiss (1964)"} if corrected else {})
    found = by_periods(series, years, year_of(starts, reduction.first_month), reduction)
    found = found.assign_coords(duration=durations)
    found["value"] = (("duration", "time", "site"), totals.astype(values.dtype), attrs)
    short = 0 if lazy else int((~ample & (count > 0)).sum())
    return Totals(found, pd.to_timedelta(known, unit="s"), short)


def _require_multiples(durations: pd.TimedeltaIndex, steps: Ints, reduction: Reduction) -> None:
    if not len(steps):
        raise InputError(
            f"No year has {reduction.min_coverage:.0%} of its steps; lower min_coverage= "
            "(--min-coverage), to 0 if the dry steps are left out of the record."
        )
    for duration in durations:
        if (duration.total_seconds() % steps).all():
            fault = "shorter than" if duration.total_seconds() < steps[0] else "no multiple of"
            named = listed(map(duration_label, pd.to_timedelta(steps, unit="s")))
            raise InputError(
                f"The duration {duration_label(duration)} is {fault} the series' step of {named}, "
                "so its totals are not known; leave it out of durations= (--durations)."
            )


def _seconds(time: np.ndarray) -> Ints:
    """To the minute, unless steps are finer: times that were stored as fractions of days jitter."""
    if time.dtype.kind == "M":
        seconds = (time.astype("M8[ms]").astype(np.int64) + 500) // 1000
    else:
        seconds = np.array(
            [86400 * t.toordinal() + 3600 * t.hour + 60 * t.minute + t.second for t in time]
        )
    coarse = len(seconds) > 1 and np.median(np.diff(seconds)) > 270
    return (seconds + 30) // 60 * 60 if coarse else seconds


def _usual_gap(seconds: Ints) -> int:
    gaps, counts = np.unique(np.diff(seconds), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 0


def _year(
    values: Floats, seconds: Ints, first: int, end: int, windows: Ints, step: int, length: int
) -> Floats:
    """Sites may have steps of their own, as daily gauges do among hourly ones."""
    start = int(np.searchsorted(seconds, seconds[first] - windows[-1], side="right"))
    width, own = max(_BLOCK_VALUES // (end - start), 1), seconds[start:end]
    blocks = (values[start:end, site : site + width] for site in range(0, values.shape[1], width))
    summary = np.hstack([_summary(block, own, first - start, windows, step) for block in blocks])
    count = summary[-2]
    for site in np.flatnonzero((count > 1) & (count < 0.9 * (end - first))):
        gap = _usual_gap(seconds[first:end][~np.isnan(values[first:end, site])])
        if gap <= _LONGEST_STEP and count[site] * gap >= length / 2:
            summary[-1, site] = gap
    return summary


def _lazy_year(
    values: Any, seconds: Ints, first: int, end: int, windows: Ints, step: int, length: int
) -> Any:
    """In pieces, since a year of a fine grid does not fit in memory."""
    least_rows = 2 * windows[-1] // step
    width = min(values.chunksize[1], max(_BLOCK_VALUES // least_rows, 1)) if least_rows else 1
    pieces = []
    for top in range(first, end, rows := max(_BLOCK_VALUES // width, least_rows)):
        start = int(np.searchsorted(seconds, seconds[top] - windows[-1], side="right"))
        span = slice(min(start, top), min(top + rows, end))
        block = values[span].rechunk((-1, width if width < values.chunksize[1] else None))
        known = {"seconds": seconds[span], "skipped": top - span.start, "windows": windows}
        layout = {"chunks": (len(windows) + 2, block.chunks[1]), "meta": np.empty((0, 0))}
        pieces.append(block.map_blocks(_summary, step=step, **known, **layout))
    if len(pieces) == 1:
        return pieces[0]
    stacked = np.stack(pieces)
    counted = np.arange(len(windows) + 2)[:, None] == len(windows)
    return np.where(counted, stacked.sum(axis=0), stacked.max(axis=0))


def _summary(block: Floats, seconds: Ints, skipped: int, windows: Ints, step: int) -> Floats:
    """Over sites: the largest total for each window, then the number of values, then the step.

    The first `skipped` rows only lend their rain to the totals that end after them.
    """
    sums = np.zeros((len(block) + 1, block.shape[1]))
    np.fmax(block, 0, out=sums[1:])  # which makes a missing step a dry one
    np.cumsum(sums, axis=0, out=sums)
    summary = np.full((len(windows) + 2, block.shape[1]), float(step))
    for row, window in enumerate(windows):
        totals = sums[np.searchsorted(seconds, seconds[skipped:] - window + step // 2, "right")]
        summary[row] = np.subtract(sums[skipped + 1 :], totals, out=totals).max(axis=0)
    summary[-2] = np.count_nonzero(~np.isnan(block[skipped:]), axis=0)
    return summary
