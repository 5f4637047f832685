"""The kernel against 400-digit derivatives of the pair's distribution function."""

import os
import platform
import subprocess
import sys

import mpmath as mp
import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose

from daskextremes.compiled import special
from tests.likelihood.blocks import build, theta_of
from tests.plain import FAMILIES


def brown_resnick(e1, e2, a):
    """From the rates exp(-t): the distribution function, its two derivatives and the density."""
    w = a / 2 + mp.log(e1 / e2) / a
    v1, v2 = e1 * mp.ncdf(w), e2 * mp.ncdf(a - w)
    joint = mp.exp(-v1 - v2)
    return joint, joint * v1, joint * v2, joint * (v1 * v2 + e1 * mp.npdf(w) / a)


def inverted(e1, e2, a):
    u1, u2 = mp.exp(-e1), mp.exp(-e2)
    z1, z2 = -mp.log1p(-u1), -mp.log1p(-u2)
    slope1, slope2 = u1 * e1 / ((1 - u1) * z1), u2 * e2 / ((1 - u2) * z2)
    joint, first, second, both = brown_resnick(z1, z2, a)
    first, second = u1 * e1 - first * slope1, u2 * e2 - second * slope2
    return u1 + u2 - 1 + joint, first, second, both * slope1 * slope2


def mixture(e1, e2, a, weight):
    x, x1, x2, x12 = brown_resnick(weight * e1, weight * e2, a)
    y, y1, y2, y12 = inverted((1 - weight) * e1, (1 - weight) * e2, a)
    return x * y, x1 * y + x * y1, x2 * y + x * y2, x12 * y + x1 * y2 + x2 * y1 + x * y12


def extremal_t(e1, e2, a, log_df=0):
    df, rho = mp.exp(log_df), mp.exp(-a * a / 2)
    spread, ratio = mp.sqrt(1 - rho**2), (e1 / e2) ** (1 / df)

    def cdf(x):
        tail = mp.betainc((df + 1) / 2, 0.5, 0, 1 / (1 + x * x), regularized=True) / 2
        return tail if x < 0 else 1 - tail

    x1, x2 = (ratio - rho) / spread, (1 / ratio - rho) / spread
    v1, v2, pdf = (
        e1 * cdf(x1),
        e2 * cdf(x2),
        (1 + x1**2) ** (-df / 2 - 1) / mp.beta(df / 2 + 0.5, 0.5),
    )
    return [mp.exp(-v1 - v2) * x for x in (1, v1, v2, v1 * v2 + e1 * pdf * ratio / (df * spread))]


EXACT = {
    "extremal-t": extremal_t,
    "schlather": extremal_t,
    "brown-resnick": brown_resnick,
    "inverted-brown-resnick": inverted,
    "mixture": mixture,
}


def exact_log_g(theta, y, exceeds, distance, dependence):
    omega, zeta, *own, location, log_scale, xi = theta
    a = mp.sqrt(2 * (distance / mp.exp(zeta)) ** (2 / (1 + mp.exp(-omega))))
    z = [(mp.mpf(value) - location) / mp.exp(log_scale) for value in y]
    t = [mp.log1p(xi * value) / xi if xi else value for value in z]
    g = EXACT[dependence](mp.exp(-t[0]), mp.exp(-t[1]), a, *own)[exceeds[0] + 2 * exceeds[1]]
    return mp.log(g) - sum(log_scale + xi * t[k] for k in (0, 1) if exceeds[k])


CASES = {
    "gumbel": (0.0, 1.0, (1.3, 0.4)),
    "nearly gumbel": (1e-9, 1.0, (1.3, 2.4)),
    "either side of the series' edge": (0.02, 1.0, (1.99, 2.01)),
    "close sites, close values": (0.2, 1e-9, (1.00002, 1.0)),
    "close sites, first larger": (0.2, 1e-3, (2.2, 0.5)),
    "close sites, second larger": (0.2, 1e-3, (0.5, 2.2)),
    "far sites": (0.2, 3e3, (3.0, 0.5)),
    "far upper tail": (0.0, 2.0, (90.0, 60.0)),
    "one in the far upper tail": (0.3, 50.0, (1e9, 0.5)),
    "lower tail": (0.0, 2.0, (-3.0, -1.5)),
    "near the upper end": (-0.4, 2.0, (2.499, 2.4)),
}


@pytest.mark.parametrize("dependence", FAMILIES)
@pytest.mark.parametrize("exceeds", [(True, True), (True, False), (False, False)])
@pytest.mark.parametrize("case", CASES)
def test_pair_term_matches_mpmath(case, exceeds, dependence):
    xi, distance, y = CASES[case]
    points = np.array([[0, 0], [0, distance]], float)
    thresholds = np.where(exceeds, -np.inf, y)
    block = build(np.array([y]), thresholds, points, np.zeros(1), dependence)
    at = theta_of(dependence, 0, 0, 0, 0, 0, 0, 0, xi)
    result, used = block.hessian(at), [*range(len(at) - 5), -3, -1]
    with mp.workdps(400):
        theta, step = mp.matrix(at[used]), mp.mpf(10) ** -30
        value = exact_log_g(theta, y, exceeds, distance, dependence)
        moved = [theta + step * mp.eye(len(used))[:, k] for k in range(len(used))]
        slopes = [
            (exact_log_g(at, y, exceeds, distance, dependence) - value) / step for at in moved
        ]
    expected = np.array(slopes, float)
    assert_allclose(result.value, float(value), rtol=1e-11, atol=1e-14)
    atol = 1e-9 * max(abs(expected).max(), 1)
    assert_allclose(result.gradient[used], expected, rtol=0, atol=atol)


def test_sites_so_close_that_the_normal_tail_underflows():
    points = np.array([[0, 0], [0, 1e-8]])
    for thresholds, exceeds in [([0, 0], (True, True)), ([0, 1], (True, False))]:
        block = build(np.array([[4.0, 1.0]]), thresholds, points, np.zeros(1), "brown-resnick")
        with mp.workdps(50):
            exact = exact_log_g([0, 0, 0, 0, 0], (4, 1), exceeds, mp.mpf(1e-8), "brown-resnick")
        assert exact < -1e8
        assert_allclose(block.hessian(np.zeros(8)).value, float(exact), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "exact", "grid"),
    [
        (special.exp, mp.exp, np.linspace(-699, 700, 1001)),
        (special.log, mp.log, np.r_[np.geomspace(1e-300, 1e300, 500), np.linspace(0.5, 2, 500)]),
        (special.mills, lambda x: mp.ncdf(-x) / mp.npdf(x), np.geomspace(1e-6, 1e9, 500)),
        (special.decay_ratio, lambda x: -mp.expm1(-x) / x, np.geomspace(1e-12, 1e3, 500)),
    ],
)
def test_special_functions(function, exact, grid):
    call = njit(lambda x: function(x))
    with mp.workdps(60):
        assert_allclose([call(x) for x in grid], [float(exact(mp.mpf(x))) for x in grid], 3e-15)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_a_processor_without_avx_or_fused_multiply_add(tmp_path):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    selection = "pair_term_matches_mpmath and brown and not inverted"
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", selection]
    run = subprocess.run(command, env=os.environ | old, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
