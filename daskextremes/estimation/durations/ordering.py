"""Curves of depth that never fall with duration, and whose intensity never rises.

On log axes that is a slope between 0 and 1. A B-spline's slope is a weighted mean of the slopes
between its control points, so it is enough to put those in order.
"""

import numpy as np

from daskextremes.arrays import Floats

_NODES_PER_DOUBLING = 4
_LEAST_NODES = 8
_MARGIN = 1e-3  # of the slope from its two limits, so that rounding cannot cross them
_NEGLIGIBLE = 1e-3  # of a curve's greatest depth; less than that, or none, has no useful log


def nodes_between(shortest: float, longest: float) -> Floats:
    """The durations at which `ordered` needs the depths."""
    count = max(_LEAST_NODES, round(_NODES_PER_DOUBLING * np.log2(longest / shortest)))
    return np.geomspace(shortest, longest, count)


def ordered(nodes: Floats, depths: Floats, hours: Floats) -> Floats:
    """At these durations, from (nodes, ...) depths. A curve that is in order stays as it is.

    Any other becomes the mean of the nearest ordered curves above and below it. So of two curves,
    the higher stays the higher.
    """
    from scipy.interpolate import BSpline, make_interp_spline

    greatest = depths.max(axis=0)
    logs = np.log(np.maximum(depths / np.where(greatest > 0, greatest, 1), _NEGLIGIBLE))
    spline = make_interp_spline(np.log(nodes), logs, check_finite=False)
    places = np.convolve(spline.t[1:-1], np.ones(3) / 3, "valid")  # of the control points
    places = places.reshape(-1, *[1] * (depths.ndim - 1))
    controls = (_above(places, spline.c) - _above(-places[::-1], -spline.c[::-1])[::-1]) / 2
    return np.maximum(greatest, 0) * np.exp(BSpline(spline.t, controls, 3)(np.log(hours)))


def _above(x: Floats, y: Floats) -> Floats:
    """The lowest points, not beneath these, whose slopes are within the limits."""
    least, most = _MARGIN * x, (1 - _MARGIN) * x
    forward = least + np.maximum.accumulate(y - least)
    backward = most + np.maximum.accumulate((y - most)[::-1])[::-1]
    return np.maximum(forward, backward)
