"""The GEV's transform to the log-Fréchet scale, t = log1p(xi z) / xi."""

from daskextremes.compiled.intrinsics import Pointer
from daskextremes.compiled.jit import helper
from daskextremes.compiled.special import log
from daskextremes.dependence.terms import T_XI, T_XIXI, T_Z, XI, T, Z

# Beyond these, a value counts as outside the GEV's support: its density is under exp(-300).
T_LOWEST, T_HIGHEST = -30.0, 300.0


@helper
def transform(cells: Pointer, count: int) -> None:
    """Fill in t and its derivatives. Outside the support, t is held at its bound and is flat.

    With x = xi z and r = 1 / (1 + x): t = z g0(x), dt/dxi = z^2 g1(x), d2t/dxi2 = z^3 g2(x), where
    g0 = log1p(x) / x, g1 = (r - g0) / x and g2 = -(r^2 + 2 g1) / x. Near x = 0 those cancel, so
    g2 comes from its series and the same relations are run backwards.
    """
    for k in range(count):
        z = cells[Z + k]
        x = cells[XI + k] * z
        r = 1.0 / (1.0 + x)
        series = 72 / 10 - x * (90 / 11 - x * (110 / 12 - x * (132 / 13 - x * (156 / 14))))
        series = 20 / 6 - x * (30 / 7 - x * (42 / 8 - x * (56 / 9 - x * series)))
        series = 2 / 3 - x * (6 / 4 - x * (12 / 5 - x * series))
        small = abs(x) < 0.04
        inverse = 1.0 / x
        g0 = log(1.0 + x) * inverse
        g1 = -0.5 * (r * r + x * series) if small else (r - g0) * inverse
        g2 = series if small else -(r * r + 2.0 * g1) * inverse
        t = z * (r - x * g1 if small else g0)
        inside = (t > T_LOWEST) & (t < T_HIGHEST)
        cells[T + k] = t if inside else (T_HIGHEST if z > 0.0 else T_LOWEST)
        cells[T_Z + k] = r if inside else 0.0
        cells[T_XI + k] = z * z * g1 if inside else 0.0
        cells[T_XIXI + k] = z * z * z * g2 if inside else 0.0
