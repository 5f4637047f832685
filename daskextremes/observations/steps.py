"""The steps of a series of rain: how long each value took to fall."""

import numpy as np

from daskextremes.arrays import Ints

_DAY, _HOUR = 86400, 3600
_RUN = 8  # gaps in a row that fit a longer step; chance hardly gives so many


def in_seconds(time: np.ndarray) -> Ints:
    """Of NumPy or cftime dates."""
    if time.dtype.kind == "M":
        return (time.astype("M8[ms]").astype(np.int64) + 500) // 1000
    return np.array(
        [_DAY * t.toordinal() + _HOUR * t.hour + 60 * t.minute + t.second for t in time]
    )


def elapsed_seconds(time: np.ndarray) -> Ints:
    """As they really passed, which need not be in order.

    Reading stamps a second late the hour that comes again when summer time ends. And times that
    were stored as fractions of days jitter, so unless steps are very short they are whole minutes.
    """
    seconds = in_seconds(time)
    if len(seconds) < 2 or np.median(np.diff(seconds)) < 55:
        return seconds
    again = np.append(False, np.diff(seconds) == 1)
    ends = seconds[again][np.diff(seconds[again], append=seconds[-1] + _DAY) > _HOUR]
    seconds = seconds + _HOUR * (np.searchsorted(ends, seconds) + again)
    return (seconds + 30) // 60 * 60


def finest_step(seconds: Ints) -> int:
    """The step of which all but the odd gaps are multiples; 0 for a single time."""
    gaps, counts = np.unique(np.diff(seconds), return_counts=True)
    return int(np.gcd.reduce(gaps[counts >= 0.02 * counts.max(initial=0)]))


def own_steps(seconds: Ints, finest: Ints) -> Ints:
    """Longer than `finest` where values keep to a longer step, as a daily gauge's do."""
    gaps, own = np.diff(seconds), finest.copy()
    longer = gaps[(gaps > finest[1:]) & (gaps <= _DAY)]
    if len(longer) < _RUN:
        return own
    steps, counts = np.unique(longer, return_counts=True)
    for step in np.sort(steps[np.argsort(-counts, kind="stable")[:3]]):
        multiple = gaps % step == 0
        runs = np.convolve(multiple & (gaps <= 3 * step), np.ones(_RUN), "valid") == _RUN
        inside = np.convolve(runs, np.ones(_RUN + 1)) > 0
        throughout = multiple.mean() > 0.95 and np.median(gaps) == step
        if throughout or (gaps == step).sum() >= _RUN:
            own[(inside | throughout) & (own < step)] = step
    return own
