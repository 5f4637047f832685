"""The basis of smooth(): a constant, two linear terms, and Gaussians at space-filling knots."""

import math

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.geometry.points import EARTH_RADIUS_KM, distances
from daskextremes.model.columns import Smooth

UNPENALISED = 3
_SITES_PER_KNOT = 20


def origin_of(coordinates: Floats, geographic: bool) -> Floats:
    """The middle of a block's (sites, 2) coordinates."""
    origin = coordinates.mean(axis=0)
    if geographic:
        lon = np.radians(coordinates[:, 0])
        origin[0] = np.degrees(np.arctan2(np.sin(lon).sum(), np.cos(lon).sum()))
    return origin


def local_plane(coordinates: Floats, origin: Floats, geographic: bool) -> Floats:
    """Offsets (sites, 2) from one origin, or from one for each site; in km for degrees."""
    offsets = coordinates - origin
    if geographic:
        offsets[:, 0] = ((offsets[:, 0] + 180) % 360 - 180) * np.cos(np.radians(origin[..., 1]))
        offsets *= math.radians(EARTH_RADIUS_KM)
    return offsets


def knot_count(smooth: Smooth, sites: int) -> int:
    """How many knots a block gets: those asked for if it can bear them, else one per 20 sites."""
    if smooth.knots is not None:
        return max(0, min(smooth.knots, sites - UNPENALISED))
    return max(0, min(max(2, round(sites / _SITES_PER_KNOT)), (sites - UNPENALISED - 1) // 3))


def place_knots(smooth: Smooth, plane: Floats, knots_per_block: int) -> Floats:
    """Rows of (x, y, bandwidth), padded with NaN to `knots_per_block` rows.

    Knots start at the sites farthest from one another, then move to the centres of the sites
    nearest to them. Rounded, sorted coordinates make ties fall the same way in any units.
    """
    knots = np.full((knots_per_block, 3), np.nan)
    count = knot_count(smooth, len(plane))
    if count == 0:
        return knots
    extent = np.abs(plane).max()
    points = np.rint(plane * (2.0**20 / extent))
    points = points[np.lexsort(points.T)]
    between = distances(points, points)
    chosen = [int(np.argmax((points**2).sum(axis=1)))]
    while len(chosen) < count:
        chosen.append(int(np.argmax(between[chosen].min(axis=0))))
    centres = points[chosen]
    for _ in range(8):
        members = distances(centres, points).argmin(axis=0) == np.arange(count)[:, None]
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
    radius = math.sqrt((plane**2).sum(axis=1).mean())
    knots[:count, :2] = centres * (extent / 2.0**20)
    knots[:count, 2] = smooth.bandwidth or radius * min(1.25, 3 / math.sqrt(count))
    return knots


def basis(plane: Floats, knots: Floats) -> Floats:
    """(sites, 3 + knots), for one set of knots or one for each site. Absent knots give zeros.

    The radial functions are exp(-h^2 / (2 bandwidth^2)).
    """
    squared = ((plane[:, None, :] - knots[..., :2]) ** 2).sum(axis=-1)
    radial = np.nan_to_num(np.exp(-0.5 * squared / knots[..., 2] ** 2))
    return np.column_stack([np.ones(len(plane)), plane, radial])
