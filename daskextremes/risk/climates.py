"""An event under two climates that share a fit's coefficients, and the limits of what changes.

A quantity's 95% limits are its least and greatest over the coefficients that lie within 1.96
standard errors of their estimate. That is the profile likelihood's interval if the coefficients
are Gaussian. It is the same on the log scale as on any other, and it stays finite on one side when
a probability ratio is infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.distributions.yearly import YearlyExtreme
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.risk.periods import COMMONEST, RAREST

_SEARCH_STEPS = 6
_LEAST_LIKELY = 1e-8  # the yearly rate at which an event that is impossible under `at` is compared


@dataclass(frozen=True)
class Quantity:
    """At each place, or for the region, with its gradient in each place's coefficients."""

    value: Floats  # (places,) or ()
    gradient: Floats  # (places, coefficients)


@dataclass(frozen=True)
class Comparison:
    """Arrays over places. For minima the levels are the negatives."""

    level: Floats  # the event
    rate: Floats  # (2, places): its yearly rate, `at` and `versus`
    chance: Floats  # (2, places)
    chance_gradient: Floats  # (2, places, coefficients): of the chances' logs
    equally_rare: Floats  # (2, places): the levels that each climate passes as often
    level_gradient: Floats  # (2, places, coefficients): theirs

    def change(self) -> Quantity:
        gradient = self.level_gradient
        return Quantity(self.equally_rare[0] - self.equally_rare[1], gradient[0] - gradient[1])

    def log_growth(self) -> Quantity:
        gradient = self.level_gradient / self.equally_rare[:, :, None]
        growth = np.log(self.equally_rare[0] / self.equally_rare[1])
        return Quantity(growth, gradient[0] - gradient[1])

    def log_ratio(self) -> Quantity:
        """If neither climate allows the event, this is its limit as the event grows rare."""
        ratio, change = np.log(self.chance[0] / self.chance[1]), self.change().value
        limit = np.where(change == 0, 0, change * np.inf)
        gradient = self.chance_gradient[0] - self.chance_gradient[1]
        # Where the ratio is infinite, the way back to finite ones is to lengthen the shorter tail.
        shorter = np.where((change > 0)[:, None], -self.chance_gradient[1], self.chance_gradient[0])
        neither = (self.chance == 0).all(axis=0)
        return Quantity(
            np.where(neither, limit, ratio), np.where(neither[:, None], shorter, gradient)
        )

    def regional_log_ratio(self) -> Quantity:
        """Of the numbers of sites at which the event comes in an average year."""
        totals = self.chance.sum(axis=1, keepdims=True)
        shares = np.where(totals > 0, self.chance / totals, 1 / self.chance.shape[1])
        gradient = shares[:, :, None] * self.chance_gradient
        if not totals.any():
            ends = self.log_ratio()
            majority = np.sign(ends.value).sum()
            return Quantity(np.where(majority, majority * np.inf, 0), ends.gradient)
        return Quantity(np.log(totals[0, 0] / totals[1, 0]), gradient[0] - gradient[1])


