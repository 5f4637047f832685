"""`dx.threshold_sensitivity`: one model, refitted at several thresholds."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from daskextremes.api.fit import Fit
from daskextremes.api.fitting import fit
from daskextremes.errors import FitError, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger("daskextremes")


@dataclass(frozen=True, repr=False)
class ThresholdSensitivity:
    """`fits` maps each threshold to its fit, in rising order, with None first."""

    fits: dict[float | None, Fit]

    @property
    def estimates(self) -> pd.DataFrame:
        """Each fit's `params`, by (threshold, parameter). No censoring counts as threshold 0."""
        tables = {threshold or 0.0: each.params for threshold, each in self.fits.items()}
        return pd.concat(tables, names=["threshold", "parameter"])

    def plot(self) -> "Figure":
        """Each shared parameter against the threshold.

        Choose the lowest threshold above which they stay level. Shrunken margins heed only a high
        threshold, so judge those fits by the dependence.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import daskextremes as dx
        >>> dx.threshold_sensitivity(dx.example(), [0.3, 0.5]).plot().savefig("thresholds.png")
        """
        from daskextremes.presentation.plots.estimates import thresholds

        return thresholds(self.estimates)

    def __repr__(self) -> str:
        return self.estimates.to_string(float_format="{:.4g}".format)


def threshold_sensitivity(
    obs: xr.Dataset, thresholds: Iterable[float | None], **fit_options: object
) -> ThresholdSensitivity:
    """Fit one model at several thresholds.

    A threshold at which the fit fails is left out with a warning, unless all fail.

    Parameters
    ----------
    obs
        As in `dx.fit`.
    thresholds
        Quantiles between 0 and 1, or None for no censoring.
    **fit_options
        Passed to `dx.fit`. A `checkpoint` gets a folder for each threshold.

    Returns
    -------
    ThresholdSensitivity
        With the `fits`, a table of their `estimates`, and a `plot`.

    Examples
    --------
    >>> import daskextremes as dx
    >>> sensitivity = dx.threshold_sensitivity(dx.example(), [0.3, 0.5])
    >>> list(sensitivity.fits)
    [0.3, 0.5]
    """
    if "threshold" in fit_options:
        raise InputError("Give the quantiles as thresholds, without threshold=.")
    options: dict[str, Any] = dict(fit_options)
    checkpoint, fits = options.pop("checkpoint", None), {}
    failures: dict[float | None, InputError | FitError] = {}
    for threshold in _checked(thresholds):
        folder = checkpoint and os.path.join(checkpoint, f"threshold-{threshold}")
        logger.info("Fitting at threshold %s.", threshold)
        try:
            fits[threshold] = fit(obs, threshold=threshold, checkpoint=folder, **options)
        except (FitError, InputError) as error:  # the latter if too few values exceed
            failures[threshold] = error
    if not fits:
        raise next(iter(failures.values()))
    for threshold, failure in failures.items():
        logger.warning("Left out threshold %s. %s", threshold, failure)
    return ThresholdSensitivity(fits)


def _checked(thresholds: Any) -> list[float | None]:
    many = isinstance(thresholds, Iterable) and not isinstance(thresholds, str)
    given = list(thresholds) if many else []
    if not given or not all(q is None or (isinstance(q, Real) and 0 < float(q) < 1) for q in given):
        raise InputError(
            f"thresholds must be a list of quantiles between 0 and 1, or None, not {thresholds!r}."
        )
    return sorted({q if q is None else float(q) for q in given}, key=lambda q: q or 0)
