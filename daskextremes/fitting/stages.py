"""The stages of a fit, in order: survey, partition, load, fit blocks, merge."""

import hashlib
import logging
import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daskextremes.arrays import Ints
from daskextremes.compiled.jit import announcing_compilation
from daskextremes.errors import FitError, InputError, listed
from daskextremes.estimation import agreement, merging
from daskextremes.estimation.block_fit import BlockFit, fit_block
from daskextremes.estimation.estimates import CONVERGED
from daskextremes.estimation.jackknife import GROUPS
from daskextremes.estimation.objective import compile_estimation
from daskextremes.estimation.rounds import Round
from daskextremes.fitting import choices
from daskextremes.fitting.assembly import StageResults, assemble
from daskextremes.fitting.inputs import Inputs, gather_inputs
from daskextremes.geometry.points import embed
from daskextremes.graph.checkpoints import Checkpoint
from daskextremes.graph.clusters import check_workers
from daskextremes.graph.loading import Loaded, Loader
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import Runner, blas, unpacked
from daskextremes.model import survey
from daskextremes.model.block import Plan
from daskextremes.model.blocking import Blocking, assign_blocks, refuse_huge_blocks
from daskextremes.model.columns import SHARED, SITE, labels
from daskextremes.model.design import Layout, independent_columns
from daskextremes.model.options import Options
from daskextremes.model.surfaces import knot_count
from daskextremes.model.timeline import build_timeline
from daskextremes.observations.contract import time_label
from daskextremes.results.record import Record

logger = logging.getLogger("daskextremes")
SAMPLE_CELLS = 1_000_000  # how many observations a fit keeps for its diagnostics
_SAMPLE_RUN = 4  # neighbouring blocks, so that the sample has near pairs across their edges


def run_stages(
    observations: xr.Dataset,
    options: Options,
    checkpoint: str | os.PathLike[str] | None,
    wanted_progress: bool | None,
) -> Record:
    inputs = gather_inputs(observations, options)
    # Slack, since a grid's empty cells are not known before the survey.
    refuse_huge_blocks(options, len(inputs.source.names), inputs.regions, slack=5)
    # Matrices are small and tasks many: BLAS's own threads would only get in the way.
    with Progress(wanted_progress) as progress, blas().limit(limits=1):
        runner = Runner(progress)
        _get_ready(runner, inputs, options)
        loader = Loader(runner, inputs.source)
        found = loader.survey(inputs.quantile, inputs.model.sign)
        least = max(survey.MIN_EXCEEDANCES, len(inputs.model.columns_of[SITE]) + 1)
        set_aside = survey.reasons_to_set_aside(found, least, options.standardize)
        usable = _usable_sites(inputs, found, set_aside)
        points = embed(inputs.source.coordinates.T, inputs.model.geographic)
        blocking = assign_blocks(options, points, usable, inputs.source.names, inputs.regions)
        plan, method, errors = _plan(inputs, options, found, blocking, least)
        saved = None
        if checkpoint is not None:
            saved = Checkpoint(checkpoint, _fingerprint(inputs, found), asdict(options))
        plan, loaded = _load(loader, inputs, plan, blocking)
        fits = _fit_blocks(runner, plan, list(loaded), method, saved)
        descriptions = {number: block.description for number, block in loaded.items()}
        problem = merging.Problem(
            plan, descriptions, fits, errors, options.penalty, options.penalty_grid
        )
        outcome = _merge(runner, problem, method, insisted=options.method == "gmm")
    return assemble(
        StageResults(inputs, options, found, set_aside, blocking, loaded, problem, method, outcome)
    )


def _get_ready(runner: Runner, inputs: Inputs, options: Options) -> None:
    client, observations = runner.client, inputs.observations
    # Local workers share this cache, and must not all compile into it at once.
    if client is None or type(client.cluster).__name__ == "LocalCluster":
        with announcing_compilation("likelihood"):
            compile_estimation(options.dependence)
    if client is not None:
        store = observations.encoding.get("source") if inputs.source.lazy else None
        check_workers(client, store)


def _usable_sites(inputs: Inputs, found: survey.Survey, set_aside: dict[str, Any]) -> Ints:
    names = inputs.source.names
    if found.infinite.any():
        raise InputError(
            f"Site {listed(names[found.infinite])} has an infinite value; use NaN for missing ones."
        )
    usable = np.flatnonzero(~np.any(list(set_aside.values()), axis=0))
    if len(usable) < 2:
        why = "; ".join(f"{r} at {listed(names[f], 3)}" for r, f in set_aside.items() if f.any())
        raise InputError(f"Fewer than two sites can be fitted: {why}.")
    return usable


