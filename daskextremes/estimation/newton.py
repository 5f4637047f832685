"""Newton's method inside a trust region, compiled, for a block's likelihood or any objective.

Convergence means a Newton decrement g' H^-1 g below the tolerance where the objective is concave,
and nothing else. Steps are bounded in the norm of a metric.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.cholesky import dot, quadratic_form, solve
from daskextremes.compiled.intrinsics import Pointer, ahead, call_sweep, start_of
from daskextremes.compiled.jit import helper, kernel
from daskextremes.likelihood.block import Request
from daskextremes.likelihood.sweep import SCORE_ROWS, SWEEP

_LARGEST_RADIUS = 3.0
_MOST_EVALUATIONS = 100
_NEAR = 1.0  # a step that promises less, for each site's likelihood, is often the last but one
GOING, PEAK, LEVEL, STUCK = range(4)
# The search's memory: these numbers, and then the vectors and matrices of `_Search`.
TOLERANCE, MULTIPLICITY, EVALUATIONS, VALUE, RADIUS, LENGTH, PROMISED, ACCEPTED = range(8)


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


def ascend(
    start: Floats, metric: Floats, precision: Precision, held: int = 0
) -> Generator[Floats, Any, Optimum]:
    """Yield each point to evaluate, and be sent its value, gradient and sensitivity.

    The first `held` parameters do not move.
    """
    theta, step, metric = np.array(start), np.zeros(len(start)), np.array(metric)
    memory, movable = _memory(len(start), precision), np.arange(held, len(start))
    status, here = GOING, None
    while status == GOING:
        there = yield theta.copy()
        slopes = np.append(there.gradient, there.sensitivity)
        status = _advance_once(memory, movable, metric, theta, step, float(there.value), slopes)
        here = there if memory[ACCEPTED] else here
    return _optimum(status, memory, theta, step, here)


def maximise(
    request: Request,
    ridge: Floats,
    start: Floats,
    movable: Ints,
    metric: Floats,
    precision: Precision,
) -> Optimum:
    """The maximum of a block's likelihood less sum(ridge * theta^2) / 2, over some of theta."""
    theta, step = np.array(start), np.zeros(len(start))
    memory, outputs = _memory(len(movable), precision), (request.output(), request.output())
    status, kept, scored = _climb(
        request.numbers, request.work, ridge, memory, movable, metric, theta, step, *outputs
    )
    evaluation = request.read(memory[VALUE], outputs[kept])
    if request.score_rows and not scored and status != STUCK:
        evaluation = evaluation._replace(scores=request.evaluate(theta - step).scores)
    return _optimum(status, memory, theta, step, evaluation)


def _memory(count: int, precision: Precision) -> Floats:
    memory = np.empty(8 + 3 * count * (count + 1))
    memory[:3] = *precision, 0
    return memory


def _optimum(status: int, memory: Floats, theta: Floats, step: Floats, evaluation: Any) -> Optimum:
    return Optimum(
        theta, evaluation, step, status != STUCK, int(memory[EVALUATIONS]), status == LEVEL
    )


class _Search(NamedTuple):
    """Vectors and matrices over the movable parameters, at the last accepted point."""

    size: int
    base: Pointer
    gradient: Pointer
    step: Pointer
    sensitivity: Pointer
    metric: Pointer
    factor: Pointer


@kernel
def _climb(
    request: Ints,
    work: Floats,
    ridge: Floats,
    memory: Floats,
    movable: Ints,
    metric: Floats,
    theta: Floats,
    step: Floats,
    first: Floats,
    second: Floats,
) -> tuple[int, int, bool]:
    """Returns the status, the output of the last accepted evaluation, and whether it has scores."""
    size, at, status, kept = len(theta), start_of(theta), GOING, 1
    asked = start_of(request)
    score_rows, scored = asked[SCORE_ROWS], False
    while status == GOING:
        # Only the last evaluation's scores are wanted, so they wait until the peak is near.
        state = start_of(memory)
        near = state[EVALUATIONS] > 0 and state[PROMISED] < _NEAR * state[MULTIPLICITY]
        asked[SCORE_ROWS] = score_rows if near else 0
        out = start_of(first) if kept else start_of(second)
        value = call_sweep(asked[SWEEP], (asked, at, start_of(work), out))
        for i in range(size):
            weight = start_of(ridge)[i]
            value -= 0.5 * weight * at[i] * at[i]
            out[i] -= weight * at[i]
            out[size + i * size + i] += weight
        status = _advance(memory, movable, metric, theta, step, value, out)
        if state[ACCEPTED]:
            kept, scored = 1 - kept, near
    asked[SCORE_ROWS] = score_rows
    return status, kept, scored


@kernel
def _advance_once(
    memory: Floats,
    movable: Ints,
    metric: Floats,
    theta: Floats,
    step: Floats,
    value: float,
    slopes: Floats,
) -> int:
    return _advance(memory, movable, metric, theta, step, value, start_of(slopes))


@helper
def _advance(
    memory: Floats,
    movable: Ints,
    metric: Floats,
    theta: Floats,
    step: Floats,
    value: float,
    slopes: Pointer,
) -> int:
    """Judge the evaluation at theta, and move theta to the next point, or to the answer.

    `slopes` holds the whole gradient, and then the whole sensitivity.
    """
    state, which, at, size, n = (
        start_of(memory),
        start_of(movable),
        start_of(theta),
        len(theta),
        len(movable),
    )
    vectors, squares = ahead(state, 8), ahead(state, 8 + 3 * n)
    matrices = squares, ahead(squares, n * n), ahead(squares, 2 * n * n)
    search = _Search(n, vectors, ahead(vectors, n), ahead(vectors, 2 * n), *matrices)
    accepted = _judge(state, value)
    if accepted:
        for i in range(n):
            search.base[i], search.gradient[i] = at[which[i]], slopes[which[i]]
            for j in range(n):
                place = which[i] * size + which[j]
                search.sensitivity[i * n + j] = slopes[size + place]
                search.metric[i * n + j] = start_of(metric)[place]
    hopeless = state[RADIUS] < 1e-9 or state[EVALUATIONS] > _MOST_EVALUATIONS
    status = STUCK if hopeless or state[VALUE] == -math.inf else _propose(state, search)
    for i in range(n):
        move = search.step[i] if status < LEVEL else 0.0
        at[which[i]], start_of(step)[which[i]] = search.base[i] + move, move
    return status


@helper
def _judge(state: Pointer, value: float) -> bool:
    """Accept the last step or not, and resize the trust region by how well it was foreseen."""
    accepted = state[EVALUATIONS] == 0
    if accepted:
        state[RADIUS] = 1.0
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
    if length < math.inf and decrement < state[TOLERANCE] * state[MULTIPLICITY]:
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
    bend = quadratic_form(search.sensitivity, search.step, search.size)
    state[LENGTH] = length
    state[PROMISED] = dot(search.step, search.gradient, search.size) - 0.5 * bend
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
