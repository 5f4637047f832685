"""What the stages found, put together as the record that a `Fit` holds."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.agreement import agreement
from daskextremes.estimation.estimates import FAILED, PARTIAL, Estimate
from daskextremes.estimation.program import Outcome, Problem
from daskextremes.fitting.inputs import Inputs
from daskextremes.graph.loading import Loaded
from daskextremes.model.blocking import Blocking
from daskextremes.model.options import Options
from daskextremes.model.survey import Survey
from daskextremes.results.record import Record, versions


@dataclass(frozen=True)
class Findings:
    inputs: Inputs
    options: Options
    survey: Survey
    set_aside: dict[str, Flags]
    blocking: Blocking
    loaded: dict[int, Loaded]
    problem: Problem
    planned_method: str
    outcome: Outcome


def assemble(found: Findings) -> Record:
    blocks, names = found.problem.blocks, found.inputs.source.names
    by_block = np.concatenate([block.sites for block in blocks.values()])
    order = np.argsort(by_block)  # results list the sites as the observations did
    sites = by_block[order]
    sizes = [len(block.sites) for block in blocks.values()]
    levels = np.hstack([block.levels[0] for block in blocks.values()])[:, order]
    arrays = {
        "site_block": np.repeat(np.arange(len(blocks)), sizes)[order],
        "threshold": found.problem.plan.layout.model.sign * levels[0],
        "observed_count": found.survey.count[sites],
        "exceedance_count": found.survey.exceedances[sites],
        "tied_count": found.survey.ties[sites],
        "close_pairs": names[np.concatenate([b.close for b in blocks.values()])],
        "coincident_pairs": names[np.concatenate([b.coincident for b in blocks.values()])],
    }
    arrays |= _coefficients(found, levels, order) | _block_table(found) | _set_aside(found, sites)
    observations = found.inputs.observations
    timeless = observations.drop_dims("time")
    at_sites = timeless if len(sites) == len(names) else timeless.isel(site=sites)
    latest = {
        name: (("period_of_year", "site"), _joined(found, "latest", name)[:, order])
        for name in list(found.inputs.source.fields)[1:]
    }
    facts = _facts(found) | {"pairs": _pairs_digest(found, sites, arrays)}
    at_sites = at_sites.assign(latest) if latest else at_sites
    return Record(found.problem.plan.layout, facts, arrays, at_sites.compute(), _sample(found))


def _joined(found: Findings, kind: str, name: str) -> Floats:
    parts = (getattr(block, kind) for block in found.loaded.values())
    return np.hstack([part[name] for part in parts if part])


def _coefficients(found: Findings, levels: Floats, order: Ints) -> dict[str, Any]:
    """Local estimates as arrays over blocks and sites; NaN in blocks that did not enter."""
    problem, uncertainty = found.problem, found.outcome.uncertainty
    shared, width = problem.plan.shared, len(problem.plan.layout.block_columns)
    own = problem.per_site + 2 * problem.plan.standardize
    count, sites = len(problem.blocks), len(order)
    block = np.zeros((3, count, width))  # estimates, biases and shifts
    site = np.zeros((3, sites, own))
    transform = np.zeros((count, width, width))
    block_covariance = np.zeros((count, width, shared + width))
    site_covariance = np.zeros((sites, own, shared + width + own))
    check, nothing = found.outcome.margin_check, Estimate(np.zeros(shared), {})
    layers = [
        found.outcome.estimate,
        uncertainty.bias or nothing,
        check.shift if check else nothing,
    ]
    end = 0
    for row, (number, description) in enumerate(problem.blocks.items() if width + own else ()):
        members = slice(end, end := end + len(description.sites))
        kept = description.conditioning.transform.shape[1]
        transform[row, :, :kept] = description.conditioning.transform
        if number not in found.outcome.estimate.local:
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
        site[0, :, -2], site[0, :, -1] = levels[1], np.log(levels[2])
    by_level: dict[str, Any] = {
        "shared": [layer.shared for layer in layers],
        "block": block,
        "site": site,
    }
    return {
        f"{level}_{kind}": values[layer]
        for level, values in by_level.items()
        for layer, kind in enumerate(("coefficient", "bias", "shift"))
    } | {
        "shared_covariance": uncertainty.shared,
        "block_covariance": block_covariance,
        "block_transform": transform,
        "block_nulls": np.array([b.conditioning.block_nulls for b in problem.blocks.values()]),
        "site_nulls": np.vstack([b.conditioning.site_nulls for b in problem.blocks.values()])[
            order
        ],
        "block_origin": np.array([b.origin for b in problem.blocks.values()]),
        "block_knots": np.array([b.knots for b in problem.blocks.values()]),
        "site_covariance": site_covariance[order],
    }


def _block_table(found: Findings) -> dict[str, Any]:
    """Each block's own fit, with its shared parameters uncentred, and their agreement."""
    fits, plan = found.problem.fits, found.problem.plan
    uncentring, shared = plan.layout.model.uncentring(), plan.shared
    own = np.array([fit.theta[:shared] for fit in fits.values()]) @ uncentring.T
    own[[fit.status in (FAILED, PARTIAL) for fit in fits.values()]] = np.nan
    tested = np.array([fit.influence.size > 0 for fit in fits.values()])
    influence = np.array([fit.influence[:, :shared] for fit in fits.values() if fit.influence.size])
    influence = influence.reshape(tested.sum(), plan.timeline.years, shared) @ uncentring.T
    errors = np.full(own.shape, np.nan)
    errors[tested] = np.sqrt((influence**2).sum(axis=1))
    return {
        "block_name": np.array([found.blocking.names[number] for number in fits]),
        "block_status": np.array([fit.status for fit in fits.values()]),
        "block_evaluations": np.array([fit.evaluations for fit in fits.values()]),
        "block_used": np.array([number in found.outcome.estimate.local for number in fits]),
        "block_estimate": own,
        "block_std_error": errors,
        "agreement": agreement(own[tested], influence),
    }