class Climates:
    """The event is `values` at each place, or else the level with the yearly `rate` under `at`."""

    def __init__(
        self,
        record: Record,
        places: tuple[Places, Places],
        years: tuple[Year, Year],
        values: Floats | None,
        rate: float | None,
    ) -> None:
        self._record, self._values, self._rate = record, values, rate
        first = record.margins.extreme(places[0], years[0])
        self.predictions = first, first.under(places[1], years[1])
        self.estimate = self.compare(None)

    def compare(self, step: Floats | None) -> Comparison:
        """After the coefficients have moved by a (places, coefficients) step."""
        record = self._record
        margins = [
            each.extreme if step is None else each.extreme.with_parameters(each.moved(step))
            for each in self.predictions
        ]
        level, dry = self._values, np.False_
        if level is None:
            level = record.bounded(margins[0].level(np.array([self._rate]))[0])
            # Where a stream is dry more often than not, the event is that it flows at all.
            trickle = 1e-9 * np.exp(margins[0].parameters[0, :, 1])
            dry = (level == 0) & (record.bounds[0] == 0)
            level = np.where(dry, trickle, level)
        rate = np.array([record.bounded_rate(level, each.rate(level[None])[0]) for each in margins])
        now = np.clip(np.where(rate[0] == 0, _LEAST_LIKELY, rate[0]), RAREST, COMMONEST)
        then = np.clip(rate[1], RAREST, COMMONEST)
        level_now, slope_now, decay_now = self._level(0, now, margins[0])
        level_before, slope_before, decay_before = self._level(1, now, margins[1])
        _, slope_then, decay_then = self._level(1, then, margins[1])
        # A chance's log moves by this much for each unit that its level's distribution rises.
        pull_now, pull_then = decay_now * now / np.expm1(now), decay_then * then / np.expm1(then)
        if self._values is None:  # the event moves with the coefficients, and its chance stays
            chances = [0 * slope_now, pull_then * (slope_then - slope_now)]
            slopes = [slope_now, slope_before]
        else:  # the event stays, so a heavier tail makes it commoner
            chances = [pull_now * slope_now, pull_then * slope_then]
            inside = now == rate[0]
            commoner = inside * slope_now * decay_now / decay_before
            slopes = [~inside * slope_now, slope_before - np.nan_to_num(commoner)]
        return Comparison(
            np.where(dry, 0, level),
            rate,
            np.abs(np.expm1(-rate)),
            np.array(chances).swapaxes(1, 2),
            record.bounded(np.array([np.where(dry, 0, level_now), level_before])),
            np.array(slopes).swapaxes(1, 2),
        )

    def _level(
        self, climate: int, rate: Floats, margins: YearlyExtreme
    ) -> tuple[Floats, Floats, Floats]:
        """The level at a yearly rate, its (coefficients, places) gradient, and the rate's decay."""
        level = margins.level(rate[None])
        gradient = np.einsum(
            "rsp,rspc->cs", margins.gradient(level)[0], self.predictions[climate].jacobian
        )
        return level[0], gradient, margins.decay(level)[0]

    def errors(self, gradient: Floats) -> Floats:
        """Each place's standard error of a quantity."""
        return self.predictions[0].uncertainty(gradient[None])[0, 0]

    def interval(
        self, quantity: Callable[[Comparison], Quantity], reach: float = 1.0, search: bool = False
    ) -> Floats:
        """The estimate and its limits. Each place goes the share `reach` of the way to its own.

        The limits of a quantity that is nearly linear lie along its gradient. For the others,
        `search` follows the gradient as it turns.
        """
        estimate = quantity(self.estimate)
        limits = [estimate.value, estimate.value]
        for side, further in enumerate([np.fmin, np.fmax]):
            heading = self._unit(estimate.gradient)
            for number in range(_SEARCH_STEPS if search else 1):
                there = quantity(self.compare(reach * self._steps(heading)[side]))
                limits[side] = further(limits[side], there.value)
                # Full turns can swing for ever between the two sides of an end point.
                heading = self._unit(heading * (1 + number) / 2 + self._unit(there.gradient))
            if search:  # so that a ratio's interval holds 1 whenever the change's holds 0
                step = reach * self._steps(self.estimate.change().gradient)[side]
                limits[side] = further(limits[side], quantity(self.compare(step)).value)
        return np.where(np.isnan(estimate.value), np.nan, [estimate.value, *limits])

    def _unit(self, gradient: Floats) -> Floats:
        gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
        return gradient / np.maximum(self.errors(gradient), 1e-300)[:, None]

    def _steps(self, gradient: Floats) -> Floats:
        """(2, places, coefficients): to the 95% limits of what has this gradient."""
        return self.predictions[0].interval_steps(self._unit(gradient)[None])[:, 0]
