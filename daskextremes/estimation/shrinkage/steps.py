"""The steps of shrinking one series, each of which runs as a task.

    read_sites -> describe_network -> pose_moments -> learn_field -> solve -> krige -> finish

With terms on time, the slopes are first shrunk alone, and `reread_sites` takes those trends off
the values. The moments and the slopes are then kriged together. Any `history` joins the
sites' estimates after that, and they are kriged again.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import InputError
from daskextremes.estimation.shrinkage import (
    estimates,
    kriging,
    low_outliers,
    priors,
    tiles,
    trends,
)
from daskextremes.estimation.shrinkage.estimates import Problem
from daskextremes.estimation.shrinkage.geography import Geography
from daskextremes.estimation.shrinkage.group_means import GroupMeans
from daskextremes.estimation.shrinkage.kriging import Fields, Gauges, Kriged
from daskextremes.estimation.shrinkage.margins import ShrunkSeries
from daskextremes.estimation.shrinkage.network import Network
from daskextremes.estimation.shrinkage.overview import NetworkPlan, SeriesPlan, joined
from daskextremes.estimation.shrinkage.records import SiteRecords, summarise
from daskextremes.estimation.shrinkage.regression import Regression
from daskextremes.estimation.shrinkage.sampling import UNRELATED, fit_correlation
from daskextremes.estimation.shrinkage.scales import choose_trim
from daskextremes.estimation.shrinkage.terms import RATE, SHIFT, TimeTerms
from daskextremes.estimation.shrinkage.zeros import OwnZeros, ZeroChances, set_apart
from daskextremes.geometry.points import distances


@dataclass(frozen=True)
class Run:
    """A series at a run of the sites that get margins."""

    sites: slice
    values: Floats  # (years, sites)
    doubt: Floats  # (sites, 3): errors of the working L-moments, if some values were inferred
    zero: Flags  # (years, sites): these are NaN among the values

    @classmethod
    def of(cls, plan: NetworkPlan, sites: slice, values: Floats, doubt: Floats | None) -> "Run":
        scale = plan.year.scale
        values, zero = set_apart(values, plan.may_be_dry[sites], scale)
        return cls(sites, values, np.zeros((zero.shape[1], 3)) if doubt is None else doubt, zero)


class Reading(NamedTuple):
    records: SiteRecords
    own_trends: trends.OwnTrends
    doubt: Floats
    own_zeros: OwnZeros


def series_plan(plan: NetworkPlan, month: int | None) -> SeriesPlan | None:
    """A month's, if it has values; or else the year's."""
    return plan.year if month is None else plan.periods.get(month)


def take_series(series: SeriesPlan, plan: NetworkPlan, observed: Any, first: int) -> Run:
    """From a run's (times, sites) observations, whose first site has this number."""
    values = plan.values_of(observed[series.times], first)
    return Run.of(plan, plan.sites_in(first, observed.shape[1]), values, None)


def read_sites(series: SeriesPlan, run: Run) -> Reading:
    values, terms, columns = _as_measured(series, run)
    if series.scale.distribution.of_logs and len(terms.kind):
        below = run.zero.sum(axis=0) * (series.scale.polarity > 0)
        values = low_outliers.without_trickles(values, columns[:, terms.kind == SHIFT], below)
    own = trends.fit_trends(values, terms, columns)
    own = replace(own, middle=own.middle * _signs(series))
    steady, slopes = run.values, np.nan_to_num(own.slopes)
    if slopes.size:
        steady = _detrended(series, run, slopes, own.middle)
    zeros = OwnZeros.of(run.zero, run.zero | np.isfinite(run.values), series.columns)
    records = summarise(run.values, steady, run.zero.sum(axis=0), series.scale)
    return Reading(records, own, run.doubt, zeros)


def _as_measured(series: SeriesPlan, run: Run) -> tuple[Floats, TimeTerms, Floats]:
    """The values, terms and columns that the trends are fitted to. A rate shifts the logs."""
    scale, terms = series.scale, series.terms
    if scale.distribution.of_logs:
        terms = replace(terms, kind=np.where(terms.kind == RATE, SHIFT, terms.kind))
    return scale.measured(run.values), terms, series.columns * _signs(series)


