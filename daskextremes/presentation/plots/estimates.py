"""Figures of the dependence, and of how estimates vary over blocks, penalties and thresholds."""

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors, patches
from matplotlib.axes import Axes

from daskextremes.arrays import Floats
from daskextremes.diagnostics.madogram import KINDS
from daskextremes.presentation.plots import style
from daskextremes.results import parameters
from daskextremes.results.record import Record

_NAMED_BLOCKS = 12


def extremal_coefficient(record: Record, table: pd.DataFrame) -> style.Figure:
    inverted = record.model.dependence.family.inverted
    title = "Extremal coefficient" + " of the inverted field" * inverted
    figure, (axes,) = style.panels(title, (style.NARROW, 4))
    seen = table["distance"] if len(table) else parameters.table(record).loc[["phi"], "estimate"]
    low, high = seen.min() / 1.4, seen.max() * 1.4
    _fitted_coefficient(record, axes, table, np.geomspace(low, high, 100))
    axes.axhline(2, color=style.MUTED, linewidth=0.9, linestyle=":")
    if record.facts.quantile is not None:
        points = table["distance"], table["uncensored"]
        axes.plot(*points, "_", color=style.MUTED, label="without censoring")
    for kind, colour, marker in zip(KINDS, (style.OBSERVED, style.ACCENT), "os", strict=True):
        if len(rows := table[table["pairs"] == kind]):
            axes.errorbar(
                rows["distance"],
                rows["estimate"],
                2 * rows["std_error"],
                fmt=marker,
                color=colour,
                ms=3.5,
                lw=0.9,
                label=f"pairs {kind}",
            )
    units = "km" if record.model.geographic else record.sites["x"].attrs.get("units")
    axes.set(xscale="log", xlim=(low, high), ylim=(1, np.clip(axes.get_ylim()[1], 2.05, 2.4)))
    axes.set(xlabel=style.with_units("distance", units), ylabel="1 if together, 2 if independent")
    style.plain_log_ticks(axes.xaxis, low, high)
    style.legend_below(figure, 2)
    return figure


def _fitted_coefficient(record: Record, axes: Axes, table: pd.DataFrame, along: Floats) -> None:
    """The fitted curve, unless the model expects something else of these pairs at these levels."""
    if len(table):
        typical = parameters.extremal_coefficient(record, table["distance"].values)["estimate"]
        if np.abs(typical.values - table["fitted"]).max() > 0.02:
            rows = table.sort_values("distance")
            axes.plot(
                rows["distance"],
                rows["fitted"],
                color=style.FITTED,
                label="fitted, for these pairs",
            )
            return
    curve = parameters.extremal_coefficient(record, along)
    axes.plot(along, curve["estimate"], color=style.FITTED, label="fitted, with 95% interval")
    axes.fill_between(along, curve["lower"], curve["upper"], color=style.FITTED, alpha=0.16, lw=0)


def block_estimates(record: Record, table: pd.DataFrame) -> style.Figure:
    merged = parameters.table(record)
    figure, panels = _by_parameter("Each block's own estimates", list(merged.index))
    for axes, (name, whole) in zip(panels, merged.iterrows(), strict=True):
        own = table.loc[name].dropna(subset="estimate").sort_values("estimate")
        place, many = np.arange(1, len(own) + 1), len(own) > 100
        axes.axhspan(whole["lower"], whole["upper"], color=style.FITTED, alpha=0.2, lw=0, zorder=2)
        axes.axhline(whole["estimate"], color=style.FITTED, label="merged, with 95% interval")
        bars = axes.vlines(place, own["lower"], own["upper"], style.MUTED, lw=0.4 if many else 1)
        bars.set_zorder(1)
        for used, colour, label in (
            (True, style.OBSERVED, "block, with 95% interval"),
            (False, style.ACCENT, "block left out"),
        ):
            if (chosen := own["used"].to_numpy() == used).any():
                points = place[chosen], own["estimate"][chosen]
                axes.plot(*points, "o", ms=1.2 if many else 3.5, color=colour, label=label)
        # A block that says nothing about a parameter has an interval without end.
        ends = [
            *own[["lower", "estimate"]].quantile(0.05),
            *own[["upper", "estimate"]].quantile(0.95),
        ]
        _limit(axes, np.array([*ends, *whole[["lower", "upper"]]]), logarithmic=name == "phi")
        if len(own) <= _NAMED_BLOCKS:
            names = [style.literal(block) for block in own.index]
            axes.set_xticks(place, names, rotation=90 * (len("".join(names)) > 26))
        axes.set_xlim(0.3, len(own) + 0.7)
        axes.set_xlabel("blocks, in order of estimate", fontsize=9)
        axes.grid(False, axis="x")
    style.legend_below(figure)
    return figure


