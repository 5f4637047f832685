"""The posterior of a few parameters at any places, given their noisy estimates at the gauges.

With estimates w, their errors' covariance N, the departures' covariance K, and the regression X b
(whose coefficients have the covariance V), a place with attributes x and covariances k has

    gain G = k (K + N)^-1,     mean = x b + G (w - X b),
    covariance = k0 - G k' + (x - G X) V (x - G X)'.

Matrices run over the parameters first, and the gauges within each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from daskextremes.arrays import Bytes, Floats, Ints
from daskextremes.compiled.lapack import inverse_factor
from daskextremes.estimation.shrinkage.priors import attribute_gaps, field_covariance
from daskextremes.estimation.shrinkage.sampling import Correlation
from daskextremes.estimation.shrinkage.tiles import Tiling
from daskextremes.geometry.points import distances

_BATCH = 1024  # places at a time, so that the gain stays in the processor's cache


@dataclass(frozen=True)
class Gauges:
    """The sites that lend their records."""

    points: Floats
    attributes: Floats  # (sites, columns): 1, then the standardised attributes
    present: Bytes  # (sites, bytes): packed flags of the times that have a value
    tile_centres: Floats
    correlation: Correlation

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(self.points, self.tile_centres)

    def geometry(self, sites: Ints) -> tuple[Floats, Floats]:
        """The distances between these sites, and their errors' correlations."""
        distance = distances(self.points[sites], self.points[sites])
        return distance, self.correlation.between(distance, self.present[sites])


@dataclass(frozen=True)
class HistoricErrors:
    """The part of the sites' errors that their historic floods share; see `history`."""

    root: Floats  # as `Estimates.error_root`, and zero at a site without a history
    present: Bytes  # as `Gauges.present`, over the years that the histories describe

    def take(self, sites: Ints) -> "HistoricErrors":
        return HistoricErrors(self.root[sites], self.present[sites])


@dataclass(frozen=True)
class Estimates:
    """The sites' own estimates of independent fields. The parameters are offset + mixing fields."""

    value: Floats  # (sites, fields)
    error_root: Floats  # (sites, fields, fields): times its transpose, the errors' covariance
    # Likewise, the covariance of further errors that no other site shares. It is vast for what a
    # site's record cannot give.
    doubt: Floats
    offset: Floats
    mixing: Floats  # (parameters, fields). Of one duration of a curve, there are more fields
    historic: HistoricErrors | None = None

    def errors_at(self, sites: Ints) -> "Errors":
        return (
            self.error_root[sites],
            self.doubt[sites],
            self.historic and self.historic.take(sites),
        )


Errors = tuple[Floats, Floats, HistoricErrors | None]


@dataclass(frozen=True)
class Fields:
    """All that kriging needs. The first axis of the last three runs over draws of the priors."""

    estimates: Estimates
    priors: Floats  # (draws, fields, 5)
    coefficients: Floats  # (draws, fields, columns)
    coefficient_covariance: Floats  # (draws, fields * columns, fields * columns)
    typical_covariance: Floats  # (fields, fields): of their means over the sites


@dataclass(frozen=True)
class Kriged:
    """The posterior of the parameters at some places."""

    mean: Floats  # (places, parameters)
    covariance: Floats  # (places, parameters, parameters)
    own_gain: Floats  # likewise: how the mean follows the place's own estimates; 0 without a gauge

    def moved(self, places: Ints, move: Floats) -> "Kriged":
        """By (places, parameters) steps, which are as uncertain as they are large."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[places] += move
        covariance[places] += move[:, :, None] * move[:, None]
        return Kriged(mean, covariance, self.own_gain)


def total_covariances(
    gauges: Gauges, errors: Errors, sites: Ints, priors: Floats
) -> tuple[Floats, Floats]:
    """K + N at these sites for each draw of the priors, and K as (draws, fields, sites, sites)."""
    (distance, correlation), count = gauges.geometry(sites), len(sites)
    draws, fields, _ = priors.shape
    gaps = attribute_gaps(gauges.attributes[sites], gauges.attributes[sites])
    error_root, doubt, historic = errors
    total = _correlated(error_root, correlation)
    if historic is not None:
        total += _correlated(historic.root, gauges.correlation.between(distance, historic.present))
    total[0, :, np.arange(count), :, np.arange(count)] += doubt
    total = np.repeat(total, draws, axis=0) if draws > 1 else total
    departures = np.empty((draws, fields, count, count))
    for draw, field in np.ndindex(draws, fields):
        block = field_covariance(priors[draw, field], distance, gaps)
        block.flat[:: count + 1] += priors[draw, field, 1] ** 2
        departures[draw, field] = block
        total[draw, field, :, field] += block
    return total.reshape(draws, fields * count, fields * count), departures


def _correlated(root: Floats, correlation: Floats) -> Floats:
    count, fields, _ = root.shape
    stacked = root.swapaxes(0, 1).reshape(fields * count, fields)
    total = (stacked @ stacked.T.copy()).reshape(1, fields, count, fields, count)
    total *= correlation[:, None]
    return total


class TileKriging:
    """The system of one tile's gauges, solved once for any number of places."""

    def __init__(self, gauges: Gauges, fields: Fields, members: Ints) -> None:
        self.fields, self.members = fields, members
        self.points, self.attributes = gauges.points[members], gauges.attributes[members]
        errors = fields.estimates.errors_at(members)
        totals, self.departures = total_covariances(gauges, errors, members, fields.priors)
        self.whitening = list(map(inverse_factor, totals))

    def at(self, points: Floats, attributes: Floats, gauged: bool = False) -> Kriged:
        """In terms of the fields. If the places are `gauged`, they are the first members."""
        draws = len(self.whitening)
        means = np.empty((draws, len(points), self.fields.priors.shape[1]))
        covariance, own_gain = np.zeros((2, *means.shape[1:], means.shape[2]))
        for start in range(0, len(points), _BATCH):
            part = slice(start, min(start + _BATCH, len(points)))
            own = part if gauged else None
            if own is None:
                distance = distances(points[part], self.points)
                gaps = attribute_gaps(attributes[part], self.attributes)
            for draw, priors in enumerate(self.fields.priors):
                if own is None:
                    cross = np.array([field_covariance(prior, distance, gaps) for prior in priors])
                else:
                    cross = self.departures[draw][:, own]
                found = self._given(draw, cross, attributes[part], own)
                means[draw, part] = found.mean
                covariance[part] += found.covariance / draws
                own_gain[part] += found.own_gain / draws
        mean = means.mean(axis=0)
        covariance += np.einsum("dsp,dsq->spq", means - mean, means - mean) / draws
        return Kriged(mean, covariance, own_gain)

    def _given(self, draw: int, cross: Floats, attributes: Floats, own: slice | None) -> Kriged:
        """`cross` is k by field, place and gauge. All is first whitened, by a root of K + N."""
        priors, coefficients = self.fields.priors[draw], self.fields.coefficients[draw]
        (fields, places, sites), whitening = cross.shape, self.whitening[draw]
        white = np.zeros((places, fields, fields * sites))
        for field, first in enumerate(range(0, fields * sites, sites)):
            rows = whitening[first : first + sites, first:]
            np.matmul(cross[field], rows, out=white[:, field, first:])
        residual = self.fields.estimates.value[self.members] - self.attributes @ coefficients.T
        design = self.attributes.T @ whitening.reshape(fields, sites, -1)
        known = np.vstack([residual.T.ravel() @ whitening, *design])
        gained = (white.reshape(places * fields, -1) @ known.T).reshape(places, fields, -1)
        rest = (np.eye(fields)[:, :, None] * attributes[:, None, None]).reshape(places, fields, -1)
        rest -= gained[:, :, 1:]
        covariance = rest @ self.fields.coefficient_covariance[draw] @ rest.swapaxes(1, 2)
        covariance += np.diag((priors[:, :2] ** 2).sum(axis=1))
        covariance -= np.vecdot(white[:, :, None], white[:, None])
        own_gain = 0 * covariance
        if own is not None:
            rows = whitening.reshape(fields, sites, -1)[:, own].swapaxes(0, 1)
            own_gain = np.vecdot(white[:, :, None], rows[:, None])
        return Kriged(attributes @ coefficients.T + gained[:, :, 0], covariance, own_gain)


