"""The inner loops of exact simulation. `extremal_functions` explains the method."""

import math

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.jit import kernel


@kernel
def advance(
    maxima: Floats,
    cursor: Ints,
    arrival: float,
    fields: Floats,
    variogram: Floats,
    neighbours: Ints,
    factors: Floats,
    inverses: Floats,
    small: Floats,
    candidate: Floats,
    rng: np.random.Generator,
    df: float,
    given: Floats,
    ceiling: Floats,
) -> float:
    """Raise `maxima` (replicates, sites) by extremal functions until done or out of `fields`.

    `cursor` is the site, the replicate and the first unused field, and is updated in place. The
    result is the Poisson process's next arrival, to be passed back in; zero starts a new process.
    `small` (3, neighbours) and `candidate` (sites) are scratch space. `df` is zero for
    Brown-Resnick. `given` is empty, or holds each replicate's first arrival at the first site.
    A site that has passed its `ceiling` when its turn comes is skipped, and left at infinity.
    """
    replicates, sites = maxima.shape
    normals, gaps, weights = small[0], small[1], small[2]
    first, used = cursor[1], cursor[2]
    student = df > 0.0
    drifting, gain = 0.0 if student else 1.0, 1.0
    for site in range(cursor[0], sites):
        near, factor, inverse = neighbours[site], factors[site], inverses[site]
        drift = variogram[site]
        count = min(site, len(near))
        for replicate in range(first, replicates):
            if maxima[replicate, site] > ceiling[site]:
                maxima[replicate, site] = math.inf  # being unfinished, it must reject nothing
                continue
            if arrival == 0.0:
                is_given = site == student and len(given) > 0
                arrival = given[replicate] if is_given else rng.standard_exponential()
            highest = maxima[replicate, site]
            last_arrival = highest**-df if student else math.exp(-highest)
            while arrival < last_arrival:
                if used == len(fields):
                    cursor[0], cursor[1], cursor[2] = site, replicate, used
                    return arrival
                height = -math.log(arrival)
                arrival += rng.standard_exponential()

                if student:  # the first neighbour is the site at which W is zero
                    height, level = math.exp(height / df), math.sqrt(rng.chisquare(df + 1.0))
                    gain, normals[0] = height / level, -level

                rejected = False
                for i in range(count):
                    if i >= student:
                        normals[i] = rng.standard_normal()
                    increment = 0.0
                    for j in range(i + 1):
                        increment += factor[i, j] * normals[j]
                    value = height + gain * increment - drifting * drift[near[i]]
                    if value >= maxima[replicate, near[i]]:
                        rejected = True
                        break
                    gaps[i] = increment
                if rejected:
                    continue

                # Krige a fresh field onto the increments that were drawn at the neighbours.
                field = fields[used]
                used += 1
                for i in range(len(near)):
                    weights[i] = 0.0
                for i in range(count):
                    gap = gain * (gaps[i] - (field[near[i]] - field[site]))
                    for j in range(count):
                        weights[j] += inverse[i, j] * gap
                total, offset = -drifting, height - gain * field[site]
                for i in range(count):
                    total += weights[i]
                    offset += weights[i] * drift[near[i]]
                for j in range(sites):
                    candidate[j] = offset + gain * field[j] + total * drift[j]
                for i in range(0, count, 4):  # four rows a pass, to save loads and stores
                    p, q, r, s = near[i], near[i + 1], near[i + 2], near[i + 3]
                    a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
                    for j in range(sites):
                        candidate[j] -= (a * variogram[p, j] + b * variogram[q, j]) + (
                            c * variogram[r, j] + d * variogram[s, j]
                        )

                current = maxima[replicate]
                for j in range(site):
                    rejected |= candidate[j] >= current[j]
                if not rejected:
                    for j in range(sites):  # from zero, or the loop is not vectorised
                        current[j] = candidate[j] if candidate[j] > current[j] else current[j]
                    current[site] = height
                    break
            arrival = 0.0
        first = 0
    cursor[0], cursor[1], cursor[2] = sites, 0, used
    return 0.0
