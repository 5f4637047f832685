"""Everything that a fit of curves knows, and its Zarr store."""

import json
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.estimation.durations.margins import TiedMargins
from daskextremes.io.zarr_io import write_store
from daskextremes.observations.durations import as_durations, duration_label, in_hours
from daskextremes.results import nested, store
from daskextremes.results.record import Record

FORMAT = "daskextremes-curves"
FORMAT_VERSION = 1
_MAXIMA = "maxima_"


@dataclass(frozen=True)
class CurveRecord:
    anchor: Record  # the whole fit, dependence and all, at the duration that the most sites have
    tied: TiedMargins
    maxima: xr.Dataset  # the observations, in memory
    notes: list[str]

    @property
    def durations(self) -> pd.TimedeltaIndex:
        return as_durations(self.maxima["duration"])

    @property
    def anchor_duration(self) -> pd.Timedelta:
        return self.durations[self.tied.basis.anchor]

    def within_range(self, durations: Any, what: str = "Each of durations") -> pd.TimedeltaIndex:
        """Those asked for, or all that were observed."""
        asked = self.durations if durations is None else as_durations(durations, what)
        shortest, longest = self.durations[[0, -1]]
        if len(outside := asked[(asked < shortest) | (asked > longest)]):
            raise InputError(
                f"The curves run from {duration_label(shortest)} to {duration_label(longest)}, and "
                f"say nothing of {duration_label(outside[0])}; for that, fit maxima that reach it."
            )
        return asked

    def margins_at(self, duration: pd.Timedelta) -> Record:
        """With this duration's margins and observations, but the anchor's dependence."""
        record, observed = self.anchor, observations_at(self.maxima, duration)["value"]
        sample = observed.sel(site=record.sample["site"].values).variable
        seen = observed.sel(site=record.sites["site"].values).notnull()
        return replace(
            record,
            shrinkage=self.tied.at(in_hours([duration])[0]),
            sample=record.sample.assign(value=sample, has_data=seen.any("site").variable),
            by_site=replace(record.by_site, observed_count=seen.sum("time").values),
        )


def observations_at(maxima: xr.Dataset, duration: pd.Timedelta) -> xr.Dataset:
    """Between two observed durations, each year's depth lies on a straight line on log axes."""
    index = maxima.get_index("duration")
    upper = int(index.searchsorted(duration))
    found = maxima.isel(duration=upper, drop=True)
    if index[upper] == duration:
        return found
    share = np.log(duration / index[upper - 1]) / np.log(index[upper] / index[upper - 1])
    below, above = np.maximum(maxima["value"].values[upper - 1 : upper + 1], 0)
    return found.assign(value=found["value"].copy(data=below ** (1 - share) * above**share))


def save(curves: CurveRecord, path: str | os.PathLike[str], overwrite: bool) -> None:
    """It is the anchor's store, with the tied margins in the place of that one's own."""
    stored, maxima = store.as_dataset(curves.anchor), curves.maxima.drop_vars("duration")
    stored = stored.drop_vars(
        [name for name in stored.variables if str(name).startswith("shrunk_")]
    )
    arrays, numbers = nested.split(nested.flatten(curves.tied, "tied"))
    attrs = {
        "format": FORMAT,
        "curves_version": FORMAT_VERSION,
        "shrunk": "{}",
        "tied": json.dumps(numbers),
        "curve_notes": curves.notes,
        "durations": list(map(duration_label, curves.durations)),
        "maxima_coordinates": [str(name) for name in maxima.coords],
    }
    stored = stored.assign(arrays | store.prefixed(maxima, _MAXIMA, set()))
    write_store(stored.assign_attrs(attrs), path, overwrite)


def from_dataset(stored: xr.Dataset) -> CurveRecord:
    attrs, anchor = stored.attrs, store.from_dataset(stored)
    leaves = {str(k): v.values for k, v in stored.variables.items() if str(k).startswith("tied_")}
    tied = nested.restore(TiedMargins, "tied", leaves | nested.unsplit(json.loads(attrs["tied"])))
    maxima = store.unprefixed(stored, _MAXIMA, set()).set_coords(attrs["maxima_coordinates"])
    maxima = maxima.assign_coords(duration=as_durations(attrs["durations"]))
    anchor = replace(anchor, shrinkage=tied.at(tied.basis.hours[tied.basis.anchor]))
    return CurveRecord(anchor, tied, maxima.assign_attrs(anchor.sites.attrs), attrs["curve_notes"])
