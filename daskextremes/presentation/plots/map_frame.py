"""Where on the page each site goes: a point for a station, a cell for a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from daskextremes.arrays import Floats, Ints
from daskextremes.geometry.points import GEOGRAPHIC, coordinate_names
from daskextremes.observations.grids import is_gridded, to_grid
from daskextremes.presentation.plots.style import FAINT, MUTED, OBSERVED, with_units
from daskextremes.results.record import Record


@dataclass(frozen=True)
class Mesh:
    x: Floats  # the columns' edges
    y: Floats
    cells: tuple[Ints, Ints]  # each site's row and column


@dataclass(frozen=True)
class MapFrame:
    x: Floats
    y: Floats
    labels: tuple[str, str] | None  # None for longitude and latitude
    mesh: Mesh | None = None

    @property
    def aspect(self) -> float:
        """How much longer a unit of y is than one of x."""
        middle = np.clip((self.y.min() + self.y.max()) / 2, -80, 80)
        return 1.0 if self.labels else float(1 / np.cos(np.radians(middle)))

    @property
    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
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

    def frame(self, axes: Axes, ticks: bool) -> None:
        axes.set(xlim=self.limits[0], ylim=self.limits[1], aspect=self.aspect)
        axes.spines[:].set(visible=True, color=FAINT)
        if not ticks:
            axes.set(xticks=[], yticks=[])
            return
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        if self.labels:
            axes.set(xlabel=self.labels[0], ylabel=self.labels[1])
        else:
            axes.xaxis.set_major_formatter(lambda lon, _: _degrees((lon + 180) % 360 - 180, "WE"))
            axes.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "SN"))

    def paint(self, axes: Axes, values: Floats, inches: float, **colours: Any) -> Any:
        """Colour the sites, on a map so many inches wide. Those without a value are grey."""
        lost = np.isnan(values)
        if self.mesh is not None:
            if lost.any():
                self._raster(axes, np.where(lost, 0.25, np.nan), cmap="Greys", vmin=0, vmax=1)
            return self._raster(axes, values, **colours)
        size = np.clip(
            0.2 * (72 * inches) ** 2 * self.height / len(values), 0.3 * inches, 12 * inches
        )
        if lost.any():
            style: Any = {"marker": "x", "color": MUTED, "linewidths": 0.7}
            axes.scatter(self.x[lost], self.y[lost], 0.6 * size, **style)
        order = np.argsort(values)[: np.count_nonzero(~lost)]  # the highest on top
        edge: Any = {"linewidths": 0.25 if size > 10 else 0, "edgecolors": OBSERVED}
        many = len(values) > 5_000
        return axes.scatter(
            self.x[order], self.y[order], size, values[order], rasterized=many, **edge, **colours
        )

    def _raster(self, axes: Axes, values: Floats, **colours: Any) -> Any:
        assert self.mesh is not None
        image = np.full((len(self.mesh.y) - 1, len(self.mesh.x) - 1), np.nan)
        image[self.mesh.cells] = values
        return axes.pcolormesh(self.mesh.x, self.mesh.y, image, rasterized=True, **colours)


def map_frame_of(record: Record, result: xr.Dataset | xr.DataArray) -> MapFrame:
    """For a result over `site` that carries the sites' coordinates."""
    names = coordinate_names(record.sites.variables)
    x, y = (result[name].values.astype(float) for name in names)
    labels = None
    if names == GEOGRAPHIC:
        x = _unwrapped(x)
    else:
        first, second = (with_units(n, record.sites[n].attrs.get("units")) for n in names)
        labels = first, second
    numbers = record.sites.get_index("site").get_indexer(result.get_index("site"))
    given = np.column_stack([result[name].values for name in names])
    cells = (numbers >= 0).all() and np.allclose(record.coordinates[numbers], given)
    if not (cells and is_gridded(record.sites)):
        return MapFrame(x, y, labels)
    rows, columns = (record.sites[name][numbers] for name in ("grid_row", "grid_column"))
    for across, up in ((columns, rows), (rows, columns)):
        if _follows(x, across) and _follows(y, up):
            return MapFrame(x, y, labels, _mesh(x, across, y, up))
    # A projected or curvilinear grid is straight only in its own axes.
    frame = to_grid(xr.Dataset(coords={"site": result["site"].values[:1]}), record.sites)
    (x, x_label), (y, y_label) = (_own_axis(frame, index) for index in (columns, rows))
    return MapFrame(x, y, (x_label, y_label), _mesh(x, columns, y, rows))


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
        return index.values.astype(float), with_units(name, "cell")
    return frame[name].values[index.values].astype(float), with_units(
        name, frame[name].attrs.get("units")
    )


def _mesh(x: Floats, across: xr.DataArray, y: Floats, up: xr.DataArray) -> Mesh | None:
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    (x_edges, columns), (y_edges, rows) = _edges(x, across), _edges(y, up)
    return Mesh(x_edges, y_edges, (rows, columns))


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
    return np.interp(np.arange(place[-1] + 2) - 0.5, beyond, [ends[0], *centres, ends[1]]), place[
        line
    ]


def _degrees(value: float, letters: str) -> str:
    value = round(value, 8)
    return f"{abs(value):.8g}°" + ("" if value % 180 == 0 else letters[int(value > 0)])
