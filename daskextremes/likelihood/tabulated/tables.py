"""Each cell's log density as a B-spline in the pair's scale and the family's own parameters.

It is cubic in u = log a + a / 4, which takes finer steps where the dependence dies away. It is
quintic in the others, since the data tell little of those, and so a small error moves them far.
For the same reason a is first multiplied by exp(`ridges` @ parameters). Otherwise the cubic's
ripples would pass for peaks along a ridge of the likelihood.
"""

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import accumulate, combinations_with_replacement, product
from typing import Any

import numpy as np
import scipy  # its `interpolate` is slow to import, and loads only for a family that needs it
from scipy.special import wrightomega

from daskextremes.arrays import Floats
from daskextremes.compiled.lines import aligned_zeros
from daskextremes.dependence.family import Family
from daskextremes.dependence.parameters import Parameter
from daskextremes.likelihood.tabulated.cells import GAPS, Cells, cells_for, gap_averaging
from daskextremes.likelihood.terms import gain_over_independence

# Scales from 0.0003 to 12. Beyond them a term is held constant.
KNOTS, FIRST_U, U_STEP = 49, -8.173, 0.297
_NODES = {0: 1, 1: 16, 2: 7}  # of each of the family's parameters, by their number
_DEGREE = 5
_REACH = 5  # steps either side of the start, for a parameter without bounds
_NEAR = 1 / 45  # of a parameter's range. A cubic then errs by less than the searches do
_MOST_THREADS = 4
_PIECE = 6 * GAPS  # cells that are filled together; their terms stay in the processor's cache
_building = threading.Lock()


@dataclass(frozen=True, eq=False)
class Table:
    cells: Cells
    # (3, cells, KNOTS, windows): of the log density less that of independent sites, and of its
    # slopes in the two values. A window is one coefficient for each of the family's parameters.
    coefficients: Floats
    family: Family
    splines: tuple[Any, ...]  # SciPy's basis in each of its parameters, as `stretched`
    limits: Floats  # `own_limits`

    def weights(self, own: Floats) -> Floats:
        """(rows, orders, windows), for (rows, parameters) values.

        The orders are the value, each slope, and then each second derivative.
        """
        if not self.splines:
            return np.ones((len(own), 1, 1))
        return _weights(self, own.tobytes()).copy()

    def held_at(self, own: Floats) -> "Table":
        """With one window, for these values of the family's parameters. It is quicker to read."""
        with _building:
            return replace(_expanded(self, own.tobytes(), 1), splines=())

    def about(self, anchor: Floats | None, own: Floats) -> "Table":
        """Its cubic about the `anchor`, if there is one and `own` is near it; or else itself.

        That has four windows for each parameter, and so far less memory to read.
        """
        if anchor is None or not self.splines:
            return self
        points = np.clip([anchor, own, *self.limits.T], *self.limits.T).T
        for parameter, values in zip(self.family.parameters, points, strict=True):
            centre, at, low, high = parameter.stretched(values)[0]
            if abs(at - centre) > _NEAR * (high - low):
                return self
        with _building:
            return _expanded(self, anchor.tobytes(), 4)


@lru_cache(maxsize=32)  # the batches of a round all ask for the same
def _weights(table: Table, values: bytes) -> Floats:
    size, bases = len(table.splines), []
    inside = np.clip(np.frombuffer(values).reshape(-1, size), *table.limits.T).T
    for spline, parameter, value in zip(
        table.splines, table.family.parameters, inside, strict=True
    ):
        x, slope, bend = parameter.stretched(value[:, None])
        level, rise, curve = (spline(x[:, 0], k) for k in range(3))
        bases.append([level, slope * rise, slope**2 * curve + bend * rise])
    orders = [each for k in range(3) for each in combinations_with_replacement(range(size), k)]
    weights = [
        reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            (basis[order.count(k)] for k, basis in enumerate(bases)),
        )
        for order in orders
    ]
    return np.stack(weights, axis=1)


@lru_cache(maxsize=2)
def _expanded(table: Table, anchor: bytes, terms: int) -> Table:
    """With so many terms of Taylor's series in each of the family's parameters as its windows."""
    inside = np.clip(np.frombuffer(anchor), *table.limits.T)
    columns, powers = np.ones((1, 1)), []
    for spline, parameter, value in zip(
        table.splines, table.family.parameters, inside, strict=True
    ):
        centre = parameter.stretched(value)[0]
        slopes = [spline(centre, k) / math.factorial(k) for k in range(terms)]
        columns = np.kron(columns, np.transpose(slopes))
        powers.append(scipy.interpolate.PPoly(np.eye(terms)[::-1, None], [centre, centre + 1]))
    *shape, windows = table.coefficients.shape
    flat, found = table.coefficients.reshape(-1, windows), aligned_zeros((*shape, len(columns.T)))
    np.matmul(flat, columns.astype(np.float32), out=found.reshape(len(flat), -1))
    return replace(table, coefficients=found, splines=tuple(powers))


