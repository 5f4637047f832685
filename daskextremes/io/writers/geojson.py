"""Results as GeoJSON (RFC 7946): a point for each site."""

import json
import math

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.locations import Location
from daskextremes.io.writers.outputs import atomic_output
from daskextremes.observations.durations import duration_label

_BY_PERIOD = ("level", "std_error", "lower", "upper", "below_threshold")


def write_geojson(levels: xr.Dataset, path: Location, overwrite: bool = False) -> None:
    """A GIS styles a layer by one field, so each period has its own, such as `level_100`."""
    fields = {
        f"{name}_{suffix}": part[name].values.tolist()
        for suffix, part in by_period(levels, ".15g").items()
        for name in _BY_PERIOD
    }
    fields["outside_network"] = levels["outside_network"].values.tolist()
    if units := levels["level"].attrs.get("units"):
        fields["units"] = [units] * levels.sizes["site"]
    write_points(levels, fields, path, overwrite)


def by_period(levels: xr.Dataset, digits: str) -> dict[str, xr.Dataset]:
    """The levels of each period, as "100"; or of each duration and period, as "1h_100"."""
    if "duration" not in levels.dims:
        return {f"{p:{digits}}": levels.sel(period=p, drop=True) for p in levels["period"].values}
    return {
        f"{duration_label(duration)}_{suffix}": part
        for duration in levels["duration"].values
        for suffix, part in by_period(levels.sel(duration=duration, drop=True), digits).items()
    }


def write_points(
    sites: xr.Dataset, fields: dict[str, list[object]], path: Location, overwrite: bool
) -> None:
    if "lon" not in sites.coords:
        raise InputError(
            f"Cannot write {path}: GeoJSON needs longitude and latitude, and these sites have x "
            "and y. Write a .csv file, and give it its projection in your GIS."
        )
    fields = {"site": sites["site"].values.tolist()} | fields
    lon, lat = sites["lon"].values.astype(float), sites["lat"].values.astype(float)
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    points = np.column_stack([lon, lat]).round(7).tolist()
    with atomic_output(path, overwrite) as draft, draft.open("w", encoding="utf-8") as stream:
        stream.write('{"type": "FeatureCollection", "features": [')
        for number, (point, *values) in enumerate(zip(points, *fields.values(), strict=True)):
            feature = {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": point},
                "properties": dict(zip(fields, map(_plain, values), strict=True)),
            }
            stream.write(f"{',' if number else ''}\n{json.dumps(feature, ensure_ascii=False)}")
        stream.write("\n]}\n")


def _plain(value: object) -> object:
    """JSON has neither NaN nor infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
