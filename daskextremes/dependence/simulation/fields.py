"""Exact draws of any family's fields at any sites, with the limits on their size."""

import threading
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.jit import announcing_compilation
from daskextremes.dependence.family import FloorSampler, Sampler
from daskextremes.dependence.model import Dependence
from daskextremes.dependence.simulation.gaussian import coarse_to_fine
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError

MAX_SITES = 10_000  # two dense matrices of this order take 1.6 GB
MAX_VALUES = 100_000_000

_CACHED_SITES = 2_000
_preparing = threading.Lock()


def draw_log_frechet(
    dependence: Dependence,
    theta: Floats,
    locations: Locations,
    n: int,
    rng: np.random.Generator,
    given: tuple[int, Floats] | None = None,
    floor: Floats | None = None,
) -> Floats:
    """The logarithms (n, sites) of independent fields with unit Fréchet margins.

    `given` is a site's number, and its value in each of the fields. Values below a site's `floor`
    may come out as any other such value, which lets a family skip much of its work.
    """
    check_request(len(locations), n)
    if len(locations) == 1 and np.isnan(theta).any():  # a lone gauge has no dependence
        return rng.gumbel(size=(n, 1)) if given is None else np.array(given[1])[:, None]
    table = np.hstack([locations.points, locations.covariates], dtype=float)
    prepare = _prepare if len(locations) <= _CACHED_SITES else _prepare.__wrapped__
    shape = locations.points.shape[1], table.shape[1]
    fitted, first = tuple(theta[: dependence.count]), None if given is None else given[0]
    with _preparing:  # so that threads share one sampler
        sampler, columns = prepare(dependence, fitted, table.tobytes(), shape, first)
    # A generator of our own: the kernel uses it without the lock, and SFC64 is NumPy's fastest.
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=4)))
    with announcing_compilation("simulator"):
        if given is not None:
            draws = sampler(int(n), rng, given[1])
        elif floor is not None and isinstance(sampler, FloorSampler):
            lowest = np.full(columns.max() + 1, np.inf)  # of the sites that share a point
            np.minimum.at(lowest, columns, floor)
            draws = sampler(int(n), rng, floor=lowest)
        else:
            draws = sampler(int(n), rng)
    if len(columns) > draws.shape[1]:
        return draws.take(columns, axis=1)
    for rows in np.array_split(draws, 1 + draws.size // 2**16):  # in place, to spare memory
        rows[:] = rows.take(columns, axis=1)
    return draws


def check_request(sites: int, n: int) -> None:
    """Refuse, before any work, what cannot be simulated."""
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise InputError(f"n must be a whole number of replicates, at least 1, not {n!r}.")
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
def _prepare(
    dependence: Dependence,
    theta: tuple[float, ...],
    table: bytes,
    widths: tuple[int, int],
    first: int | None,
) -> tuple[Sampler, Ints]:
    """A sampler at the distinct points, from any `first` on, and each site's place among them."""
    rows = np.frombuffer(table).reshape(-1, widths[1])
    locations = Locations(rows[:, : widths[0]], rows[:, widths[0] :])
    _, distinct, columns = np.unique(
        locations.points, axis=0, return_index=True, return_inverse=True
    )
    if not dependence.variogram.joins_coincident_sites:
        distinct = columns = np.arange(len(locations))
    order = coarse_to_fine(
        locations.points[distinct], 0 if first is None else int(columns.flat[first])
    )
    spatial, own = dependence.split(np.array(theta))
    semivariogram = dependence.variogram.matrix(spatial, locations[distinct[order]])
    if not semivariogram.max() < 1e100:
        raise InputError("phi is too small for the distances between these sites.")
    return dependence.family.sampler(semivariogram, own), np.argsort(order)[columns.ravel()]
