"""Exact draws of max-stable fields by extremal functions (Dombry, Engelke and Oesting, 2016).

Site by site, the candidates come from the arrivals of a unit Poisson process and independent
Gaussian fields W:

    Brown-Resnick, as log Z    -log(arrival) + W - W[site] - variogram[site]
    extremal-t, as Z^(1 / df)  arrival^(-1 / df) W / W[site],  given W[site]^2 ~ chi-square(df + 1)

One that passes the maximum at a finished site is rejected. Most are, so each is drawn first at the
nearest finished sites, one at a time, and only the survivors are completed, by conditional
simulation. The first site's value is its first arrival's, so to be given that value is to be given
that arrival.

If only values above some floor matter, the maxima start there. Lower candidates are then never
drawn, and the work shrinks with the chance of passing the floor. If only values below some ceiling
matter, a site that has passed it needs no turn of its own.
"""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.dependence.family import FloorSampler
from daskextremes.dependence.simulation.gaussian import Process, factorise
from daskextremes.dependence.simulation.kernels import advance

_BATCH_VALUES = 2**16


@dataclass(frozen=True)
class ExtremalFunctions(FloorSampler):
    process: Process
    df: float  # 0 for Brown-Resnick

    def below(self, ceiling: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Brown-Resnick draws, in which any value above a site's `ceiling` comes out as that."""
        draws = _draw_maxima(self.process, 0.0, n, rng, None, -np.inf, ceiling)
        return np.minimum(draws, ceiling, out=draws)

    def __call__(
        self,
        n: int,
        rng: np.random.Generator,
        first: Floats | None = None,
        floor: Floats | None = None,
    ) -> Floats:
        if not self.df:
            return _draw_maxima(
                self.process, 0.0, n, rng, first, -np.inf if floor is None else floor
            )
        least = 0.0 if floor is None else np.append(0.0, np.exp(floor / self.df))
        roots = _draw_maxima(self.process, self.df, n, rng, first, least)[:, 1:]
        return self.df * np.log(roots, out=roots)


def brown_resnick_sampler(semivariogram: Floats) -> ExtremalFunctions:
    return ExtremalFunctions(factorise(semivariogram), 0.0)


def extremal_t_sampler(semivariogram: Floats, df: float) -> FloorSampler:
    """For the correlation exp(-semivariogram).

    The kernel knows W by its increments alone, so one more site, at which W is zero, comes first.
    """
    increments = np.full(np.add(semivariogram.shape, 1), 0.5)
    increments[0, 0], inner = 0.0, increments[1:, 1:]
    np.expm1(np.negative(semivariogram, out=inner), out=inner)
    inner *= -1
    return ExtremalFunctions(factorise(increments, anchored=True), df)


def compile_simulator() -> None:
    """Or load it from the cache, by drawing one value."""
    brown_resnick_sampler(np.array([[0.0, 1.0], [1.0, 0.0]]))(1, np.random.default_rng(0))


def _draw_maxima(
    process: Process,
    df: float,
    n: int,
    rng: np.random.Generator,
    first: Floats | None,
    least: Floats | float,
    ceiling: Floats | float = np.inf,
) -> Floats:
    sites = len(process.variogram)
    limits = np.full(sites, ceiling)
    batch = max(256, _BATCH_VALUES // sites)
    tables = (process.variogram, process.neighbours, process.factors, process.inverses)
    scratch = (np.empty((3, process.neighbours.shape[1])), np.empty(sites))
    draws = np.empty((n, sites))
    fields = process.draw(min(batch, 4 * n), rng)
    cursor = np.zeros(3, dtype=np.int64)
    arrivals = np.zeros(0) if first is None else np.exp(-np.clip(first, -25.0, 100.0))
    for start in range(0, n, batch):
        maxima = np.full((min(batch, n - start), sites), least)
        cursor[0], arrival, given = df > 0, 0.0, arrivals[start : start + batch]
        maxima[:, : cursor[0]] = np.inf  # the site at which W is zero rejects nothing
        while cursor[0] < sites:
            if cursor[2] == len(fields):
                fields, cursor[2] = process.draw(min(batch, 2 * len(fields)), rng), 0
            state = maxima, cursor, arrival, fields
            arrival = advance(*state, *tables, *scratch, rng, df, given, limits)
        draws[start : start + batch] = maxima
    return draws
