"""Exact draws of Brown-Resnick fields by extremal functions (Dombry, Engelke and Oesting, 2016).

Site by site, the candidates are the functions ``-log(arrival) + W - W[site] - variogram[site]``,
for the arrivals of a unit Poisson process and independent Gaussian fields W. One that passes the
maximum at a finished site is rejected. Most are, so each is drawn first at the nearest finished
sites, one at a time, and only the survivors are completed, by conditional simulation.
"""

from functools import partial

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.dependence.family import Sampler
from daskextremes.dependence.simulation.gaussian import Process, factorise
from daskextremes.dependence.simulation.kernels import advance

_BATCH_VALUES = 2**16


def brown_resnick_sampler(semivariogram: Floats) -> Sampler:
    return partial(_draw_maxima, factorise(semivariogram))


def _draw_maxima(process: Process, n: int, rng: np.random.Generator) -> Floats:
    sites = len(process.variogram)
    batch = max(256, _BATCH_VALUES // sites)
    tables = (process.variogram, process.neighbours, process.factors, process.inverses)
    scratch = (np.empty((3, process.neighbours.shape[1])), np.empty(sites))
    draws = np.empty((n, sites))
    fields = process.draw(min(batch, 4 * n), rng)
    cursor = np.zeros(3, dtype=np.int64)
    for start in range(0, n, batch):
        maxima = np.full((min(batch, n - start), sites), -np.inf)
        cursor[0], arrival = 0, 0.0
        while cursor[0] < sites:
            if cursor[2] == len(fields):
                fields, cursor[2] = process.draw(min(batch, 2 * len(fields)), rng), 0
            arrival = advance(maxima, cursor, arrival, fields, *tables, *scratch, rng)
        draws[start : start + batch] = maxima
    return draws
