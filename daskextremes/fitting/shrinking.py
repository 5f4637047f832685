"""The first step of a shrunken fit: its margins, from the sites' own records alone."""

import numpy as np

from daskextremes.errors import InputError
from daskextremes.estimation.shrinkage.steps import MarginPlan, TimePlan
from daskextremes.estimation.shrinkage.trends import RATE, TimeTerms
from daskextremes.fitting.inputs import Inputs
from daskextremes.geometry.points import embed
from daskextremes.model import shrinking
from daskextremes.model.columns import SHARED

_LEAST_BLOCKS = 8  # of as many values as the L-moments' order, in a full record


def margin_plan(inputs: Inputs) -> MarginPlan:
    model, source, times = inputs.model, inputs.source, len(inputs.periods.year)
    slopes = shrinking.slope_columns(model)
    columns = shrinking.time_columns(model, inputs.covariates, times)
    known = np.isfinite(columns).all(axis=1)
    if not known.any():
        raise InputError("The formulas' covariates on time have no values.")
    terms = TimeTerms(
        np.array([min(column.part, RATE) for column in slopes], dtype=int),
        np.array([column.level == SHARED for column in slopes], dtype=bool),
        columns[known].mean(axis=0),
        columns[known].std(axis=0),
    )
    order = moment_order(inputs.censoring.quantile, times)
    # A time without its covariates is refused later, if any site has a value then.
    standard = np.nan_to_num(terms.standardised(columns), posinf=0, neginf=0)
    return MarginPlan(
        TimePlan(model.sign, order, terms, standard, inputs.periods.replicate),
        source.names,
        embed(source.coordinates.T, model.geographic),
        shrinking.attribute_columns(model, inputs.covariates, len(source.names)),
        [column.name for column in model.attributes],
    )


def moment_order(quantile: float | None, times: int) -> int:
    """The number of values whose largest has its median at the threshold."""
    wanted = 1 if quantile is None else round(np.log(0.5) / np.log(quantile))
    return max(1, min(wanted, times // _LEAST_BLOCKS))
