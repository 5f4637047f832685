"""`dx.fit_idf`: the margins of all durations together, and then an ordinary fit at any one."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.estimation.durations.margins import TiedMargins
from daskextremes.estimation.shrinkage import typical
from daskextremes.estimation.shrinkage.scales import LEAST_VALUES
from daskextremes.fitting.inputs import gather_inputs
from daskextremes.fitting.stages import fit_now, plan_margins
from daskextremes.graph.durations import run_tied_shrinkage
from daskextremes.graph.loading import Loader
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import Runner
from daskextremes.graph.schedulers import Scheduler
from daskextremes.graph.threads import one_blas_thread
from daskextremes.model.options import Options
from daskextremes.observations import durations as named
from daskextremes.observations.contract import validate, with_sampling
from daskextremes.observations.durations import duration_label, in_hours
from daskextremes.observations.labels import time_label
from daskextremes.observations.periods import periods_of
from daskextremes.results.curves.record import CurveRecord, observations_at
from daskextremes.results.record import Record

_NEARLY_ALL = 0.9  # of the sites that the commonest duration has


def fit_curves(
    observations: xr.Dataset,
    options: Options,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    scheduler: Scheduler,
) -> CurveRecord:
    maxima, notes = _usable(observations)
    durations, values = maxima.get_index("duration"), maxima["value"].values
    sites = (np.isfinite(values).sum(axis=1) >= LEAST_VALUES).sum(axis=1)
    anchor = int(np.flatnonzero(sites >= _NEARLY_ALL * sites.max())[-1])
    inputs = gather_inputs(maxima.isel(duration=anchor, drop=True), options)
    fields = dict(zip(["value", *map(duration_label, durations[1:])], values, strict=True))
    with Progress(progress) as shown, one_blas_thread():
        loader = Loader(Runner(shown, *scheduler), replace(inputs.source, fields=fields))
        plan = replace(plan_margins(inputs, options), quantile=None)
        tied = run_tied_shrinkage(loader, plan, in_hours(durations), anchor)
    record = fit_at(maxima, tied, durations[anchor], options, checkpoint, progress, scheduler)
    return CurveRecord(record, tied, maxima, notes)


def fit_at(
    maxima: xr.Dataset,
    tied: TiedMargins,
    duration: pd.Timedelta,
    options: Options,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    scheduler: Scheduler,
) -> Record:
    """The dependence at one duration, with the curves' margins held."""
    margins = typical.of_annual_rates(tied.at(in_hours([duration])[0]))
    inputs = gather_inputs(observations_at(maxima, duration), options)
    note = (
        f"These are the margins of depth-duration-frequency curves, at {duration_label(duration)}."
    )
    if duration not in maxima.get_index("duration"):
        note += " The observations are interpolated between the durations on either side."
    inputs = replace(inputs, with_margins=margins.shrinkage.sites, notes=[*inputs.notes, note])
    return fit_now(inputs, options, checkpoint, progress, scheduler, margins)


def _usable(observations: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """In memory, without the durations of which too little is known; and notes on that."""
    observations = validate(with_sampling(validate(observations)))
    if not named.has_durations(observations):
        raise InputError(
            "Curves need value(duration, time, site); make it with dx.read(..., durations=['1h', "
            "'6h', '24h']), or use dx.fit for one duration."
        )
    if observations.attrs.get("extreme") == "minima" or periods_of(observations).per_year > 1:
        raise InputError("Curves by duration are made of annual maxima; read with maxima='year'.")
    others = [k for k, v in observations.variables.items() if "duration" in v.dims]
    maxima = observations.drop_vars(set(others) - {"value", "duration"}).compute()
    values, durations = maxima["value"].values, maxima.get_index("duration")
    for duration, time, site in np.argwhere(np.isinf(values) | (values < 0))[:1]:
        raise InputError(
            f"Site {maxima['site'].values[site]} has a depth of {values[duration, time, site]:g} "
            f"over {duration_label(durations[duration])} in "
            f"{time_label(maxima['time'].values[time])}; use NaN for a missing one."
        )
    notes = []
    if (blank := (values == 0) & (values > 0).any(axis=0)).any():
        values = np.where(blank, np.nan, values)
        maxima = maxima.assign(value=maxima["value"].copy(data=values))
        notes.append(
            f"Depths of 0 in years that had rain at another duration are taken as missing "
            f"({blank.sum():,}, at site {listed(maxima['site'].values[blank.any(axis=(0, 1))])})."
        )
    varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
    known = (varies & (np.isfinite(values).sum(axis=1) >= LEAST_VALUES)).any(axis=1)
    if known.sum() < 2:
        raise InputError(
            f"Curves need two or more durations with {LEAST_VALUES} years at some site, but there "
            f"is {listed(map(duration_label, durations[known])) or 'none'}; add others, or use "
            "dx.fit for one."
        )
    if not known.all():
        lacking = listed(map(duration_label, durations[~known]))
        notes.append(f"No site has {LEAST_VALUES} years of {lacking}, so that is left out.")
    maxima = maxima.isel(duration=known)
    named.impossible_depths(maxima)  # which refuses intensities
    return maxima, notes
