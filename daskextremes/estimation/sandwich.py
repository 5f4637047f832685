"""The summed likelihood at an estimate: its value, its optimism, and the pooled covariance.

All come from influence values, with each block's local parameters eliminated, so that the
covariance of the stacked scores is never formed.
"""

import math
from typing import NamedTuple

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.estimation.block_fit import eliminate
from daskextremes.estimation.estimates import (
    Estimate,
    LocalCovariance,
    Uncertainty,
    local_covariance,
)
from daskextremes.estimation.linear import solve_symmetric
from daskextremes.estimation.objective import Criterion, Objective
from daskextremes.estimation.rounds import Program, Reply, Round, ask
from daskextremes.model.block import Block


class Assessment(NamedTuple):
    log_likelihood: float
    # tr(H^-1 J): by how much the likelihood would fall, to first order, if each year were scored
    # by a fit to the others.
    optimism: float
    influence: Floats  # (years or replicates, shared)
    # By block, (groups, local): how its local optimum would move without each jackknife group.
    fold_steps: dict[int, Floats]
    quantile_log_likelihood: float | None  # see `Facts`


def assess(
    estimate: Estimate, criterion: Criterion, stage: str, paper: bool = False
) -> Program[Assessment]:
    """With `paper`, the sensitivity is the pair outer product and replicates are independent."""
    common = estimate.shared, criterion, paper
    return (yield from ask(Round(stage, assess_block, estimate.local, common, gather_influence)))


def pooled_uncertainty(
    estimate: Estimate, criterion: Criterion, influence: Floats, paper: bool
) -> Program[Uncertainty]:
    with_locals = {number: local for number, local in estimate.local.items() if len(local)}
    if not with_locals:
        return Uncertainty(influence.T @ influence)
    common = estimate.shared, criterion, paper, influence
    reply = yield from ask(Round("standard-errors", block_covariance, with_locals, common))
    return Uncertainty(influence.T @ influence, reply.each)


def assess_block(
    block: Block, local: Floats, shared: Floats, criterion: Criterion, paper: bool
) -> tuple[tuple[float, float, float, Floats, Floats], Floats | None]:
    count, plan = len(shared), block.plan
    value, sensitivity, scores = _evaluate(block, local, shared, criterion, paper)
    if value == -math.inf:
        return (value, value, 0.0, np.zeros((count, count)), np.zeros((len(scores), count))), None
    at_quantiles, fold_steps = math.nan, None
    if plan.threshold_rule == "exceedance" and plan.quantile and not criterion.independent:
        at_quantiles = (
            block.likelihood_at_sample_quantiles().hessian(np.append(shared, local)).value
        )
    response, profile = eliminate(sensitivity, count)
    own = scores[:, count:]
    inverse = solve_symmetric(sensitivity[count:, count:], np.eye(len(local)))
    if plan.timeline.groups and not paper:
        fold_steps = plan.timeline.fold_weights @ own @ inverse
    optimism = float((inverse * (own.T @ own)).sum())
    return (value, at_quantiles, optimism, profile, scores[:, :count] + own @ response), fold_steps


def gather_influence(reply: Reply) -> Assessment:
    value, at_quantiles, optimism, profile, scores = reply.summed
    if value == -math.inf:
        return Assessment(value, math.nan, scores * math.nan, {}, None)
    influence = solve_symmetric(profile, scores.T).T
    optimism += float((influence * scores).sum())
    return Assessment(
        value, optimism, influence, reply.each, None if math.isnan(at_quantiles) else at_quantiles
    )


def block_covariance(
    block: Block,
    local: Floats,
    shared: Floats,
    criterion: Criterion,
    paper: bool,
    influence: Floats,
) -> tuple[tuple[()], LocalCovariance]:
    count = len(shared)
    _, sensitivity, scores = _evaluate(block, local, shared, criterion, paper)
    left = scores[:, count:] - influence @ sensitivity[:count, count:]
    inverse = solve_symmetric(sensitivity[count:, count:], np.eye(len(local)))
    whole = np.hstack([influence, left @ inverse])
    return (), local_covariance(whole, count, block.sites, len(block.plan.layout.parts[2]))


def _evaluate(
    block: Block, local: Floats, shared: Floats, criterion: Criterion, paper: bool
) -> tuple[float, Floats, Floats]:
    """The plain log likelihood, the penalised sensitivity, and centred scores."""
    objective, timeline = Objective(block, criterion), block.plan.timeline
    theta = np.concatenate([shared, local])
    if paper:
        plain = objective.likelihood.outer_product(theta, timeline.replicate)
    else:
        plain = objective.plain(theta, timeline.year)
    scores = plain.scores
    if plain.value > -math.inf:
        scores -= plain.gradient / len(scores)
    ridge = 0 if objective.ridge is None else np.diag(objective.ridge)
    return plain.value, plain.sensitivity + ridge, scores
