"""Newton's method inside a trust region, for a block's likelihood or any objective.

Convergence means a small Newton decrement g' H^-1 g where the objective is concave,
and nothing else. Steps are bounded in the norm of a metric.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.compiled.cholesky import dot, quadratic_form, solve
from daskextremes.compiled.intrinsics import Pointer, ahead, start_of
from daskextremes.compiled.jit import brief_kernel, helper

_LARGEST_RADIUS = 3.0
_MOST_EVALUATIONS = 100
_NEAR = 1.0  # a step that promises less, for each site's likelihood, is often the last but one
_FINAL = 1e-3  # a tolerance below this is that of a final answer, and is never met by a forecast
GOING, PEAK, LEVEL, STUCK = range(4)
# The search's memory: these numbers, and then the vectors and matrices of `_Search`.
(
    TOLERANCE,
    MULTIPLICITY,
    EVALUATIONS,
    VALUE,
    RADIUS,
    LENGTH,
    PROMISED,
    ACCEPTED,
    DECREMENT,
    STATE,
) = range(10)


class Optimum(NamedTuple):
    theta: Floats  # after the last step, which is too small to need an evaluation
    evaluation: Any  # the last accepted, made before that step
    step: Floats
    converged: bool
    evaluations: int
    flat: bool  # whether the objective is level along some direction, with no peak in reach


class Precision(NamedTuple):
    # A bound on the Newton decrement of one site's likelihood: roughly, the squared length in
    # standard errors of the last step. The error that is left is of the order of its square.
    tolerance: float
    multiplicity: float  # how many times the objective counts each site


class Ascent:
    """While it is `going`, evaluate the objective at `theta` and pass that to `advance`.

    An evaluation has a `value`, a `gradient` and a `sensitivity`. `bounds` has the two limits of
    each of theta's first elements.
    """

    def __init__(
        self, start: Floats, movable: Flags, metric: Floats, bounds: Floats, precision: Precision
    ) -> None:
        self.theta, self._step, self._status = np.array(start), np.zeros(len(start)), GOING
        which = movable.nonzero()[0].copy()
        self._memory = np.empty(STATE + 5 * len(which) + 3 * len(which) ** 2)
        self._memory[:3] = *precision, 0
        self._fixed = self._memory, which, metric, bounds, self.theta, self._step
        self._accepted: Any = None

    @property
    def going(self) -> bool:
        return self._status == GOING

    @property
    def near_peak(self) -> bool:
        return (
            self._accepted is not None
            and self._memory[PROMISED] < _NEAR * self._memory[MULTIPLICITY]
        )

    def advance(self, evaluation: Any) -> None:
        self._status = _advance(
            *self._fixed, evaluation.value, evaluation.gradient, evaluation.sensitivity
        )
        if self._memory[ACCEPTED]:
            self._accepted = evaluation

    def optimum(self) -> Optimum:
        evaluations, status = int(self._memory[EVALUATIONS]), self._status
        return Optimum(
            self.theta, self._accepted, self._step, status != STUCK, evaluations, status == LEVEL
        )


class _Search(NamedTuple):
    """Vectors and matrices over the movable parameters, at the last accepted point."""

    size: int
    base: Pointer
    gradient: Pointer
    step: Pointer
    lowest: Pointer  # the steps that would reach each bound
    highest: Pointer
    sensitivity: Pointer
    metric: Pointer
    factor: Pointer


@brief_kernel
def _advance(
    memory: Floats,
    movable: Ints,
    metric: Floats,
    bounds: Floats,
    theta: Floats,
    step: Floats,
    value: float,
    gradient: Floats,
    sensitivity: Floats,
) -> int:
    """Judge the evaluation at theta, and move theta to the next point, or to the answer."""
    state, which, at, size, n = (
        start_of(memory),
        start_of(movable),
        start_of(theta),
        len(theta),
        len(movable),
    )
    vectors, squares = ahead(state, STATE), ahead(state, STATE + 5 * n)
    limits = ahead(vectors, 3 * n), ahead(vectors, 4 * n)
    matrices = squares, ahead(squares, n * n), ahead(squares, 2 * n * n)
    search = _Search(n, vectors, ahead(vectors, n), ahead(vectors, 2 * n), *limits, *matrices)
    if _judge(state, value):
        for i in range(n):
            k, bounded = which[i], which[i] < len(bounds)
            search.base[i], search.gradient[i] = at[k], start_of(gradient)[k]
            search.lowest[i] = start_of(bounds)[2 * k] - at[k] if bounded else -math.inf
            search.highest[i] = start_of(bounds)[2 * k + 1] - at[k] if bounded else math.inf
            for j in range(n):
                search.sensitivity[i * n + j] = start_of(sensitivity)[k * size + which[j]]
                search.metric[i * n + j] = start_of(metric)[k * size + which[j]]
    status = STUCK
    if (
        state[RADIUS] >= 1e-9
        and state[EVALUATIONS] <= _MOST_EVALUATIONS
        and state[VALUE] > -math.inf
    ):
        _hold_at_bounds(search, search.gradient)
        status = _propose(state, search)
        while status < LEVEL and _hold_at_bounds(search, search.step):
            status = _propose(state, search)
    share = 1.0  # of the step, that stays within the bounds
    for i in range(n if status < LEVEL else 0):
        limit = search.lowest[i] if search.step[i] < 0.0 else search.highest[i]
        share = limit / search.step[i] if abs(limit) < share * abs(search.step[i]) else share
    for i in range(n):
        search.step[i] = share * search.step[i] if status < LEVEL else 0.0
        at[which[i]], start_of(step)[which[i]] = search.base[i] + search.step[i], search.step[i]
    bend = quadratic_form(search.sensitivity, search.step, n if status == GOING else 0)
    state[PROMISED] = dot(search.step, search.gradient, n) - 0.5 * bend
    return status


@helper
def _hold_at_bounds(search: _Search, direction: Pointer) -> bool:
    """Take out of the search each parameter that `direction` would lead past its bound."""
    n, held = search.size, False
    for i in range(n):
        low, high = search.lowest[i] > -1e-12, search.highest[i] < 1e-12
        if (low and direction[i] < 0.0) or (high and direction[i] > 0.0):
            for j in range(n):
                search.sensitivity[i * n + j] = search.sensitivity[j * n + i] = 0.0
                search.metric[i * n + j] = search.metric[j * n + i] = 0.0
            search.sensitivity[i * n + i] = search.metric[i * n + i] = 1.0
            search.gradient[i], held = 0.0, True
    return held


@helper
def _judge(state: Pointer, value: float) -> bool:
    """Accept the last step or not, and resize the trust region by how well it was foreseen."""
    accepted = state[EVALUATIONS] == 0
    if accepted:
        state[RADIUS], state[DECREMENT] = 1.0, 0.0
    else:
        noise = 1e-13 * abs(state[VALUE]) + _negligible(state)
        ratio = (value - state[VALUE] + noise) / state[PROMISED]
        accepted = ratio >= 1e-4
        if not ratio >= 0.25:
            state[RADIUS] = 0.35 * state[LENGTH]
        elif ratio > 0.6:
            state[RADIUS] = min(max(state[RADIUS], 2.5 * state[LENGTH]), _LARGEST_RADIUS)
    state[EVALUATIONS] += 1
    state[ACCEPTED] = accepted
    if accepted:
        state[VALUE] = value
    return accepted


@helper
def _negligible(state: Pointer) -> float:
    return 1e-3 * min(state[TOLERANCE], 1e-4) * state[MULTIPLICITY]


@helper
def _propose(state: Pointer, search: _Search) -> int:
    """Newton's step if the trust region holds it, else the least damped one that fits."""
    # The least damping lets a direction that the data leave level stand still.
    length = _damped_step(search, 1.0, 0.1 * _negligible(state))
    decrement = dot(search.step, search.gradient, search.size)
    # Each full step squares the decrement, up to a factor that the last step has shown. So a
    # larger step may be the last too, if it should leave a tenth of what the tolerance would.
    own, earlier = decrement / state[MULTIPLICITY], state[DECREMENT] if state[ACCEPTED] else 0.0
    state[DECREMENT] = own if length <= state[RADIUS] and state[TOLERANCE] > _FINAL else 0.0
    foreseen = state[TOLERANCE] * earlier
    if length < math.inf and (own < state[TOLERANCE] or 10 * own * own * own < foreseen * foreseen):
        if length < 0.05 + 0.25 * math.sqrt(state[TOLERANCE]):
            return PEAK
        if decrement < _negligible(state):
            return LEVEL
    if not length <= state[RADIUS]:
        steepness = _damped_step(search, 0.0, 1.0)
        damping = max(steepness / state[RADIUS] / 256, 1e-6) if steepness < math.inf else 1e-6
        while not length <= state[RADIUS]:
            if damping > 1e200:
                return STUCK
            length = _damped_step(search, 1.0, damping)
            damping *= 3.0
    state[LENGTH] = length
    return GOING


@helper
def _damped_step(search: _Search, weight: float, damping: float) -> float:
    """Solve (weight H + damping M) step = g. Returns its length; infinite if there is none."""
    for k in range(search.size * search.size):
        search.factor[k] = weight * search.sensitivity[k] + damping * search.metric[k]
    for k in range(search.size):
        search.step[k] = search.gradient[k]
    if not solve(search.factor, search.step, search.size):
        return math.inf
    return math.sqrt(abs(quadratic_form(search.metric, search.step, search.size)))
