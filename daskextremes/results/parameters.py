"""The shared parameters on the scale that users read: alpha and phi, not omega and zeta."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.estimation.estimates import CONVERGED, FLAT
from daskextremes.results.record import Record

_SHAPE = "shape.Intercept"


def _uncentred(record: Record) -> tuple[Floats, Floats]:
    """The covariance, and rows of the estimate, its bias and its shift."""
    matrix, shared = record.model.uncentring(), record.shared
    rows = np.array([shared.bias, shared.shift])
    known = ~np.isnan(shared.coefficient)  # shrunken margins can do without a dependence
    theta, jacobian = record.model.dependence.reported(
        np.where(known, matrix @ np.nan_to_num(shared.coefficient), np.nan)
    )
    matrix = np.nan_to_num(jacobian) @ matrix
    covariance = matrix @ np.nan_to_num(shared.covariance) @ matrix.T
    return np.where(np.outer(known, known), covariance, np.nan), np.vstack([theta, rows @ matrix.T])


def table(record: Record) -> pd.DataFrame:
    """Intervals are made on the fitting scale and then mapped, so they respect each range."""
    natural, slopes = record.model.dependence.natural, record.model.dependence.slopes
    covariance, (theta, bias, shift) = _uncentred(record)
    error = np.sqrt(covariance.diagonal())
    below, above = record.offsets(error, bias, shift)
    above += (np.array(record.model.names) == _SHAPE) * record.margins.shape_skew() * error
    lower, upper = theta + below, theta + above
    for k, parameter in enumerate(record.model.dependence.parameters):
        lower[k], upper[k] = parameter.interval(theta[k], below[k], above[k])
    columns = {
        "estimate": natural(theta),
        "std_error": slopes(theta) * error,
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns, index=record.model.names)


def covariance(record: Record) -> pd.DataFrame:
    matrix, (theta, *_) = _uncentred(record)
    slope, names = record.model.dependence.slopes(theta), record.model.names
    return pd.DataFrame(matrix * np.outer(slope, slope), index=names, columns=names)


def block_table(record: Record) -> pd.DataFrame:
    columns = {
        "size": np.bincount(record.by_site.block),
        **dict(
            zip(
                record.model.names,
                record.model.dependence.natural(record.by_block.estimate).T,
                strict=True,
            )
        ),
        "converged": np.isin(record.by_block.status, (CONVERGED, FLAT)),
        "status": record.by_block.status,
        "used": record.by_block.used,
        "evaluations": record.by_block.evaluations,
    }
    return pd.DataFrame(columns, index=pd.Index(record.by_block.name, name="block"))


def dependence_search(record: Record) -> pd.DataFrame:
    table = pd.DataFrame(
        record.facts.dependence_search, columns=["model", "gain", "std_error", "kept"]
    )
    return table.astype({"gain": float, "std_error": float, "kept": bool}).set_index("model")


def local_range(record: Record, points: Floats) -> Floats:
    """The range that holds among sites near each point."""
    field, natural = record.model.dependence_choice.range_field, table(record)["estimate"]
    log_factor = np.zeros(len(points)) if field is None else field.log_factor(points)
    return natural["phi"] * np.exp(-2 * log_factor / natural.get("alpha", 2))


def extremal_coefficient(record: Record, distance: Any) -> xr.Dataset:
    """With its interval made on the scale of log a."""
    try:
        distances = np.atleast_1d(np.asarray(distance, dtype=float))
    except (TypeError, ValueError):
        distances = np.array([np.nan])
    if distances.ndim != 1 or not (np.isfinite(distances) & (distances >= 0)).all():
        raise InputError(f"distance must be numbers of 0 or more, not {distance!r}.")
    dependence, apart = record.model.dependence, distances > 0
    spatial, own = dependence.split(record.shared.coefficient)
    log_scale = dependence.variogram.log_scale(
        spatial, dependence.variogram.typical_features(np.where(apart, distances, 1.0))
    )

    def curve(move: Any = 0.0, own: Floats = own) -> Floats:
        scale = np.exp(np.clip(log_scale.value + move, -100, 100))
        return np.where(apart, dependence.family.extremal_coefficient(scale, own), 1.0)

    # The family's own parameters count as the change in log a that would do the same.
    slope = (curve(1e-5) - curve(-1e-5)) / 2e-5
    own_slopes = [
        (curve(0, own + step) - curve(0, own - step)) / 2e-5 for step in 1e-5 * np.eye(len(own))
    ]
    gradient = np.vstack(
        [log_scale.gradient, *(each / np.maximum(slope, 1e-9) for each in own_slopes)]
    )
    first = slice(dependence.count)
    error = np.sqrt(
        np.einsum("id,ij,jd->d", gradient, record.shared.covariance[first, first], gradient)
    )
    bias = record.shared.bias[first] @ gradient
    below, above = record.offsets(error, bias, 0 * bias)
    columns = {
        "estimate": curve(),
        "std_error": slope * error,
        "lower": curve(below),
        "upper": curve(above),
    }
    units = {"units": "km"} if record.model.geographic else {}
    return xr.Dataset(
        {name: ("distance", values) for name, values in columns.items()},
        {"distance": ("distance", distances, units)},
    )
