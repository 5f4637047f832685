"""Event sets: years of values at many sites together, in the data's units.

A year is made of independent fields; see `distributions.periods`.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.dependence.simulation.fields import (
    MAX_VALUES,
    check_request,
    draw_log_frechet,
    generator,
)
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError
from daskextremes.model.options import whole_number
from daskextremes.observations.contract import SAMPLING, with_sampling
from daskextremes.results.arguments import At, Seed, Sites
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.risk.distributions import SiteDistributions
from daskextremes.risk.given import draw_given_site, stated
from daskextremes.risk.sites import distinct, fitted_theta, locations

_FIRST_YEAR = 2001  # of simulated dates


def simulate(
    record: Record, n: int, sites: Sites, seed: Seed, at: At, given: Mapping[str, float] | None
) -> xr.Dataset:
    n = whole_number("n", n, 1)
    places, year = distinct(record, sites, at)
    periods, count = year.count, len(places.names)
    check_request(count, 1)
    distributions, rng = SiteDistributions(record, places, year), generator(seed)
    if n > (most := MAX_VALUES // (distributions.periods.draws * count)):
        raise InputError(
            f"At {count:,} sites n can be at most {most:,} years, not "
            f"{n:,}; draw batches with different seeds."
        )
    attrs = {key: value for key, value in record.sites.attrs.items() if key in SAMPLING}
    if given is None:
        fitted = record.model.dependence, fitted_theta(record, count)
        fields = n * distributions.periods.draws
        draws = draw_log_frechet(*fitted, locations(record, places), fields, rng)
        draws = distributions.values(draws.reshape(n, -1, count))
    else:
        name, value = stated(given)
        draws = _draw_given(record, places, distributions, at, name, value, n, rng)
        attrs["given"] = json.dumps({name: value})
    time, order = _calendar(record, year, n)
    values = draws[:, order] if periods > 1 else draws
    if record.model.per_year > 1:
        attrs["maxima"] = "month" if record.model.per_year == 12 else "season"
    if year.fixed:
        attrs["at"] = json.dumps(year.fixed, default=str)
    variable = ("time", "site"), values.reshape(-1, count), record.sample["value"].attrs
    events = _described(record, places).assign(value=variable).assign_coords(time=time)
    events.attrs = attrs | {"source": "simulated from a fit"}
    return with_sampling(events)


def _draw_given(
    record: Record,
    places: Places,
    distributions: SiteDistributions,
    at: At,
    name: str,
    value: float,
    years: int,
    rng: np.random.Generator,
) -> Floats:
    """(years, periods, sites) in the data's units. The given site need not be among the places."""
    count, where = len(places.names), locations(record, places)
    if len(among := np.flatnonzero(places.names == name)):
        site, own, column = int(among[0]), distributions, int(among[0])
    else:
        place, year = distinct(record, [name], at)
        site, own, column = count, SiteDistributions(record, place, year), 0
        further = locations(record, place)
        where = Locations(
            np.vstack([where.points, further.points]),
            np.vstack([where.covariates, further.covariates]),
        )
    values = draw_given_site(own, column, record.model.sign * value, years, rng)
    if values is None:
        raise InputError(
            f"Site {name} cannot have a year whose extreme is {value:g}: that is past the end of "
            "its distribution, or milder than any year in its record."
        )
    fitted = record.model.dependence, fitted_theta(record, len(where))
    draws = draw_log_frechet(*fitted, where, values.size, rng, (site, values.ravel()))
    draws = distributions.values(draws.reshape(*values.shape, -1)[..., :count])
    if site < count:  # exactly, where the way there and back would leave it a little off
        draws[np.arange(years), (record.model.sign * draws[..., site]).argmax(axis=1), site] = value
    return draws


def _calendar(record: Record, year: Year, years: int) -> tuple[Any, Ints]:
    """The times of so many whole years, and the order in which a year's periods come."""
    if year.months is None:
        return np.arange(1, years + 1), np.zeros(1, dtype=int)
    december = record.model.per_year == 4 and year.months[0] % 3 == 0
    first = int(record.sites.attrs.get("first_month") or (12 if december else 1))
    offsets = year.months - 1 - 12 * ((year.months >= first) & (first > 1))
    months = 12 * (_FIRST_YEAR - 1970 + np.arange(years))[:, None] + np.sort(offsets)
    return months.ravel().astype("datetime64[M]").astype("datetime64[s]"), np.argsort(offsets)


def _described(record: Record, places: Places) -> xr.Dataset:
    """The sites with their covariates and any grid, so that the events can be fitted or mapped."""
    fitted = record.sites.drop_dims("period_of_year", errors="ignore")
    given = {name: ("site", values[-1]) for name, values in places.covariates.items()}
    if places.new:
        return xr.Dataset(given).assign_coords(places.labels(record))
    threshold = "site", record.by_site.threshold, record.sample["value"].attrs
    fitted = fitted if record.facts.quantile is None else fitted.assign(threshold=threshold)
    changed = {name: values for name, values in given.items() if name in fitted.data_vars}
    return fitted.isel(site=places.nearest).assign_coords(site=places.names).assign(changed)
