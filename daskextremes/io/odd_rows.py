"""Rows that contradict the rest of a record, settled where the answer cannot depend on them."""

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import listed
from daskextremes.io.notes import Notes

_SAME_DEGREES = 0.01  # about a kilometre
_SAME_SHARE = 1e-3  # of the network's extent, for planar coordinates, whose unit is not known
_LATEST_CHANGE = np.timedelta64(4, "h")  # clocks go back between midnight and then


def one_place(name: str, cells: Floats, ids: np.ndarray, origin: str, notes: Notes) -> pd.Series:
    """A coordinate by site, from rows that may differ: the last, if a site moved only a little."""
    by_site = pd.Series(cells).groupby(ids, sort=False)
    low, high, last = by_site.min(), by_site.max(), by_site.last()
    in_degrees = name in ("lon", "lat")
    near = _SAME_DEGREES if in_degrees else _SAME_SHARE * (last.max() - last.min())
    rounding = 1e-6 * high.abs()
    for site in last.index[high - low > np.maximum(near, rounding)][:1]:
        notes.unplaced.append(
            f"In {origin}, site {site} has more than one {name} ({low[site]:.10g} and "
            f"{high[site]:.10g}); give its place in a site table with sites= (--sites)."
        )
    if len(moved := last.index[(high - low > rounding) & (high - low <= near)]):
        notes.add(origin, f"site {listed(moved)} moved a little, and is put where it was last.")
    return last


def with_repeated_hour(
    times: np.ndarray, ids: Ints | None, origin: str, notes: Notes
) -> np.ndarray:
    """When summer time ends an hour comes twice. Its second values are stamped a second later."""
    if times.dtype.kind != "M" or (times[1:] > times[:-1]).all():
        return times
    rows = pd.DataFrame({"site": 0 if ids is None else ids, "time": times})
    again: Flags = rows.duplicated().to_numpy()
    days = times.astype("M8[D]")
    if not again.any() or (times == days).all() or again.mean() > 0.05:
        return times
    repeats = rows[again].groupby(["site", times[again].astype("M8[M]")])["time"]
    within_an_hour = (repeats.max() - repeats.min() < pd.Timedelta(hours=1)).all()
    hourly = np.diff(np.unique(times)).min() <= np.timedelta64(1, "h")
    if not (within_an_hour and hourly and ((times - days)[again] < _LATEST_CHANGE).all()):
        return times
    message = "an hour comes twice, as when summer time ends; both values are kept ({count})."
    notes.add(origin, message, again.sum())
    return times + again * np.timedelta64(1, "s")
