"""All of an atlas that the margins alone decide, so that it can be drawn before the fit ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from daskextremes.presentation.map_frame import map_frame_of
from daskextremes.presentation.report import durations, exhibits, geography, history, sites
from daskextremes.presentation.report.choice import choice_of
from daskextremes.presentation.report.subject import Subject
from daskextremes.presentation.report.trend import Trend, trend_of
from daskextremes.presentation.summary import member_count
from daskextremes.results.arguments import At
from daskextremes.results.levels import yearly_rates

# Every atlas offers these. The first only anchors the left end of each site's curve.
_USUAL_PERIODS = (1.02, 2, 5, 10, 20, 50, 100, 200, 500)


@dataclass(frozen=True)
class MarginsPart:
    at: At
    levels: xr.Dataset  # at the sites that are shown, for every period that is offered
    headline: xr.Dataset  # the anchor's, for the longest period that was asked for
    flagged: bool  # whether a level that was asked for lies below its threshold
    trend: Trend | None
    content: dict[str, Any]  # for the scripts
    still: exhibits.Picture
    blocks: exhibits.Picture | None
    sections: list[exhibits.Section]


def margins_part(subject: Subject, periods: ArrayLike, at: At) -> MarginsPart:
    record, asked = subject.record, np.unique(yearly_rates(periods)[0])
    ranked = history.ranked(record, at)
    every = np.union1d(asked, [*_USUAL_PERIODS, *history.periods_to_reach(ranked)])
    shown = sites.shown(record.sites, len(every) * len(subject.records))
    levels = subject.levels(every, shown["site"].values, at)
    headline = levels.isel(duration=subject.anchor, drop=True).sel(period=asked[-1])
    trend, choice = trend_of(subject, headline), choice_of(subject, levels, at)
    content = {
        "periods": every.tolist(),
        "offered": np.flatnonzero((every >= 2) | np.isin(every, asked)).tolist(),
        "tabled": np.searchsorted(every, asked).tolist(),
        "durations": durations.described(subject),
        "minima": record.model.sign < 0,
        "members": member_count(record),
        "units": record.units or "",
        "sites": sites.described(shown),
        "levels": sites.levels_of(levels),
        "observations": sites.observations(subject, levels, at),
        "history": history.described(ranked, shown),
        "choice": choice and choice.as_content(shown),
        "example": int(np.argmax(sites.is_example(subject, headline))),
        "map": geography.drawing(map_frame_of(shown, headline)),
    }
    sections = durations.sections(subject) + exhibits.margin_sections(subject, at)
    sections += choice.sections() if choice else []
    flagged = bool(levels["below_threshold"].sel(period=asked).any())
    still, blocks = exhibits.still_map(subject, headline), exhibits.blocks_map(subject)
    return MarginsPart(at, levels, headline, flagged, trend, content, still, blocks, sections)
