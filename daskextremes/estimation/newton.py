"""Newton's method inside a trust region."""

import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from daskextremes.arrays import Floats
from daskextremes.estimation.linear import solve_positive

_LEAST_DAMPING = 1e-7  # lets a direction that the data leave flat stand still
_LARGEST_RADIUS = 3.0


class Optimum(NamedTuple):
    theta: Floats  # after the last step, which is too small to need an evaluation
    evaluation: Any  # the last accepted, made before that step
    step: Floats
    converged: bool
    evaluations: int
    # Whether the objective is level along some direction: it has no peak, or one at infinity.
    flat: bool = False


class Precision(NamedTuple):
    # A bound on the Newton decrement of one site's likelihood: roughly, the squared length in
    # standard errors of the last step. The error that is left is of the order of its square.
    tolerance: float
    multiplicity: float  # how many times the objective counts each site
    most: int = 100  # evaluations


def ascend(theta: Floats, metric: Floats, precision: Precision) -> Generator[Floats, Any, Optimum]:
    """Yield each point to evaluate, and be sent its value, gradient and sensitivity.

    Convergence means a Newton decrement g' H^-1 g below the tolerance where the objective is
    concave, and nothing else. Steps are bounded in the norm of `metric`.
    """
    tolerance = precision.tolerance * precision.multiplicity
    slight, short = (
        min(tolerance, 1e-4 * precision.multiplicity),
        0.05 + 0.25 * precision.tolerance**0.5,
    )
    here = yield theta
    still, radius = 0.0 * theta, 1.0
    if here.value == -math.inf:
        return Optimum(theta, here, still, False, 1)
    for evaluations in range(1, precision.most):
        damping = _LEAST_DAMPING
        step = solve_positive(here.sensitivity + damping * metric, here.gradient)
        length = math.inf if step is None else _length(step, metric)
        if step is not None and step @ here.gradient < tolerance:
            if length < short:
                return Optimum(theta + step, here, step, True, evaluations)
            if step @ here.gradient < 1e-3 * slight:
                return Optimum(theta, here, still, True, evaluations, flat=True)
        if not length <= radius:
            push = solve_positive(metric, here.gradient)
            steepness = 1.0 if push is None else math.sqrt(abs(push @ here.gradient))
            damping = max(steepness / radius / 256, 1e-6)
        while not length <= radius:
            step = solve_positive(here.sensitivity + damping * metric, here.gradient)
            length = math.inf if step is None else _length(step, metric)
            damping *= 3.0
            if not damping < 1e200:
                return Optimum(theta, here, still, False, evaluations)
        assert step is not None
        promised = step @ (here.gradient - 0.5 * (here.sensitivity @ step))
        there = yield theta + step
        gained = there.value - here.value + 1e-13 * abs(here.value) + 1e-3 * slight
        if gained >= 1e-4 * promised:
            theta, here = theta + step, there
        if not gained >= 0.25 * promised:
            radius = 0.35 * length
        elif gained > 0.6 * promised:
            radius = min(max(radius, 2.5 * length), _LARGEST_RADIUS)
        if radius < 1e-9:
            break
    return Optimum(theta, here, still, False, evaluations + 1)


def maximise(
    objective: Callable[[Floats], Any],
    start: Floats,
    metric: Floats,
    precision: Precision,
) -> Optimum:
    """`ascend`, for an objective that is an ordinary function."""
    search = ascend(start, metric, precision)
    theta = next(search)
    try:
        while True:
            theta = search.send(objective(theta))
    except StopIteration as stop:
        return stop.value


def _length(step: Floats, metric: Floats) -> float:
    return math.sqrt(abs(step @ metric @ step))
