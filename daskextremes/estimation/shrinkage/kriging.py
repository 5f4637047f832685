"""The posterior of a few parameters at any places, given their noisy estimates at the gauges.

With estimates w, their errors' covariance N, the departures' covariance K, and the regression X b
(whose coefficients have the covariance V), a place with attributes x and covariances k has

    gain G = k (K + N)^-1,     mean = x b + G (w - X b),
    covariance = k0 - G k' + (x - G X) V (x - G X)'.

Matrices run over the parameters first, and the gauges within each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.sparse import csc_array

from daskextremes.arrays import Bytes, Floats, Ints
from daskextremes.compiled.lapack import invert_factor
from daskextremes.estimation.shrinkage.covariances import field_covariance
from daskextremes.estimation.shrinkage.priors import attribute_gaps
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
    np.einsum("dfigi->difg", total)[:] += doubt  # each such `einsum` is a view of a diagonal
    total = np.repeat(total, draws, axis=0) if draws > 1 else total
    departures = field_covariance(priors, distance, gaps)
    np.einsum("dfii->dfi", departures)[:] += priors[:, :, 1:2] ** 2
    np.einsum("dfifj->dfij", total)[:] += departures
    return total.reshape(draws, fields * count, fields * count), departures


def _correlated(root: Floats, correlation: Floats) -> Floats:
    count, fields, _ = root.shape
    stacked = root.swapaxes(0, 1).reshape(fields * count, fields)
    total = (stacked @ stacked.T.copy()).reshape(1, fields, count, fields, count)
    total *= correlation[:, None]
    return total


class _Gains(NamedTuple):
    """All that a posterior needs of the gains. Each is by draw, place and field."""

    of_data: Floats  # and then by field and column: G X, and in a last column that field's G w
    explained: Floats  # G k'
    own: Floats  # the columns of G for the place's own estimates

    def posterior(self, fields: Fields, attributes: Floats) -> Kriged:
        """In terms of the fields, over all the draws."""
        draws, places, count = self.own.shape[:3]
        rest = np.eye(count)[:, :, None] * attributes[:, None, None] - self.of_data[..., :-1]
        rest = rest.reshape(draws, places * count, -1)
        means = (rest @ fields.coefficients.reshape(draws, -1, 1)).reshape(draws, places, count)
        means += self.of_data[..., -1].sum(axis=3)
        spread = (rest @ fields.coefficient_covariance).reshape(draws, places, count, -1)
        covariance = spread @ rest.reshape(spread.shape).swapaxes(2, 3) - self.explained
        covariance += (fields.priors[:, None, :, :2] ** 2).sum(axis=3)[..., None] * np.eye(count)
        mean = means.mean(axis=0)
        covariance += (means - mean)[..., None] * (means - mean)[:, :, None]
        return Kriged(mean, covariance.mean(axis=0), self.own.mean(axis=0))


class TileKriging:
    """The system of one tile's gauges, solved once for any number of places.

    All is first whitened, by a root of K + N.
    """

    def __init__(self, gauges: Gauges, fields: Fields, members: Ints) -> None:
        self.gauges, self.fields, self.members = gauges, fields, members
        errors = fields.estimates.errors_at(members)
        totals, self.departures = total_covariances(gauges, errors, members, fields.priors)
        draws, count, sites, _ = self.departures.shape
        for total in totals:
            invert_factor(total)
        self.whitening = totals.reshape(draws, count, sites, -1)
        data = np.empty((count, gauges.attributes.shape[1] + 1, sites))
        data[:, :-1], data[:, -1] = gauges.attributes[members].T, fields.estimates.value[members].T
        self.white_data = (data @ self.whitening).reshape(draws, -1, count * sites)

    def at(self, points: Floats, attributes: Floats) -> Kriged:
        """At places without a gauge."""
        distance = distances(points, self.gauges.points[self.members])
        gaps = attribute_gaps(attributes, self.gauges.attributes[self.members])
        cross = field_covariance(self.fields.priors, distance, gaps)
        return self._gains(cross, False).posterior(self.fields, attributes)

    def at_first_members(self, count: int) -> _Gains:
        return self._gains(self.departures[:, :, :count], True)

    def _gains(self, cross: Floats, gauged: bool) -> _Gains:
        """`cross` is k by draw, field, place and gauge."""
        draws, fields, places, sites = cross.shape
        white = np.zeros((draws, places, fields, fields * sites))
        for field, first in enumerate(range(0, fields * sites, sites)):
            rows = self.whitening[:, field, :, first:]
            np.matmul(cross[:, field], rows, out=white[:, :, field, first:])
        of_data = white.reshape(draws, places * fields, -1) @ self.white_data.swapaxes(1, 2)
        explained = np.vecdot(white[:, :, :, None], white[:, :, None])
        if gauged:
            rows = self.whitening[:, :, :places].swapaxes(1, 2)
            own = np.vecdot(white[:, :, :, None], rows[:, :, None])
        else:
            own = np.zeros(explained.shape)
        return _Gains(of_data.reshape(*explained.shape, -1), explained, own)


Share = tuple[Ints, Floats, Kriged]  # some places, a tile's weight at each, and its answer


def blend(shares: list[Share], places: int, estimates: Estimates) -> Kriged:
    """The tiles' weighted answers, turned from fields into parameters."""
    mixing = estimates.mixing
    fields = mixing.shape[1]
    mean, matrices = np.zeros((places, fields)), np.zeros((2, places, fields * fields))
    for served, weight, found in shares:
        each, place = np.unique(served, return_inverse=True)
        weights = csc_array((weight, place, np.arange(len(place) + 1)))
        mean[each] += weights @ found.mean
        for matrix, own in zip(matrices, (found.covariance, found.own_gain), strict=True):
            matrix[each] += weights @ own.reshape(len(own), -1)
    shape = places, len(mixing), len(mixing)
    return Kriged(
        estimates.offset + mean @ mixing.T,
        (matrices[0] @ np.kron(mixing, mixing).T).reshape(shape),
        (matrices[1] @ np.kron(mixing.T, np.linalg.pinv(mixing))).reshape(shape),
    )


