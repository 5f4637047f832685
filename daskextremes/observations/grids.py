"""Grids as lists of sites, and results at those sites as grids again.

Each site remembers its cell in `grid_row` and `grid_column`. The grid's own axes, 2-D coordinates
and grid mapping travel with the observations under names that start with ``frame_``.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.observations.conventions import conforming

_FRAME = "frame_"
_INDICES = ("grid_row", "grid_column")
_BAND_BYTES = 2**27


def is_gridded(sites: xr.Dataset) -> bool:
    """Whether these sites are cells of a grid that `to_grid` can rebuild."""
    return all(name in sites and "grid_dimension" in sites[name].attrs for name in _INDICES)


def stack_grid(
    grid: xr.Dataset, dims: tuple[str, str], placing: dict[str, Hashable], mapping: str | None
) -> xr.Dataset:
    """Turn the (row, column) `dims` of every variable into `site`.

    `placing` says which variables give lon and lat or x and y, and `mapping` names the CF grid
    mapping. Cells are named like ``r12c34``. Lazy values stay lazy.
    """
    shape = grid.sizes[dims[0]], grid.sizes[dims[1]]
    strips = _column_strips(grid["value"].variable, dims[1])
    cells = np.arange(shape[0] * shape[1]).reshape(shape)
    rows, columns = np.divmod(np.concatenate([cells[:, s].ravel() for s in strips]), shape[1])

    def at_cells(variable: xr.Variable) -> xr.Variable:
        if "member" in variable.dims:
            members = [at_cells(variable.isel(member=n)) for n in range(variable.sizes["member"])]
            data = np.stack([member.data for member in members])
            return xr.Variable(("member", *members[0].dims), data, variable.attrs)
        if "time" in variable.dims:
            data = _flatten(variable.transpose("time", *dims).data, strips)
            return xr.Variable(("time", "site"), data, variable.attrs)
        spread = variable.compute().set_dims(dict(zip(dims, shape, strict=True)))
        return xr.Variable("site", spread.values[rows, columns], variable.attrs)

    coords = {role: at_cells(grid.variables[name]) for role, name in placing.items()}
    for variable in coords.values():
        variable.attrs = {key: variable.attrs[key] for key in {"units"} & variable.attrs.keys()}
    for key, dim, index in zip(_INDICES, dims, (rows, columns), strict=True):
        attrs = {"grid_dimension": dim, "grid_length": grid.sizes[dim]}
        coords[key] = xr.Variable("site", index.astype(np.int32), attrs)
    if mapping:
        coords["grid_row"].attrs["grid_mapping_variable"] = mapping
    variables = {}
    for name, variable in grid.variables.items():
        if name in (*dims, mapping, *placing.values()):
            attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
            frame_dims = [f"{_FRAME}{dim}" for dim in variable.dims]
            variables[f"{_FRAME}{name}"] = xr.Variable(frame_dims, variable.values, attrs)
        elif variable.dims and set(variable.dims) <= {"member", "time"}:
            variables[str(name)] = variable
        elif set(dims) <= set(variable.dims) <= {"member", "time", *dims} and name not in coords:
            variables[str(name)] = at_cells(variable)
    labels = [
        np.array([f"{letter}{number}" for number in range(length)])
        for letter, length in zip("rc", shape, strict=True)
    ]
    names = np.strings.add(labels[0][rows], labels[1][columns])
    return xr.Dataset(variables, {"site": names, **coords}, grid.attrs)


def _column_strips(value: xr.Variable, dim: str) -> list[slice]:
    """All columns at once, unless joining a row of chunks would take too much memory."""
    if value.chunks is not None:
        widths = value.chunksizes[dim]
        band = np.prod(value.data.chunksize) * value.dtype.itemsize * len(widths)
        if band > _BAND_BYTES:
            return [slice(end - n, end) for end, n in zip(np.cumsum(widths), widths, strict=True)]
    return [slice(None)]


def _flatten(data: Any, strips: list[slice]) -> Any:
    if isinstance(data, np.ndarray):
        return np.concatenate([data[:, :, strip].reshape(len(data), -1) for strip in strips], 1)
    pieces = []
    for strip in strips:
        # Not dask's reshape, which may move data between chunks.
        piece = data[:, :, strip].rechunk({2: -1})
        chunks = piece.chunks[0], tuple(rows * piece.shape[2] for rows in piece.chunks[1])
        meta = np.empty((0, 0), data.dtype)
        pieces.append(piece.map_blocks(_flatten_cells, drop_axis=2, chunks=chunks, meta=meta))
    return np.concatenate(pieces, axis=1)


def _flatten_cells(block: np.ndarray) -> np.ndarray:
    return block.reshape(len(block), -1)


def to_grid(result: xr.Dataset, sites: xr.Dataset) -> xr.Dataset:
    """A result at any of the `sites`, as a CF Dataset on their grid with NaN in other cells."""
    if not is_gridded(sites):
        raise InputError("These sites did not come from a grid.")
    names = result["site"].values
    positions = pd.Index(sites["site"].values).get_indexer(pd.Index(names))
    if (positions < 0).any():
        raise InputError(f"Site {listed(names[positions < 0])} is not a cell of the grid.")
    cells = tuple(sites[name].values[positions].astype(np.intp) for name in _INDICES)
    sizes = {sites[n].attrs["grid_dimension"]: int(sites[n].attrs["grid_length"]) for n in _INDICES}
    mapping = sites["grid_row"].attrs.get("grid_mapping_variable")
    coords: dict[Hashable, xr.Variable] = {}
    for name, variable in sites.variables.items():
        if str(name).startswith(_FRAME) and "site" not in variable.dims:
            dims = [str(dim).removeprefix(_FRAME) for dim in variable.dims]
            coords[str(name).removeprefix(_FRAME)] = xr.Variable(
                dims, variable.values, variable.attrs
            )
    placing = {"site", "lon", "lat", "x", "y", *_INDICES, *coords}
    variables = {mapping: coords.pop(mapping)} if mapping in coords else {}
    for name, variable in result.variables.items():
        if name in placing or str(name).startswith(_FRAME):
            continue
        if "site" not in variable.dims:
            (coords if name in result.coords else variables)[name] = variable
            continue
        variables[name] = _spread(variable, cells, sizes)
        if mapping:
            variables[name].attrs["grid_mapping"] = mapping
    return conforming(xr.Dataset(variables, coords, result.attrs))


def _spread(variable: xr.Variable, cells: tuple[Any, ...], sizes: dict[str, int]) -> xr.Variable:
    variable = variable.transpose(..., "site")
    values = variable.values
    if values.dtype.kind in "iub":
        values = values.astype(float)
    empty = {"f": np.nan, "M": "NaT", "m": "NaT"}.get(values.dtype.kind, "")
    spread = np.full((*values.shape[:-1], *sizes.values()), empty, dtype=values.dtype)
    spread[..., cells[0], cells[1]] = values
    return xr.Variable((*variable.dims[:-1], *sizes), spread, dict(variable.attrs))
