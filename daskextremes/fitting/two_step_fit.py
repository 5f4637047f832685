"""The two-step fit's dependence. It offers what `joint_fit` does."""

from dataclasses import dataclass, replace

from daskextremes.arrays import Floats
from daskextremes.estimation.block_fit import BlockFit
from daskextremes.estimation.held import meta, own_fits, pooling
from daskextremes.estimation.held.pairs import HeldPlan
from daskextremes.estimation.held.pooling import Pool
from daskextremes.estimation.held_out import BlockRange
from daskextremes.estimation.merging import MergedFit
from daskextremes.estimation.rounds import Program, Round
from daskextremes.fitting.dependence_search import MOST_BLOCKS, TOLERANCE, Candidate
from daskextremes.fitting.planning import Setup
from daskextremes.graph.runner import Runner
from daskextremes.model.batch import LoadedBlock
from daskextremes.model.dependence_choice import DependenceChoice

Loaded = dict[int, LoadedBlock]
Fits = dict[int, BlockFit]


def block_fits(setup: Setup, influenced: dict[int, int]) -> Round:
    common = replace(HeldPlan.of(setup.plan), precise=setup.method == "gmm"), setup.method == "gmm"
    return Round("fit-blocks", own_fits.fit_blocks, influenced, common, by_batch=True)


def under(runner: Runner, setup: Setup, loaded: Loaded) -> Loaded:
    """These blocks serve any dependence as they are."""
    return loaded


def run_gmm(setup: Setup, loaded: Loaded, fits: Fits) -> Program[MergedFit | None]:
    return meta.run_gmm(HeldPlan.of(setup.plan), dict(sorted(fits.items())), setup.errors)


def run_pooled(setup: Setup, loaded: Loaded, fits: Fits) -> Program[MergedFit]:
    return pooling.run_pooled(_pool(setup, loaded), dict(sorted(fits.items())), setup.errors)


def trials(runner: Runner, setup: Setup, loaded: Loaded, fits: Fits) -> "_Trials":
    whole = _pool(setup, loaded)
    sample = whole.sample(MOST_BLOCKS)
    first = runner.run(sample.highest_peak(dict(sorted(fits.items())))).theta
    ordinary = {k: each for k, each in whole.partners.items() if k < len(setup.blocking.members)}
    share = len(sample.partners) / max(len(whole.partners), 1)
    return _Trials(runner, sample, ordinary, first, share, sample.search.multiplicity)


def _pool(setup: Setup, loaded: Loaded) -> Pool:
    partners = {k: block.summary.partners for k, block in loaded.items() if block.summary}
    return Pool(HeldPlan.of(setup.plan), partners)


@dataclass
class _Trials:
    runner: Runner
    sample: Pool
    ordinary: dict[int, float]
    first: Floats
    sampled: float
    multiplicity: float

    def fit(self, start: Candidate | None, choice: DependenceChoice) -> Candidate | None:
        (before, theta), plan = self._from(start), self.sample.plan.with_dependence(choice)
        pool, theta = (
            replace(self.sample, plan=plan),
            plan.dependence.carried_over(before.dependence, theta),
        )
        peak = self.runner.run(pool.peak("choose-dependence", theta, TOLERANCE))
        if start and choice.family != start.choice.family:
            peak = self.runner.run(pool.higher_peak("choose-dependence", peak, TOLERANCE))
        if not peak.converged or plan.dependence.run_off(peak.theta):
            return None
        return Candidate(choice, peak.theta, self.runner.run(pool.held_out(peak)))

    def ranges(self, start: Candidate | None) -> list[BlockRange]:
        plan, theta = self._from(start)
        asked = Pool(plan, self.ordinary).ask("local-range", own_fits.own_ranges, theta)
        return list(self.runner.run(asked).each.values())

    def _from(self, start: Candidate | None) -> tuple[HeldPlan, Floats]:
        plan = self.sample.plan
        return (plan.with_dependence(start.choice), start.theta) if start else (plan, self.first)
