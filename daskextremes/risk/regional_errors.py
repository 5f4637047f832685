"""How far the errors of sites' estimates cancel in a sum over the region.

Sites that see the same storms, and that borrow from one another, err together. So the error of a
sum lies between that of independent sites and the sum of their errors. In a large region, one site
stands for each compact group, which errs toward wide intervals.
"""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.shrinkage import kriging, priors
from daskextremes.estimation.shrinkage.margins import ShrunkMargins
from daskextremes.estimation.shrinkage.tiles import spread_sample
from daskextremes.results.prediction import AnyPrediction
from daskextremes.results.record import Record
from daskextremes.results.targets import Places, resolve
from daskextremes.risk.sites import locations

_MOST_SITES = 150
_MOST_UNKNOWNS = 600  # sites times fields


def surviving_share(
    record: Record, places: Places, prediction: AnyPrediction, gradient: Floats
) -> float:
    """The standard error of a sum, over the sum of its terms' errors.

    `gradient` is (places, coefficients). A place without a gauge errs with its nearest one.
    """
    gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
    errors = prediction.uncertainty(gradient[None])[0, 0]
    gauges, gauge = np.unique(places.nearest, return_inverse=True)
    if len(gauges) == 1 or not errors.sum() > 0:
        return 1.0
    chosen, group = spread_sample(record.points[gauges], _most_sites(record))
    member = np.equal.outer(np.arange(len(chosen)), group[gauge])
    if record.shrunk is None:
        covariance = _joint(record, gauges[chosen], prediction.covariance, gradient, member)
    else:
        covariance = _shrunk(record, record.shrunk, gauges[chosen], member @ gradient)
    weights = member @ errors / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return float(min(np.sqrt(max(weights @ covariance @ weights, 0)) / errors.sum(), 1.0))


def _most_sites(record: Record) -> int:
    slopes = 0 if record.shrunk is None else len(record.shrunk.terms.kind)
    return min(_MOST_SITES, _MOST_UNKNOWNS // max(slopes, 1))


def _shrunk(record: Record, shrunk: ShrunkMargins, sites: Ints, gradient: Floats) -> Floats:
    """The posterior covariance between these gauges' terms, given them and their neighbours."""
    gap = np.linalg.norm(record.points[:, None] - record.points[sites[::4]], axis=2).min(axis=1)
    others = np.argsort(gap, kind="stable")
    others = others[~np.isin(others, sites)][: _most_sites(record) - len(sites)]
    informing = np.concatenate([sites, others])
    padded = np.pad(gradient, [(0, len(others)), (0, 0)])
    covariance = _kriged(shrunk.gauges, shrunk.moment_fields, informing, padded[:, :3])
    if shrunk.slope_fields is not None:
        covariance += _kriged(shrunk.gauges, shrunk.slope_fields, informing, padded[:, 3:])
    return covariance[: len(sites), : len(sites)]


def _kriged(
    gauges: kriging.Gauges, fields: kriging.Fields, sites: Ints, gradient: Floats
) -> Floats:
    """The formula in `kriging`, between sites as well as at each."""
    attributes, distance = gauges.attributes[sites], gauges.geometry(sites)[0]
    gaps, own = priors.attribute_gaps(attributes, attributes), np.eye(len(sites))
    root = fields.estimates.error_root[sites]
    totals = kriging.total_covariances(gauges, root, sites, fields.priors)[0]
    terms = np.hstack([np.diag(each) for each in (gradient @ fields.estimates.mixing).T])
    design = np.kron(np.eye(gradient.shape[1]), attributes)
    covariance = np.zeros(own.shape)
    for draw, total, regression in zip(
        fields.priors, totals, fields.coefficient_covariance, strict=True
    ):
        cross = terms @ block_diag(
            *(priors.field_covariance(p, distance, gaps) + p[1] ** 2 * own for p in draw)
        )
        gain = cho_solve(cho_factor(total), cross.T).T
        rest = (terms - gain) @ design
        covariance += (terms - gain) @ cross.T + rest @ regression @ rest.T
    return covariance / len(totals)


def _joint(
    record: Record, sites: Ints, covariance: Floats, gradient: Floats, member: Floats
) -> Floats:
    """Errors are common as far as they follow the shared coefficients'.

    A fit keeps no covariance between the rest, so they are as correlated as the sites' values.
    """
    shared = len(record.shared.coefficient) - record.model.dependence.count
    pull = np.einsum("sij,sj->si", covariance, gradient)
    sizes, axes = np.linalg.eigh(covariance[0, :shared, :shared])
    common = pull[:, :shared] @ axes / np.sqrt(np.where(sizes > 0, sizes, np.inf))
    rest = np.sqrt(np.maximum((pull * gradient).sum(axis=1) - (common**2).sum(axis=1), 0))
    common, rest, correlation = member @ common, member @ rest, _value_correlation(record, sites)
    if record.by_block.coefficient.shape[1]:  # the sites of a block share theirs
        together = np.equal.outer(*2 * [record.by_site.block[sites]]) * 1.0
        correlation = together @ correlation @ together
        correlation /= np.sqrt(np.outer(*2 * [correlation.diagonal()]))
    return common @ common.T + np.outer(rest, rest) * correlation


def _value_correlation(record: Record, sites: Ints) -> Floats:
    """That of the logistic model with each pair's extremal coefficient c: 1 - log2(c) ^ 2."""
    where = locations(record, resolve(record, record.sites["site"].values[sites], None)[0])
    dependence, theta = record.model.dependence, record.shared.coefficient
    first, second = np.triu_indices(len(sites), 1)
    scale = dependence.scale(theta, where[first], where[second])
    coefficient = 2 - dependence.joint_gain(theta, np.ones((len(first), 2)), scale)
    correlation = np.eye(len(sites))
    correlation[first, second] = correlation[second, first] = 1 - np.log2(coefficient) ** 2
    return correlation
