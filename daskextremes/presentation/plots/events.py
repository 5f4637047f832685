"""Figures of an event's return periods and attribution, and of losses."""

import numpy as np
import xarray as xr
from matplotlib import colors

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.presentation.plots import maps, style
from daskextremes.results.record import Record

_MOST_SHOWN = 1e4  # larger periods and ratios, infinite ones included, share the last colour


def require(result: object, variable: str, method: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"fit.plot.{method} draws the result of fit.{method}(...).")


def periods_map(record: Record, periods: xr.Dataset, title: str) -> style.Figure:
    values = periods["period"]
    norm = colors.LogNorm(1, max(_highest(values.values), 10))
    return _clipped(record, values, title, "return period (years)", "YlOrRd", norm)


def ratios_map(record: Record, attribution: xr.Dataset, title: str) -> style.Figure:
    """The estimate beside the limit that is nearer to no change."""
    falls = bool(attribution["regional_probability_ratio"] < 1)
    names = {"estimate": "", "upper 95% limit": "_upper"} if falls else {}
    names = names or {"estimate": "", "lower 95% limit": "_lower"}
    layers = [attribution[f"probability_ratio{suffix}"] for suffix in names.values()]
    values = xr.concat(layers, xr.DataArray(list(names), dims="ratio", name="ratio"))
    with np.errstate(divide="ignore"):
        reach = max(_highest(values.values), _highest(1 / values.values), 1.2)
    if values.min() >= 1:
        palette, norm = "YlOrRd", colors.LogNorm(1, reach)
    else:
        palette, norm = "RdBu_r", colors.LogNorm(1 / reach, reach)
    return _clipped(record, values, title, "times as likely", palette, norm)


def _highest(values: Floats) -> float:
    shown = np.minimum(values[~np.isnan(values)], _MOST_SHOWN)
    return float(np.quantile(shown, 0.99 if shown.size >= 200 else 1)) if shown.size else 1.0


def _clipped(
    record: Record, values: xr.DataArray, title: str, label: str, palette: str, norm: colors.LogNorm
) -> style.Figure:
    """Matplotlib would leave infinite values blank, as if they were missing."""
    low, high = float(norm.vmin or 1), float(norm.vmax or 1)
    beyond = bool(values.min() < low) + 2 * bool(values.max() > high)
    scale = norm, ("neither", "min", "max", "both")[beyond]
    return maps.values_map(record, values.clip(low, high), title, label, palette, scale)


def loss_curve(curve: xr.Dataset, title: str) -> style.Figure:
    figure, (axes,) = style.panels(title, (style.NARROW, 4.0))
    curve = curve.sortby("period")
    period = curve["period"].values
    for name, error, label, colour in [
        ("loss", "monte_carlo_error", "fitted dependence", style.FITTED),
        ("independent", "independent_monte_carlo_error", "independent sites", style.ACCENT),
    ]:
        loss, reach = curve[name].values, 1.96 * curve[error].values
        axes.fill_between(period, loss - reach, loss + reach, color=colour, alpha=0.2, linewidth=0)
        axes.plot(period, loss, "o-", color=colour, markersize=3, label=label)
    axes.axhline(float(curve["mean"]), color=style.MUTED, linestyle="--", label="mean")
    axes.set(xscale="log", xlabel="return period (years)", ylabel="annual loss", ylim=(0, None))
    style.plain_log_ticks(axes.xaxis, *axes.get_xlim())
    style.group_thousands(axes.yaxis)
    style.legend_below(figure)
    return figure
