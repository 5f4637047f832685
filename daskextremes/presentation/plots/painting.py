"""A map on Matplotlib axes: its frame, its outlines and its coloured sites."""

from typing import Any

import numpy as np
from matplotlib import collections, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from daskextremes.arrays import Floats
from daskextremes.presentation.map_frame import MapFrame, Mesh
from daskextremes.presentation.outlines import outlines_within
from daskextremes.presentation.plots.style import FAINT, MUTED, OBSERVED, literal

_WATER, _LAKE, _LAND, _RIVER, _SHORE = "#e6eff6", "#d5e4f0", "#fbfaf7", "#c5d9ea", "#7d8b98"
_GAP = np.full((1, 2), np.nan)


def frame(axes: Axes, where: MapFrame, ticks: bool) -> None:
    axes.set(xlim=where.limits[0], ylim=where.limits[1], aspect=where.aspect)
    axes.spines[:].set(visible=True, color=FAINT)
    if not ticks:
        axes.set(xticks=[], yticks=[])
        return
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    if where.labels:
        axes.set(xlabel=literal(where.labels[0]), ylabel=literal(where.labels[1]))
    else:
        axes.xaxis.set_major_formatter(lambda lon, _: _degrees((lon + 180) % 360 - 180, "WE"))
        axes.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "SN"))


def outline(panels: list[Axes], where: MapFrame) -> None:
    """Coasts, rivers and borders. Plain x and y have none."""
    if where.labels:
        return
    drawn = outlines_within(where.limits, np.ptp(where.limits[0]) / 1500)
    above, ink = (1.5, OBSERVED) if where.covered else (0.8, _SHORE)
    for axes in panels:
        axes.set_facecolor(_WATER)
        axes.grid(False)
        for rings, colour in ((drawn.land, _LAND), (drawn.lakes, _LAKE)):
            fill = collections.PolyCollection(rings, facecolors=colour, lw=0, zorder=0)
            axes.add_collection(fill, autolim=False)
        for lines, colour, width, order in (
            (drawn.rivers, _RIVER, 0.4, 0.1),
            (drawn.coasts if where.covered else [], "#ffffff99", 1.4, above),
            (drawn.states, ink, 0.2, above),
            (drawn.countries, ink, 0.6, above),
            (drawn.coasts, ink, 0.4, above),
        ):
            # As one broken line, which is drawn far faster than thousands.
            whole = np.vstack([_GAP, *(part for line in lines for part in (line, _GAP))])
            strokes = collections.LineCollection([whole], colors=colour, lw=width, zorder=order)
            axes.add_collection(strokes, autolim=False)


def paint(
    axes: Axes, where: MapFrame, values: Floats, inches: float, **colours: Any
) -> ScalarMappable:
    """Colour the sites, on a map so many inches wide. Those without a value are grey."""
    lost = np.isnan(values)
    if where.mesh is not None:
        if lost.any():
            _raster(axes, where.mesh, np.where(lost, 0.25, np.nan), cmap="Greys", vmin=0, vmax=1)
        return _raster(axes, where.mesh, values, **colours)
    area = 0.2 * (72 * inches) ** 2 * where.height / len(values)
    size = np.clip(area, 0.3 * inches, 12 * inches)
    if lost.any():
        style: Any = {"marker": "x", "color": MUTED, "linewidths": 0.7}
        axes.scatter(where.x[lost], where.y[lost], 0.6 * size, **style)
    order = np.argsort(values)[: np.count_nonzero(~lost)]  # the highest on top
    edge: Any = {"linewidths": 0.25 if size > 10 else 0, "edgecolors": OBSERVED}
    many = len(values) > 5_000
    return axes.scatter(
        where.x[order], where.y[order], size, values[order], rasterized=many, **edge, **colours
    )


def _raster(axes: Axes, mesh: Mesh, values: Floats, **colours: Any) -> ScalarMappable:
    image = np.full(np.subtract(mesh.x.shape, 1), np.nan)
    image[mesh.cells] = values
    return axes.pcolormesh(mesh.x, mesh.y, image, rasterized=True, **colours)


def _degrees(value: float, letters: str) -> str:
    value = round(value, 8)
    return f"{abs(value):.8g}°" + ("" if value % 180 == 0 else letters[int(value > 0)])
