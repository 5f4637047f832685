"""Results at a grid's cells, as maps on that grid."""

from typing import Any

import xarray as xr

from daskextremes.errors import InputError
from daskextremes.observations.grids import is_gridded, to_grid
from daskextremes.results.record import Record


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
