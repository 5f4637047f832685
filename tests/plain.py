"""The censored pair likelihood in plain NumPy, straight from its formulas, to check the kernel."""

import numpy as np
from scipy.special import log_ndtr, ndtr, stdtr
from scipy.stats import t as student


def log_frechet(y, location, scale, shape):
    z = (y - location) / scale
    safe = np.where(shape == 0, 1.0, shape)
    return np.where(shape == 0, z, np.log1p(np.maximum(safe * z, -1)) / safe)


def brown_resnick(t1, t2, a):
    """The logs of the distribution function, its derivatives in t1 and in t2, and the density."""
    w = a / 2 + (t2 - t1) / a
    v = a - w
    neither = -np.exp(-t1) * ndtr(w) - np.exp(-t2) * ndtr(v)
    storms = np.logaddexp(
        -t2 + log_ndtr(w) + log_ndtr(v), -w * w / 2 - np.log(a * np.sqrt(2 * np.pi))
    )
    return neither, neither - t1 + log_ndtr(w), neither - t2 + log_ndtr(v), neither - t1 + storms


def inverted(t1, t2, a):
    s1, s2 = (-np.log(-np.log(-np.expm1(-np.exp(-t)))) for t in (t1, t2))
    f1, f2 = -t1 - np.exp(-t1), -t2 - np.exp(-t2)
    slope1, slope2 = f1 + s1 + np.exp(-s1), f2 + s2 + np.exp(-s2)
    neither, first, second, both = brown_resnick(s1, s2, a)
    return (
        np.log(np.exp(-np.exp(-t1)) + np.exp(-np.exp(-t2)) - 1 + np.exp(neither)),
        np.log(np.maximum(np.exp(f1) - np.exp(first + slope1), 0)),
        np.log(np.maximum(np.exp(f2) - np.exp(second + slope2), 0)),
        both + slope1 + slope2,
    )


def mixture(t1, t2, a, weight):
    x, x1, x2, x12 = brown_resnick(t1 - np.log(weight), t2 - np.log(weight), a)
    y, y1, y2, y12 = inverted(t1 - np.log1p(-weight), t2 - np.log1p(-weight), a)
    both = np.logaddexp(np.logaddexp(x12 + y, x + y12), np.logaddexp(x1 + y2, x2 + y1))
    return x + y, np.logaddexp(x1 + y, x + y1), np.logaddexp(x2 + y, x + y2), both


def extremal_t(t1, t2, a, log_df=0.0):
    df, rho = np.exp(log_df), np.exp(-a * a / 2)
    b, ratio = np.sqrt((df + 1) / (1 - rho**2)), np.exp((t2 - t1) / df)
    v1, v2 = (np.exp(-t) * stdtr(df + 1, b * (r - rho)) for t, r in [(t1, ratio), (t2, 1 / ratio)])
    storm = np.exp(-t1) * student.pdf(b * (ratio - rho), df + 1) * b * ratio / df
    return [np.log(factor) - v1 - v2 for factor in (1.0, v1, v2, v1 * v2 + storm)]


# Smith has the terms of Brown-Resnick, and is checked against SpatialExtremes.
FAMILIES = {
    "extremal-t": extremal_t,
    "schlather": extremal_t,
    "brown-resnick": brown_resnick,
    "inverted-brown-resnick": inverted,
    "mixture": mixture,
}
# Ordinary values of each family's own parameters, on their fitting scale.
OWN = {"mixture": [0.35], "extremal-t": [1.2], "schlather": []}


def pair_terms(
    values,
    thresholds,
    distance,
    alpha,
    phi,
    location,
    scale,
    shape,
    dependence="brown-resnick",
    own=(),
):
    """log g as (time, pair); zero where a value is missing or the sites coincide."""
    thresholds = -np.inf if thresholds is None else thresholds
    i, j = np.triu_indices(values.shape[1], 1)
    with np.errstate(all="ignore"):
        above = values > thresholds
        t = log_frechet(np.maximum(values, thresholds), location, scale, shape)
        log_jacobian = -np.log(scale) - shape * t
        t = np.where(above, t, np.minimum(t, 200))
        a = np.sqrt(2 * (distance[i, j] / phi) ** alpha)
        neither, first, second, both = FAMILIES[dependence](t[:, i], t[:, j], a, *own)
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
