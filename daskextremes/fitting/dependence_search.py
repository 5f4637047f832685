"""`dependence="auto"` and the local range: one change at a time, kept if it predicts better.

A family is kept for any gain beyond a tie, since it decides the rare events; its further parameter
already counts against it in years that it has not seen. An addition to the variogram must gain two
standard errors over the groups of years, so the simpler model stays when the evidence is thin. So
must a mixture that is nearly Brown-Resnick, which changes the rare events little.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.dependence.extended_variogram import SILL
from daskextremes.dependence.mixture import WEIGHT
from daskextremes.errors import InputError
from daskextremes.estimation.held_out import BlockRange, HeldOut, best_range_field
from daskextremes.model.block import Plan
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.options import Options

MOST_BLOCKS = 128  # of more, an even sample chooses the family and the variogram's additions
TOLERANCE = 0.01
# A model so near a simpler one, as with a weight of 0.995, must gain so much for each time that
# the pair likelihood counts a site.
_SLIGHT_MOVE, _SLIGHT_GAIN = 0.01, 1.0
_ERRORS = 2.0
# A weight so near 1 changes joint chances by a tenth at most. The errors of each month's margins
# can take it that far, and a monthly record has values enough to show a gain from it.
_SMALL_MOVE = 0.1


class Candidate(NamedTuple):
    choice: DependenceChoice
    theta: Floats
    held_out: HeldOut
    solution: Any = None  # whatever else its `Trials` needs to start from it


class Trials(Protocol):
    """How one of the two estimators fits models. A `start` of None is the first model's fit."""

    sampled: float  # the share of the blocks that `fit` uses
    multiplicity: float  # how many times their likelihood counts each site

    def fit(self, start: Candidate | None, choice: DependenceChoice) -> Candidate | None:
        """None if it does not converge, or has no interior optimum."""

    def ranges(self, start: Candidate | None) -> list[BlockRange]:
        """Of all the ordinary blocks that have one."""


@dataclass
class DependenceSearch:
    trials: Trials
    options: Options
    # Each model tried: its label, its gain over the best before it in thousandths for each pair and
    # time, that gain's standard error, and whether it was kept.
    table: list[list[Any]] = field(default_factory=list)

    _terms: float = 1.0  # how many pairs and times the gains sum over

    def run(self, plan: Plan) -> Plan:
        """The chosen model's plan, from the first model's."""
        options, first = self.options, plan.layout.model.dependence_choice
        best = self.trials.fit(None, first) if options.dependence == "auto" else None
        if best is None:
            ranged = self._local_range(None, first) if options.local_range else None
            return plan.with_dependence(ranged[0]) if ranged else plan
        self.table.append([best.choice.label, 0.0, 0.0, True])
        self._terms = best.held_out.terms
        best = self._better(best, replace(best.choice, family="mixture"), 0.0)
        best = self._better(
            best,
            replace(best.choice, family="inverted-brown-resnick"),
            0.0 if best.choice.family == "mixture" else _ERRORS,
        )
        bare = best.choice
        for addition in ("anisotropic", "nugget", "sill"):
            possible = addition != "anisotropic" or plan.layout.model.has_directions
            if getattr(options, addition) is None and possible:
                change: Any = {addition: True}
                best = self._better(best, replace(best.choice, **change), _ERRORS)
        if options.local_range is not False:
            best = self._with_local_range(best)
        if best.choice != bare and bare.family != options.first_family:
            # A family can stand in for an addition that was still missing, so it is tried again.
            best = self._better(best, replace(best.choice, family=options.first_family), 0.0)
        return plan.with_dependence(best.choice).starting_at(best.theta)

    def _better(self, best: Candidate, choice: DependenceChoice, errors: float) -> Candidate:
        """The rival with this choice, if it gains more than so many standard errors."""
        rival = self.trials.fit(best, choice)
        if rival is None:
            self.table.append([choice.label, None, None, False])
            return best
        gains = rival.held_out.log_likelihood - best.held_out.log_likelihood
        apart = min(_further_move(rival, best), _further_move(best, rival))
        if apart < 1e-9:
            gains[:] = 0.0  # what was left is the searches' rounding
        simpler = len(rival.theta) < len(best.theta)
        if apart < _SMALL_MOVE:
            errors = -_ERRORS if simpler else _ERRORS
        # Of two models that the searches or the data cannot tell apart, the simpler is kept.
        least = _SLIGHT_GAIN if apart < _SLIGHT_MOVE else TOLERANCE
        tied = abs(gains.sum()) < least * self.trials.multiplicity
        kept = simpler if tied else None
        return rival if self._keeps(choice.label, gains, errors, kept) else best

    def _keeps(self, label: str, gains: Floats, errors: float, kept: bool | None = None) -> bool:
        """Enter a model in the table. Its gain decides, unless `kept` has."""
        gain, error = gains.sum(), np.sqrt(len(gains) * gains.var(ddof=1))
        kept = bool(gain > errors * error) if kept is None else kept
        self.table.append([label, 1000 * gain / self._terms, 1000 * error / self._terms, kept])
        return kept

    def _with_local_range(self, best: Candidate) -> Candidate:
        if (ranged := self._local_range(best, best.choice)) is None:
            return best
        (choice, gains), errors = ranged, -np.inf if self.options.local_range else _ERRORS
        # The table's gains are the sample's.
        if not self._keeps(choice.label, self.trials.sampled * gains, errors):
            return best
        return self.trials.fit(best, choice) or best._replace(choice=choice)

    def _local_range(
        self, start: Candidate | None, choice: DependenceChoice
    ) -> tuple[DependenceChoice, Floats] | None:
        best = best_range_field(self.trials.ranges(start))
        if best is None and self.options.local_range:
            raise InputError(
                "local_range needs two or more blocks that each show a range of their own; "
                "use smaller blocks, or leave it out."
            )
        return best and (replace(choice, range_field=best[0]), best[1])


def _further_move(rival: Candidate, best: Candidate) -> float:
    """How far its further parameter lies from the bound at which it is the simpler model."""
    model, known = rival.choice.build(), best.choice.build().names
    simpler = {"nugget": 0.0, "sill": SILL.bounds[1]}
    if best.choice.family == "brown-resnick":
        simpler["weight"] = WEIGHT.bounds[1]
    own = zip(model.names, rival.theta, strict=False)
    moves = [abs(at - simpler.get(name, np.inf)) for name, at in own if name not in known]
    return min(moves, default=np.inf)
