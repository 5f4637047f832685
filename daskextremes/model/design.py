"""A block's design: its local columns made orthonormal, and what its data can identify."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.model import surfaces
from daskextremes.model.columns import BLOCK, SHARED, SITE, Model

_SPANNED = 1e-9  # a column is spanned when so little of its length is left


@dataclass(frozen=True)
class Layout:
    """A model's columns, with each smooth spread out over as many knots as any block has.

    Block columns are ordered by GEV parameter, with the penalised ones last in each.
    """

    model: Model
    knots_per_block: int

    @cached_property
    def block_columns(self) -> Ints:
        """Rows of (GEV parameter, whether penalised, model column, basis function)."""
        rows = [
            (column.part, function >= surfaces.UNPENALISED, number, function)
            for number, column in enumerate(self.model.columns)
            if column.level == BLOCK
            for function in range(
                1 if column.smooth is None else surfaces.UNPENALISED + self.knots_per_block
            )
        ]
        return np.array(sorted(rows), dtype=np.int64).reshape(-1, 4)

    @cached_property
    def parts(self) -> tuple[Ints, Ints, Ints]:
        """Which GEV parameter each shared, block and site column belongs to."""
        shared, site = (
            np.array([column.part for column in self.model.columns_of[level]], dtype=np.int64)
            for level in (SHARED, SITE)
        )
        return shared, self.block_columns[:, 0], site

    def spread(
        self, values: Floats, coordinates: Floats, origin: Floats, knots: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """`Model.values` as shared, raw block and site columns.

        `origin` (2,) and `knots` (smooths, knots, 3) may each have a leading axis of sites.
        """
        block = values[:, :, self.block_columns[:, 2]]
        if self.model.smooths:
            plane = surfaces.local_plane(coordinates, origin, self.model.geographic)
            for number in range(len(self.model.smooths)):
                uses = np.array([column.smooth == number for column in self.model.columns])
                mine = uses[self.block_columns[:, 2]]
                functions = surfaces.basis(plane, knots[..., number, :, :])
                block[:, :, mine] *= functions[:, self.block_columns[mine, 3]]
        shared, _, site = self.parts
        return values[:, :, : len(shared)], block, values[:, :, values.shape[2] - len(site) :]


@dataclass(frozen=True)
class Conditioning:
    """What a block's data say of its columns."""

    kept: Flags  # (block columns,): those that earlier local ones do not span
    transform: Floats  # (block columns, kept): raw columns to ones of unit mean square
    # Combinations of raw columns, as columns, that vanish on the data and so are not determined.
    block_nulls: Floats
    site_nulls: Floats  # (sites, site columns, site columns)
    gram: Floats  # of the shared columns, less what the local ones span
    lengths: Floats  # the shared columns' own mean squares

    @property
    def pinned(self) -> Flags:
        """(sites, site columns): the coefficients that no datum bears on."""
        return self.site_nulls.diagonal(axis1=1, axis2=2) != 0


def condition(
    layout: Layout, columns: tuple[Floats, Floats, Floats], counts: Floats
) -> Conditioning:
    """Work through `Layout.spread`'s columns, with cells weighted by (classes, sites) counts."""
    root = np.sqrt(counts / counts.sum()).T[:, :, None]
    shared, block, site = (root * values.transpose(1, 0, 2) for values in columns)
    shared_part, block_part, site_part = layout.parts
    sites, cells = counts.shape[1], counts.size
    lengths = np.einsum("sgc,sgc->c", shared, shared)
    transform, block_nulls = np.zeros((2, len(block_part), len(block_part)))
    site_nulls = np.zeros((sites, len(site_part), len(site_part)))
    for part in {*block_part.tolist(), *site_part.tolist()}:  # those with local columns
        common, regional, own = shared_part == part, block_part == part, site_part == part
        if own.any():
            basis, _, nulls = orthonormalise(site[:, :, own])
            if nulls.any():
                site_nulls[:, own[:, None] & own] = nulls.reshape(sites, -1)
        if regional.any():
            raw = block[:, :, regional].reshape(1, cells, -1)
            rest = _residual(block[:, :, regional], basis) if own.any() else raw
            wide, factors, nulls = orthonormalise(rest.reshape(raw.shape), (raw**2).sum(axis=1))
            transform[np.ix_(regional, regional)] = factors[0]
            block_nulls[np.ix_(regional, regional)] = 0 if own.any() else nulls[0]
        if common.any() and own.any():
            shared[:, :, common] = _residual(shared[:, :, common], basis)
        if common.any() and regional.any():
            rest = _residual(shared[:, :, common].reshape(1, cells, -1), wide)
            shared[:, :, common] = rest.reshape(sites, -1, common.sum())
    flat = shared.reshape(cells, len(shared_part))
    gram = flat.T @ flat * (shared_part[:, None] == shared_part)
    kept = transform.diagonal() != 0
    return Conditioning(kept, transform[:, kept], block_nulls, site_nulls, gram, lengths)


def orthonormalise(columns: Floats, squares: Floats | None = None) -> tuple[Floats, Floats, Floats]:
    """Gram-Schmidt on a stack of matrices: Q and triangular T with Q = columns @ T.

    A column that earlier ones span comes out as zeros, which LAPACK's QR would not give; the
    third result then holds the combination that vanishes.
    """
    stack, _, count = columns.shape
    squares = np.einsum("src,src->sc", columns, columns) if squares is None else squares
    basis, (factors, nulls) = np.zeros_like(columns), np.zeros((2, stack, count, count))
    for k in range(count):
        column, factor = columns[:, :, k : k + 1], factors[:, :, k : k + 1]
        factor[:, k] = 1.0
        for _ in range(2 if k else 0):  # twice, to stay orthogonal when nearly collinear
            overlap = basis[:, :, :k].transpose(0, 2, 1) @ column
            column = column - basis[:, :, :k] @ overlap
            factor -= factors[:, :, :k] @ overlap
        left = np.einsum("src,src->s", column, column)
        scale = np.where(left > _SPANNED**2 * squares[:, k], left, np.inf)[:, None, None] ** -0.5
        basis[:, :, k : k + 1] = column * scale
        nulls[:, :, k : k + 1] = factor * (scale == 0)
        factor *= scale
    return basis, factors, nulls


def _residual(columns: Floats, basis: Floats) -> Floats:
    return columns - basis @ (basis.transpose(0, 2, 1) @ columns)


def independent_columns(gram: Floats, lengths: Floats) -> Flags:
    """Which columns the earlier ones do not span, by elimination on their Gram matrix."""
    rest, free = gram.copy(), np.zeros(len(gram), dtype=bool)
    for k in range(len(gram)):
        if rest[k, k] > max(1e-12 * gram[k, k], 1e-16 * lengths[k]):
            free[k] = True
            rest -= rest[:, k, None] * (rest[k] / rest[k, k])
    return free