def _signs(series: SeriesPlan) -> Ints:
    """Of the slopes in `_as_measured`: as low flows grow, the negatives of their logs fall."""
    of_logs = series.scale.distribution.of_logs
    return np.where(of_logs & (series.terms.kind == RATE), series.scale.polarity, 1)


def _detrended(series: SeriesPlan, run: Run, slopes: Floats, middle: Floats | None) -> Floats:
    middle = None if middle is None else middle * _signs(series)
    return series.scale.unmeasured(trends.detrended(*_as_measured(series, run), slopes, middle))


def place_sites(plan: NetworkPlan) -> Geography:
    return Geography.of(plan.points)


def describe_network(
    series: SeriesPlan, plan: NetworkPlan, geography: Geography, *runs: Reading
) -> Network:
    records, own_trends = joined([r.records for r in runs]), joined([r.own_trends for r in runs])
    terms, points, years = series.terms, plan.points, records.count / series.scale.order
    if len(terms.kind) and np.isnan(own_trends.slopes).all():
        if series.whole_year:
            raise InputError(
                "No site's record can determine the formulas' terms on time: each needs "
                f"{len(terms.kind) + trends.LEAST_SPARE_VALUES} years or more in which they vary."
            )
        terms = terms.without_slopes()  # as for a month that is always dry
    trim = choose_trim(records.trimmed[:, 2], records.upper_skewness, years)
    trim *= series.may_trim
    zeros, side = None, series.scale.polarity or int(plan.margins.sign)
    if plan.may_be_dry.any():
        trend = bool(len(terms.kind)) and not plan.margins.steady_zeros
        own = joined([run.own_zeros for run in runs])
        if series.whole_year and (history := plan.margins.history) is not None:
            own = own.with_years(history.at(plan.sites).zero_counts(len(points)))
        zeros = ZeroChances.of(side, own, points, trend)
    order = tiles.canonical_order(points, np.nan_to_num(records.moments[:, 0]))
    network = Network(
        series.times,
        replace(series.scale, trim=trim),
        terms,
        records.under(trim),
        own_trends,
        np.concatenate([run.doubt for run in runs]),
        zeros,
        plan.least_mean,
        order,
        Gauges(points, plan.design, records.present, geography.tiling.centres, UNRELATED),
        geography,
    ).judged()
    groups = neighbourhoods(network, years)
    distance = np.array([distances(points[group], points[group]) for group in groups])
    gauges = replace(network.gauges, correlation=fit_correlation(distance, records.scores[groups]))
    return replace(network, gauges=gauges, groups=groups)


def placed(network: Network, geography: Geography) -> Network:
    return replace(network, geography=geography)


def neighbourhoods(network: Network, years: Floats) -> Ints:
    """Of sound sites with ample records."""
    points, columns = network.gauges.points, network.gauges.attributes.shape[1]
    sound: Flags = (years > 0) & ~network.odd & ~network.geography.remote
    if sound.any():
        sound &= years >= min(float(np.median(years[sound])), 10)
    ample = network.order[sound[network.order] | ~sound.any()]
    return ample[tiles.neighbourhoods(points[ample], 40, 9 if columns == 1 else 18)]


def pose_slopes(network: Network) -> Problem | None:
    return estimates.slope_problem(network) if len(network.terms.kind) else None


def trend_lines(problem: Problem, network: Network, kriged: Kriged | None = None) -> Floats:
    """(sites, slopes) in the data's units. Slopes that are all shared need no kriging."""
    slopes = problem.offset if kriged is None else kriged.mean
    lines = slopes * network.terms.units(network.sizes)
    if not network.scale.polarity:
        return lines
    # A shift must not carry a distant record to zero, where it has no log. `joint_problem` carries
    # it the rest of the way.
    shift = (lines * network.own_trends.middle)[:, network.terms.kind == SHIFT].sum(axis=1)
    return lines / np.maximum(2 * network.scale.polarity * shift / network.sizes, 1)[:, None]


