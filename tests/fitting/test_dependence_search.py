import numpy as np
import pandas as pd
import pytest

import daskextremes as dx
from daskextremes.dependence.mixture import WEIGHT
from daskextremes.estimation.held_out import HeldOut
from daskextremes.fitting import two_step_fit
from daskextremes.fitting.dependence_search import Candidate
from tests import samples

SITES = samples.scattered(150, side=30)
RANGES = 3 * np.exp(1.2 * np.cos(np.pi * SITES["x"].to_numpy() / 30))
TRUTHS = {
    "brown-resnick": {},
    "mixture": {"dependence": "mixture", "weight": 0.5, "phi": 3.0},
    "brown-resnick + anisotropy": {"ratio": 3, "angle": 60},
    "brown-resnick + local range": {"phi": RANGES},
}


def kept(fit):
    return fit.dependence_search.query("kept").index[-1]


@pytest.mark.parametrize("label", TRUTHS)
def test_auto_finds_the_true_model_in_most_records(label):
    fits = [
        dx.fit(samples.plane(SITES, 80, seed, **TRUTHS[label]), dependence="auto")
        for seed in range(3)
    ]
    assert sum(kept(fit) == label for fit in fits) >= 2, [kept(fit) for fit in fits]
    assert all(kept(fit).startswith(fit.dependence) and kept(fit) in fit.summary() for fit in fits)


def test_additions_that_are_stated_are_not_chosen():
    obs = samples.plane(SITES[:40], 60, ratio=4, angle=0)
    fit = dx.fit(
        obs, **samples.PLANE, dependence="auto", anisotropic=False, nugget=True, block_size=20
    )
    tried = fit.dependence_search.index
    assert tried.str.contains("nugget").all() and not tried.str.contains("anisotropy").any()
    assert "nugget" in fit.params.index and dx.fit(obs).dependence_search.empty


@pytest.mark.parametrize("options", [{}, {"method": "pooled"}, {**samples.PLANE, "method": "gmm"}])
def test_a_local_range_follows_the_truth_and_is_saved(options, tmp_path):
    obs = samples.plane(SITES, 200, phi=RANGES)
    dx.fit(obs, local_range=True, errors="sandwich", **options).save(tmp_path / "fit.zarr")
    fit = dx.load(tmp_path / "fit.zarr")
    error = np.log(fit.sites["local_range"].values / RANGES)
    assert error.std() < 0.5 * np.log(RANGES).std()
    west, east = (SITES.iloc[:2].assign(x=[x, x + 1], y=15, site=["a", "b"]) for x in (3, 26))
    if options.get("method") != "pooled":  # whose `site` terms reach no new place
        assert (
            fit.joint_exceedance(west, 10)["probability"]
            > fit.joint_exceedance(east, 10)["probability"]
        )
    assert fit.plot.local_range().get_suptitle() == "Local range of dependence"


def test_a_lazy_search_is_the_eager_one():
    obs = samples.plane(SITES[:60], 40, ratio=3, angle=60)
    lazy = dx.fit(obs, dependence="auto", compute=False).compute()
    assert lazy.summary() == dx.fit(obs, dependence="auto").summary()


def test_auto_is_suggested_only_to_fits_that_did_not_use_it():
    obs = samples.plane(SITES, 200, phi=RANGES)
    assert "use dependence='auto'" in dx.fit(obs).summary()
    searched = dx.fit(obs, dependence="auto", local_range=False)
    assert "use dependence='auto'" not in searched.summary()


class ScriptedTrials:
    """The mixture leads until anisotropy is added. Its weight then ends at `weight`."""

    sampled = multiplicity = 1.0

    def __init__(self, weight, gain, error):
        self.weight, self.gains = weight, gain / 12 + error * np.sqrt(11) / 12 * np.tile([-1, 1], 6)

    def fit(self, start, choice):
        model, mixed = choice.build(), choice.family == "mixture"
        theta = np.full(model.count, self.weight if choice.anisotropic else 0.5)
        scores = 100.0 * choice.anisotropic + self.gains * mixed
        return Candidate(choice, theta, HeldOut(scores, 1.0))


@pytest.mark.parametrize(
    ("weight", "gain", "error", "family"),
    [
        (WEIGHT.bounds[1], 1.2, 0, "brown-resnick"),
        (0.995, 0.5, 0, "brown-resnick"),
        (0.995, 1.2, 0, "mixture"),
        (0.9, 0.5, 0, "mixture"),
        (0.92, 19, 10, "brown-resnick"),
        (0.92, 21, 10, "mixture"),
        (0.88, 1, 10, "mixture"),
    ],
)
def test_a_mixture_that_an_addition_turns_into_brown_resnick_gives_way(
    weight, gain, error, family, monkeypatch
):
    monkeypatch.setattr(two_step_fit, "trials", lambda *_: ScriptedTrials(weight, gain, error))
    obs = samples.plane(samples.grid(5), 40)
    fit = dx.fit(obs, dependence="auto", nugget=False, sill=False, local_range=False)
    assert fit.dependence_search.query("kept").index[-1] == f"{family} + anisotropy"


@pytest.mark.parametrize("seed", range(6))
def test_one_pair_of_sites_shows_no_direction(seed):
    assert "anisotropy" not in kept(
        dx.fit(samples.plane(samples.scattered(2, side=5), 50, seed), dependence="auto")
    )


def test_auto_tries_both_of_the_mixtures_peaks():
    """From a weight of 0.5 the search reaches only the lower one, at 0.34."""
    truth = {"dependence": "mixture", "weight": 1, "alpha": 1.4, "phi": 40}
    obs = dx.simulate(samples.scattered(120, 197, side=40), 50, shape=0.1, seed=197, **truth)
    assert dx.fit(obs, dependence="auto").dependence == "brown-resnick"


@pytest.mark.parametrize(("weight", "family"), [(1, "brown-resnick"), (0.8, "mixture")])
def test_the_errors_of_each_months_margins_do_not_pass_for_a_mixture(weight, family):
    months, truth = pd.date_range("1991", periods=360, freq="MS"), {"dependence": "mixture"}
    records = (samples.plane(SITES[:60], 360, seed, **truth, weight=weight) for seed in range(8))
    fits = [dx.fit(obs.assign_coords(time=months), dependence="auto") for obs in records]
    assert sum(fit.dependence == family for fit in fits) >= 7
