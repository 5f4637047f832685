"""How much likelier and how much stronger an event is in one climate than in another."""

import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.errors import InputError, listed
from daskextremes.results import levels
from daskextremes.results.arguments import At, Sites, Values
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.results.targets import resolve
from daskextremes.risk.climates import Climates, Comparison, Quantity
from daskextremes.risk.event_values import event_of
from daskextremes.risk.periods import MOST_CLAIMED, period_of
from daskextremes.risk.regional_errors import surviving_share

logger = logging.getLogger("daskextremes")

_REGIONAL_SITES = 2_000  # of a larger region, an even sample gives the regional figures
_MEANINGS = {
    "probability_ratio": "probability ratio",
    "intensity_change": "change in intensity",
    "percent_change": "change in intensity, in percent",
}


@dataclass(frozen=True)
class _Question:
    """`places` and `years` are under `at` and then under `versus`."""

    record: Record
    places: tuple[Places, Places]
    years: tuple[Year, Year]
    values: Floats | None  # the negatives, for minima
    rate: float | None

    def climates(self, sites: Ints) -> Climates:
        places = self.places[0].take(sites), self.places[1].take(sites)
        values = None if self.values is None else self.values[sites]
        return Climates(self.record, places, self.years, values, self.rate)


def attribution(
    record: Record,
    values: Values,
    period: float | None,
    year: int | None,
    at: At,
    versus: At,
    sites: Sites,
) -> xr.Dataset:
    question = _question(record, values, period, year, at, versus, sites)
    places, (climate, other) = question.places[0], question.years
    sizes = [len(chunk.names) for chunk in record.in_chunks(places, 2 * climate.rows)]
    with np.errstate(all="ignore"):  # chances of zero are expected, and so are their ratios
        chunks = np.split(np.arange(len(places.names)), np.cumsum(sizes)[:-1])
        parts = [_by_site(record, question.climates(chunk)) for chunk in chunks]
        by_site = {name: np.concatenate([p[name] for p in parts], axis=-1) for name in parts[0]}
        level, rate = by_site.pop("level"), by_site.pop("rate")
        regional = _regional(question, np.flatnonzero(np.isfinite(by_site["intensity_change"][0])))
    units = {"units": record.units} if record.units else {}
    censored = levels.below_threshold(record, places, climate, level, rate[0])
    content: dict[str, Any] = _variables(by_site, "", ["site"], units) | {
        "value": ("site", record.model.sign * level + 0.0, {"long_name": "the event"} | units),
        "period": ("site", period_of(rate[0]), {"long_name": "return period in years"}),
        "period_versus": ("site", period_of(rate[1]), {"long_name": "return period under versus"}),
        "beyond_tail": ("site", (rate == 0).any(axis=0)),
        "below_threshold": ("site", censored),
        "outside_network": ("site", places.outside),
    }
    attrs = {"at": climate.fixed, "versus": other.fixed}
    described = {name: json.dumps(fixed, default=str) for name, fixed in attrs.items()}
    if explanation := _explanation(places, rate):
        logger.warning(explanation)
        described["explanation"] = explanation
    content |= _variables(regional, "regional_", [], units)
    return xr.Dataset(content, places.labels(record), described)


def regional_attribution(
    record: Record, period: float, at: At, versus: At, sites: Sites
) -> xr.Dataset:
    """Only the region's numbers, without their prefix. Each of the sites must have margins."""
    question = _question(record, None, period, None, at, versus, sites)
    with np.errstate(all="ignore"):
        regional = _regional(question, np.arange(len(question.places[0].names)))
    return xr.Dataset(_variables(regional, "", [], {}))


def _question(
    record: Record,
    values: Values,
    period: float | None,
    year: int | None,
    at: At,
    versus: At,
    sites: Sites,
) -> _Question:
    if sum(given is not None for given in (values, period, year)) != 1:
        raise InputError("Give the event by one of its values, its period or its year.")
    _check_climates(record, at, versus)
    signed, rate = None, None
    if period is None:
        event = event_of(record, values, year, sites, at)
        places, climate, signed = event.places, event.year, event.single(record)
    else:
        if len(rates := levels.yearly_rates(period)[1]) > 1:
            raise InputError("An attribution takes one period at a time.")
        (places, climate), rate = resolve(record, sites, at), float(rates[0])
    # What `versus` leaves open stays as it is under `at`, so only the named covariates differ.
    stated = resolve(record, None, {**(at or {}), **(versus or {})})[1]
    changed = {name: stated.covariates[name] for name in versus or {} if name in stated.covariates}
    fixed = climate.fixed | {name: stated.fixed[name] for name in changed}
    other = replace(climate, covariates=climate.covariates | changed, fixed=fixed)
    own = {name: values for name, values in places.covariates.items() if name not in changed}
    elsewhere = replace(places, covariates=own)
    return _Question(record, (places, elsewhere), (climate, other), signed, rate)


