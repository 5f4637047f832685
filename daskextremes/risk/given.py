"""Years in which one site has a stated value: its own part in them, on the log-Fréchet scale.

The value is the year's extreme. A period's value is exp(-t) = r + E, where r is the rate of the
stated value in that period and E is a unit exponential, for it may not lie higher. One period must
attain the value, and so have an E within the step that r takes there. Which one is in proportion to
those steps. The steps are tiny, unless the value is one that many years share, such as no flow.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.observations.labels import as_text
from daskextremes.risk.distributions import SiteDistributions

_WIDTH = 1e-7  # of the stated value, in units of the scale


def stated(given: Any) -> tuple[str, float]:
    """The site's name, and its value."""
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(
            f"given must name one site and its value, as in {{'SITE': 120}}, not {given!r}."
        )
    ((name, value),) = given.items()
    value = np.asarray(value).item() if np.size(value) == 1 else value
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"given must give site {name} one number, not {value!r}.")
    return as_text(name), float(value)


def draw_given_site(
    distributions: SiteDistributions, site: int, level: float, years: int, rng: np.random.Generator
) -> Floats | None:
    """Its (years, periods) values, with a period for each of the fields that make a year.

    None if the site cannot have that extreme. For minima, `level` is the negative of the value.
    """
    margin = _WIDTH * distributions.scale(site)
    rates = distributions.rates(site, level + margin)
    steps = np.maximum(distributions.rates(site, level - margin) - rates, 0)
    if not steps.sum() > 0 or rates.sum() > 600:
        return None
    # The first arrival of competing Poisson processes, given that there is one within the steps.
    share = -np.log1p(rng.random((years, 1)) * np.expm1(-steps.sum())) / steps.sum()
    attaining = rng.choice(len(steps), years, p=steps / steps.sum())
    beyond = rng.standard_exponential((years, len(steps)))
    beyond[np.arange(years), attaining] = 0.0
    return -np.log(rates + share * steps + beyond)
