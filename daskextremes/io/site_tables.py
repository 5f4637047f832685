"""The `sites=` argument: one table of sites or several, from files or objects."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.files import expand
from daskextremes.io.options import ReadOptions
from daskextremes.io.sources import plain_table
from daskextremes.io.tables.joining import joined
from daskextremes.io.tables.sites import SiteTable, site_table


def site_sources(sites: Any) -> list[Any]:
    """Each table, as a path or as something that makes a DataFrame."""
    if isinstance(sites, xr.Dataset) and "site" in sites.dims:
        return [{str(k): v.values for k, v in sites.variables.items() if v.dims == ("site",)}]
    if isinstance(sites, pd.DataFrame | Mapping):
        return [sites if isinstance(sites, pd.DataFrame) else dict(sites)]
    if isinstance(sites, str | os.PathLike):
        return list(expand(sites))
    if isinstance(sites, list | tuple) and sites:
        return [source for each in sites for source in site_sources(each)]
    raise InputError(
        f"sites= is a path or a DataFrame, or a list of them, not a {type(sites).__name__}."
    )


def read_site_tables(sources: list[Any], options: ReadOptions) -> SiteTable:
    tables = [
        site_table(plain_table(source, "site", options), options, False) for source in sources
    ]
    return joined(tables, options.notes)
