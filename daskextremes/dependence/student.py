"""Student's distribution as a table that vectorised loops can read, for any degrees of freedom.

For the extremal-t process with `df` = n, the variable has n + 1 degrees of freedom. Divided by
sqrt(n + 1), it has the density and the upper tail

    f(x) = c (1 + x^2) ** -(n / 2 + 1),    c = Gamma(n / 2 + 1) / (sqrt(pi) Gamma((n + 1) / 2))
    Q(x) = H(y) (1 + x^2) ** -((n + 1) / 2),    y = x / sqrt(1 + x^2)
    H(y) = c / (n + 1) * 2F1(1, n + 1; (n + 3) / 2; (1 - y) / 2)

H is smooth on [0, 1]. It and its two derivatives in n are tabled as polynomials in
u = 2 (1 + K) y / (y + K) - 1, which spreads out the fast fall near y = 0 that a large n brings.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import digamma, zeta

from daskextremes.arrays import Floats
from daskextremes.compiled.jets import Jet
from daskextremes.compiled.special import exp, log
from daskextremes.compiled.tracing import Inputs, Number, Scalar
from daskextremes.dependence.term_jets import OWN

LEAST_DF, MOST_DF = 0.2, 100.0  # between them, the table is within 1e-13 of H
_K, _COEFFICIENTS, _SERIES_TERMS = 0.5, 22, 160
# The table holds n; log c and its two derivatives; and the three polynomials.
DF, _LOG_C, _POLYNOMIALS = 0, 1, 4
_X = OWN + 1  # a further variable, for the chain rule


@lru_cache(maxsize=8)  # all the blocks of a pooled fit ask for the same one
def table(df: float) -> Floats:
    halves = np.array([df / 2 + 1, df / 2 + 0.5])
    log_c = math.lgamma(halves[0]) - math.lgamma(halves[1]) - 0.5 * math.log(math.pi)
    slope, curve = np.subtract(*digamma(halves)) / 2, np.subtract(*zeta(2, halves)) / 4
    # The log of each term of the series over the one before it, and its two derivatives in n.
    top, bottom = df + 1 + _STEPS, df + 3 + 2 * _STEPS
    ratios = np.array([np.log(2 * top / bottom), 1 / top - 1 / bottom, bottom**-2 - top**-2])
    ratios[:, 0] = log_c - math.log(df + 1), slope - 1 / (df + 1), curve + (df + 1) ** -2
    logs, first, second = ratios.cumsum(axis=1)
    series = np.exp(logs) * [np.ones(_SERIES_TERMS), first, first * first + second]
    to_chebyshev, to_powers = _transforms()
    # In two products: as one, the matrix would magnify the series' rounding errors.
    return np.append([df, log_c, slope, curve], series @ to_chebyshev @ to_powers)


_STEPS = np.arange(_SERIES_TERMS) - 1.0
_STEPS[0] = 0.0  # the first ratio is replaced


@cache
def _transforms() -> tuple[Floats, Floats]:
    """From the series' coefficients to those of Chebyshev's polynomials, and on to powers of u."""
    u = chebyshev.chebpts1(_COEFFICIENTS)
    y = _K * (1 + u) / (1 + 2 * _K - u)
    powers = ((1 - y) / 2) ** np.arange(_SERIES_TERMS)[:, None]
    to_chebyshev = powers @ np.linalg.inv(chebyshev.chebvander(u, _COEFFICIENTS - 1)).T
    to_powers = np.zeros((_COEFFICIENTS, _COEFFICIENTS))
    for degree, row in enumerate(np.eye(_COEFFICIENTS)):
        to_powers[degree, : degree + 1] = chebyshev.cheb2poly(row)
    return to_chebyshev, to_powers


class Student(NamedTuple):
    """At one x, as jets in which the variable OWN is n."""

    cdf: Jet  # divided by its unit, since it may underflow
    log_unit: Number
    log_pdf: Jet


def student(x: Jet, log_shortfall: Scalar, constants: Inputs) -> Student:
    """At x times exp(`log_shortfall`), for an x that was held back from overflowing."""
    df, size = constants[DF], x.value
    inverse_root = 1.0 / (1.0 + size * size).sqrt()
    half_log = log_shortfall - inverse_root.apply(log)  # of 1 + x^2
    y = abs(size) * inverse_root
    u = (2.0 + 2.0 * _K) * y / (y + _K) - 1.0
    h, h_n, h_nn = (_polynomial(u, constants, number) for number in range(3))
    log_power, low = -(df + 1.0) * half_log, size < 0.0
    power = low.choose(1.0, log_power.apply(exp))
    signed = low.choose(1.0, -power)
    log_c, log_c_n, log_c_nn = (constants[_LOG_C + k] for k in range(3))
    pdf = log_c.apply(exp) * power * inverse_root
    falling = -size * inverse_root * inverse_root
    cdf = {
        (_X,): pdf,
        (OWN,): signed * (h_n - half_log * h),
        (_X, _X): pdf * (df + 2.0) * falling,
        (OWN, _X): pdf * (log_c_n - half_log),
        (OWN, OWN): signed * (h_nn - half_log * (2.0 * h_n - half_log * h)),
    }
    log_pdf = {
        (_X,): (df + 2.0) * falling,
        (OWN,): log_c_n - half_log,
        (_X, _X): (df + 2.0) * (2.0 * falling * falling - inverse_root * inverse_root),
        (OWN, _X): falling,
        (OWN, OWN): log_c_nn,
    }
    return Student(
        Jet(low.choose(0.0, 1.0) + signed * h, cdf).at({_X: x}),
        low.choose(log_power, 0.0),
        Jet(log_c + log_power - half_log, log_pdf).at({_X: x}),
    )


def _polynomial(u: Number, constants: Inputs, number: int) -> Number:
    first = _POLYNOMIALS + number * _COEFFICIENTS
    total = constants[first + _COEFFICIENTS - 1]
    for power in reversed(range(_COEFFICIENTS - 1)):
        total = total * u + constants[first + power]
    return total
