"""Values as they were dated, to one for each month, season or year."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.notes import Notes
from daskextremes.observations.maxima import Reduction, reduce_to_extremes
from daskextremes.observations.members import each_member, has_members
from daskextremes.observations.peaks import align_peaks, with_first_month
from daskextremes.observations.periods import periods_of

_PER_YEAR = {1: "year", 4: "season", 12: "month"}


def by_period(
    observations: xr.Dataset, reduction: Reduction | None, first_month: int | None, notes: Notes
) -> xr.Dataset:
    source, found = observations.attrs["source"], _spacing(observations)
    in_years = observations.attrs.get("maxima") in ("year", "water-year")
    if not has_members(observations):
        # maxima="year" alone leaves open in which month the year starts.
        start = first_month
        if reduction and reduction.period != "year":
            start = reduction.first_month
        minima = bool(reduction and reduction.extreme == "minima")
        dated, seasons_from = observations, 1 if reduction else 12  # so that none straddles a year
        tell = partial(notes.add, "")
        observations = align_peaks(observations, start, seasons_from, minima, tell)
        if observations is not dated:
            found = "extremes, each with its own date"
            in_years = observations["time"].dtype.kind == "i"
    stated = observations.attrs.get("first_month", 1)
    if reduction and reduction.period == "year" and first_month is None and in_years and stated > 1:
        message = f"these are extremes of years that start in month {stated}, and they stay so."
        notes.add(source, message)
        period = observations.attrs.get("maxima", "water-year")
        reduction = replace(reduction, period=period, first_month=stated)
    notes.decide(source, "Sampling", f"the source has {found}")
    if reduction is None:
        return with_first_month(observations, int(first_month)) if first_month else observations
    start_text = f", from month {reduction.first_month}" * (reduction.first_month > 1)
    notes.decide(
        source, "Sampling", f"{reduction.extreme} are taken by {reduction.period}{start_text}"
    )
    short = f"periods with under {reduction.min_coverage:.0%} of their days are missing ({{count}})"
    count_short = partial(notes.decide, source, "Sampling", short)
    return each_member(lambda one: reduce_to_extremes(one, reduction, count_short), observations)


def _spacing(observations: xr.Dataset) -> str:
    """In words, as a fit would take the time axis."""
    try:
        return f"one value for each {_PER_YEAR[periods_of(observations).per_year]}"
    except InputError:
        time = observations["time"].values
    if time.dtype.kind in "iuf" or len(time) < 2:
        return "several values a year"
    minutes = np.median(np.diff(time).astype("m8[s]").astype(float)) / 60
    unit, length = next(
        (u, n) for u, n in (("day", 1440), ("hour", 60), ("minute", 1)) if minutes >= n or n == 1
    )
    count = round(minutes / length, 1)
    return f"a value every {unit if count == 1 else f'{count:g} {unit}s'}, as a rule"
