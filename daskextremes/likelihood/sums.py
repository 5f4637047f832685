"""Two ways to add up a batch of evaluated terms. Each returns their value.

Derivatives are summed for each cell and for each pair. The chain rule to the parameters is applied
later, once, so these loops know nothing of the design or the variogram. A pass calls one of them by
its address, so that a fit compiles only those that it uses.
"""

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import helper, inlined
from daskextremes.compiled.vectors import Quad, add, lane, load, quad, splat
from daskextremes.dependence import terms as t
from daskextremes.likelihood import workspace as w


def add_hessians(
    terms: Pointer,
    batch: Pointer,
    runs: int,
    case: int,
    inputs: int,
    cells: Pointer,
    densities: Pointer,
    by_pair: Pointer,
    by_input: Pointer,
) -> float:
    """With the exact second derivatives."""
    value, start = 0.0, 0
    for run in range(runs):
        end, pair, swapped, weight = _run(batch, run)
        sums = ahead(by_pair, pair * (w.PAIR_INPUTS + 8 * inputs))
        with_first = with_second = cross0 = cross1 = cross2 = splat(0.0)
        values = slope = curve = 0.0
        if case == t.FIRST:
            # The partner is one threshold throughout, so its gradient is applied after the loop.
            joint, partner_slope, partner_curve, partner_mixed = splat(0.0), 0.0, 0.0, 0.0
            for k in range(start, end):
                cell = ahead(cells, batch[w.TERM_CELL1 + k])
                gradient = load(cell, w.CELL_GRADIENT)
                add(cell, w.CELL_SUMS, quad(terms[t.F1 + k], terms[t.F11 + k], 1.0, 0.0))
                with_first += terms[t.F1A + k] * gradient
                joint += terms[t.F12 + k] * gradient
                partner_slope += terms[t.F2 + k]
                partner_curve += terms[t.F22 + k]
                partner_mixed += terms[t.F2A + k]
                values += terms[t.F + k]
                slope += terms[t.FA + k]
                curve += terms[t.FAA + k]
            cell = ahead(cells, batch[w.TERM_CELL2 + start])
            add(cell, w.CELL_SUMS, quad(partner_slope, partner_curve, 1.0, 0.0))
            gradient = load(cell, w.CELL_GRADIENT)
            with_second = partner_mixed * gradient
            left, right = (gradient, joint) if swapped else (joint, gradient)
            cross0, cross1, cross2 = _add_outer(cross0, cross1, cross2, left, right)
        else:
            for k in range(start, end):
                cell, other = (
                    ahead(cells, batch[w.TERM_CELL1 + k]),
                    ahead(cells, batch[w.TERM_CELL2 + k]),
                )
                left, right = load(cell, w.CELL_GRADIENT), load(other, w.CELL_GRADIENT)
                add(cell, w.CELL_SUMS, weight * quad(terms[t.F1 + k], terms[t.F11 + k], 1.0, 0.0))
                add(other, w.CELL_SUMS, weight * quad(terms[t.F2 + k], terms[t.F22 + k], 1.0, 0.0))
                with_first += terms[t.F1A + k] * left
                with_second += terms[t.F2A + k] * right
                joint = terms[t.F12 + k] * right
                cross0, cross1, cross2 = _add_outer(cross0, cross1, cross2, left, joint)
                values += terms[t.F + k]
                slope += terms[t.FA + k]
                curve += terms[t.FAA + k]
        _add_rows(sums, weight, cross0, cross1, cross2)
        add(sums, w.PAIR_INPUTS + 4 * swapped, weight * with_first)
        add(sums, w.PAIR_INPUTS + 4 - 4 * swapped, weight * with_second)
        own = ahead(by_input, pair * inputs * (1 + inputs))
        own[0] += weight * slope
        own[1] += weight * curve
        for number in range(1, inputs):
            rows = ahead(terms, number * t.INPUT_STRIDE)
            with_first = with_second = splat(0.0)
            for k in range(start, end):
                with_first += rows[t.F1A + k] * load(
                    cells, batch[w.TERM_CELL1 + k] + w.CELL_GRADIENT
                )
                with_second += rows[t.F2A + k] * load(
                    cells, batch[w.TERM_CELL2 + k] + w.CELL_GRADIENT
                )
            add(sums, w.PAIR_INPUTS + 8 * number + 4 * swapped, weight * with_first)
            add(sums, w.PAIR_INPUTS + 8 * number + 4 - 4 * swapped, weight * with_second)
            _add_input(rows, number, start, end, weight, ahead(own, number * (1 + inputs)))
        value, start = value + weight * values, end
    return value


