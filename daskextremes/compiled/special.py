"""Special functions as branch-free arithmetic: a call to libm would stop the vectoriser.

Polynomials are written out, since a loop over a tuple of coefficients stops it too, and are
split in halves so that the processor can work on both at once.
"""

import math

from daskextremes.compiled.intrinsics import bits_float, float_bits
from daskextremes.compiled.jit import inlined

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds a float to an integer, kept in the low bits
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def exp(x: float) -> float:
    """exp(x) for x < 709; zero below -700, where later products would be slow subnormals."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    r = x - power * _LOG2_HIGH - power * _LOG2_LOW
    s = r * r
    even = 2.4801485482328494e-05 + s * 2.763263963904103e-07
    even = 0.5000000000000019 + s * (0.0416666666664881 + s * (0.0013888888952314775 + s * even))
    odd = 0.00019841269890047113 + s * (2.755724091857897e-06 + s * 2.5110037605963777e-08)
    odd = 0.1666666666666668 + s * (0.008333333333319601 + s * odd)
    value = (1.0 + (r + s * (even + r * odd))) * bits_float((float_bits(shifted) + 1023) << 52)
    return 0.0 if x < -700.0 else value


@inlined
def log(x: float) -> float:
    """log(x) for a positive, normal x; minus infinity otherwise."""
    biased = (float_bits(x) - _ROOT_HALF_BITS + (1023 << 52)) >> 52 & 0x7FF
    power = bits_float(_ROUNDER_BITS + biased) - (_ROUNDER + 1023.0)
    mantissa = bits_float(float_bits(x) - ((biased - 1023) << 52))
    r = (mantissa - 1.0) / (mantissa + 1.0)
    s = r * r
    q = s * s
    low = 2 / 3 + q * (2 / 7 + q * (2 / 11 + q * (2 / 15 + q * (2 / 19))))
    high = 2 / 5 + q * (2 / 9 + q * (2 / 13 + q * (2 / 17)))
    value = power * math.log(2) + r * (2.0 + s * (low + s * high))
    return value if x > 1e-307 else -math.inf


@inlined
def mills(x: float) -> float:
    """The Mills ratio Phi(-x) / pdf(x) for 0 <= x < 1e30: a minimax rational, within 1e-15."""
    s = x * x
    top = 254046.654248846 + s * (
        322873.76434648165
        + s * (56608.345512276734 + s * (2546.3700770712385 + s * 25.37052532579863))
    )
    top += x * (
        407971.1874894886
        + s * (162282.8011181253 + s * (14167.93281212412 + s * (318.3842571452209 + s)))
    )
    bottom = 14484.317074065968 + s * (319.38425714555126 + s)
    bottom = 202699.90314877796 + s * (545031.3308000047 + s * (175823.97356644244 + s * bottom))
    odd = 59103.97429522032 + s * (2571.7406023407725 + s * 25.370525325797967)
    return top / (bottom + x * (487245.034948905 + s * (374642.8824150458 + s * odd)))


@inlined
def decay_ratio(x: float) -> float:
    """(1 - exp(-x)) / x, without cancellation near zero."""
    tail = 1 / 720 - x * (1 / 5040 - x * (1 / 40320 - x * (1 / 362880)))
    series = 1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * tail))))
    return series if abs(x) < 0.08 else (1.0 - exp(-x)) / x
