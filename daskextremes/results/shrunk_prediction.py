"""The GEV parameters of a fit with shrunken margins, at any places and times."""

from functools import cached_property
from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.estimation.shrinkage.margins import Posterior, ShrunkMargins
from daskextremes.estimation.shrinkage.sampling import error_growth
from daskextremes.geometry.points import embed
from daskextremes.model import shrinking
from daskextremes.model.columns import Model
from daskextremes.results.targets import Places

_Z = 1.959963984540054
_MOST_SKEW = 0.4


def posterior_at(shrunk: ShrunkMargins, model: Model, places: Places) -> Posterior:
    """Where there is no gauge, it includes how a site departs from its neighbours."""
    posterior = shrunk.at_gauges(places.nearest)
    if places.new:
        bare = (
            np.arange(len(places.names))
            if places.gauged is None
            else np.flatnonzero(~places.gauged)
        )
        some = places.take(bare)
        attributes = shrinking.attribute_columns(model, some.covariates, len(bare))
        if not np.isfinite(attributes).all():
            place, column = np.argwhere(~np.isfinite(attributes))[0]
            raise InputError(
                f"The attribute {model.attributes[column].name} has no value at site "
                f"{some.names[place]}: a covariate is missing, out of range or a new category."
            )
        found = shrunk.at_places(embed(some.coordinates, model.geographic), attributes)
        posterior.mean[bare], posterior.covariance[bare] = found.mean, found.covariance
    return posterior


class ShrunkPrediction:
    """As `Prediction`, whose coefficients are here each place's `posterior` parameters.

    Two of these that share a posterior, such as those of two climates, share their coefficients.
    """

    def __init__(
        self,
        posterior: Posterior,
        model: Model,
        covariates: dict[str, Any],
        rows: int,
        strict: bool,
    ) -> None:
        self.posterior, self.covariance = posterior, posterior.covariance
        self.columns = shrinking.time_columns(model, covariates, rows)
        if strict and not np.isfinite(self.columns).all():
            column = shrinking.slope_columns(model)[np.argwhere(~np.isfinite(self.columns))[0, 1]]
            raise InputError(
                f"The column {column.label} has no value: a covariate is missing, out of range or "
                "a new category."
            )
        self.gev = posterior.gev(self.columns)

    def moved(self, step: Floats) -> Floats:
        """The GEV as (..., rows, places, 3), after (..., places, coefficients) steps."""
        return self.posterior.gev(self.columns, self.posterior.mean + step)

    @cached_property
    def jacobian(self) -> Floats:
        sizes = 1e-4 * np.sqrt(self.covariance.diagonal(axis1=1, axis2=2))
        slopes = [
            (self.moved(sizes * axis) - self.moved(-sizes * axis)) / (2 * sizes @ axis)[:, None]
            for axis in np.eye(sizes.shape[1])
        ]
        return np.stack(slopes, axis=-1)

    def uncertainty(self, gradient: Floats) -> Floats:
        variance = np.einsum("qsi,sij,qsj->qs", gradient, self.covariance, gradient)
        return np.array([np.sqrt(np.maximum(variance, 0)), 0 * variance, 0 * variance])

    def interval_steps(self, gradient: Floats) -> Floats:
        """(2, quantities, places, coefficients): steps for `moved`, to each quantity's 95% limits.

        A heavier tail has larger errors, so a record that lacks a great storm gives both a low
        level and a small error. As in Wilson's interval, each limit takes the error that holds
        there, not at the estimate.
        """
        step = _Z * steepest_step(self.covariance, gradient)
        skew = error_growth(self.posterior.mean[:, 2], self.posterior.scale.trim) * step[:, :, 2]
        skew = np.clip(skew, -_MOST_SKEW, _MOST_SKEW)[:, :, None]
        return np.array([-step / (1 + skew), step / (1 - skew)])


def steepest_step(covariance: Floats, gradient: Floats) -> Floats:
    """The likeliest change of the coefficients that raises each quantity by one standard error."""
    pull = np.einsum("sij,qsj->qsi", covariance, gradient)
    return pull / np.sqrt(np.maximum((pull * gradient).sum(axis=2, keepdims=True), 1e-300))
