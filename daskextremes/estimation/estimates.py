"""Estimates and their covariance, in a form that is linear in the number of sites.

A site's margins involve only the shared parameters, its block's and its own. So of the whole
covariance, only the entries among those are kept.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats

# How a block's own fit ended.
CONVERGED, FLAT, FAILED = "converged", "no interior optimum", "not converged"
NO_PAIRS = "no pairs"
PARTIAL = "not converged alone"  # but converged with alpha and the shape held at their start


@dataclass(frozen=True)
class Estimate:
    shared: Floats
    local: dict[int, Floats]  # by block number, for the blocks that entered

    def theta(self, block: int) -> Floats:
        return np.concatenate([self.shared, self.local[block]])


class LocalCovariance(NamedTuple):
    block: Floats  # (block's parameters, shared + block's)
    site: Floats  # (sites, site's parameters, shared + block's + site's)


@dataclass(frozen=True)
class Uncertainty:
    shared: Floats
    local: dict[int, LocalCovariance] = field(default_factory=dict)
    bias: Estimate | None = None
    freedom: float = np.inf  # Student's degrees of freedom


def local_covariance(influence: Floats, shared: int, sites: int, per_site: int) -> LocalCovariance:
    """The kept entries of ``influence.T @ influence``, for (rows, a block's theta)."""
    rows, common = len(influence), influence.shape[1] - sites * per_site
    wide = influence[:, :common]
    own = influence[:, common:].reshape(rows, sites, per_site).transpose(1, 2, 0)
    with_wide = (influence[:, common:].T @ wide).reshape(sites, per_site, common)
    own = np.ascontiguousarray(own)
    site = np.concatenate([with_wide, own @ own.transpose(0, 2, 1)], axis=2)
    return LocalCovariance(wide[:, shared:].T @ wide, site)
