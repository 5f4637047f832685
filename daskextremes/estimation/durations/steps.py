"""The steps that tie the durations together, each of which runs as a task.

Each duration is read and posed as one series is. `tie` makes one problem of them all, which is
learned, solved and kriged as any other.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.durations.basis import DurationBasis
from daskextremes.estimation.durations.margins import TiedMargins
from daskextremes.estimation.durations.own_curves import OwnCurves, fit_own_curves
from daskextremes.estimation.shrinkage import overview, steps, typical
from daskextremes.estimation.shrinkage.estimates import Problem, find_unmixing
from daskextremes.estimation.shrinkage.kriging import Fields, Kriged
from daskextremes.estimation.shrinkage.margins import ShrunkSeries
from daskextremes.estimation.shrinkage.network import Network
from daskextremes.estimation.shrinkage.overview import MarginPlan, NetworkPlan, Overview
from daskextremes.estimation.shrinkage.zeros import ZeroChances

_FADING = 0.5  # a priori, each further degree's coefficient differs so much less between sites


def look_over(plan: MarginPlan, *durations: Any) -> Overview:
    """From a run's (times, sites) values at each duration. A site's longest record decides."""
    each = [overview.look_over(plan, values) for values in durations]
    seen = [one.sites for one in each]
    longest = np.argmax([one.count * (one.lowest < one.highest) for one in seen], axis=0)
    sites = replace(overview.picked(seen, longest), lowest=np.fmin.reduce([s.lowest for s in seen]))
    varies = np.any([one.lowest < one.highest for one in seen], axis=0)
    sites = replace(sites, count=sites.count * varies)
    return Overview(sites, np.sum([one.reporting for one in each], axis=0), each[0].peaks)


def plan_network(plan: MarginPlan, *runs: Overview) -> NetworkPlan:
    """Every duration has plain L-moments, so that they can lie on one curve."""
    found = overview.plan_network(plan, *runs)
    year = replace(found.year, scale=replace(found.year.scale, order=1), may_trim=False)
    return replace(found, year=year)


@dataclass(frozen=True)
class Tied:
    basis: DurationBasis
    own: OwnCurves
    problem: Problem
    network: Network  # whose groups are of sites that have the anchor
    curve_network: Network  # whose groups are of sites that have every coefficient


def tie(hours: Floats, anchor: int, *posed: Any) -> Tied:
    """`posed` has each duration's network, and then each one's problem."""
    networks, problems = posed[: len(hours)], posed[len(hours) :]
    first, network = problems[anchor], networks[anchor]
    basis = DurationBasis.of(hours, anchor, len(first.offset) - 3)
    years = np.array([each.records.count for each in networks])
    hidden = np.any([each.odd for each in networks], axis=0)
    hidden &= not hidden.all()
    own = fit_own_curves(basis, networks, problems, network.order[~hidden[network.order]])
    present = np.bitwise_or.reduce([each.records.present for each in networks])
    network = replace(
        network,
        records=replace(network.records, count=years.max(axis=0)),
        gauges=replace(network.gauges, present=present),
        odd=hidden,
    )
    spread = np.median([each.spread for each in problems], axis=0)[basis.parameter]
    doubt = own.doubt.diagonal(axis1=1, axis2=2)
    whole = (doubt < (2 * spread) ** 2)[:, basis.parameter < 3].all(axis=1)
    curves = replace(network, groups=steps.neighbourhoods(network, whole * years.max(axis=0)))
    variance = (own.error_root**2).sum(axis=2) + doubt
    offset = np.average(own.value[~hidden], axis=0, weights=1 / variance[~hidden])
    value = own.value - offset
    unmixing = _unmixing(basis, own, value, whole & ~hidden, curves)
    precision = first.intercept_precision[basis.parameter] * (basis.degree == 0)
    problem = Problem(
        value,
        own.error_root,
        own.doubt,
        hidden,
        offset,
        unmixing,
        spread * _FADING**basis.degree,
        first.varies[basis.parameter],
        ((first.offset + first.intercept_mean)[basis.parameter] - offset) * (precision > 0),
        precision,
    )
    network = replace(network, groups=steps.neighbourhoods(network, years[anchor]))
    return Tied(basis, own, problem, network, curves)


def _unmixing(
    basis: DurationBasis, own: OwnCurves, value: Floats, whole: Flags, network: Network
) -> Floats:
    """From coefficients to unrelated fields. `whole` flags the sound sites with whole curves.

    The first field is the mean at the shortest duration. Showers vary smoothly over a country,
    and hills add to the longer rain alone. But if most sites are daily gauges, it is the mean at
    the anchor, so that they too can show how it varies.
    """
    moments = int(np.sum(basis.parameter < 3))
    turned = np.eye(moments, value.shape[1])
    if whole.mean() > 0.5:
        turned[0] = basis.at(basis.hours[:1])[0, 0]
    errors = turned @ own.error_root, turned @ own.doubt @ turned.T
    unmixing = find_unmixing(value @ turned.T, *errors, whole, network) @ turned
    return np.vstack([unmixing, np.eye(value.shape[1])[moments:]])


def finish(
    plan: NetworkPlan, tied: Tied, solved: Fields, kriged: Kriged, *networks: Network
) -> TiedMargins:
    """As with one duration, a site gets back the wild values that the network has seen tamed."""
    network, each = tied.network, [one.wild_values() for one in networks]
    wild = overview.joined(each)
    sites = np.unique(wild.site)
    excess, alone = tied.own.wild_excess[sites], len(kriged.mean) == 1
    move = excess if alone else np.vecdot(kriged.own_gain[sites], excess[:, None])
    series = ShrunkSeries(
        network.scale,
        network.terms,
        network.gauges,
        solved,
        kriged.moved(sites, move),
        wild,
        np.flatnonzero(np.any([one.odd & ~one.dry for one in networks], axis=0)),
        _zeros(networks),
    )
    wild_duration: Ints = np.repeat(np.arange(len(each)), [len(one.site) for one in each])
    shrinkage = typical.gathered(plan, series, None)
    return TiedMargins(tied.basis, tied.own.bend, shrinkage, wild_duration)


def _zeros(networks: tuple[Network, ...]) -> ZeroChances | None:
    """A year without rain is dry at every duration, so a site's longest record tells the chance."""
    each = [network.zeros for network in networks if network.zeros is not None]
    if not each:
        return None
    longest = np.argmax([network.records.count for network in networks], axis=0)
    sites = np.arange(len(longest))
    mean, covariance = np.array([z.mean for z in each]), np.array([z.covariance for z in each])
    return ZeroChances(each[0].side, mean[longest, sites], covariance[longest, sites])