def _check_climates(record: Record, at: At, versus: At) -> None:
    for name, given in {"at": at, "versus": versus}.items():
        if not isinstance(given, Mapping) or not given:
            raise InputError(
                f"{name} must map covariates to values, as in {{'gmst': 1.2}}, not {given!r}."
            )
    sample = record.sample
    used = [n for n in record.model.variables if n in sample and n not in ("site", "month")]
    if not used:
        raise InputError(
            "This fit's margins are the same in every year, so it has no climates to compare; fit "
            "it with a covariate, as in location='site + gmst' or scaling='gmst'."
        )
    named = set(versus or {}) - {"month"}
    if unknown := [name for name in named if name not in used]:
        raise InputError(
            f"versus names {listed(unknown)}, but the fit's margins follow {listed(used)}."
        )
    if not named or (versus or {}).get("month") not in (None, (at or {}).get("month")):
        raise InputError("versus must differ from at in climate, not in month.")


def _by_site(record: Record, climates: Climates) -> dict[str, Floats]:
    intervals = {
        "probability_ratio": climates.interval(Comparison.log_ratio, search=True),
        "intensity_change": climates.interval(Comparison.change),
    }
    if record.margins.relative:
        intervals["percent_change"] = climates.interval(Comparison.log_growth)
    estimate = climates.estimate
    return _reported(record, intervals) | {"level": estimate.level, "rate": estimate.rate}


def _regional(question: _Question, sites: Ints) -> dict[str, Floats]:
    record = question.record
    if not len(sites):
        raise InputError("None of these sites has both a value and fitted margins.")
    if len(sites) > _REGIONAL_SITES:
        sites = np.sort(np.random.default_rng(0).choice(sites, _REGIONAL_SITES, replace=False))
    climates, places = question.climates(sites), question.places[0].take(sites)
    quantities = {
        "probability_ratio": Comparison.regional_log_ratio,
        "intensity_change": _mean_of(Comparison.change, np.ones(len(sites), dtype=bool)),
    }
    if record.margins.relative:
        wet = np.isfinite(climates.estimate.log_growth().value)  # a level of zero has no percentage
        quantities["percent_change"] = _mean_of(Comparison.log_growth, wet | ~wet.any())
    intervals = {}
    for name, quantity in quantities.items():
        gradient = quantity(climates.estimate).gradient
        reach = surviving_share(record, places, climates.predictions[0], gradient)
        intervals[name] = climates.interval(quantity, reach, name == "probability_ratio")
    return _reported(record, intervals)


def _mean_of(
    quantity: Callable[[Comparison], Quantity], counted: Flags
) -> Callable[[Comparison], Quantity]:
    def mean(comparison: Comparison) -> Quantity:
        by_site = quantity(comparison)
        return Quantity(
            by_site.value[counted].mean(), np.where(counted[:, None], by_site.gradient, 0)
        )

    return mean


def _reported(record: Record, intervals: dict[str, Floats]) -> dict[str, Floats]:
    """Rows of the estimate and its limits, from the scales on which they were made."""
    ratio, lower, upper = np.exp(intervals["probability_ratio"])
    change = intervals["intensity_change"]
    reported = {
        "probability_ratio": np.array(
            [ratio, np.minimum(lower, MOST_CLAIMED), np.maximum(upper, 1 / MOST_CLAIMED)]
        ),
        "intensity_change": change if record.model.sign > 0 else -change[[0, 2, 1]],
    }
    if "percent_change" in intervals:
        reported["percent_change"] = 100 * np.expm1(intervals["percent_change"])
    return reported


def _variables(
    intervals: dict[str, Floats], prefix: str, dims: list[str], units: dict[str, str]
) -> dict[str, Any]:
    ends = {"": "", "_lower": "lower 95% limit of the ", "_upper": "upper 95% limit of the "}
    return {
        prefix + name + suffix: (
            dims,
            values,
            {"long_name": end + prefix.replace("_", " ") + _MEANINGS[name]}
            | (units if name == "intensity_change" else {}),
        )
        for name, rows in intervals.items()
        for (suffix, end), values in zip(ends.items(), rows, strict=True)
    }


def _explanation(places: Places, rate: Floats) -> str:
    now, before = rate == 0
    cases = {
        "under `versus`, so its probability ratio is infinite": before & ~now,
        "under `at`, so its probability ratio is zero": now & ~before,
        "in both climates, so its ratio shows only which tail reaches further": now & before,
    }
    sentences = [
        f"At site {listed(places.names[where])} the event lies beyond the end of the fitted tail "
        f"{case}."
        for case, where in cases.items()
        if where.any()
    ]
    advice = "That end is itself uncertain: quote the interval's other limit, or the intensity."
    return " ".join([*sentences, advice]) if sentences else ""