Share = tuple[Ints, Floats, Kriged]  # some places, a tile's weight at each, and its answer


def blend(shares: list[Share], places: int, estimates: Estimates) -> Kriged:
    """The tiles' weighted answers, turned from fields into parameters."""
    mixing = estimates.mixing
    fields = mixing.shape[1]
    mean, matrices = np.zeros((places, fields)), np.zeros((2, places, fields, fields))
    for served, weight, found in shares:
        mean[served] += weight[:, None] * found.mean
        matrices[:, served] += weight[:, None, None] * np.array([found.covariance, found.own_gain])
    return Kriged(
        estimates.offset + mean @ mixing.T,
        mixing @ matrices[0] @ mixing.T,
        mixing @ matrices[1] @ np.linalg.pinv(mixing),
    )


def krige_places(gauges: Gauges, fields: Fields, points: Floats, attributes: Floats) -> Kriged:
    """The posterior at places without a gauge."""
    shares = []
    for tile, (served, weight) in enumerate(gauges.tiling.shares(points)):
        if len(served):
            system = TileKriging(gauges, fields, gauges.tiling.members(tile))
            shares.append((served, weight, system.at(points[served], attributes[served])))
    return blend(shares, len(points), fields.estimates)


def krige_gauges(
    gauges: Gauges, tiling: Tiling, fields: Fields, batch: int, batches: int
) -> list[Share]:
    """One batch of the tiles' answers at the gauges, for `blend`."""
    shares = []
    for tile in np.array_split(np.arange(len(tiling.centres)), batches)[batch]:
        served, weight = tiling.own_shares[tile]
        if len(served):
            others = np.setdiff1d(tiling.members(tile), served, assume_unique=True)
            system = TileKriging(gauges, fields, np.append(served, others))
            found = system.at(gauges.points[served], gauges.attributes[served], gauged=True)
            shares.append((served, weight, found))
    return shares


def covariance_between(gauges: Gauges, fields: Fields, sites: Ints, gradient: Floats) -> Floats:
    """The posterior covariance between one quantity at each of these gauges, given them alone.

    `gradient` is (sites, parameters).
    """
    attributes, distance = gauges.attributes[sites], gauges.geometry(sites)[0]
    gaps, own = attribute_gaps(attributes, attributes), np.eye(len(sites))
    errors = fields.estimates.errors_at(sites)
    totals = total_covariances(gauges, errors, sites, fields.priors)[0]
    terms = np.hstack([np.diag(each) for each in (gradient @ fields.estimates.mixing).T])
    design = np.kron(np.eye(fields.priors.shape[1]), attributes)
    covariance = np.zeros(own.shape)
    for draw, total, regression in zip(
        fields.priors, totals, fields.coefficient_covariance, strict=True
    ):
        cross = terms @ block_diag(
            *(field_covariance(p, distance, gaps) + p[1] ** 2 * own for p in draw)
        )
        gain = cho_solve(cho_factor(total), cross.T).T
        rest = (terms - gain) @ design
        covariance += (terms - gain) @ cross.T + rest @ regression @ rest.T
    return covariance / len(totals)
