"""Values far beyond the rest of their records, in a joint fit. Shrinking finds its own."""

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.shrinkage.records import WILD, summarise, suspect_chances
from daskextremes.estimation.shrinkage.scales import WorkingScale
from daskextremes.results.margins.shrunk_remarks import is_alarming
from daskextremes.results.record import Record
from daskextremes.results.residuals import residuals, sampled_columns

_MOST_COPIES = 3  # of a code; more are a floor or a cap, as the zeros of dry years are
_SOME_SITES = 25  # enough to show the network's usual tail


def wild_values(record: Record) -> Flags:
    """(times, sites) of the kept observations. Each site's highest and lowest are tested."""
    values = record.sample["value"].values
    wild = np.zeros(values.shape, dtype=bool)
    if record.shrinkage is not None or not values.size:
        return wild
    steady, sign = _steady(record), int(record.model.sign)
    ends = {1: values == np.fmax.reduce(values), -1: values == np.fmin.reduce(values)}
    rest = steady.copy()
    rest[ends[1] | ends[-1]] = np.nan
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    for side in (sign,) if record.margins.censored else ends:
        end = (np.fmax if side > 0 else np.fmin).reduce(steady)
        # No value is wild enough to warn of unless it passes this far quicker test.
        far = np.flatnonzero(side * (end - (high if side > 0 else low)) > 2 * (high - low))
        if len(far := far[ends[side][:, far].sum(axis=0) <= _MOST_COPIES]):
            sites = _unlikely(sign * np.vstack([rest, end]), far)
            wild[:, sites] |= ends[side][:, sites]
    return wild


def _steady(record: Record) -> Floats:
    """The values without their fitted trends, and without their seasons."""
    sample, (columns, sites) = record.sample, sampled_columns(record)
    values, used = sample["value"].values, set(record.model.variables) - {"site", "month"}
    if len(sites) and any(name in sample for name in used):
        kept, values = residuals(record, sites), values.astype(float)
        values[np.ix_(kept.times, columns)] -= record.model.sign * kept.parameters[..., 0]
    if record.model.per_year > 1:
        by_month = pd.DataFrame(values).groupby(sample["month"].values)
        values = values - by_month.transform("median").to_numpy()
    return values.astype(float, copy=False)


def _unlikely(values: Floats, suspects: Ints) -> Ints:
    """Those of the suspect sites that fail the test of shrunken margins."""
    count = values.shape[1]
    sites = np.union1d(suspects, np.linspace(0, count - 1, _SOME_SITES, dtype=int))
    records = summarise(values[:, sites], values[:, sites], 0 * sites, WorkingScale(0, order=1))
    chances = suspect_chances(records, order=1)
    return np.intersect1d(suspects, sites[(chances < WILD) & is_alarming(chances, count)])
