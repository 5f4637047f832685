"""What the atlas knows of each site: its names, its levels and its observations."""

from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Flags, Floats
from daskextremes.diagnostics.annual import annual_maxima
from daskextremes.geometry.points import coordinate_names
from daskextremes.observations.grids import is_gridded
from daskextremes.presentation.report.packing import coarsened
from daskextremes.presentation.report.subject import Subject
from daskextremes.results.arguments import At
from daskextremes.results.record import Record
from daskextremes.results.residuals import residuals

MOST_LEVELS = 1_350_000  # sites times periods, so that a browser opens the page at once
MOST_EXACT = 5_000  # with more sites, numbers keep only the digits that their errors warrant


def shown(sites: xr.Dataset, periods: int) -> xr.Dataset:
    """All the sites if they fit, or else every so many; of a grid, a coarser grid."""
    excess = sites.sizes["site"] * periods / MOST_LEVELS
    if excess <= 1:
        return sites
    if not is_gridded(sites):
        return sites.isel(site=slice(None, None, int(np.ceil(excess))))
    stride = int(np.ceil(np.sqrt(excess)))
    indices = sites["grid_row"], sites["grid_column"]
    chosen = (indices[0].values % stride == 0) & (indices[1].values % stride == 0)
    coarse = {}
    for index in indices:
        attrs = index.attrs | {"grid_length": -(-int(index.attrs["grid_length"]) // stride)}
        coarse[index.name] = ("site", index.values // stride, attrs)
    return sites.assign_coords(coarse).isel(site=chosen)


def described(sites: xr.Dataset) -> dict[str, Any]:
    axes = coordinate_names(sites.variables)
    named = "name" in sites and sites["name"].dims == ("site",)
    digits = 10 if sites.sizes["site"] <= MOST_EXACT else 7
    return {
        "ids": sites["site"].values.tolist(),
        "names": sites["name"].fillna("").values.astype(str).tolist() if named else None,
        "axes": axes,
        "coordinates": [
            [float(f"{value:.{digits}g}") for value in sites[axis].values.tolist()] for axis in axes
        ],
    }


def levels_of(levels: xr.Dataset) -> dict[str, Any]:
    """Arrays of (duration, period, site). An interval's ends are distances, which pack better."""
    level, error, lower, upper = (
        levels[name].values for name in ("level", "std_error", "lower", "upper")
    )
    content = {"level": level, "error": error, "below": level - lower, "above": upper - level}
    if levels.sizes["site"] > MOST_EXACT:
        content = {name: coarsened(values, error / 64) for name, values in content.items()}
    flags = {"censored": levels["below_threshold"], "outside": levels["outside_network"]}
    return content | {name: flag.values for name, flag in flags.items()}


def observations(subject: Subject, levels: xr.Dataset, at: At) -> list[dict[str, Any]] | None:
    """For each duration."""
    if not subject.diagnostics.sites:
        return None
    errors = levels["std_error"].min("period")
    return [_observations(*pair, at) for pair in zip(subject.records, errors, strict=True)]


def _observations(record: Record, errors: xr.DataArray, at: At) -> dict[str, Any]:
    """The annual extremes as (kept sites, years), and each site's row among them or -1."""
    kept = residuals(record)
    annual = annual_maxima(record, kept, at)
    places = errors.get_index("site").get_indexer(record.sites["site"].values[kept.sites])
    on_show = places >= 0
    rows = np.full(errors.sizes["site"], -1)
    rows[places[on_show]] = np.arange(on_show.sum())

    def by_site(values: Floats) -> Floats:
        values = record.model.sign * values.T[on_show]
        if errors.sizes["site"] <= MOST_EXACT:
            return values
        return coarsened(values, errors.values[places[on_show], None] / 32)

    changing = not np.allclose(annual.carried, annual.observed, 1e-7, 1e-9, equal_nan=True)
    return {
        "years": annual.year.tolist(),
        "rows": rows,
        "observed": by_site(annual.observed),
        "carried": by_site(annual.carried) if changing else None,
    }


def is_example(subject: Subject, levels: xr.Dataset) -> Flags:
    """The site that the atlas opens on: a central one with a long record."""
    if not subject.diagnostics.sites:
        return np.isfinite(levels["level"].values)
    example = subject.record.sites["site"].values[subject.diagnostics._examples(1)[0]]
    return levels["site"].values == example
