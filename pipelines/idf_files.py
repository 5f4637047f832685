"""Maxima by duration in the layout of Environment Canada's IDF files, for the manual and tests."""

from pathlib import Path

import xarray as xr

from daskextremes.observations.durations import duration_label


def write_idf_files(maxima: xr.Dataset, folder: Path) -> None:
    folder.mkdir()
    heading = "".join(f"{duration_label(each, ' '):>7}" for each in maxima["duration"].values)
    for site, own in maxima.groupby("site"):
        own = own.isel(site=0)
        north, west = (divmod(round(60 * abs(own[axis].item())), 60) for axis in ("lat", "lon"))
        table = own["value"].to_pandas().T.dropna(how="all").fillna(-99.9)
        lines = [
            "Données sur l'intensité, la durée et la fréquence des chutes",
            f" {own['name'].item():<54} ON        {site}\n (composite)",
            " Latitude:  {} {}'N    Longitude: {} {}'W    ".format(*north, *west)
            + f"Elevation/Altitude: {own['elevation'].item():<10g} m\n",
            "Table 1 : Annual Maximum (mm)/Maximum annuel (mm)\n",
            f"          Year{heading}\n         Année",
            *(f"{year:14}" + "".join(f"{x:7.1f}" for x in row) for year, row in table.iterrows()),
            "        " + "-" * 69,
        ]
        (folder / f"idf_v3_ON_{site}.txt").write_text("\n".join(lines), "latin-1", newline="\r\n")
