"""`curves.plot`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.errors import InputError
from daskextremes.observations.durations import Duration, duration_label, in_hours
from daskextremes.presentation.plots import Plots, held_at, style
from daskextremes.results import gridded
from daskextremes.results.arguments import At, Numbers, Sites
from daskextremes.results.curves.levels import design_storm, return_levels
from daskextremes.results.curves.record import CurveRecord

_CLOSEST_TICKS = 0.08  # of the axis


class CurvePlots:
    """Each method returns a new Figure. `curves.at_duration(...).plot` has the checks."""

    def __init__(self, curves: CurveRecord) -> None:
        self._curves, self._maps = curves, Plots(curves.anchor, Diagnostics(curves.anchor))

    def curves(self, site: Sites = None, periods: Numbers = (2, 10, 100), at: At = None) -> Figure:
        """One site's depths and intensities against duration, on log axes, with 95% intervals.

        Parameters
        ----------
        site
            A fitted site's name, or a table of one new place. By default, the longest record.
        periods, at
            As in `Curves.return_levels`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import daskextremes as dx
        >>> curves = dx.fit_idf(dx.example(durations=["1h", "6h", "24h"]))
        >>> curves.plot.curves("G01").savefig("curves.png")
        """
        observed = self._curves.durations
        seconds = np.geomspace(
            observed[0].total_seconds(), observed[-1].total_seconds(), 60
        ).round()
        durations = pd.to_timedelta(seconds, unit="s")
        found = _of_one(return_levels(self._curves, periods, self._site(site), at, durations))
        title = f"Rain at {found['site'].item()}{_when(found)}"
        figure, panels = style.panels(title, (style.WIDE, 4.4), 2, 2)
        hours, ticks = in_hours(found["duration"].values), _spaced(observed)
        shades = colormaps["plasma"](np.linspace(0.05, 0.72, found.sizes["period"]))
        for axes, name, divisor in zip(panels, ("level", "intensity"), (1, hours), strict=True):
            for shade, (period, own) in zip(shades, found.groupby("period"), strict=True):
                level, *band = (own[k].values[:, 0] / divisor for k in ("level", "lower", "upper"))
                axes.plot(hours, level, color=shade, label=f"{period:g} years")
                axes.fill_between(hours, *band, color=shade, alpha=0.13, linewidth=0)
            label = style.with_units(name.replace("level", "depth"), found[name].attrs.get("units"))
            axes.set(xscale="log", xlim=hours[[0, -1]], xlabel="duration", ylabel=label)
            axes.set_xticks(in_hours(ticks), [duration_label(tick, " ") for tick in ticks])
            axes.xaxis.set_minor_locator(ticker.NullLocator())
            style.log_y(axes)
        style.legend_below(figure, 8)
        return figure

    def return_levels(
        self,
        period: float = 100,
        sites: Sites = None,
        at: At = None,
        *,
        duration: Duration | None = None,
    ) -> Figure:
        """A map of the depth over one duration.

        Parameters
        ----------
        period
            One return period, in years.
        sites, at
            As in `Curves.return_levels`.
        duration
            By default, the one that the most sites have.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import daskextremes as dx
        >>> curves = dx.fit_idf(dx.example(durations=["1h", "6h", "24h"]))
        >>> figure = curves.plot.return_levels(50, duration="6h")
        """
        curves, asked = self._curves, self._curves.anchor_duration if duration is None else duration
        found = gridded.at_sites(
            curves.anchor, sites, lambda places: return_levels(curves, period, places, at, [asked])
        )
        if found.sizes["period"] > 1:
            raise InputError("A map has one return period.")
        lasting = duration_label(found["duration"].values[0], " ")
        depth = found["level"].isel(duration=0, period=0, drop=True).assign_attrs(long_name="depth")
        return self.map(depth, f"{float(period):g}-year depth over {lasting}{_when(found)}")

    def design_storm(
        self, period: float, duration: Duration, step: Duration, site: Sites = None, at: At = None
    ) -> Figure:
        """One site's design storm, as a bar for each step.

        Parameters
        ----------
        period, duration, step, at
            As in `Curves.design_storm`.
        site
            As in `curves`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import daskextremes as dx
        >>> curves = dx.fit_idf(dx.example(durations=["1h", "6h", "24h"]))
        >>> figure = curves.plot.design_storm(100, "24h", "1h", "G01")
        """
        storm = _of_one(design_storm(self._curves, period, duration, step, self._site(site), at))
        depth, ends = storm["depth"], storm["time"].values
        units = depth.attrs.get("units")
        title = f"{float(period):g}-year storm at {storm['site'].item()}{_when(storm)}"
        figure, (axes,) = style.panels(title, (style.NARROW, 3.6))
        axes.stairs(depth, [0, *in_hours(ends)], fill=True, color=style.FITTED)
        total = f"{depth.sum():.3g} {units or ''}".strip()
        axes.set_title(style.literal(f"{total} in {duration_label(ends[-1], ' ')}"), fontsize=10)
        label = style.with_units(f"depth in {duration_label(ends[0], ' ')}", units)
        axes.set(xlim=(0, in_hours(ends)[-1]), xlabel="hours from the start", ylabel=label)
        return figure

    def map(self, values: xr.DataArray, title: str | None = None) -> Figure:
        """A map of any variable over `site`, or on a grid.

        Parameters
        ----------
        values, title
            As in `Fit.plot.map`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import daskextremes as dx
        >>> curves = dx.fit_idf(dx.example(durations=["1h", "6h", "24h"]))
        >>> figure = curves.plot.map(curves.return_levels(100)["intensity"].sel(period=100))
        """
        if isinstance(values, xr.DataArray) and "duration" in values.dims:
            labels = [duration_label(each, " ") for each in values["duration"].values]
            values = values.assign_coords(duration=labels)
        return self._maps.map(values, title)

    def _site(self, site: Any) -> Any:
        if site is not None:
            return site
        counts = self._curves.maxima["value"].count(["duration", "time"])
        return counts.isel(site=self._curves.tied.coefficients.sites).idxmax("site").item()


def _of_one(result: xr.Dataset) -> xr.Dataset:
    if result.sizes["site"] != 1:
        raise InputError("This figure is of one site; give one name, or a table of one place.")
    return result.isel(site=0)


def _when(result: xr.Dataset) -> str:
    return f", {held}" if (held := held_at(result)) else ""


def _spaced(durations: pd.TimedeltaIndex) -> list[pd.Timedelta]:
    """Those whose labels do not run into one another, from the longest down."""
    least, kept = _CLOSEST_TICKS * np.log(durations[-1] / durations[0]), [durations[-1]]
    for duration in durations[-2::-1]:
        kept += [duration] * bool(np.log(kept[-1] / duration) > least)
    return kept[::-1]
