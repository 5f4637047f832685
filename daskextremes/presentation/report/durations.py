"""What a rainfall atlas has beyond that of its anchor, the duration that the most sites have."""

from typing import Any

import numpy as np

from daskextremes.observations.durations import duration_label, in_hours, in_minutes
from daskextremes.presentation.report.exhibits import Section, Table
from daskextremes.presentation.report.subject import Subject
from daskextremes.results.residuals import mean_over_years, residuals

_PERIODS = 2, 10, 100


def described(subject: Subject) -> dict[str, Any] | None:
    if (curves := subject.curves) is None:
        return None
    return {
        "labels": [duration_label(each, " ") for each in curves.durations],
        "hours": in_hours(curves.durations).tolist(),
        "minutes": in_minutes(curves.durations).tolist(),
        "anchor": curves.tied.basis.anchor,
    }


def sections(subject: Subject) -> list[Section]:
    if subject.curves is None or not subject.diagnostics.sites:
        return []
    rows = []
    for duration, record in zip(subject.curves.durations, subject.records, strict=True):
        variate = residuals(record).log_frechet
        counts = (variate == variate).sum(axis=1)
        if not counts.any():  # of a large fit, only a sample of sites is kept
            continue
        rows.append([duration_label(duration, " "), f"{counts.sum():,}"])
        for period in _PERIODS:
            passed = (variate > -np.log(-np.log1p(-1 / period))).sum(axis=1)
            share, error = mean_over_years(passed, counts)
            rows[-1].append(f"{100 * share:.1f} ± {100 * error:.1f}")
    table = Table(
        "Percent of the maxima above each level",
        "If the curves are right, these are 50, 10 and 1 at every duration, to within about two "
        "of their standard errors.",
        ["Duration", "Maxima", *(f"{period}-year" for period in _PERIODS)],
        rows,
        -1,
    )
    return [Section("by-duration", "Do the curves suit every duration?", [], [table])]
