import numpy as np
import pytest

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from tests.kinds import INVERTED, KINDS, fit_of, fitted, observe, with_gaps
from tests.samples import read_shared


@pytest.mark.parametrize("kind", KINDS)
def test_the_true_family_passes(kind):
    table = fit_of(kind).diagnostics.joint()
    assert table.attrs["passed"] and len(table)
    assert (table["lower"] <= table["simulated"]).all() and (table["simulated"] < 0.25).all()


def test_the_observed_frequency_is_a_plain_count():
    fit = fit_of("two sites")
    values = fit._record.sample["value"].values
    top = values > np.quantile(values, 0.8, axis=0)
    assert fit.diagnostics.joint()["observed"][0] == top.all(axis=1).mean()


def test_a_wrong_family_fails_and_the_risk_methods_say_so(caplog):
    obs = with_gaps(observe(grid_sites(7, 7), 500, 1, dependence=INVERTED), 0.1, 1)
    fit = fitted(obs, threshold=0.5, block_size=25)
    table = fit.diagnostics.joint()
    assert not table.attrs["passed"] and (table["ratio"][table["fails"]] > 1.2).all()
    assert "the model fails" in fit.plot.joint().legends[0].get_texts()[-1].get_text()
    for sites, said in ((["s01"], False), (["s01", "s02"], True)):
        for ask in (lambda s: fit.joint_exceedance(s, 10), lambda s: fit.simulate(5, s)):
            caplog.clear()
            ask(sites)
            assert ("overstate" in caplog.text and 'dependence="auto"' in caplog.text) == said


def test_a_record_too_short_to_check_gives_an_empty_table():
    fit = fitted(observe(grid_sites(3, 3), 9, 1), threshold=None)
    assert fit.diagnostics.joint().empty and fit.diagnostics.joint().attrs["passed"]
    with pytest.raises(dx.InputError, match="too few"):
        fit.plot.joint()


def test_brown_resnick_fails_on_the_gauges(shared):
    table = dx.fit(read_shared(shared, "data/hcdn-annual")).diagnostics.joint()
    assert table["fails"].any() and (table["ratio"][table["fails"]] > 1).all()