def _set_aside(found: Findings, fitted: Ints) -> dict[str, Any]:
    names = found.inputs.source.names
    reasons = [*found.set_aside, "too few exceedances while another site in its block has a value"]
    reason = np.full(len(names), len(reasons) - 1)
    for number, flags in enumerate(found.set_aside.values()):
        reason[flags] = number
    aside = np.ones(len(names), dtype=bool)
    aside[fitted] = False
    return {
        "set_aside_site": names[aside],
        "set_aside_reason": np.array(reasons, dtype=object)[reason[aside]],
    }


def _sample(found: Findings) -> xr.Dataset:
    """The observations at the sampled blocks' sites, with every variable on time."""
    inputs = found.inputs
    variables = inputs.observations.variables
    taken = [block.description.sites for block in found.loaded.values() if block.sample]
    sites = np.concatenate([*taken, np.zeros(0, dtype=int)])
    order, empty = np.argsort(sites), np.zeros((len(inputs.periods.year), 0))
    content: dict[Any, Any] = {
        name: (
            ("time", "site"),
            _joined(found, "sample", name)[:, order] if taken else empty,
            variables[name].attrs,
        )
        for name in inputs.source.fields
    }
    content["year"] = ("time", inputs.periods.year)
    content |= {k: v.compute() for k, v in variables.items() if v.dims == ("time",) and k != "time"}
    content["has_data"] = ("time", found.survey.used)
    if inputs.periods.month is not None:
        content["month"] = ("time", inputs.periods.month)
    coords = {"time": variables["time"], "site": inputs.source.names[sites[order]]}
    return xr.Dataset(content, coords)


def _facts(found: Findings) -> dict[str, Any]:
    outcome, model = found.outcome, found.problem.plan.layout.model
    timeline, freedom = found.problem.plan.timeline, outcome.uncertainty.freedom
    return {
        "options": asdict(found.options),
        "versions": versions(),
        "quantile": found.inputs.quantile,
        "times": timeline.replicates,
        "years": timeline.years,
        "method": outcome.method,
        "planned_method": found.planned_method,
        "errors": outcome.errors,
        "freedom": None if np.isinf(freedom) else int(freedom),
        "lost_refits": outcome.lost_refits,
        "shape_gap": outcome.margin_check.gap if outcome.margin_check else None,
        "log_likelihood": float(outcome.assessment.log_likelihood),
        "effective_parameters": float(outcome.assessment.optimism),
        "penalty": list(outcome.penalty),
        "searched": [[*penalty, float(loss)] for penalty, loss in outcome.searched.items()],
        "overidentification": outcome.overidentification,
        "stepped_back": [found.blocking.names[number] for number in outcome.stepped_back],
        "flat": bool(outcome.flat),
        "dropped_columns": [name for name in found.inputs.model.names if name not in model.names],
        "notes": found.blocking.notes,
    }


def _pairs_digest(found: Findings, sites: Ints, arrays: dict[str, Any]) -> dict[str, str]:
    """Digests of what two fits must share for their likelihoods to be compared."""
    used = arrays["block_used"][arrays["site_block"]]
    values = found.survey.checksum[sites][used]
    blocks = np.zeros(len(arrays["block_used"]), dtype=np.uint64)
    np.add.at(blocks, arrays["site_block"][used], values)
    thresholds = values ^ pd.util.hash_array(arrays["threshold"][used])
    parts = {"observations": values, "blocks": blocks[blocks != 0], "thresholds": thresholds}
    return {k: hashlib.sha256(np.sort(v).tobytes()).hexdigest()[:16] for k, v in parts.items()}
