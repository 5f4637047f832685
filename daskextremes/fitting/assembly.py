"""What the stages found, put together as the record that a `Fit` holds."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Floats, Ints, runs_of
from daskextremes.estimation.agreement import agreement
from daskextremes.estimation.block_fit import BlockFit
from daskextremes.estimation.estimates import FAILED, NO_PAIRS, PARTIAL
from daskextremes.estimation.merging import MergedFit
from daskextremes.estimation.shrinkage.typical import ShrunkFit
from daskextremes.fitting.coefficients import joint_coefficients, shrunk_coefficients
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
    fits: dict[int, BlockFit]
    merged: MergedFit
    margins: ShrunkFit | None
    dependence_search: list[list[Any]]

    @property
    def summaries(self) -> dict[int, Any]:
        return {k: block.summary for k, block in self.loaded.items() if block.summary is not None}


def assemble(stages: StageResults) -> Record:
    setup, names = stages.setup, stages.setup.inputs.source.names
    by_block = np.concatenate([block.sites for block in stages.loaded.values()])
    order = np.argsort(by_block)  # results list the sites as the observations did
    sites, sizes = by_block[order], [len(block.sites) for block in stages.loaded.values()]
    home, quantiles = (
        np.repeat(np.arange(len(sizes)), sizes)[order],
        setup.survey.quantiles[sites].T,
    )
    own_fits, agreement_test = _block_table(stages)
    if stages.margins is None:
        shared, regional, own = joint_coefficients(
            setup.plan, stages.summaries, stages.merged, quantiles, order
        )
    else:
        shared, regional, own = shrunk_coefficients(
            setup.plan, stages.merged, stages.margins, len(sizes)
        )
        agreement_test = _with_margin_columns(own_fits, agreement_test, stages, shared, home)
    block_estimates = BlockEstimates(**regional, **own_fits)
    site_estimates = SiteEstimates(
        block=home,
        threshold=setup.plan.layout.model.sign * quantiles[0],
        observed_count=setup.survey.count[sites],
        exceedance_count=setup.survey.exceedances[sites],
        tied_count=setup.survey.ties[sites],
        **own,
    )
    timeless = setup.inputs.observations.drop_dims("time")
    at_sites = timeless if len(sites) == len(names) else timeless.isel(site=sites)
    latest = {
        name: (("period_of_year", "site"), _joined(stages, "latest", name, order))
        for name in list(setup.inputs.source.fields)[1:]
    }
    at_sites = at_sites.assign(latest) if latest else at_sites
    return Record(
        setup.plan.layout,
        _facts(stages, _pairs_digest(stages)),
        SharedEstimates(**shared, agreement=agreement_test),
        block_estimates,
        site_estimates,
        _doubtful(stages, sites),
        at_sites.compute(),
        _sample(stages),
        stages.margins.shrinkage if stages.margins else None,
    )


def _joined(stages: StageResults, kind: str, name: str, order: Ints) -> Floats:
    """The blocks' columns of one field, side by side and then in this order."""
    parts = [part[name] for block in stages.loaded.values() if (part := getattr(block, kind))]
    joined = np.empty((len(parts[0]), len(order)), parts[0].dtype)
    places = runs_of(np.argsort(order), np.array([part.shape[1] for part in parts]))
    for own, part in zip(places, parts, strict=True):
        joined[:, own] = part
    return joined


def _block_table(stages: StageResults) -> tuple[dict[str, Any], Floats]:
    """Each block's own fit of the shared parameters, as they are reported, and their agreement."""
    plan, empty = stages.setup.plan, np.zeros((0, 0))
    shared, held = stages.setup.paired, stages.margins is not None
    uncentring = np.eye(shared) if held else plan.layout.model.uncentring()
    unpaired = BlockFit(np.full(shared, np.nan), NO_PAIRS, 0, empty, empty, empty)
    fits = [stages.fits.get(number, unpaired) for number in stages.loaded]
    own = np.array([fit.theta[:shared] for fit in fits]) @ uncentring.T
    own[[fit.status in (FAILED, PARTIAL) for fit in fits]] = np.nan
    tested = np.array([fit.influence.size > 0 for fit in fits])
    influence = np.array([fit.influence[:, :shared] for fit in fits if fit.influence.size])
    influence = influence.reshape(tested.sum(), plan.timeline.years, shared) @ uncentring.T
    reported, jacobians = map(np.array, zip(*map(plan.dependence.reported, own), strict=True))
    errors, moves = np.full(own.shape, np.nan), jacobians[tested] @ influence.swapaxes(1, 2)
    errors[tested] = np.sqrt(np.vecdot(moves, moves))
    entered = stages.merged.estimate.local
    return {
        "name": np.array([stages.setup.blocking.names[number] for number in stages.loaded]),
        "status": np.array([fit.status for fit in fits]),
        "evaluations": np.array([fit.evaluations for fit in fits]),
        "used": np.array([number in entered or held for number in stages.loaded]),
        "estimate": reported,
        "std_error": errors,
    }, agreement(own[tested], influence)


