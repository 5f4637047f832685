"""What the stages found, put together as the record that a `Fit` holds."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.agreement import agreement
from daskextremes.estimation.estimates import FAILED, PARTIAL, Estimate
from daskextremes.estimation.merging import MergedFit, Problem
from daskextremes.fitting.inputs import Inputs
from daskextremes.graph.loading import Loaded
from daskextremes.model.blocking import Blocking
from daskextremes.model.options import Options
from daskextremes.model.survey import Survey
from daskextremes.results.record import Record, versions
from daskextremes.results.state import (
    BlockEstimates,
    DoubtfulSites,
    Facts,
    SharedEstimates,
    SiteEstimates,
)


@dataclass(frozen=True)
class StageResults:
    inputs: Inputs
    options: Options
    survey: Survey
    set_aside: dict[str, Flags]
    blocking: Blocking
    loaded: dict[int, Loaded]
    problem: Problem
    planned_method: str
    outcome: MergedFit


def assemble(stages: StageResults) -> Record:
    blocks, names = stages.problem.blocks, stages.inputs.source.names
    by_block = np.concatenate([block.sites for block in blocks.values()])
    order = np.argsort(by_block)  # results list the sites as the observations did
    sites = by_block[order]
    sizes = [len(block.sites) for block in blocks.values()]
    quantiles = np.hstack([block.quantiles[0] for block in blocks.values()])[:, order]
    shared, regional, own = _coefficients(stages, quantiles, order)
    own_fits, agreement_test = _block_table(stages)
    block_estimates = BlockEstimates(**regional, **own_fits)
    site_estimates = SiteEstimates(
        block=np.repeat(np.arange(len(blocks)), sizes)[order],
        threshold=stages.problem.plan.layout.model.sign * quantiles[0],
        observed_count=stages.survey.count[sites],
        exceedance_count=stages.survey.exceedances[sites],
        tied_count=stages.survey.ties[sites],
        **own,
    )
    timeless = stages.inputs.observations.drop_dims("time")
    at_sites = timeless if len(sites) == len(names) else timeless.isel(site=sites)
    latest = {
        name: (("period_of_year", "site"), _joined(stages, "latest", name)[:, order])
        for name in list(stages.inputs.source.fields)[1:]
    }
    at_sites = at_sites.assign(latest) if latest else at_sites
    return Record(
        stages.problem.plan.layout,
        _facts(stages, _pairs_digest(stages, sites, block_estimates, site_estimates)),
        SharedEstimates(**shared, agreement=agreement_test),
        block_estimates,
        site_estimates,
        _doubtful(stages, sites),
        at_sites.compute(),
        _sample(stages),
    )


def _joined(stages: StageResults, kind: str, name: str) -> Floats:
    parts = (getattr(block, kind) for block in stages.loaded.values())
    return np.hstack([part[name] for part in parts if part])


def _coefficients(
    stages: StageResults, quantiles: Floats, order: Ints
) -> tuple[dict[str, Any], ...]:
    """The fields of the shared, block and site estimates; NaN in blocks that did not enter."""
    problem, uncertainty = stages.problem, stages.outcome.uncertainty
    shared, width = problem.plan.shared, len(problem.plan.layout.block_columns)
    own = problem.per_site + 2 * problem.plan.standardize
    count, sites = len(problem.blocks), len(order)
    block = np.zeros((3, count, width))  # estimates, biases and shifts
    site = np.zeros((3, sites, own))
    transform = np.zeros((count, width, width))
    block_covariance = np.zeros((count, width, shared + width))
    site_covariance = np.zeros((sites, own, shared + width + own))
    check, nothing = stages.outcome.hausman, Estimate(np.zeros(shared), {})
    layers = [
        stages.outcome.estimate,
        uncertainty.bias or nothing,
        check.shift if check else nothing,
    ]
    end = 0
    for row, (number, description) in enumerate(problem.blocks.items() if width + own else ()):
        members = slice(end, end := end + len(description.sites))
        kept = description.conditioning.transform.shape[1]
        transform[row, :, :kept] = description.conditioning.transform
        if number not in stages.outcome.estimate.local:
            block[0, row], site[0, members] = np.nan, np.nan
            continue
        for layer, estimate in enumerate(layers):
            if (local := estimate.local.get(number)) is not None:
                by_site = local[kept:].reshape(len(description.sites), -1)
                block[layer, row, :kept] = local[:kept]
                site[layer, members, : by_site.shape[1]] = by_site
        if (covariance := uncertainty.local.get(number)) is not None:
            known, wide = covariance.site.shape[1], shared + kept
            block_covariance[row, :kept, :wide] = covariance.block
            site_covariance[members, :known, :wide] = covariance.site[:, :, :wide]
            columns = slice(shared + width, shared + width + known)
            site_covariance[members, :known, columns] = covariance.site[:, :, wide:]
    site = site[:, order]
    if problem.plan.standardize:
        site[0, :, -2], site[0, :, -1] = quantiles[1], np.log(quantiles[2])
    kinds, summaries = ("coefficient", "bias", "shift"), problem.blocks.values()
    return (
        dict(
            zip(kinds, (layer.shared for layer in layers), strict=True),
            covariance=uncertainty.shared,
        ),
        dict(
            zip(kinds, block, strict=True),
            covariance=block_covariance,
            transform=transform,
            nulls=np.array([each.conditioning.block_nulls for each in summaries]),
            origin=np.array([each.origin for each in summaries]),
            knots=np.array([each.knots for each in summaries]),
        ),
        dict(
            zip(kinds, site, strict=True),
            covariance=site_covariance[order],
            nulls=np.vstack([each.conditioning.site_nulls for each in summaries])[order],
        ),
    )


def _block_table(stages: StageResults) -> tuple[dict[str, Any], Floats]:
    """Each block's own fit, with its shared parameters uncentred, and their agreement."""
    fits, plan = stages.problem.fits, stages.problem.plan
    uncentring, shared = plan.layout.model.uncentring(), plan.shared
    own = np.array([fit.theta[:shared] for fit in fits.values()]) @ uncentring.T
    own[[fit.status in (FAILED, PARTIAL) for fit in fits.values()]] = np.nan
    tested = np.array([fit.influence.size > 0 for fit in fits.values()])
    influence = np.array([fit.influence[:, :shared] for fit in fits.values() if fit.influence.size])
    influence = influence.reshape(tested.sum(), plan.timeline.years, shared) @ uncentring.T
    errors = np.full(own.shape, np.nan)
    errors[tested] = np.sqrt((influence**2).sum(axis=1))
    return {
        "name": np.array([stages.blocking.names[number] for number in fits]),
        "status": np.array([fit.status for fit in fits.values()]),
        "evaluations": np.array([fit.evaluations for fit in fits.values()]),
        "used": np.array([number in stages.outcome.estimate.local for number in fits]),
        "estimate": own,
        "std_error": errors,
    }, agreement(own[tested], influence)


