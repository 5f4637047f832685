"""The shared parameters on the scale that users read: alpha and phi, not omega and zeta."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.results.record import Record


def natural(theta: Floats) -> Floats:
    """With omega and zeta, on the last axis, turned into alpha and phi."""
    values = np.array(theta, dtype=float)
    values[..., 0] = 2 * expit(values[..., 0])
    values[..., 1] = np.exp(np.minimum(values[..., 1], 700))
    return values


def slopes(theta: Floats) -> Floats:
    """The derivatives of `natural`, for the delta method."""
    values, slope = natural(theta), np.ones(np.shape(theta))
    slope[..., 0], slope[..., 1] = values[..., 0] * (1 - values[..., 0] / 2), values[..., 1]
    return slope


def _uncentred(record: Record) -> tuple[Floats, Floats, Floats]:
    matrix, arrays = record.model.uncentring(), record.arrays
    covariance = matrix @ arrays["shared_covariance"] @ matrix.T
    return matrix @ arrays["shared_coefficient"], covariance, matrix @ arrays["shared_bias"]


def table(record: Record) -> pd.DataFrame:
    """Intervals are made for omega and zeta and then mapped, so they respect each range."""
    theta, covariance, bias = _uncentred(record)
    error = np.sqrt(covariance.diagonal())
    below, above = record.offsets(error, bias)
    columns = {
        "estimate": natural(theta),
        "std_error": slopes(theta) * error,
        "lower": natural(theta + below),
        "upper": natural(theta + above),
    }
    return pd.DataFrame(columns, index=record.model.names)


def covariance(record: Record) -> pd.DataFrame:
    theta, matrix, _ = _uncentred(record)
    slope, names = slopes(theta), record.model.names
    return pd.DataFrame(matrix * np.outer(slope, slope), index=names, columns=names)


def block_table(record: Record) -> pd.DataFrame:
    arrays = record.arrays
    columns = {
        "size": np.bincount(arrays["site_block"]),
        **dict(zip(record.model.names, natural(arrays["block_estimate"]).T, strict=True)),
        "converged": arrays["block_status"] != "not converged",
        "status": arrays["block_status"],
        "used": arrays["block_used"],
        "evaluations": arrays["block_evaluations"],
    }
    return pd.DataFrame(columns, index=pd.Index(arrays["block_name"], name="block"))


def extremal_coefficient(record: Record, distance: Any) -> xr.Dataset:
    """theta(h) = 2 Phi(a / 2), with its interval made on the scale of log a."""
    try:
        distances = np.atleast_1d(np.asarray(distance, dtype=float))
    except (TypeError, ValueError):
        distances = np.array([np.nan])
    if distances.ndim != 1 or not (np.isfinite(distances) & (distances >= 0)).all():
        raise InputError(f"distance must be numbers of 0 or more, not {distance!r}.")
    theta = record.arrays["shared_coefficient"][:2]
    (alpha, phi), apart = natural(theta), distances > 0
    log_ratio = np.log(np.where(apart, distances, phi) / phi)
    gradient = 0.5 * np.array([slopes(theta)[0] * log_ratio, np.full(len(apart), -alpha)])
    variance = np.einsum(
        "id,ij,jd->d", gradient, record.arrays["shared_covariance"][:2, :2], gradient
    )
    below, above = record.offsets(np.sqrt(variance), record.arrays["shared_bias"][:2] @ gradient)
    half_a = np.where(apart, np.exp(0.5 * alpha * log_ratio) / np.sqrt(2), 0)
    columns = {
        "estimate": 2 * ndtr(half_a),
        "std_error": np.sqrt(2 * variance / np.pi) * half_a * np.exp(-0.5 * half_a**2),
        "lower": 2 * ndtr(half_a * np.exp(below)),
        "upper": 2 * ndtr(half_a * np.exp(np.minimum(above, 100))),
    }
    units = {"units": "km"} if record.model.geographic else {}
    return xr.Dataset(
        {name: ("distance", values) for name, values in columns.items()},
        {"distance": ("distance", distances, units)},
    )
