"""How much of a region an event covered, and how often so much of it is covered in one year."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.estimation.shrinkage.tiles import spread_sample
from daskextremes.geometry.points import coordinate_names, embed
from daskextremes.results import gev
from daskextremes.results.arguments import At, Numbers, Seed, Sites, Values
from daskextremes.results.levels import yearly_rates
from daskextremes.results.record import Record
from daskextremes.results.targets import Places
from daskextremes.risk.event_values import event_of
from daskextremes.risk.joint import joint_exceedance
from daskextremes.risk.sites import margins

_MOST_SITES = 300  # of a larger region, so many are simulated, from all over it


def event_extent(
    record: Record,
    values: Values,
    periods: Numbers,
    sites: Sites,
    at: At,
    year: int | None,
    n: int | None,
    seed: Seed,
) -> xr.Dataset:
    years, rate = yearly_rates(periods)
    event = event_of(record, values, year, sites, at)
    own = gev.annual_rate(event.single(record)[None], margins(record, event.places, event.year))[0]
    known = np.flatnonzero(~np.isnan(own))
    if not len(known):
        raise InputError("None of these sites has both a value and fitted margins.")
    # A value that is itself a return level counts as reaching it, whatever the rounding.
    passed = (event.year.repeats * own[known] <= rate[:, None] * (1 + 1e-9)).sum(axis=1)
    points = embed(event.places.coordinates[known], record.model.geographic)
    simulated = event.places.take(known[spread_sample(points, _MOST_SITES)[0]])
    least = np.maximum(np.round(passed * len(simulated.names) / len(known)), 1).astype(int)
    columns = {name: np.ones(len(years)) for name in ("probability", "lower", "upper")}
    columns["monte_carlo_error"], attrs = np.zeros(len(years)), {"sites": len(known)}
    if (some := passed > 0).any():
        held = {k: v for k, v in (at or {}).items() if k in event.year.fixed}
        held |= {k: v for k, v in event.year.fixed.items() if not isinstance(v, str)}
        where = _as_sites(record, simulated)
        chances = joint_exceedance(record, where, years[some], least[some].tolist(), held, n, seed)
        for name, column in columns.items():
            column[some] = chances[name].values.diagonal()
        attrs = chances.attrs | attrs
    content = {"count": passed, "share": passed / len(known)} | columns
    period = years.astype(np.int64) if (years % 1 == 0).all() else years
    return xr.Dataset({k: ("period", v) for k, v in content.items()}, {"period": period}, attrs)


def _as_sites(record: Record, places: Places) -> Any:
    if not places.new:
        return record.sites["site"].values[places.nearest]
    axes = dict(zip(coordinate_names(record.sites.variables), places.coordinates.T, strict=True))
    return pd.DataFrame({name: values[-1] for name, values in places.covariates.items()} | axes)
