"""What is good to know of a fit, but no reason to doubt its levels."""

import calendar
from collections.abc import Iterator

import numpy as np

from daskextremes.diagnostics.misfit import misfits
from daskextremes.errors import listed
from daskextremes.model.columns import SHARED
from daskextremes.results.record import Record

_SIGNIFICANCE = 0.01
_REMEDIES = {"location": "location='site'", "scale": "scale='site'", "shape": "shape='block'"}


def notes_of(record: Record) -> list[str]:
    return [
        *record.facts.notes,
        *record.margins.notes(),
        *_misfits(record),
        *_estimates(record),
        *_disagreement(record),
        *_reading(record),
    ]


def _misfits(record: Record) -> Iterator[str]:
    if found := misfits(record):
        where = listed(f"{site} in {calendar.month_name[m]}" if m else site for site, m in found)
        yield (
            f"The fitted distribution misses the common values of site {where}, as it does where "
            "a few floods dwarf many trickles. Take short return periods there from the record."
        )


def _estimates(record: Record) -> Iterator[str]:
    facts = record.facts
    if not record.model.smooths and (facts.options.penalty != "gcv" or facts.options.penalty_grid):
        yield "The penalty has no effect, since the formulas have no smooth() term."
    if facts.dropped_columns:
        yield f"Dropped, as other terms span them: {listed(facts.dropped_columns, 10)}."
    if facts.method != facts.planned_method:
        yield "The method is pooled, since gmm needs a regular fit in every block."
    if facts.stepped_back:
        yield (
            "The blocks' average makes an observed value impossible in block "
            f"{listed(facts.stepped_back)}, which was therefore weighed nearer its own estimate."
        )
    errors = np.sqrt(record.shared.covariance.diagonal())
    if len(biased := np.array(record.model.names)[np.abs(record.shared.bias) > errors]):
        yield (
            f"A record of this length biases {listed(biased)} by over one standard error. The "
            "interval corrects for that, and so lies to one side of the estimate."
        )


def _disagreement(record: Record) -> Iterator[str]:
    names, chances = record.model.names, record.shared.agreement[:, 2]
    groups: dict[str, list[str]] = {}
    for name, chance in zip(names, chances, strict=True):
        if chance < _SIGNIFICANCE / len(names):
            part = name.partition(".")[0]
            groups.setdefault(part if part in _REMEDIES else "", []).append(name)
    for part, members in groups.items():
        searched = record.facts.options.dependence == "auto"
        if not part and (record.model.dependence_choice.range_field or searched):
            continue  # a local range answers it, or was found not to predict better
        if not part:
            yield (
                "Extremes coincide more in some parts of the region than in others (the blocks "
                f"disagree on {listed(members)}). For joint events, use dependence='auto'."
            )
        elif record.margins.follow_dependence:
            yield f"The blocks disagree on {listed(members)}; consider {_REMEDIES[part]}."


def _reading(record: Record) -> Iterator[str]:
    """How the numbers are to be read."""
    model = record.model
    if record.facts.options.standardize and any(c.part < 2 for c in model.columns_of[SHARED]):
        yield "Location and scale coefficients describe the standardised values."
    if model.sign < 0:
        yield (
            "These are minima: a return level is one that a year's lowest value falls below, and "
            "a positive shape is a heavy lower tail."
        )
    if model.per_year > 1 and not record.margins.by_month:
        periods = "months" if model.per_year == 12 else "seasons"
        yield (
            f"The levels treat the {periods} as independent. Where one event spans several, they "
            f"are a little too {'high' if model.sign > 0 else 'low'}."
        )
