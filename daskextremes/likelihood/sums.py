"""Two ways to add up a batch of evaluated terms. Each returns their value.

Derivatives are summed for each cell and for each pair. The chain rule to the parameters is applied
later, once, so these loops know nothing of the design or the variogram. A pass calls one of them by
its address, so that a fit compiles only those that it uses.
"""

from daskextremes.compiled.intrinsics import Pointer, ahead
from daskextremes.compiled.jit import helper
from daskextremes.compiled.quads import Quad, add, lane, load, quad, splat
from daskextremes.dependence import terms as t
from daskextremes.likelihood import workspace as w


def add_hessians(
    terms: Pointer,
    batch: Pointer,
    ends: Pointer,
    runs: int,
    case: int,
    inputs: int,
    cells: Pointer,
    densities: Pointer,
    by_site: Pointer,
    by_pair: Pointer,
    by_input: Pointer,
) -> float:
    """With the exact second derivatives."""
    value, start = 0.0, 0
    for run in range(runs):
        end, pair, swapped = (
            batch[w.RUN_END + run],
            batch[w.RUN_PAIR + run],
            batch[w.RUN_SWAPPED + run],
        )
        sums, weight = (
            ahead(by_pair, pair * (w.PAIR_INPUTS + 8 * inputs)),
            float(batch[w.RUN_COUNT + run]),
        )
        total = slope = curve = 0.0
        with_first = with_second = cross0 = cross1 = cross2 = splat(0.0)
        if case == t.FIRST:
            # The partner is one threshold throughout, so its gradient is applied after the loop.
            partner_slope = partner_curve = partner_mixed = 0.0
            joint = splat(0.0)
            for k in range(start, end):
                cell = ahead(cells, batch[w.TERM_CELL1 + k])
                gradient = load(cell, w.CELL_GRADIENT)
                add(cell, w.CELL_SUMS, quad(terms[t.F1 + k], terms[t.F11 + k], 1.0, 0.0))
                with_first += terms[t.F1A + k] * gradient
                joint += terms[t.F12 + k] * gradient
                partner_slope += terms[t.F2 + k]
                partner_curve += terms[t.F22 + k]
                partner_mixed += terms[t.F2A + k]
                total += terms[t.F + k]
                slope += terms[t.FA + k]
                curve += terms[t.FAA + k]
            cell = ahead(cells, batch[w.TERM_CELL2 + start])
            add(cell, w.CELL_SUMS, quad(partner_slope, partner_curve, 1.0, 0.0))
            gradient = load(cell, w.CELL_GRADIENT)
            with_second = partner_mixed * gradient
            left, right = (gradient, joint) if swapped else (joint, gradient)
            cross0, cross1, cross2 = (
                lane(right, 0) * left,
                lane(right, 1) * left,
                lane(right, 2) * left,
            )
        else:
            for k in range(start, end):
                cell, other = (
                    ahead(cells, batch[w.TERM_CELL1 + k]),
                    ahead(cells, batch[w.TERM_CELL2 + k]),
                )
                gradient = load(cell, w.CELL_GRADIENT)
                add(cell, w.CELL_SUMS, weight * quad(terms[t.F1 + k], terms[t.F11 + k], 1.0, 0.0))
                add(other, w.CELL_SUMS, weight * quad(terms[t.F2 + k], terms[t.F22 + k], 1.0, 0.0))
                with_first += terms[t.F1A + k] * gradient
                with_second += terms[t.F2A + k] * load(other, w.CELL_GRADIENT)
                joint = terms[t.F12 + k] * gradient
                cross0 += other[w.CELL_GRADIENT] * joint
                cross1 += other[w.CELL_GRADIENT + 1] * joint
                cross2 += other[w.CELL_GRADIENT + 2] * joint
                total += terms[t.F + k]
                slope += terms[t.FA + k]
                curve += terms[t.FAA + k]
        add(sums, w.PAIR_CROSS, weight * cross0)
        add(sums, w.PAIR_CROSS + 4, weight * cross1)
        add(sums, w.PAIR_CROSS + 8, weight * cross2)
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
        value, start = value + weight * total, end
    return value


@helper
def _add_input(
    rows: Pointer, number: int, start: int, end: int, weight: float, out: Pointer
) -> None:
    """Add one input's slope, and its mixed derivatives with the inputs up to itself."""
    for place in range(number + 2):
        row, total = ahead(rows, t.FAA + (place - 1) * t.STRIDE if place else t.FA), 0.0
        for k in range(start, end):
            total += row[k]
        out[place] += weight * total


