"""What the stages found, put together as the record that a `Fit` holds."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.agreement import agreement
from daskextremes.estimation.estimates import FAILED, PARTIAL, Estimate
from daskextremes.estimation.merging import MergedFit, Problem
from daskextremes.fitting.planning import Setup
from daskextremes.model.batch import LoadedBlock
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
    setup: Setup
    loaded: dict[int, LoadedBlock]
    problem: Problem
    merged: MergedFit


def assemble(stages: StageResults) -> Record:
    blocks, names = stages.problem.blocks, stages.setup.inputs.source.names
    by_block = np.concatenate([block.sites for block in blocks.values()])
    order = np.argsort(by_block)  # results list the sites as the observations did
    sites = by_block[order]
    sizes = [len(block.sites) for block in blocks.values()]
    quantiles = stages.setup.survey.quantiles[sites].T
    shared, regional, own = _coefficients(stages, quantiles, order)
    own_fits, agreement_test = _block_table(stages)
    block_estimates = BlockEstimates(**regional, **own_fits)
    site_estimates = SiteEstimates(
        block=np.repeat(np.arange(len(blocks)), sizes)[order],
        threshold=stages.problem.plan.layout.model.sign * quantiles[0],
        observed_count=stages.setup.survey.count[sites],
        exceedance_count=stages.setup.survey.exceedances[sites],
        tied_count=stages.setup.survey.ties[sites],
        **own,
    )
    timeless = stages.setup.inputs.observations.drop_dims("time")
    at_sites = timeless if len(sites) == len(names) else timeless.isel(site=sites)
    latest = {
        name: (("period_of_year", "site"), _joined(stages, "latest", name)[:, order])
        for name in list(stages.setup.inputs.source.fields)[1:]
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
    problem, uncertainty = stages.problem, stages.merged.uncertainty
    shared, width = problem.plan.shared, len(problem.plan.layout.block_columns)
    own = problem.per_site + 2 * problem.plan.standardize
    count, sites = len(problem.blocks), len(order)
    block = np.zeros((3, count, width))  # estimates, biases and shifts
    site = np.zeros((3, sites, own))
    transform = np.zeros((count, width, width))
    block_covariance = np.zeros((count, width, shared + width))
    site_covariance = np.zeros((sites, own, shared + width + own))
    check, nothing = stages.merged.hausman, Estimate(np.zeros(shared), {})
    layers = [
        stages.merged.estimate,
        uncertainty.bias or nothing,
        check.shift if check else nothing,
    ]
    end = 0
    for row, (number, summary) in enumerate(problem.blocks.items() if width + own else ()):
        members = slice(end, end := end + len(summary.sites))
        kept = summary.conditioning.transform.shape[1]
        transform[row, :, :kept] = summary.conditioning.transform
        if number not in stages.merged.estimate.local:
            block[0, row], site[0, members] = np.nan, np.nan
            continue
        for layer, estimate in enumerate(layers):
            if (local := estimate.local.get(number)) is not None:
                by_site = local[kept:].reshape(len(summary.sites), -1)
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
        site[0, :, -2], site[0, :, -1] = quantiles[2], np.log(quantiles[3])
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
        "name": np.array([stages.setup.blocking.names[number] for number in fits]),
        "status": np.array([fit.status for fit in fits.values()]),
        "evaluations": np.array([fit.evaluations for fit in fits.values()]),
        "used": np.array([number in stages.merged.estimate.local for number in fits]),
        "estimate": own,
        "std_error": errors,
    }, agreement(own[tested], influence)


def _doubtful(stages: StageResults, fitted: Ints) -> DoubtfulSites:
    names = stages.setup.inputs.source.names
    reasons = [
        *stages.setup.set_aside,
        "too few exceedances while another site in its block has a value",
    ]
    reason = np.full(len(names), len(reasons) - 1)
    for number, flags in enumerate(stages.setup.set_aside.values()):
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
    inputs = stages.setup.inputs
    variables = inputs.observations.variables
    taken = [block.summary.sites for block in stages.loaded.values() if block.sample]
    sites = np.concatenate([*taken, np.zeros(0, dtype=int)])
    order, empty = np.argsort(sites), np.zeros((len(inputs.periods.year), 0))
    content: dict[Any, Any] = {
        name: (
            ("time", "site"),
            _joined(stages, "sample", name)[:, order] if taken else empty,
            inputs.field_attributes[name],
        )
        for name in inputs.source.fields
    }
    content["year"] = ("time", inputs.periods.year)
    content |= {k: v.compute() for k, v in variables.items() if v.dims == ("time",) and k != "time"}
    content["has_data"] = ("time", stages.setup.survey.used)
    if inputs.periods.month is not None:
        content["month"] = ("time", inputs.periods.month)
    coords = {"time": variables["time"], "site": inputs.source.names[sites[order]]}
    return xr.Dataset(content, coords)


def _facts(stages: StageResults, pairs: dict[str, str]) -> Facts:
    merged, model = stages.merged, stages.problem.plan.layout.model
    timeline, freedom = stages.problem.plan.timeline, merged.uncertainty.freedom
    return Facts(
        options=stages.setup.options,
        versions=versions(),
        quantile=stages.setup.inputs.censoring.quantile,
        times=timeline.replicates,
        years=timeline.years,
        method=merged.method,
        planned_method=stages.setup.method,
        errors=merged.errors,
        freedom=None if np.isinf(freedom) else int(freedom),
        lost_refits=merged.lost_refits,
        shape_gap=merged.hausman.gap if merged.hausman else None,
        log_likelihood=float(merged.assessment.log_likelihood),
        effective_parameters=float(merged.assessment.optimism),
        penalty=list(merged.penalty),
        searched=[[*penalty, float(loss)] for penalty, loss in merged.searched.items()],
        overidentification=merged.overidentification,
        stepped_back=[stages.setup.blocking.names[number] for number in merged.stepped_back],
        flat=bool(merged.flat),
        dropped_columns=[
            name for name in stages.setup.inputs.model.names if name not in model.names
        ],
        notes=stages.setup.blocking.notes,
        pairs=pairs,
        threshold_rule=stages.setup.inputs.censoring.rule,
        quantile_log_likelihood=merged.assessment.quantile_log_likelihood,
    )


def _pairs_digest(
    stages: StageResults, sites: Ints, by_block: BlockEstimates, by_site: SiteEstimates
) -> dict[str, str]:
    """Digests of what two fits must share for their likelihoods to be compared."""
    used = by_block.used[by_site.block]
    values = stages.setup.survey.checksum[sites][used]
    blocks = np.zeros(len(by_block.used), dtype=np.uint64)
    np.add.at(blocks, by_site.block[used], values)
    sample_quantiles = stages.setup.inputs.censoring.sign * stages.setup.survey.quantiles[sites, 1]
    thresholds = values ^ pd.util.hash_array(sample_quantiles[used])
    parts = {"observations": values, "blocks": blocks[blocks != 0], "thresholds": thresholds}
    return {k: hashlib.sha256(np.sort(v).tobytes()).hexdigest()[:16] for k, v in parts.items()}
