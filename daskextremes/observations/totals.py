"""Each year's largest moving totals of a series of rain, in bounded memory.

A total belongs to the year of its last value, and may reach back into the year before. Missing
steps add nothing to it: what was recorded did fall, so the true total is at least that.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import InputError
from daskextremes.observations.durations import CORRECTED, RULE, duration_label, interval_factor
from daskextremes.observations.maxima import Reduction, by_periods, first_days, run_starts
from daskextremes.observations.periods import month_numbers, period_starts, year_of
from daskextremes.observations.steps import elapsed_seconds, finest_step, in_seconds, own_steps

_BLOCK_VALUES = 2**21
_LONGEST_STEP = 10 * 86400
_LEAST_ROWS = 500  # in which a site's own steps are looked for


@dataclass(frozen=True)
class Totals:
    observations: xr.Dataset
    step: pd.Timedelta  # the usual one
    short_years: int  # with values, but too few at every duration; not counted for lazy values


@dataclass(frozen=True)
class _Rows:
    """Some times of a series, and what is wanted of them. All lengths are in seconds."""

    seconds: Ints
    steps: Ints
    first: int  # the time of the first total; earlier rows only lend their rain to it
    windows: Ints
    per_seconds: float | None
    corrected: bool

    def take(self, rows: Any) -> "_Rows":
        return replace(self, seconds=self.seconds[rows], steps=self.steps[rows])

    def with_lead(self, start: int, end: int) -> tuple[slice, "_Rows"]:
        """These rows, and before them those that the longest window reaches."""
        first = self.seconds[start]
        span = slice(np.searchsorted(self.seconds, first - self.windows[-1], "right"), end)
        return span, replace(self.take(span), first=first)

    def weights(self, window: int) -> Floats:
        """Of each value in a total. One whose step does not fit the window has none."""
        count = window / self.steps
        depth = self.steps / self.per_seconds if self.per_seconds else 1
        factor = interval_factor(np.maximum(count, 1)) if self.corrected else 1
        return (count % 1 == 0) * 1.0 * depth * factor


def largest_totals(
    series: xr.Dataset,
    durations: pd.TimedeltaIndex,
    reduction: Reduction,
    per_seconds: float | None,
    corrected: bool,
) -> Totals:
    """The values are the depths in each step, or else rates `per_seconds`. Lazy ones stay lazy."""
    seconds = elapsed_seconds(series["time"].values)
    if (np.diff(seconds) < 0).any():
        series, seconds = series.isel(time=np.argsort(seconds, kind="stable")), np.sort(seconds)
    time, values, finest = series["time"].values, series["value"].data, finest_step(seconds)
    if not 0 < finest <= _LONGEST_STEP:
        raise InputError("durations= needs a series at a regular step, of ten days or less.")
    steps = own_steps(seconds, np.full(len(seconds), finest))
    _require_multiples(durations, int(steps.min()))
    windows = durations.total_seconds().to_numpy(np.int64)
    rows, lazy = _Rows(seconds, steps, 0, windows, per_seconds, corrected), hasattr(values, "dask")
    starts = period_starts(month_numbers(time), 12, reduction.first_month)
    edges = np.append(run_starts(starts), len(time))
    starts, years = np.unique(starts, return_inverse=True)
    lengths = in_seconds(first_days(starts + 12, time)) - in_seconds(first_days(starts, time))
    needed = np.maximum(reduction.min_coverage * lengths - 0.5, 1)
    summaries = [(_lazy_year if lazy else _year)(values, rows, *year) for year in pairwise(edges)]
    summary = np.stack(summaries, axis=1)
    totals, covered = summary[: len(windows)], summary[len(windows) :]
    ample = covered >= needed[:, None]
    if not (np.bincount(years, steps) >= needed if lazy else ample).any():
        raise InputError(
            f"No year has {reduction.min_coverage:.0%} of its steps; lower min_coverage= "
            "(--min-coverage), to 0 if the dry steps are left out of the record."
        )
    found = by_periods(series, years, year_of(starts, reduction.first_month), reduction)
    found = found.assign_coords(duration=durations)
    attrs = series["value"].attrs | ({CORRECTED: RULE} if corrected else {})
    totals = np.where(ample, totals, np.nan).astype(values.dtype)
    found["value"] = (("duration", "time", "site"), totals, attrs)
    short = 0 if lazy else int((~ample.any(axis=0) & covered.any(axis=0)).sum())
    return Totals(found, pd.Timedelta(seconds=np.quantile(steps, 0.5, method="lower")), short)


def _require_multiples(durations: pd.TimedeltaIndex, seconds: int) -> None:
    step = pd.Timedelta(seconds=seconds)
    for duration in (each for each in durations if each % step):
        raise InputError(
            f"The duration {duration_label(duration)} is "
            f"{'shorter than' if duration < step else 'no multiple of'} the series' step of "
            f"{duration_label(step)}, so its totals are not known; leave it out of durations= "
            "(--durations)."
        )


def _year(values: Floats, rows: _Rows, start: int, end: int) -> Floats:
    span, own = rows.with_lead(start, end)
    width = max(_BLOCK_VALUES // len(own.seconds), 1)
    sites = range(0, values.shape[1], width)
    return np.hstack([_summary(values[span, site : site + width], own) for site in sites])


def _lazy_year(values: Any, rows: _Rows, start: int, end: int) -> Any:
    """In pieces, since a year of a fine grid does not fit in memory."""
    least = 2 * int(rows.windows[-1] // rows.steps[start:end].min()) + 1
    width, pieces = min(values.chunksize[1], max(_BLOCK_VALUES // least, 1)), []
    count = -(-(end - start) // max(_BLOCK_VALUES // width, least))
    for edges in pairwise(np.linspace(start, end, count + 1).astype(int)):
        span, own = rows.with_lead(*edges)
        block = values[span].rechunk((-1, width if width < values.chunksize[1] else None))
        chunks = 2 * len(rows.windows), block.chunks[1]
        pieces.append(
            block.map_blocks(partial(_summary, rows=own), chunks=chunks, meta=np.empty((0, 0)))
        )
    stacked, of_totals = np.stack(pieces), np.arange(2 * len(rows.windows)) < len(rows.windows)
    return np.where(of_totals[:, None], stacked.max(axis=0), stacked.sum(axis=0))


def _summary(block: Floats, rows: _Rows) -> Floats:
    """Over sites: the largest total of each window, and then the time that is known for each."""
    present = ~np.isnan(block)
    summary, count = _alike(block, present, rows), present.sum(axis=0)
    gappy = (count > 0) & (count < 0.98 * len(block)) & (len(block) >= _LEAST_ROWS)
    for site in np.flatnonzero(gappy):
        seen = present[:, site]
        own = rows.take(seen)
        if ((steps := own_steps(own.seconds, own.steps)) != own.steps).any():
            column = block[seen, site, None]
            summary[:, site] = _alike(column, column == column, replace(own, steps=steps))[:, 0]
    return summary


def _alike(block: Floats, present: Flags, rows: _Rows) -> Floats:
    """As `_summary`, for sites whose values all have the rows' steps."""
    first, even = np.searchsorted(rows.seconds, rows.first), np.ptp(rows.steps) == 0
    depths, sums = np.fmax(block, 0), np.zeros((len(block) + 1, block.shape[1]))  # gaps are dry
    count, summary = present[first:].sum(axis=0), np.zeros((2, len(rows.windows), block.shape[1]))
    for number, window in enumerate(rows.windows):
        weights = rows.weights(window)
        if not (even and number):  # with one step, the same sums serve every window
            np.cumsum(depths if even else depths * weights[:, None], 0, float, sums[1:])
        opening = rows.seconds[first:] - window + rows.steps[first:] // 2
        totals = sums[np.searchsorted(rows.seconds, opening, "right")]
        largest = np.subtract(sums[first + 1 :], totals, out=totals).max(axis=0, initial=0)
        known = rows.steps * (weights > 0)
        summary[0, number] = largest * weights[0] if even else largest
        summary[1, number] = count * known[0] if even else known[first:] @ present[first:]
    return summary.reshape(-1, block.shape[1])
