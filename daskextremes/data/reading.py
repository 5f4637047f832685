"""Files and objects to the observations Dataset."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.data.observations import validate
from daskextremes.data.stores import open_lazily


def read(source: Any, sites: Any = None, **options: Any) -> xr.Dataset:
    """Read a wide CSV with its site table, a Zarr store or a Dataset."""
    if isinstance(source, list):
        (source,) = source
    if isinstance(source, xr.Dataset):
        return validate(source)
    if os.path.isdir(source):
        return validate(open_lazily(source))
    values = pd.read_csv(source, index_col=0)
    time = values.index if values.index.dtype.kind in "if" else pd.to_datetime(values.index)
    table = read_sites(sites).loc[values.columns]
    variables = {name: ("site", np.array(column.tolist())) for name, column in table.items()}
    coords = {"time": time.to_numpy(), "site": np.array(values.columns, dtype=str)}
    value = (("time", "site"), values.to_numpy(float))
    return validate(xr.Dataset({"value": value, **variables}, coords, {"source": str(source)}))


def read_sites(source: Any) -> pd.DataFrame:
    """A site table, indexed by site id."""
    texts = dict.fromkeys(["site", "huc02", "region", "block"], str)
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=texts)
    if "site" not in table:
        table = table.assign(site=[str(number + 1) for number in range(len(table))])
    return table.set_index("site")
