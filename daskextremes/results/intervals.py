"""The constants of the pair likelihood's intervals that were set by simulation, all in one place.

docs/validation.md gives the coverage with and without each. Shrunken margins have intervals of
their own; see `margins.shrunk`.
"""

import numpy as np

from daskextremes.arrays import Floats

LEAST_REACH = 0.25  # how far an interval reaches past its estimate at least, in standard errors


def offsets(
    critical_value: float, std_error: Floats, bias: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """The ends of a 95% interval, less the estimate.

    It is centred on the estimate less its bias, then stretched by the shift, and if need be to
    hold the estimate.
    """
    reach, least = critical_value * std_error, LEAST_REACH * std_error
    below, above = np.minimum(shift, 0) - bias - reach, np.maximum(shift, 0) - bias + reach
    return np.minimum(below, -least), np.maximum(above, least)


def skew_share(shape: float, site_years: int, method: str) -> float:
    """By what share the shape's interval reaches further up than down.

    A record that lacks a great storm gives both a low shape and a small error, the more so the
    heavier the tail and the fewer the data. gmm's weights add to that, even on long records.
    """
    least_share, least_scarcity = (0.15, 1.0) if method == "gmm" else (0.0, 0.0)
    share = np.clip(0.2 + 0.8 * shape, least_share, 0.45)
    return float(share * np.clip((50_000 / site_years) ** 0.25, least_scarcity, 4 / 3))


def common_rate(rate: Floats) -> Floats:
    """The rate of the level from which a rarer level's height is measured.

    A level's error grows with its height above common values, so its interval is made for the log
    of that height. "Common" is a twelfth of its return period, or 4.5 years if that is less.
    """
    return np.maximum(12 * rate, 0.25)