def _doubtful(stages: StageResults, fitted: Ints) -> DoubtfulSites:
    names = stages.inputs.source.names
    reasons = [*stages.set_aside, "too few exceedances while another site in its block has a value"]
    reason = np.full(len(names), len(reasons) - 1)
    for number, flags in enumerate(stages.set_aside.values()):
        reason[flags] = number
    aside = np.ones(len(names), dtype=bool)
    aside[fitted] = False
    blocks = stages.problem.blocks.values()
    return DoubtfulSites(
        names[aside],
        np.array(reasons, dtype=object)[reason[aside]],
        names[np.concatenate([block.coincident for block in blocks])],
        names[np.concatenate([block.close for block in blocks])],
    )


def _sample(stages: StageResults) -> xr.Dataset:
    """The observations at the sampled blocks' sites, with every variable on time."""
    inputs = stages.inputs
    variables = inputs.observations.variables
    taken = [block.description.sites for block in stages.loaded.values() if block.sample]
    sites = np.concatenate([*taken, np.zeros(0, dtype=int)])
    order, empty = np.argsort(sites), np.zeros((len(inputs.periods.year), 0))
    content: dict[Any, Any] = {
        name: (
            ("time", "site"),
            _joined(stages, "sample", name)[:, order] if taken else empty,
            variables[name].attrs,
        )
        for name in inputs.source.fields
    }
    content["year"] = ("time", inputs.periods.year)
    content |= {k: v.compute() for k, v in variables.items() if v.dims == ("time",) and k != "time"}
    content["has_data"] = ("time", stages.survey.used)
    if inputs.periods.month is not None:
        content["month"] = ("time", inputs.periods.month)
    coords = {"time": variables["time"], "site": inputs.source.names[sites[order]]}
    return xr.Dataset(content, coords)


def _facts(stages: StageResults, pairs: dict[str, str]) -> Facts:
    outcome, model = stages.outcome, stages.problem.plan.layout.model
    timeline, freedom = stages.problem.plan.timeline, outcome.uncertainty.freedom
    return Facts(
        options=stages.options,
        versions=versions(),
        quantile=stages.inputs.quantile,
        times=timeline.replicates,
        years=timeline.years,
        method=outcome.method,
        planned_method=stages.planned_method,
        errors=outcome.errors,
        freedom=None if np.isinf(freedom) else int(freedom),
        lost_refits=outcome.lost_refits,
        shape_gap=outcome.hausman.gap if outcome.hausman else None,
        log_likelihood=float(outcome.assessment.log_likelihood),
        effective_parameters=float(outcome.assessment.optimism),
        penalty=list(outcome.penalty),
        searched=[[*penalty, float(loss)] for penalty, loss in outcome.searched.items()],
        overidentification=outcome.overidentification,
        stepped_back=[stages.blocking.names[number] for number in outcome.stepped_back],
        flat=bool(outcome.flat),
        dropped_columns=[name for name in stages.inputs.model.names if name not in model.names],
        notes=stages.blocking.notes,
        pairs=pairs,
    )


def _pairs_digest(
    stages: StageResults, sites: Ints, by_block: BlockEstimates, by_site: SiteEstimates
) -> dict[str, str]:
    """Digests of what two fits must share for their likelihoods to be compared."""
    used = by_block.used[by_site.block]
    values = stages.survey.checksum[sites][used]
    blocks = np.zeros(len(by_block.used), dtype=np.uint64)
    np.add.at(blocks, by_site.block[used], values)
    thresholds = values ^ pd.util.hash_array(by_site.threshold[used])
    parts = {"observations": values, "blocks": blocks[blocks != 0], "thresholds": thresholds}
    return {k: hashlib.sha256(np.sort(v).tobytes()).hexdigest()[:16] for k, v in parts.items()}
