"""Each data set of the catalog, made from its published files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.io.agencies.nrfa import years_of_peaks
from daskextremes.io.files import open_file
from daskextremes.io.options import ReadOptions
from daskextremes.io.series import annual_peaks, pivot
from daskextremes.io.tables.r_files import r_objects, read_r
from daskextremes.observations.contract import validate
from daskextremes.observations.maxima import Reduction, reduce_to_extremes

_UK_DESCRIPTORS = {
    "area": "AREA",
    "rain": "SAAR6190",
    "lakes": "FARL",
    "baseflow": "BFIHOST19",
    "urban": "URBEXT2000",
    "feh_median": "QMEDcd",
}
_LAST_WHOLE_YEAR = 2023  # of the global mean temperature; the file's 2024 is January to July
_FIRST_IRISH_GAUGE = 200_000  # Northern Ireland has a grid of its own


def _read_r(path: Path, variable: str, **columns: str) -> xr.Dataset:
    return validate(read_r(open_file(path), None, ReadOptions(variable, columns)))


def _hcdn_annual(path: Path) -> xr.Dataset:
    return _read_r(path, "Y").rename(HUC02="huc02", drain="area_km2")


def _hcdn_monthly(path: Path) -> xr.Dataset:
    from daskextremes.io.agencies.usgs_service import Span, daily_flows  # slow to import

    gauges = _hcdn_annual(path).drop_dims("time")
    span = Span.of(1950, 2020)
    days = pd.date_range(span.start, span.end, unit="ns")
    values = np.full((len(days), gauges.sizes["site"]), np.nan)
    for gauge, flows in daily_flows(gauges["site"].values.tolist(), span):
        column = gauges.get_index("site").get_loc(gauge)
        values[:, column] = flows["value"].reindex(time=days).values[:, 0]
    daily = gauges.assign_coords(time=days).assign(value=(("time", "site"), values))
    return reduce_to_extremes(daily, Reduction("maxima", "month", 1, min_coverage=0.8))


def _swiss_rainfall(path: Path) -> xr.Dataset:
    # The file calls its kilometres lon and lat, and has neither station ids nor years.
    rain = _read_r(path, "rain", x="lon", y="lat").rename(alt="elevation")
    names = [f"CH{number:02}" for number in range(1, rain.sizes["site"] + 1)]
    return rain.assign_coords(site=names, time=1962 + np.arange(rain.sizes["time"]))


def _uk_floods(peaks_path: Path, catchments_path: Path) -> xr.Dataset:
    peaks = r_objects(open_file(peaks_path))["AMPF"].astype({"id": int}).sort_values(["id", "Date"])
    catchments = r_objects(open_file(catchments_path))["PeakFlowData"]
    catchments = catchments.set_axis(catchments.index.astype(int))
    peaks["year"] = years_of_peaks(peaks["Date"].to_numpy(), peaks["id"].to_numpy())
    # The archive trusts the highest flows only at the gauges that it calls suitable for pooling.
    trusted = catchments.index[(catchments["Suitability"] == "Pooling").to_numpy(bool)]
    peaks = peaks[peaks["id"].isin(trusted) & (peaks["id"] < _FIRST_IRISH_GAUGE)]
    peaks = peaks[peaks["year"] >= 1961]
    peaks = peaks[peaks.groupby("id")["year"].transform("size") >= 20]
    flow, year, gauge = (peaks[column].to_numpy() for column in ("Flow", "year", "id"))
    floods = pivot(flow, year, gauge, str(peaks_path), lambda _: str(peaks_path))
    rows = catchments.loc[floods["site"].values.astype(int)]
    floods = floods.assign(
        {k: ("site", rows[c].to_numpy(float)) for k, c in _UK_DESCRIPTORS.items()}
    )
    x, y = (rows[column].to_numpy(float) / 1000 for column in ("CEast", "CNorth"))
    return floods.assign_coords(x=("site", x), y=("site", y)).assign_attrs(annual_peaks(10))


def _gmst(path: Path) -> xr.Dataset:
    rows = pd.read_csv(path).query("Source == 'gcag'").sort_values("Year")
    rows = rows[rows["Year"] <= _LAST_WHOLE_YEAR]
    return xr.Dataset(
        {"gmst": ("time", rows["Mean"].to_numpy())}, {"time": rows["Year"].to_numpy()}
    )


BUILDERS: dict[str, Callable[..., xr.Dataset]] = {
    "hcdn-annual": _hcdn_annual,
    "hcdn-monthly": _hcdn_monthly,
    "swiss-rainfall": _swiss_rainfall,
    "uk-floods": _uk_floods,
    "gmst": _gmst,
}
