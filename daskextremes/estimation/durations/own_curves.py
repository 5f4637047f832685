"""Each site's own coefficients, by weighted least squares on its estimates at the durations.

A duration that a site lacks has an estimate of vast doubt. So every site gets every coefficient,
with vast doubt in just those combinations of which its record says nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskextremes.arrays import Floats, Ints, evenly
from daskextremes.estimation.durations.basis import DurationBasis
from daskextremes.estimation.shrinkage.estimates import Problem
from daskextremes.estimation.shrinkage.network import Network

_SAMPLE = 2000  # sites: enough to learn what all have in common, and as many as are held at once
_NEIGHBOURS = 8
_LEAST_EIGENVALUE = 0.01
_MOST_BEND = 0.05  # a priori, the standard deviation of `OwnCurves.bend`


@dataclass(frozen=True)
class OwnCurves:
    value: Floats  # (sites, coefficients)
    error_root: Floats  # as in `Problem`
    doubt: Floats
    wild_excess: Floats  # what its wild values, which were tamed, would add to `value`
    bend: Floats  # (durations, parameters): how the whole network departs from the polynomials


def fit_own_curves(
    basis: DurationBasis, networks: Sequence[Network], problems: Sequence[Problem], lending: Ints
) -> OwnCurves:
    """From each duration's network and problem. `lending` has the sound sites, in their order."""
    sample = np.array(evenly(lending.tolist(), _SAMPLE))
    correlation = _shared_storms(np.array([each.records.scores[sample] for each in networks]))
    typical = _Sites(basis, networks, problems, correlation, sample, 0.0)
    bend, misfit = typical.bend_and_misfit()
    regional = np.repeat(_regional_share(basis, networks), len(basis.degrees))
    # Neighbours' errors are related through common sources, which must be the same at every site.
    fullest = np.argmin(np.linalg.slogdet(typical.covariance)[1])
    sources = np.linalg.svd(typical.root(np.sqrt(regional))[fullest], full_matrices=False)[2].T
    excess = np.stack([each.wild_excess for each in networks], axis=1)
    excess = np.pad(excess, [(0, 0), (0, 0), (0, len(basis.degrees) - 3)]).reshape(len(excess), -1)
    parts = []
    for numbers in np.array_split(np.arange(len(excess)), -(-len(excess) // _SAMPLE)):
        sites = _Sites(basis, networks, problems, correlation, numbers, misfit)
        shared, own = sites.root(np.sqrt(regional)), sites.root(np.sqrt(1 - regional))
        root = shared @ sources
        doubt = _square(shared) - _square(root) + _square(own)
        doubt += sites.gain @ sites.doubt @ sites.gain.mT
        value = np.vecdot(sites.gain, (sites.value - bend)[:, None])
        parts.append((value, root, doubt, np.vecdot(sites.gain, excess[numbers, None])))
    value, root, doubt, excess = map(np.concatenate, zip(*parts, strict=True))
    return OwnCurves(value, root, doubt, excess, bend.reshape(len(networks), -1))


@dataclass(frozen=True)
class _Sites:
    """Some sites' estimates. Their axis runs over the durations, and the parameters within each."""

    basis: DurationBasis
    networks: Sequence[Network]
    problems: Sequence[Problem]
    correlation: Floats
    numbers: Ints
    misfit: Floats | float  # the variance of a site's true departures from its polynomials

    @cached_property
    def design(self) -> Floats:
        return np.vstack(list(self.basis.at(self.basis.hours)))

    @cached_property
    def value(self) -> Floats:
        return np.hstack([each.offset + each.value[self.numbers] for each in self.problems])

    @cached_property
    def doubt(self) -> Floats:
        doubt = _block_diagonal([each.doubt[self.numbers] for each in self.problems])
        return doubt + self.misfit * np.eye(len(self.design))

    @cached_property
    def _own_roots(self) -> Floats:
        return _block_diagonal([each.error_root[self.numbers] for each in self.problems])

    @cached_property
    def _error_root(self) -> Floats:
        """Two durations' errors agree as their storms do, in the years that they have in common."""
        present = np.stack([each.records.present[self.numbers] for each in self.networks], axis=1)
        common = _square(np.unpackbits(present, axis=2).astype(float))
        years = np.sqrt(np.maximum(common.diagonal(axis1=1, axis2=2), 1))
        agreement = self.correlation * common / years[:, :, None] / years[:, None]
        sizes, axes = np.linalg.eigh(np.where(np.eye(len(self.networks)), 1, agreement))
        root = (axes * np.sqrt(sizes)[:, None]) @ axes.mT
        return self._own_roots @ np.kron(root, np.eye(len(self.basis.degrees)))

    @cached_property
    def _weights(self) -> Floats:
        """They ignore that agreement, which would make the fit lean on the polynomials' form."""
        return np.linalg.inv(_square(self._own_roots) + self.doubt)

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients, if the durations' errors were unrelated."""
        return np.linalg.inv(self.design.T @ self._weights @ self.design)

    @cached_property
    def gain(self) -> Floats:
        """(sites, coefficients, estimates)."""
        return self.covariance @ self.design.T @ self._weights

    def root(self, shares: Floats) -> Floats:
        """Of the coefficients' errors that come from these shares of the estimates' errors."""
        return (self.gain * shares) @ self._error_root

    def bend_and_misfit(self) -> tuple[Floats, Floats]:
        """Of the residuals: the part that all sites share, and the variance of what is no error."""
        size, count = len(self.design), len(self.basis.degrees)
        rest = np.eye(size) - self.design @ self.gain
        weighted, bends = self._weights @ rest, np.arange(size) % count < 3
        information = weighted.sum(axis=0) * np.outer(bends, bends) + np.eye(size) / _MOST_BEND**2
        pull = np.vecdot(weighted, self.value[:, None]).sum(axis=0)
        bend = np.linalg.solve(information, pull * bends)
        residual = np.vecdot(rest, (self.value - bend)[:, None])
        weights = self._weights.diagonal(axis1=1, axis2=2) ** 2
        excess = weights * (residual**2 - ((rest @ self._error_root) ** 2).sum(axis=2))
        freedom = weights * (rest**2).sum(axis=2)
        excess, freedom, total = (x.reshape(-1, count).sum(0) for x in (excess, freedom, weights))
        return bend, np.tile(np.maximum(excess, 0) / (freedom + 0.01 * total), size // count)


def _shared_storms(scores: Floats) -> Floats:
    """The correlations between durations, from (durations, sites, times) scores of the ranks.

    As between sites, every estimate takes the correlation of the means.
    """
    scores = scores.reshape(len(scores), -1).astype(float)
    seen, scores = np.isfinite(scores), np.nan_to_num(scores)
    squares = scores**2 @ seen.T + 1e-9  # over the years that each pair has in common
    correlation = scores @ scores.T / np.sqrt(squares * squares.T)
    np.fill_diagonal(correlation, 1)
    sizes, axes = np.linalg.eigh(correlation)  # pairs with different years need not be consistent
    correlation = (axes * np.maximum(sizes, _LEAST_EIGENVALUE)) @ axes.T
    return correlation / np.sqrt(np.outer(correlation.diagonal(), correlation.diagonal()))


def _regional_share(basis: DurationBasis, networks: Sequence[Network]) -> Floats:
    """(durations,): how far neighbours' errors agree, beside the anchor's. Showers are local."""
    near = np.sort(networks[basis.anchor].group_geometry[0], axis=2)[:, :, 1 : _NEIGHBOURS + 1]
    if not near.size:
        return np.ones(len(networks))
    agreement = [each.gauges.correlation.at(near).mean() for each in networks]
    weights = np.sqrt([np.count_nonzero(each.records.count) for each in networks])
    logs = np.log(basis.hours)
    line = np.maximum(np.polyval(np.polyfit(logs, agreement, 1, w=weights), logs), 1e-9)
    return np.minimum(line / line[basis.anchor], 1)


def _block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Each site's, from (sites, rows, rows) blocks."""
    whole = np.einsum("dspq,de->sdpeq", blocks, np.eye(len(blocks)))
    return whole.reshape(len(whole), *2 * [len(blocks) * blocks[0].shape[1]])


def _square(root: Floats) -> Floats:
    return root @ root.mT
