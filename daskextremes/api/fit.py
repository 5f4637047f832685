"""The result of `dx.fit`."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
import xarray as xr

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.presentation import warnings
from daskextremes.presentation.summary import Summary, summary
from daskextremes.results import gridded, levels, parameters, store
from daskextremes.results.record import Record

if TYPE_CHECKING:
    from daskextremes.presentation.plots import Plots

Result = TypeVar("Result", xr.Dataset, xr.DataArray)


class Fit:
    """A fitted model. Make one with `dx.fit` or `dx.load`."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def params(self) -> pd.DataFrame:
        """The shared parameters: `estimate`, `std_error`, and the 95% `lower` and `upper`."""
        return parameters.table(self._record)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return parameters.covariance(self._record)

    @property
    def method(self) -> str:
        """The estimator that was used: "gmm" or "pooled"."""
        return self._record.facts.method

    @property
    def errors(self) -> str:
        """The errors that were used: "paper", "sandwich" or "jackknife"."""
        return self._record.facts.errors

    @property
    def options(self) -> dict[str, Any]:
        """The model's arguments to `dx.fit`, as they were given."""
        return asdict(self._record.facts.options)

    @property
    def log_likelihood(self) -> float:
        """The sum of log g over times and pairs, on the data's own scale."""
        return self._record.facts.log_likelihood

    @property
    def clic(self) -> float:
        """The composite likelihood information criterion; see `dx.compare`."""
        return 2 * (self._record.facts.effective_parameters - self.log_likelihood)

    @property
    def blocks(self) -> pd.DataFrame:
        """Each block's size, own estimates and convergence, and whether the result `used` it."""
        return parameters.block_table(self._record)

    @property
    def sites(self) -> xr.Dataset:
        """The fitted sites' variables, with each one's `block` and `threshold`."""
        record, sites = self._record, self._record.sites
        return sites.drop_dims("period_of_year", errors="ignore").assign(
            block=("site", record.by_block.name[record.by_site.block]),
            threshold=("site", record.by_site.threshold.copy()),
        )

    @property
    def set_aside(self) -> pd.DataFrame:
        """The sites that could not be fitted, each with its `reason`."""
        names, reasons = (
            self._record.doubtful.set_aside_site,
            self._record.doubtful.set_aside_reason,
        )
        return pd.DataFrame({"reason": reasons}, pd.Index(names, name="site", dtype=str), dtype=str)

    @property
    def coincident_pairs(self) -> list[tuple[str, str]]:
        """The pairs that were left out because their sites share a place."""
        return [(str(a), str(b)) for a, b in self._record.doubtful.coincident_pairs]

    @property
    def warnings(self) -> list[str]:
        """What was set aside, what did not converge, and why intervals may not hold."""
        return warnings.warnings_of(self._record)

    @property
    def penalty(self) -> tuple[float, float]:
        """The penalties on the smooth terms of location and scale."""
        location, scale = self._record.facts.penalty
        return location, scale

    @property
    def penalty_search(self) -> pd.DataFrame:
        """The `criterion` at each pair of penalties that was tried; empty without a search."""
        columns = ["location", "scale", "criterion"]
        return pd.DataFrame(self._record.facts.searched, columns=columns, dtype=float)

    @property
    def agreement(self) -> pd.DataFrame:
        """For each shared parameter, a test of whether the blocks' own estimates agree."""
        columns = ["statistic", "freedom", "p_value"]
        return pd.DataFrame(self._record.shared.agreement.copy(), self._record.model.names, columns)

    @property
    def overidentification(self) -> dict[str, float] | None:
        """Hansen's test (`statistic`, `freedom`, `p_value`); None unless gmm merged many blocks."""
        test = self._record.facts.overidentification
        return None if test is None else dict(test)

    def summary(self) -> Summary:
        """A printable table, with every warning."""
        return summary(self._record)

    def margins(
        self, sites: Any = None, at: Mapping[str, Any] | None = None, *, blend: bool = False
    ) -> xr.Dataset:
        """The GEV's `location`, `scale` and `shape`, each with its `_std_error`.

        They lie over `site`, and over `month` too if they vary within the year. The arguments are
        those of `return_levels`.
        """
        return levels.margins(self._record, sites, at, blend)

    def return_levels(
        self,
        periods: Any,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        blend: bool = False,
    ) -> xr.Dataset:
        """The levels that the annual maximum passes once in each of `periods` years.

        `sites` is a list of fitted sites' names, or a table of new places. `at` fixes covariates
        on time, as in ``{"year": 2050}``; the others keep their last values in the record.
        `blend` averages neighbouring blocks' surfaces, so that maps show no edges.

        The result lies over (period, site): `level`, `std_error`, the 95% `lower` and `upper`, and
        the flags `below_threshold` and `outside_network`.
        """
        return levels.return_levels(self._record, periods, sites, at, blend)

    def extremal_coefficient(self, distance: Any) -> xr.Dataset:
        """The fitted curve, from 1 (always together) to 2 (independent), with its interval.

        For the inverted model it is that of the inverted field: 1 / eta.
        """
        return parameters.extremal_coefficient(self._record, distance)

    def simulate(
        self, n: int, sites: Any = None, seed: Any = None, *, at: Mapping[str, Any] | None = None
    ) -> xr.Dataset:
        """`n` years of exact draws in the data's units, as observations that `dx.fit` accepts.

        A monthly or seasonal fit gives every period of each year. All years are alike: `sites`
        and `at` are those of `return_levels`. At most 10,000 sites and 100 million values.
        Draws that do not pass a site's `threshold` come from where the model was not fitted.
        """
        from daskextremes.risk import regional

        return regional.simulate(self._record, n, sites, seed, at)

    def joint_exceedance(
        self,
        sites: Any,
        period: Any,
        at_least: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        n: int | None = None,
        seed: Any = 0,
    ) -> xr.Dataset:
        """The yearly chance that `at_least` so many `sites` pass their own `period`-year level.

        By default all must. The result holds `probability`, its `monte_carlo_error`, and the
        chance if the sites were `independent`; a list for `period` or `at_least` adds that
        dimension. One or two sites have a closed form. More take `n` simulated years: by default
        200,000, or fewer with many sites.
        """
        from daskextremes.risk import regional

        return regional.joint_exceedance(self._record, sites, period, at_least, at, n, seed)

    def to_grid(self, result: Result) -> Result:
        """A result over `site` on the observations' own grid, by CF, with NaN in other cells."""
        return gridded.on_grid(self._record, result)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Checks of the fit as data, such as `fit.diagnostics.pit()`."""
        return Diagnostics(self._record)

    @property
    def plot(self) -> "Plots":
        """Maps and checks as Matplotlib figures, such as `fit.plot.return_levels(100)`."""
        from daskextremes.presentation.plots import Plots

        return Plots(self._record, self.diagnostics)

    def report(
        self,
        path: str | os.PathLike[str],
        periods: Any = (10, 50, 100),
        at: Mapping[str, Any] | None = None,
        *,
        overwrite: bool = False,
        title: str | None = None,
    ) -> None:
        """Write an atlas of the fit: one HTML file that works offline.

        Parameters
        ----------
        path
            The file to write.
        periods
            The return periods of its table. The map opens on the longest, and also offers those
            from 2 to 500 years.
        at
            Values for the covariates on time, as in `return_levels`.
        overwrite
            Whether to replace an existing file.
        title
            The page's heading.

        Returns
        -------
        None

        Examples
        --------
        >>> fit.report("report.html", title="Rainfall in the test basin")
        """
        from daskextremes.presentation import report

        report.write(self, path, periods, at, overwrite, title)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a Zarr store, whole or not at all, which `dx.load` and plain xarray can open."""
        store.save(self._record, path, overwrite)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote."""
    return Fit(store.load(path))
