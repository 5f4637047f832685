"""The extremal-t process (Opitz, 2013), which is max-stable, with n = `df` degrees of freedom.

Its storms are powers of a Gaussian field whose correlation is rho = exp(-a^2 / 2), which is the
powered exponential exp(-(h / phi) ** alpha). With T and f as in `student`,

    R = exp((t2 - t1) / n),   s = sqrt(1 - rho^2),   x1 = (R - rho) / s,   x2 = (1 / R - rho) / s
    V = exp(-t1) T(x1) + exp(-t2) T(x2)

    neither   log g = -V
    first     log g = -V - t1 + log T(x1)
    both      log g = -V - t1 - t2 + log(T(x1) T(x2) + exp(t2) f(x1) R / (n s))

Distant sites stay dependent, the more so the smaller n. As n grows it tends to Brown-Resnick.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jets import Jet
from daskextremes.compiled.special import decay_ratio, exp
from daskextremes.compiled.tracing import Inputs
from daskextremes.dependence import terms as b
from daskextremes.dependence.family import Family, Sampler, keep_log_frechet
from daskextremes.dependence.parameters import Parameter, Positive
from daskextremes.dependence.simulation.extremal_functions import extremal_t_sampler
from daskextremes.dependence.student import DF, LEAST_DF, MOST_DF, Student, student, table
from daskextremes.dependence.term_jets import LOG_A, OWN, T1, T2, pair_terms

_LARGEST_LOG_R = 150.0  # so that the square of x is a float
_LARGEST_LOG_STORM = 600.0
# As with a mixture's weight, a short record understates the error of log df. An interval that is
# this wide is widened by this share, and a narrow one by little. Both come from simulations.
_WIDE, _WIDENING = 0.6, 0.2


class _Pair:
    """What the three cases share. The variable OWN is n, until `log_g` makes it log n."""

    def __init__(self, term: Inputs, constants: Inputs) -> None:
        self.df, self.constants = Jet.variable(OWN, constants[DF]), constants
        self.t = Jet.variable(T1, term[b.T1]), Jet.variable(T2, term[b.T2])
        half_square = 0.5 * term[b.A] * term[b.A]
        # 1 - rho, and R - 1 below, keep their precision for close sites.
        short, rho = half_square * half_square.apply(decay_ratio), (-half_square).apply(exp)
        self.short = Jet.of(LOG_A, 0.0, 2.0 * half_square, 4.0 * half_square).through(
            short, rho, -rho
        )
        self.log_s = 0.5 * (self.short * (2.0 - self.short)).log()
        self.inverse_s, self.log_df = (-self.log_s).exp(), self.df.log()
        self.log_r = (self.t[1] - self.t[0]) * (-self.log_df).exp(1.0 / self.df.value)
        self.students = self._student(self.log_r), self._student(-self.log_r)
        # Each site's rate times the unit of its T.
        rates = [(-t).exp((each.log_unit - t.value).apply(exp)) for t, each in self._sites()]
        self.exponent = rates[0] * self.students[0].cdf + rates[1] * self.students[1].cdf

    def _sites(self) -> list[tuple[Jet, Student]]:
        return list(zip(self.t, self.students, strict=True))

    def _student(self, log_r: Jet) -> Student:
        held = log_r.value.at_most(_LARGEST_LOG_R)
        r = held.apply(exp)
        x = (log_r.through(held * (-held).apply(decay_ratio), r, r) + self.short) * self.inverse_s
        return student(x, log_r.value - held, self.constants)

    def log_g(self, rest: Jet | float) -> Jet:
        """From all but its -V."""
        df = self.df.value
        return (rest - self.exponent).at({OWN: Jet.of(OWN, df, df, df)})


@pair_terms
def _neither(term: Inputs, constants: Inputs) -> Jet:
    return _Pair(term, constants).log_g(0.0)


@pair_terms
def _first(term: Inputs, constants: Inputs) -> Jet:
    pair = _Pair(term, constants)
    one = pair.students[0]
    return pair.log_g(one.cdf.log() + one.log_unit - pair.t[0])


@pair_terms
def _both(term: Inputs, constants: Inputs) -> Jet:
    pair = _Pair(term, constants)
    one, two = pair.students
    log_unit = one.log_unit + two.log_unit
    log_storm = one.log_pdf + pair.log_r + pair.t[1] - pair.log_s - pair.log_df - log_unit
    storm = log_storm.exp(log_storm.value.at_most(_LARGEST_LOG_STORM).apply(exp))
    excess = (log_storm.value - _LARGEST_LOG_STORM).at_least(0.0)
    return pair.log_g((one.cdf * two.cdf + storm).log() + log_unit + excess - pair.t[0] - pair.t[1])


@dataclass(frozen=True)
class DegreesOfFreedom(Positive):
    def natural(self, fitted: Any) -> Floats:
        return np.clip(super().natural(fitted), LEAST_DF, MOST_DF)

    def interval(self, fitted: float, below: float, above: float) -> Floats:
        extra = 0.5 * (above - below) * _WIDENING * min((above - below) / _WIDE, 1) ** 2
        return super().interval(fitted, below - extra, above + extra)

    def fitted(self, natural: float) -> float:
        return math.log(natural) if LEAST_DF <= natural <= MOST_DF else math.nan


class ExtremalT(Family):
    parameters: tuple[Parameter, ...] = (
        DegreesOfFreedom(
            "df",
            f"from {LEAST_DF:g} to {MOST_DF:g}",
            bounds=(math.log(LEAST_DF), math.log(MOST_DF)),
            fragile=True,
            ridge=0.5,  # Brown-Resnick's a is the limit of a sqrt(df)
        ),
    )
    start: tuple[float, ...] = (math.log(5.0),)

    @staticmethod
    def evaluate(buffer: Pointer, count: int, case: int, constants: Pointer) -> None:
        if case == b.CELLS:
            keep_log_frechet(buffer, count)
        elif case == b.NEITHER:
            _neither(buffer, count, constants)
        elif case == b.FIRST:
            _first(buffer, count, constants)
        else:
            _both(buffer, count, constants)

    def df(self, own: Floats) -> float:
        return float(self.parameters[0].natural(own[0]))

    def constants(self, own: Floats) -> Floats:
        return table(self.df(own))

    def joint_gain(self, rates: Floats, scale: Any, own: Floats) -> Floats:
        """r1 + r2 - V."""
        df, square = self.df(own), np.clip(scale, 1e-150, 1e150)[..., None] ** 2
        log_r = np.minimum(np.log(rates / rates[..., ::-1]) / df, _LARGEST_LOG_R)
        x = (np.expm1(log_r) - np.expm1(-square / 2)) / np.sqrt(-np.expm1(-square))
        return (rates * stdtr(df + 1, -math.sqrt(df + 1) * x)).sum(axis=-1)

    def extremal_coefficient(self, scale: Floats, own: Floats) -> Floats:
        df = self.df(own)
        return 2 * stdtr(df + 1, np.sqrt((df + 1) * np.tanh(np.square(scale) / 4)))

    def sampler(self, semivariogram: Floats, own: Floats) -> Sampler:
        return extremal_t_sampler(semivariogram, self.df(own))


FAMILY = ExtremalT()
