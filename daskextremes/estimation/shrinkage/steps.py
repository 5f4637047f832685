"""The steps of shrinking the margins, each of which runs as a task.

    read_sites -> describe_network -> pose_moments -> learn_field -> solve -> krige -> finish

With terms on time, the slopes go through the last steps first, and `reread_sites` then takes the
shrunken trends off the values.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import block_diag

from daskextremes.arrays import Flags, Floats, Ints, Texts
from daskextremes.errors import InputError, listed
from daskextremes.estimation.shrinkage import kriging, priors, tiles, trends
from daskextremes.estimation.shrinkage.estimates import Problem, moment_problem, slope_problem
from daskextremes.estimation.shrinkage.kriging import Fields, Gauges, Kriged
from daskextremes.estimation.shrinkage.lmoments import WorkingScale, choose_scale, choose_trim
from daskextremes.estimation.shrinkage.margins import ShrunkMargins, WildValues
from daskextremes.estimation.shrinkage.pooling import pooled_values
from daskextremes.estimation.shrinkage.records import (
    LEAST_VALUES,
    SiteRecords,
    summarise,
    suspect_chances,
)
from daskextremes.estimation.shrinkage.sampling import fit_correlation
from daskextremes.geometry.points import distances

WILD = 1e-3  # a value is wild if a record holds one so far out with a smaller chance
Arrays = TypeVar("Arrays")


@dataclass(frozen=True)
class TimePlan:
    """What reading any run of sites needs."""

    sign: float  # -1 for minima
    order: int  # of the L-moments
    terms: trends.TimeTerms
    columns: Floats  # (times, slopes), standardised
    year: Ints


@dataclass(frozen=True)
class MarginPlan:
    times: TimePlan
    names: Texts
    points: Floats
    attributes: Floats  # (sites, columns)
    attribute_names: list[str]
    wanted: Flags | bool = True  # the sites that may get margins


@dataclass(frozen=True)
class Network:
    """The sites that get margins."""

    sites: Ints
    records: SiteRecords
    own_trends: trends.OwnTrends
    scale: WorkingScale
    gauges: Gauges
    attribute_centre: Floats
    attribute_spread: Floats
    order: Ints  # `tiles.canonical_order`
    groups: Ints  # the neighbourhoods that the priors are learned from


def read_sites(values: Any, plan: TimePlan) -> tuple[SiteRecords, trends.OwnTrends]:
    """From the (times, sites) values of a run of sites."""
    values = _signed(values, plan)
    if not len(plan.terms.kind):
        nothing = np.zeros((values.shape[1], 0, 0))
        own = trends.OwnTrends(
            np.zeros(len(nothing)), nothing.sum(axis=2), nothing, nothing.sum(axis=2)
        )
        return summarise(values, values, plan.order), own
    own = trends.fit_trends(values, plan.terms, plan.columns, plan.year)
    location, slopes = np.nan_to_num(own.location), np.nan_to_num(own.slopes)
    steady = trends.detrended(values, plan.terms, plan.columns, location, slopes)
    return summarise(values, steady, plan.order), own


def reread_sites(values: Any, plan: TimePlan, lines: Floats, first: int) -> SiteRecords:
    """`lines` is from `trend_lines`, and `first` the number of the run's first site."""
    values = _signed(values, plan)
    mine = lines[first : first + values.shape[1]]
    trend = plan.terms, plan.columns, mine[:, 0], mine[:, 1:]
    if plan.order == 1:
        steady = trends.detrended(values, *trend)
    else:
        steady = pooled_values(values, *trend, plan.order)
    return summarise(values, steady, plan.order)


def _signed(values: Any, plan: TimePlan) -> Floats:
    signed = plan.sign * np.asarray(values, dtype=float)
    signed[~np.isfinite(signed)] = np.nan
    return signed


def _joined(parts: list[Arrays], sites: Ints | slice = slice(None)) -> Arrays:
    """Dataclasses of arrays over runs of sites, as one."""
    kind: Any = type(parts[0])
    return kind(*(np.concatenate([getattr(p, f.name) for p in parts])[sites] for f in fields(kind)))


