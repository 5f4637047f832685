"""The table of return levels, packed for the page's script."""

import base64
import gzip
import json
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.geometry.points import coordinate_names
from daskextremes.results.record import Record

MAX_LEVELS = 360_000  # sites times periods, so that a browser opens the page at once


def level_table(record: Record, levels: xr.Dataset) -> dict[str, Any]:
    """The headings, and a row for each site, as gzipped JSON in base 64.

    A row holds the id, name, two coordinates, a power of ten, and how many of the shortest periods
    have levels below the threshold; then each period's level, lower and upper end as whole
    multiples of that power. It leaves the site's smallest standard error two significant figures.
    """
    shown = slice(MAX_LEVELS // levels.sizes["period"])
    levels, sites = levels.isel(site=shown), record.sites.isel(site=shown)
    values = levels[["level", "lower", "upper"]].to_array().transpose("site", "period", ...).values
    error = np.maximum(levels["std_error"].values.min(axis=0), 1e-5 * np.abs(values[:, 0, 0]))
    power = np.floor(np.log10(np.where(np.isfinite(error) & (error > 0), error, 10))) - 1
    multiples = np.rint(values.reshape(len(values), -1) / 10 ** power[:, None])
    known = np.abs(multiples) < 2**53
    numbers = np.where(known, multiples, 0).astype(np.int64).astype(object)
    numbers[~known] = None
    named = "name" in sites and sites["name"].dims == ("site",)
    axes = coordinate_names(sites.variables)
    columns = [
        sites["site"].values.tolist(),
        sites["name"].fillna("").values.astype(str).tolist() if named else [""] * len(values),
        *([float(f"{value:.7g}") for value in sites[axis].values.tolist()] for axis in axes),
        power.astype(int).tolist(),
        levels["below_threshold"].values.sum(axis=0).tolist(),
        *numbers.T.tolist(),
    ]
    rows = json.dumps(list(zip(*columns, strict=True)), separators=(",", ":"))
    return {
        "axes": axes,
        "periods": [f"{period:g}" for period in levels["period"].values],
        "flagged": bool(levels["below_threshold"].any()),
        "count": len(values),
        "rows": base64.b64encode(gzip.compress(rows.encode(), 4, mtime=0)).decode(),
    }
