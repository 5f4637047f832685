"""Where on a map each site goes: a point for a station, a cell for a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # its `ndimage` loads on first use
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.geometry.points import GEOGRAPHIC, coordinate_names
from daskextremes.observations.grids import is_gridded, to_grid
from daskextremes.presentation.outlines import Limits

_LONGEST_STEP = 45  # degrees of longitude between neighbouring cells; more means a pole or a cut


@dataclass(frozen=True)
class Mesh:
    x: Floats  # the cells' corners, as (rows + 1, columns + 1)
    y: Floats
    cells: tuple[Ints, Ints]  # each site's row and column


@dataclass(frozen=True)
class MapFrame:
    x: Floats
    y: Floats
    labels: tuple[str, str] | None  # None for longitude and latitude
    mesh: Mesh | None = None

    @property
    def covered(self) -> bool:
        """Whether the sites hide the ground, so that outlines must lie over them."""
        return self.mesh is not None or len(self.x) > 10_000

    @property
    def aspect(self) -> float:
        """How much longer a unit of y is than one of x."""
        middle = np.clip((self.y.min() + self.y.max()) / 2, -80, 80)
        return 1.0 if self.labels else float(1 / np.cos(np.radians(middle)))

    @property
    def limits(self) -> Limits:
        """With a margin, and widened if the sites lie along a line."""
        x, y = (self.x, self.y) if self.mesh is None else (self.mesh.x, self.mesh.y)
        spans = np.array([np.ptp(x), np.ptp(y) * self.aspect])
        longest = spans.max() or 1.0
        margin = 0.08 * longest if self.mesh is None else 0
        width, height = np.maximum(spans + margin, 0.25 * longest) / [2, 2 * self.aspect]
        across, up = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
        return (across - width, across + width), (up - height, up + height)

    @property
    def height(self) -> float:
        """Of the map, over its width."""
        across, up = self.limits
        return float(np.ptp(up) * self.aspect / np.ptp(across))


def map_frame_of(sites: xr.Dataset, result: xr.Dataset | xr.DataArray) -> MapFrame:
    """For a result over `site` that carries its coordinates. `sites` are the fitted ones."""
    names = coordinate_names(sites.variables)
    x, y = (result[name].values.astype(float) for name in names)
    labels = None
    if names == GEOGRAPHIC:
        x = _unwrapped(x)
    else:
        first, second = (_label(name, sites[name].attrs.get("units")) for name in names)
        labels = first, second
    numbers = sites.get_index("site").get_indexer(result.get_index("site"))
    fitted = (numbers >= 0).all() and all(
        np.allclose(sites[name].values[numbers], result[name].values) for name in names
    )
    if not (fitted and is_gridded(sites)):
        return MapFrame(x, y, labels)
    rows, columns = (sites[name][numbers] for name in ("grid_row", "grid_column"))
    for across, up in ((columns, rows), (rows, columns)):
        if _follows(x, across) and _follows(y, up):
            return MapFrame(x, y, labels, _straight_mesh(x, across, y, up))
    mesh = _curved_mesh(x, y, rows.values.astype(int), columns.values.astype(int))
    if labels or mesh is None or _longest_step(mesh.x) < _LONGEST_STEP:
        return MapFrame(x, y, labels, mesh)
    # A grid around a pole is torn by any map of longitude and latitude, but whole in its own axes.
    frame = to_grid(xr.Dataset(coords={"site": result["site"].values[:1]}), sites)
    (x, x_label), (y, y_label) = (_own_axis(frame, index) for index in (columns, rows))
    return MapFrame(x, y, (x_label, y_label), _straight_mesh(x, columns, y, rows))


def _label(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name


def _unwrapped(lon: Floats) -> Floats:
    """Cut at the widest gap, so that a domain across the date line stays in one piece."""
    ring = np.unique(lon % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    if np.ptp(lon) <= 360 - 0.9 * gaps.max():  # as it was given, it is cut at a gap nearly as wide
        return lon
    cut = ring[gaps.argmax()] + gaps.max() / 2
    return (lon - cut) % 360 + cut - 360


def _follows(coordinate: Floats, index: xr.DataArray) -> bool:
    """Whether all cells with one index have one coordinate."""
    return bool((pd.Series(coordinate).groupby(index.values).nunique() == 1).all())


def _own_axis(frame: xr.Dataset, index: xr.DataArray) -> tuple[Floats, str]:
    name = index.attrs["grid_dimension"]
    if name not in frame.coords or frame[name].dtype.kind not in "iuf":
        return index.values.astype(float), _label(name, "cell")
    axis = frame[name]
    return axis.values[index.values].astype(float), _label(name, axis.attrs.get("units"))


def _straight_mesh(x: Floats, across: xr.DataArray, y: Floats, up: xr.DataArray) -> Mesh | None:
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    (x_edges, columns), (y_edges, rows) = _edges(x, across), _edges(y, up)
    x_corners, y_corners = np.meshgrid(x_edges, y_edges)
    return Mesh(x_corners, y_corners, (rows, columns))


def _edges(coordinate: Floats, index: xr.DataArray) -> tuple[Floats, Ints]:
    """The cells' edges along one axis, with room for empty lines, and each site's cell."""
    centres, first, line = np.unique(coordinate, return_index=True, return_inverse=True)
    steps = np.diff(index.values[first].astype(int))
    direction = 1 if np.median(np.sign(steps)) >= 0 else -1
    # A grid that was cut at another longitude runs off its last line and on to its first.
    steps = np.maximum(direction * steps % int(index.attrs["grid_length"]), 1)
    place = np.concatenate([[0], np.cumsum(steps)])
    ends = 2 * centres[[0, -1]] - centres[[1, -2]]
    beyond = [-steps[0], *place, place[-1] + steps[-1]]
    edges = np.interp(np.arange(place[-1] + 2) - 0.5, beyond, [ends[0], *centres, ends[1]])
    return edges, place[line]


def _curved_mesh(x: Floats, y: Floats, rows: Ints, columns: Ints) -> Mesh | None:
    """A projected or rotated grid. Each corner lies amid the four centres around it."""
    rows, columns = rows - rows.min(), columns - columns.min()
    centres = np.full((rows.max() + 3, columns.max() + 3), complex(np.nan))  # with a rim
    centres[rows + 1, columns + 1] = x + 1j * y
    # The rim and any masked cells continue the grid from the nearest cell that has a place.
    complete = _from_nearest(centres)
    offsets = np.indices(centres.shape) - _nearest_known(centres)
    for axis in (0, 1):
        steps = np.diff(centres, axis=axis, append=np.nan)
        if np.isnan(steps).all():
            return None
        complete += offsets[axis] * _from_nearest(steps)
    corners = (complete[1:, 1:] + complete[1:, :-1] + complete[:-1, 1:] + complete[:-1, :-1]) / 4
    return Mesh(corners.real, corners.imag, (rows, columns))


def _nearest_known(values: np.ndarray) -> Ints:
    return scipy.ndimage.distance_transform_edt(
        np.isnan(values), return_distances=False, return_indices=True
    )


def _from_nearest(values: np.ndarray) -> np.ndarray:
    return values[tuple(_nearest_known(values))]


def _longest_step(corners: Floats) -> float:
    return max(np.abs(np.diff(corners, axis=axis)).max() for axis in (0, 1))
