"""The pair terms of the mixture max(p X, (1 - p) Y), with the symbols of `exponent`.

At a site, Y's part has the rate r = (1 - p) exp(-t), the odds o = exp(r) - 1 of lying higher, and
z = -log(1 - exp(-r)). With w', v' and V' those of Brown-Resnick at the rates z, the product rule
gives

    log g = -p V - r1 - r2 - (t of each site that exceeds) + log N

    neither   N = K
    first     N = p Phi(w) K + (1 - p) P1
    both      N = p^2 Phi(w) Phi(v) K + (1 - p)^2 D
                  + p (1 - p) (K pdf(w) / (a r2) + Phi(v) P1 + Phi(w) P2)

K, P1 and D are Y's distribution function, its derivative and its density, each divided by what it
would be for independent sites:

    K = 1 + o1 o2 (exp(G) - 1),   G = z1 + z2 - V'
    P1 = (1 + o2) (1 - exp(z1 - V') Phi(w'))
    D = exp(G) (Phi(w') Phi(v') + pdf(w') / (a z2))

Where one of two close sites lies far above the other, every part of N holds a normal tail that
would underflow. So each site has a unit, the larger of its two tails, by which they are divided.
"""

import math
from typing import NamedTuple

from daskextremes.compiled.jets import Jet
from daskextremes.compiled.special import LOG_ROOT_TWO_PI, decay_ratio, exp, log, mills
from daskextremes.compiled.tracing import Inputs, Number
from daskextremes.dependence import terms as b
from daskextremes.dependence.term_jets import LOG_A, OWN, T1, T2, pair_terms

Z, ODDS = CHANNELS = range(2)
WEIGHT, LOG_REST = range(2)  # the constants: p and log(1 - p)
# Beyond these values of -log r, with chances of 1e-64 and 1e-130, Y's copula is held constant.
LOWEST, HIGHEST = -5.0, 300.0


class _Site(NamedTuple):
    """One site's part in Y, as functions of -log r."""

    rate: Number
    z: Number
    s: Jet  # -log z, but for its value, which is not needed
    odds: Jet


def _site(term: Inputs, number: int, weight: Number) -> _Site:
    channels, e = ((b.CHANNELS1, b.E1), (b.CHANNELS2, b.E2))[number]
    z, odds = term[channels + Z * b.STRIDE], term[channels + ODDS * b.STRIDE]
    exact = (1.0 - weight) * term[e]
    rate = exact.at_least(math.exp(-HIGHEST)).at_most(math.exp(-LOWEST))
    moving = (abs(exact - rate) > 0.0).choose(0.0, rate)
    z_slope, fall = moving / odds, moving * (1.0 + odds)
    s_slope = -z_slope / z
    s = Jet.of(number, 0.0, s_slope, s_slope * (rate - 1.0 + z_slope + s_slope))
    return _Site(rate, z, s, Jet.of(number, odds, -fall, fall * (1.0 + rate)))


class _Normal(NamedTuple):
    """An argument of Phi, with the Mills ratio of its size."""

    x: Jet
    mills: Number

    def __neg__(self) -> "_Normal":
        return _Normal(-self.x, self.mills)

    def log_tail(self) -> Number:
        low = self.x.value.at_most(0.0)
        return -0.5 * low * low

    def pdf(self, log_unit: Number | float) -> Number:
        return (-0.5 * self.x.value * self.x.value - LOG_ROOT_TWO_PI - log_unit).apply(exp)

    def cdf(self, pdf: Number) -> Jet:
        """Phi(x), in the unit of `pdf`, which is 1 unless x is negative."""
        x, tail = self.x.value, pdf * self.mills
        return self.x.through((x < 0.0).choose(tail, 1.0 - tail), pdf, -x * pdf)