def krige_places(gauges: Gauges, fields: Fields, points: Floats, attributes: Floats) -> Kriged:
    """The posterior at places without a gauge."""
    shares, step = [], _BATCH // len(fields.priors)
    for tile, (served, weight) in enumerate(gauges.tiling.shares(points)):
        if len(served):
            system = TileKriging(gauges, fields, gauges.tiling.members(tile))
            for start in range(0, len(served), step):
                some = served[start : start + step]
                found = system.at(points[some], attributes[some])
                shares.append((some, weight[start : start + step], found))
    return blend(shares, len(points), fields.estimates)


def krige_gauges(
    gauges: Gauges, tiling: Tiling, fields: Fields, batch: int, batches: int
) -> list[Share]:
    """One batch of the tiles' answers at the gauges, for `blend`."""
    tiles = np.array_split(np.arange(len(tiling.centres)), batches)[batch]
    if not (shares := {k: tiling.own_shares[k] for k in tiles if len(tiling.own_shares[k][0])}):
        return []
    gains = [
        TileKriging(gauges, fields, tiling.members(tile)).at_first_members(len(served))
        for tile, (served, _) in shares.items()
    ]
    # The small algebra is done for all the tiles at once, since it holds Python's lock.
    joined = _Gains(*(np.concatenate(each, axis=1) for each in zip(*gains, strict=True)))
    served, weight = map(np.concatenate, zip(*shares.values(), strict=True))
    return [(served, weight, joined.posterior(fields, gauges.attributes[served]))]


def covariance_between(gauges: Gauges, fields: Fields, sites: Ints, gradient: Floats) -> Floats:
    """The posterior covariance between one quantity at each of these gauges, given them alone.

    `gradient` is (sites, parameters).
    """
    errors = fields.estimates.errors_at(sites)
    totals, departures = total_covariances(gauges, errors, sites, fields.priors)
    terms = np.hstack([np.diag(each) for each in (gradient @ fields.estimates.mixing).T])
    design = np.kron(np.eye(fields.priors.shape[1]), gauges.attributes[sites])
    covariance = np.zeros((len(sites), len(sites)))
    for total, own, regression in zip(
        totals, departures, fields.coefficient_covariance, strict=True
    ):
        cross = terms @ block_diag(*own)
        gain = cho_solve(cho_factor(total), cross.T).T
        rest = (terms - gain) @ design
        covariance += (terms - gain) @ cross.T + rest @ regression @ rest.T
    return covariance / len(totals)
