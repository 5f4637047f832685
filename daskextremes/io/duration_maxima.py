"""The last step of reading by duration: to ``value(duration, time, site)`` of annual maxima."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.combining import stack_members
from daskextremes.io.depths import measure_of
from daskextremes.io.durations import durations_of, is_series, lasting
from daskextremes.io.fills import SEARCHED_BYTES
from daskextremes.io.flags import warn_of_unknown_codes
from daskextremes.io.notes import Notes
from daskextremes.io.options import ReadOptions
from daskextremes.io.sampling import by_period
from daskextremes.observations import durations as named
from daskextremes.observations.durations import CORRECTED, duration_label, interval_factor
from daskextremes.observations.maxima import Reduction
from daskextremes.observations.members import has_members
from daskextremes.observations.periods import periods_of
from daskextremes.observations.totals import largest_totals

_MOST_SITES = 2000  # that are looked at before a series is taken for rain
_HOW_TO_DECLINE = "interval_correction=False (--no-interval-correction) keeps them as they are"


def maxima_by_duration(
    dated: xr.Dataset,
    reduction: Reduction | None,
    first_month: int | None,
    correction: Any,
    options: ReadOptions,
) -> xr.Dataset:
    if reduction and (reduction.extreme == "minima" or reduction.period in ("month", "season")):
        raise InputError(
            f"Curves by duration are made of annual maxima, not {reduction.extreme} by "
            f"{reduction.period}; give maxima='year' or 'water-year' (--maxima year)."
        )
    step = None
    if not isinstance(correction, bool | np.bool_):
        step = named.as_duration(correction, "interval_correction, unless True or False,")
    asked = options.durations
    asked = None if asked is None or named.unit_seconds(asked) else named.as_durations(asked)
    if durations_of(dated) is not None:
        return _tabled(dated, asked, reduction, first_month, step, options)
    if has_members(dated):
        raise InputError(
            "Durations cannot go with an ensemble; choose one member with select= (--select)."
        )
    if asked is None:
        raise InputError(f"durations={options.durations!r} is a unit, but no column has durations.")
    if is_series(dated):
        yearly = Reduction("maxima", "year", first_month or 1, options.min_coverage)
        return _from_series(dated, asked, reduction or yearly, bool(correction), options)
    if len(asked) > 1:
        raise InputError(
            "These values are maxima already, so they give no other duration. Read the series "
            "that they came from, or say which one duration they have, as in durations='24h'."
        )
    return _tabled(lasting(dated, asked, options), asked, reduction, first_month, step, options)


def _from_series(
    series: xr.Dataset,
    durations: pd.TimedeltaIndex,
    reduction: Reduction,
    corrected: bool,
    options: ReadOptions,
) -> xr.Dataset:
    notes, source = options.notes, series.attrs["source"]
    measure = measure_of(series["value"].attrs.get("units"), options)
    _require_rain(series["value"], source)
    if notes.coded_values:  # the wettest steps stand for those that make the totals
        warn_of_unknown_codes(by_period(series, reduction, None, Notes()), notes)
    totals = largest_totals(series, durations, reduction, measure.per_seconds, corrected)
    found, step = totals.observations, duration_label(totals.step)
    found["value"].attrs |= {"units": measure.depth_units} if measure.depth_units else {}
    kind = "a mean intensity" if measure.per_seconds else "the depth that fell"
    start = f", from month {reduction.first_month}" * (reduction.first_month > 1)
    notes.decide(source, "Sampling", f"the source has {kind} in each step of {step}")
    notes.decide(source, "Sampling", f"the largest moving totals are taken by year{start}")
    short = f"years with under {reduction.min_coverage:.0%} of their steps are missing ({{count}})"
    notes.decide(source, "Sampling", short, totals.short_years)
    if corrected:
        _tell_of_correction(durations, totals.step, notes)
    notes.decide(source, "Durations", listed(map(duration_label, durations), 30))
    return found


def _require_rain(value: xr.DataArray, source: str) -> None:
    if value.chunks and value.nbytes > SEARCHED_BYTES:
        value = value[: max(value.chunks[0][0], 200), : value.chunks[1][0]]
    values = value.isel(site=slice(None, None, value.sizes["site"] // _MOST_SITES + 1))
    for site, own in zip(values["site"].values, values.values.T, strict=True):
        own = own[~np.isnan(own)]
        if own.min(initial=0) < -0.01 * own.max(initial=0) - 1e-9:
            raise InputError(
                f"{source} holds {own.min():.6g} at site {site}, which is no amount of rain; if it "
                "marks a missing value, give it with missing= (--missing)."
            )
        # After a wet step, rain is as likely to ease as not. A running total seldom falls.
        changes = np.diff(own)[own[:-1] > 0]
        rises, falls = (changes > 0).sum(), (changes < 0).sum()
        if rises > 30 and falls < 0.2 * len(changes) and rises > 1.3 * falls:
            raise InputError(
                f"In {source}, the values at site {site} seldom fall, so they look like running "
                "totals; durations= needs each step's own depth, which is their difference."
            )


def _tell_of_correction(durations: pd.TimedeltaIndex, step: pd.Timedelta, notes: Notes) -> None:
    shown = durations[durations >= step][:3]
    factors = (f"{interval_factor(each / step):.3f} at {duration_label(each)}" for each in shown)
    message = (
        "Totals read at fixed hours understate the true maxima, so they are multiplied by Weiss's "
        f"factor, which for steps of {duration_label(step)} is {listed(factors)}; "
        f"{_HOW_TO_DECLINE}."
    )
    notes.add("", message)


def _tabled(
    dated: xr.Dataset,
    asked: pd.TimedeltaIndex | None,
    reduction: Reduction | None,
    first_month: int | None,
    step: pd.Timedelta | None,
    options: ReadOptions,
) -> xr.Dataset:
    notes, source, held = options.notes, dated.attrs["source"], durations_of(dated)
    assert held is not None
    if asked is not None and len(absent := asked.difference(held)):
        raise InputError(
            f"{source} has no duration {duration_label(absent[0])}, only "
            f"{listed(map(duration_label, held.sort_values()), 30)}."
        )
    dated = dated if asked is None else dated.isel(member=held.isin(asked))
    found = _by_year(dated, reduction, first_month, notes)
    if periods_of(found).per_year > 1:
        raise InputError("Curves by duration are made of annual maxima; give maxima='year'.")
    warn_of_unknown_codes(found, notes)
    durations = durations_of(found)
    found = found.assign_coords(member=durations).rename(member="duration").sortby("duration")
    notes.decide(source, "Durations", listed(map(duration_label, found["duration"].values), 30))
    small = found["value"].chunks is None or found["value"].nbytes <= SEARCHED_BYTES
    if small and (fault := named.impossible_depths(found)):
        notes.add("", f"{fault} They are kept; check them against the source.")
    if CORRECTED in found["value"].attrs:
        if step is not None:
            raise InputError(f"{source} is corrected for fixed hours already.")
        return found
    if step is None:
        said = "taken as true maxima; if they were read at fixed hours, give interval_correction="
        notes.decide(source, "Durations", said)
        return found
    if (found["duration"] < step).any():
        raise InputError(f"No total is shorter than its step, here {duration_label(step)}.")
    _tell_of_correction(found.get_index("duration"), step, notes)
    value = found["value"] * interval_factor(found["duration"] / step).astype(found["value"].dtype)
    return found.assign(value=value.assign_attrs(found["value"].attrs, **{CORRECTED: named.RULE}))


def _by_year(
    dated: xr.Dataset, reduction: Reduction | None, first_month: int | None, notes: Notes
) -> xr.Dataset:
    """Each duration's maxima may have dates of their own."""
    if dated["time"].dtype.kind in "iuf" or dated["value"].chunks:
        return by_period(dated, reduction, first_month, notes)
    members = {}
    for label in dated["member"].values.tolist():
        own = dated.sel(member=label, drop=True).dropna("time", how="all", subset=["value"])
        if own.sizes["time"]:
            # The first duration settles the month in which the years of all begin.
            members[label] = by_period(own, reduction, first_month, notes)
            first_month = members[label].attrs.get("first_month", 1)
            reduction = reduction and replace(reduction, first_month=first_month)
    return stack_members(members)
