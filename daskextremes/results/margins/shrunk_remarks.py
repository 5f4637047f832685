"""What a reader is told of shrunken margins: the choices made, and the values set apart."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.distributions import GEV, GUMBEL
from daskextremes.errors import counted, listed
from daskextremes.estimation.shrinkage.margins import Shrinkage
from daskextremes.model import shrinking
from daskextremes.observations.labels import time_label
from daskextremes.results.margins.protocol import Concern
from daskextremes.results.state import FitState

_ALARM = 0.01  # the chance that a sound network is warned of a wild value
_MATERIAL_SHARE = 0.1  # of a site's yearly extremes
_RARE = 0.005  # of all values: so few negative ones stand out even on the linear scale
# These bear on the pairs alone, and are noted where they differ from these defaults.
_FOR_PAIRS = dict.fromkeys(("errors", "threshold", "threshold_rule", "method"), "auto") | {
    "blocks": None,
    "block_size": 25,
    "min_block_size": 2,
    "max_distance": None,
    "separation": None,
}


def description(state: FitState, shrinkage: Shrinkage) -> dict[str, str]:
    series, options, scale = shrinkage.series, state.facts.options, shrinkage.series.scale
    toward = "neighbours" + (f" and {options.attributes}" if options.attributes else "")
    kind = "log (values that scale)" if scale.polarity else "linear"
    why = "chosen from the values" if options.working_scale == "auto" else "as asked"
    how = (
        "of the logarithms, with mild outliers censored"
        if scale.distribution.of_logs
        else f"{kind}, {why}"
    )
    trim = f"trimmed of the {scale.trim} most extreme values" if scale.trim else "untrimmed"
    formulas = replace(options, shape="0" if scale.distribution is GUMBEL else "site").formulas
    lines = {
        "Estimator": "two steps: shrunken margins, and then the dependence",
        "Margins": f"{scale.distribution.title}; " * (scale.distribution is not GEV) + formulas,
        "L-moments": f"{how}; of order {scale.order}; {trim}",
        "Shrinkage": f"toward {toward}",
        "Borrowed": "{:.0%} of the location, {:.0%} of the scale and {:.0%} of the shape".format(
            *np.median(series.borrowed, axis=0)
        )
        + ", at the median site",
    }
    if len(shrinkage.sites) == 1:
        lines["Shrinkage"] = "nothing to borrow from, with one site"
        del lines["Borrowed"]
    if (history := series.history) is not None:
        years = history.end - history.start + 1
        known = years @ np.isfinite(history.upper - history.lower)
        lines["History"] = (
            f"{years.sum():,} ungauged years from {history.start.min()} to {history.end.max()} at "
            f"{counted(np.unique(history.site), 'site')}, {known:,} of them with both bounds"
        )
    if shrinkage.seasons is not None:
        lines["Seasons"] = (
            f"yearly levels from each year's extreme; each {state.period_name} has margins of its "
            f"own (persistence {shrinkage.seasons.persistence:.2g})"
        )
    return lines


def notes(state: FitState, shrinkage: Shrinkage, censored: bool) -> Iterator[str]:
    if values := _wild_values(state, shrinkage, alarming=False):
        yield wild_note(values)
    if (history := shrinkage.series.history) is not None and len(shrinkage.series.terms.kind):
        yield (
            f"The trend is carried back to {history.start.min()}, so the history bears on it too. "
            "If it cannot have held for so long, give a covariate that is flat in the early years."
        )
    yield from site_notes(state, shrinkage)
    yield from _idle_arguments(state, shrinkage, censored)


def wild_note(values: str) -> str:
    return (
        f"Far beyond the rest of its site's record, as may happen among so many: {values}. "
        "Such a value is kept, and moves only that site's levels."
    )


def wild_concern(values: str) -> Concern:
    return Concern(
        f"Far beyond the rest of its site's record: {values}.",
        "Such a value is kept. It moves that site's levels, and may make chances of joint events "
        "too low; the other sites' levels can be used.",
        "Check it against the source, and correct it if it is a slip.",
    )


def is_alarming(chance: Floats, records: int) -> Flags:
    """Whether wild values are rare even among so many records."""
    return chance * records < _ALARM


def site_notes(state: FitState, shrinkage: Shrinkage) -> Iterator[str]:
    names = state.sites["site"].values
    if len(odd := shrinkage.series.discordant):
        yield (
            f"Very unlike its neighbours: site {listed(names[odd])}. Such a "
            "site keeps its own estimates, and lends nothing. If that is a surprise, check its "
            "place, units and values."
        )
    if (zeros := shrinkage.series.zeros) is not None and (dry := zeros.possible).any():
        of_month = "at={'month': ...}" if shrinkage.seasons else ""
        yield (
            f"The year's extreme is sometimes zero at site {listed(names[dry])}. The levels count "
            f"that chance. fit.margins({of_month}) has {'a month' if of_month else 'the year'}'s "
            "as zero_chance, and its other parameters describe the values above zero. If a zero "
            "marks a missing value, remove it."
        )
    negative = state.sample["value"].values < 0
    rare = 0 < negative.sum() < _RARE * np.isfinite(state.sample["value"].values).sum()
    if rare and not (shrinkage.series.scale.polarity or state.in_degrees):
        yield (
            f"Negative, where nearly all values are not: {named_values(state, negative)}. If the "
            "quantity cannot be negative, correct them."
        )


def _idle_arguments(state: FitState, shrinkage: Shrinkage, censored: bool) -> Iterator[str]:
    options = state.facts.options
    idle = [name for name, default in _FOR_PAIRS.items() if getattr(options, name) != default]
    if censored and "threshold" in idle:
        idle.remove("threshold")
    if idle:
        given = ", ".join(f"{name}={getattr(options, name)!r}" for name in idle)
        yield (
            f"No effect on the levels or their intervals, but only on the dependence: {given}. "
            "Shrunken margins are fitted before the pairs are."
        )
    if options.shape.strip() != "1":
        yield f"shape={options.shape!r} has no effect: shrunken shapes always vary by site."
    cyclic = [c.label for c in shrinking.slope_columns(state.model) if shrinking.is_cyclic(c)]
    if cyclic and shrinkage.seasons is not None:
        yield (
            f"No effect on the levels: {listed(cyclic, 4)}. Each {state.period_name} has its own "
            "margins anyway; such terms only describe the cycle, and make fit.margins() show it."
        )


def concerns(state: FitState, shrinkage: Shrinkage) -> Iterator[Concern]:
    names, seasons = state.sites["site"].values, shrinkage.seasons
    if values := _wild_values(state, shrinkage, alarming=True):
        yield wild_concern(values)
    if shrinkage.strays.any():
        sign = shrinkage.series.scale.polarity * state.model.sign
        values = named_values(state, sign * state.sample["value"].values < 0)
        yield Concern(
            f"{'Negative' if sign > 0 else 'Positive'}, where other sites' values never are: "
            f"{values or 'values at site ' + listed(names[shrinkage.strays])}.",
            "Such a value counts as zero; the other sites' levels can be used.",
            "If it marks a missing value, remove it; if it is real, use working_scale='linear'.",
        )
    if (history := shrinkage.series.history) is not None and history.surprising.any():
        yield Concern(
            f"The history of site {listed(names[np.unique(history.site[history.surprising])])} is "
            "very unlikely, to judge by its record and its neighbours.",
            "Its levels should not be used yet. It lends nothing, so the others' can be.",
            "Check the history's units and years, and whether the river has changed since.",
        )
    if seasons is None:
        return
    periods = f"{state.period_name}s"
    if (borrowing := seasons.borrowed_share > _MATERIAL_SHARE).any():
        yield Concern(
            f"Site {listed(names[borrowing])} has no values in {periods} that can bring the year's "
            "extreme.",
            f"Its levels are for the whole year, with those {periods} taken from its neighbours' "
            "pattern, and can be used with their wider intervals.",
            f"For the {periods} that it records, choose one with at={{'month': ...}}.",
        )
    if (ignoring := seasons.ignored_share > _MATERIAL_SHARE).any():
        yield Concern(
            f"Site {listed(names[ignoring])} has no values in {periods} that can bring the year's "
            "extreme, and too few other sites have any.",
            f"Its levels are those of the {periods} that it records, and too mild for a year.",
            f"Add three or more sites that record those {periods}.",
        )


def _wild_values(state: FitState, shrinkage: Shrinkage, alarming: bool) -> str:
    """Those that chance can hardly explain, or else those that it may, among so many sites."""
    found, sample = [], state.sample
    for series in (shrinkage.series, *(shrinkage.seasons.series if shrinkage.seasons else ())):
        yearly = series is shrinkage.series and (shrinkage.seasons or state.model.per_year == 1)
        wild, times = series.wild, sample["year" if yearly else "time"].values
        told = is_alarming(wild.chance, len(shrinkage.sites)) == alarming
        if series is not shrinkage.series:
            # A dry month's freshet is no news, but a month far too mild may hold a code.
            told &= (wild.chance == 0) & (series.scale.polarity >= 0)
        for k in np.flatnonzero(told):
            text = _value_at(
                state.model.sign * wild.value[k],
                state.sites["site"].values[wild.site[k]],
                times[wild.time[k]],
            )
            found.append((wild.chance[k], text))
    return listed(text for _, text in sorted(found))


def named_values(state: FitState, chosen: Flags) -> str:
    """Some of the (times, sites) values that the fit kept."""
    sample = state.sample
    times = sample["year" if state.model.per_year == 1 else "time"].values
    values, names = sample["value"].values, sample["site"].values
    return listed(_value_at(values[t, s], names[s], times[t]) for s, t in np.argwhere(chosen.T))


def _value_at(value: float, site: str, time: object) -> str:
    return f"{value:.6g} at site {site} in {time_label(time)}"