class _Pair:
    """What the three cases share. Whatever a case leaves unused, the compiler drops.

    Each tuple has an element for each site: `x` is (w, v), and `y` is (v', w').
    """

    def __init__(self, term: Inputs, constants: Inputs, exceeding: int) -> None:
        self.weight = Jet.variable(OWN, constants[WEIGHT])
        self.a, self.inverse_a = term[b.A], 1.0 / term[b.A]
        self.t = Jet.variable(T1, term[b.T1]), Jet.variable(T2, term[b.T2])
        self.e = term[b.E1], term[b.E2]
        self.sites = first, second = [_site(term, k, self.weight.value) for k in (T1, T2)]
        self.x = self._arguments(self.t[1] - self.t[0])
        gap = Jet((second.z / first.z).apply(log), (first.s - second.s).derivatives)
        self.y = self._arguments(gap)
        self.log_units = [
            self.x[k].log_tail().at_least(self.y[k].log_tail()) if k < exceeding else 0.0
            for k in (0, 1)
        ]
        self.units = [x.apply(exp) if isinstance(x, Number) else 1.0 for x in self.log_units]
        self.x_pdf = [self.x[k].pdf(self.log_units[k]) for k in (0, 1)]
        self.y_pdf = [self.y[k].pdf(self.log_units[k]) for k in (0, 1)]
        self.x_cdf = [self.x[k].cdf(self.x_pdf[k]) for k in (0, 1)]
        self.y_cdf = [self.y[k].cdf(self.y_pdf[k]) for k in (0, 1)]

        above = [(-self.y[k]).cdf(self.y_pdf[k] * self.units[k]).value for k in (0, 1)]
        q = self.y_pdf[0] * self.units[0] * second.z
        gain = self._inverted_exponent(first.z * above[1], second.z * above[0], -q)
        grown = gain.value * (-gain.value).apply(decay_ratio)  # exp(G) - 1
        self.growth = gain.through(grown, 1.0 + grown, 1.0 + grown)
        self.below = 1.0 + first.odds * second.odds * self.growth  # K

    def _arguments(self, gap: Jet) -> tuple[_Normal, _Normal]:
        half, inverse = 0.5 * self.a, self.inverse_a
        middle = Jet.of(LOG_A, half, half, half)
        ratio = gap * Jet.of(LOG_A, inverse, -inverse, inverse)
        first, second = (
            _Normal(x, abs(x.value).apply(mills)) for x in (middle + ratio, middle - ratio)
        )
        return first, second

    def _exponent(self, v1: Number, v2: Number, q: Number, w: _Normal, v: _Normal) -> Jet:
        """V1 + V2, plus any multiples of the two rates that `v1` and `v2` include."""
        wide, steep = q * self.a, q * self.inverse_a
        derivatives: dict[tuple[int, ...], Number] = {
            (T1,): -v1,
            (T2,): -v2,
            (LOG_A,): wide,
            (T1, T1): v1 + steep,
            (T1, T2): -steep,
            (T2, T2): v2 + steep,
            (T1, LOG_A): -q * v.x.value,
            (T2, LOG_A): -q * w.x.value,
            (LOG_A, LOG_A): wide * (1.0 - w.x.value * v.x.value),
        }
        return Jet(v1 + v2, derivatives)

    def _inverted_exponent(self, v1: Number, v2: Number, q: Number) -> Jet:
        in_s = self._exponent(v1, v2, q, self.y[1], self.y[0])
        return in_s.at({T1: self.sites[0].s, T2: self.sites[1].s})

    def other_below(self, k: int) -> Jet:
        """P1 or P2, in site k's unit."""
        own, other, unit = self.sites[k], self.sites[1 - k], self.units[k]
        q = self.y_pdf[k] * other.z
        beyond = (-self.y[1 - k]).cdf(q / own.z)  # Phi(-w')
        parts = -own.z * beyond.value, other.z * self.y_cdf[k].value
        excess = self._inverted_exponent(parts[k], parts[1 - k], q)  # V' - z1
        lost = excess.value * (excess.value * unit).apply(decay_ratio)
        kept = 1.0 - lost * unit
        # 1 - exp(-excess) Phi(w'), as a sum of two positive parts.
        chance = beyond + excess.through(lost, kept, -unit * kept) * (1.0 - unit * beyond)
        return (1.0 + other.odds) * chance

    def one_storm(self, x: _Normal, log_rate: Jet, densities: list[Number]) -> Jet:
        """pdf(x) / (a rate), in both units. It has two forms, of which the higher site's serves."""
        value = (self.t[0].value > self.t[1].value).choose(*densities) * self.inverse_a
        log_pdf = x.x.through(0.0, -x.x.value, -1.0)
        return (log_pdf - log_rate - Jet.variable(LOG_A, 0.0)).exp(value)

    def log_g(self, n: Jet) -> Jet:
        """All but the exceeding sites' -t, from N as a function of the two -log r."""
        rest = 1.0 - self.weight
        shift = Jet.of(OWN, 0.0, 1.0 / rest.value, 1.0 / (rest.value * rest.value))
        log_n = n.log().at({T1: self.t[0] + shift, T2: self.t[1] + shift})
        v1, v2 = (self.e[k] * self.x_cdf[k].value * self.units[k] for k in (0, 1))
        exponent = self._exponent(v1, v2, self.e[0] * self.x_pdf[0] * self.units[0], *self.x)
        rates = (-self.t[0]).exp(self.e[0]) + (-self.t[1]).exp(self.e[1])
        return log_n + self.log_units[0] + self.log_units[1] - self.weight * exponent - rest * rates


@pair_terms
def neither(term: Inputs, constants: Inputs) -> Jet:
    pair = _Pair(term, constants, 0)
    return pair.log_g(pair.below)


@pair_terms
def first(term: Inputs, constants: Inputs) -> Jet:
    pair = _Pair(term, constants, 1)
    inverted = pair.other_below(0)
    n = pair.weight * (pair.x_cdf[0] * pair.below) + (1.0 - pair.weight) * inverted
    return pair.log_g(n) - pair.t[0]


@pair_terms
def both(term: Inputs, constants: Inputs) -> Jet:
    pair = _Pair(term, constants, 2)
    p, (one, two), x, y = pair.weight, pair.sites, pair.x_cdf, pair.y_cdf
    x_storm = pair.one_storm(
        pair.x[0], -pair.t[1], [pair.x_pdf[0] / two.rate, pair.x_pdf[1] / one.rate]
    )
    y_storm = pair.one_storm(pair.y[0], -one.s, [pair.y_pdf[0] / one.z, pair.y_pdf[1] / two.z])
    max_stable = x[0] * x[1] * pair.below
    mixed = x_storm * pair.below + x[1] * pair.other_below(0) + x[0] * pair.other_below(1)
    inverted = (1.0 + pair.growth) * (y[0] * y[1] + y_storm)
    n = p * p * max_stable + p * (1.0 - p) * mixed + (1.0 - p) * (1.0 - p) * inverted
    return pair.log_g(n) - pair.t[0] - pair.t[1]
