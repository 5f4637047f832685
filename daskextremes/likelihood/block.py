"""One block's censored pair likelihood as a function of its parameters."""

import copy
import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.compiled.intrinsics import ACCUMULATOR_SIGNATURE, FAMILY_SIGNATURE
from daskextremes.compiled.jit import address_of_compiled
from daskextremes.dependence import terms
from daskextremes.dependence.model import Dependence
from daskextremes.likelihood import sums, sweep, workspace
from daskextremes.likelihood.censoring import CensoredValues, TimeWords

_ACCUMULATORS = {
    sweep.HESSIAN: sums.add_hessians,
    sweep.OUTER_PRODUCT: sums.add_outer_products,
}
_NO_SCORES, _NOTHING = np.zeros(0, np.int64), np.zeros((0, 0))
_NO_TERMS = np.zeros(terms.SCRATCH)
_KEPT_WORK = 2_000_000  # floats that a thread keeps between passes: fresh pages are slow to touch
_REMEMBERED_FEATURES = 2000
_scratch = threading.local()


class Evaluation(NamedTuple):
    """The likelihood at one theta. Where `value` is -inf, the rest means nothing."""

    value: float
    gradient: Floats  # (p,)
    sensitivity: Floats  # (p, p): minus the Hessian, or the pairs' summed outer product
    scores: Floats  # (rows, p): the gradient, split among replicates or years


@dataclass(frozen=True)
class PairedValues:
    """A block's observations, its pairs, and where its margins' coefficients lie in theta."""

    dependence: Dependence
    words: TimeWords
    values: CensoredValues
    pairs: Ints  # (pairs, 2): site numbers, in order of the first
    features: Floats  # (features, pairs): what the variogram needs to know of each
    part: Ints  # (columns,): each design column's GEV parameter
    index: Ints  # (sites, columns): the place in theta of its coefficient at each site
    size: int  # of theta

    @cached_property
    def description(self) -> tuple[Ints, int]:
        """The sweep's description of this block, and how many floats of work space it needs."""
        dependence, words, values = self.dependence, self.words, self.values
        (sites, columns), pairs = self.index.shape, len(self.pairs)
        arrays = [values.above, values.below, values.starts, values.exceedances]
        arrays += [words.times, words.word_starts, words.segment_starts, words.segment_class]
        arrays += [self.part, self.index]
        self._check([self.pairs, *arrays])
        ends = values.starts[sites * words.segment_starts]
        # Dense words have idle cells, and each site has its threshold and some padding.
        cells = min(3 * int((ends[1:] - ends[:-1]).max()), sites * workspace.SLOTS) + 16 * sites
        inputs, channels = 1 + len(dependence.family.parameters), dependence.family.channels
        parts = workspace.part_sizes(
            sites, pairs, cells, inputs, dependence.count, channels, self.size
        )
        sizes = sites, len(words.segment_class), columns, inputs
        numbers = [*sizes, len(dependence.variogram.parameters), channels]
        numbers += [array.ctypes.data for array in arrays]
        return np.array([*numbers, 0, *accumulate(parts)]), sum(parts)

    def _check(self, arrays: list[Any]) -> None:
        """The kernels index raw memory, so nothing may reach them that would lead outside it."""
        sites, first = len(self.index), self.pairs[:, 0]
        sound = (
            all(array.flags.c_contiguous and array.itemsize == 8 for array in arrays)
            and self.values.above.shape == (len(self.words.word_starts) - 1, sites)
            and self.features.shape[1] == len(self.pairs)
            and self.part.shape == self.index.shape[1:]
            and self.size >= self.dependence.count
            and _within(self.pairs, sites)
            and _within(self.part, 3)
            and _within(self.index, self.size)
            and (first[1:] >= first[:-1]).all()
        )
        if not sound:
            raise ValueError("A block's arrays do not agree in size, type or order.")

    def __getstate__(self) -> dict[str, Any]:  # addresses mean nothing in another process
        return {name: value for name, value in vars(self).items() if name != "description"}


def _within(numbers: Ints, end: int) -> bool:
    return bool(numbers.view(np.uint64).max(initial=0) < end)  # a negative one becomes huge


