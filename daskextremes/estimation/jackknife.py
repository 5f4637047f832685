"""The grouped jackknife: covariance and bias from refits that each leave out some years."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation.estimates import Estimate, Uncertainty, local_covariance
from daskextremes.estimation.robustness import MarginCheck, toward

GROUPS = 12


def refit_tolerance(blocks: int) -> float:
    """Loose enough to save Newton steps; it moves an interval by under 0.1 standard errors.

    What the last step leaves is much the same in every block, but errors shrink with their number.
    """
    return min(0.25, blocks**-0.5)


class Sites(NamedTuple):
    """How the blocks' local parameters fall to sites."""

    counts: dict[int, int]
    per_site: int
    # Each block's (replicas, sites, 2): centres and log spreads, which count as parameters too.
    standardisation: dict[int, Floats] | None


def jackknife(
    estimate: Estimate,
    refits: list[Estimate | None],
    sites: Sites,
    check: MarginCheck | None = None,
) -> Uncertainty | None:
    """None if over a quarter of the refits failed.

    With a `check`, the interval is that of a point between the estimate and the check's. The
    difference between the two then enters the variance twice over: once more for the doubt about
    how far to go.
    """
    groups, count = len(refits), len(estimate.shared)
    others = check.refits if check else refits
    pairs = {r: (a, b) for r, (a, b) in enumerate(zip(refits, others, strict=True), 1) if a and b}
    if 4 * len(pairs) < 3 * groups:
        return None
    centre, centred, spread = estimate, [a for a, _ in pairs.values()], None
    if check:
        centre = toward(estimate, check.estimate, check.share)
        centred = [toward(*pair, check.share) for pair in pairs.values()]
        spread = [toward(*pair, math.sqrt(2) * check.share) for pair in pairs.values()]

    def summarise(values: Callable[[Estimate, int], Floats]) -> tuple[Floats, Floats]:
        """Rows whose Gram matrix is the covariance, and the bias."""
        rows = np.array([values(fit, r) for r, fit in zip(pairs, centred, strict=True)])
        middle = values(centre, 0)
        bias = (groups - 1) * (rows.mean(axis=0) - middle) + values(estimate, 0) - middle
        if spread:
            rows = np.array([values(fit, r) for r, fit in zip(pairs, spread, strict=True)])
        return (rows - rows.mean(axis=0)) * (groups - 1) / math.sqrt(groups * (len(rows) - 1)), bias

    shared, shared_bias = summarise(lambda fit, _: fit.shared)
    width = sites.per_site + (0 if sites.standardisation is None else 2)
    covariances, biases = {}, {}
    for number, local in estimate.local.items():
        if len(local) or width:
            rows, biases[number] = summarise(partial(_local_values, sites, number))
            whole = np.hstack([shared, rows])
            covariances[number] = local_covariance(whole, count, sites.counts[number], width)
    return Uncertainty(
        shared.T @ shared, covariances, Estimate(shared_bias, biases), len(pairs) - 1
    )


def _local_values(sites: Sites, number: int, fit: Estimate, replica: int) -> Floats:
    local, count = fit.local[number], sites.counts[number]
    if sites.standardisation is None:
        return local
    first = len(local) - count * sites.per_site
    own = local[first:].reshape(count, sites.per_site)
    return np.append(local[:first], np.hstack([own, sites.standardisation[number][replica]]))
