"""Exact draws of Brown-Resnick fields by extremal functions (Dombry, Engelke and Oesting, 2016).

Site by site, the candidates are the functions ``-log(arrival) + W - W[site] - variogram[site]``,
for the arrivals of a unit Poisson process and independent Gaussian fields W. One that passes the
maximum at a finished site is rejected. Most are, so each is drawn first at the nearest finished
sites, one at a time, and only the survivors are completed, by conditional simulation.
"""

import math
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.jit import announcing_compilation
from daskextremes.dependence.simulation.gaussian import Process, coarse_to_fine, factorise
from daskextremes.dependence.simulation.kernels import advance
from daskextremes.errors import InputError

FAMILIES = ("brown-resnick", "inverted-brown-resnick")
MAX_SITES = 10_000  # two dense matrices of this order take 1.6 GB
MAX_VALUES = 100_000_000

_CACHED_SITES = 2_000
_BATCH_VALUES = 2**16


def draw_log_frechet(
    points: Floats, n: int, alpha: float, phi: float, dependence: str, rng: np.random.Generator
) -> Floats:
    """The logarithms (n, sites) of independent fields with unit Fréchet margins.

    `points` is (sites, dimensions), and the semivariogram at distance h is (h / phi) ** alpha.
    """
    check_request(len(points), n, alpha, phi, dependence)
    points = np.ascontiguousarray(points, dtype=float)
    prepare = _prepare if len(points) <= _CACHED_SITES else _prepare.__wrapped__
    process, columns = prepare(points.tobytes(), points.shape[1], float(alpha), float(phi))
    # A generator of our own: the kernel uses it without the lock, and SFC64 is NumPy's fastest.
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=4)))
    with announcing_compilation("simulator"):
        draws = _draw_maxima(process, columns, int(n), rng)
    if dependence == "inverted-brown-resnick":
        for rows in np.array_split(draws, 1 + draws.size // _BATCH_VALUES):  # small temporaries
            rows[:] = _invert(rows)
    return draws


def check_request(sites: int, n: int, alpha: float, phi: float, dependence: str) -> None:
    """Refuse, before any work, what cannot be simulated."""
    if dependence not in FAMILIES:
        raise InputError(f"dependence must be {' or '.join(FAMILIES)}, not {dependence!r}.")
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise InputError(f"n must be a whole number of replicates, at least 1, not {n!r}.")
    if not (isinstance(alpha, Real) and 0 < alpha <= 2):
        raise InputError(f"alpha must be above 0 and at most 2, not {alpha!r}.")
    if not (isinstance(phi, Real) and 0 < phi < math.inf):
        raise InputError(f"phi must be a positive distance, not {phi!r}.")
    if sites < 1:
        raise InputError("There are no sites to simulate.")
    if sites > MAX_SITES:
        raise InputError(
            f"Exact simulation takes at most {MAX_SITES:,} sites, not {sites:,}, because its "
            "memory grows with their square."
        )
    if sites * int(n) > MAX_VALUES:
        raise InputError(
            f"One simulation holds at most {MAX_VALUES:,} values, so at {sites:,} sites n can be "
            f"at most {MAX_VALUES // sites:,}, not {n:,}; draw batches with different seeds."
        )


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.") from None


@lru_cache(maxsize=4)
def _prepare(coordinates: bytes, dimensions: int, alpha: float, phi: float) -> tuple[Process, Ints]:
    """The process at the distinct points, and each given point's place among them."""
    points = np.frombuffer(coordinates).reshape(-1, dimensions)
    distinct, columns = np.unique(points, axis=0, return_inverse=True)
    order = coarse_to_fine(distinct)
    return factorise(distinct[order], alpha, phi), np.argsort(order)[columns.ravel()]


def _draw_maxima(process: Process, columns: Ints, n: int, rng: np.random.Generator) -> Floats:
    sites = len(process.variogram)
    batch = max(256, _BATCH_VALUES // sites)
    tables = (process.variogram, process.neighbours, process.factors, process.inverses)
    scratch = (np.empty((3, process.neighbours.shape[1])), np.empty(sites))
    draws = np.empty((n, len(columns)))
    fields = process.draw(min(batch, 4 * n), rng)
    cursor = np.zeros(3, dtype=np.int64)
    for start in range(0, n, batch):
        maxima = np.full((min(batch, n - start), sites), -np.inf)
        cursor[0], arrival = 0, 0.0
        while cursor[0] < sites:
            if cursor[2] == len(fields):
                fields, cursor[2] = process.draw(min(batch, 2 * len(fields)), rng), 0
            arrival = advance(maxima, cursor, arrival, fields, *tables, *scratch, rng)
        draws[start : start + batch] = maxima.take(columns, axis=1)
    return draws


def _invert(log_frechet: Floats) -> Floats:
    """Swap the tails: x becomes -1 / log(1 - exp(-1 / x))."""
    rate = np.exp(-log_frechet)
    with np.errstate(divide="ignore"):
        log_tail = np.where(rate < math.log(2), np.log(-np.expm1(-rate)), np.log1p(-np.exp(-rate)))
    return -np.log(-log_tail)
