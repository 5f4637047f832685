"""A trend over the whole region that the fit's margins lack.

The sites' ranks are regressed on the year, with one slope for all. Sites that see the same weather
are no independent witnesses, so the slope's error comes from the scatter between whole years, and
it is widened if neighbouring years run alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from daskextremes.arrays import Floats, Ints, midranks
from daskextremes.results.record import Record
from daskextremes.results.residuals import residuals, sampled_columns

_SIGNIFICANCE = 0.01
_LEAST_YEARS = 10
# Over the record, in ranks from 0 to 1. Less than this hardly moves a level, however certain it is.
_LEAST_CHANGE = 0.1
_MOST_VALUES = 20_000  # ample to see the least change; every fit pays for this check


@dataclass(frozen=True)
class Trend:
    first_year: int
    last_year: int
    rises: bool
    start: float  # the median over the sites of their straight lines, in the first year
    end: float


def ignored_trend(record: Record) -> Trend | None:
    """Judged at an even sample of the sites whose observations the fit kept."""
    sample, (columns, sites) = record.sample, sampled_columns(record)
    times = np.flatnonzero(sample["has_data"].values)
    year = sample["year"].values[times]
    if "year" in record.model.variables or not len(sites) or len(np.unique(year)) < _LEAST_YEARS:
        return None
    few = slice(None, None, -(-len(sites) * len(times) // _MOST_VALUES))
    columns, sites = columns[few], sites[few]
    values = sample["value"].values.take(columns, axis=1)[times]
    month = sample["month"].values[times] if record.model.per_year > 1 else 0 * times
    unexplained = values = values.astype(float)
    if any(name in sample and name not in ("site", "month") for name in record.model.variables):
        unexplained = record.model.sign * residuals(record, sites).log_frechet
    change, p_value = rank_trend(unexplained, year, month)
    if not (p_value < _SIGNIFICANCE and abs(change) > _LEAST_CHANGE):
        return None
    start, end = _typical_line(values, year, month)
    return Trend(int(year.min()), int(year.max()), change > 0, start, end)


def rank_trend(values: Floats, year: Ints, month: Ints) -> tuple[float, float]:
    """The change of rank over the record, and its p-value, from (times, sites) values."""
    ranks: Floats = np.empty(values.shape)
    for times in np.equal.outer(np.unique(month), month):
        seen = ~np.isnan(own := values[times])
        ranks[times] = np.where(seen, midranks(own.T).T + 1, np.nan) / np.maximum(
            seen.sum(axis=0), 1
        )
    ranks, elapsed = _centred(ranks, month), _centred(_years_of(values, year), month)
    number = np.unique(year, return_inverse=True)[1]
    weight = np.bincount(number, (elapsed**2).sum(axis=1))
    if (years := np.count_nonzero(weight)) < _LEAST_YEARS:
        return 0.0, 1.0
    slope = (ranks * elapsed).sum() / weight.sum()
    rest = ranks - slope * elapsed
    # A year with much leverage draws the line toward itself, and so hides part of its scatter.
    leverage = np.minimum(1 / years + weight / weight.sum(), 0.9)
    pulls = np.bincount(number, (rest * elapsed).sum(axis=1)) / np.sqrt(1 - leverage)
    means = np.bincount(number, rest.sum(axis=1))
    persistence = np.clip(means[1:] @ means[:-1] / (means @ means + 1e-300), 0, 0.8)
    inflation = (1 + persistence) / (1 - persistence)
    error = max(np.sqrt(inflation * pulls @ pulls) / weight.sum(), 1e-300)
    freedom = weight.sum() ** 2 / (weight**2).sum()  # the years that the slope really rests on
    return float(slope * np.ptp(year)), float(2 * stdtr(freedom, -abs(slope) / error))


def _years_of(values: Floats, year: Ints) -> Floats:
    return np.where(np.isnan(values), np.nan, year[:, None])


def _centred(table: Floats, month: Ints) -> Floats:
    """Less each site's mean in the same month, and 0 where missing."""
    seen, member = ~np.isnan(table), np.equal.outer(np.unique(month), month) * 1.0
    means = member @ np.where(seen, table, 0) / np.maximum(member @ seen, 1)
    return np.where(seen, table - member.T @ means, 0)


def _typical_line(values: Floats, year: Ints, month: Ints) -> tuple[float, float]:
    years = _years_of(values, year)
    elapsed = _centred(years, month)
    long = (squares := (elapsed**2).sum(axis=0)) >= np.median(squares[squares > 0])
    slope = (_centred(values, month) * elapsed).sum(axis=0)[long] / squares[long]
    mean, middle = np.nanmean(values[:, long], axis=0), np.nanmean(years[:, long], axis=0)
    start, end = (np.median(mean + slope * (when - middle)) for when in (year.min(), year.max()))
    return float(start), float(end)