@helper
def _add_input(
    rows: Pointer, number: int, start: int, end: int, weight: float, out: Pointer
) -> None:
    """Add one input's slope, and its mixed derivatives with the inputs up to itself."""
    for place in range(number + 2):
        row, summed = ahead(rows, t.FAA + (place - 1) * t.STRIDE if place else t.FA), 0.0
        for k in range(start, end):
            summed += row[k]
        out[place] += weight * summed


def add_outer_products(
    terms: Pointer,
    batch: Pointer,
    runs: int,
    case: int,
    inputs: int,
    cells: Pointer,
    densities: Pointer,
    by_pair: Pointer,
    by_input: Pointer,
) -> float:
    """With the outer product of each term's score in place of its second derivatives."""
    value, start = 0.0, 0
    for run in range(runs):
        end, pair, swapped, weight = _run(batch, run)
        sums = ahead(by_pair, pair * (w.PAIR_INPUTS + 8 * inputs))
        own = ahead(by_input, pair * inputs * (1 + inputs))
        # Here "first" and "second" are the pair's own, whichever of them exceeds.
        cells1, cells2 = ahead(batch, swapped * t.STRIDE), ahead(batch, (1 - swapped) * t.STRIDE)
        slopes1, slopes2 = (
            ahead(terms, t.F1 + swapped * t.STRIDE),
            ahead(terms, t.F2 - swapped * t.STRIDE),
        )
        values = slope = curve = 0.0
        with_first = with_second = cross0 = cross1 = cross2 = splat(0.0)
        for k in range(start, end):
            first, second, along = slopes1[k], slopes2[k], terms[t.FA + k]
            cell, other = cells1[k], cells2[k]
            u, v = _score(cells, densities, cell, first), _score(cells, densities, other, second)
            add(cells, cell + w.CELL_SUMS, weight * quad(first, first * first, 1.0, 0.0))
            add(cells, other + w.CELL_SUMS, weight * quad(second, second * second, 1.0, 0.0))
            cross0, cross1, cross2 = _add_outer(cross0, cross1, cross2, u, v)
            with_first, with_second = with_first + along * u, with_second + along * v
            values, slope, curve = values + terms[t.F + k], slope + along, curve + along * along
        _add_rows(sums, weight, cross0, cross1, cross2)
        add(sums, w.PAIR_INPUTS, weight * with_first)
        add(sums, w.PAIR_INPUTS + 4, weight * with_second)
        own[0] += weight * slope
        own[1] += weight * curve
        for number in range(1, inputs):
            out = ahead(own, number * (1 + inputs))
            for k in range(start, end):
                along = weight * terms[t.FA + number * t.INPUT_STRIDE + k]
                u = _score(cells, densities, cells1[k], slopes1[k])
                v = _score(cells, densities, cells2[k], slopes2[k])
                add(sums, w.PAIR_INPUTS + 8 * number, along * u)
                add(sums, w.PAIR_INPUTS + 8 * number + 4, along * v)
                out[0] += along
                for earlier in range(number + 1):
                    out[1 + earlier] += along * terms[t.FA + earlier * t.INPUT_STRIDE + k]
        value, start = value + weight * values, end
    return value


@inlined
def _run(batch: Pointer, run: int) -> tuple[int, int, int, float]:
    at = ahead(batch, run)
    return at[w.RUN_END], at[w.RUN_PAIR], at[w.RUN_SWAPPED], float(at[w.RUN_COUNT])


@inlined
def _score(cells: Pointer, densities: Pointer, cell: int, slope: float) -> Quad:
    """A term's gradient in the GEV parameters of one of its cells."""
    return slope * load(cells, cell + w.CELL_GRADIENT) + load(densities, cell >> 1)


@inlined
def _add_outer(a: Quad, b: Quad, c: Quad, left: Quad, right: Quad) -> tuple[Quad, Quad, Quad]:
    return a + lane(right, 0) * left, b + lane(right, 1) * left, c + lane(right, 2) * left


@inlined
def _add_rows(sums: Pointer, weight: float, first: Quad, second: Quad, third: Quad) -> None:
    add(sums, w.PAIR_CROSS, weight * first)
    add(sums, w.PAIR_CROSS + 4, weight * second)
    add(sums, w.PAIR_CROSS + 8, weight * third)
