"""Site coordinates as points in a space where distance is Euclidean."""

from collections.abc import Container
from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.errors import InputError

EARTH_RADIUS_KM = 6371.0088
GEOGRAPHIC = ("lon", "lat")
PLANAR = ("x", "y")


def coordinate_names(available: Container[Any]) -> tuple[str, str]:
    """Which pair of columns places the sites. Longitude and latitude win over x and y."""
    for names in (GEOGRAPHIC, PLANAR):
        if all(name in available for name in names):
            return names
    raise InputError("The sites need coordinates: columns x and y, or lon and lat.")


def embed(coordinates: Floats, geographic: bool) -> Floats:
    """Points (sites, 2) in the plane, or (sites, 3) in km on the sphere.

    The distance between points on the sphere is the chord: with the great circle, the variogram
    would be invalid for alpha > 1.
    """
    if not geographic:
        return np.asarray(coordinates, dtype=float)
    lon, lat = np.radians(np.asarray(coordinates, dtype=float)).T
    ring = np.cos(lat)
    return EARTH_RADIUS_KM * np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


def site_points(sites: Any) -> Floats:
    """The points of a DataFrame or Dataset of sites."""
    names = coordinate_names(sites)
    coordinates = np.column_stack([np.asarray(sites[name], dtype=float) for name in names])
    return embed(coordinates, names == GEOGRAPHIC)


def distances(first: Floats, second: Floats) -> Floats:
    """The distance from each of the first points (rows) to each of the second (columns)."""
    from scipy.spatial.distance import cdist  # it is slow to import

    return cdist(first, second)
