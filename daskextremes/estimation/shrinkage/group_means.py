"""A large network enters the regressions as the means of compact groups of sites.

Each counts as one site, which errs toward wide intervals. The means need no priors, so they are
found while those are learned.
"""

from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.shrinkage import tiles
from daskextremes.estimation.shrinkage.estimates import Problem
from daskextremes.estimation.shrinkage.kriging import (
    Errors,
    Gauges,
    HistoricErrors,
    total_covariances,
)
from daskextremes.estimation.shrinkage.network import Network
from daskextremes.estimation.shrinkage.priors import coefficient_precision
from daskextremes.estimation.shrinkage.regression import Regression
from daskextremes.geometry.partition import spread_sample


@dataclass(frozen=True)
class GroupMeans:
    sites: Ints  # the one that stands for each group
    attributes: Floats
    value: Floats
    errors: Errors

    @classmethod
    def of(cls, problem: Problem, network: Network) -> "GroupMeans":
        gauges, own, order = network.gauges, problem.estimates, network.order
        columns, count = gauges.attributes.shape[1], len(problem.varies)
        most = (750 if columns == 1 else 2250) // max(count, 3)
        chosen, group = spread_sample(gauges.points[order], most)
        doubted = (own.doubt.diagonal(axis1=1, axis2=2) / problem.spread**2).sum(axis=1)
        weights = (np.maximum(network.records.count, 1) / (1 + doubted) ** 2)[order]
        value, attributes, root, doubt = (
            tiles.group_means(each[order].reshape(len(order), -1), group, weights)
            for each in (own.value, gauges.attributes, own.error_root, own.doubt)
        )
        historic = own.historic and _of_groups(own.historic.take(order), group, weights)
        errors = root.reshape(-1, count, count), doubt.reshape(-1, count, count), historic
        return cls(order[chosen], attributes, value, errors)

    def regressions(self, problem: Problem, gauges: Gauges, draws: Floats) -> list[Regression]:
        """One for each draw of the priors."""
        columns = self.attributes.shape[1]
        precision = np.array([coefficient_precision(each, columns) for each in problem.spread])
        precision[:, 0] += problem.intercept_precision
        mean = np.outer(problem.intercept_mean, np.arange(columns) == 0)
        totals = total_covariances(gauges, self.errors, self.sites, draws)
        shared = np.flatnonzero(~problem.varies)
        return [
            Regression(total, departures, self.attributes, self.value, mean, precision, shared)
            for total, departures in zip(*totals, strict=True)
        ]


def _of_groups(historic: HistoricErrors, group: Ints, weights: Floats) -> HistoricErrors:
    root = tiles.group_means(historic.root.reshape(len(group), -1), group, weights)
    present = np.zeros((len(root), historic.present.shape[1]), dtype=np.uint8)
    np.bitwise_or.at(present, group, historic.present)
    return HistoricErrors(root.reshape(-1, *historic.root.shape[1:]), present)
