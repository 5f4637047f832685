"""A test of whether the blocks agree on each shared parameter, however dependent they are."""

import numpy as np
from scipy.special import fdtrc

from daskextremes.arrays import Floats

MAX_BLOCKS = 256  # of more blocks, an even sample is tested


def agreement(estimates: Floats, influence: Floats) -> Floats:
    """Rows of (statistic, degrees of freedom, p-value), one for each parameter.

    `estimates` is (blocks, parameters) and `influence` (blocks, years, parameters). The statistic
    is the scatter of the estimates over the scatter that their errors explain. Their covariance
    has no inverse once blocks outnumber years, so the null law is Satterthwaite's, from its traces.
    """
    blocks, years, parameters = influence.shape
    rows = np.full((parameters, 3), np.nan)
    if blocks < 2 or years < 4:
        return rows
    for column, errors in enumerate(np.ascontiguousarray(influence.transpose(2, 0, 1))):
        squares = errors**2
        variance = squares.sum(axis=1)
        # Halfway to a common variance: a block's own is noisy, and moves with its estimate.
        weight = 1 / (variance + np.median(variance))
        # The weights are high where the variance happens to be low, which would shrink the trace.
        noise = np.vecdot(squares, squares) / variance**2 - 1 / years
        restored = weight * (1 + weight * variance * noise)
        gaps = estimates[:, column] - weight @ estimates[:, column] / weight.sum()
        errors = np.sqrt(restored)[:, None] * (errors - weight @ errors / weight.sum())
        gram = errors @ errors.T if blocks < years else errors.T @ errors
        by_year = np.einsum("by,by->y", errors, errors)
        trace = by_year.sum() * years / (years - 1)
        # A year's product with itself would inflate the trace of the squared covariance.
        square = ((gram**2).sum() - by_year @ by_year) * years / (years - 1)
        freedom = float(np.clip(trace**2 / max(square, 1e-300), 1, blocks - 1))
        settled = min(2 * trace**2 / (years * by_year.var() + 1e-300), freedom * (years - 1))
        statistic = weight @ gaps**2 / trace
        rows[column] = statistic, freedom, fdtrc(freedom, settled, statistic)
    return rows
