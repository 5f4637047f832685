"""`fit.diagnostics`: checks of a fit against its observations, as data."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from daskextremes.arrays import Floats, Ints
from daskextremes.diagnostics import lmoment_ratios, madogram
from daskextremes.diagnostics.annual import annual_maxima
from daskextremes.diagnostics.ranking import Ranking, history_at, rankings
from daskextremes.errors import InputError
from daskextremes.geometry.points import distances
from daskextremes.model.options import whole_number
from daskextremes.results import levels, parameters
from daskextremes.results.arguments import At, Numbers, Sites
from daskextremes.results.record import Record
from daskextremes.results.residuals import Residuals, mean_over_years, residuals, sampled_sites
from daskextremes.results.targets import resolve


class Diagnostics:
    """The numbers behind the figures of the same names in `fit.plot`."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def _residuals(self) -> Residuals:
        return residuals(self._record)

    @property
    def sites(self) -> list[str]:
        """The sites that the checks use: all with margins, or a sample of them in a large fit."""
        return self._record.sites["site"].values[sampled_sites(self._record)].tolist()

    @property
    def _has_dependence(self) -> bool:
        """Whether there is one to check."""
        return bool(self.sites) and not np.isnan(self._record.shared.coefficient).any()

    def pit(self, bins: int = 20) -> pd.DataFrame:
        """The histogram of the probability integral transform: level at 1 if the margins are right.

        A censored value is only known to lie below its threshold, so it is spread evenly from 0 to
        the threshold's fitted probability (Czado, Gneiting and Held, 2009). Zeros are spread
        likewise over their chance. For minima, 1 is the lowest value.

        Parameters
        ----------
        bins
            How many bins.

        Returns
        -------
        pandas.DataFrame
            Each bin's `left` and `right` edge, its `density` with a `std_error`, and the part of it
            that is `censored`.

        Examples
        --------
        >>> import daskextremes as dx
        >>> fit = dx.fit(dx.example())
        >>> print(fit.diagnostics.pit(bins=10)["density"].mean().round(6))
        1.0
        """
        edges = np.linspace(0, 1, whole_number("bins", bins, 2) + 1)
        found = self._for_margins(self._residuals)
        level = np.maximum(found.values, found.threshold)
        chance = np.exp(-found.distribution.rate(level, found.parameters))
        present = ~np.isnan(chance)
        year = np.broadcast_to(found.year[:, None], chance.shape)[present]
        # Each value's chance is known to lie between two ends.
        side = np.sign(found.parameters[..., 3:].sum(axis=2)) * (found.values == 0)
        low = np.where(found.censored | (side > 0), 0, chance)[present]
        high, censored = np.where(side < 0, 1, chance)[present], found.censored[present]
        counts, rows, before = np.bincount(year), [], np.zeros(len(low))
        for right in edges[1:]:
            below = np.where(
                high <= right,
                1,
                np.clip(right - low, 0, 1) / np.maximum(high - low, 1e-300) * (low < high),
            )
            share, before = (below - before) * bins, below
            density, error = mean_over_years(np.bincount(year, share), counts)
            rows.append((density, error, share[censored].sum() / len(share)))
        table = pd.DataFrame(rows, columns=["density", "std_error", "censored"])
        return pd.DataFrame({"left": edges[:-1], "right": edges[1:]}).join(table)

    def quantiles(
        self, sites: Sites = None, probabilities: Numbers = (0.5, 0.85, 0.95)
    ) -> xr.Dataset:
        """Some sites' observations, beside the fitted quantiles at each time.

        Parameters
        ----------
        sites
            Fitted sites' names. The default is up to six, far apart, with long records.
        probabilities
            Of lying below each quantile; for minima, above it.

        Returns
        -------
        xarray.Dataset
            `observed` over (time, site), `fitted` over (probability, time, site), and each site's
            `threshold`.

        Examples
        --------
        >>> import daskextremes as dx
        >>> fit = dx.fit(dx.example())
        >>> fit.diagnostics.quantiles(["G01", "G02"], [0.9])["fitted"].shape
        (1, 50, 2)
        """
        record, sign = self._record, self._record.model.sign
        chances = _probabilities(probabilities)
        numbers = self._examples(6) if sites is None else self._numbers(sites)
        found = self._for_margins(residuals(record, numbers))
        fitted = record.bounded(
            found.distribution.quantile(-np.log(-np.log(chances))[:, None, None], found.parameters)
        )
        sample, units = record.sample.isel(time=found.times), record.sample["value"].attrs
        content = {
            "observed": (("time", "site"), sign * found.values, units),
            "fitted": (("probability", "time", "site"), sign * fitted, units),
            "threshold": ("site", sign * found.threshold, units),
        }
        coords = {
            name: sample.variables[name]
            for name in ("time", "year", "month", "member")
            if name in sample
        }
        names = record.sites["site"].values[found.sites]
        return xr.Dataset(content, coords | {"probability": chances, "site": names})

    def lmoment_ratios(self, at: At = None) -> xr.Dataset:
        """Each site's L-moment ratios and discordancy, and each distribution's goodness of fit.

        They are those of the maxima of complete years; for minima, of the negatives. Zeros that
        the fit sets apart are left out.

        Parameters
        ----------
        at
            Under a trend, the year to which the values are carried, as in `fit.return_levels`.

        Returns
        -------
        xarray.Dataset
            Over `site`: `years`, `mean`, `l_scale`, `l_cv`, `l_skewness`, `l_kurtosis` and
            `discordancy`, which are NaN with under eight years. Over `distribution`: the `gap` by
            which the data's tails are heavier than the distribution's, its `std_error`, and their
            ratio `z`.

        Examples
        --------
        >>> import daskextremes as dx
        >>> ratios = dx.fit(dx.example()).diagnostics.lmoment_ratios()
        >>> ratios["distribution"].values.tolist()
        ['gev', 'gumbel', 'glo', 'gno', 'pe3', 'lp3']
        """
        return self._lmoment_ratios(at, np.inf).drop_attrs()

    def _lmoment_ratios(self, at: At, most_tested: float) -> xr.Dataset:
        record, kept = self._record, self._residuals
        annual = annual_maxima(record, kept, at)
        zero = (annual.observed == 0) & (kept.parameters.shape[-1] > 3)
        maxima = np.where(zero, np.nan, annual.carried)
        return lmoment_ratios.ratios(maxima, record.model.sign, self.sites, most_tested)

    def return_curve(self, site: str | None = None, at: At = None) -> xr.Dataset:
        """One site's return levels, beside its annual maxima and historic floods.

        Where the margins change from year to year, each value is first carried to the same quantile
        of the year that the curve describes.

        Parameters
        ----------
        site
            A fitted site's name. The default is a central one with a long record.
        at
            As in `Fit.return_levels`.

        Returns
        -------
        xarray.Dataset
            The return levels over `period`. Over `rank`, the `observed` maxima of complete years
            and any `historic` floods, with their `observed_period`: Gringorten's, or with a history
            Hirsch and Stedinger's. `observed_lower` and `observed_upper` differ where a flood is
            known only by its bounds. A site that a large fit did not keep has no ranks.

        Examples
        --------
        >>> import daskextremes as dx
        >>> fit = dx.fit(dx.example())
        >>> fit.diagnostics.return_curve("G01").sizes["rank"]
        50
        """
        record, sign = self._record, self._record.model.sign
        numbers = self._examples(1) if site is None else self._numbers(site)
        if len(numbers) != 1:
            raise InputError(f"site must be one site's name, not {len(numbers)} of them.")
        name = record.sites["site"].values[numbers]
        ranked = self._ranking(numbers, at)
        ranks = np.arange(1, len(ranked.value) + 1)
        longest = max(500, 2 * len(ranks), 1.1 * ranked.period.max(initial=0))
        periods = 1 + np.geomspace(0.05, longest, 60)
        curve = levels.return_levels(record, periods, name, at, False).isel(site=0)
        units, threshold = record.sample["value"].attrs, record.by_site.threshold[numbers[0]]
        if (history := history_at(record, at)) is not None and numbers[0] in history.site:
            curve.attrs["positions"] = "Hirsch and Stedinger"
        return curve.drop_vars("outside_network").assign(
            observed=xr.DataArray(ranked.value, {"rank": ranks}, attrs=units),
            observed_period=("rank", ranked.period),
            observed_lower=("rank", ranked.carried[0], units),
            observed_upper=("rank", ranked.carried[1], units),
            historic=("rank", ranked.historic),
            threshold=((), threshold if record.margins.censored else -sign * np.inf, units),
        )

    def extremal_coefficient(self, bins: int = 15) -> pd.DataFrame:
        """The observed extremal coefficient, by the F-madogram, beside the fitted one.

        Parameters
        ----------
        bins
            How many bins of log distance.

        Returns
        -------
        pandas.DataFrame
            A row for each bin of `distance` and each kind of `pairs`, within blocks or across them.
            `count` pairs were drawn for it. `estimate`, with its `std_error`, is censored at the
            fit's quantile; `uncensored` uses all values; `fitted` is the model's.

        Examples
        --------
        >>> import daskextremes as dx
        >>> fit = dx.fit(dx.example())
        >>> table = fit.diagnostics.extremal_coefficient(bins=4)
        >>> int(table["count"].sum())
        66
        """
        return madogram.binned(self._record, self._residuals, whole_number("bins", bins, 1))

    def joint(self) -> pd.DataFrame:
        """How often sites were extreme together, against records simulated from the fit.

        Events are defined by each site's ranks, so the margins hardly matter. The simulated records
        have the observed one's length and gaps, and are the same on every call.

        Returns
        -------
        pandas.DataFrame
            A row for each `event`, `period` and `distance`. The event "pair" is that two sites so
            far apart both pass their levels, and "area" that half of a group of near sites do. A
            site passes its level once in `period` of its values; an infinite one is its record.
            `observed` and `simulated` are frequencies, and `ratio` is the second over the first.
            95% of simulated records lie between `lower` and `upper`. `z` is the gap in standard
            deviations, and `z_given_commonest` that among records which match the observed one
            at the lowest level. `fails` marks the rows that are off by a fifth, beyond chance.
            ``attrs["passed"]`` is the verdict. The table is empty if there is too little to check.

        Examples
        --------
        >>> import daskextremes as dx
        >>> table = dx.fit(dx.example()).diagnostics.joint()
        >>> table["period"].unique().tolist(), table.attrs["passed"]
        ([5.0, 10.0, 20.0, inf], True)
        """
        return self._joint.copy()

    @cached_property
    def _joint(self) -> pd.DataFrame:
        from daskextremes.diagnostics.joint import joint_events

        return joint_events(self._record)

    def block_estimates(self) -> pd.DataFrame:
        """Each block's own estimates of the shared parameters.

        Returns
        -------
        pandas.DataFrame
            By (parameter, block): the own `estimate`, its 95% `lower` and `upper`, the `merged`
            estimate, and whether the block was `used`.

        Examples
        --------
        >>> import daskextremes as dx
        >>> fit = dx.fit(dx.example(), blocks=2)
        >>> len(fit.diagnostics.block_estimates().loc["phi"])
        2
        """
        record = self._record
        own, reach = record.by_block.estimate, ndtri(0.975) * record.by_block.std_error
        columns = {
            "estimate": record.model.dependence.natural(own),
            "lower": record.model.dependence.natural(own - reach),
            "upper": record.model.dependence.natural(own + reach),
            "merged": np.broadcast_to(parameters.table(record)["estimate"], own.shape),
            "used": np.broadcast_to(record.by_block.used[:, None], own.shape),
        }
        labels = [record.model.names, record.by_block.name]
        index = pd.MultiIndex.from_product(labels, names=["parameter", "block"])
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)

    def penalties(self) -> pd.DataFrame:
        """The cross-validation criterion at each pair of penalties on `smooth()` terms.

        Returns
        -------
        pandas.DataFrame
            Rows are penalties on location, and columns on scale. NaN where a pair was not tried.

        Examples
        --------
        >>> import daskextremes as dx
        >>> fit = dx.fit(dx.example(), "smooth(knots=3)", "1", penalty_grid=[0.1, 1, 10])
        >>> fit.diagnostics.penalties().index.tolist()
        [0.1, 1.0, 10.0]
        """
        if not self._record.facts.searched:
            raise InputError(
                "This fit searched no penalties; that takes a smooth() term and penalty='gcv'."
            )
        tried = pd.DataFrame(self._record.facts.searched, columns=["location", "scale", "gcv"])
        return tried.astype(float).pivot(index="location", columns="scale", values="gcv")

    def _for_margins(self, kept: Residuals) -> Residuals:
        """Without thresholds, if only the dependence was fitted to censored values."""
        if self._record.margins.censored:
            return kept
        return replace(kept, threshold=np.full_like(kept.threshold, -np.inf))

    def _numbers(self, sites: Any) -> Ints:
        places, _ = resolve(self._record, sites, None)
        if places.new:
            raise InputError(f"Site {places.names[0]} was not fitted, so it has no observations.")
        return places.nearest

    def _examples(self, most: int) -> Ints:
        """Sites with long records: the most central one, then each far from those before it."""
        sites = self._residuals.sites
        counts = self._record.by_site.observed_count[sites]
        sites = sites[counts >= 0.9 * np.sort(counts)[-min(most, len(sites))]]
        points = self._record.points[sites]
        chosen = [np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        while len(chosen) < min(most, len(sites)):
            gaps = distances(points, points[chosen]).min(axis=1)
            gaps[chosen] = -1
            chosen.append(gaps.argmax())
        return sites[np.sort(chosen)]

    def _ranking(self, site: Ints, at: At) -> Ranking:
        if site[0] not in sampled_sites(self._record):
            return Ranking.empty()
        return next(rankings(self._record, residuals(self._record, site), at))


def _probabilities(given: Any) -> Floats:
    try:
        chances = np.unique(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        chances = np.zeros(0)
    if not len(chances) or not ((chances > 0) & (chances < 1)).all():
        raise InputError(f"probabilities must lie between 0 and 1, not {given!r}.")
    return chances
