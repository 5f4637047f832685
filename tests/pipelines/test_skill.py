"""The held-out scores, against their published values and the manual's."""

import pytest

import daskextremes as dx
from pipelines import skill
from tests import samples


def test_swiss_rain_scores_as_the_manual_says(shared):
    network = skill.Network.of(samples.read_shared(shared / "data", "swiss-rainfall"))
    scores = skill.gauged_skill(network)
    # The two regional methods' figures come from an independent implementation.
    assert scores["regional shape"] == pytest.approx(2.7, abs=0.05)
    assert scores["index flood"] == pytest.approx(4.8, abs=0.05)
    assert scores["daskextremes"] > 9
    scores = skill.ungauged_skill(network, attributes="elevation")
    assert scores["factorial error"] <= 1.08
    assert 0.9 <= scores["coverage"] <= 0.98


def test_the_command_scores_monthly_minima(tmp_path, capsys):
    obs = samples.monthly(samples.scattered(12), 22)
    dx.ingest(
        obs.assign(value=-obs["value"]).assign_attrs(extreme="minima"), tmp_path / "cold.zarr"
    )
    skill.main([str(tmp_path / "cold.zarr")])
    scores = dict(line.rsplit(maxsplit=1) for line in capsys.readouterr().out.splitlines()[1:])
    assert float(scores["daskextremes"]) > 0
