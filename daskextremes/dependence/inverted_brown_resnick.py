"""The inverted Brown-Resnick process. Its pair terms use the symbols of `exponent`.

With F the margin, s = -log(-log(1 - F)) is Brown-Resnick on the log-Fréchet scale, and falls as t
rises. So a site passes its threshold with chance exp(-e), e = exp(-s), and both do with exp(-V).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jit import helper
from daskextremes.compiled.special import decay_ratio, exp, log
from daskextremes.dependence import brown_resnick
from daskextremes.dependence import exponent as x
from daskextremes.dependence import terms as b
from daskextremes.dependence.family import FloorSampler, Sampler
from daskextremes.dependence.simulation.extremal_functions import (
    ExtremalFunctions,
    brown_resnick_sampler,
)


@helper
def invert(cells: Pointer, count: int) -> None:
    """s(t), and log |s'| = -t - u + e + s with u = exp(-t)."""
    for k in range(count):
        t = cells[b.T + k]
        u = exp(-t)
        below = exp(-u)
        above = u * decay_ratio(u)
        # -log(1 - F) / F, with the rounding error of 1 - F divided out where F is small.
        ratio = -log(above) / (1.0 - above if below < 0.5 else below)
        ratio = 1.0 if above >= 1.0 or below < 1e-16 else ratio
        s = u - log(ratio)
        e = below * ratio
        slope = -u / (above * ratio)
        bend = u - 1.0 + slope * (1.0 - e)
        cells[b.S + k], cells[b.E + k] = s, e
        cells[b.S_T + k], cells[b.S_TT + k] = slope, slope * bend
        cells[b.LOG_SLOPE + k], cells[b.LOG_SLOPE_T + k] = log(-slope), bend
        cells[b.LOG_SLOPE_TT + k] = slope * (bend * (1.0 - e) + slope * e) - u


@helper
def neither(terms: Pointer, count: int) -> None:
    """g = F1 F2 + exp(-V) (1 - exp(V - e1 - e2)), a sum of two positive parts."""
    for k in range(count):
        a, ia, w, v, q, v1, v2 = x.pair(terms, k)
        e1, e2 = terms[b.E1 + k], terms[b.E2 + k]
        tail1, tail2 = q * terms[x.MILLS_W + k], q * terms[x.MILLS_V + k]
        gap = (e1 - v1 if w < 0.0 else tail1) + (e2 - v2 if v < 0.0 else tail2)
        joint = exp(-v1 - v2)
        chance = e1 * decay_ratio(e1) * e2 * decay_ratio(e2) + joint * gap * decay_ratio(gap)
        d = x.minus_exponent(a, ia, w, v, q, v1, v2)
        d = x.add_outer(d, 1.0, d[0], d[1], d[2])
        f1, f2 = e1 * exp(-e1), e2 * exp(-e2)
        margins = -f1, -f2, 0.0, f1 * (1.0 - e1), 0.0, f2 * (1.0 - e2), 0.0, 0.0, 0.0
        d = x.combine(joint / chance, d, 1.0 / chance, margins)
        terms[b.F + k], terms[x.FACTOR + k] = 0.0, chance
        x.store(terms, k, x.add_outer(d, -1.0, d[0], d[1], d[2]))
    x.add_log_factor(terms, count)


@helper
def first(terms: Pointer, count: int) -> None:
    """log g = -s1 - e1 + log(1 - exp(z)), with z = log Phi(w) - (V - e1).

    Where w > 0 > v, z and its derivatives all hold a factor q, which may underflow; it is
    taken out of them, and comes back as log q.
    """
    for k in range(count):
        a, ia, w, v, q, v1, v2 = x.pair(terms, k)
        e1, log_q = terms[b.E1 + k], terms[x.LOG_Q + k]
        mills_w, mills_v = terms[x.MILLS_W + k], terms[x.MILLS_V + k]
        scaled = v < 0.0
        unit = q if scaled else 1.0
        q_scaled = 1.0 if scaled else q
        v2_scaled = mills_v if scaled else v2
        rest = e1 - v1 if w < 0.0 else q_scaled * mills_w  # e1 Phi(-w)
        excess = v2_scaled - rest  # V - e1
        kept = decay_ratio(excess * unit)
        chance = (rest + v1 * excess * kept) / e1
        odds = v1 * (1.0 - excess * unit * kept) / (e1 * chance)
        r = x.hazard(w, mills_w, q_scaled, v1)
        log_phi = x.log_normal_cdf(ia, w, v, r, -r * (r * unit + w))
        z = x.combine(1.0, x.minus_exponent(a, ia, w, v, q_scaled, -rest, v2_scaled), 1.0, log_phi)
        margin = e1 - 1.0, 0.0, 0.0, -e1, 0.0, 0.0, 0.0, 0.0, 0.0
        total = x.add_outer(
            x.combine(-odds, z, 1.0, margin), -odds * (unit + odds), z[0], z[1], z[2]
        )
        terms[b.F + k] = (log_q if scaled else 0.0) - terms[b.T1 + k] - e1
        terms[x.FACTOR + k] = chance
        x.store(terms, k, total)
    x.add_log_factor(terms, count)


class InvertedBrownResnick(brown_resnick.BrownResnick):
    """Its extremal coefficient is that of the inverted field: 1 / eta."""

    inverted = True

    @staticmethod
    def evaluate(buffer: Pointer, count: int, case: int, constants: Pointer) -> None:
        if case == b.CELLS:
            invert(buffer, count)
            return
        x.prepare(buffer, count)
        if case == b.NEITHER:
            neither(buffer, count)
        elif case == b.FIRST:
            first(buffer, count)
        else:
            brown_resnick.both(buffer, count)

    def joint_gain(self, rates: Floats, scale: Any, own: Floats) -> Floats:
        swapped = np.maximum(-np.log(-np.expm1(-rates)), 1e-150)
        gain = super().joint_gain(swapped, scale, own)
        return np.log1p(np.expm1(rates).prod(axis=-1) * np.expm1(gain))

    def sampler(self, semivariogram: Floats, own: Floats) -> Sampler:
        return InvertedDraws(brown_resnick_sampler(semivariogram))


@dataclass(frozen=True)
class InvertedDraws(FloorSampler):
    max_stable: ExtremalFunctions

    def __call__(
        self,
        n: int,
        rng: np.random.Generator,
        first: Floats | None = None,
        floor: Floats | None = None,
    ) -> Floats:
        if floor is not None:
            with np.errstate(over="ignore", divide="ignore"):  # a floor may be infinite
                return swap_tails(self.max_stable.below(swap_tails(floor.copy()), n, rng))
        given = None if first is None else swap_tails(first.copy())
        return swap_tails(self.max_stable(n, rng, given))


def swap_tails(log_frechet: Floats) -> Floats:
    """In place, x becomes -1 / log(1 - exp(-1 / x))."""
    for rows in np.array_split(log_frechet, 1 + log_frechet.size // 2**16):  # small temporaries
        rate = np.exp(-rows)
        with np.errstate(divide="ignore"):
            log_tail = np.where(
                rate < math.log(2), np.log(-np.expm1(-rate)), np.log1p(-np.exp(-rate))
            )
        rows[:] = -np.log(-log_tail)
    return log_frechet


FAMILY = InvertedBrownResnick()
