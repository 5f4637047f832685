"""The chain rule: from the sums for each site and pair, to the gradient and curvature in theta."""

from typing import NamedTuple

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import helper
from daskextremes.compiled.vectors import add, load
from daskextremes.likelihood import workspace as w
from daskextremes.likelihood.workspace import Pass


class DesignRow(NamedTuple):
    """One class's design."""

    design: Pointer  # (sites, columns)
    part: Pointer
    index: Pointer
    columns: int


@helper
def apply_design(on: Pass, row: DesignRow, size: int, scratch: Pointer, gradient: Pointer) -> None:
    """Add a segment's sums to the gradient, and to the lopsided curvature that follows it."""
    parameters, width = on.variogram_size + on.inputs - 1, w.PAIR_INPUTS + 8 * on.inputs
    mixed = ahead(scratch, 4 * size)  # (sites, dependence parameters) quads
    fill(mixed, 4 * on.sites * parameters, 0.0)
    for pair in range(on.pairs):
        for parameter in range(parameters):
            number, factor = w.input_of(on, parameter, pair)
            for end in range(2):
                sums = load(on.by_pair, pair * width + w.PAIR_INPUTS + 8 * number + 4 * end)
                add(mixed, 4 * (on.ends[2 * pair + end] * parameters + parameter), factor * sums)
    pair = 0
    for site in range(on.sites):
        # `scratch` takes a quad for each of theta: its mixed derivatives with this site's margins.
        own = ahead(on.by_site, site * w.SITE)
        fill(scratch, 4 * size, 0.0)
        for k in range(4 * parameters):
            scratch[k] = mixed[4 * site * parameters + k]
        _spread(row, site, ahead(own, w.SITE_CURVATURE), scratch)
        while pair < on.pairs and on.ends[2 * pair] == site:
            _spread(row, on.ends[2 * pair + 1], ahead(on.by_pair, pair * width), scratch)
            pair += 1
        for column in range(row.columns):
            at, part = site * row.columns + column, row.part[column]
            factor, out = row.design[at], ahead(gradient, size * (1 + row.index[at]))
            gradient[row.index[at]] += factor * own[w.SITE_GRADIENT + part]
            for k in range(size):
                out[k] += factor * scratch[4 * k + part]


@helper
def _spread(row: DesignRow, site: int, by_part: Pointer, out: Pointer) -> None:
    """Carry a quad for each of a site's GEV parameters to the coefficients that they depend on."""
    for column in range(row.columns):
        at = site * row.columns + column
        add(out, 4 * row.index[at], row.design[at] * load(by_part, 4 * row.part[column]))


@helper
def apply_variogram(on: Pass, scale_hessian: Pointer, size: int, gradient: Pointer) -> None:
    """Add the part that lies in the dependence parameters alone."""
    count, width = on.variogram_size, on.inputs * (1 + on.inputs)
    for row in range(count + on.inputs - 1):
        number = max(row - count + 1, 0)
        sums = ahead(on.by_input, number * (1 + on.inputs))
        for column in range(row + 1):
            other, slope, curve = max(column - count + 1, 0), 0.0, 0.0
            for pair in range(on.pairs):
                left = 1.0 if number else on.scale_gradient[row * on.pairs + pair]
                right = 1.0 if other else on.scale_gradient[column * on.pairs + pair]
                slope += sums[pair * width] * left
                curve += sums[pair * width + 1 + other] * left * right
                if number == 0 and not on.outer:
                    curve += (
                        sums[pair * width] * scale_hessian[(row * count + column) * on.pairs + pair]
                    )
            gradient[row] = slope
            gradient[size * (1 + row) + column] += curve if column < row else 0.5 * curve


@helper
def fill(target: Pointer, count: int, value: float) -> None:
    for k in range(count):
        target[k] = value
