"""Limits on size, checked before the work that they guard. The input-formats page lists them."""

from daskextremes.errors import InputError

FILE_BYTES = 512 * 2**20  # of a file that is read whole, once decompressed
VALUES_IN_MEMORY = 250_000_000
GRID_CELLS = 10_000_000


def check_file_size(name: str, size: int) -> None:
    if size > FILE_BYTES:
        raise InputError(
            f"{name} holds more than {FILE_BYTES // 2**20} MiB, the limit for a file that is read "
            "whole; split it into several files, or convert it to NetCDF-4 or Zarr."
        )


def check_table_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > VALUES_IN_MEMORY:
        raise InputError(
            f"{name} would make a table of {rows:,} by {columns:,} values, past the limit of "
            f"{VALUES_IN_MEMORY:,}; use NetCDF or Zarr, which are read lazily."
        )


def check_grid_size(name: str, cells: int) -> None:
    if cells > GRID_CELLS:
        raise InputError(
            f"{name} has {cells:,} grid cells, past the limit of {GRID_CELLS:,}; "
            "select a region with xarray and pass that."
        )
