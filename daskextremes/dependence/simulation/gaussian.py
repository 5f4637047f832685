"""The Gaussian process behind a max-stable field, factorised for one set of sites."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from daskextremes.arrays import Floats, Ints

NEIGHBOURS = 24  # a multiple of 4, for the kernel
_PANEL = 96
# Single precision serves while the field's spread is at most this many times its finest detail:
# rounding then stays within about 1e-4 of that detail.
_SINGLE_RANGE = 100.0
# A neighbour with less than this share of its variance left is fixed by the nearer ones.
_DETERMINED = 1e-10


@dataclass(frozen=True)
class Process:
    """A Gaussian process W with Var(W_i - W_j) = 2 variogram[i, j], at distinct sites."""

    variogram: Floats  # (sites, sites)
    root: Floats  # (sites, rank): a root of the covariance of W
    triangular: bool  # whether that root is a Cholesky factor
    neighbours: Ints  # (sites, m): the nearest of the earlier sites, nearest first
    factors: Floats  # (sites, m, m): Cholesky factors of the increments to those neighbours
    inverses: Floats  # (sites, m, m): generalised inverses of the increments' covariances

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent fields (count, sites)."""
        sites, rank = self.root.shape
        single = self.root.dtype == np.float32
        normals = single_normals(count, rank, rng) if single else rng.standard_normal((count, rank))
        if not self.triangular:
            return normals @ self.root.T
        # Panels skip the triangle's zeros. SciPy's trmm would too, but it holds the GIL.
        fields = np.empty_like(normals)
        for start in range(0, sites, _PANEL):
            end = start + _PANEL
            np.matmul(normals[:, :end], self.root[start:end, :end].T, out=fields[:, start:end])
        return fields.astype(float, copy=False)


def single_normals(rows: int, columns: int, rng: np.random.Generator) -> Floats:
    """Standard normals in single precision, from a bit generator of 64 bits.

    Box and Muller's method on NumPy's vectorised functions takes half the time of its own sampler.
    """
    pairs = -(-rows * columns // 2)
    normals = rng.bit_generator.random_raw(pairs).view(np.int32).astype(np.float32)
    radius, angle = normals.reshape(2, pairs)
    radius += 0.5
    radius *= 2.0**-31
    np.log(np.abs(radius, out=radius), out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= np.pi * 2.0**-31
    cosine = np.cos(angle)
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    return normals[: rows * columns].reshape(rows, columns)


def coarse_to_fine(points: Floats, first: int = 0) -> Ints:
    """An order in which each site is the farthest from those before it.

    The earlier sites then surround each later one, and so reject the most candidates.
    """
    order = np.full(len(points), first, dtype=np.int64)
    gaps = np.full(len(points), np.inf)
    for place in range(1, len(points)):
        last = order[place - 1]
        np.minimum(gaps, cdist(points[last : last + 1], points)[0], out=gaps)
        gaps[last] = -1.0
        order[place] = gaps.argmax()
    return order


def factorise(variogram: Floats, anchored: bool = False) -> Process:
    """The process with this semivariogram, between distinct sites.

    If `anchored`, the first site is every other's first neighbour.
    """
    neighbours = _earlier_neighbours(variogram, anchored)
    factors, inverses = _neighbour_factors(variogram, neighbours)
    return Process(variogram, *_root(variogram), neighbours, factors, inverses)


def _earlier_neighbours(distance: Floats, anchored: bool) -> Ints:
    neighbours = np.zeros((len(distance), NEIGHBOURS), dtype=np.int64)
    for site, row in enumerate(distance):
        earlier = np.append(-1.0, row[1:site]) if anchored and site else row[:site]
        reach = np.partition(earlier, NEIGHBOURS)[NEIGHBOURS] if site > NEIGHBOURS else np.inf
        near = np.flatnonzero(earlier <= reach)
        nearest = near[np.argsort(earlier[near], kind="stable")[:NEIGHBOURS]]
        neighbours[site] = site  # pads with increments of zero
        neighbours[site, : len(nearest)] = nearest
    return neighbours


def _neighbour_factors(variogram: Floats, neighbours: Ints) -> tuple[Floats, Floats]:
    """Cholesky's method for all sites at once. LAPACK's would stop at alpha = 2."""
    reach = np.take_along_axis(variogram, neighbours, axis=1)
    between = variogram[neighbours[:, :, None], neighbours[:, None, :]]
    covariance = reach[:, :, None] + reach[:, None, :] - between
    factors, whitener = np.zeros_like(covariance), np.zeros_like(covariance)
    for i in range(neighbours.shape[1]):
        known = factors[:, i, :i]
        column = covariance[:, i:, i] - np.einsum("sjk,sk->sj", factors[:, i:, :i], known)
        free = column[:, 0] > _DETERMINED * covariance[:, i, i]
        scale = (free / np.sqrt(np.where(free, column[:, 0], 1.0)))[:, None]
        factors[:, i:, i] = column * scale
        whitener[:, i] = -np.einsum("sk,skj->sj", known, whitener[:, :i])
        whitener[:, i, i] = 1.0
        whitener[:, i] *= scale
    return factors, whitener.transpose(0, 2, 1) @ whitener


def _root(variogram: Floats) -> tuple[Floats, bool]:
    def covariance() -> Floats:
        # Only increments matter, so pin W near the centre, where its variances are smallest. The
        # constant adds a level common to all sites, without which the matrix would be singular.
        reach = variogram[variogram.sum(axis=1).argmin()]
        matrix = reach[:, None] - variogram
        matrix += reach + reach.mean()
        return matrix.T  # Fortran order, so that LAPACK works in place

    root, failed = lapack.dpotrf(covariance(), lower=True, overwrite_a=True)
    if not failed:
        # Multiplying by the root is most of the work, and is twice as fast in single precision.
        spread, detail = np.sqrt(variogram.max()), root.diagonal().min()
        single = spread < _SINGLE_RANGE * min(1.0, detail) and detail > 1 / _SINGLE_RANGE
        return root.astype(np.float32) if single else root, True
    del root
    # At alpha = 2 the process is a random plane, and its covariance has rank 3 or 4.
    root, pivots, rank, _ = lapack.dpstrf(covariance(), lower=True, overwrite_a=True)
    return np.tril(root[:, :rank])[np.argsort(pivots)], False
