"""Sources that hold maxima by duration.

While files are read and joined, each duration travels as a member of an ensemble does.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError, listed
from daskextremes.io.depths import measure_of
from daskextremes.io.options import ReadOptions
from daskextremes.observations.durations import (
    CORRECTED,
    as_duration,
    duration_label,
    in_hours,
    parsed,
    unit_seconds,
)
from daskextremes.observations.members import has_members

_PREFIX = "duration "


def lasting(dataset: xr.Dataset, durations: Sequence[Any], options: ReadOptions) -> xr.Dataset:
    """With its members, or else its one `value`, as the depths over these durations."""
    value = dataset["value"].variable
    value = value if has_members(dataset) else value.set_dims(("member", *value.dims))
    measure = measure_of(value.attrs.get("units"), options)
    attrs = {k: v for k, v in value.attrs.items() if k not in ("duration", "units")}
    if measure.per_seconds:
        seconds = xr.Variable("member", 3600 * in_hours(durations))
        value = (value * (seconds / measure.per_seconds)).astype(value.dtype)
        options.notes.add("", "The values are intensities, so each is multiplied by its duration.")
    attrs |= {"units": measure.depth_units} if measure.depth_units else {}
    labels = np.array([_PREFIX + duration_label(each) for each in durations])
    if len(set(labels)) < len(labels):
        raise InputError(f"The durations {listed(map(duration_label, durations), 20)} repeat.")
    return dataset.assign(value=(value.dims, value.data, attrs)).assign_coords(member=labels)


def durations_of(dataset: xr.Dataset) -> pd.TimedeltaIndex | None:
    """Those that `lasting` gave it."""
    labels = dataset["member"].values.tolist() if has_members(dataset) else [""]
    if not all(label.startswith(_PREFIX) for label in labels):
        return None
    return pd.TimedeltaIndex([as_duration(label.removeprefix(_PREFIX), "") for label in labels])


def is_series(dated: xr.Dataset) -> bool:
    """As against maxima, whose dates at any one site lie far apart."""
    time, value = dated["time"].values, dated["value"]
    if time.dtype.kind in "iuf" or "maxima" in dated.attrs:
        return False
    years = len({each.year for each in pd.Index(time[:: len(time) // 2000 + 1])})
    count = len(time) if value.chunks else value.count("time").max().item()
    return bool(count > 13 * years)


def with_stated_durations(
    parts: Iterable[tuple[str, xr.Dataset]], options: ReadOptions
) -> Iterator[tuple[str, xr.Dataset]]:
    """Files that each state one duration become its member, unless all state the same."""
    timed, plain = [], ""
    for name, dataset in parts:
        # A series' duration is only its step.
        says = parsed(dataset["value"].attrs.get("duration")) and not is_series(dataset)
        if says or durations_of(dataset) is not None:
            timed.append((name, dataset))
        else:
            plain = name
            yield name, dataset  # at once, since a thousand files are pruned as they come
    stated = [parsed(dataset["value"].attrs.get("duration")) for _, dataset in timed]
    if len(set(stated)) == 1 and stated[0] and (plain or options.durations is None):
        yield from timed
        return
    if plain and timed:
        raise InputError(
            f"{plain} has no durations, but other sources do. Read or ingest it alone with "
            "durations= (--durations), and give the result in its place."
        )
    corrected = {k: v for _, d in timed for k, v in d["value"].attrs.items() if k == CORRECTED}
    for (name, dataset), duration in zip(timed, stated, strict=True):
        dataset = dataset if has_members(dataset) else lasting(dataset, [duration], options)
        yield name, dataset.assign(value=dataset["value"].assign_attrs(corrected))


def labelled_durations(
    labels: Sequence[Any], unit: str | None, where: str, options: ReadOptions
) -> list[pd.Timedelta] | None:
    """From the labels of a column or dimension, whose `unit` bare numbers have; None for others."""
    found, seconds = [parsed(label) for label in labels], unit_seconds(unit)
    if all(found):
        return found
    numbers = pd.to_numeric(pd.Series(labels).astype(str).str.replace(",", "."), errors="coerce")
    if not (numbers > 0).all():
        return None
    if not (seconds := seconds or unit_seconds(options.durations)):
        raise InputError(
            f"In {where}, the durations {listed(labels)} have no unit; give it with "
            "durations='min', 'h' or 'd' (--durations min)."
        )
    # Hours to two or three decimals, such as 0.08 and 0.167, stand for whole minutes.
    nearest = min(60, seconds // 60) or 1
    return list(pd.to_timedelta((numbers * seconds / nearest).round() * nearest, unit="s"))


def from_dimension(
    dataset: xr.Dataset, dimension: str, unit: str | None, name: str, options: ReadOptions
) -> tuple[xr.Dataset, list[pd.Timedelta] | None, ReadOptions]:
    """With that dimension as the members', its durations, and options to read it by."""
    labels = dataset[dimension]
    found = labelled_durations(
        list(labels.values), unit or labels.attrs.get("units"), name, options
    )
    if found is None:
        return dataset, None, options
    if options.selections([dimension]):  # by the labels as they are, but for time differences
        texts = list(map(duration_label, found)) if labels.dtype.kind == "m" else labels
        return dataset.assign_coords({dimension: texts}), None, options
    return dataset.drop_vars(dimension), found, replace(options, members=dimension)
