"""One block's censored pair likelihood as a function of its parameters."""

import ctypes
import threading
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.intrinsics import FAMILY_SIGNATURE, SWEEP_SIGNATURE
from daskextremes.compiled.jit import callback
from daskextremes.dependence import buffers
from daskextremes.dependence.families import family
from daskextremes.likelihood import censoring, sweep

_scratch = threading.local()
_compiling = threading.Lock()
_compiled: dict[str | None, Any] = {}


class Evaluation(NamedTuple):
    """The likelihood at one theta. Where `value` is -inf, the rest means nothing."""

    value: float
    gradient: Floats  # (p,)
    sensitivity: Floats  # (p, p): minus the Hessian, or the pairs' summed outer product
    scores: Floats  # (rows, p): the gradient, split among replicates or years


class Request(NamedTuple):
    numbers: Ints  # see `sweep`
    work: Floats
    size: int
    score_rows: int
    arrays: Any  # those whose addresses `numbers` holds, kept alive

    def output(self) -> Floats:
        return np.empty(self.size * (1 + self.size + self.score_rows))

    def read(self, value: float, output: Floats) -> Evaluation:
        rows = output.reshape(-1, self.size)
        return Evaluation(value, rows[0], rows[1 : 1 + self.size], rows[1 + self.size :])

    def evaluate(self, theta: Floats) -> Evaluation:
        output = self.output()
        value = sweep.run_sweep(self.numbers, np.array(theta, float), self.work, output)
        return self.read(value, output)


@dataclass(frozen=True)
class BlockLikelihood:
    """The sum of log g over a block's d sites' pairs and its times.

    theta is (omega, zeta, coefficients...), with alpha = 2 / (1 + exp(-omega)), phi = exp(zeta).
    At site s in class g, GEV parameter p (location, log scale, shape) is ``offset[s, p]`` plus
    ``design[g, s, c] * theta[index[s, c]]`` over the columns c with ``part[c] == p``. The first
    columns' indices count up and are the same at all sites; the others' differ at all.
    """

    family: str
    values: Floats  # (n, d); NaN where missing
    thresholds: Floats  # (d,); -inf for no censoring
    log_distance: Floats  # (d, d); finite
    linked: Floats  # (d, d): 1 for pairs that count, 0 for coincident ones and on the diagonal
    times: Ints  # the rows of `values` that count, class by class
    class_starts: Ints  # (classes + 1,): where each class starts in `times`
    design: Floats  # (classes, d, columns)
    part: Ints  # (columns,), uint32
    index: Ints  # (d, columns), uint32
    offset: Floats  # (d, 3)

    def hessian(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """With the exact Hessian. Time i's score is added to row ``score_row[i]``, if given."""
        return self.request(sweep.HESSIAN, len(theta), score_row).evaluate(theta)

    def outer_product(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """With the paper's sensitivity: the sum of each pair score's outer product."""
        return self.request(sweep.OUTER_PRODUCT, len(theta), score_row).evaluate(theta)

    def independent(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """The far cheaper likelihood of independent sites."""
        return self.request(sweep.INDEPENDENT_SITES, len(theta), score_row).evaluate(theta)

    def request(self, mode: int, size: int, score_row: Ints | None) -> Request:
        """What compiled code needs to evaluate this likelihood at any theta of this size."""
        arrays, addresses = self._arranged
        rows = self.times if score_row is None else score_row[self.times].astype(np.int64)
        count = 0 if score_row is None else int(score_row.max()) + 1
        # Independent sites need t as it is, which is Brown-Resnick's scale.
        own = self.family if mode != sweep.INDEPENDENT_SITES else "brown-resnick"
        classes, sites, columns = self.design.shape
        sizes = sites, len(rows), classes, columns, size, count, _address_of(rows) if count else 0
        numbers = np.array(
            (_compiled_address(None), _compiled_address(own), mode, *sizes, *addresses)
        )
        return Request(
            numbers, _work_space(buffers.work_size(sites, size)), size, count, (rows, arrays)
        )

    @cached_property
    def _arranged(self) -> tuple[list[Any], list[int]]:
        """The arrays in the order of a request, and their addresses."""
        times, sites = len(self.times), len(self.thresholds)
        listed = np.empty((times + 1) * sites + 4, np.uint32)
        ends, exceedances = np.empty((times, 2), np.int64), np.empty(times * sites + 1)
        thresholds = np.array(self.thresholds, float)
        censoring.arrange(self.values, thresholds, np.array(self.times), listed, ends, exceedances)
        # After the last time come the numbers of all sites in order, and four to read past the end.
        listed[-4:], listed[-sites - 4 : -4] = 0, np.arange(sites)
        laid_out = np.ascontiguousarray
        arrays = [listed, ends, exceedances, thresholds, laid_out(self.log_distance, float)]
        arrays += [laid_out(self.linked, float), laid_out(self.class_starts, np.int64)]
        arrays += [laid_out(self.design, float), laid_out(self.part, np.uint32)]
        arrays += [laid_out(self.index, np.uint32), laid_out(self.offset, float)]
        return arrays, [_address_of(array) for array in arrays]


def _address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # a tenth of the next one's time
    except (TypeError, ValueError):  # read-only, or empty
        return array.ctypes.data


def _compiled_address(name: str | None) -> int:
    """A family's compiled function, or with None the pass; compiled or loaded once in a process."""
    if name not in _compiled:
        with _compiling:
            if name is None and name not in _compiled:
                _compiled[name] = callback(SWEEP_SIGNATURE, sweep.sweep)
            elif name is not None and name not in _compiled:
                _compiled[name] = callback(FAMILY_SIGNATURE, family(name).evaluate)
    return _compiled[name].address


@cache
def compile_kernels(name: str) -> BlockLikelihood:
    """Compile the kernels, or load them from the cache, by running them on one pair."""
    zeros, first = np.zeros((2, 2)), np.zeros(1, np.uint32)
    times, design, index = np.arange(2), np.ones((1, 2, 1)), np.full((2, 1), 2, np.uint32)
    pair = zeros, zeros[0], zeros, 1 - np.eye(2), times, 2 * times, design, first, index
    block = BlockLikelihood(name, *pair, np.zeros((2, 3)))
    block.independent(np.zeros(3))
    block.hessian(np.zeros(3))
    return block


def _work_space(size: int) -> Floats:
    """An aligned buffer. Each thread keeps a small one, since fresh pages are slow to touch."""
    space = getattr(_scratch, "space", None)
    if space is None or len(space) < size:
        space = np.empty(size + 8)
        space = space[-space.ctypes.data % 64 // 8 :]
        if size < 4 * buffers.FIXED_SIZE:
            _scratch.space = space
    return space
