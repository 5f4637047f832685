"""The observations that a fit kept, each beside the distribution that was fitted to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.distributions import Distribution
from daskextremes.errors import InputError
from daskextremes.results.places import Places
from daskextremes.results.record import Record


@dataclass(frozen=True)
class Residuals:
    """Arrays over the times that have data and some sites. For minima they hold the negatives."""

    times: Ints  # among the sample's
    year: Ints  # (times,): numbers the years from 0
    month: Ints  # (times,): the month that starts each period; 0 for annual maxima
    sites: Ints  # among the fitted sites
    values: Floats  # (times, sites)
    distribution: Distribution
    parameters: Floats  # (times, sites, 3); NaN in blocks that were left out
    threshold: Floats  # (sites,)

    @property
    def log_frechet(self) -> Floats:
        """Standard Gumbel if the margins are right; NaN without a value or margins."""
        return self.distribution.variate(self.values, self.parameters)

    @property
    def censored(self) -> Flags:
        return self.values <= self.threshold

    def take(self, which: Flags) -> "Residuals":
        """At some of the sites."""
        by_site = {name: getattr(self, name)[:, which] for name in ("values", "parameters")}
        return replace(self, sites=self.sites[which], threshold=self.threshold[which], **by_site)

    def by_year(self, series: Any) -> Floats:
        """Sums over each year of a (times,) array."""
        return np.bincount(self.year, series).astype(float)


def sampled_sites(record: Record) -> Ints:
    """The fitted sites whose observations were kept, and whose margins were estimated."""
    return sampled_columns(record)[1]


def sampled_columns(record: Record) -> tuple[Ints, Ints]:
    """Where `sampled_sites` lie in the sample, and among the fitted sites."""
    sites = record.sites.get_index("site").get_indexer(record.sample.get_index("site"))
    columns = np.flatnonzero((sites >= 0) & record.margins.estimated[sites])
    return columns, sites[columns]


def residuals(record: Record, sites: Ints | None = None) -> Residuals:
    """At these fitted sites, or else at all of `sampled_sites`."""
    sites = sampled_sites(record) if sites is None else sites
    if not len(sites):
        raise InputError("This fit kept no observations at sites that have margins.")
    names = record.sites["site"].values[sites]
    columns = record.sample.get_index("site").get_indexer(names)
    if (columns < 0).any():
        raise InputError(
            f"This fit is too large to keep the observations of site {names[np.argmin(columns)]}; "
            "fit.diagnostics.sites lists those that it kept."
        )
    times = np.flatnonzero(record.sample["has_data"].values)
    sample, sign = record.sample.isel(time=times, site=columns), record.model.sign
    month = sample["month"].values if record.model.per_year > 1 else np.zeros(len(times), dtype=int)
    return Residuals(
        times,
        _replicates(sample),
        month,
        sites,
        sign * sample["value"].values.astype(float),
        record.margins.distribution,
        _fitted_parameters(record, sites, sample.variables, month),
        sign * record.by_site.threshold[sites],
    )


def _replicates(sample: xr.Dataset) -> Ints:
    """In an ensemble, each member's year counts as a year of its own."""
    names = [name for name in ("year", "member") if name in sample]
    return pd.MultiIndex.from_arrays([sample[name].values for name in names]).factorize()[0]


def _fitted_parameters(record: Record, sites: Ints, sample: Any, month: Ints) -> Floats:
    """Worked out once for each set of times that share their covariates."""
    on_time = [name for name in record.model.variables if name in sample]
    row = pd.factorize(month * record.margins.by_month)[0]
    for name in on_time:
        values = sample[name].values
        codes = pd.factorize(values)[0] + 1 if values.ndim == 1 else np.arange(len(row))
        row = pd.factorize(row * (len(row) + 1) + codes)[0]
    first = np.unique(row, return_index=True)[1]
    shared = {n: sample[n].values[first, None] for n in on_time if sample[n].ndim == 1}
    own = {
        name: sample[name].values[first]
        if name in sample
        else record.sites[name].values[None, sites]
        for name in set(record.model.variables) - set(shared)
    }
    names, block = record.sites["site"].values[sites], record.by_site.block[sites]
    inside = np.zeros(len(sites), dtype=bool)
    places = Places(names, record.coordinates[sites], own, block, sites, False, inside)
    chunks = record.in_chunks(places, len(first))
    fitted = [record.margins.at_times(chunk, shared, month[first]) for chunk in chunks]
    return np.concatenate(fitted, axis=1)[row]


def mean_over_years(totals: Any, counts: Any) -> tuple[float, float]:
    """A mean and its standard error, from each year's total and count.

    Sites and months depend on one another, so only years count as replicates.
    """
    mean, years = totals.sum() / counts.sum(), np.count_nonzero(counts)
    scatter = ((totals - mean * counts) ** 2).sum() * years / max(years - 1, 1)
    return float(mean), float(np.sqrt(scatter) / counts.sum())