def add_outer_products(
    terms: Pointer,
    batch: Pointer,
    ends: Pointer,
    runs: int,
    case: int,
    inputs: int,
    cells: Pointer,
    densities: Pointer,
    by_site: Pointer,
    by_pair: Pointer,
    by_input: Pointer,
) -> float:
    """With the outer product of each term's score in place of its second derivatives."""
    value, start = 0.0, 0
    for run in range(runs):
        end, pair, swapped = (
            batch[w.RUN_END + run],
            batch[w.RUN_PAIR + run],
            batch[w.RUN_SWAPPED + run],
        )
        sums, weight = (
            ahead(by_pair, pair * (w.PAIR_INPUTS + 8 * inputs)),
            float(batch[w.RUN_COUNT + run]),
        )
        own = ahead(by_input, pair * inputs * (1 + inputs))
        # Here "first" and "second" are the pair's own, whichever of them exceeds.
        cells1, cells2 = ahead(batch, swapped * t.STRIDE), ahead(batch, (1 - swapped) * t.STRIDE)
        slopes1, slopes2 = (
            ahead(terms, t.F1 + swapped * t.STRIDE),
            ahead(terms, t.F2 - swapped * t.STRIDE),
        )
        total = slope = curve = 0.0
        first0 = first1 = first2 = second0 = second1 = second2 = splat(0.0)
        with_first = with_second = cross0 = cross1 = cross2 = splat(0.0)
        for k in range(start, end):
            cell, other, along = ahead(cells, cells1[k]), ahead(cells, cells2[k]), terms[t.FA + k]
            u = slopes1[k] * load(cell, w.CELL_GRADIENT) + load(densities, cells1[k])
            v = slopes2[k] * load(other, w.CELL_GRADIENT) + load(densities, cells2[k])
            add(cell, w.CELL_SUMS, weight * quad(slopes1[k], 0.0, 1.0, 0.0))
            add(other, w.CELL_SUMS, weight * quad(slopes2[k], 0.0, 1.0, 0.0))
            first0, first1 = first0 + lane(u, 0) * u, first1 + lane(u, 1) * u
            second0, second1 = second0 + lane(v, 0) * v, second1 + lane(v, 1) * v
            first2, second2 = first2 + lane(u, 2) * u, second2 + lane(v, 2) * v
            cross0, cross1, cross2 = (
                cross0 + lane(v, 0) * u,
                cross1 + lane(v, 1) * u,
                cross2 + lane(v, 2) * u,
            )
            with_first, with_second = with_first + along * u, with_second + along * v
            total, slope, curve = total + terms[t.F + k], slope + along, curve + along * along
        _add_rows(
            by_site,
            ends[2 * pair] * w.SITE + w.SITE_CURVATURE,
            0.5 * weight,
            first0,
            first1,
            first2,
        )
        _add_rows(
            by_site,
            ends[2 * pair + 1] * w.SITE + w.SITE_CURVATURE,
            0.5 * weight,
            second0,
            second1,
            second2,
        )
        _add_rows(sums, w.PAIR_CROSS, weight, cross0, cross1, cross2)
        add(sums, w.PAIR_INPUTS, weight * with_first)
        add(sums, w.PAIR_INPUTS + 4, weight * with_second)
        own[0] += weight * slope
        own[1] += weight * curve
        for number in range(1, inputs):
            out = ahead(own, number * (1 + inputs))
            for k in range(start, end):
                cell, other = ahead(cells, cells1[k]), ahead(cells, cells2[k])
                along = weight * terms[t.FA + number * t.INPUT_STRIDE + k]
                u = slopes1[k] * load(cell, w.CELL_GRADIENT) + load(densities, cells1[k])
                v = slopes2[k] * load(other, w.CELL_GRADIENT) + load(densities, cells2[k])
                add(sums, w.PAIR_INPUTS + 8 * number, along * u)
                add(sums, w.PAIR_INPUTS + 8 * number + 4, along * v)
                out[0] += along
                for earlier in range(number + 1):
                    out[1 + earlier] += along * terms[t.FA + earlier * t.INPUT_STRIDE + k]
        value, start = value + weight * total, end
    return value


@helper
def _add_rows(out: Pointer, at: int, weight: float, first: Quad, second: Quad, third: Quad) -> None:
    add(out, at, weight * first)
    add(out, at + 4, weight * second)
    add(out, at + 8, weight * third)
