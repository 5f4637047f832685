"""What a reader must know before trusting a fit. Milder remarks are in `notes`.

A warning is written for an engineer who is no statistician, and a sound default fit of ordinary
data has none. docs/troubleshooting.md gives the reasons behind each.
"""

from collections.abc import Iterator

import numpy as np

from daskextremes.diagnostics.jumps import jumps
from daskextremes.diagnostics.misfit import beyond_the_end
from daskextremes.diagnostics.trend import ignored_trend
from daskextremes.diagnostics.wild import wild_values
from daskextremes.errors import counted, listed
from daskextremes.results.margins.protocol import ONLY_JOINT_CHANCES, Concern
from daskextremes.results.margins.shrunk_remarks import named_values
from daskextremes.results.record import Record


def warnings_of(record: Record) -> list[str]:
    of_data = _wild_values, of_jumps, of_ignored_trend, _unseen_covariates, _sites, _record_length
    checks = *of_data, _dependence, _end_points
    concerns = [concern for check in checks for concern in check(record)]
    concerns += [Concern(*parts) for parts in record.facts.concerns]
    return [str(concern) for concern in (*concerns, *record.margins.concerns())]


def _wild_values(record: Record) -> Iterator[Concern]:
    if (wild := wild_values(record)).any():
        yield Concern(
            f"Far beyond the rest of its site's record: {named_values(record, wild)}.",
            "It moves every site's levels, so do not use them yet, whatever other warnings say.",
            "Correct it if it is a slip. If it is real, shrunken margins confine it to its site.",
        )


def _end_points(record: Record) -> Iterator[Concern]:
    if len(sites := beyond_the_end(record)):
        side = "below" if record.model.sign < 0 else "above"
        yield Concern(
            f"The {record.margins.distribution.title} distribution ends short of the record: site "
            f"{listed(sites)} has values {side} its end point.",
            "Rare levels there are too mild.",
            "Use the default GEV, which can heed the extreme side alone.",
        )


def of_jumps(record: Record) -> Iterator[Concern]:
    described = [
        f"site {jump.site} from about {jump.before:.4g} to {jump.after:.4g} in {jump.year}"
        for jump in jumps(record)
    ]
    if described:
        yield Concern(
            f"A record jumps and stays at its new level: {listed(described)}.",
            "Such a site's levels should not be used, and it may move those of the others.",
            "If its units changed, convert them; if the gauge or its river did, keep one part.",
        )


def of_ignored_trend(record: Record) -> Iterator[Concern]:
    if (trend := ignored_trend(record)) is not None:
        units = f" {record.units}" if record.units else ""
        yield Concern(
            f"The values have a trend that the fit ignores: at a typical site they "
            f"{'rise' if trend.rises else 'fall'} from about {trend.start:.4g} in "
            f"{trend.first_year} to {trend.end:.4g}{units} in {trend.last_year}.",
            "The levels describe the average of those years, and should not be used for today or "
            "the future.",
            "Fit the trend, with scaling='year' for rain and flows or location='site + year' for "
            "temperatures, and choose the year with at=.",
        )


def _unseen_covariates(record: Record) -> Iterator[Concern]:
    for name in record.model.variables:
        if name in record.sample and record.sample[name].ndim == 2:
            lacking = np.isnan(np.atleast_2d(record.sites[name].values)).any(axis=0)
            if len(names := record.sites["site"].values[lacking]):
                yield Concern(
                    f"In some month of the year, {name} is never known at {listed(names)}.",
                    "There are no annual levels there; the other sites' levels can be used.",
                    f"Give {name} a value with at=, or ask for one month with at={{'month': ...}}.",
                )


def _sites(record: Record) -> Iterator[Concern]:
    doubtful = record.doubtful
    for reason in dict.fromkeys(doubtful.set_aside_reason.tolist()):
        names = doubtful.set_aside_site[doubtful.set_aside_reason == reason]
        yield Concern(
            f"Set aside {counted(names, 'site')} with {_plainly(reason)}: {listed(names)}.",
            "The other sites' levels can be used.",
            "If you expected a record there, check the files; fit.set_aside has the whole list.",
        )
    if len(pairs := doubtful.coincident_pairs):
        yield Concern(
            f"The coordinates are the same at {counted(pairs, 'pair')} of sites: {_paired(pairs)}.",
            "Each site has its levels, and they can be used.",
            "If one record was entered twice, remove a copy; if not, correct the coordinates.",
        )
    if len(pairs := doubtful.close_pairs):
        yield Concern(
            f"Some sites lie almost on top of each other: {_paired(pairs)}.",
            ONLY_JOINT_CHANCES,
            "If two are at one place, give them the same coordinates or remove one.",
        )


def _record_length(record: Record) -> Iterator[Concern]:
    shortest = record.margins.least_years
    if record.facts.years < shortest:
        yield Concern(
            f"The data span only {record.facts.years} years, and this model's intervals have not "
            f"been tested on fewer than {shortest}.",
            "Take the levels as rough, above all for long return periods.",
            "Add years, or nearby sites with longer records for the default model to borrow from.",
        )


def _dependence(record: Record) -> Iterator[Concern]:
    if np.isnan(record.shared.coefficient).any() and len(record.by_site.block) > 1:
        yield Concern(
            "The link between sites could not be estimated; too few records may overlap.",
            "The levels can be used, but there are no joint chances or event sets.",
            "If you need those, add sites or years.",
        )
    if not record.facts.flat:
        return
    dependence, theta = record.model.dependence, record.shared.coefficient
    ends = dict(zip(dependence.names, dependence.natural(theta), strict=False))
    causes = [
        f"{each.name} ran to its limit of {ends[each.name]:.0f}"
        for each in dependence.run_off(theta)
    ]
    yield Concern(
        "The data do not show how the link between sites fades with distance"
        + (f" ({' and '.join(causes)})" if causes else "")
        + ", so alpha and phi mean little.",
        ONLY_JOINT_CHANCES,
        "If you need those, check the coordinates and add sites, both near and far.",
    )


def _plainly(reason: str) -> str:
    """A saved fit gives its reasons in the words for maxima."""
    return reason.replace("exceedances", "values beyond the threshold")


def _paired(pairs: np.ndarray) -> str:
    return listed(f"{first} and {second}" for first, second in pairs)