def _with_margin_columns(
    table: dict[str, Any],
    agreement_test: Floats,
    stages: StageResults,
    shared: dict[str, Any],
    home: Ints,
) -> Floats:
    """Widen the blocks' table to the shrunken margins' rows, and return the test with those rows.

    A block has no estimate of them but the network's, except for the mean of its sites' shapes.
    """
    assert stages.margins is not None
    first, names = table["estimate"].shape[1], stages.setup.plan.layout.model.names
    columns = np.tile(shared["coefficient"][first:], (len(table["name"]), 1))
    if "shape.Intercept" in names:
        series = stages.margins.shrinkage.series
        shapes = series.scale.shape_of(series.kriged.mean[:, 2])
        columns[:, names.index("shape.Intercept") - first] = np.bincount(
            home, shapes
        ) / np.bincount(home)
    table["estimate"] = np.hstack([table["estimate"], columns])
    table["std_error"] = np.hstack([table["std_error"], np.nan * columns])
    return np.vstack([agreement_test, np.full((columns.shape[1], 3), np.nan)])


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
    blocks, no_pairs = stages.summaries.values(), np.zeros((0, 2), int)
    return DoubtfulSites(
        names[aside],
        np.array(reasons, dtype=object)[reason[aside]],
        names[np.concatenate([no_pairs, *(block.coincident for block in blocks)])],
        names[np.concatenate([no_pairs, *(block.close for block in blocks)])],
    )


def _sample(stages: StageResults) -> xr.Dataset:
    """The observations at the sampled blocks' sites, with every variable on time."""
    inputs = stages.setup.inputs
    variables = inputs.observations.variables
    taken = [block.sites for block in stages.loaded.values() if block.sample]
    sites = np.concatenate([*taken, np.zeros(0, dtype=int)])
    order, empty = np.argsort(sites), np.zeros((len(inputs.periods.year), 0))
    content: dict[Any, Any] = {
        name: (
            ("time", "site"),
            _joined(stages, "sample", name, order) if taken else empty,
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
    merged, model = stages.merged, stages.setup.plan.layout.model
    timeline, freedom = stages.setup.plan.timeline, merged.uncertainty.freedom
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
        log_likelihood=None if stages.margins else float(merged.assessment.log_likelihood),
        effective_parameters=float(merged.assessment.optimism),
        penalty=list(merged.penalty),
        searched=[[*penalty, float(loss)] for penalty, loss in merged.searched.items()],
        overidentification=merged.overidentification,
        stepped_back=[stages.setup.blocking.names[number] for number in merged.stepped_back],
        flat=bool(merged.flat),
        dropped_columns=[
            column.label
            for column in stages.setup.inputs.model.columns
            if column not in model.columns
        ],
        notes=stages.setup.blocking.notes + stages.setup.inputs.notes,
        concerns=stages.setup.inputs.concerns,
        dependence_search=stages.dependence_search,
        pairs=pairs,
        threshold_rule=stages.setup.inputs.censoring.rule,
        quantile_log_likelihood=merged.assessment.quantile_log_likelihood,
    )


def _pairs_digest(stages: StageResults) -> dict[str, str]:
    """Digests of what two fits must share for their likelihoods to be compared."""
    setup, summaries = stages.setup, stages.summaries
    members = [summaries[k].sites for k in stages.merged.estimate.local if k in summaries]
    sites = np.concatenate([np.zeros(0, int), *members])
    values, farthest = (
        setup.survey.checksum[sites],
        pd.util.hash_array(np.array([setup.options.max_distance or 0.0])),
    )
    blocks = np.array([setup.survey.checksum[own].sum() for own in members], np.uint64)
    blocks = np.append(blocks, farthest) if setup.options.max_distance else blocks
    thresholds = values ^ pd.util.hash_array(
        setup.inputs.censoring.sign * setup.survey.quantiles[sites, 1]
    )
    parts = {"observations": values, "blocks": blocks[blocks != 0], "thresholds": thresholds}
    return {k: hashlib.sha256(np.sort(v).tobytes()).hexdigest()[:16] for k, v in parts.items()}
