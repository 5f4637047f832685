"""The shared parameters on the scale that users read: alpha and phi, not omega and zeta."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError
from daskextremes.estimation.estimates import CONVERGED, FLAT
from daskextremes.results.record import Record

_SHAPE = "shape.Intercept"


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


def _uncentred(record: Record) -> tuple[Floats, Floats]:
    """The covariance, and rows of the estimate, its bias and its shift."""
    matrix, shared = record.model.uncentring(), record.shared
    rows = np.array([shared.coefficient, shared.bias, shared.shift])
    return matrix @ record.shared.covariance @ matrix.T, rows @ matrix.T


def table(record: Record) -> pd.DataFrame:
    """Intervals are made for omega and zeta and then mapped, so they respect each range."""
    covariance, (theta, bias, shift) = _uncentred(record)
    error = np.sqrt(covariance.diagonal())
    below, above = record.offsets(error, bias, shift)
    above += (np.array(record.model.names) == _SHAPE) * shape_skew(record) * error
    columns = {
        "estimate": natural(theta),
        "std_error": slopes(theta) * error,
        "lower": natural(theta + below),
        "upper": natural(theta + above),
    }
    return pd.DataFrame(columns, index=record.model.names)


def shape_skew(record: Record) -> float:
    """By how many standard errors the shape's interval reaches further up than down.

    A record that lacks a great storm gives both a low shape and a small error, the more so the
    heavier the tail and the fewer the data. gmm's weights add to that, even on long records. The
    constants come from simulations.
    """
    names = record.model.names
    if _SHAPE not in names or record.facts.options.errors not in ("auto", "jackknife"):
        return 0.0
    theta, bias, _ = _uncentred(record)[1][:, names.index(_SHAPE)]
    site_years = len(record.by_site.block) * record.facts.years
    least_share, least_scarcity = (0.15, 1.0) if record.facts.method == "gmm" else (0.0, 0.0)
    share = np.clip(0.2 + 0.8 * (theta - bias), least_share, 0.45)
    scarcity = np.clip((50_000 / site_years) ** 0.25, least_scarcity, 4 / 3)
    return float(share * scarcity * record.critical_value)


def covariance(record: Record) -> pd.DataFrame:
    matrix, (theta, *_) = _uncentred(record)
    slope, names = slopes(theta), record.model.names
    return pd.DataFrame(matrix * np.outer(slope, slope), index=names, columns=names)


def block_table(record: Record) -> pd.DataFrame:
    columns = {
        "size": np.bincount(record.by_site.block),
        **dict(zip(record.model.names, natural(record.by_block.estimate).T, strict=True)),
        "converged": np.isin(record.by_block.status, (CONVERGED, FLAT)),
        "status": record.by_block.status,
        "used": record.by_block.used,
        "evaluations": record.by_block.evaluations,
    }
    return pd.DataFrame(columns, index=pd.Index(record.by_block.name, name="block"))


def extremal_coefficient(record: Record, distance: Any) -> xr.Dataset:
    """theta(h) = 2 Phi(a / 2), with its interval made on the scale of log a."""
    try:
        distances = np.atleast_1d(np.asarray(distance, dtype=float))
    except (TypeError, ValueError):
        distances = np.array([np.nan])
    if distances.ndim != 1 or not (np.isfinite(distances) & (distances >= 0)).all():
        raise InputError(f"distance must be numbers of 0 or more, not {distance!r}.")
    theta = record.shared.coefficient[:2]
    (alpha, phi), apart = natural(theta), distances > 0
    log_ratio = np.log(np.where(apart, distances, phi) / phi)
    gradient = 0.5 * np.array([slopes(theta)[0] * log_ratio, np.full(len(apart), -alpha)])
    variance = np.einsum("id,ij,jd->d", gradient, record.shared.covariance[:2, :2], gradient)
    bias = record.shared.bias[:2] @ gradient
    below, above = record.offsets(np.sqrt(variance), bias, 0 * bias)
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
