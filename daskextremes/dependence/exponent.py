"""The Brown-Resnick exponent measure of a pair, which both families are built on.

    w = a/2 + (t2 - t1)/a,   v = a - w,   q = exp(-t1) pdf(w) = exp(-t2) pdf(v)
    V = V1 + V2,   V1 = exp(-t1) Phi(w) = -dV/dt1,   V2 = exp(-t2) Phi(v) = -dV/dt2

Phi is never formed: it underflows for close sites. Each V1 is q M(-w) or exp(-t1) - q M(w), with
M the Mills ratio. The work is split into short loops, which a processor overlaps better than one.
"""

from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.special import LOG_ROOT_TWO_PI, exp, log, mills
from daskextremes.dependence import terms as b
from daskextremes.dependence.terms import E1, E2, SCRATCH, T1, T2, A, F

# These borrow the outputs' rows, to spare the cache. So read a term's before you write to it.
W, V, INVERSE_A, Q, MILLS_W, MILLS_V = b.F11, b.F12, b.F22, b.F1A, b.F2A, b.FAA
LOG_Q, FACTOR = F, SCRATCH

# Derivatives in (t1, t2, log a): three first ones, then 11, 12, 22, 1a, 2a and aa.
Derivatives = tuple[float, float, float, float, float, float, float, float, float]


@helper
def prepare(terms: Pointer, count: int) -> None:
    """Fill in w, v, q and the Mills ratios of |w| and |v|."""
    for k in range(count):
        a = terms[A + k]
        inverse = 1.0 / a
        gap = (terms[T2 + k] - terms[T1 + k]) * inverse
        w = 0.5 * a + gap
        terms[W + k], terms[V + k], terms[INVERSE_A + k] = w, 0.5 * a - gap, inverse
        terms[LOG_Q + k] = -terms[T1 + k] - LOG_ROOT_TWO_PI - 0.5 * w * w
    for k in range(count):
        terms[Q + k] = exp(terms[LOG_Q + k])
    for k in range(count):
        terms[MILLS_W + k] = mills(abs(terms[W + k]))
    for k in range(count):
        terms[MILLS_V + k] = mills(abs(terms[V + k]))


@helper
def add_log_factor(terms: Pointer, count: int) -> None:
    """Finish log g, which the families leave as F + log(FACTOR)."""
    for k in range(count):
        terms[F + k] += log(terms[FACTOR + k])


@inlined
def pair(terms: Pointer, k: int) -> tuple[float, float, float, float, float, float, float]:
    """Pair k's a, 1 / a, w, v, q, V1 and V2."""
    w, v, q = terms[W + k], terms[V + k], terms[Q + k]
    e1, e2 = terms[E1 + k], terms[E2 + k]
    tail1, tail2 = q * terms[MILLS_W + k], q * terms[MILLS_V + k]
    v1 = tail1 if w < 0.0 else e1 - tail1
    v2 = tail2 if v < 0.0 else e2 - tail2
    return terms[A + k], terms[INVERSE_A + k], w, v, q, v1, v2


@inlined
def hazard(x: float, mills_ratio: float, q: float, part: float) -> float:
    """pdf(x) / Phi(x), for x = w with part = V1, or x = v with part = V2."""
    return (1.0 if x < 0.0 else q) / (mills_ratio if x < 0.0 else part)


@inlined
def minus_exponent(
    a: float, ia: float, w: float, v: float, q: float, v1: float, v2: float
) -> Derivatives:
    """The derivatives of -V."""
    c = q * ia
    return v1, v2, -q * a, -v1 - c, c, -v2 - c, q * v, q * w, q * a * (w * v - 1.0)


@inlined
def log_normal_cdf(
    slope: float, x: float, other: float, first: float, second: float
) -> Derivatives:
    """The derivatives of log Phi(x), from its `first` and `second` derivatives in x.

    `slope` is dx/dt2 = -dx/dt1, and `other` is dx/dlog a: (1/a, v) for w, and (-1/a, w) for v.
    """
    d2 = first * slope
    d22 = second * slope * slope
    d2a = (second * other - first) * slope
    return -d2, d2, first * other, d22, -d22, d22, -d2a, d2a, second * other * other + first * x


@inlined
def combine(p: float, x: Derivatives, q: float, y: Derivatives) -> Derivatives:
    """p x + q y."""
    return (
        p * x[0] + q * y[0],
        p * x[1] + q * y[1],
        p * x[2] + q * y[2],
        p * x[3] + q * y[3],
        p * x[4] + q * y[4],
        p * x[5] + q * y[5],
        p * x[6] + q * y[6],
        p * x[7] + q * y[7],
        p * x[8] + q * y[8],
    )


@inlined
def add_outer(x: Derivatives, factor: float, d1: float, d2: float, da: float) -> Derivatives:
    """Add `factor` times the outer product of the gradient (d1, d2, da) to x's Hessian."""
    c1, c2 = factor * d1, factor * d2
    return (
        x[0],
        x[1],
        x[2],
        x[3] + c1 * d1,
        x[4] + c1 * d2,
        x[5] + c2 * d2,
        x[6] + c1 * da,
        x[7] + c2 * da,
        x[8] + factor * da * da,
    )


@inlined
def store(terms: Pointer, k: int, x: Derivatives) -> None:
    terms[b.F1 + k], terms[b.F2 + k], terms[b.FA + k] = x[0], x[1], x[2]
    terms[b.F11 + k], terms[b.F12 + k], terms[b.F22 + k] = x[3], x[4], x[5]
    terms[b.F1A + k], terms[b.F2A + k], terms[b.FAA + k] = x[6], x[7], x[8]