def thresholds(table: pd.DataFrame) -> style.Figure:
    names = list(table.index.unique("parameter"))
    figure, panels = _by_parameter("Estimates and 95% intervals by threshold", names)
    for axes, name in zip(panels, names, strict=True):
        rows = table.xs(name, level="parameter")
        axes.vlines(rows.index, rows["lower"], rows["upper"], style.FITTED, lw=1.2)
        axes.plot(rows.index, rows["estimate"], "o-", color=style.OBSERVED, ms=4, lw=1)
        ticks = table.index.unique("threshold")
        if len(ticks) <= 7:
            axes.set_xticks(ticks, [f"{tick:g}" if tick else "none" for tick in ticks])
        axes.set_xlabel("threshold quantile", fontsize=9)
        if name == "phi":
            style.log_y(axes)
    return figure


def penalties(record: Record, surface: pd.DataFrame) -> style.Figure:
    figure, (axes,) = style.panels("Cross-validation of the penalties", (style.NARROW, 4))
    values = np.where(np.isfinite(surface), surface, np.nan)
    excess = values - np.nanmin(values, initial=np.inf)
    steps = excess[excess > 0] if (excess > 0).any() else np.ones(1)
    norm = colors.SymLogNorm(steps.min(), linscale=0.3, vmin=0, vmax=steps.max())
    palette = colormaps["YlGnBu"].with_extremes(bad=style.FAINT)
    image = axes.imshow(excess, cmap=palette, norm=norm, origin="lower", aspect="auto")
    bar = figure.colorbar(image, label="criterion, above its least value")
    style.signed_log_ticks(bar.ax.yaxis, steps.min() / 2, *bar.ax.get_ylim())
    bar.ax.tick_params(labelsize=9, color=style.MUTED)
    bar.ax.spines[:].set_visible(False)
    location, scale = record.facts.penalty
    row, column = (
        np.abs(surface.index - location).argmin(),
        np.abs(surface.columns - scale).argmin(),
    )
    axes.add_patch(
        patches.Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, ec=style.ACCENT, lw=2)
    )
    axes.text(column, row, "chosen", ha="center", va="center", size=8, color=style.ACCENT)
    axes.set_xticks(range(surface.shape[1]), [f"{penalty:g}" for penalty in surface.columns])
    axes.set_yticks(range(surface.shape[0]), [f"{penalty:g}" for penalty in surface.index])
    axes.set(xlabel="penalty on scale", ylabel="penalty on location")
    axes.grid(False)
    return figure


def _by_parameter(title: str, names: list[str]) -> tuple[style.Figure, list[Axes]]:
    columns = 4 if len(names) == 4 else min(len(names), 3)
    size = style.WIDE, 0.9 + 2.4 * -(-len(names) // columns)
    figure, panels = style.panels(title, size, len(names), columns)
    for axes, name in zip(panels, names, strict=True):
        axes.set_title(style.literal(name), fontsize=10)
    return figure, panels


def _limit(axes: Axes, values: np.ndarray, logarithmic: bool) -> None:
    """Show these values, with a margin."""
    if logarithmic:
        values = np.log(np.clip(values, 1e-30, 1e30))
    values = values[np.isfinite(values)]
    limits = np.array([values.min(), values.max()]) + np.array([-0.2, 0.2]) * (np.ptp(values) or 1)
    axes.set_ylim(*(np.exp(limits) if logarithmic else limits))
    if logarithmic:
        style.log_y(axes)
