"""The two-step fit's tables beside exact terms, in the estimate and in its jackknife.

    python benchmarks/tables.py [networks] [simulations] [large] [hard]

Each line gives the largest gap among the dependence's parameters: in the estimate, in exact
standard errors, and in the standard error itself.
"""

import logging
import sys
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import daskextremes as dx
from daskextremes.dependence.terms import NEITHER
from daskextremes.estimation import jackknife, newton
from daskextremes.estimation.held import pooling
from daskextremes.estimation.held.pairs import Pairs
from daskextremes.likelihood.block import Evaluation
from daskextremes.likelihood.terms import exact_terms

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FAMILIES = {
    "brown-resnick": {},
    "inverted-brown-resnick": {},
    "mixture": {"weight": 0.5},
    "extremal-t": {"df": 3},
}
STEP = 1e-5


def fit_and_pairs(observations, **options):
    """The fit, and all of its blocks' pairs together."""
    with mock.patch.object(Pairs, "__init__", autospec=True, side_effect=Pairs.__init__) as made:
        fit = dx.fit(observations, **options)
    blocks = {id(block): block for call in made.call_args_list for block in call.args[2]}
    return fit, Pairs(made.call_args.args[1], list(blocks.values()))


def exact_likelihood(pairs: Pairs, fold: int):
    """As a function of theta."""
    dependence, coded, times = (
        pairs.plan.dependence,
        pairs._in_fold(fold),
        pairs.plan.times_in(fold),
    )
    flags = np.unpackbits(coded.flags.view(np.uint8), axis=2, bitorder="little")[:, :, : len(times)]
    present, above = flags.astype(bool).swapaxes(0, 1)[:, pairs._ends.T]
    values = coded.levels[:, : len(times)][pairs._ends.T].astype(float)
    values, cases = np.where(above[0], values, values[::-1]), []
    for exceeding in range(3):
        chosen = present.all(axis=0) & (above.sum(axis=0) == exceeding)
        cases.append((NEITHER + exceeding, values[:, chosen], chosen.nonzero()[0]))

    def value(theta):
        scale = np.exp(dependence.slopes_of_scale(theta, pairs.features)[0])
        own = dependence.split(theta)[1]
        found = (exact_terms(dependence.family, own, k, at, scale[None, p]) for k, at, p in cases)
        return sum(each[0].sum() for each in found)

    return value


def exact_peak(pairs: Pairs, start, fold: int):
    """The tables give only the curvature, which sets the search's pace and not its end."""
    plan, value = pairs.plan, exact_likelihood(pairs, fold)
    precision = newton.Precision(1e-4, pairs.partners.mean())
    ascent = newton.Ascent(start, np.ones(len(start), bool), plan.metric, plan.bounds, precision)
    while ascent.going:
        theta = ascent.theta.copy()
        ups, downs = (
            np.clip(theta + s * np.eye(len(theta)), *plan.bounds.T) for s in (STEP, -STEP)
        )
        rises = [value(up) - value(down) for up, down in zip(ups, downs, strict=True)]
        gradient, curvature = rises / (ups - downs).diagonal(), pairs.likelihood(theta, fold)[2]
        ascent.advance(Evaluation(value(theta), gradient, curvature, np.zeros(0)))
    return ascent.theta


def compare(label: str, observations, **options) -> None:
    restore = jackknife.restore_held_spread
    with (
        mock.patch.object(jackknife, "restore_held_spread", wraps=restore) as restored,
        mock.patch.object(pooling, "with_jackknife", wraps=pooling.with_jackknife) as refitted,
    ):
        fit, pairs = fit_and_pairs(observations, **options)
    dependence, shared = pairs.plan.dependence, fit._record.shared
    own = slice(dependence.count)
    peak = exact_peak(pairs, shared.coefficient[own], 0)
    refits = [  # a refit's likelihood may have two peaks
        max((exact_peak(pairs, at, fold) for at in (peak, ours)), key=exact_likelihood(pairs, fold))
        for fold, ours in enumerate(refitted.call_args.args[1], 1)
    ]
    covariance = np.diag((len(refits) - 1) * np.var(refits, axis=0))
    restore(covariance, *restored.call_args.args[1:])  # no refits show the spread at a bound
    error = np.sqrt(covariance.diagonal())
    gap = np.abs(shared.coefficient[own] - peak) / error
    ratio = np.sqrt(shared.covariance.diagonal()[own]) / error
    worst = np.abs(np.log(ratio)).argmax()
    print(f"{label:58}{gap.max():6.3f}{ratio[worst] - 1:+8.1%} in {dependence.names[worst]}")


def read(name: str):
    return dx.read(DATA / name / "values.csv", DATA / name / "sites.csv")


def read_grid():
    return dx.read(DATA / "climate/ukcp-hourly-rain.nc").load()


def simulated(sites: int, family: str, alpha: float, phi: float, seed: int = 0, **own: float):
    points = np.random.default_rng(seed).uniform(0, max(10, sites**0.5), (sites, 2))
    truth = {"dependence": family, "alpha": alpha, "phi": phi} | FAMILIES[family] | own
    return dx.simulate(pd.DataFrame(points, columns=["x", "y"]), 60, shape=0.1, seed=seed, **truth)


def networks() -> None:
    every = {name: read(name) for name in ("hcdn-annual", "swiss-rainfall", "uk-floods")}
    grid = read_grid()
    window = grid["grid_row"].isin(range(48, 72)) & grid["grid_column"].isin(range(80, 104))
    every["ukcp, 24 by 24 cells"] = grid.isel(site=window.values)
    for name, observations in every.items():
        for family in FAMILIES:
            compare(f"{name}, {family}", observations, dependence=family)


def simulations() -> None:
    for alpha, phi in ((0.3, 0.3), (1.0, 3.0), (1.5, 20.0), (1.95, 200.0)):
        for family, seed in product(FAMILIES, range(3)):
            observations = simulated(100, family, alpha, phi, seed)
            compare(f"alpha {alpha}, phi {phi}, {family}", observations, dependence=family)


def large() -> None:
    """A table's bias stays the same as the errors shrink."""
    compare("ukcp, brown-resnick", read_grid())
    for family, (alpha, phi) in product(FAMILIES, ((1.0, 1.0), (1.5, 10.0))):
        observations = simulated(2500, family, alpha, phi)
        compare(f"2,500 sites, alpha {alpha}, phi {phi}, {family}", observations, dependence=family)


def hard() -> None:
    additions = {"nugget": True, "anisotropic": True, "sill": True}
    compare("swiss-rainfall, with three additions", read("swiss-rainfall"), **additions)
    compare("six sites, alpha 1.95, phi 200", simulated(6, "brown-resnick", 1.95, 200.0))
    for seed in range(3, 13):
        observations = simulated(100, "mixture", 1.95, 200.0, seed)
        compare("mixture, alpha 1.95, phi 200", observations, dependence="mixture")
    for seed in range(10):
        observations = simulated(100, "extremal-t", 1.0, 50.0, seed, df=30)
        compare("extremal-t, df 30", observations, dependence="extremal-t")
    for seed in range(10):
        observations = simulated(100, "mixture", 1.0, 3.0, seed, weight=0.98)
        compare("mixture, weight 0.98", observations, dependence="mixture")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    studies = {study.__name__: study for study in (networks, simulations, large, hard)}
    for name in sys.argv[1:] or studies:
        studies[name]()
