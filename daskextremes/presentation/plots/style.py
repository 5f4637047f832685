"""The look that all figures share. It is set on each figure, never in Matplotlib's rcParams."""

import io
from typing import Any

import numpy as np
from matplotlib import figure, ticker
from matplotlib.axes import Axes

from daskextremes.arrays import Floats

FITTED, OBSERVED, ACCENT, MUTED, FAINT = "#1f6fb2", "#23303b", "#d4621c", "#8794a1", "#e4e8ec"
NARROW, WIDE = 5.6, 10.0  # inches
_LOG_RATIO = 20


class Figure(figure.Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=self.dpi)
        return buffer.getvalue()


def panels(
    title: str, size: tuple[float, float], count: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, list[Axes]]:
    made = Figure(size, dpi=110, layout=options.pop("layout", "constrained"))
    made.get_layout_engine().set(h_pad=0.07, w_pad=0.07)  # type: ignore[union-attr, call-arg]
    made.suptitle(literal(title), fontsize=11, fontweight="bold", color=OBSERVED, wrap=True)
    grid = made.subplots(-(-count // columns), columns, squeeze=False, **options).ravel()
    for unused in grid[count:]:
        unused.remove()
    for axes in grid[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(MUTED)
        axes.tick_params(which="both", color=MUTED, labelsize=9)
        axes.grid(color=FAINT, linewidth=0.6)
        axes.set_axisbelow(True)
    return made, list(grid[:count])


def legend_below(made: Figure, columns: int = 4) -> None:
    """One legend for all panels, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in made.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    place: Any = "outside lower center"
    made.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False, fontsize=9)


def literal(text: object) -> str:
    """Users' names, which Matplotlib would read as mathematics between dollar signs."""
    return str(text).replace("$", r"\$")


def with_units(label: str, units: str | None) -> str:
    return literal(f"{label} ({units})" if units else label)


def calls_for_log(values: Floats) -> bool:
    """Whether nearly all values are positive, and span more than an order of magnitude."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return False
    low, high = np.quantile(finite, [0.02, 0.98])
    return bool(low > 0 and high > _LOG_RATIO * low)


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Labels such as 2,000 on a log axis that runs from `low` to `high`."""
    decades = np.log10(high / low)
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if decades < 2.1 else (1, 3) if decades < 3.3 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=12))
    _plain_labels(axis)


def signed_log_ticks(axis: Any, least: float, low: float, high: float) -> None:
    """Zero, and powers of ten from `least` up on both sides of it."""
    powers = 10 ** (np.ceil(np.log10(least)) + np.arange(12))
    axis.set_ticks([tick for tick in (*-powers[::-1], 0, *powers) if low <= tick <= high])
    _plain_labels(axis)


def group_thousands(axis: Any) -> None:
    """On a linear axis whose limits are final."""
    if axis.get_scale() == "linear" and 2e3 <= np.abs(axis.get_view_interval()).max() < 1e9:
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _plain_labels(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,{'.9g' if abs(value) > 1 else 'g'}}")
    axis.set_minor_locator(ticker.NullLocator())


def log_y(axes: Axes) -> None:
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis, *axes.get_ylim())


def period_name(month: int, per_year: int) -> str:
    """Such as Jan, or DJF for the season that starts in December."""
    names = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
    return (
        names[month - 1]
        if per_year == 12
        else "".join(names[(month + k - 1) % 12][0] for k in range(3))
    )