def reread_sites(lines: Floats, series: SeriesPlan, run: Run) -> SiteRecords:
    steady = _detrended(series, run, lines[run.sites], None)
    return summarise(run.values, steady, run.zero.sum(axis=0), series.scale)


def without_trends(network: Network, lines: Floats | None, *runs: SiteRecords) -> Network:
    if lines is None:
        return network
    records = joined(list(runs)).under(network.scale.trim)
    return replace(network, records=records, lines=lines).judged()


def pose_jointly(moments: Problem, network: Network) -> Problem:
    return moments if network.lines is None else estimates.joint_problem(moments, network)


def learn_field(problem: Problem, network: Network, field: int) -> Floats | None:
    """Draws of one field's prior; None if this series has fewer fields."""
    gauges, groups = network.gauges, network.groups
    average = len(gauges.tile_centres) == 1
    if field >= len(problem.varies):
        return None
    if not problem.varies[field]:
        return np.tile([0.0, 0.0, 1.0, 0.0, 0.0], (priors.DRAWS if average else 1, 1))
    distance, correlation = network.group_geometry
    root = problem.estimates.error_root[groups, field]
    doubt = problem.estimates.doubt[groups, field, field, None] * np.eye(groups.shape[1])
    near = gauges.points[~network.geography.remote]
    sample = priors.Neighbourhoods(
        problem.estimates.value[groups, field],
        root @ root.swapaxes(1, 2) * correlation + doubt,
        distance,
        gauges.attributes[groups],
        float(np.sqrt(2 * near.var(axis=0).sum())) or 1.0,
        problem.spread[field],
    )
    # Rolled, so that no draw has the largest variances of every field at once.
    return np.roll(priors.learn_priors(sample, average), 2 * field, axis=0)


def group_sites(problem: Problem, network: Network) -> list[GroupMeans]:
    """For `solve`. Where a history bears on a shared field, it also needs them without that."""
    gauged = [] if problem.gauged is None or problem.varies.all() else [problem.gauged]
    return [GroupMeans.of(each, network) for each in (problem, *gauged)]


def solve(
    problem: Problem, network: Network, grouped: list[GroupMeans], *learned: Floats | None
) -> Fields:
    """The regressions over the whole network."""
    draws = np.stack([each for each in learned if each is not None], axis=1)
    posed = zip((problem, problem.gauged or problem), grouped, strict=False)
    regressions = (means.regressions(each, network.gauges, draws) for each, means in posed)
    fits = map(Regression.solve, *regressions)
    coefficients, covariance, typical = map(np.array, zip(*fits, strict=True))
    return Fields(problem.estimates, draws, coefficients, covariance, typical.mean(axis=0))


def krige(solved: Fields, network: Network, batch: int, batches: int) -> list[kriging.Share]:
    return kriging.krige_gauges(network.gauges, network.geography.tiling, solved, batch, batches)


def blend(solved: Fields, problem: Problem, *batches: list[kriging.Share]) -> Kriged:
    shares = [share for batch in batches for share in batch]
    return problem.with_hidden_sites(kriging.blend(shares, len(problem.value), solved.estimates))


def finish(
    network: Network, solved: Fields, kriged: Kriged, share: Floats | float = 1.0
) -> ShrunkSeries:
    """The network has seen each wild value tamed. Its own site now gets it back.

    `share` (sites, 3) says how far each estimate rests on the record, and not on a history.
    """
    wild, move = network.wild_values(), np.zeros(kriged.mean.shape)
    own_share = 1.0 if len(move) == 1 else kriged.own_gain.diagonal(0, 1, 2)[:, :3]
    move[:, :3] = np.clip(own_share, 0, 1) * share * network.wild_excess
    return ShrunkSeries(
        network.scale,
        network.terms,
        network.gauges,
        solved,
        kriged.moved(wild.site, move[wild.site]),
        wild,
        np.flatnonzero(network.odd & ~network.dry),
        network.zeros,
    )
