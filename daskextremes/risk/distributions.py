"""Each site's whole distribution: the GEV above its threshold, and its observations below.

The GEV sets the chance of lying below the threshold. Within that part, values follow the site's own
observations in the same period of the year, with straight lines between them.

An observation y that was made under other margins, as in an earlier year of a trend, is first moved
to those in question. With m the GEV's location and s its scale, it becomes

    m' + s' (y - m) / s,    or, for data that cannot be negative,    m' (y / m) ** (s' m / (m' s))

The second agrees with the first near m, and keeps zero at zero. A site that has too few
observations of its own borrows those of the nearest one in the same way.
"""

import re

import numpy as np
from scipy.spatial import KDTree

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.geometry.points import embed
from daskextremes.results import gev
from daskextremes.results.record import Record
from daskextremes.results.residuals import residuals, sampled_sites
from daskextremes.results.targets import Places, Year
from daskextremes.risk.sites import margins

_LEAST_BELOW = 5  # observations that describe a site below its threshold
_MOST_RATE = 700.0  # stands for a chance of zero
_DEGREES = re.compile(r"(°|deg(rees?)?)?[ _]?(c|f|celsius|fahrenheit)", re.IGNORECASE)


class SiteDistributions:
    """For one year, over its periods and some places. For minima they describe the negatives."""

    def __init__(self, record: Record, places: Places, year: Year) -> None:
        self._sign, self._months = record.model.sign, [0] if year.months is None else year.months
        self._gev = np.repeat(margins(record, places, year), year.repeats, axis=0)
        self._non_negative = _is_non_negative(record)
        own = np.full(len(places.names), not places.new) if places.gauged is None else places.gauged
        self._donors = _donors(record, places, own)
        if self._donors is not None:
            donors, self._columns = np.unique(self._donors, return_inverse=True)
            self._observed = residuals(record, donors)
            usual = gev.from_log_frechet(-np.log(-np.log(record.facts.quantile or 0)), self._gev)
            fitted = self._sign * record.by_site.threshold[places.nearest]
            described = own & _has_enough(record)[places.nearest]
            self._thresholds = np.where(described, fitted, usual)

    def transform(self, draws: Floats) -> None:
        """Turn (years, periods, sites) log-Fréchet values into the data's, in place."""
        for site in range(draws.shape[2]):
            for period in range(draws.shape[1]):
                t = draws[:, period, site].copy()
                values = gev.from_log_frechet(t, self._gev[period, site])
                if (below := self._below(period, site)) is not None:
                    chances = np.exp(-np.exp(-t))
                    low = chances < below[0][-1]
                    values[low] = np.interp(chances[low], *below)
                draws[:, period, site] = values
        draws *= self._sign
        if self._non_negative:
            np.maximum(draws, 0.0, out=draws)

    def scale(self, site: int) -> float:
        return float(np.exp(self._gev[:, site, 1]).max())

    def rates(self, site: int, level: float) -> Floats:
        """For each period, -log of the chance that the site stays at or below the level."""
        if self._non_negative and self._sign * level < 0:
            return np.full(len(self._gev), _MOST_RATE if self._sign > 0 else 0.0)
        rates = np.exp(-np.maximum(gev.to_log_frechet(level, self._gev[:, site]), -10))
        for period in range(len(rates)):
            if (below := self._below(period, site)) is not None and level < below[1][-1]:
                chance = np.interp(level, below[1], below[0], left=0.0)
                rates[period] = -np.log(chance) if chance > 0 else _MOST_RATE
        return np.minimum(rates, _MOST_RATE)

    def _below(self, period: int, site: int) -> tuple[Floats, Floats] | None:
        """Chances and their quantiles, up to the threshold; None if the GEV must serve there."""
        if self._donors is None:
            return None
        observed, column = self._observed, self._columns[site]
        target, threshold = self._gev[period, site], self._thresholds[period, site]
        times = observed.month == self._months[period]
        values = self._moved(observed.values[times, column], observed.gev[times, column], target)
        values = np.sort(values[values <= threshold])
        if not len(values):
            return None
        shares = np.concatenate([[0], (np.arange(len(values)) + 0.5) / len(values), [1]])
        rate = np.exp(-np.maximum(gev.to_log_frechet(threshold, target), -10))
        return shares * np.exp(-rate), np.concatenate([values[:1], values, [threshold]])

    def _moved(self, values: Floats, source: Floats, target: Floats) -> Floats:
        location, stretch = source[:, 0], np.exp(target[1] - source[:, 1])
        moved = target[0] + stretch * (values - location)
        if self._non_negative and self._sign * target[0] > 0:
            with np.errstate(all="ignore"):
                powered = target[0] * (values / location) ** (stretch * location / target[0])
            moved = np.where(self._sign * location > 0, powered, moved)
        unmoved = (abs(location - target[0]) * np.exp(-target[1]) + abs(stretch - 1)) < 1e-9
        return np.where(unmoved, values, moved)


def _is_non_negative(record: Record) -> bool:
    """Whether the quantity ends at zero, as flows and rain do and degrees of temperature do not."""
    values = record.sample["value"].values
    in_degrees = _DEGREES.fullmatch(str(record.units or "").strip())
    return bool(values.size and not in_degrees and not (values < 0).any())


def _has_enough(record: Record) -> Flags:
    return record.by_site.observed_count - record.by_site.exceedance_count >= _LEAST_BELOW


def _donors(record: Record, places: Places, own: Flags) -> Ints | None:
    """For each place, the fitted site whose observations describe it below its threshold."""
    able = sampled_sites(record)
    able = able[_has_enough(record)[able]]
    if not record.facts.quantile or not len(able):
        return None
    points = embed(places.coordinates, record.model.geographic)
    nearest = able[KDTree(record.points[able]).query(points)[1]]
    return np.where(own & np.isin(places.nearest, able), places.nearest, nearest)
