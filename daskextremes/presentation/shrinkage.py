"""What a reader is told of shrunken margins: how much was borrowed, and which values are wild."""

import numpy as np

from daskextremes.errors import listed
from daskextremes.observations.labels import time_label
from daskextremes.results.record import Record

_ALARM = 0.01  # the chance that a sound network is warned of a wild value


def borrowing(record: Record) -> dict[str, str]:
    """The summary's lines, if the margins are shrunk."""
    shrunk, options = record.shrunk, record.facts.options
    if shrunk is None:
        return {}
    if len(shrunk.sites) == 1:
        return {"Shrinkage": "nothing to borrow from, with one site"}
    toward = "neighbours" + (f" and {options.attributes}" if options.attributes else "")
    kind = "scale" if shrunk.scale.polarity else "shift"
    shares = np.median(shrunk.borrowed, axis=0)
    return {
        "Shrinkage": f"toward {toward}, as values that {kind}",
        "Borrowed": "{:.0%} of the location, {:.0%} of the scale and {:.0%} of the shape".format(
            *shares
        )
        + ", at the median site",
    }


def wild_values(record: Record, alarming: bool) -> str:
    """Those that chance can hardly explain, or else those that it may, among so many sites."""
    if record.shrunk is None:
        return ""
    wild, names, sample = record.shrunk.wild, record.sites["site"].values, record.sample
    order = np.argsort(wild.chance, kind="stable")
    chosen = order[(wild.chance[order] * len(names) < _ALARM) == alarming]
    times = sample["year" if record.model.per_year == 1 else "time"].values
    return listed(
        f"{record.model.sign * wild.value[k]:.6g} at site {names[wild.site[k]]} in "
        + time_label(times[wild.time[k]])
        for k in chosen
    )
