"""Joint events in the observations, against records simulated from the fitted dependence.

Each simulated record has the observed one's sites, length and gaps, and both are reduced to ranks
at each site. An event's count is skewed, since one wide storm can supply most of it, so gaps are
judged on the scale of log(count + 1).

The fit has made the commonest events about right, and families differ in how the counts fall off
from there. So beside each event's gap in standard deviations, z, stands its gap given the count of
the commonest event at the same distance, by regression over the simulated records.

The evidence is against the model if any of these passes Student's limit for all of them together
(Bonferroni's). It then fails in each row whose own gap is beyond chance and whose ratio matters.

Simulation is the cost, so the records are drawn from one pool of simulated times.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import betaincinv, stdtrit

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.dependence.simulation.fields import draw_log_frechet
from daskextremes.diagnostics.madogram import sort_keys
from daskextremes.results.record import Record
from daskextremes.results.residuals import Residuals, residuals, sampled_sites

_COLUMNS = ["event", "period", "distance", "observed", "simulated", "lower", "upper", "ratio"]
_COLUMNS += ["z", "z_given_commonest", "fails"]
_RECORDS, _POOLED_RECORDS = 100, 8
_THREADS = 2  # that fill the pool; the same on every machine, and so is the result
_FREEDOM = 2 * _POOLED_RECORDS  # a cautious count for a spread that comes from the pool
_LEVEL = 0.05  # of the verdict
_MATERIAL = 1.2  # a smaller ratio, either way, is no reason to change the model
# These bound the time that it takes.
_MOST_SITES, _MOST_CELLS, _MOST_TIMES, _PATCHES = 750, 54_000, 1_000, 8
_LEAST_TIMES, _LEAST_EVENTS = 10, 5
_PERIODS = np.array([5, 10, 20, 50, 100, 200, 500])
# Each site is paired with these neighbours, counted from the nearest. Each group gives a row.
_NEIGHBOURS = (1, 2), (3, 4, 5, 7), (10, 14, 20), (28, 40, 56), (80, 112, 160)
_AREA = 25  # sites


def joint_events(record: Record) -> pd.DataFrame:
    sites = _chosen_sites(record)
    table = pd.DataFrame(columns=_COLUMNS)
    if len(sites) > 1 and np.isfinite(record.shared.coefficient).all():
        table = _compared(record, residuals(record, sites))
    table.attrs["passed"] = not table["fails"].any()
    return table


def _chosen_sites(record: Record) -> Ints:
    """All those that were kept, or a few compact patches of them that lie far apart."""
    sites = sampled_sites(record)
    sites = sites[record.by_site.observed_count[sites] >= _LEAST_TIMES]
    most = min(_MOST_SITES, _MOST_CELLS // min(record.facts.times, _MOST_TIMES))
    if len(sites) <= most:
        return sites
    points, patches = record.points[sites], min(_PATCHES, max(most // (2 * _AREA), 1))
    parts = [np.arange(len(sites))]
    while 2 * len(parts) <= patches:  # halve each part across its longest side
        ordered = (
            p[points[p, np.ptp(points[p], axis=0).argmax()].argsort(kind="stable")] for p in parts
        )
        parts = [half for part in ordered for half in np.array_split(part, 2)]
    gaps = [np.linalg.norm(points[p] - np.median(points[p], axis=0), axis=1) for p in parts]
    inner = [
        p[gap.argsort(kind="stable")[: most // len(parts)]]
        for p, gap in zip(parts, gaps, strict=True)
    ]
    return sites[np.sort(np.concatenate(inner))]


def _compared(record: Record, observed: Residuals) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    fitted = _PERIODS[_PERIODS * (1 - (record.facts.quantile or 0)) > 0.999]
    present = ~np.isnan(observed.log_frechet)
    if record.model.per_year > 1 and len(fitted):  # in a dry season nearly all is censored
        threshold = observed.distribution.variate(observed.threshold, observed.parameters)
        present &= threshold < -np.log(-np.log1p(-0.5 / fitted[0]))
    keys, present = sort_keys(observed)[-_MOST_TIMES:].T, present[-_MOST_TIMES:].T
    present = present & (present.sum(axis=1, keepdims=True) >= _LEAST_TIMES)
    periods = [*fitted[fitted <= np.median(present.sum(axis=1)) / 2][:3], np.inf]
    events = _Events(record.points[observed.sites], present, periods)
    shuffled = np.argsort(np.lexsort((rng.random(keys.shape), keys)))  # breaks ties at random
    counts = events.count(shuffled.astype(float))

    model = record.model.dependence, record.shared.coefficient, record.locations(observed.sites)
    times = keys.shape[1]
    # Only a record's top ranks count, and in all but one in 1,000 these lie above the floor.
    lengths = np.maximum(present.sum(axis=1), _LEAST_TIMES)
    ranks = np.maximum(np.rint(lengths / periods[0]), 1)
    above = betaincinv(ranks, lengths - ranks + 1, 0.999)
    share, floor = _POOLED_RECORDS // _THREADS * times, -np.log(-np.log1p(-above))
    with ThreadPoolExecutor(_THREADS) as threads:
        draw = partial(draw_log_frechet, *model, share, floor=floor)
        pool = np.vstack(list(threads.map(draw, rng.spawn(_THREADS))))
        beneath = pool < floor + 1e-9  # these would tie, and so all pass a level at once
        pool[beneath] = (floor - rng.random(pool.shape))[beneath]
        picks = [rng.choice(len(pool), times, replace=False) for _ in range(_RECORDS)]
        simulated = list(threads.map(lambda pick: events.count(pool[pick].T.copy()), picks))
    return _judged(events.rows, counts, np.array(simulated))


class _Events:
    """Counts the joint events in (sites, times) records that have the same gaps."""

    def __init__(self, points: Floats, present: Flags, periods: list[float]) -> None:
        self._present, lengths = present, present.sum(axis=1)
        # How many of a site's values pass each level.
        self._passing = [np.maximum(np.rint(lengths / period), 1).astype(int) for period in periods]
        gaps, near = KDTree(points).query(points, min(len(points), _NEIGHBOURS[-1][-1] + 1))
        self._pairs, kinds = [], []
        for ranks in _NEIGHBOURS:
            partners = near[:, [rank for rank in ranks if rank < len(points)]]
            pairs = np.column_stack([np.indices(partners.shape)[0].ravel(), partners.ravel()])
            pairs = np.unique(np.sort(pairs, axis=1), axis=0)
            apart = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
            if apart.any():
                self._pairs.append(pairs[apart > 0].T)
                kinds.append(("pair", np.median(apart[apart > 0])))
        members = near[: None if len(points) >= _AREA else 0, :_AREA]
        rows = np.ones(members.size, np.int8), members.ravel(), _AREA * np.arange(len(members) + 1)
        self._areas = csr_array(rows, (len(members), len(points)))
        if len(members):
            kinds.append(("area", 2 * np.median(gaps[:, _AREA - 1])))
        reporting = self._areas @ present
        self._half = np.where(reporting >= 0.4 * _AREA, reporting / 2, np.inf)
        chances = self._count(present)
        self.rows = pd.DataFrame(
            [
                (event, period, distance, total)
                for period in periods
                for (event, distance), total in zip(kinds, chances, strict=True)
            ],
            columns=["event", "period", "distance", "chances"],
        )

    def count(self, record: Floats) -> Floats:
        values = np.where(self._present, record, -np.inf)
        ordered, sites = np.sort(values, axis=1), np.arange(len(values))
        levels = (ordered[sites, -passing, None] for passing in self._passing)
        return np.concatenate([self._count((values >= level) & self._present) for level in levels])

    def _count(self, passed: Flags) -> Floats:
        words = np.zeros((len(passed), -(-passed.shape[1] // 64) * 64), dtype=bool)
        words[:, : passed.shape[1]] = passed
        bits = np.packbits(words, axis=1).view(np.uint64)
        counts = [np.bitwise_count(bits.take(i, 0) & bits.take(j, 0)).sum() for i, j in self._pairs]
        if len(self._half):
            counts.append(np.count_nonzero(self._areas @ passed >= self._half))
        return np.array(counts, dtype=float)


def _judged(rows: pd.DataFrame, counts: Floats, simulated: Floats) -> pd.DataFrame:
    chances, mean = np.maximum(rows["chances"].to_numpy(float), 1), simulated.mean(axis=0)
    lower, upper = np.quantile(simulated, [0.025, 0.975], axis=0)
    kinds = int((rows["period"] == rows["period"].min()).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        table = rows.assign(
            observed=counts / chances,
            simulated=mean / chances,
            lower=lower / chances,
            upper=upper / chances,
            ratio=mean / counts,
            z=_gaps(np.log1p(counts), np.log1p(simulated), len(rows)),
            z_given_commonest=_gaps(np.log1p(counts), np.log1p(simulated), kinds),
        )
    table = table.loc[(np.median(simulated, axis=0) >= _LEAST_EVENTS) & np.isfinite(table["z"])]
    gaps = table[["z", "z_given_commonest"]].replace([-np.inf, np.inf], np.nan)
    rejected = (gaps.abs() > stdtrit(_FREEDOM, 1 - _LEVEL / (2 * max(gaps.size, 1)))).any(axis=None)
    limit = stdtrit(_FREEDOM, 1 - _LEVEL / 2)
    over = (gaps.max(axis=1) > limit) & (table["ratio"] > _MATERIAL)
    under = (gaps.min(axis=1) < -limit) & (table["ratio"] < 1 / _MATERIAL)
    table = table.assign(fails=rejected & (over | under))[_COLUMNS]
    return table.sort_values("event", ascending=False, kind="stable", ignore_index=True)


def _gaps(observed: Floats, simulated: Floats, kinds: int) -> Floats:
    """In standard deviations, given the first level, for so many `kinds` of event at each."""
    gaps, centred = simulated.mean(axis=0) - observed, simulated - simulated.mean(axis=0)
    commonest = np.arange(len(gaps)) % kinds
    variance = np.maximum((centred**2).mean(axis=0), 1e-300)[commonest]
    slopes = (centred * centred[:, commonest]).mean(axis=0) / variance
    slopes[:kinds] = 0.0
    spread = (centred - slopes * centred[:, commonest]).std(axis=0, ddof=2)
    # The pool's own mean errs, and its records overlap.
    widening = np.sqrt((_POOLED_RECORDS + 1) / (_POOLED_RECORDS - 1))
    return (gaps - slopes * gaps[commonest]) / (spread * widening)
