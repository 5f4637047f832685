"""Any readable source to a store that is chunked along sites, in bounded memory."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import dask.array as da
import numpy as np
import xarray as xr

from daskextremes.arrays import Flags, Ints
from daskextremes.errors import InputError
from daskextremes.geometry.partition import block_order
from daskextremes.geometry.points import site_points
from daskextremes.io.locations import Location, reading
from daskextremes.io.reading import Reading, Sites, Source, read
from daskextremes.io.stores import FORMAT_ATTRIBUTE, open_lazily
from daskextremes.io.writers.outputs import atomic_output, check_output
from daskextremes.io.zarr_io import write_draft
from daskextremes.observations.contract import validate, with_sampling
from daskextremes.observations.durations import has_durations
from daskextremes.observations.grids import is_gridded
from daskextremes.observations.members import end_to_end, has_members

_CHUNK_BYTES = 2**22
_BLOCK_SIZE = 25
_MOST_THREADS = 4  # each holds a few chunks of input


def ingest(
    source: Source,
    out: Location,
    sites: Sites | Sequence[Sites] | None = None,
    *,
    overwrite: bool = False,
    **options: Unpack[Reading],
) -> xr.Dataset:
    """Read `source` as `read` does, write it to the Zarr store `out`, and return that, lazily.

    Sites are stored in the order of the default blocks, each chunk with every time, so that a fit
    reads each chunk about once. Grid cells that never have a value are left out.

    Parameters
    ----------
    source, sites
        As in `read`.
    out
        The path or URL of the store.
    overwrite
        Replace a store that daskextremes wrote there.
    **options
        Any other arguments of `read`.

    Returns
    -------
    xarray.Dataset
        The stored observations, in Dask arrays.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import daskextremes as dx
    >>> flows = pd.DataFrame({"year": [2001, 2002], "A": [31.5, 27.2], "B": [20.1, 44.0]})
    >>> sites = {"site": ["A", "B"], "lon": [7.1, 7.4], "lat": [47.2, 47.6]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dx.ingest(flows, f"{folder}/flows.zarr", sites)["value"].chunks
    ((2,), (2,))
    """
    check_output(out, overwrite)
    observations = validate(read(source, sites, **options))
    with atomic_output(out, overwrite) as draft:
        spills = {
            name: _Spill.of(end_to_end(variable.data), draft.with_name(f"{draft.name}.{number}"))
            for number, (name, variable) in enumerate(observations.variables.items())
            if _is_series(variable) and variable.chunks is not None
        }
        kept = np.arange(observations.sizes["site"])
        if is_gridded(observations) and "value" in spills:
            kept = kept[spills["value"].has_values]
            if not len(kept):
                raise InputError("Every cell of the grid is missing at every time.")
        order = kept[block_order(site_points(observations)[kept], _BLOCK_SIZE)]
        stored = observations.drop_vars(list(spills)).isel(site=order)
        width = _sites_per_chunk(observations["value"])
        for name, variable in observations.variables.items():
            if name in spills:
                gathered = spills[name].gather(order, width).reshape(*variable.shape[:-1], -1)
                stored[name] = (variable.dims, gathered, variable.attrs)
            elif _is_series(variable):
                stored[name] = stored[name].chunk(
                    dict.fromkeys(variable.dims, -1) | {"site": width}
                )
        version = 3 if has_durations(stored) else 2 if has_members(stored) else 1
        write_draft(stored.assign_attrs({FORMAT_ATTRIBUTE: version}), draft)
    return with_sampling(validate(open_lazily(out)))


def _is_series(variable: xr.Variable) -> bool:
    return variable.dims[-2:] == ("time", "site")


def _sites_per_chunk(value: xr.DataArray) -> int:
    block_bytes = _BLOCK_SIZE * value.nbytes // value.sizes["site"]
    return _BLOCK_SIZE * max(1, _CHUNK_BYTES // block_bytes)


@dataclass(frozen=True)
class _Spill:
    """A lazy (time, site) array, set down on disk chunk by chunk with each site's values together.

    Every output chunk needs a piece of every input chunk that is cut along time. Dask's rechunk
    would hold them all in memory at once.
    """

    folder: Path
    time_edges: Ints
    site_edges: Ints
    dtype: np.dtype
    has_values: Flags

    @classmethod
    def of(cls, array: da.Array, folder: Path) -> "_Spill":
        folder.mkdir()
        time_edges, site_edges = (np.cumsum([0, *sizes]) for sizes in array.chunks)
        spill = cls(folder, time_edges, site_edges, array.dtype, np.zeros(array.shape[1], bool))
        threads = min(_MOST_THREADS, os.cpu_count() or 1)
        failures: list[OSError] = []

        def set_down(block: np.ndarray, block_id: tuple[int, int]) -> np.ndarray:
            try:
                spill._save(block, *block_id)
            except OSError as error:
                failures.append(error)
                raise
            return np.empty((1, 1))

        tasks = array.map_blocks(set_down, chunks=(1, 1), meta=np.empty((0, 0)), name="spill")
        try:
            with reading("the source", "an array"):
                tasks.compute(scheduler="threads", num_workers=threads)
        except InputError:
            if failures:  # the disk's fault, not the source's
                raise failures[0] from None
            raise
        return spill

    def _save(self, block: np.ndarray, row: int, column: int) -> None:
        (self.folder / f"{row}.{column}").write_bytes(block.astype(self.dtype).tobytes("F"))
        if block.dtype.kind == "f":
            present = np.flatnonzero(~np.isnan(block).all(axis=0))
            self.has_values[self.site_edges[column] + present] = True

    def gather(self, order: Ints, width: int) -> da.Array:
        """The sites in `order`, in chunks of `width` sites and all times."""
        sites = da.from_array(order, chunks=width)
        chunks = ((int(self.time_edges[-1]),), sites.chunks[0])
        meta = np.empty((0, 0), self.dtype)
        return sites.map_blocks(self._load, new_axis=0, chunks=chunks, meta=meta)

    def _load(self, sites: Ints) -> np.ndarray:
        values = np.empty((self.time_edges[-1], len(sites)), self.dtype)
        columns = np.searchsorted(self.site_edges, sites, side="right") - 1
        for column in np.unique(columns):
            wanted = np.flatnonzero(columns == column)
            within = sites[wanted] - self.site_edges[column]
            for row, times in enumerate(map(slice, self.time_edges, self.time_edges[1:])):
                if times.stop > times.start:
                    saved = np.memmap(self.folder / f"{row}.{column}", self.dtype, "r")
                    values[times, wanted] = saved.reshape(-1, times.stop - times.start)[within].T
        return values