class BlockLikelihood:
    """The sum of log g over a block's pairs and times.

    theta holds the dependence parameters, and then the margins' coefficients. At site s in class g,
    GEV parameter p (location, log scale, shape) is ``offset[g, s, p]`` plus ``design[g, s, c] *
    theta[index[s, c]]`` over the columns c with ``part[c] == p``. One row of `offset` may serve all
    classes. `thresholds` is -inf for no censoring, and `kept` is the set of times that count.
    """

    def __init__(
        self, paired: PairedValues, kept: Ints, thresholds: Floats, design: Floats, offset: Floats
    ) -> None:
        (sites, columns), classes = paired.index.shape, paired.words.segment_class[-1] + 1
        shapes = kept.shape, thresholds.shape, design.shape, offset.shape[1:]
        if shapes != (
            paired.values.above.shape[:1],
            (sites,),
            (classes, sites, columns),
            (sites, 3),
        ):
            raise ValueError("A block's arrays do not agree in size.")
        self.paired, self.design, self.offset = paired, design, offset
        self.kept, self.thresholds = kept, thresholds
        self._pairs, self._features = paired.pairs, paired.features
        self._known: tuple[bytes, Floats, Floats] = (b"", _NOTHING, _NOTHING.ravel())

    def at_times(self, kept: Ints) -> "BlockLikelihood":
        """Over another set of times, with the same thresholds and margins."""
        other = copy.copy(self)
        other.kept = kept
        return other

    def of_pairs(self, kept: Flags) -> "BlockLikelihood":
        other = BlockLikelihood(self.paired, self.kept, self.thresholds, self.design, self.offset)
        other._pairs = self._pairs.compress(kept, axis=0)
        other._features = self._features.compress(kept, axis=1)
        return other

    def hessian(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """With the exact Hessian. Time i's score is added to row ``score_row[i]``, if given."""
        return self.evaluate(sweep.HESSIAN, theta, score_row)

    def outer_product(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """With the paper's sensitivity: the sum of each pair score's outer product."""
        return self.evaluate(sweep.OUTER_PRODUCT, theta, score_row)

    def independent(self, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        """The far cheaper likelihood of independent sites."""
        return self.evaluate(sweep.INDEPENDENT_SITES, theta, score_row)

    def evaluate(self, mode: int, theta: Floats, score_row: Ints | None = None) -> Evaluation:
        paired, size, family, accumulator, rows = self.paired, len(theta), 0, 0, 0
        description, floats = paired.description
        if score_row is not None:
            rows = int(score_row.max()) + 1
            if score_row.min() < 0 or len(score_row) <= paired.words.times.max():
                raise ValueError("score_row must name a row for every time.")
        if size != paired.size:
            raise ValueError(f"theta has {size} elements, not {paired.size}.")
        if mode != sweep.INDEPENDENT_SITES:
            family = address_of_compiled(FAMILY_SIGNATURE, paired.dependence.family.evaluate)
            accumulator = address_of_compiled(ACCUMULATOR_SIGNATURE, _ACCUMULATORS[mode])
            # A search over the local coefficients asks for the same dependence again and again.
            if (key := theta[: paired.dependence.count].tobytes()) != self._known[0]:
                self._known = key, *_pair_scales(paired.dependence, key, self._features)
        out = np.empty((1 + size + rows, size))
        value = sweep.sweep(
            description,
            mode,
            family,
            accumulator,
            self._pairs,
            self.kept,
            self.thresholds,
            self.design,
            self.offset,
            theta,
            self._known[1],
            self._known[2],
            _NO_SCORES if score_row is None else score_row,
            _NO_TERMS,
            work_space(floats),
            out,
        )
        return Evaluation(value, out[0], out[1 : 1 + size], out[1 + size :])


def _pair_scales(dependence: Dependence, theta: bytes, features: Floats) -> tuple[Floats, Floats]:
    """`Dependence.for_sweep`. Small blocks' are remembered, since most of a grid's are alike."""
    if features.size > _REMEMBERED_FEATURES:
        return dependence.for_sweep(np.frombuffer(theta), features)
    return _remembered_scales(dependence, theta, features.tobytes(), len(features))


@lru_cache(maxsize=32)
def _remembered_scales(
    dependence: Dependence, theta: bytes, features: bytes, rows: int
) -> tuple[Floats, Floats]:
    return dependence.for_sweep(np.frombuffer(theta), np.frombuffer(features).reshape(rows, -1))


def work_space(size: int) -> Floats:
    """At least so many floats, starting on a cache line."""
    space = getattr(_scratch, "space", None)
    if space is None or len(space) < size:
        space = np.empty(size + 8)
        space = space[-space.ctypes.data % 64 // 8 :]
        if size < _KEPT_WORK:
            _scratch.space = space
    return space
