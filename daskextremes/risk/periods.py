"""The return periods of given values.

A period's interval holds the periods whose return levels' intervals hold the value. So the two
always agree, and a value beyond the fitted end of a tail still has a lower limit.
"""

import json
import logging
from collections.abc import Callable

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import listed
from daskextremes.results import levels
from daskextremes.results.arguments import At, Sites, Values
from daskextremes.results.margins.protocol import Prediction
from daskextremes.results.record import Record
from daskextremes.risk.event_values import Event, event_of

logger = logging.getLogger("daskextremes")

# No record can vouch for more, so no lower limit of a period or a ratio is put above this.
MOST_CLAIMED = 1e6
# Yearly rates that stand for "every year" and for "never".
COMMONEST, RAREST = 40.0, 1e-12
_HALVINGS = 11


def return_period(
    record: Record, values: Values, sites: Sites, at: At, year: int | None
) -> xr.Dataset:
    event = event_of(record, values, year, sites, at)
    places, climate, signed = event.places, event.year, event.signed(record)
    parts, start = [], 0
    for chunk in record.in_chunks(places, climate.rows * len(signed)):
        prediction = record.margins.extreme(chunk, climate)
        own = signed[:, start : (start := start + len(chunk.names))]
        parts.append(_rates(record, prediction, own))
    return labelled(record, event, np.concatenate(parts, axis=-1))


def labelled(record: Record, event: Event, rates: Floats) -> xr.Dataset:
    """From what `with_limits` gives."""
    places, climate, signed = event.places, event.year, event.signed(record)
    period, lower, upper = period_of(rates)
    lower = np.minimum(lower, MOST_CLAIMED)
    censored = levels.below_threshold(record, places, climate, signed, rates[0])
    columns = {
        "value": (event.values.values, {"units": record.units} if record.units else {}),
        "period": (period, {"long_name": "return period in years"}),
        "lower": (lower, {"long_name": "lower end of the 95% interval"}),
        "upper": (upper, {"long_name": "upper end of the 95% interval"}),
        "beyond_tail": (rates[0] == 0, {}),
        "below_threshold": (censored, {}),
    }
    dims, shape = event.values.dims, event.values.shape
    content = {name: (dims, data.reshape(shape), attrs) for name, (data, attrs) in columns.items()}
    attrs = {"at": json.dumps(climate.fixed, default=str)} if climate.fixed else {}
    if (beyond := (rates[0] == 0).any(axis=0)).any():
        attrs["explanation"] = (
            f"At site {listed(places.names[beyond])} the value lies beyond the end of the fitted "
            "tail, so its period is infinite. That end is itself uncertain, and the value is not "
            "impossible: quote the lower limit, as 'rarer than once in so many years'."
        )
        logger.warning(attrs["explanation"])
    coords = dict(event.values.coords) | places.labels(record)
    return xr.Dataset(content, coords, attrs).assign(outside_network=("site", places.outside))


def period_of(rate: Floats) -> Floats:
    """From -log of the chance that a year stays below."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / np.abs(np.expm1(-rate))


def _rates(record: Record, prediction: Prediction, values: Floats) -> Floats:
    def limits(rate: Floats) -> Floats:
        return prediction.level_limits(rate, *prediction.level_and_gradient(rate))

    return with_limits(record, prediction.extreme.rate(values), limits, values)


def with_limits(
    record: Record, rate: Floats, limits: Callable[[Floats], Floats], values: Floats
) -> Floats:
    """(3, events, places): the yearly rate, and those of the period's lower and upper limits.

    `limits` gives those of the levels that have some rates.
    """

    def excess(log_rate: Floats, side: int) -> Floats:
        return limits(np.exp(log_rate))[side] - values

    centre = np.log(np.clip(np.nan_to_num(rate, nan=1.0), RAREST, COMMONEST))
    with np.errstate(all="ignore"):  # at the far end of a bounded tail, levels stop differing
        highest = crossing(lambda log_rate: excess(log_rate, 1), centre, np.log(COMMONEST))
        lowest = crossing(lambda log_rate: excess(log_rate, 0), np.log(RAREST), centre)
        lowest = np.where(lowest > np.log(RAREST), np.exp(lowest), 0)
    rates = np.array([rate, np.maximum(np.exp(highest), rate), np.minimum(lowest, rate)])
    return record.bounded_rate(values, rates)


def crossing(
    falling: Callable[[Floats], Floats],
    start: Floats | float,
    end: Floats | float,
    halvings: int = _HALVINGS,
) -> Floats:
    """Where a falling function passes zero, or the end that is nearer to doing so."""
    low, high = np.broadcast_arrays(start, end)
    above, below = falling(low), falling(high)
    for _ in range(halvings):
        middle = (low + high) / 2
        here = falling(middle)
        later = here > 0
        low, above = np.where(later, middle, low), np.where(later, here, above)
        high, below = np.where(later, high, middle), np.where(later, below, here)
    share = np.where(above > 0, np.where(below < 0, above / (above - below), 1), 0)
    return low + np.nan_to_num(share) * (high - low)
