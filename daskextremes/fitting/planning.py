"""From the survey of the sites to what each batch of blocks is to load."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from daskextremes.arrays import Flags, Ints
from daskextremes.errors import InputError, listed
from daskextremes.estimation.jackknife import GROUPS
from daskextremes.fitting import choices
from daskextremes.fitting.inputs import Inputs
from daskextremes.geometry.points import embed
from daskextremes.graph.runner import batches
from daskextremes.model import survey
from daskextremes.model.batch import BatchOrder, LoadedBlock
from daskextremes.model.block import Plan
from daskextremes.model.blocking import Blocking, assign_blocks
from daskextremes.model.columns import SHARED, SITE
from daskextremes.model.design import Layout, independent_columns
from daskextremes.model.options import Options
from daskextremes.model.preparation import Sites
from daskextremes.model.surfaces import knot_count
from daskextremes.model.timeline import build_timeline
from daskextremes.observations.labels import time_label

SAMPLE_CELLS = 1_000_000  # how many observations a fit keeps for its diagnostics
_SAMPLE_RUN = 4  # neighbouring blocks, so that the sample has near pairs across their edges


@dataclass(frozen=True)
class Setup:
    """All that is decided before any block is fitted. It holds no observation."""

    inputs: Inputs
    options: Options
    survey: survey.Survey
    set_aside: dict[str, Flags]
    blocking: Blocking
    plan: Plan
    method: str
    errors: str


def plan_fit(inputs: Inputs, options: Options, surveyed: survey.Survey) -> Setup:
    model, source = inputs.model, inputs.source
    least = max(survey.MIN_EXCEEDANCES, len(model.columns_of[SITE]) + 1)
    set_aside = survey.reasons_to_set_aside(surveyed, least, options.standardize)
    usable = _usable_sites(inputs, surveyed, set_aside)
    points = embed(source.coordinates.T, model.geographic)
    blocking = assign_blocks(options, points, usable, source.names, inputs.regions)

    sizes, years = (
        [len(members) for members in blocking.members],
        len(set(inputs.periods.replicate[surveyed.used])),
    )
    method = choices.choose_method(
        options, choices.stacked_scores(model, sizes), int(surveyed.used.sum())
    )
    exceedances = float(np.median(surveyed.exceedances[usable]))
    errors = choices.choose_errors(options, model, method, sizes, years, exceedances)
    groups = min(GROUPS, years) if errors == "jackknife" else 0
    timeline = build_timeline(inputs.periods.replicate, surveyed.used, inputs.covariates, groups)
    on_time = {
        name: values[timeline.examples]
        for name, values in inputs.covariates.items()
        if values is not None and len(values) > 1
    }
    layout = Layout(model, max((knot_count(s, max(sizes)) for s in model.smooths), default=0))
    labels = [
        time_label(time) for time in inputs.observations.variables["time"].values[timeline.examples]
    ]
    censoring = inputs.censoring.quantile, inputs.censoring.rule
    plan = Plan(layout, timeline, on_time, labels, *censoring, options.standardize, least)
    return Setup(inputs, options, surveyed, set_aside, blocking, plan, method, errors)


def _usable_sites(inputs: Inputs, surveyed: survey.Survey, set_aside: dict[str, Flags]) -> Ints:
    names = inputs.source.names
    if surveyed.infinite.any():
        raise InputError(
            f"Site {listed(names[surveyed.infinite])} has an infinite value; "
            "use NaN for missing ones."
        )
    usable = np.flatnonzero(~np.any(list(set_aside.values()), axis=0))
    if len(usable) < 2:
        why = "; ".join(f"{r} at {listed(names[f], 3)}" for r, f in set_aside.items() if f.any())
        raise InputError(f"Fewer than two sites can be fitted: {why}.")
    return usable


def batch_orders(setup: Setup) -> list[BatchOrder]:
    members, source = setup.blocking.members, setup.inputs.source
    used, month = setup.plan.timeline.used, setup.inputs.periods.month
    sampled, period = _sampled_blocks(members, len(used)), np.full(len(used), -1)
    period[used] = 0 if month is None else np.unique(month[used], return_inverse=True)[1]
    everything = Sites(
        np.arange(len(source.names)),
        source.names,
        source.coordinates,
        setup.survey.quantiles.T,
        np.empty((0, len(source.names))),
        source.site_covariates,
    )
    orders = []
    for numbers in batches(len(members)):
        own = {number: members[number] for number in numbers}
        sites = everything.take(np.sort(np.concatenate(list(own.values()))))
        orders.append(BatchOrder(setup.plan, sites, own, sampled.intersection(numbers), period))
    return orders


def _sampled_blocks(members: list[Ints], times: int) -> set[int]:
    cells = times * sum(map(len, members))
    run = int(np.clip(len(members) * SAMPLE_CELLS / cells, 1, _SAMPLE_RUN))
    firsts = evenly(
        range(0, len(members), run), -(-len(members) // run) * SAMPLE_CELLS // cells or 1
    )
    return {first + k for first in firsts for k in range(run)}


def settle_columns(setup: Setup, loaded: dict[int, LoadedBlock]) -> Setup:
    """Without the shared columns that, over all the blocks, other columns span."""
    if not loaded:
        raise InputError(
            "No block has two sites, at different places, with values at the same times."
        )
    blocks, plan = [block.summary.conditioning for block in loaded.values()], setup.plan
    keep = independent_columns(
        np.sum([b.gram for b in blocks], axis=0), np.sum([b.lengths for b in blocks], axis=0)
    )
    if keep.all() or not plan.layout.model.columns_of[SHARED]:
        return setup
    layout = replace(plan.layout, model=plan.layout.model.keeping(keep))
    return replace(setup, plan=replace(plan, layout=layout))


def evenly(items: Iterable[int], most: int) -> list[int]:
    """At most so many of the items, evenly spread."""
    items = list(items)
    count = min(most, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]
