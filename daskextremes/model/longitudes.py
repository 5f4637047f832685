"""Longitudes that run without a jump across a network, for formulas that use `lon`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from daskextremes.arrays import Floats

_WEST = "western limit of lon"  # its key in a model's `learned`, which no expression can have
_LEAST_GAP = 60  # degrees; a network with no wider gap circles the globe, and must jump somewhere


def learn_seam(longitudes: Floats) -> dict[str, float]:
    """If the longitudes as written jump within the network, where to cut the circle instead."""
    ordered = np.unique(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(np.argmax(gaps))
    if gaps[widest] < _LEAST_GAP or gaps[widest] <= 2 * (360 - np.ptp(longitudes)):
        return {}
    middle = ordered[widest] + gaps[widest] / 2 + 180  # of the network
    return {_WEST: float((middle + 90) % 360 - 90 - 180)}


def without_jump(covariates: Mapping[str, Any], learned: Mapping[str, Any]) -> Mapping[str, Any]:
    """The covariates, with `lon` moved by whole turns to lie east of a learned seam."""
    if _WEST not in learned or "lon" not in covariates:
        return covariates
    lon = np.asarray(covariates["lon"], float)
    return {**covariates, "lon": lon - 360 * np.floor((lon - learned[_WEST]) / 360)}