def _plan(
    inputs: Inputs, options: Options, found: survey.Survey, blocking: Blocking, least: int
) -> tuple[Plan, str, str]:
    """The blocks' common plan, the method and the errors."""
    model, sizes = inputs.model, [len(members) for members in blocking.members]
    scores, years = choices.stacked_scores(model, sizes), len(set(inputs.periods.year[found.used]))
    method = choices.choose_method(options, scores, int(found.used.sum()))
    typical = float(np.median(found.exceedances[np.concatenate(blocking.members)]))
    errors = choices.choose_errors(options, model, method, sizes, years, typical)
    groups = min(GROUPS, years) if errors == "jackknife" else 0
    timeline = build_timeline(inputs.periods.year, found.used, inputs.covariates, groups)
    on_time = {
        name: values[timeline.examples]
        for name, values in inputs.covariates.items()
        if values is not None and len(values) > 1
    }
    layout = Layout(model, max((knot_count(s, max(sizes)) for s in model.smooths), default=0))
    examples = inputs.observations.variables["time"].values[timeline.examples]
    labelled = on_time, [time_label(time) for time in examples]
    plan = Plan(
        options.dependence, layout, timeline, *labelled, inputs.quantile, options.standardize, least
    )
    return plan, method, errors


def _load(
    loader: Loader, inputs: Inputs, plan: Plan, blocking: Blocking
) -> tuple[Plan, dict[int, Loaded]]:
    """Load the blocks; again, if that shows shared columns that others span."""
    members, used, month = blocking.members, plan.timeline.used, inputs.periods.month
    cells = len(used) * sum(map(len, members))
    run = int(np.clip(len(members) * SAMPLE_CELLS / cells, 1, _SAMPLE_RUN))
    runs = _evenly(
        range(0, len(members), run), -(-len(members) // run) * SAMPLE_CELLS // cells or 1
    )
    sampled = {first + k for first in runs for k in range(run)}
    period = np.full(len(used), -1)
    period[used] = 0 if month is None else np.unique(month[used], return_inverse=True)[1]
    loaded = loader.load(plan, members, sampled, period)
    if not loaded:
        raise InputError(
            "No block has two sites, at different places, with values at the same times."
        )
    found = [block.description.conditioning for block in loaded.values()]
    keep = independent_columns(
        np.sum([f.gram for f in found], axis=0), np.sum([f.lengths for f in found], axis=0)
    )
    if keep.all() or not plan.layout.model.columns_of[SHARED]:
        return plan, loaded
    plan = replace(plan, layout=replace(plan.layout, model=plan.layout.model.keeping(keep)))
    return plan, loader.load(plan, members, sampled, period)


def _fit_blocks(
    runner: Runner, plan: Plan, numbers: list[int], method: str, saved: Checkpoint | None
) -> dict[int, BlockFit]:
    # How many parameters need influence values: all for gmm, else those of the agreement test.
    tested = set(_evenly(numbers, agreement.MAX_BLOCKS))
    influenced = {k: 10**9 if method == "gmm" else plan.shared * (k in tested) for k in numbers}
    fits = {} if saved is None else saved.finished()
    if fits:
        logger.info("%d of %d blocks come from the checkpoint.", len(fits), len(numbers))
    request = Round("fit-blocks", fit_block, {k: influenced[k] for k in numbers if k not in fits})
    watcher = None if saved is None else lambda _, replies: saved.add(unpacked(replies[0]).each)
    fits |= runner.answer([request], watcher)[0].each
    return {number: fits[number] for number in numbers}


def _merge(
    runner: Runner, problem: merging.Problem, method: str, insisted: bool
) -> merging.MergedFit:
    regular = sum(fit.status == CONVERGED for fit in problem.fits.values())
    if method == "gmm" and (insisted or regular == len(problem.fits)):
        outcome = runner.run(merging.run_gmm(problem))
        if outcome is not None:
            return outcome
        if insisted:
            cause = "the stacked scores' covariance has no inverse"
            cause = cause if regular else "no block has a converged estimate of its own"
            raise FitError(f"method='gmm' failed because {cause}; use method='pooled'.")
    return runner.run(merging.run_pooled(problem))


def _evenly(items: Iterable[int], most: int) -> list[int]:
    items = list(items)
    count = min(most, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def _fingerprint(inputs: Inputs, found: survey.Survey) -> str:
    """A digest of everything in the observations that a fit reads."""
    digest = hashlib.sha256(repr((inputs.model.sign, inputs.periods.per_year)).encode())
    arrays = [found.checksum, found.covariate_checksum, inputs.periods.year, inputs.regions]
    arrays += [inputs.source.names, inputs.source.coordinates, *inputs.covariates.values()]
    for array in arrays:
        if array is not None:
            plain = array if array.dtype.kind in "biuf" else labels(array)
            digest.update(pd.util.hash_array(np.ravel(plain)).tobytes())
    return digest.hexdigest()
