"""The censored pair likelihood in plain NumPy, straight from its formulas, to check the kernel."""

import numpy as np
from scipy.special import log_ndtr, ndtr


def log_frechet(y, location, scale, shape):
    z = (y - location) / scale
    safe = np.where(shape == 0, 1.0, shape)
    return np.where(shape == 0, z, np.log1p(np.maximum(safe * z, -1)) / safe)


def pair_terms(
    values, thresholds, distance, alpha, phi, location, scale, shape, dependence="brown-resnick"
):
    """log g as (time, pair); zero where a value is missing or the sites coincide."""
    thresholds = -np.inf if thresholds is None else thresholds
    i, j = np.triu_indices(values.shape[1], 1)
    with np.errstate(all="ignore"):
        above = values > thresholds
        t = log_frechet(np.maximum(values, thresholds), location, scale, shape)
        log_jacobian = -np.log(scale) - shape * t
        t = np.where(above, t, np.minimum(t, 200))
        margin = np.exp(-np.exp(-t))
        inverted = dependence == "inverted-brown-resnick"
        if inverted:
            log_density = -t - np.exp(-t)
            s = -np.log(-np.log(-np.expm1(-np.exp(-t))))
            log_jacobian = log_jacobian + log_density + s + np.exp(-s)
            t = s
        a = np.sqrt(2 * (distance[i, j] / phi) ** alpha)
        t1, t2 = t[:, i], t[:, j]
        w = a / 2 + (t2 - t1) / a
        v = a - w
        exponent = np.exp(-t1) * ndtr(w) + np.exp(-t2) * ndtr(v)
        neither = -exponent
        first = -exponent - t1 + log_ndtr(w)
        second = -exponent - t2 + log_ndtr(v)
        storms = np.logaddexp(
            -t2 + log_ndtr(w) + log_ndtr(v), -w * w / 2 - np.log(a * np.sqrt(2 * np.pi))
        )
        both = -exponent - t1 + storms
        if inverted:
            neither = np.log(margin[:, i] + margin[:, j] - 1 + np.exp(-exponent))
            first = np.log(np.exp(-t1 - np.exp(-t1)) - np.exp(first))
            second = np.log(np.exp(-t2 - np.exp(-t2)) - np.exp(second))
        up1, up2 = above[:, i], above[:, j]
        log_g = np.select([up1 & up2, up1, up2], [both, first, second], neither)
        log_jacobian = np.where(above, log_jacobian, 0)
        log_g = log_g + log_jacobian[:, i] + log_jacobian[:, j]
    counted = ~np.isnan(values[:, i] + values[:, j]) & (distance[i, j] > 0)
    return np.where(counted, log_g, 0)


def log_likelihood(*arguments, **options):
    total = pair_terms(*arguments, **options).sum()
    return total if np.isfinite(total) else -np.inf


def jacobian(function, at, step=1e-4):
    """Fourth-order central differences, with the parameter as the last axis."""
    at = np.asarray(at, dtype=float)
    columns = []
    for move in np.diag(np.broadcast_to(step, at.shape)):
        near = function(at + move) - function(at - move)
        far = function(at + 2 * move) - function(at - 2 * move)
        columns.append((8 * near - far) / (12 * move.sum()))
    return np.stack(columns, axis=-1)
