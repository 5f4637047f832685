"""Matching the labels that `select=` asks for, which the command line can give only as text."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags
from daskextremes.errors import InputError, listed
from daskextremes.io.options import ReadOptions
from daskextremes.observations.labels import as_text, time_label


def is_several(wanted: Any) -> bool:
    return isinstance(wanted, slice | Iterable) and not isinstance(wanted, str | bytes)


def matching(labels: np.ndarray, wanted: Any) -> Flags:
    """Which labels are `wanted`: one label, several, or a slice that includes both its ends."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    keys = [_key(label) for label in distinct.tolist()]
    if not isinstance(wanted, slice):
        choices = {_key(label) for label in (wanted if is_several(wanted) else [wanted])}
        return np.array([key in choices for key in keys], dtype=bool)[codes]
    low, high = (None if end is None else _key(end) for end in (wanted.start, wanted.stop))
    try:
        inside = [(low is None or key >= low) and (high is None or key <= high) for key in keys]
    except TypeError:
        raise InputError(f"select= cannot compare {wanted} with {distinct[0]}.") from None
    return np.array(inside, dtype=bool)[codes]


def selected_observations(observations: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Apply `select` to the times, and to the sites by their ids or by any of their covariates."""
    on_site = [str(name) for name, v in observations.variables.items() if v.dims == ("site",)]
    pending = [name for name in on_site if name not in options.selections_seen]
    for name, wanted in options.selections(["time", *pending]).items():
        labels = observations[name].values
        chosen = matching_times(labels, wanted) if name == "time" else matching(labels, wanted)
        if not chosen.any():
            raise InputError(
                f"No {name} is {wanted}, as select= asks; there are "
                f"{listed(map(time_label, pd.unique(labels)))}."
            )
        observations = observations.isel({observations[name].dims[0]: chosen})
    return observations


def matching_times(times: np.ndarray, wanted: Any) -> Flags:
    """As `matching`, where a year or a month stands for all of its dates."""
    if times.dtype.kind in "iuf":
        return matching(times, wanted)
    texts = np.array([time_label(time) for time in times])

    def compared(label: Any) -> tuple[np.ndarray, str]:
        text = time_label(label)
        return texts.astype(f"U{max(1, len(text))}"), text

    if not isinstance(wanted, slice):
        labels = wanted if is_several(wanted) else [wanted]
        return np.isin(texts, [t for label in labels for t in texts[np.equal(*compared(label))]])
    after = wanted.start is None or np.greater_equal(*compared(wanted.start))
    before = wanted.stop is None or np.less_equal(*compared(wanted.stop))
    return np.ones(len(times), dtype=bool) & after & before


def _key(label: Any) -> Any:
    """Equal for 1, 1.0 and "01", and for a number that has passed through single precision."""
    text = as_text(label).strip()
    if text.isascii() and text.isdigit():
        return int(text)
    try:
        return float(f"{float(text):.7g}")
    except ValueError:
        return text.casefold()
