"""Results at a grid's cells, as maps on that grid: the observations' own, or a new one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.geometry.points import coordinate_names
from daskextremes.observations.conventions import conforming, is_mapping
from daskextremes.observations.grids import is_gridded, to_grid
from daskextremes.results.record import Record

_ALIASES = {"lon": "longitude", "lat": "latitude"}


def on_grid(record: Record, result: Any) -> Any:
    """A Dataset for a Dataset, and a DataArray for a DataArray."""
    if not isinstance(result, xr.Dataset | xr.DataArray) or "site" not in result.indexes:
        raise InputError("to_grid takes a result over site, such as fit.return_levels(100).")
    if not is_gridded(record.sites):
        raise InputError("This fit's sites did not come from a grid; fit.plot.map draws them.")
    if isinstance(result, xr.Dataset):
        return to_grid(result, record.sites)
    grid = to_grid(result.to_dataset(name="result"), record.sites)
    # A DataArray can carry the grid mapping only as a coordinate.
    return grid.set_coords(set(grid.data_vars) - {"result"})["result"].rename(result.name)


def at_sites(record: Record, sites: Any, compute: Callable[[Any], xr.Dataset]) -> xr.Dataset:
    """What `compute` gives at `sites`: over `site`, or on the grid if they are a gridded Dataset.

    A cell that lacks a covariate, such as the sea in a raster of elevation, is NaN.
    """
    if not (dims := grid_dimensions(record, sites)):
        return compute(sites)
    sources = _axes(record, sites)
    axes = list(sources)
    used = [name for name in record.model.variables if name in record.sites and name not in axes]
    sources |= {name: name for name in used if name in sites.variables}
    sizes, columns = {dim: sites.sizes[dim] for dim in dims}, {}
    for name, source in sources.items():
        variable = sites[source].squeeze([d for d in sites[source].dims if sites.sizes[d] == 1])
        if not set(variable.dims) <= set(dims):
            raise InputError(f"The grid's {name} must lie over {dims[0]} and {dims[1]} alone.")
        columns[name] = variable.variable.set_dims(sizes).values.ravel()
    cells = _in_range(record, pd.DataFrame(columns).dropna())
    if cells.empty:
        raise InputError("No cell of the grid has all the covariates that the formulas use.")
    return _onto(sites, sizes, cells.index.to_numpy(), compute(cells).drop_vars(["site", *axes]))


def grid_dimensions(record: Record, sites: Any) -> list[Any]:
    """The row and column dimensions of a gridded Dataset, and nothing for any other `sites`."""
    if not isinstance(sites, xr.Dataset) or "site" in sites.dims:
        return []
    placed = [sites.variables[name] for name in _axes(record, sites).values()]
    dims = list(dict.fromkeys(dim for variable in placed[::-1] for dim in variable.dims))
    return dims if len(placed) == len(dims) == 2 else []


def _axes(record: Record, grid: xr.Dataset) -> dict[str, str]:
    """The grid's name for each of the fit's coordinates that it has."""
    axes = coordinate_names(record.sites.variables)
    return {a: n for a in axes for n in (_ALIASES.get(a, a), a) if n in grid.variables}


def _in_range(record: Record, cells: pd.DataFrame) -> pd.DataFrame:
    """Without the cells at which a column has no value, as log(0) has none."""
    model, covariates = record.model, {name: cells[name].to_numpy()[None] for name in cells}
    columns = (*model.columns, *model.attributes)
    settled = tuple(c for c in columns if all(f.variables <= set(cells) for f in c.factors))
    return cells[np.isfinite(model.values(covariates, 1, len(cells), settled)[0]).all(axis=1)]


def _onto(grid: xr.Dataset, sizes: dict[Any, int], cells: Any, result: xr.Dataset) -> xr.Dataset:
    mappings = {k: v for k, v in grid.variables.items() if is_mapping(v)}
    named = {"grid_mapping": next(iter(mappings))} if mappings else {}
    content: dict[Any, Any] = dict(mappings)
    for name, values in result.data_vars.items():
        if "site" not in values.dims:
            content[name] = values.variable
            continue
        values = values.transpose(..., "site")
        # A flag stays a flag, and is raised in an empty cell only to say that it is outside.
        empty = name == "outside_network" if values.dtype == bool else np.nan
        spread = np.full((*values.shape[:-1], np.prod([*sizes.values()])), empty, values.dtype)
        spread[..., cells] = values.values
        shaped = spread.reshape(*values.shape[:-1], *sizes.values())
        content[name] = ((*values.dims[:-1], *sizes), shaped, values.attrs | named)
    placing = {"x", "y", *_ALIASES, *_ALIASES.values(), *grid.coords} - set(mappings)
    coords = {k: v for k, v in grid.variables.items() if k in placing and {*v.dims} <= {*sizes}}
    return conforming(xr.Dataset(content, coords | dict(result.coords), result.attrs))