def describe_network(plan: MarginPlan, *runs: tuple[SiteRecords, trends.OwnTrends]) -> Network:
    sites = np.flatnonzero(np.concatenate([records.usable for records, _ in runs]) & plan.wanted)
    if not len(sites):
        least = max(LEAST_VALUES, plan.times.order)
        raise InputError(
            f"No site can be fitted: each needs {least} values that are not all equal."
        )
    records, own_trends = (_joined(list(parts), sites) for parts in zip(*runs, strict=True))
    points, attributes = plan.points[sites], plan.attributes[sites]
    _check_attributes(attributes, plan.attribute_names, plan.names[sites])
    centre, spread = attributes.mean(axis=0), attributes.std(axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf  # a constant says nothing
    design = np.column_stack([np.ones(len(sites)), (attributes - centre) / spread])
    order = tiles.canonical_order(points, records.moments[:, 0])
    ample = order[records.count[order] >= min(np.median(records.count), 10 * plan.times.order)]
    groups = ample[tiles.neighbourhoods(points[ample], 40, 9 if design.shape[1] == 1 else 18)]
    distance = np.array([distances(points[group], points[group]) for group in groups])
    correlation = fit_correlation(distance, records.scores[groups])
    gauges = Gauges(points, design, records.present, tiles.tile_centres(points[order]), correlation)
    lowest, highest = records.limits[:, 0].min(), records.limits[:, 1].max()
    scale = choose_scale(records.moments, lowest, highest, plan.times.order)
    trim = choose_trim(records.trimmed[:, 2], records.upper_skewness, records.count / scale.order)
    scale = replace(scale, trim=trim)
    records = records.under(scale.trim)
    return Network(sites, records, own_trends, scale, gauges, centre, spread, order, groups)


def _check_attributes(attributes: Floats, columns: list[str], names: Texts) -> None:
    for column, values in zip(columns, attributes.T, strict=True):
        if not np.isfinite(values).all():
            raise InputError(
                f"The attribute {column} has no value at site {listed(names[~np.isfinite(values)])}"
                ": it is missing or out of range. Fill it in, or leave out those sites."
            )


def pose_slopes(plan: TimePlan, network: Network) -> Problem:
    if not np.isfinite(network.own_trends.slopes).any():
        raise InputError(
            "No site's record can determine the formulas' terms on time: each needs "
            f"{len(plan.terms.kind) + trends.SPARE_VALUES} values at which they vary."
        )
    return slope_problem(network.own_trends, plan.terms, _own_sizes(network), network.records.count)


def _own_sizes(network: Network) -> Floats:
    """Each site's size; its largest value, if without its own trend its mean changes sign."""
    size = network.scale.size(network.scale.working(network.records.moments))
    return np.where(np.isnan(size), np.abs(network.records.suspect_value), size)


def trend_lines(plan: MarginPlan, network: Network, slopes: Kriged) -> Floats:
    """For all the observations' sites, rows of a location and the shrunken slopes."""
    lines = np.zeros((len(plan.points), 1 + slopes.mean.shape[1]))
    own, units = network.own_trends.location, _own_sizes(network)[:, None]
    lines[network.sites, 0] = np.nan_to_num(
        np.where(np.isnan(own), network.records.moments[:, 0], own)
    )
    lines[network.sites, 1:] = slopes.mean * np.where(plan.times.terms.relative, units, 1)
    return lines


def without_trends(network: Network, *runs: SiteRecords) -> Network:
    return replace(network, records=_joined(list(runs), network.sites).under(network.scale.trim))


def pose_moments(network: Network) -> Problem:
    records, scale = network.records, network.scale
    wild = suspect_chances(records, scale.order) < WILD
    own = scale.working(np.where(wild[:, None], records.tamed, records.moments))
    return moment_problem(
        own, records.count, scale, network.gauges, network.groups, records.upper_skewness
    )


def learn_field(network: Network, problem: Problem, field: int) -> Floats:
    """Draws of one field's prior."""
    gauges, groups = network.gauges, network.groups
    average = len(gauges.tile_centres) == 1
    if not problem.varies[field]:
        return np.tile([0.0, 0.0, 1.0, 0.0, 0.0], (priors.DRAWS if average else 1, 1))
    distance, correlation = np.array([gauges.geometry(group) for group in groups]).swapaxes(0, 1)
    root = problem.estimates.error_root[groups, field]
    sample = priors.Neighbourhoods(
        problem.estimates.value[groups, field],
        root @ root.swapaxes(1, 2) * correlation,
        distance,
        gauges.attributes[groups],
        float(np.sqrt(2 * gauges.points.var(axis=0).sum())) or 1.0,
        problem.spread[field],
    )
    # Rolled, so that no draw has the largest variances of every field at once.
    return np.roll(priors.learn_priors(sample, average), 2 * field, axis=0)


def solve(network: Network, problem: Problem, *learned: Floats) -> Fields:
    """The regressions over the whole network.

    A large network enters as the means of compact groups. Each counts as one site, which errs
    toward wide intervals.
    """
    gauges, estimates, order = network.gauges, problem.estimates, network.order
    columns, count = gauges.attributes.shape[1], len(learned)
    most = (750 if columns == 1 else 2250) // max(count, 3)
    chosen, group = tiles.spread_sample(gauges.points[order], most)
    weights = network.records.count[order] * 1.0
    value, attributes, root = (
        tiles.group_means(each[order].reshape(len(order), -1), group, weights)
        for each in (estimates.value, gauges.attributes, estimates.error_root)
    )
    precision = np.array([priors.coefficient_precision(each, columns) for each in problem.spread])
    precision[:, 0] += problem.intercept_precision
    shared = np.flatnonzero(problem.varies == 0)
    precision[shared] *= 1e24  # held at the estimates' offset; see `_weighted_mean_covariance`
    mean = np.outer(problem.intercept_mean, np.arange(columns) == 0)
    draws = np.stack(learned, axis=1)
    totals = kriging.total_covariances(gauges, root.reshape(-1, count, count), order[chosen], draws)
    held = _weighted_mean_covariance(totals[0][0], count, shared)
    fits = [
        kriging.regress(total, means, attributes, value, mean, precision)
        for total, means in zip(*totals, strict=True)
    ]
    coefficients, covariance, typical = map(np.array, zip(*fits, strict=True))
    covariance[:, columns * shared[:, None], columns * shared] = held
    typical[:, shared[:, None], shared] = held
    return Fields(estimates, draws, coefficients, covariance, typical.mean(axis=0))


def _weighted_mean_covariance(total: Floats, fields: int, shared: Ints) -> Floats:
    """Of the shared slopes, each the sites' mean weighted by their precisions.

    Generalised least squares would give noisy sites negative weights, to cancel their neighbours'
    errors. Where the slope in truth differs a little by site, that lands outside all of them.
    """
    sites = len(total) // fields
    weights = (1 / total.diagonal()).reshape(fields, sites)
    rows = block_diag(*weights / weights.sum(axis=1, keepdims=True))[shared]
    return rows @ total @ rows.T


def krige(network: Network, solved: Fields, batch: int, batches: int) -> list[kriging.Share]:
    return kriging.krige_gauges(network.gauges, solved, batch, batches)


def blend(solved: Fields, *batches: list[kriging.Share]) -> Kriged:
    shares = [share for batch in batches for share in batch]
    return kriging.blend(shares, len(solved.estimates.value), solved.estimates)


def finish(
    plan: TimePlan,
    network: Network,
    moment_fields: Fields,
    moments: Kriged,
    slope_fields: Fields | None = None,
    slopes: Kriged | None = None,
) -> ShrunkMargins:
    """The network has seen each wild value tamed. Its own site now gets it back."""
    records, scale = network.records, network.scale
    chances = suspect_chances(records, scale.order)
    wild = np.flatnonzero(chances < WILD)
    excess = np.nan_to_num(
        scale.working(records.moments[wild]) - scale.working(records.tamed[wild])
    )
    own_share = 1.0 if len(network.sites) == 1 else moments.own_gain[wild].diagonal(0, 1, 2)
    move = np.clip(own_share, 0, 1) * excess
    mean, covariance = moments.mean.copy(), moments.covariance.copy()
    mean[wild] += move
    covariance[wild] += move[:, :, None] * move[:, None]
    return ShrunkMargins(
        network.sites,
        scale,
        plan.terms,
        network.attribute_centre,
        network.attribute_spread,
        network.gauges,
        moment_fields,
        replace(moments, mean=mean, covariance=covariance),
        slope_fields,
        slopes,
        WildValues(wild, records.suspect_time[wild], records.suspect_value[wild], chances[wild]),
    )
