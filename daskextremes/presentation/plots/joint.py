"""The figure of joint events: observed against simulated, by level and distance."""

import pandas as pd
from matplotlib.axes import Axes

from daskextremes.errors import InputError
from daskextremes.presentation.joint_events import level_name
from daskextremes.presentation.plots import style
from daskextremes.results.record import Record


def joint_events(record: Record, table: pd.DataFrame) -> style.Figure:
    if not (table["event"] == "pair").any():
        raise InputError("This fit has too few sites and years to count joint events.")
    shares = ["observed", "simulated", "lower", "upper"]
    table = table.assign(**{name: 100 * table[name] for name in shares})
    pairs, areas = (table[table["event"] == event] for event in ("pair", "area"))
    count = pairs["period"].nunique() + bool(len(areas))
    size = style.WIDE if count > 2 else style.NARROW, 3.6
    figure, panels = style.panels("How often sites are extreme together", size, count, count)
    units = "km" if record.model.geographic else record.sites["x"].attrs.get("units")
    low, high = pairs["distance"].min() / 1.4, pairs["distance"].max() * 1.4
    for axes, (period, rows) in zip(panels, pairs.groupby("period"), strict=False):
        _compare(axes, rows["distance"], rows)
        axes.set_title(f"Pairs, {level_name(record, period)}", fontsize=10)
        axes.set(xscale="log", xlim=(low, high), xlabel=style.with_units("distance", units))
        style.plain_log_ticks(axes.xaxis, low, high * (10 if high > 30 * low else 1))  # few ticks
    if len(areas):
        places = pd.Series(range(len(areas)), areas.index)
        _compare(panels[-1], places, areas)
        names = [level_name(record, period).split("-")[0] for period in areas["period"]]
        panels[-1].set_xticks(places, names)
        panels[-1].set(xlim=(-0.5, len(areas) - 0.5), xlabel="return period")
        panels[-1].set_title("Half of 25 near sites", fontsize=10)
    panels[0].set_ylabel("percent of times")
    style.legend_below(figure, 3 if count > 2 else 1)
    return figure


def _compare(axes: Axes, along: pd.Series, rows: pd.DataFrame) -> None:
    axes.vlines(along, rows["lower"], rows["upper"], style.FITTED, lw=7, alpha=0.22)
    label = "simulated, with 95% of records"
    axes.plot(along, rows["simulated"], "_-", color=style.FITTED, lw=1, ms=7, label=label)
    for fails, colour, label in (
        (False, style.OBSERVED, "observed"),
        (True, style.ACCENT, "observed, and the model fails"),
    ):
        if (chosen := rows["fails"] == fails).any():
            axes.plot(along[chosen], rows["observed"][chosen], "o", color=colour, ms=4, label=label)
    axes.set_ylim(bottom=0)
