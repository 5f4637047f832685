"""Maps of values and of blocks."""

from itertools import count

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, patheffects

from daskextremes.arrays import Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import GEOGRAPHIC, coordinate_names
from daskextremes.presentation.map_frame import map_frame_of
from daskextremes.presentation.plots import painting, style
from daskextremes.results.gridded import grid_dimensions
from daskextremes.results.record import Record

_MOST_PANELS = 24
_NAMED_BLOCKS = 40


def values_map(
    record: Record,
    values: xr.DataArray,
    title: str,
    label: str,
    palette: str = "viridis",
    scale: tuple[colors.Normalize, str] | None = None,
) -> style.Figure:
    """One map, or one for each entry of a second dimension, under a common colour scale."""
    sites = record.sites
    if isinstance(values, xr.DataArray) and grid_dimensions(
        record, grid := values.to_dataset(name="value")
    ):
        sites = _cells_of(record, grid)
        values = sites["value"]
    values = _checked(record, values)
    map_frame = map_frame_of(sites, values)
    others = [dim for dim in values.dims if dim != "site"]
    layers = values.transpose(..., "site").values.astype(float).reshape(-1, values.sizes["site"])
    single = len(layers) == 1
    columns = min(len(layers), 4 if map_frame.height > 0.8 else 2 if len(layers) == 4 else 3)
    width = style.NARROW if single else style.WIDE
    inches = min(0.88 * width / columns, 4.6 / map_frame.height)
    height = -(-len(layers) // columns) * (inches * map_frame.height + 0.3) + 1.15
    figure, panels = style.panels(title, (width, height), len(layers), columns, layout="compressed")
    norm, extend = scale or colour_scale(layers)
    painting.outline(panels, map_frame)
    for number, (axes, layer) in enumerate(zip(panels, layers, strict=True)):
        painted = painting.paint(axes, map_frame, layer, inches, cmap=palette, norm=norm)
        painting.frame(axes, map_frame, ticks=single)
        if not single:
            axes.set_title(_panel_name(record, values[others[0]][number]), fontsize=10, pad=3)
    bar = figure.colorbar(
        painted,
        ax=panels,
        location="bottom",
        extend=extend,
        shrink=0.85 if single else 0.5,
        aspect=32,
        pad=0.03,
        label=label,
    )
    bar.ax.tick_params(labelsize=9, color=style.MUTED)
    bar.ax.spines[:].set_visible(False)
    if isinstance(norm, colors.LogNorm):
        style.plain_log_ticks(bar.ax.xaxis, *bar.ax.get_xlim())
    elif isinstance(norm, colors.SymLogNorm):
        style.signed_log_ticks(bar.ax.xaxis, norm.linthresh, *bar.ax.get_xlim())
    style.group_thousands(bar.ax.xaxis)
    return figure


def blocks_map(record: Record) -> style.Figure:
    map_frame = map_frame_of(record.sites, record.sites)
    block, names = record.by_site.block, record.by_block.name
    inches = min(0.88 * style.NARROW, 4.6 / map_frame.height)
    title = f"{len(block):,} sites in {len(names):,} block{'s' * (len(names) > 1)}"
    figure, (axes,) = style.panels(title, (style.NARROW, inches * map_frame.height + 0.85))
    hues = np.delete(colormaps["tab10"](np.arange(10)), 7, axis=0)  # grey means left out
    palette = colors.ListedColormap(0.75 * hues + 0.25)
    shade = np.where(record.by_block.used, _colouring(record, len(hues)), np.nan)
    painting.outline([axes], map_frame)
    painting.paint(
        axes, map_frame, shade[block], inches, cmap=palette, vmin=-0.5, vmax=len(hues) - 0.5
    )
    painting.frame(axes, map_frame, ticks=True)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for number, name in enumerate(names if 1 < len(names) <= _NAMED_BLOCKS else ()):
        x, y = np.median(map_frame.x[block == number]), np.median(map_frame.y[block == number])
        axes.text(x, y, style.literal(name), size=8, ha="center", va="center", path_effects=halo)
    return figure


def _cells_of(record: Record, grid: xr.Dataset) -> xr.Dataset:
    """The cells that have a value, as sites."""
    dims = grid_dimensions(record, grid)
    indices = {
        name: (
            dim,
            np.arange(grid.sizes[dim]),
            {"grid_dimension": dim, "grid_length": grid.sizes[dim]},
        )
        for name, dim in zip(("grid_row", "grid_column"), dims, strict=True)
    }
    cells = (
        grid.assign_coords(indices).stack(site=dims, create_index=False).dropna("site", how="all")
    )
    aliases = {"longitude": "lon", "latitude": "lat"}
    cells = cells.rename(
        {old: new for old, new in aliases.items() if old in cells and new not in cells}
    )
    if not record.model.geographic:
        cells = cells.drop_vars(GEOGRAPHIC, errors="ignore")
    return cells.assign_coords(site=np.arange(cells.sizes["site"]))


def _checked(record: Record, values: xr.DataArray) -> xr.DataArray:
    """With the coordinates of its sites, and at most one other dimension."""
    if not isinstance(values, xr.DataArray) or "site" not in values.indexes:
        raise InputError("A map takes one variable over site, such as fit.margins()['scale'].")
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError(f"A map takes numbers, and {values.name} holds none.")
    values = values.squeeze(
        [dim for dim, size in values.sizes.items() if size == 1 and dim != "site"]
    )
    if values.ndim > 2 or values.size > _MOST_PANELS * values.sizes["site"]:
        others = listed(dim for dim in values.dims if dim != "site")
        raise InputError(
            f"A figure holds up to {_MOST_PANELS} maps along one dimension; select along {others}."
        )
    names = coordinate_names(record.sites.variables)
    if all(name in values.coords for name in names):
        return values
    numbers = record.sites.get_index("site").get_indexer(values.get_index("site"))
    if (numbers < 0).any():
        raise InputError(f"Site {listed(values['site'].values[numbers < 0])} has no coordinates.")
    placed = zip(names, record.coordinates[numbers].T, strict=True)
    return values.assign_coords({name: ("site", coordinate) for name, coordinate in placed})


def _panel_name(record: Record, entry: xr.DataArray) -> str:
    if entry.name == "month" and record.model.per_year > 1:
        return style.period_name(int(entry), record.model.per_year)
    if entry.name == "ratio":
        return str(entry.item())
    value = entry.dt.strftime("%Y-%m").item() if entry.dtype.kind == "M" else entry.item()
    return style.literal(f"{entry.name} {value}")


def colour_scale(values: Floats) -> tuple[colors.Normalize, str]:
    """Of many sites, the outermost hundredths do not set the range."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return colors.Normalize(0, 1), "neither"
    logarithmic = style.calls_for_log(finite)
    shown = finite[finite > 0] if logarithmic else finite
    low, high = np.quantile(shown, [0.01, 0.99] if values.shape[1] >= 100 else [0, 1])
    if high - low <= 1e-9 * abs(high):  # a constant, but for rounding
        low, high = np.array([-0.1, 0.1]) * (abs(high) or 1) + high
    extend = ("neither", "min", "max", "both")[(finite.min() < low) + 2 * (finite.max() > high)]
    if logarithmic:
        return colors.LogNorm(low, high, clip=True), extend
    # Locations of flows span orders of magnitude too, but under censoring some are negative.
    small, typical, large = np.nanquantile(np.fmax.reduce(np.abs(values)), [0.1, 0.5, 0.98])
    if low < 0 < small and large > 6 * typical:
        return colors.SymLogNorm(small, vmin=low, vmax=high), extend
    return colors.Normalize(low, high), extend


def _colouring(record: Record, hues: int) -> Ints:
    """A colour for each block that none of the blocks nearest to it has."""
    from scipy.spatial import KDTree

    block = record.by_site.block
    sizes = np.bincount(block)
    centres = np.column_stack([np.bincount(block, axis) / sizes for axis in record.points.T])
    near = KDTree(centres).query(centres, list(range(1, min(len(sizes), 4 * hues) + 1)))[1]
    colour = np.full(len(sizes), -1)
    for number, neighbours in enumerate(near):
        taken = [hue for hue in dict.fromkeys(colour[neighbours].tolist()) if hue >= 0][: hues - 1]
        colour[number] = next(k % hues for k in count(number) if k % hues not in taken)
    return colour
