"""A family's exact pair terms, for arrays of values on the standard Gumbel scale."""

from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.compiled.intrinsics import FAMILY_SIGNATURE, ahead, call_family, start_of
from daskextremes.compiled.jit import address_of_compiled, kernel
from daskextremes.dependence import terms as t
from daskextremes.dependence.family import Family

_TILE_SIZE = t.CHANNELS + t.MAX_CHANNELS * t.TILE
# A value is known exactly, or to lie below its threshold, or beyond a level, as a low flow of zero.
EXACT, BELOW, BEYOND = range(3)
_LEAST_CHANCE = 1e-10  # a difference of chances that is smaller is mostly rounding error


def gain_over_independence(
    family: Family, own: Floats, kinds: tuple[int, int], values: Floats, scale: Floats
) -> Floats:
    """As `exact_terms`, for two kinds of value in the order BEYOND, EXACT, BELOW."""
    rates, exact = np.exp(-values), np.equal(kinds, EXACT)[:, None]
    if kinds[0] != BEYOND:
        found = exact_terms(family, own, t.NEITHER + int(exact.sum()), values, scale)
        found[0] += (rates + exact * values).sum(axis=0)
        found[1:] += (exact - rates)[:, None]
        return found
    # Beyond is all but below. So the ratio to independence is 1 - (that of below - 1) times odds.
    below = (EXACT, BELOW) if exact[1] else (BELOW, BELOW)
    inner = gain_over_independence(family, own, below, values[::-1], scale)[[0, 2, 1]]
    beyond = np.equal(kinds, BEYOND)[:, None]
    odds = np.where(beyond, -1 / np.expm1(rates), 1).prod(axis=0)
    ratio = np.maximum(1 + odds * np.expm1(inner[0]), _LEAST_CHANCE)
    growth = (beyond * rates / -np.expm1(-rates))[:, None]  # of the log of each site's odds
    slopes = odds * (np.exp(inner[0]) * inner[1:] + np.expm1(inner[0]) * growth) / ratio
    return np.concatenate([np.log(ratio)[None], slopes * (ratio > _LEAST_CHANCE)])


def exact_terms(family: Family, own: Floats, case: int, values: Any, scale: Floats) -> Floats:
    """(3, scales, terms): the log density, and its slopes in the first value and in the second.

    `values` is (2, terms), with a censored one given as its threshold. `scale` is (scales, terms),
    or (scales, 1) if all terms share them.
    """
    values = np.ascontiguousarray(values, dtype=float)
    out = np.empty((3, len(scale), values.shape[1]))
    address = address_of_compiled(FAMILY_SIGNATURE, family.evaluate)
    constants, work = np.array(family.constants(own), float), np.ones(t.TERMS_SIZE + 2 * _TILE_SIZE)
    scale = np.ascontiguousarray(scale, dtype=float)
    _evaluate(address, constants, family.channels, case, values, scale, work, out)
    return out


def compile_terms() -> None:
    """Or load it from the cache, by running it on no terms."""
    row, table = np.zeros(0), np.zeros((0, 0))
    _evaluate(0, row, 0, 0, table, table, row, np.zeros((0, 0, 0)))


@kernel
def _evaluate(
    family: int,
    constants: Floats,
    channels: int,
    case: int,
    values: Floats,
    scale: Floats,
    work: Floats,
    out: Floats,
) -> None:
    (_, scales, total), own_scales = out.shape, scale.shape[1] > 1
    terms, given, result = start_of(work), start_of(values), start_of(out)
    for start in range(0, total, t.TILE):
        count = min(total - start, t.TILE)
        for site in range(2):
            tile = ahead(terms, t.TERMS_SIZE + site * _TILE_SIZE)
            for k in range(count):
                tile[t.T + k] = given[site * total + start + k]
            call_family(family, (tile, t.TILE, t.CELLS, start_of(constants)))
            for k in range(t.TILE):
                terms[t.T1 + site * t.STRIDE + k] = tile[t.S + k]
                terms[t.E1 + site * t.STRIDE + k] = tile[t.E + k]
                for channel in range(channels):
                    row = t.CHANNELS1 + (site * t.MAX_CHANNELS + channel) * t.STRIDE
                    terms[row + k] = tile[t.CHANNELS + channel * t.TILE + k]
        for number in range(scales):
            for k in range(count):
                terms[t.A + k] = start_of(scale)[
                    number * total + start + k if own_scales else number
                ]
            call_family(family, (terms, t.TILE, case, start_of(constants)))
            value = ahead(result, number * total + start)
            for k in range(count):
                value[k] = terms[t.F + k]
                for site in range(2):
                    tile = ahead(terms, t.TERMS_SIZE + site * _TILE_SIZE)
                    slope = terms[t.F1 + site * t.STRIDE + k] * tile[t.S_T + k]
                    if case - t.NEITHER > site:  # it exceeds, so its Jacobian counts
                        value[k] += tile[t.LOG_SLOPE + k]
                        slope += tile[t.LOG_SLOPE_T + k]
                    value[(1 + site) * scales * total + k] = slope
