"""What is kept of each site's record in one series, and which of its values may be wild."""

from dataclasses import dataclass, replace

import numpy as np

from daskextremes.arrays import Bytes, Floats, Ints, midranks
from daskextremes.distributions import GEV, lmoments
from daskextremes.estimation.shrinkage.scales import WorkingScale

WILD = 1e-3  # a value is wild if a record holds one so far out with a smaller chance
_SCORED_TIMES = 120  # enough to learn how neighbours' errors agree
_LOW_GAP = 10  # L-scales beneath the next value, which no GEV's lower tail gives
_LEAST_TO_JUDGE = 8  # values, before one of them can be called wild


@dataclass(frozen=True)
class SiteRecords:
    """Arrays with the sites on their first axis."""

    count: Ints
    present: Bytes  # packed flags of the times that have a value
    scores: Floats  # standardised Gumbel scores of the ranks, at some of the times
    moments: Floats  # (sites, 3) L-moments
    trimmed: Floats  # those for a very heavy tail
    upper_skewness: Floats  # of thrice the order
    tamed: Floats  # `moments`, with the suspect moved next to the rest; NaN if it is not far out
    rest: (
        Floats  # (sites, 4): `tamed` of the values themselves, and the lesser L-skewness of the two
    )
    suspect: Floats  # the value that lies furthest out, without any trend
    suspect_time: Ints
    suspect_value: Floats  # as observed

    def under(self, trim: int) -> "SiteRecords":
        """Trimmed moments pay no heed to the largest value, so then none is wild."""
        return replace(self, moments=self.trimmed, tamed=np.nan * self.tamed) if trim else self


def summarise(observed: Floats, steady: Floats, zeros: Ints, scale: WorkingScale) -> SiteRecords:
    """From (times, sites) values, the same without their trends, and the counts of zeros."""
    seen, sites = np.isfinite(steady), np.arange(steady.shape[1])
    count, order = seen.sum(axis=0), scale.order
    # The padding gives even a series of one year a second lowest value.
    ordered = np.sort(np.pad(steady.T, [(0, 0), (0, 1)], constant_values=np.nan), axis=1)
    last = np.maximum(count - 1, 0)
    plain, of_logs = lmoments.sample_lmoments(ordered, count, order), scale.distribution.of_logs
    moments = scale.moments_of_logs(ordered, count, zeros) if of_logs else plain
    trimmed = lmoments.sample_lmoments(ordered, count, order, lmoments.HEAVY_TRIM)
    upper = lmoments.sample_lmoments(scale.measured(ordered), count, 3 * order)[:, 2]
    lowest, highest = ordered[:, 0].copy(), ordered[sites, last]
    ordered[:, 0], ordered[sites, last] = ordered[:, 1], ordered[sites, last - 1]
    spread = lmoments.sample_lmoments(ordered, count, order)[:, 1]
    # Rounded values can have almost no spread, so a wild one must also be beyond the rest's range.
    span = (1 + 1e-9) * (ordered[sites, last] - ordered[:, 0])
    high = highest - ordered[sites, last] > span
    low = ordered[:, 0] - lowest > np.maximum(_LOW_GAP * spread, span)
    low &= order == 1 and not of_logs  # else it has no weight, or is censored
    # A Gumbel sample's largest value lies 1.44 L-scales above the next, on average.
    ordered[sites, last] = np.where(low, highest, ordered[sites, last] + spread / np.log(2))
    ordered[:, 0] = np.where(low, ordered[:, 0], lowest)
    rest = lmoments.sample_lmoments(ordered, count, order)
    rest[near := np.isnan(spread) | ~(low | high)] = np.nan
    tamed = rest.copy()
    if of_logs:
        tamed[~near] = scale.moments_of_logs(ordered[~near], count[~near], zeros[~near])
    suspect = np.where(low, lowest, highest)
    time = (steady == suspect).argmax(axis=0)
    present, scores = np.packbits(seen.T, axis=1), _scores(steady, order)
    return SiteRecords(
        count,
        present,
        scores,
        moments,
        trimmed,
        upper,
        tamed,
        np.column_stack([rest, np.fmin(rest[:, 2], plain[:, 2])]),
        suspect,
        time,
        observed[time, sites],
    )


def _scores(values: Floats, order: int) -> Floats:
    if len(values) > _SCORED_TIMES:  # by the golden ratio, which falls in with no season
        places = np.arange(_SCORED_TIMES) * (np.sqrt(5) - 1) / 2 % 1
        values = values[np.unique((places * len(values)).astype(int))]
    values = np.ascontiguousarray(values.T)
    seen = np.isfinite(values)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    rank = np.where(seen, midranks(values), 0)
    gumbel = np.maximum(-np.log(-np.log((rank + 0.5) / count)), np.log(order) - 2) * seen
    gumbel = (gumbel - gumbel.sum(axis=1, keepdims=True) / count) * seen
    gumbel /= np.sqrt((gumbel**2).sum(axis=1, keepdims=True) / count) + 1e-9
    return np.where(seen, gumbel, np.nan).astype(np.float16)


def suspect_chances(records: SiteRecords, order: int) -> Floats:
    """For each site, the chance that a record like its other values holds one as far out.

    The tail is taken heavier than the network's and the site's own suggest, and the more so for a
    short record, since both are uncertain. It is 1 where the record is too short to tell.
    """
    judged = np.isfinite(records.tamed).all(axis=1) & (records.count >= _LEAST_TO_JUDGE * order)
    chances = np.ones(len(judged))
    if judged.any():
        (mean, spread, skewness), size = records.rest[judged, :3].T, records.count[judged] / order
        own = GEV.shape_of(skewness)
        usual = GEV.shape_of(np.nanmedian(records.rest[:, 3]))
        shape = np.maximum(usual, (own + usual) / 2)
        location, log_scale, _ = GEV.with_moments(mean, spread, shape).T
        height = (records.suspect[judged] - location) / np.exp(log_scale)
        heavy = np.maximum(shape, 0) + 0.05 + 2 / size
        above = size * np.exp(-GEV.standard_variate(np.maximum(height, 0), heavy))
        low = records.suspect[judged] < mean - _LOW_GAP * spread
        chances[judged] = np.where(low, 0.0, np.minimum(above, 1))
    return chances
