"""From the survey of the sites to what each batch of blocks is to load."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from daskextremes.arrays import Flags, Floats, Ints, evenly
from daskextremes.errors import InputError, listed
from daskextremes.estimation.shrinkage import scales
from daskextremes.estimation.shrinkage.typical import ShrunkFit
from daskextremes.fitting import choices
from daskextremes.fitting.inputs import Inputs
from daskextremes.geometry.points import embed
from daskextremes.graph.runner import batches
from daskextremes.model import shrinking, survey
from daskextremes.model.batch import BatchOrder, LoadedBlock
from daskextremes.model.block import Plan
from daskextremes.model.blocking import Blocking, assign_blocks
from daskextremes.model.columns import SHARED, SITE
from daskextremes.model.design import Layout, independent_columns
from daskextremes.model.distant_blocks import distant_blocks
from daskextremes.model.options import Options
from daskextremes.model.preparation import BlockSummary, Sites
from daskextremes.model.surfaces import knot_count
from daskextremes.model.timeline import build_timeline
from daskextremes.observations.labels import time_label

SAMPLE_CELLS = 1_000_000  # how many observations a fit keeps for its diagnostics
# At least, given so many blocks. A block with held margins is too little work for a task alone.
_JOINT_BATCHES, _HELD_BATCHES, _DISTANT_BATCHES = 32, 8, 4
_FEW_BLOCKS = 16  # so few have a task each all the same, and show one by one in the dashboard
_SAMPLE_RUN = 4  # neighbouring blocks, so that the sample has near pairs across their edges


@dataclass(frozen=True)
class Setup:
    """All that is decided before any block is fitted. It holds no observation."""

    inputs: Inputs
    options: Options
    survey: survey.Survey
    set_aside: dict[str, Flags]
    blocking: Blocking
    distant: list[Ints]  # the sites of further blocks, which are numbered after `blocking`'s
    plan: Plan
    method: str
    errors: str

    @property
    def paired(self) -> int:
        """How many shared parameters the pair likelihood has."""
        return self.plan.dependence.count if self.inputs.shrinks else self.plan.shared


def plan_fit(inputs: Inputs, options: Options, surveyed: survey.Survey) -> Setup:
    model, source, year = inputs.model, inputs.source, inputs.periods.replicate
    set_aside, fitted, paired = select_sites(inputs, options, surveyed)
    points = embed(source.coordinates.T, model.geographic)
    blocking = _blocks(inputs, options, points, fitted, paired)
    held = replace(model, columns=()) if inputs.shrinks else None

    sizes, years = [len(members) for members in blocking.members], len(set(year[surveyed.used]))
    method = choices.choose_method(
        options, choices.stacked_scores(held or model, sizes), int(surveyed.used.sum())
    )
    method = "pooled" if held and options.method == "auto" else method
    exceedances = float(np.median(surveyed.exceedances[np.concatenate(blocking.members)]))
    errors = choices.choose_errors(options, model, method, sizes, years, exceedances)
    jackknife = errors == "jackknife"
    timeline = build_timeline(year, surveyed.used, inputs.covariates, jackknife and not held)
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
    plan = Plan(
        layout,
        timeline,
        on_time,
        labels,
        *censoring,
        options.standardize,
        _least_exceedances(inputs),
        options.max_distance,
    )
    distant = []
    if held is not None:
        _require_time_columns(plan)
        distant = [] if method == "gmm" else distant_blocks(points, blocking.members)
    return Setup(inputs, options, surveyed, set_aside, blocking, distant, plan, method, errors)


def _least_exceedances(inputs: Inputs) -> int:
    return max(survey.MIN_EXCEEDANCES, len(inputs.model.columns_of[SITE]) + 1)


def select_sites(
    inputs: Inputs, options: Options, surveyed: survey.Survey
) -> tuple[dict[str, Flags], Ints, Ints]:
    """Those that are set aside, by reason; those that get margins; and those that get pairs too."""
    names, least = inputs.source.names, _least_exceedances(inputs)
    if surveyed.infinite.any():
        bad = listed(names[surveyed.infinite])
        raise InputError(f"Site {bad} has an infinite value; use NaN for missing ones.")
    set_aside = survey.reasons_to_set_aside(surveyed, least, options.standardize)
    paired = fitted = np.flatnonzero(~np.any(list(set_aside.values()), axis=0))
    if inputs.shrinks:
        counts = surveyed.count[~surveyed.constant]
        quantile = inputs.censoring.quantile if options.distribution == "gev" else None
        least_values = scales.least_values(quantile, counts, inputs.periods.per_year)
        set_aside = survey.reasons_to_set_aside(surveyed, least, False, least_values)
        if inputs.with_margins is not None:
            bare = ~np.isin(np.arange(len(names)), inputs.with_margins)
            set_aside = {"too few different values at every duration": bare}
        fitted = np.flatnonzero(~np.any(list(set_aside.values()), axis=0))
        paired = np.intersect1d(paired, fitted, assume_unique=True)
    if len(fitted) < 2 - inputs.shrinks:
        why = "; ".join(f"{r} at {listed(names[f], 3)}" for r, f in set_aside.items() if f.any())
        raise InputError(
            f"{'No site' if inputs.shrinks else 'Fewer than two sites'} can be fitted: {why}."
        )
    return set_aside, fitted, paired


def _blocks(
    inputs: Inputs, options: Options, points: Floats, fitted: Ints, paired: Ints
) -> Blocking:
    names = inputs.source.names
    if len(paired) < 2:
        return Blocking(["1"], [fitted], [])
    # Records too short for pairs join afterwards, so that the blocks are the same under any model.
    blocking, short = (
        assign_blocks(options, points, paired, names, inputs.regions),
        np.setdiff1d(fitted, paired, assume_unique=True),
    )
    if not len(short):
        return blocking
    homes = _homes(blocking.members, len(names))[
        paired[KDTree(points[paired]).query(points[short])[1]]
    ]
    members = [np.union1d(own, short[homes == k]) for k, own in enumerate(blocking.members)]
    return replace(blocking, members=members)


def _homes(members: list[Ints], sites: int) -> Ints:
    homes = np.full(sites, -1)
    homes[np.concatenate(members)] = np.repeat(np.arange(len(members)), list(map(len, members)))
    return homes


def _require_time_columns(plan: Plan) -> None:
    model = plan.layout.model
    values = shrinking.time_columns(model, plan.time_covariates, len(plan.timeline.examples))
    for row, column in np.argwhere(~np.isfinite(values)):
        label = shrinking.slope_columns(model)[column].label
        raise InputError(
            f"The column {label} is missing or not finite at time {plan.class_labels[row]}."
        )


def block_batches(inputs: Inputs, blocks: int, distant: int) -> list[range]:
    least = _HELD_BATCHES if inputs.shrinks and blocks > _FEW_BLOCKS else _JOINT_BATCHES
    return batches(blocks, least) + batches(distant, _DISTANT_BATCHES, blocks)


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
    orders, every_block, homes = [], [*members, *setup.distant], _homes(members, len(source.names))
    # Neighbouring blocks share a batch, and so do the distant ones, which draw on many chunks.
    for numbers in block_batches(setup.inputs, len(members), len(setup.distant)):
        own = {number: every_block[number] for number in numbers}
        sites = everything.take(np.sort(pd.unique(np.concatenate(list(own.values())))))
        orders.append(
            BatchOrder(
                setup.plan,
                sites,
                own,
                homes[sites.numbers] if numbers[0] >= len(members) else None,
                sampled.intersection(numbers),
                period,
                month,
            )
        )
    return orders


def with_margins(order: BatchOrder, margins: ShrunkFit) -> BatchOrder:
    plan, shrinkage = order.plan, margins.shrinkage
    by_class = plan.layout.model, plan.time_covariates, len(plan.timeline.examples)
    columns = shrinking.time_columns(*by_class)[plan.timeline.classes]
    month = np.zeros(len(columns), dtype=int) if order.month is None else order.month
    gauges = np.searchsorted(shrinkage.sites, order.sites.numbers)
    return replace(order, margins=shrinkage.in_time(gauges, columns, month))


def _sampled_blocks(members: list[Ints], times: int) -> set[int]:
    cells = times * sum(map(len, members))
    run = int(np.clip(len(members) * SAMPLE_CELLS / cells, 1, _SAMPLE_RUN))
    firsts = evenly(
        range(0, len(members), run), -(-len(members) // run) * SAMPLE_CELLS // cells or 1
    )
    return {first + k for first in firsts for k in range(run)}


def settle_columns(setup: Setup, loaded: dict[int, LoadedBlock]) -> Setup:
    """Without the shared columns that, over all the blocks, other columns span."""
    if setup.inputs.shrinks:  # margins are shrunk only if no column is spanned
        return setup
    if not loaded:
        raise InputError(
            "No block has two sites, at different places, with values at the same times."
        )
    blocks, plan = (
        [
            block.summary.conditioning
            for block in loaded.values()
            if isinstance(block.summary, BlockSummary)
        ],
        setup.plan,
    )
    keep = independent_columns(
        np.sum([b.gram for b in blocks], axis=0), np.sum([b.lengths for b in blocks], axis=0)
    )
    if keep.all() or not plan.layout.model.columns_of[SHARED]:
        return setup
    layout = replace(plan.layout, model=plan.layout.model.keeping(keep))
    return replace(setup, plan=replace(plan, layout=layout))
