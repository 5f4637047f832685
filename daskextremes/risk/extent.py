"""How much of a region an event covered, and how often so much of it is covered in one year."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.dependence.simulation.fields import MAX_SITES
from daskextremes.errors import InputError
from daskextremes.geometry.partition import spread_sample
from daskextremes.geometry.points import coordinate_names, embed
from daskextremes.results.arguments import At, Numbers, Seed, Sites, Values
from daskextremes.results.levels import yearly_rates
from daskextremes.results.places import Places
from daskextremes.results.record import Record
from daskextremes.risk.event_values import event_of
from daskextremes.risk.joint import joint_exceedance

logger = logging.getLogger("daskextremes")

_SAMPLE = 2_000  # sites, from all over a region that is too large to simulate whole
_LEAST_IN_SAMPLE = 5  # a smaller patch may fall between the sample's sites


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
    values, own, first = event.single(record), np.empty(len(event.places.names)), 0
    for chunk in record.in_chunks(event.places, event.year.rows):
        here = slice(first, first := first + len(chunk.names))
        own[here] = record.margins.extreme(chunk, event.year).extreme.rate(values[None, here])[0]
    own[:] = record.bounded_rate(values, own)
    known = np.flatnonzero(~np.isnan(own))
    if not len(known):
        raise InputError("None of these sites has both a value and fitted margins.")
    # A value that is itself a return level counts as reaching it, whatever the rounding.
    passed = (own[known] <= rate[:, None] * (1 + 1e-9)).sum(axis=1)
    points = embed(event.places.coordinates[known], record.model.geographic)
    size = len(known) if len(known) <= MAX_SITES else _SAMPLE
    simulated = event.places.take(known[spread_sample(points, size)[0]])
    least = np.round(passed * size / len(known)).astype(int)
    too_few = (size < len(known)) & (passed > 0) & (least < _LEAST_IN_SAMPLE)
    columns = {name: np.ones(len(years)) for name in ("probability", "lower", "upper")}
    columns["monte_carlo_error"], attrs = np.zeros(len(years)), {"sites": len(known)}
    if too_few.any():
        logger.warning(
            "Too few of these %s sites passed for a sample of them to give the chance; ask about "
            "at most %s sites.",
            f"{len(known):,}",
            f"{MAX_SITES:,}",
        )
        for column in columns.values():
            column[too_few] = np.nan
    if (some := (passed > 0) & ~too_few).any():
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