def table_for(family: Family, quantile: float | None, beyond: bool) -> Table:
    """Made once in a process."""
    with _building:
        return _table(type(family), quantile, beyond, _Same(family))


@dataclass(frozen=True)
class _Same:
    """Copies of a family that arrive from other processes must find the one table."""

    family: Family

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and repr(vars(self.family)) == repr(vars(other.family))


@lru_cache(maxsize=4)  # one with a parameter of its own takes over 100 MB
def _table(kind: type, quantile: float | None, beyond: bool, same: _Same) -> Table:
    family, cells = same.family, cells_for(quantile, beyond)
    u = FIRST_U + U_STEP * np.arange(KNOTS - 2)
    scales, along_scale = 4 * wrightomega(u - np.log(4))[:, None], _even_spline(KNOTS - 2)
    limits, size = own_limits(family), _NODES[len(family.parameters)]
    nodes = [_nodes(each, ends, size) for each, ends in zip(family.parameters, limits, strict=True)]
    splines = [
        scipy.interpolate.make_interp_spline(each.stretched(at)[0], np.eye(size), _DEGREE)
        for each, at in zip(family.parameters, nodes, strict=True)
    ]
    mixing: Floats = np.ones((1, 1), np.float32)
    for spline in splines:
        mixing = np.kron(mixing, spline.c).astype(np.float32)
    coefficients = aligned_zeros((3, len(cells.centres), KNOTS, len(mixing)))
    averaging = gap_averaging()

    def fill(first: int, kinds: tuple[int, int], values: Floats) -> None:
        at_nodes = np.empty((3, len(mixing), values.shape[1], KNOTS), np.float32)
        for number, own in enumerate(product(*nodes)):
            at = scales * np.exp(-ridges(family) @ own)
            found = gain_over_independence(family, np.array(own), kinds, values, at)
            at_nodes[:, number] = _finite(found).swapaxes(1, 2) @ along_scale
        by_gap = at_nodes[0].reshape(-1, GAPS, KNOTS)
        by_gap[:] = averaging @ by_gap
        for given, out in zip(at_nodes, coefficients[:, first:][:, : values.shape[1]], strict=True):
            np.matmul(given.reshape(len(mixing), -1).T, mixing.T, out=out.reshape(-1, len(mixing)))

    firsts = accumulate((values.shape[1] for _, values in cells.parts), initial=0)
    pieces = [
        (first + start, kinds, values[:, start : start + _PIECE])
        for first, (kinds, values) in zip(firsts, cells.parts, strict=False)
        for start in range(0, values.shape[1], _PIECE)
    ]
    # The other tasks are waiting, so their cores are free.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        list(pool.map(fill, *zip(*pieces, strict=True)))
    bases = tuple(
        spline.construct_fast(spline.t, np.eye(len(spline.c)), _DEGREE) for spline in splines
    )
    return Table(cells, coefficients, family, bases, limits)


def _finite(terms: Floats) -> Floats:
    """A density that underflows at the smallest scales stays at the last value that it had."""
    for number in reversed(np.flatnonzero(~np.isfinite(terms.sum(axis=(0, 2))))):
        following = terms[:, number + 1] if number + 1 < terms.shape[1] else 0
        terms[:, number] = np.where(np.isfinite(terms[:, number]), terms[:, number], following)
    return terms


def _even_spline(count: int) -> Floats:
    """(count, count + 2): from values at even steps to coefficients, by the not-a-knot rule."""
    system = np.zeros((count + 2, count + 2))
    for row in range(count):
        system[row, row : row + 3] = 1 / 6, 4 / 6, 1 / 6
    system[-2, :5] = system[-1, -5:] = 1, -4, 6, -4, 1
    return np.linalg.inv(system)[:, :count].T


def _nodes(parameter: Parameter, ends: Floats, count: int) -> Floats:
    """Evenly spaced on the parameter's stretched scale."""
    fine = np.linspace(ends[0], ends[1], 10_000)
    stretched = parameter.stretched(fine)[0]
    return np.interp(np.linspace(stretched[0], stretched[-1], count), stretched, fine)


def ridges(family: Family) -> Floats:
    return np.array([parameter.ridge for parameter in family.parameters], float)


def own_limits(family: Family) -> Floats:
    """(parameters, 2): the range of a family's table."""
    each = zip(family.parameters, family.start, strict=True)
    ends = [np.clip(start + _REACH * p.step * np.array([-1, 1]), *p.bounds) for p, start in each]
    return np.reshape(ends, (-1, 2))
