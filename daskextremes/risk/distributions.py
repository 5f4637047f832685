"""Each site's whole distribution: the fitted one above a threshold, and its observations below.

The threshold is a quantile of the period and the climate in question. Below it, values follow the
site's own observations in the same period of the year, with straight lines between them.

An observation y that was made under other margins, as in an earlier year of a trend, is first moved
to those in question. With m the location and s its scale, it becomes

    m' + s' (y - m) / s,    or, for data that cannot be negative,    m' (y / m) ** (s' m / (m' s))

The second agrees with the first near m, and keeps zero at zero. A site that has too few
observations of its own borrows those of the nearest one in the same way.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.geometry.points import embed
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.results.residuals import residuals, sampled_sites

_LEAST_BELOW = 5  # observations that describe a site below its threshold
_MOST_RATE = 700.0  # stands for a chance of zero


class SiteDistributions:
    """For one year, over its periods and some places. For minima they describe the negatives."""

    def __init__(self, record: Record, places: Places, year: Year) -> None:
        self.periods = record.margins.periods(places, year)
        self._sign, self._months, self._bounds = (
            record.model.sign,
            year.month_numbers,
            record.bounds,
        )
        self._distribution, self._parameters = self.periods.distribution, self.periods.parameters
        self._correction = self.periods.correction
        self._donors = _donors(record, places)
        self._borrows = ~places.is_gauge
        if self._donors is not None:
            # Observations are moved between climates and places by the margins that fit them.
            chunks = record.in_chunks(places, year.count)
            own = (record.margins.at_times(each, year.covariates, self._months) for each in chunks)
            self._as_fitted = np.hstack(list(own))
            donors, self._columns = np.unique(self._donors, return_inverse=True)
            self._observed, self._thresholds = (
                residuals(record, donors),
                self._fitted_above(record, places),
            )

    def _fitted_above(self, record: Record, places: Places) -> Floats:
        """(periods, places). Margins that heed all values serve from their median at the latest."""
        quantile, censored = record.facts.quantile or 0, record.margins.censored
        t = -np.log(-np.log(quantile if censored else min(quantile, 0.5)))
        usual = self._distribution.quantile(t, self._parameters)
        own = np.minimum(self._sign * record.by_site.threshold[places.nearest], usual)
        return np.where(
            censored & places.is_gauge & _has_enough(record)[places.nearest], own, usual
        )

    def values(self, fields: Floats) -> Floats:
        """The data's (years, periods, sites), from log-Fréchet `fields`, which it may overwrite."""
        draws = self.periods.period_variates(fields)
        for site in range(draws.shape[2]):
            for period in range(draws.shape[1]):
                t = draws[:, period, site].copy()
                values = self._distribution.quantile(t, self._parameters[period, site])
                if self._correction is not None:
                    values = _shifted(values, *self._correction[:, :, site])
                if (below := self._below(period, site)) is not None:
                    chances = np.exp(-np.exp(-t))
                    low = chances < below[0][-1]
                    values[low] = np.interp(chances[low], *below)
                draws[:, period, site] = self._sign * np.clip(values, *self._bounds) + 0.0
        return draws

    def scale(self, site: int) -> float:
        return float(np.exp(self._parameters[:, site, 1]).max())

    def rates(self, site: int, level: float) -> Floats:
        """For each of a year's fields, -log of the chance that the site stays below the level."""
        if not self._bounds[0] <= level <= self._bounds[1]:
            return np.full(self.periods.draws, _MOST_RATE * (level < self._bounds[0]))
        fitted = (
            level if self._correction is None else _shifted(level, *self._correction[::-1, :, site])
        )
        rates = self._distribution.rate(fitted, self._parameters[:, site])
        for period in range(len(rates)):
            if (below := self._below(period, site)) is not None and level < below[1][-1]:
                chance = np.interp(level, below[1], below[0], left=0.0)
                rates[period] = -np.log(chance) if chance > 0 else _MOST_RATE
        return self.periods.draw_rates(np.minimum(rates, _MOST_RATE)[:, None])[:, 0]

    def _below(self, period: int, site: int) -> tuple[Floats, Floats] | None:
        """Chances and their quantiles, up to the threshold; None if the fit must serve there."""
        if self._donors is None:
            return None
        observed, column = self._observed, self._columns[site]
        target, threshold = self._parameters[period, site], self._thresholds[period, site]
        if (target[3:] * threshold < 0).any():  # it lies among the zeros, whose chance is fitted
            return None
        times = observed.month == self._months[period]
        source = observed.values[times, column], observed.parameters[times, column]
        values = self._moved(*source, self._as_fitted[period, site])
        zeros, values, dry = np.mean(source[0] == 0), np.sort(values[values <= threshold]), 0.0
        if (target[3:] > 0).any() and len(values):
            # Its chance of zero is not that of a donor, nor of the climates that it has seen.
            now, then = map(
                self._distribution.zero_chance, (self._as_fitted[period, site], source[1])
            )
            if self._borrows[site] or np.nanmax(np.abs(then - now)) > 1e-9:
                seen = np.isfinite(source[0])
                moved = zeros / seen.mean() + now - then[seen].mean()
                values, dry = (
                    values[values > 0],
                    float(
                        self._distribution.zero_chance(target)
                        if self._borrows[site]
                        else max(moved, 0)
                    ),
                )
        if not len(values):
            return None
        shares = np.concatenate([[0], (np.arange(len(values)) + 0.5) / len(values), [1]])
        chance = np.exp(-self._distribution.rate(threshold, target))
        if self._correction is not None:
            threshold = max(float(_shifted(threshold, *self._correction[:, :, site])), values[-1])
        dry = min(dry, float(chance))
        lowest = [0.0] if dry else values[:1]
        return dry + shares * (chance - dry), np.concatenate([lowest, values, [threshold]])

    def _moved(self, values: Floats, source: Floats, target: Floats) -> Floats:
        location, stretch = source[:, 0], np.exp(target[1] - source[:, 1])
        moved = target[0] + stretch * (values - location)
        if 0 in self._bounds and self._bounds[0] < target[0] < self._bounds[1]:
            with np.errstate(all="ignore"):
                powered = target[0] * (values / location) ** (stretch * location / target[0])
            moved = np.where(target[0] * location > 0, powered, moved)
        unmoved = (abs(location - target[0]) * np.exp(-target[1]) + abs(stretch - 1)) < 1e-9
        return np.where(unmoved, values, moved)


def _shifted(values: Any, knots: Floats, targets: Floats) -> Floats:
    return values + np.interp(values, knots, targets - knots)


def _has_enough(record: Record) -> Flags:
    return record.by_site.observed_count - record.by_site.exceedance_count >= _LEAST_BELOW


def _donors(record: Record, places: Places) -> Ints | None:
    """For each place, the fitted site whose observations describe it below its threshold."""
    able = sampled_sites(record)
    able = able[_has_enough(record)[able]]
    if not record.facts.quantile or not len(able):
        return None
    points = embed(places.coordinates, record.model.geographic)
    nearest = able[KDTree(record.points[able]).query(points)[1]]
    return np.where(places.is_gauge & np.isin(places.nearest, able), places.nearest, nearest)
