"""The Brown-Resnick process, which is max-stable. Its pair terms use the symbols of `exponent`."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jit import helper
from daskextremes.dependence import exponent as x
from daskextremes.dependence import terms as b
from daskextremes.dependence.family import Family, Sampler, keep_log_frechet
from daskextremes.dependence.simulation.extremal_functions import brown_resnick_sampler


@helper
def neither(terms: Pointer, count: int) -> None:
    """log g = -V."""
    for k in range(count):
        a, ia, w, v, q, v1, v2 = x.pair(terms, k)
        terms[b.F + k] = -v1 - v2
        x.store(terms, k, x.minus_exponent(a, ia, w, v, q, v1, v2))


@helper
def first(terms: Pointer, count: int) -> None:
    """log g = -V + log V1."""
    for k in range(count):
        a, ia, w, v, q, v1, v2 = x.pair(terms, k)
        mills, log_q = terms[x.MILLS_W + k], terms[x.LOG_Q + k]
        terms[b.F + k] = (log_q if w < 0.0 else 0.0) - v1 - v2
        terms[x.FACTOR + k] = mills if w < 0.0 else v1
        r = x.hazard(w, mills, q, v1)
        log_phi = x.log_normal_cdf(ia, w, v, r, -r * (r + w))
        total = x.combine(1.0, x.minus_exponent(a, ia, w, v, q, v1, v2), 1.0, log_phi)
        x.store(terms, k, total)
        terms[b.F1 + k] = total[0] - 1.0
    x.add_log_factor(terms, count)


@helper
def both(terms: Pointer, count: int) -> None:
    """log g = -V + log(V1 V2 + q / a): separate storms, or one storm at both sites."""
    for k in range(count):
        _, ia, w, v, q, v1, v2 = x.pair(terms, k)
        mills_w, mills_v, log_q = terms[x.MILLS_W + k], terms[x.MILLS_V + k], terms[x.LOG_Q + k]
        scaled = min(w, v) < 0.0  # then V1 or V2 holds a factor q, which may underflow
        separate = (mills_w if w < 0.0 else v1) * (mills_v if v < 0.0 else v2)
        total = separate + (ia if scaled else q * ia)
        terms[b.F + k] = (log_q if scaled else 0.0) - v1 - v2
        terms[x.FACTOR + k] = total
        # The outputs' places hold these until the next loop.
        terms[b.FA + k] = separate / total
        terms[b.F1 + k] = x.hazard(w, mills_w, q, v1)
        terms[b.F2 + k] = x.hazard(v, mills_v, q, v2)
    for k in range(count):
        a, ia, w, v, q, v1, v2 = x.pair(terms, k)
        share, rw, rv = terms[b.FA + k], terms[b.F1 + k], terms[b.F2 + k]
        rest = 1.0 - share
        kw, kv = -rw * (rw + w), -rv * (rv + v)
        # Both parts depend on t only through t2 - t1, but for a term that is linear in t.
        slope = (rw - rv) * ia
        d1, d2, da = -1.0 - slope, slope - 1.0, rw * v + rv * w
        c1, c2, ca = -v * ia, -w * ia, -w * v - 1.0
        h22 = (share * (kw + kv) - rest) * ia * ia
        h2a = (share * (kw * v - kv * w - rw + rv) + rest * (w - v)) * ia
        haa = share * (kw * v * v + kv * w * w + rw * w + rv * v) - rest * (v * v + w * w)
        g1, g2, ga = d1 - c1, d2 - c2, da - ca
        mixed = c1 + share * g1, c2 + share * g2, ca + share * ga, h22, -h22, h22, -h2a, h2a, haa
        mixed = x.add_outer(mixed, share * rest, g1, g2, ga)
        x.store(terms, k, x.combine(1.0, x.minus_exponent(a, ia, w, v, q, v1, v2), 1.0, mixed))
    x.add_log_factor(terms, count)


class BrownResnick(Family):
    @staticmethod
    def evaluate(buffer: Pointer, count: int, case: int, constants: Pointer) -> None:
        if case == b.CELLS:
            keep_log_frechet(buffer, count)
            return
        x.prepare(buffer, count)
        if case == b.NEITHER:
            neither(buffer, count)
        elif case == b.FIRST:
            first(buffer, count)
        else:
            both(buffer, count)

    def joint_gain(self, rates: Floats, scale: Any, own: Floats) -> Floats:
        """r1 + r2 - V."""
        a = np.asarray(scale)[..., None]
        return (rates * ndtr(np.log(rates[..., ::-1] / rates) / a - a / 2)).sum(axis=-1)

    def extremal_coefficient(self, scale: Floats, own: Floats) -> Floats:
        return 2 * ndtr(scale / 2)

    def sampler(self, semivariogram: Floats, own: Floats) -> Sampler:
        return brown_resnick_sampler(semivariogram)


FAMILY = BrownResnick()
