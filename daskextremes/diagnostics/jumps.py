"""Records that jump to another level and stay there, as when a gauge's units change."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.observations.grids import is_gridded
from daskextremes.results.record import Record

_LEAST_YEARS = 4  # on each side
_LEAST_FACTOR = 1.8  # knots to m/s, the mildest usual change of units, is 1.94
_LEAST_SPREADS = 2.5  # the jump, in standard deviations of the years on either side
_LEAST_SPREADS_UNLOGGED = 4.0  # a straight trend alone can give 3.5
_LEAST_T = 7.0  # far past chance, even as the best of all years at thousands of sites
_SCREENED_TIMES, _SCREENED_CELLS = 100, 200


@dataclass(frozen=True)
class Jump:
    site: str
    year: int  # the first at the new level
    before: float  # the median value
    after: float


def jumps(record: Record) -> list[Jump]:
    """Among the sites whose observations the fit kept.

    Positive values are compared by their logarithms, since most units differ by a factor.
    """
    sample = record.sample
    if not is_gridded(record.sites):
        return _jumps(record, sample)
    # A grid's units change in every cell, so a few cells show whether to look at all.
    few = sample.isel(site=slice(None, None, 1 + sample.sizes["site"] // _SCREENED_CELLS))
    if len(_jumps(record, few)) < few.sizes["site"] / 4:
        return []
    found = _jumps(record, sample)
    return found if len(found) >= sample.sizes["site"] / 2 else []


def _jumps(record: Record, sample: xr.Dataset) -> list[Jump]:
    values, year, names = (sample.variables[name].values for name in ("value", "year", "site"))
    if len(year) > 2 * _SCREENED_TIMES and record.model.per_year == 1:
        # A jump that is large enough to report shows in a few of the years too, at far less cost.
        few = values[:: len(year) // _SCREENED_TIMES].astype(float)
        t = np.fmax(_best_splits(few)[3], _best_splits(np.log(np.where(few > 0, few, np.nan)))[3])
        suspects = np.flatnonzero(t > _LEAST_T / 2)
        values, names = values[:, suspects], names[suspects]
    values, present = values.astype(float), ~np.isnan(values)
    logged = (values > 0).sum(axis=0) >= 0.8 * present.sum(axis=0)
    series = np.where(logged, np.log(np.where(values > 0, values, np.nan)), values)
    if record.model.per_year > 1:
        series -= pd.DataFrame(series).groupby(sample["month"].values).transform("median").values
    years = np.unique(year)
    if len(years) < 2 * _LEAST_YEARS or not values.size:
        return []
    if not np.array_equal(years, year):  # a drought lowers a year's mean far more than its peak
        series = pd.DataFrame(series).groupby(year).max().to_numpy()
    last, size, spread, t = _best_splits(series)
    large = np.where(
        logged,
        (size > _LEAST_SPREADS * spread) & (size > np.log(_LEAST_FACTOR)),
        size > _LEAST_SPREADS_UNLOGGED * spread,
    )

    def jump_at(site: int) -> Jump:
        later = year > years[last[site]]
        before, after = (float(np.nanmedian(values[side, site])) for side in (~later, later))
        first = int(year[later & present[:, site]].min())
        return Jump(str(names[site]), first, before, after)

    return [jump_at(site) for site in np.flatnonzero(large & (t > _LEAST_T)).tolist()]


def _best_splits(series: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """Each column's likeliest jump: the row before it, its size, the spread beside it, and t."""
    present = ~np.isnan(series)
    count = present.sum(axis=0)
    centred = np.where(present, series, 0)
    centred -= present * (centred.sum(axis=0) / np.maximum(count, 1))
    early, total = present.cumsum(axis=0), centred.cumsum(axis=0)
    allowed = np.minimum(early, count - early) >= _LEAST_YEARS
    weight = np.where(allowed, early * (count - early) / np.maximum(count, 1), np.inf)
    explained = total**2 / weight
    last, columns = np.argmax(explained, axis=0), np.arange(series.shape[1])
    best = explained[last, columns]
    variance = np.maximum((centred**2).sum(axis=0) - best, 0) / np.maximum(count - 2, 1)
    size = np.abs(total[last, columns]) / weight[last, columns]
    return last, size, np.sqrt(variance), np.sqrt(best / np.maximum(variance, 1e-100))
